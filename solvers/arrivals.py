"""Times of arrival (TOA, or TDOA): each sensor reads the speed times when the signal came. When it left is unknown."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from locmesh.solvers.bancroft import Bancroft
from locmesh.solvers.compiling import compiled
from locmesh.solvers.cost import Linearised
from locmesh.solvers.descents import FARTHEST
from locmesh.solvers.fitting import extent, margin, search_from
from locmesh.solvers.losses import BOTH, HIGH, PLAIN, Robust, losses
from locmesh.solvers.measure import Measure
from locmesh.solvers.moments import RIVAL, Answers
from locmesh.solvers.ranges import Range
from locmesh.solvers.readings import RANGE, Array, Readings
from locmesh.solvers.scan import Opening


class Multilateration(Measure):
    """Arrivals alone have a closed form for the start, and one for an event that is very far off.

    Both need a time that all clusters have in common.
    """

    tie = RIVAL
    slack = math.inf
    wide = 0.01

    @cached_property
    def opening(self) -> Opening:
        return super().opening if self.errors.cluster_clock_error else Bancroft(self.dimension, self.drifts)

    def linearise(self, places: Array, kinds: NDArray[np.intp], points: Array, gradients: bool = True) -> Linearised:
        return _paths(self.arms(places, points))

    def best_fit(self, readings: Readings, robust: Robust = False, near: Array | None = None) -> Answers | None:
        if self.shares_errors:
            return super().best_fit(readings, robust, near)
        return search_from(self, readings, robust, self.opening) if readings.places() > self.dimension else None

    def bare_direction(self, readings: Readings, best: Array, robust: Robust) -> Array | None:
        if self.shares_errors:
            return super().bare_direction(readings, best, robust)
        errors = self.residuals(readings, best, robust) / readings.noise
        shares = losses(errors, np.full(len(errors), HIGH if robust is True else BOTH if robust else PLAIN), 0.0)[1]
        cost, direction = plane_wave(readings, shares / readings.noise**2)
        least, (radius, distance) = float(shares @ errors**2), extent(readings, best)
        return direction if cost < least + margin(self, readings, least) or distance > FARTHEST * radius else None


class Arrival(Range, name="arrival"):
    """The distance from the event, plus the speed times when it happened."""

    offset = True
    __alone__: ClassVar[type[Measure]] = Multilateration


@compiled
def _paths(arms: Array) -> Linearised:
    """`Range.predict` and `Range.jacobian`, in one call."""
    distances, directions = np.zeros(arms.shape[:2]), np.zeros(arms.shape)
    for p in range(arms.shape[0]):
        for k in range(arms.shape[1]):
            for i in range(arms.shape[2]):
                distances[p, k] += arms[p, k, i] ** 2
            distances[p, k] = math.sqrt(distances[p, k])
            for i in range(arms.shape[2]):
                directions[p, k, i] = -arms[p, k, i] / max(distances[p, k], 1e-100)
    return arms, distances, directions


def plane_wave(readings: Readings, weights: Array) -> tuple[float, Array]:
    """The least χ² of an event that is infinitely far off, and the direction toward it.

    That is least squares on p = b − a · u with ‖u‖ = 1, whose global minimum is u = (A + μI)⁻¹ g for one μ ≥ −λ_min.
    """
    places = readings.table()[:, : RANGE + 1]
    places = places - places[0]
    places -= weights @ places / np.add.reduce(weights)
    offsets, lags = places[:, :-1], places[:, -1]
    values, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    u = _on_the_sphere((values - values[0]) / values[-1], -(weights * lags) @ offsets @ axes / values[-1])
    direction = axes @ u / math.hypot(*u.tolist())
    return float(weights @ (lags + offsets @ direction) ** 2), direction


@compiled
def _on_the_sphere(gaps: Array, g: Array) -> Array:
    """The u = g / (gaps + shift) of length 1, by Newton's method on 1/‖u‖, which from this side never overshoots."""
    u, shift = np.zeros(len(g)), 1e-15
    for i in range(len(g)):
        shift = max(shift, abs(g[i]) - gaps[i])
    for _ in range(50):
        square = slope = 0.0
        for i in range(len(g)):
            u[i] = g[i] / (gaps[i] + shift)
            square, slope = square + u[i] ** 2, slope + u[i] ** 2 / (gaps[i] + shift)
        if math.sqrt(square) < 1 + 1e-13:
            break
        shift += (math.sqrt(square) - 1) * square / slope
    if square < 1:  # a flat array: what is left of the unit length points out of its plane
        u[0] = math.copysign(math.sqrt(1 - square + u[0] ** 2), u[0])
    return u
