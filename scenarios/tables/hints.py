"""What the user says outright about their files, where the reader could not safely guess."""

import math
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from locmesh.scenarios.errors import InputError, nearest
from locmesh.scenarios.tables.quoting import quoted

_PLACE = ("x", "y", "z", "depth", "lat", "lon", "unit")
_OF_ARRIVALS = ("arrival", "speed", "temperature", "timing_noise", "reference")
READINGS = ("arrival", "bearing", "elevation", "strength", "reading")
_ALIASES = {"alt": "z"} | dict.fromkeys(READINGS, "range") | {f"{noun}s": "ranges" for noun in READINGS}
ROLES = {
    "sensors": ("sensor", "cluster", "noise", "facing", *_PLACE),
    "ranges": ("event", "time", "tag", "sensor", "cluster", "range", "noise", *_PLACE, *_OF_ARRIVALS),
    "truth": ("event", "time", "tag", *_PLACE),
}
"""The roles that a column may have in each table."""
_EVERY_ROLE = list(dict.fromkeys(role for roles in ROLES.values() for role in roles))

Columns = Mapping[str, str | int] | Iterable[str] | str
Codes = Iterable[str | float] | str | float


@dataclass(frozen=True)
class Choice:
    """One --column."""

    key: str  # as given: "range", "ranges.range" or, for one sensor's column, "range.A1"
    table: str | None
    role: str  # with the sensor, if any
    heading: str  # or the column's number, from 1

    def __str__(self) -> str:
        return column_flag(self.key, self.heading)

    def is_for(self, table: str) -> bool:
        return self.table in (None, table) and self.role.partition(".")[0] in ROLES[table]


@dataclass(frozen=True)
class Hints:
    choices: tuple[Choice, ...] = ()
    no_range: tuple[str, ...] = ()
    window: float | None = None
    track: bool = False
    """Whether the readings' times matter, beyond telling the events apart."""
    network: bool | None = None
    """Whether the heads and their messages are to be simulated, if the user has said."""
    found: set[Choice] = field(default_factory=set)
    """The choices that some table has had a column for."""

    @classmethod
    def of(
        cls,
        column: Columns | None = None,
        no_range: Codes | None = None,
        window: float | None = None,
        track: bool = False,
        network: bool | None = None,
    ) -> "Hints":
        if window is not None and not (isinstance(window, int | float) and 0 <= window < math.inf):
            raise InputError(f"--window {window!r}: expected a number of seconds, zero or more")
        codes = [no_range] if isinstance(no_range, str | int | float) else [] if no_range is None else no_range
        if not (network is None or isinstance(network, bool)):
            raise InputError(f"network: should be True or False, not {network!r}; the network's keys go in settings")
        return cls(_choices(column or ()), tuple(str(code).strip() for code in codes), window, bool(track), network)

    def keywords(self) -> dict[str, object]:
        """Those that were given, as `locmesh.locate` takes them."""
        column = {choice.key: choice.heading for choice in self.choices}
        given = {"column": column or None, "no_range": list(self.no_range) or None, "window": self.window}
        given |= {"track": self.track or None, "network": self.network}
        return {name: value for name, value in given.items() if value is not None}

    def check_all_found(self) -> None:
        for choice in self.choices:
            if choice not in self.found:
                where = f"the {choice.table} table has no" if choice.table else "no table that takes this role has a"
                raise InputError(f"{choice}: {where} column {quoted(choice.heading)}")


def column_flag(key: str, heading: str) -> str:
    """Ready to paste into a shell."""
    text = f"{key}={heading}"
    return f"--column {shlex.quote(text) if text.isprintable() else ascii(text)}"


def _choices(column: Columns) -> tuple[Choice, ...]:
    if isinstance(column, Mapping):
        column = [f"{key}={heading}" for key, heading in column.items()]
    choices: dict[str, Choice] = {}
    for choice in map(_choice, [column] if isinstance(column, str) else column):
        if choices.setdefault(choice.key, choice) != choice:
            raise InputError(f"{choice}: {choices[choice.key]} is given too; name the table, as in sensors.sensor=id")
    return tuple(choices.values())


def _choice(text: str) -> Choice:
    key, _, heading = (part.strip() for part in text.partition("="))
    if not (key and heading):
        raise InputError(f"--column {quoted(text)}: expected ROLE=HEADING, as in range=Raw_cm")
    first, _, rest = key.partition(".")
    first = _ALIASES.get(first, first)
    table, named = (first, rest) if first in ROLES and rest else (None, key)
    role, dot, sensor = named.partition(".")
    role = _ALIASES.get(role, role)
    known = ROLES[table] if table else _EVERY_ROLE
    if role not in known or (dot and role not in ("range", "noise")):
        raise InputError(f"{column_flag(key, heading)}: {quoted(named)} is not a role; {nearest(named, known)}")
    return Choice(key, "ranges" if dot else table, role + dot + sensor, heading)


def as_flags(keywords: Mapping[str, Any]) -> list[str]:
    """The flags for what `Hints.keywords` gave."""
    flags = [column_flag(key, heading) for key, heading in keywords.get("column", {}).items()]
    flags += [f"--no-range={shlex.quote(code)}" for code in keywords.get("no_range", ())]
    flags += ["--network" if keywords["network"] else "--no-network"] if "network" in keywords else []
    return flags + [f"--window {keywords.get('window')}"] * ("window" in keywords) + ["--track"] * ("track" in keywords)
