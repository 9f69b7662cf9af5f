"""The best fit to ranges, from sums: iteratively reweighted least squares (IRLS) on the moments."""

import math
from dataclasses import dataclass

import numpy as np

from locmesh.cautions import Caution
from locmesh.solvers.compiling import compiled
from locmesh.solvers.losses import HIGH, PLAIN
from locmesh.solvers.moments import Moments, choose, cost, covariance, minima, misfit, summed
from locmesh.solvers.readings import Array, Readings
from locmesh.solvers.scan import Starts
from locmesh.solvers.search import Aims, Search

_NONE = np.empty(0)


@dataclass
class Estimate:
    estimate: np.ndarray
    """Empty if there are too few ranges."""
    covariance: np.ndarray
    done: bool

    def answer(self) -> tuple[Array | None, Array | None]:
        return (self.estimate, Moments.unpack(self.covariance)) if len(self.estimate) else (None, None)


class Reweighting(Search):
    def __init__(self, aims: Aims, radius: float) -> None:
        """`radius` is that of the site."""
        self._aims = aims
        self._radius = radius
        self._mirror: Array | None = None
        self._rest = aims.tolerance or 0.05 * aims.least_noise
        self._readings: Readings | None = None
        self._table = _NONE
        self._last: Array | None = None
        self._moves: list[tuple[Array, Array]] = []
        self._tried: list[tuple[float, Estimate]] = []

    def terms(self, readings: Readings, verdict: Estimate | None) -> Array:
        """This cluster's moments, then the true cost of the last estimate or, in the first pass, the reading count."""
        if readings is not self._readings:
            self._readings, self._table = readings, readings.table()
        estimate = _NONE if verdict is None else verdict.estimate.copy()
        return _terms(self._table, estimate, bool(self._aims.robust), readings.skew)

    def decide(self, total: Array) -> Estimate:
        s, last_cost, last = Moments.unpack(total[:-1]), total[-1], self._last
        answers = minima(s)
        if answers is None:
            return Estimate(_NONE, _NONE, done=True)
        self._last = estimate = choose(s, answers, self._aims.start)
        step = math.inf if last is None else math.dist(estimate.tolist(), last.tolist())
        self._mirror = answers.mirror if estimate is answers.best else answers.best
        if last is None:
            self.reading_count = round(total[-1])
            return Estimate(estimate, Moments.pack(covariance(s, estimate)), done=False)
        if step < self._rest:
            self.min_cost = last_cost + cost(s, answers.best) - cost(s, last)
            return Estimate(estimate, Moments.pack(covariance(s, estimate)), done=True)

        self._tried.append((last_cost, Estimate(last, Moments.pack(covariance(s, last)), done=True)))
        if len(self._tried) + 1 == self._aims.passes:
            self._aims.warn(Caution.of("unsettled.step", distance=step))
            self.min_cost, best = min(self._tried, key=lambda entry: entry[0])
            return best
        self._moves.append((last, estimate))
        if len(self._moves) > 2:
            self._last = _secant(*self._moves[-2], *self._moves[-1])
        return Estimate(self._last, Moments.pack(covariance(s, estimate)), done=False)

    def get_starts(self) -> Starts:
        centroid = np.zeros(len(self._aims.start))
        start = centroid if self._mirror is None else self._mirror
        return Starts(start[None], centroid, self._radius, self.reading_count)


@compiled
def _terms(table: Array, estimate: Array, robust: bool, skew: float) -> Array:
    """`Moments.of` and `Readings.misfit` in one call. Every head makes it in every pass."""
    s = summed(table, estimate, robust, skew)
    terms, place = np.zeros(len(s) * (len(s) + 1) // 2 + 1), 0
    for i in range(len(s)):
        for j in range(i, len(s)):
            terms[place] = s[i, j]
            place += 1
    terms[place] = misfit(table, estimate, skew, HIGH if robust else PLAIN) if len(estimate) else len(table)
    return terms


def _secant(first: Array, first_result: Array, second: Array, second_result: Array) -> Array:
    """Where two passes of reweighting are heading. On ranges that fit badly they creep or swing about it."""
    move = second_result - second
    change = move - (first_result - first)
    share = min(max(float(move @ change) / (float(change @ change) or 1.0), -3.0), 0.5)
    return np.asarray(second_result - share * (second_result - first_result))
