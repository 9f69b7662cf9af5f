"""Watches heads that follow a moving event: how far they are from it, over time."""

import math
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from locmesh.actors.sensing import Sensing
from locmesh.network.clock import FAULT, Clock
from locmesh.network.ledger import Ledger
from locmesh.network.nanoseconds import SECOND
from locmesh.scenarios.trials.feed import Measurements
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.trials.recorder import Recorder
from locmesh.solvers.readings import Array

Line = list[tuple[float, float]]
"""For each axis, a coordinate at time 0 and a speed."""


class TrackSample(NamedTuple):
    """An estimate at the time of the measurement that it was made from."""

    measurement_index: int
    position: list[float]
    error: float
    early_deviation: float
    """The reported standard deviation if the signal was still crossing the site, and otherwise 0."""


class Follower(Recorder):
    """An estimate and the event each move in a line, so the squared distance between them has an exact integral."""

    def __init__(
        self,
        scene: Scene,
        clock: Clock,
        ledger: Ledger,
        history: bool,
        feed: Measurements,
        start: Array,
        get_sensing: Callable[[str], Sensing],
    ) -> None:
        super().__init__(scene, clock, ledger, history, start)
        self._feed, self._end, self._history = feed, feed.end, history
        self._get_sensing = get_sensing
        self._last_reports: dict[int, tuple[Line, float]] = {}
        """By measurement index: the last honest estimate that was made from it, and its `early_deviation`."""
        self._lines: list[tuple[int, Line]] = []
        """The legs of the event's track, each with its start time."""
        self._still = [0.0] * len(start)
        self._start: Line = list(zip(start.tolist(), self._still, strict=True))
        self._velocity = self._still
        self.velocities: dict[str, array[float]] = {}
        """For the heads that have reported one, the velocity of each estimate in `tracks`."""
        self._error = lambda point: math.hypot(*self._offset([(x, 0.0) for x in point], clock.now))
        self._held = dict.fromkeys(self.latest, (0, self._start))
        """For the heads that are up: since when each has held what estimate."""
        self._squares, self._spans = defaultdict[str, float](float), defaultdict[str, float](float)
        self._line: Line = []
        self._follow(None)

    def on_velocity(self, head: str, velocity: list[float]) -> None:
        self._velocity = velocity
        if self._history and head not in self.velocities:
            estimates = len(self.tracks[head]) // (3 + len(velocity))
            self.velocities[head] = array("d", self._still * estimates)

    def on_estimate(self, head: str, round: int, estimate: Array | None, covariance: Array | None) -> None:
        held, velocity, seconds = self._held[head][1], self._velocity, self._clock.now / SECOND
        self._velocity = self._still
        self._review(head)
        super().on_estimate(head, round, estimate, covariance)
        if estimate is not None:
            held = [(x - speed * seconds, speed) for x, speed in zip(estimate.tolist(), velocity, strict=False)]
            if head in self.velocities:
                self.velocities[head].fromlist(velocity)
            self._record_report(head, held, covariance)
        self._hold(head, held)

    def on_start(self, head: str) -> None:
        super().on_start(head)
        self._hold(head, self._start)

    def on_crash(self, head: str) -> None:
        self._review(head)
        super().on_crash(head)
        self._hold(head, self._start)
        del self._held[head]

    def turn(self, place: list[float] | None, velocity: list[float] | None) -> None:
        """As a script asks."""
        self._feed.trajectory.steer(self._clock.now, place, velocity)
        self._feed.scene.cache_clear()
        self._aim()

    def finish(self) -> None:
        """Judge the estimates up to the end, and leave each where it has moved to by then."""
        self._settle()
        for head, entry in self.latest.items():
            if entry and any(speed for _, speed in self._held[head][1]):
                entry[3:] = [round(x, 9) for x in self.estimate(head, self._end / SECOND)]  # heads that agree, agree

    def estimate(self, head: str, seconds: float) -> list[float]:
        """Where a head's latest estimate has the event at this time."""
        return [at + speed * seconds for at, speed in self._held[head][1]]

    def tracking_rmse(self) -> float | None:
        """Over the second half, and over the honest heads while they are up. To be asked at the end."""
        honest = [head for head in self._spans if head not in self.liars]
        span: float = sum([self._spans[head] for head in honest])
        squares: float = sum([self._squares[head] for head in honest])
        return math.sqrt(squares / span) if span else None

    def get_samples(self) -> list[TrackSample]:
        """Return a sample for each measurement after the first that an estimate was made from, in order of time."""
        samples = []
        start_times = [start_time for start_time, _ in self._lines]
        for index, (line, early_deviation) in sorted(self._last_reports.items()):
            seconds = index * self._feed.interval
            true_line = self._lines[bisect_right(start_times, round(seconds * SECOND)) - 1][1]
            position = [at + speed * seconds for at, speed in line]
            truth = [at + speed * seconds for at, speed in true_line[: len(line)]]
            samples.append(TrackSample(index, position, math.dist(position[: len(truth)], truth), early_deviation))
        return samples

    def _record_report(self, head: str, line: Line, covariance: Array | None) -> None:
        sensing = self._get_sensing(head)
        if sensing.reported and head not in self.liars:
            variance = float(np.trace(covariance)) if sensing.is_early and covariance is not None else 0.0
            self._last_reports[int(sensing.reported)] = (line, math.sqrt(max(variance, 0.0)))

    def stale(self) -> list[str]:
        """The heads that are up, and whose latest estimate is from the first half."""
        return [head for head, entry in self.latest.items() if entry and entry[1] < self._end // 2]

    def _follow(self, _: None) -> None:
        """Take the event's own turns as they come."""
        self._aim()
        if (time := self._feed.trajectory.next_turn(self._clock.now)) is not None:
            self._clock.after(time - self._clock.now, self._follow, None, FAULT)

    def _aim(self) -> None:
        if self._line:
            self._settle()
        was_aimed, parts = bool(self._line), self._feed.trajectory.line(self._clock.now)
        self._line = list(zip(parts[0].tolist(), parts[1].tolist(), strict=True))
        self._lines.append((self._clock.now, self._line))
        if was_aimed:
            self._settle()

    def _settle(self) -> None:
        for head, (_, line) in self._held.items():
            self._review(head)
            self._hold(head, line)

    def _review(self, head: str) -> None:
        """The event may have left an estimate behind. On a straight way it is furthest at the first or last moment."""
        if math.hypot(*self._offset(self._held[head][1], self._clock.now)) > self._target:
            self._miss(head)

    def _hold(self, head: str, line: Line) -> None:
        now, end = self._clock.now, self._end
        since, before = self._held.get(head, (now, line))
        first, last = max(since, end // 2), min(now, end)
        if last > first:
            ends = zip(self._offset(before, first), self._offset(before, last), strict=True)
            squares: float = sum([a * a + a * b + b * b for a, b in ends])
            self._squares[head] += (last - first) * squares / 3
            self._spans[head] += last - first
        self._held[head] = (now, line)

    def _offset(self, line: Line, time: int) -> list[float]:
        seconds, pairs = time / SECOND, zip(self._line, [*line, (0.0, 0.0)], strict=False)
        return [at + speed * seconds - (x + own * seconds) for (at, speed), (x, own) in pairs]
