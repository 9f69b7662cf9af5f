"""Headings in which the word for a role stands among others, as in Raw_Distance_cm and Timestamp_ms."""

import re
from collections.abc import Iterable
from dataclasses import replace

from locmesh.scenarios.tables.headings import SENSOR, Heading
from locmesh.scenarios.tables.units import METRES, SECONDS

_WORDS = {
    "range": "range ranges ranging distance distances dist dis rng",
    "sensor": SENSOR.replace("|", " ") + " anc responder transponder mast landmark",
    "time": "time timestamp stamp ts datetime millis micros nanos uptime utc clock elapsed",
    "arrival": "arrival arrivals arrived toa tdoa onset pick pseudorange",
    "temperature": "temperature temp",
    "tag": "tag target",
    "x": "x east easting",
    "y": "y north northing",
    "z": "z up alt altitude height elevation elev",
    "lat": "lat latitude",
    "lon": "lon lng longitude",
}
_OWN = {role: frozenset(words.split()) for role, words in _WORDS.items()}
_LETTERS = {"x": "e", "y": "n", "z": "u"}
_TIMED_RANGES = frozenset(["rtt", "tof", "twr", "ftm"])  # ranges only in a unit of length

# Words that make a column something about a quantity, and not the quantity.
_ABOUT = """error err std stdev stddev sd sigma var variance cov noise accuracy confidence uncertainty residual
    min max limit count quality status valid flag type mode rssi rss power snr bias offset rate diff delta
    vel velocity speed acc accel acceleration gyro mag angular orientation battery temp temperature"""
_TRUE = "true truth gt ground real actual ref reference expected"
_MEASURES = " ".join(_WORDS[role] for role in ("range", "time", "x", "y", "z", "lat", "lon"))
_VETOES = {
    "range": f"{_TRUE} {_WORDS['time']} id index num number seq",
    "sensor": f"{_MEASURES} num",
    "tag": f"{_MEASURES} {_WORDS['sensor']} num depth",
    "arrival": f"{_TRUE} id index num number seq",
    "time": "flight tof trip rtt duration interval zone",
}
_AGAINST = {role: frozenset(f"{_ABOUT} {_VETOES.get(role, '')}".split()) for role in _WORDS}
_AGAINST["temperature"] = frozenset(["battery", "chip", "cpu", "board", "water", "error", "std"])
_NOT_LENGTHS = frozenset([*SECONDS, "ticks", "db", "dbm"]) - {"s"}


OTHER_READINGS = {
    "bearing": ("bearing", "bearings", "azimuth", "az", "aoa", "doa", "angle", "direction"),
    "strength": ("strength", "strengths", "rssi", "rss", "dbm", "signal", "rsrp"),
    "elevation": ("elevation", "elev", "el"),
}
"""The words in the headings of what is neither a length nor a time."""


def is_about(heading: Heading) -> bool:
    """Whether a column tells of a reading, as its error or its true value does, and is not the reading."""
    return bool(set(heading.parts) & {*_ABOUT.split(), *_TRUE.split()} - {"rssi", "rss", "power"})


def kind_named(heading: Heading) -> str | None:
    """The kind of reading that a heading seems to be of. A time or an elevation could be much else, and is left out."""
    if heading.role == "range" or suggests(heading, "range"):
        return "range"
    if suggests(heading, "arrival"):
        return "arrival"
    kinds = (kind for kind in ("bearing", "strength") if set(heading.parts).intersection(OTHER_READINGS[kind]))
    return None if is_about(heading) else next(kinds, None)


def suggests(heading: Heading, role: str) -> bool:
    if role not in _OWN or heading.role or heading.key.isdecimal():
        return False
    parts = heading.parts
    if role == "time" and parts and (parts[0] == "t" or parts[0] in SECONDS):
        return len(parts) == 1 or parts[-1] in SECONDS
    return heading.key == _LETTERS.get(role) or says(parts, role, unit_of(heading) if role == "range" else None)


def says(words: Iterable[str], role: str, unit: str | None) -> bool:
    """Whether one of these words names the role, and none speaks against it."""
    found = set(words)
    timed = role == "range" and found & _TIMED_RANGES and unit in METRES
    return bool(found & _OWN[role] or timed) and not found & _AGAINST[role]


def names_sensor(heading: Heading) -> bool:
    return bool(re.match(SENSOR, heading.key))


def unit_of(heading: Heading) -> str | None:
    """The unit in brackets, or among the words. It need not be a length."""
    parts = heading.parts
    units = [word for word in parts[1:] if word in METRES or word in _NOT_LENGTHS]
    if not units and not heading.unit and len(parts) > 1 and parts[0] in ("mm", "cm"):  # others could be any word
        units = [parts[0]]
    if "in" in units and parts[-1] != "in":
        units.remove("in")
    return " ".join(dict.fromkeys(filter(None, [heading.unit, *units]))) or None


def with_role(heading: Heading, role: str) -> Heading:
    return replace(heading, role=role, unit=heading.unit if heading.role else unit_of(heading))
