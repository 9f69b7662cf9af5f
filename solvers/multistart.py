"""The best fit to ranges whose errors have a long tail, from sums. Several points go downhill side by side."""

import math
from dataclasses import dataclass

import numpy as np

from locmesh.cautions import Caution
from locmesh.solvers.compiling import compiled
from locmesh.solvers.likelihood import TAIL_DOUBT, newton_step, slopes, starts
from locmesh.solvers.losses import PLAIN
from locmesh.solvers.moments import Moments, lowest, misfit, on_the_side_of
from locmesh.solvers.readings import RANGE, Array, Readings, inflation
from locmesh.solvers.search import Aims, Search

AT_REST = 0.01
"""A point has arrived when its next step would lower the misfit by less than this."""
TIE = 0.1


@dataclass
class Candidates:
    points: np.ndarray
    """A row for each point to try, the best so far first. Empty if there are too few ranges."""
    covariance: np.ndarray
    """Empty but at the end."""
    done: bool

    def answer(self) -> tuple[Array | None, Array | None]:
        covariance = Moments.unpack(self.covariance) if len(self.covariance) else None
        return (self.points[0], covariance) if len(self.points) else (None, None)


@dataclass(eq=False)
class Path:
    """Where one start has got to."""

    point: Array
    step: Array
    reach: float
    """The longest step. Where the cost hardly curves, Newton's would go far astray."""
    cost: float = math.inf
    fall: float = math.inf
    """What the next step is forecast to take off the cost."""


class Multistart(Search):
    """The first pass finds the starts, the later ones take Newton's steps, and the last weighs the answer."""

    def __init__(self, aims: Aims) -> None:
        self._aims, self._passes = aims, 0
        # With no start the lower of two rivals is taken, which has a meaning only where there is a height.
        self._doubt = TAIL_DOUBT if aims.start.any() or len(aims.start) == 3 else TIE
        self._paths: list[Path] = []
        self._moving: list[Path] = []
        self._first, self._inflation = True, 1.0

    def terms(self, readings: Readings, verdict: Candidates | None) -> Array:
        self._first, table = verdict is None, readings.table()
        self._inflation = inflation(readings)
        if verdict is None:
            shortest = table[table[:, RANGE].argmin()] if len(table) else np.full(table.shape[1], math.inf)
            return np.concatenate([Moments.of(readings).terms, shortest])
        sums = _at_each(table, verdict.points.copy(), readings.skew, 1e-3 * self._aims.least_noise)
        return np.concatenate([Moments.of(readings, verdict.points[0]).terms, sums])

    def add(self, first: Array, second: Array) -> Array:
        total = first + second
        if self._first:
            row = len(self._aims.start) + 3
            total[-row:] = min(first[-row:], second[-row:], key=lambda shortest: (shortest[RANGE], *shortest))
        return total

    def decide(self, total: Array) -> Candidates:
        n = len(self._aims.start)
        moments, rest = Moments(total[: math.comb(n + 3, 2)]), total[math.comb(n + 3, 2) :]
        self._passes += 1
        if self._first:
            points, count = lowest(Moments.unpack(moments.terms))
            if not count:
                return Candidates(np.empty(0), np.empty(0), done=True)
            reach = max(float(rest[RANGE]), 10 * self._aims.least_noise)
            self._paths = self._moving = [Path(x, np.zeros(n), reach) for x in starts(points, count, rest.copy())]
        elif not self._moving:
            answer = self._answer()
            return Candidates(answer[None], Moments.pack(moments.covariance(answer)) * self._inflation, done=True)
        else:
            for path, sums in zip(self._moving, rest.reshape(len(self._moving), -1), strict=True):
                _advance(path, float(sums[0]), Moments.unpack(sums[1:]))
            self._thin_out()
        if self._moving and self._passes + 1 >= self._aims.passes:
            if self._paths[0] in self._moving:
                step = math.hypot(*self._paths[0].step)
                self._aims.warn(Caution.of("unsettled.next", distance=step))
            self._moving = []
        points = np.array([path.point + path.step for path in self._moving] or [self._answer()])
        return Candidates(points, np.empty(0), done=False)

    def _thin_out(self) -> None:
        """Drop the paths that have met a better one, and those that have no hope."""
        self._paths.sort(key=lambda path: path.cost)
        least, kept = self._paths[0].cost, self._paths[:1]
        for path in self._paths[1:]:
            met = any(math.dist(path.point, other.point) < 0.5 * self._aims.least_noise for other in kept)
            if not met and (self._passes < 4 or path.cost - 2 * path.fall < least + max(self._doubt, 1.0)):
                kept.append(path)
        self._paths, self._moving = kept, [path for path in kept if path.fall > AT_REST]

    def _answer(self) -> Array:
        """Of two rivals, that on the side of the start."""
        start, (best, *others) = self._aims.start, self._paths
        if others and others[0].cost - best.cost <= self._doubt:
            return on_the_side_of(start, best.point, others[0].point)
        return best.point


def _advance(path: Path, cost: float, sums: Array) -> None:
    if cost < path.cost:
        path.point, path.cost, path.step = path.point + path.step, cost, newton_step(sums)
        path.step *= min(1.0, path.reach / (math.hypot(*path.step) or 1.0))
        path.fall = float(path.step.dot(sums[-1, :-1]))
    else:
        path.step, path.fall = path.step / 4, path.fall / 4
        path.reach = 2 * math.hypot(*path.step)


@compiled
def _at_each(table: Array, points: Array, skew: float, nearest: float) -> Array:
    """For each point, the misfit and the upper triangle of `slopes`."""
    side = points.shape[1] + 1
    terms, place = np.zeros(len(points) * (1 + side * (side + 1) // 2)), 0
    for k in range(len(points)):
        sums = slopes(table, points[k], skew, nearest)
        terms[place] = misfit(table, points[k], skew, PLAIN)
        place += 1
        for i in range(side):
            for j in range(i, side):
                terms[place] = sums[i, j]
                place += 1
    return terms
