"""When a sleeping radio listens. It is worked out when asked, so that an idle window costs no event."""

import math
from collections.abc import Iterable
from typing import Final

from locmesh.network.nanoseconds import ticks
from locmesh.network.sleeping import Window

NEVER: Final = 1 << 61


class _Series:
    """A `Window` in nanoseconds."""

    def __init__(self, period: int, start: int, length: int, channels: list[int]) -> None:
        self.period, self.start, self.length, self.channels = period, start, length, channels


class Timetable:
    """One radio's windows, with all times in nanoseconds."""

    def __init__(self, mac: str, windows: Iterable[Window]) -> None:
        """`mac` is the name of the MAC that gave them."""
        self._series = [_in_ticks(mac, window) for window in windows]
        self._terms = _count_once(self._series)
        shares = [term.length / term.period for term in self._terms]
        self.share: float = sum(shares, 0.0)
        if self.share > 1 + 1e-9:
            raise ValueError(f"the MAC {mac!r} gave windows that overlap")
        self.begin = self.end = self.channel = 0
        """Of the window that `seek` found last."""
        self._sought = NEVER

    def seek(self, time: int) -> int:
        """Find the first window that ends after this time, and return its beginning."""
        if self._sought <= time < self.end:
            return self.begin
        self._sought, self.begin, self.end = time, NEVER, NEVER
        for series in self._series:
            # No product here: compiled, that of large integers is slow, and a Ctrl-C within it would abort Python.
            begin = time - series.length + series.period - (time - series.length - series.start) % series.period
            if begin < self.begin:
                self.begin, self.end = begin, begin + series.length
                self.channel = series.channels[(begin - series.start) // series.period % len(series.channels)]
        return self.begin

    def listening(self, since: int, until: int) -> int:
        """The length of all windows that begin from `since` on, and before `until`."""
        if self.seek(since) == since:  # mostly a frame takes the place of that one window
            length = self.end - since
            if self.seek(self.end) >= until > since:
                return length
        total = 0
        for term in self._terms:
            if windows := (term.start - since) // term.period - (term.start - until) // term.period:
                total += term.length * windows
        return total


def _in_ticks(mac: str, window: Window) -> _Series:
    if not (isinstance(window, Window) and 1e-9 <= window.length <= window.period < math.inf and len(window.channels)):
        raise ValueError(f"the MAC {mac!r} gave {window!r}, not a Window with a channel and a length within its period")
    channels = [int(channel) for channel in window.channels]
    return _Series(ticks(window.period), ticks(window.start), ticks(window.length), channels)


def _count_once(every: list[_Series]) -> list[_Series]:
    """Series whose lengths, some negative, add up to the time spent listening: inclusion and exclusion."""
    terms: list[_Series] = []
    earlier: list[_Series] = []  # with lengths of ±1, so that each earlier window adds up to 1
    for series in every:
        fresh = [_Series(series.period, series.start, 1, [])]
        for other in earlier:
            if (both := _coinciding(series, other)) is not None:
                fresh.append(_Series(both[0], both[1], -other.length, []))
        earlier += fresh
        terms += [_Series(term.period, term.start, term.length * series.length, []) for term in fresh]
    return terms


def _coinciding(a: _Series, b: _Series) -> tuple[int, int] | None:
    """The period and start of the windows that begin in both, by the Chinese remainder theorem."""
    unit: int = math.gcd(a.period, b.period)
    if (b.start - a.start) % unit:
        return None
    turns = b.period // unit
    inverse: int = pow(a.period // unit, -1, turns)
    return a.period * turns, a.start + (b.start - a.start) // unit * inverse % turns * a.period
