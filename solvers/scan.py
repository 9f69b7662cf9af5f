"""Where to start a search, for any model: the best of some points that every head knows beforehand."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from locmesh.solvers.compiling import compiled
from locmesh.solvers.cost import Cost, completed, eliminated
from locmesh.solvers.readings import Array, Readings

if TYPE_CHECKING:
    from locmesh.solvers.measure import Measure

POINTS = {1: 24, 2: 48, 3: 96}
"""By the dimension. Three quarters of them cover the sensors' ball evenly."""
OUTER = 5.0
"""The others reach out to this many of its radii."""
STARTS = 4


class Starts(NamedTuple):
    estimates: Array
    """The likeliest first."""
    middle: Array
    radius: float
    """The centroid of the sensors that have a reading, and their RMS distance from it."""
    count: int  # type: ignore[assignment]
    """Of the readings."""
    cost: float = math.nan
    """The χ² of the first, where it is known."""
    is_tie: bool = False
    """Whether the first two are mirror images that fit alike."""


class Opening(Protocol):
    """The first pass of a search. A model may have a closed form for it, in place of the scan."""

    size: int
    """How many terms it has."""
    most: int
    """How many starts it gives."""
    is_blind: bool
    """Whether it gives starts even where the sensors leave the position open."""

    def terms(self, readings: Readings) -> Array: ...

    def add(self, first: Array, second: Array) -> Array: ...

    def starts(self, total: Array, /) -> Starts | None:
        """None if the readings are too few."""


class Scan:
    """Implements `Opening`. Any positive mixture of the clusters' terms serves as well as their sum."""

    is_blind = True

    def __init__(self, measure: Measure, points: Array, starts: int = STARTS) -> None:
        self._measure, self.most, axes = measure, starts, measure.dimension
        self._estimates = np.zeros((len(points), measure.size))
        self._estimates[:, :axes] = points
        self._kept = [*range(axes, axes + measure.unknowns), measure.size]
        self.size = axes + 2 + len(points) * math.comb(measure.unknowns + 2, 2)

    def terms(self, readings: Readings) -> Array:
        """The count, sum and sum of squares of the sensors; then at each point, the block of the offsets alone."""
        measure, sensors = self._measure, readings.sensors
        if not len(readings):
            return np.zeros(self.size)
        cost = Cost.of(measure, readings)
        linearised = cost.linearise(self._estimates, gradients=bool(measure.errors.survey_error))
        blocks = cost.evaluate(self._estimates, math.inf, linearised)[0]
        own = blocks.reshape(len(blocks), -1).take(_triangle(measure.size + 1, *self._kept), axis=1)
        return np.concatenate([[len(readings), np.vdot(sensors, sensors)], np.add.reduce(sensors), own.ravel()])

    def add(self, first: Array, second: Array) -> Array:
        return first + second

    def starts(self, total: Array) -> Starts | None:
        measure, count, axes = self._measure, float(total[0]), self._measure.dimension
        if count < measure.fewest - 0.5:
            return None
        estimates, middle = self._estimates.copy(), total[2 : axes + 2] / count
        costs = _fit_offsets(total[axes + 2 :].reshape(len(estimates), -1).copy(), estimates, axes, measure.unknowns)
        if measure.prior is not None:
            costs += measure.prior.cost(estimates[:, :axes])
        radius = math.sqrt(max(total[1] / count - middle @ middle, 0.0))
        best = estimates[costs.argsort(kind="stable")[: self.most]]
        return Starts(best, middle, max(radius, measure.radius / 100), round(count), float(costs.min()))


@cache
def pattern(axes: int, count: int) -> Array:
    """Points about the origin, for sensors within 1 of it. They turn by the golden angle, as a sunflower's seeds do."""
    steps = np.arange(count)
    inner = (steps + 0.5) / (0.75 * count)
    radii = np.where(inner <= 1, inner ** (1 / axes), OUTER ** (3 * (inner - 1)))
    angles, height = steps * math.pi * (3 - math.sqrt(5)), 2 * ((steps + 0.5) * math.sqrt(2) % 1) - 1
    level = np.sqrt(1 - height**2) if axes == 3 else 1.0
    directions = [(-1.0) ** steps] if axes == 1 else [level * np.cos(angles), level * np.sin(angles), height][:axes]
    points: Array = radii[:, None] * np.column_stack(directions)
    return points


@cache
def _triangle(side: int, *kept: int) -> np.ndarray:
    """The places in a flattened matrix of the upper triangle of these rows and columns."""
    return np.array([row * side + column for row in kept for column in kept if column >= row])


@compiled
def _fit_offsets(packed: Array, estimates: Array, axes: int, offsets: int) -> Array:
    """Put the best offsets into the `estimates`. Returns the costs that they leave."""
    costs, block = np.zeros(len(packed)), np.zeros((offsets + 1, offsets + 1))
    for p in range(len(packed)):
        place = 0
        for i in range(offsets + 1):
            for j in range(i, offsets + 1):
                block[i, j] = block[j, i] = packed[p, place]
                place += 1
        costs[p] = eliminated(block, 0)[offsets, offsets] if offsets else block[0, 0]
        for i in range(offsets):
            estimates[p, axes + i] = completed(block, np.zeros(0))[i]
    return costs
