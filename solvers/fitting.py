"""The best fit to any readings that are all at hand, and how well they pin it down."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import TYPE_CHECKING

import numpy as np

from locmesh.solvers.compiling import compiled
from locmesh.solvers.cost import Cost, eliminated, principal
from locmesh.solvers.descents import FARTHEST
from locmesh.solvers.gauss_newton import GaussNewton
from locmesh.solvers.likelihood import DOUBT, TAIL_DOUBT
from locmesh.solvers.losses import Array, Robust
from locmesh.solvers.moments import RIVAL, Answers
from locmesh.solvers.readings import Readings, inflation
from locmesh.solvers.scan import POINTS, Opening, Scan, Starts, pattern
from locmesh.solvers.search import Aims
from locmesh.solvers.symmetric import eigen

if TYPE_CHECKING:
    from locmesh.solvers.measure import Measure

MOST_PASSES = 100


def least_cost(measure: Measure, readings: Readings, robust: Robust, near: Array | None) -> Answers | None:
    """The best fit, from a finer scan than the heads can afford, and from the point `near`."""
    if len(readings) < measure.fewest:
        return None
    middle, _, farthest = _spread(readings.sensors.copy())
    radius = max(farthest or measure.radius, measure.radius / 100)
    scan = Scan(measure, middle + radius * pattern(measure.dimension, 2 * POINTS[measure.dimension]), starts=5)
    starts = scan.starts(scan.terms(readings))
    if starts is not None and near is not None:
        own = Cost.of(measure, readings, robust).at(near).estimate[None]
        starts = starts._replace(estimates=np.concatenate([own, starts.estimates]))
    return search_from(measure, readings, robust, scan, starts)


def search_from(
    measure: Measure, readings: Readings, robust: Robust, opening: Opening, starts: Starts | None = None
) -> Answers | None:
    """The best fit, and a rival, from these `starts` or else from those of the `opening`."""
    axes, tailed = measure.dimension, readings.tail is not None
    aims = Aims(np.zeros(axes), robust, MOST_PASSES, 0.0, None, lambda _: None, tailed)
    search = GaussNewton(measure, aims, opening, TAIL_DOUBT if tailed else DOUBT)
    if not (ends := search.descend(readings, starts)):
        return None
    best, *others = ends
    for other in others:  # two points are two answers only if the point between them fits worse
        if measure.misfit(readings, (best.estimate + other.estimate)[:axes] / 2, robust) > other.cost + 1:
            return Answers(best.estimate[:axes], other.estimate[:axes])
    return Answers(best.estimate[:axes], None)


def variance(measure: Measure, readings: Readings, best: Array, robust: Robust) -> float:
    """The expected square of the error of a position `best` that fits about best."""
    cost = Cost.of(measure, readings, robust)
    block = cost.at(best).block
    values, axes, _, _ = principal(block, measure.dimension)
    variances, size = [1 / value for value in values.tolist()], max(extent(readings, best))
    if variances[0] > (measure.wide * size) ** 2:  # as in the sensors' plane
        variances[0] = _width(cost, best, block[-1, -1], axes, size or measure.radius) ** 2
    return float(sum(variances)) * inflation(readings)


def bare_direction(measure: Measure, readings: Readings, best: Array, robust: Robust) -> Array | None:
    """The direction from the sensors toward the event, if an event at any greater distance fits too."""
    middle, radius, _ = _spread(readings.sensors.copy())
    if measure.prior is not None or (distance := math.dist(best.tolist(), middle.tolist())) <= radius:
        return None
    points = np.array([best, middle + (best - middle) * 10 * FARTHEST])
    least, far = Cost.of(measure, readings, robust).blocks_at(points)[:, -1, -1]
    return (best - middle) / distance if far < least + margin(measure, readings, least) else None


def margin(measure: Measure, readings: Readings, least: float) -> float:
    """Within this of the `least` χ², another fit is a rival. The noise may be more than was stated."""
    spare = len(readings) - measure.dimension - measure.unknowns
    return RIVAL * max(least / spare if spare > 1 else 1.0, 1.0)


def extent(readings: Readings, point: Array) -> tuple[float, float]:
    """The sensors' RMS distance from their centroid, and that of the point."""
    middle, radius, _ = _spread(readings.sensors.copy())
    return radius, math.dist(point.tolist(), middle.tolist())


@compiled
def _spread(sensors: Array) -> tuple[Array, float, float]:
    """Their centroid, and their RMS and largest distances from it."""
    (count, axes), total, largest = sensors.shape, 0.0, 0.0
    middle = np.zeros(axes)
    for i in range(axes):
        for k in range(count):
            middle[i] += sensors[k, i]
        middle[i] /= count
    for k in range(count):
        square = 0.0
        for i in range(axes):
            square += (sensors[k, i] - middle[i]) ** 2
        total, largest = total + square, max(largest, square)
    return middle, math.sqrt(total / count), math.sqrt(largest)


def _width(cost: Cost, best: Array, least: float, axes: Array, size: float) -> float:
    """Half of how far the event can move along the weakest axis, on its freer side, before χ² has risen by 4."""
    weak, strong = axes[:, 0], axes[:, 1:].T.copy()
    lows, ratio = [size / 1000] * 2, 1e4  # on each side, the answer is between a low and `ratio` times that
    for cuts in (16, 8):  # as seven bisections would, but in two calls
        ratio **= 1 / cuts
        reaches = [side * low * ratio**cut for side, low in zip((1, -1), lows, strict=True) for cut in range(1, cuts)]
        points = best + np.multiply.outer(reaches, weak)
        lowest = (blocks := cost.blocks_at(points))[:, -1, -1]
        for _ in range(2 * bool(strong.size)):  # back to the floor of the valley, which may curve
            _descend_along(blocks, strong, points)
            lowest = np.fmin(lowest, (blocks := cost.blocks_at(points))[:, -1, -1])  # near a sensor a step may climb
        inside = lowest.reshape(2, -1) < least + 4
        lows = [low * ratio ** _bisected(own) for low, own in zip(lows, inside.tolist(), strict=True)]
    return max(lows) * math.sqrt(ratio) / 2


def _bisected(inside: list[bool]) -> int:
    """How many of these points, in their order, a bisection takes to be inside."""
    return bisect_left(range(len(inside)), True, key=lambda index: not inside[index])


@compiled
def _descend_along(blocks: Array, directions: Array, points: Array) -> None:
    """Move each point by a Gauss-Newton step that keeps to these directions."""
    count, axes = directions.shape
    for p in range(len(points)):
        reduced, matrix, slopes = eliminated(blocks[p], axes), np.zeros((count, count)), np.zeros(count)
        for a in range(count):
            for i in range(axes):
                slopes[a] += directions[a, i] * reduced[i, -1]
                for b in range(count):
                    for j in range(axes):
                        matrix[a, b] += directions[a, i] * reduced[i, j] * directions[b, j]
        values, vectors = eigen(matrix)
        for k in range(count):
            for a in range(count if values[k] > 1e-15 * values[-1] else 0):
                for b in range(count):
                    for i in range(axes):
                        points[p, i] += directions[a, i] * vectors[a, k] * vectors[b, k] * slopes[b] / values[k]
