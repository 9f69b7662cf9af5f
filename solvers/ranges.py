"""Ranges, and the closed forms that serve where they stand alone: multilateration from moments, and the SDP."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from locmesh.solvers.irls import Reweighting
from locmesh.solvers.likelihood import best_fit, valley
from locmesh.solvers.losses import Robust
from locmesh.solvers.measure import Measure
from locmesh.solvers.measurement import Measurement
from locmesh.solvers.moments import RIVAL, Answers, cost, covariance, minima, moments
from locmesh.solvers.multistart import Multistart
from locmesh.solvers.readings import Array, Readings, inflation
from locmesh.solvers.scan import Opening, Starts
from locmesh.solvers.search import Aims, Search
from locmesh.solvers.symmetric import pack, unpack


class Ranging(Measure):
    """The moments cannot hold errors that sensors share, nor discount short ranges. The general methods do that."""

    convex = True
    slack = math.inf

    @cached_property
    def scan(self) -> Opening:
        return super().scan if self.shares_errors else _MomentScan(self)

    def errors_at(self, readings: Readings, point: Array, robust: Robust = False) -> tuple[Array, Array]:
        if self.shares_errors:
            return super().errors_at(readings, point, robust)
        return readings.ranges - readings.distances(point), readings.noise

    def misfit(self, readings: Readings, point: Array, robust: Robust = False) -> float:
        return readings.misfit(point, bool(robust)) if self._serves(robust) else super().misfit(readings, point, robust)

    def best_fit(self, readings: Readings, robust: Robust = False, near: Array | None = None) -> Answers | None:
        """Long ranges are not discounted here, even if `robust` is true."""
        return best_fit(readings) if self._serves(robust) else super().best_fit(readings, robust, near)

    def variance(self, readings: Readings, fit: Answers, best: Array, robust: Robust) -> float:
        if not self._serves(robust):
            return super().variance(readings, fit, best, robust)
        variance = float(covariance(moments(readings, best, bool(robust)), best).trace()) * inflation(readings)
        return variance if fit.mirror is not None else max(variance, valley(readings, fit.best))

    def bare_direction(self, readings: Readings, best: Array, robust: Robust) -> None:
        return None

    def passes_for(self, robust: Robust) -> int:
        return 10 if self._serves(robust) else super().passes_for(robust)

    def search(self, aims: Aims) -> Search:
        if not self._serves(aims.robust):
            return super().search(aims)
        return Multistart(aims) if aims.tailed else Reweighting(aims, self.radius)

    def most_terms(self, dimension: int, robust: Robust = False) -> int:
        if not self._serves(robust):
            return super().most_terms(dimension, robust)
        robust_term_count = 2 * math.comb(dimension + 2, 2) if robust == "auto" else 0
        return max(math.comb(dimension + 3, 2) + 1, robust_term_count)

    def _serves(self, robust: Robust) -> bool:
        return robust != "both" and not self.shares_errors


class _MomentScan:
    """Implements `Opening`. The moments give the best of all points, where a scan has only a few to choose from."""

    most, is_blind = 2, False

    def __init__(self, measure: Measure) -> None:
        self._radius, self.size = measure.radius, 1 + math.comb(measure.dimension + 3, 2)

    def terms(self, readings: Readings) -> Array:
        return np.append(len(readings), pack(moments(readings)))

    def add(self, first: Array, second: Array) -> Array:
        return first + second

    def starts(self, total: Array) -> Starts | None:
        if (answers := minima(sums := unpack(total[1:]))) is None:
            return None
        points = np.array([point for point in answers if point is not None])
        costs = [cost(sums, point) for point in points]
        is_tie = len(costs) > 1 and costs[1] - costs[0] <= RIVAL
        return Starts(points, np.zeros(points.shape[1]), self._radius, round(total[0]), costs[0], is_tie)


class Range(Measurement, name="range"):
    """The distance from the event."""

    __alone__: ClassVar[type[Measure]] = Ranging

    def predict(self, event: Array, sensors: Array) -> Array:
        arms = sensors - event
        distances: Array = np.sqrt(np.add.reduce(arms * arms, 1))
        return distances

    def jacobian(self, event: Array, sensors: Array) -> Array:
        arms = event - sensors
        directions: Array = arms / np.maximum(np.sqrt(np.vecdot(arms, arms)), 1e-100)[:, None]
        return directions
