"""The two ways to keep a duty cycle: a wait after each frame, or a budget over a sliding window."""

from collections import deque

from locmesh.network.nanoseconds import ticks
from locmesh.network.radios import Radio, budget_window


class Duty:
    def __init__(self, radio: Radio) -> None:
        window = budget_window(radio)
        self._window, self._budget = ticks(window), max(ticks(window * radio.duty_cycle), 1)
        self._free_at = self._spent = 0
        self._frames: deque[tuple[int, int]] = deque()
        """When each recent frame stops counting against the budget, and its air time."""

    def opens(self, now: int, air_time: int) -> int:
        """The earliest time, from `now` on, at which a frame of this air time may start."""
        frames = self._frames
        while frames and frames[0][0] <= now:
            self._spent -= frames.popleft()[1]
        time, excess = now, self._spent + air_time - self._budget
        for expiry, length in frames:
            if excess <= 0:
                break
            time, excess = max(time, expiry), excess - length
        return max(time, self._free_at)

    def spend(self, start: int, air_time: int, busy_time: int) -> None:
        # A MAC's acknowledgement does not wait for `opens`, so its silence is added to what is owed already.
        self._free_at = max(self._free_at, start) + busy_time
        if self._window:
            # A frame that is longer than the whole budget goes alone, and counts for longer in proportion.
            counts_for = self._window if air_time <= self._budget else self._window * air_time // self._budget
            self._frames.append((start + air_time + counts_for, air_time))
            self._spent += air_time
