"""Numbers and users' text as they stand in a message."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), text)


def figure(value: float | None, unit: str = "") -> str:
    """Three significant digits, or all of those before the point."""
    if value is None:
        return "–"
    text = f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"
    return f"{text} {unit}".rstrip()


def joules(value: float | None) -> str:
    return figure(value * 1e3, "mJ") if value is not None and value < 1 else figure(value, "J")


def count(number: float, thing: str, things: str = "") -> str:
    return f"{figure(number)} {thing if number == 1 else things or thing + 's'}"


def position(point: list[float], axes: list[str]) -> str:
    digits = [7 if axis in ("lat", "lon") else 3 for axis in axes]
    return "(" + ", ".join(f"{round(x, n) + 0:.{n}f}" for x, n in zip(point, digits, strict=False)) + ")"


def amount(value: float, unit: str) -> str:
    """A difference between two readings."""
    return f"{value:g}{suffix(unit)}"


def suffix(unit: str) -> str:
    """What follows the number in a difference between two readings. That of two levels in dBm is in dB."""
    return " " * unit[:1].isalpha() + ("dB" if unit == "dBm" else unit)
