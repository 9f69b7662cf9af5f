"""How a number is written: decimal marks, separators of thousands, units and angles."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from locmesh.scenarios.tables.grid import Stored
from locmesh.scenarios.tables.units import metres_in

MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "n.a.", "null", "none", "-", "--", "–", "—"])

_PLAIN_SIGNS = str.maketrans("−–－＋．，\u00a0\u202f\u2009’′″”º", "---+.,   ''\"\"°")
_DECIMAL = re.compile(r"[-+]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Za-z]+)")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(rf"([-+NSEW]?) ?{_PART} ?(?:° ?(?:{_PART} ?' ?(?:{_PART} ?(?:\"|''))?)?)? ?([NSEW]?)")


@dataclass(frozen=True)
class Notation:
    """What the numbers of a file show of its marks, which settles those such as 1,234."""

    decimal: frozenset[str]
    thousands: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Notation":
        decimal, thousands = set(), set()
        for cell in cells:
            text, _ = _split_unit(cell)
            if isinstance(cell, Stored) or _TWO_WAYS.fullmatch(text):
                continue
            if match := _DECIMAL.fullmatch(text):
                decimal.add(match[1] or match[2])
            elif match := _GROUPED.fullmatch(text):
                thousands.add(match[1])
                decimal.add(match[2])
        return cls(frozenset(decimal & {".", ","}), frozenset(thousands))

    def length(self, cell: str) -> tuple[float, float | None]:
        """A number, and the metres in its unit if it has one. A ValueError says what is wrong."""
        text, metres = _split_unit(cell)
        if isinstance(cell, Stored):
            return float(text), metres
        if match := _TWO_WAYS.fullmatch(text):
            return self._settle(text, match[1]), metres
        if _DECIMAL.fullmatch(text):
            return float(text.replace(",", ".")), metres
        if match := _GROUPED.fullmatch(text):
            return float(text.replace(match[1], "").replace(",", ".")), metres
        if cell.casefold() in MISSING:
            return math.nan, None
        if cell.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
            return math.inf, None
        raise ValueError("is not a number")

    def _settle(self, text: str, mark: str) -> float:
        as_decimal, as_whole = text.replace(mark, "."), text.replace(mark, "")
        if mark in self.thousands:
            if mark not in self.decimal:
                return float(as_whole)
        elif mark in self.decimal or (mark == "." and "," not in self.decimal):
            return float(as_decimal)
        raise ValueError(f"could be {as_decimal} or {as_whole}; write {text}0 or {as_whole}")


_WITH_POINT, _WITH_COMMA = Notation(frozenset("."), frozenset(",")), Notation(frozenset(","), frozenset("."))


def spellings(cell: str) -> list[float]:
    """What a cell stands for with a decimal point, and with a decimal comma; nothing if it is no number."""
    numbers = []
    for notation in (_WITH_POINT, _WITH_COMMA):
        with suppress(ValueError):
            numbers.append(notation.length(cell)[0])
    return numbers


def is_number(cell: str) -> bool:
    try:
        return math.isfinite(_WITH_POINT.length(cell)[0])  # the marks change only which number it is
    except ValueError:
        return False


def is_two_ways(cell: str) -> bool:
    return bool(_TWO_WAYS.fullmatch(cell))


def degrees(cell: str, hemispheres: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds. `hemispheres` is "NS" or "EW"."""
    text = cell.translate(_PLAIN_SIGNS)
    if cell.casefold() in MISSING:
        return math.nan
    if _DECIMAL.fullmatch(text):  # no angle reaches a thousand, so either mark is decimal
        return float(text.replace(",", "."))
    if match := _ANGLE.fullmatch(text.upper()):
        side = match[1] + match[5]
        whole, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0")[1:4])
        if side in ("", "+", "-", *hemispheres) and max(minutes, seconds) <= 60:
            return (whole + minutes / 60 + seconds / 3600) * (-1 if side in ("-", hemispheres[1]) else 1)
    raise ValueError(f"is not an angle such as 47.5 or 47°30'{hemispheres[0]}")


def _split_unit(cell: str) -> tuple[str, float | None]:
    text = cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)
    if text[-1:].isalpha() and (match := _WITH_UNIT.fullmatch(text)) and (metres := metres_in(match[2])):
        return match[1], metres
    return text, None
