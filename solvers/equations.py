"""The normal equations of any readings, written about the origin, so that heads can add or average them.

Near an estimate the cost is yᵀ H y − 2 bᵀ y + c. The *terms* are the packed matrix [[H, b], [bᵀ, c]]. They add up even
if each head has linearised at an estimate of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from locmesh.solvers.cost import Cost, completed, covariance, eliminated, principal
from locmesh.solvers.losses import Array, Robust, get_initial_loss
from locmesh.solvers.measure import Measure
from locmesh.solvers.moments import on_the_side_of
from locmesh.solvers.readings import Readings
from locmesh.solvers.symmetric import pack, unpack


class Information(NamedTuple):
    """What readings say of the position x alone: their cost is xᵀ `matrix` x − 2 `vector`ᵀ x + `constant`."""

    matrix: Array
    vector: Array
    constant: float


class Equations:
    def __init__(self, measure: Measure, robust: Robust = False, start: Array | None = None) -> None:
        """`start` decides between mirror images."""
        self._start = np.zeros(measure.dimension) if start is None else start
        self._measure, self._scan = measure, measure.scan
        self._robust = get_initial_loss(robust)
        self._own: tuple[Readings, Cost] | None = None
        self.size = math.comb(measure.size + 2, 2)
        """How many terms there are."""

    def scan(self, readings: Readings) -> Array:
        """The costs of these readings at some points that all heads know. They add up too."""
        return self._scan.terms(readings)

    def start(self, scans: Array, below: float = math.inf) -> Array | None:
        """The best of those points, as an estimate. None for too few readings, or a mean χ² that is not `below`."""
        starts = self._scan.starts(scans)
        if starts is None or starts.cost >= below * starts.count:
            return None
        first: Array = starts.estimates[0]
        return on_the_side_of(self._start, first, starts.estimates[1]) if starts.is_tie else first

    def terms(self, readings: Readings, estimate: Array, *, width: float = 1.0) -> Array:
        """Linearised at the `estimate`. A robust loss sets in at `width` standard deviations."""
        if not len(readings):
            return np.zeros(self.size)
        if self._own is None or self._own[0] is not readings:
            self._own = readings, Cost(self._measure, readings, self._robust)
        whole = np.zeros((1, self._measure.size))
        whole[0, : len(estimate)] = estimate
        return pack(_moved(self._own[1].blocks(whole, width)[0], -whole[0]))

    def compute_cost(self, terms: Array, estimate: Array) -> float:
        """Return the quadratic cost that `terms` give at `estimate`."""
        point = np.zeros(self._measure.size + 1)
        point[: len(estimate)] = estimate
        point[-1] = -1.0
        return float(point @ unpack(terms) @ point)

    def step(self, total: Array, estimate: Array) -> tuple[Array, Array] | None:
        """The estimate after a Gauss-Newton step of a safe length, and its position's covariance.

        None if the terms leave the position open.
        """
        measure, axes = self._measure, self._measure.dimension
        block = measure.with_priors(_moved(unpack(total), estimate)[None], estimate[None])[0]
        values, vectors, slopes, scale = principal(block, axes)
        if not values[0] > 1e-12 * abs(scale):  # an average of sums that change can pass through negative values
            return None
        move, reach = vectors @ (slopes / values), max(measure.radius, math.hypot(*estimate[:axes])) / 2
        return estimate + completed(block, move * min(1.0, reach / (math.hypot(*move) or 1.0))), covariance(block, axes)

    def information(self, total: Array) -> Information:
        """With any offsets and errors of the site at their best. `event.prior` is left out."""
        axes, block = self._measure.dimension, unpack(total)
        drifts = range(len(block) - 1 - self._measure.drifts, len(block) - 1)
        block[drifts, drifts] += 1.0
        block = eliminated(block, axes)
        return Information(block[:axes, :axes], block[:axes, -1], float(block[-1, -1]))

    def completed(self, total: Array, position: Array, last: Array) -> Array:
        """The estimate at this position whose other unknowns fit best. One that no reading tells of stays as `last`."""
        estimate = last.copy()
        estimate[: len(position)] = position
        block = self._measure.with_priors(_moved(unpack(total), estimate)[None], estimate[None])[0]
        return estimate + completed(block, np.zeros(len(position)))


def _moved(block: Array, step: Array) -> Array:
    """The same quadratic, about a point that is this `step` further on."""
    moved, pull = block.copy(), block[:-1, :-1] @ step
    moved[-1, -1] += step @ (pull - 2 * block[-1, :-1])
    moved[:-1, -1] = moved[-1, :-1] = block[-1, :-1] - pull
    return moved
