"""The measurements of a moving event, and when each head has them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from locmesh.network.clock import TIMER, Clock
from locmesh.network.nanoseconds import SECOND, ticks
from locmesh.scenarios.trials.measuring import Scene, measure_at
from locmesh.scenarios.trials.reporting import Reports
from locmesh.scenarios.trials.trajectory import Trajectory
from locmesh.solvers.readings import TIME, Readings


class Measurements:
    """Implements the heads' `Feed`. A measurement is worked out when it is first asked for."""

    def __init__(self, first: Scene, trial: int, clock: Clock, interval: float, duration: float) -> None:
        self._plan = plan = first.plan
        self._trial, self._clock, self._interval, self.end = trial, clock, ticks(interval), ticks(duration)
        self.interval = self._interval / SECOND
        self.trajectory = Trajectory(plan, trial, first.place or [], self._interval, self.end)
        self.scene = lru_cache(maxsize=32)(self._measure)
        self._onward = cache(self._to_the_farthest)
        reporting = plan.wiring.reporting
        self._longest = ticks(plan.deployment.crossing + (reporting.first_wait if reporting else 0.0))
        """From a measurement until all heads have it, for an event among the sensors."""
        self._newest = dict.fromkeys(plan.deployment.names, 0)

    def newest(self) -> int:
        return max(min(self._clock.now - self._longest, self.end), 0) // self._interval

    def newest_at(self, head: str) -> int:
        number = self.newest()
        if self._longest:
            number = self._newest[head]
            while self.has(head, number + 1):
                number = self._newest[head] = number + 1
        return number

    def newest_for_all(self, head: str) -> int:
        if not self._plan.deployment.crossing:
            return self.newest()
        delay = ticks(self.scene(self.newest_at(head)).ready(head) + self._onward(head))
        return min(self.newest(), (self._clock.now - delay) // self._interval)

    def due(self, number: int) -> float:
        return max(number * self._interval - self._clock.now, 0) / SECOND

    def has(self, head: str, number: int) -> bool:
        return not self.due(number) and (not self._longest or self._clock.now >= self._heard_at(head, number))

    def when(self, head: str, number: int, callback: Callable[[], object]) -> None:
        self._clock.after(self._heard_at(head, number) - self._clock.now, lambda _: callback(), None, TIMER)

    def readings(self, head: str, number: int) -> Readings:
        rows = self._plan.layout.slots.rows[head]
        readings = self.scene(number).every[rows]
        return readings[self.arrived(number)[rows]] if self.has(head, number) else readings[:0]

    def arrived(self, number: int) -> NDArray[np.bool_]:
        """Marks the slots whose reading reaches its head."""
        return self.scene(number).heard

    def last_scene(self) -> Scene:
        """The last measurement, and the truth at the end."""
        truth = measure_at(self._plan, self._trial, self.trajectory.place(self.end))
        measured = self.scene(self.end // self._interval)
        return replace(measured, place=truth.place, truth=truth.truth, truth_lift=truth.truth_lift)

    def _measure(self, number: int) -> Scene:
        place = self.trajectory.place(number * self._interval)
        scene = measure_at(self._plan, self._trial, place, *filter(None, [number]))
        labels = self._plan.layout.slots.labels.copy()
        labels[:, TIME] = number * self.interval
        return replace(scene, every=replace(scene.every, labels=labels))

    def _to_the_farthest(self, head: str) -> float:
        """The seconds that the signal takes from a head's cluster to the farthest sensor."""
        layout = self._plan.layout
        own = layout.sensors[layout.slots.sensors[layout.slots.rows[head]]]
        metres = np.linalg.norm(layout.sensors - (own[0] if len(own) else 0.0), axis=1).max()
        return float(metres) / self._plan.deployment.measure.speed

    def _heard_at(self, head: str, number: int) -> int:
        return number * self._interval + ticks(self.scene(number).ready(head))


class Reported(Measurements):
    """Under `network.reports`, the sensors send each measurement over the air, and some of it may not arrive."""

    def __init__(self, first: Scene, trial: int, clock: Clock, interval: float, duration: float) -> None:
        super().__init__(first, trial, clock, interval, duration)
        self._awaited: set[tuple[str, int]] = set()
        self._callbacks: defaultdict[tuple[str, int], list[Callable[[], object]]] = defaultdict(list)
        self._arrived: dict[int, NDArray[np.bool_]] = {}

    def begin(self, reports: Reports) -> None:
        self._reports = reports
        self._report(0)

    def has(self, head: str, number: int) -> bool:
        return number in self._arrived and (head, number) not in self._awaited

    def when(self, head: str, number: int, callback: Callable[[], object]) -> None:
        self._callbacks[head, number].append(callback)

    def arrived(self, number: int) -> NDArray[np.bool_]:
        return self._arrived.get(number, np.zeros(len(self._plan.layout.slots.kinds), np.bool_))

    def _report(self, number: int) -> None:
        scene = self.scene(number)
        self._arrived[number] = np.zeros_like(scene.heard)
        self._awaited.update((head, number) for head in self._newest)
        for head, rows in self._plan.layout.slots.rows.items():
            waits = None if scene.delays is None else scene.delays[rows].tolist()
            self._reports.collect(head, number, scene.heard[rows], waits, partial(self._deliver, head, number))
        if (number + 1) * self._interval < self.end:
            self._clock.after(self._interval, self._report, number + 1, TIMER)

    def _deliver(self, head: str, number: int, arrived: NDArray[np.bool_]) -> None:
        self._arrived[number][self._plan.layout.slots.rows[head]] = arrived
        self._awaited.remove((head, number))
        for callback in self._callbacks.pop((head, number), ()):
            callback()
