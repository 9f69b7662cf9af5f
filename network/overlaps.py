"""Which of the frames that overlap at one receiver it still decodes.

Powers are in units of the radio's sensitivity. Where links have no powers, every frame has the power 1 and there is
no noise.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from itertools import pairwise
from random import Random
from typing import Final

from locmesh.network.nanoseconds import SECOND
from locmesh.network.radios import byte_time
from locmesh.network.wiring import Sharing

NOISE = 10 ** (-0.4 / 10)
"""A frame at the sensitivity is 0.4 dB over the noise, where 802.15.4 loses 1% of frames of 20 bytes."""
LOCK: Final = 10 ** (-5 / 10)

_TERMS = [((-1) ** k * math.comb(16, k) / 30, 20 * (1 / k - 1)) for k in range(2, 17)]


@lru_cache(maxsize=4096)
def byte_hazard(sinr: float) -> float:
    """Minus the logarithm of the chance that a byte survives, by the bit error rate of 802.15.4's O-QPSK."""
    if sinr > 4:  # under 1e-15
        return 0.0
    terms = [factor * math.exp(rate * sinr) for factor, rate in _TERMS]  # mypyc would add up a generator less exactly
    return -8 * math.log1p(-sum(terms))


class Rival:
    """A signal, for as long as it overlaps a frame. `earlier` is whether it came first."""

    def __init__(self, power: float, start: int, end: int, earlier: bool) -> None:
        self.power, self.start, self.end, self.earlier = power, start, end, earlier


class Receiver(ABC):
    """A half-duplex radio's view of the air. A frame on the air is known by a `signal`, any object of its own."""

    def __init__(self, random: Random, noise: float, byte_time: float) -> None:
        """`byte_time` is in the clock's nanoseconds, as all times here are."""
        self.sensed_until: int | None = None
        """The end of the last frame to have started that carrier sense notices."""
        self.deaf_until = 0
        self._random, self._noise, self._byte_time = random, noise, byte_time

    @abstractmethod
    def begin(self, signal: object, power: float, now: int, end: int) -> None: ...

    @abstractmethod
    def end(self, signal: object, power: float, now: int, addressed: bool) -> bool:
        """Whether the frame was decoded. That is worked out only if it is `addressed` to this radio."""

    @abstractmethod
    def interrupt(self, now: int) -> None:
        """The radio turns to sending, and loses the frames that have not ended."""

    def destroys(self, power: float, victim: float) -> bool:
        """Whether any overlap with a frame of this `power` is enough to lose one of the power `victim`."""
        return False

    def survives(self, power: float, rivals: list[Rival]) -> bool:
        """In hindsight, for a radio that was asleep: whether a frame outlasts rivals of which none `destroys` it."""
        return True


class First(Receiver):
    """Locks on the first frame and never switches. The others count as noise, bit by bit."""

    def __init__(self, random: Random, noise: float, byte_time: float) -> None:
        super().__init__(random, noise, byte_time)
        self._locked: object = None
        self._locked_until = self._since = self._count = 0
        self._power = self._total = self._hazard = 0.0

    def begin(self, signal: object, power: float, now: int, end: int) -> None:
        if self._locked is not None:
            self._suffer(now)
        elif self.deaf_until <= now and power > LOCK * (self._total + self._noise):
            self._locked, self._locked_until, self._power, self._since, self._hazard = signal, end, power, now, 0.0
        self._count += 1
        self._total += power

    def end(self, signal: object, power: float, now: int, addressed: bool) -> bool:
        if self._locked is not None:
            self._suffer(now)
        self._count -= 1
        self._total = self._total - power if self._count else 0.0  # so that rounding does not add up
        if self._locked is not signal:
            return False
        self._locked = None
        return addressed and (not self._hazard or self._random.random() < math.exp(-self._hazard))

    def interrupt(self, now: int) -> None:
        if self._locked_until > now:
            self._locked = None

    def survives(self, power: float, rivals: list[Rival]) -> bool:
        if any(rival.earlier and (rival.power >= 1 or power <= LOCK * rival.power) for rival in rivals):
            return False
        times, hazard = sorted({time for rival in rivals for time in (rival.start, rival.end)}), 0.0
        for start, end in pairwise(times):
            powers = [rival.power for rival in rivals if rival.start <= start < rival.end]
            if powers:
                hazard += self._added_hazard(power, sum(powers)) * (end - start) / self._byte_time
        return self._random.random() < math.exp(-hazard)

    def _added_hazard(self, power: float, others: float) -> float:
        """The link has drawn for the noise alone already."""
        hazard = byte_hazard(power / (others + self._noise))
        return hazard - byte_hazard(power / self._noise) if self._noise else hazard

    def _suffer(self, now: int) -> None:
        """Add the harm that other frames have done to the locked one since the last change."""
        if self._count > 1 and now > self._since:
            hazard = self._added_hazard(self._power, self._total - self._power)
            self._hazard += hazard * (now - self._since) / self._byte_time
        self._since = now


class Capture(Receiver):
    """A frame survives if it is `margin` dB stronger than each that overlaps it, whichever came first."""

    def __init__(self, random: Random, noise: float, byte_time: float, margin: float = 6.0) -> None:
        super().__init__(random, noise, byte_time)
        self._lead: float = 10 ** (margin / 10)
        self._on_air: dict[object, tuple[float, int]] = {}
        self._spoilt: set[object] = set()

    def begin(self, signal: object, power: float, now: int, end: int) -> None:
        if self.deaf_until > now:
            self._spoilt.add(signal)
        for other, (other_power, _) in self._on_air.items():
            if self.destroys(other_power, power):
                self._spoilt.add(signal)
            if self.destroys(power, other_power):
                self._spoilt.add(other)
        self._on_air[signal] = (power, end)

    def end(self, signal: object, power: float, now: int, addressed: bool) -> bool:
        del self._on_air[signal]
        survived = signal not in self._spoilt
        self._spoilt.discard(signal)
        return addressed and survived

    def interrupt(self, now: int) -> None:
        self._spoilt.update(signal for signal, (_, end) in self._on_air.items() if end > now)

    def destroys(self, power: float, victim: float) -> bool:
        return victim < self._lead * power


class NoCapture(Capture):
    """Any frame that could be heard destroys those that it overlaps."""

    def destroys(self, power: float, victim: float) -> bool:
        return power >= 1 or victim < self._lead * power


def receiver_for(sharing: Sharing, random: Random) -> Receiver:
    rule, noise, byte = sharing.mac.overlap, NOISE if sharing.has_powers else 0.0, byte_time(sharing.radio) * SECOND
    if rule == "first":
        return First(random, noise, byte)
    return (Capture if rule == "capture" else NoCapture)(random, noise, byte, sharing.margin)
