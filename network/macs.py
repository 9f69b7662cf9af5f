"""Rules for taking a turn on shared air. docs/explanation/shared-air.md gives the source of each figure."""

from abc import abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from random import Random
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from locmesh.network.radios import Dbm, Radio, byte_time
from locmesh.solvers.settings import Named, Seconds, make_way

Waits = Generator[float, None, bool | None]
Overlap = Literal["first", "capture", "none"]
Margin = Annotated[float, Field(gt=0, le=100)]

# 802.15.4's times, as the air time of so many bytes, so that they scale with the radio. A byte takes 32 µs there.
BACKOFF_UNIT, SENSING, SHORT_SPACING, LONG_SPACING = 10, 4, 6, 20
SHORT_FRAME = 18


@dataclass(slots=True)
class Turn:
    """What a station knows while it waits to send one frame."""

    name: str
    """This station's."""
    index: int
    """Its place among all: the heads in their order, then any sensors that report."""
    stations: int
    """How many there are."""
    random: Random
    """This station's own stream."""
    byte_time: float
    """The seconds that one more byte takes on the air."""
    busy: Callable[[float], bool]
    """Whether another station was heard on the air at any time in the last so many seconds."""
    now: float = 0.0
    """The time in seconds."""
    air_time: float = 0.0
    """This frame's, in seconds."""
    sent: int = 0
    """How often this frame has been on the air before."""
    receiver: str | None = None
    """Whom this frame is for, or None for a broadcast."""
    node: Any = None
    """Under a `SleepingMac`, the station's `node`."""
    own: bool = False
    """Whether the frame is one of the MAC's `own_frames`."""
    channel: int = 0
    """For the `access` of a `SleepingMac` to set."""


class Mac(Named):
    """A model of medium access. Subclass it with a `name` to add your own.

    All stations share the one instance, so keep no state in it.
    """

    __timing__ = ("bound", "spacing")

    acks: bool = False
    """Whether the MAC itself acknowledges frames."""
    retries: Annotated[int, Field(ge=0, le=100)] = 3
    """Of a frame that the MAC's own acknowledgement does not answer. For CSMA, Contiki-NG takes 7 and OpenThread 15."""
    overlap: Overlap = "first"
    """Which frame survives an overlap: `"first"`, `"capture"` or `"none"`."""
    threshold: Dbm | None = None
    """Under path loss, the weakest frame in dBm that carrier sense notices. By default it is the radio's sensitivity. A
    CC2420 starts at about −77.
    """
    jitter: Seconds = 0.0
    """A frame first waits a random time up to this, so that stations which have news at once do not send at once."""
    margin: Margin = 6.0
    """Under `"capture"`, the lead in dB by which a frame survives another."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        make_way(cls, "margin")

    @abstractmethod
    def access(self, turn: Turn) -> Waits:
        """Yield seconds to wait. The frame is sent when this ends, or given up if it returns False."""

    @abstractmethod
    def bound(self, radio: Radio, stations: int) -> float:
        """The longest that `access` waits on a free channel. Timers follow it."""

    def spacing(self, byte_time: float, size: int) -> float:
        """Seconds to pause after a frame of `size` bytes that has not failed."""
        return 0.0


class NoMac(Mac, name="none"):
    """Every link has the air to itself. It stands for the absence of a MAC, and is never run."""

    def access(self, turn: Turn) -> Waits:
        yield from ()
        return True

    def bound(self, radio: Radio, stations: int) -> float:
        return 0.0


class Csma(Mac, name="csma"):
    """Unslotted CSMA-CA of IEEE 802.15.4."""

    acks: bool = True
    jitter: Seconds = 0.0
    """A frame first waits a random time up to this. Unless it is set, best-effort delivery gets 10 air times for each
    station that a frame competes with.
    """
    min_exponent: Annotated[int, Field(ge=0, le=20)] = 3
    """The back-off exponent BE starts at this."""
    max_exponent: Annotated[int, Field(ge=0, le=20)] = 5
    """BE grows to this while the channel is busy."""
    backoffs: Annotated[int, Field(ge=0, le=100)] = 4
    """How many more follow the first, before the frame is given up."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_exponent > self.max_exponent:
            raise ValueError(f"min_exponent ({self.min_exponent}) is above max_exponent ({self.max_exponent})")
        return self

    def access(self, turn: Turn) -> Waits:
        unit, sensing = BACKOFF_UNIT * turn.byte_time, SENSING * turn.byte_time
        for exponent in range(self.min_exponent, self.min_exponent + self.backoffs + 1):
            yield turn.random.getrandbits(min(exponent, self.max_exponent)) * unit + sensing
            if not turn.busy(sensing):
                return True
        return False

    def bound(self, radio: Radio, stations: int) -> float:
        return (((1 << self.min_exponent) - 1) * BACKOFF_UNIT + SENSING) * byte_time(radio)

    def spacing(self, byte_time: float, size: int) -> float:
        return (SHORT_SPACING if size <= SHORT_FRAME else LONG_SPACING) * byte_time


class Aloha(Mac, name="aloha"):
    """Pure ALOHA: no carrier sense."""

    overlap: Overlap = "capture"
    jitter: Seconds = 0.0
    """A frame first waits a random time up to this. Unless it is set, sensor reports and best-effort delivery get
    20 air times for each station that a frame competes with.
    """
    window: Annotated[float, Field(ge=0, le=1e6)] = 8.0
    """A frame that has been sent before also waits a random time up to this many air times."""

    def access(self, turn: Turn) -> Waits:
        if turn.sent:
            yield turn.random.uniform(0, self.window * turn.air_time)
        return True

    def bound(self, radio: Radio, stations: int) -> float:
        return 0.0
