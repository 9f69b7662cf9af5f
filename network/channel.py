"""One direction of a link: what becomes of a frame between two radios."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import repeat
from random import Random

from locmesh.network.antenna import Antenna
from locmesh.network.delays import Delay, Fixed, Uniform
from locmesh.network.frames import Peer
from locmesh.network.ledger import Account
from locmesh.network.losses import Independent
from locmesh.network.nanoseconds import ticks
from locmesh.network.quality import Quality
from locmesh.network.replay import Ratios


class Channel:
    __slots__ = (
        "_length", "_offset", "_random", "_ratios", "_streams",
        "account", "cut", "delay", "doubled", "end", "garbled", "lost", "perfect", "quality", "receiver", "sender",
    )  # fmt: skip

    end: Peer
    """The receiver's end of the link."""
    lost: Callable[[float], object] | None  # a user's may give numpy's bool

    def __init__(
        self,
        sender: Antenna,
        receiver: Antenna,
        quality: Quality,
        length: float,
        streams: Callable[..., Random],
        offset: float,
    ) -> None:
        """`streams(sender, receiver, purpose)` gives a random stream; `offset` is where a trace starts."""
        self.sender, self.receiver = sender, receiver
        self.account = Account()
        self.cut = 0
        """How many faults hold the link cut."""
        self._length, self._streams, self._offset = length, streams, offset
        self._random: dict[str, Random] = {}
        self.quality = quality
        self._begin(quality, None)

    def change(self, quality: Quality) -> None:
        self._begin(quality, self.quality)
        self.quality = quality

    def loses(self, time: float, size: int) -> bool:
        """Draw the fate of a frame with so many bytes on the air."""
        lost, garbled = self.lost, self.garbled
        return bool(lost is not None and lost(time)) or (garbled is not None and garbled(size))

    def tune(self, number: int) -> None:
        """The next frames go on this radio channel, for which a trace may have ratios of its own."""
        if (ratios := self._ratios) is not None:
            self.lost = ratios.by_channel.get(number, ratios).start(self._stream("loss"), self._offset)

    def _begin(self, quality: Quality, before: Quality | None) -> None:
        # A model that needs no draw gets no stream: seeding one costs more than many frames do.
        delay, loss, rate = quality.delay, quality.loss, quality.duplicate
        self.delay: Callable[[], int] = (
            _always(quality.bound) if isinstance(delay, Fixed) else drawing(delay, self._stream("delay"))
        )
        self.doubled: Callable[[], bool] | None = None
        if rate:
            chance = self._stream("duplicate").random
            self.doubled = lambda: chance() < rate
        self.garbled: Callable[[int], bool] | None = None
        if hazard := quality.hazard:
            noise = self._stream("noise").random
            self.garbled = lambda size: noise() >= math.exp(-size * hazard)
        if before is None or before.loss is not loss:
            self.lost = None
            self._ratios: Ratios | None = loss if isinstance(loss, Ratios) and loss.by_channel else None
            if isinstance(loss, Ratios):
                self.lost = loss.start(self._stream("loss"), self._offset)
            elif not (isinstance(loss, Independent) and loss.rate == 0):
                self.lost = loss.start(self._stream("loss"), self._length)
        self.perfect = self.lost is None and not (hazard or rate)

    def _stream(self, purpose: str) -> Random:
        if purpose not in self._random:
            self._random[purpose] = self._streams(self.sender.name, self.receiver.name, purpose)
        return self._random[purpose]


@lru_cache(maxsize=64)
def _always(delay: int) -> Callable[[], int]:
    return repeat(delay).__next__


def drawing(delay: Delay, random: Random) -> Callable[[], int]:
    """A function that draws delays in the clock's nanoseconds."""
    if type(delay) is Uniform:  # large studies draw it by the million, and it needs no check
        low: int = ticks(delay.low)
        span, unit = float(ticks(delay.high) - low), random.random
        return lambda: low + math.floor(span * unit())

    def draw() -> int:
        seconds = delay.sample(random)
        if not 0 <= seconds < math.inf:
            raise ValueError(f"the delay model {delay.name!r} gave {seconds} seconds")
        return ticks(seconds)

    return draw
