"""What a heading says: the role of its column, and its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

from locmesh.scenarios.tables.units import METRES

SENSOR = "sensor|anchor|beacon|station|basestation|receiver|node|ap|accesspoint"
_RANGE = "range|distance|dist"
_ID = "(?:id|name|label|no|nr|num|number|index)?"
_POSITION = "(?:position|pos|coordinate|coord|location|loc)?"


def _coordinate(names: str) -> str:
    owner = f"(?:{SENSOR}|event|tag|target|true|truth|groundtruth|gt|ref|actual|gps)?"
    return f"{owner}{_POSITION}(?:{names}){_POSITION}(?:true|truth|gt)?"


_IDS = {
    "sensor": f"(?:{SENSOR})s?{_ID}",
    "cluster": f"(?:cluster|clusterhead|head|group){_ID}",
    "event": f"(?:event|epoch|trial|sample|fix)s?{_ID}",
    "unit": "units?",
}
_QUANTITIES = {
    "range": f"(?:measured)?(?:{_RANGE})s?(?:measured)?",
    "noise": f"(?:{_RANGE})?(?:noise|sigma|σ|sd|std|stdev|stddev|standarddeviation|uncertainty)",
    "x": _coordinate("x|east|easting"),
    "y": _coordinate("y|north|northing"),
    "z": _coordinate("z|up|alt|altitude|height|elevation|elev"),
    "depth": _coordinate("depth"),
    "lat": _coordinate("lat|latitude"),
    "lon": _coordinate("lon|lng|long|longitude"),
}
_UNIT = "|".join([*METRES, "deg", "degrees", "dd"])
_ROLES = re.compile(
    "|".join(f"(?P<{role}>{pattern})" for role, pattern in _IDS.items())
    + "|(?:"
    + "|".join(f"(?P<{role}>{pattern})" for role, pattern in _QUANTITIES.items())
    + f")(?:(?:in)?(?P<suffix>{_UNIT}))?"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")

TIMES = ("timestamp", "datetime", "time", "times", "timems", "t")
COUNTERS = ("seq", "sequence", "frame", "step")
POINTS = ("measurement", "point", "pointid")
TAGS = ("tag", "tagid", "target")

# Headings that take a role only where no other does, the likeliest first.
STAND_INS = {
    "sensor": ("name", "id", "label", "device", "deviceid", "mac", "bssid", "address", "point"),
    "event": (*TIMES, *COUNTERS, *POINTS, "id", "name", "index", "no"),
    "time": TIMES,
    "tag": (*TAGS, "tagname", "targetid"),
    "cluster": ("zone",),
    "range": ("r", "d"),
    "z": ("h",),
    "arrival": ("arrival", "arrivaltime", "timeofarrival", "toa", "tdoa", "pseudorange", "dt"),
    "speed": tuple(name + unit for name in ("speed", "speedofsound", "soundspeed") for unit in ("", "ms", "mps")),
    "temperature": ("temperature", "temp"),
    "facing": ("facing", "facingdeg", "facingdegrees", "facingrad"),
}


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]  # in lower case, without what is in brackets
    role: str | None
    unit: str | None

    @property
    def key(self) -> str:
        return "".join(self.words)

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """The words, also split where a capital starts one, as in RawDistance."""
        return words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub(" ", _plain(self.text))))


def parse_heading(text: str) -> Heading:
    if re.fullmatch(r"Unnamed: \d+", text):  # what pandas makes of an empty heading
        text = ""
    plain = _plain(text)
    bracketed = [inside.strip() for inside in _BRACKETS.findall(plain)]
    words = words_of(_BRACKETS.sub(" ", plain))
    match = _ROLES.fullmatch("".join(words))
    role = next((role for role in [*_IDS, *_QUANTITIES] if match[role]), None) if match else None
    # Two units stay together, so that they are refused as one that is unknown.
    units = dict.fromkeys(filter(None, [match and match["suffix"], *bracketed]))
    return Heading(text, words, role, " ".join(units) or None)


def words_of(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:200]).removeprefix("field.")  # rostopic's prefix
