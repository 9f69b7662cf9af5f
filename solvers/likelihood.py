"""What all ranges together say: the maximum-likelihood point, and its mirror image."""

import math

import numpy as np

from locmesh.solvers.compiling import compiled
from locmesh.solvers.losses import PLAIN, loss
from locmesh.solvers.moments import Answers, distance, lowest, misfit, summed
from locmesh.solvers.readings import NOISE, RANGE, Array, Readings
from locmesh.solvers.symmetric import eigen

DOUBT = 25.0
"""A second point is worth a warning if its χ² is within this of the best. The odds that noise favours
the wrong one of two points by more are under 1 in 3 million."""
TAIL_DOUBT = 6.0
"""The same under a long tail, which allows no such odds. These are 1 in 20."""


def best_fit(readings: Readings) -> Answers | None:
    """The point of least misfit, and a second one if it fits about as well. None if there are too few ranges."""
    if len(readings) < readings.dimension:
        return None
    if readings.tail is None:
        points, count = _best_fit(readings.table())
    else:
        points, count = tail_fit(readings.table(), readings.skew)
    return Answers(points[0], points[1] if count > 1 else None) if count else None


@compiled
def _best_fit(table: Array) -> tuple[Array, int]:
    n = table.shape[1] - 3
    middle, _, normal = _plane(table)
    for k in range(len(table)):
        for i in range(n):
            table[k, i] -= middle[i]
    points, count = lowest(summed(table, np.zeros(0), False, 0.0))
    if not count:
        return points, 0
    first, second, between = points[0], points[1], np.zeros(n)
    least = refine(table, first, 0.0)
    if count < 2:
        for i in range(n):
            second[i] = first[i]
        _reflect(second, np.zeros(n), normal)
    other = refine(table, second, 0.0)
    for i in range(n):
        between[i] = (first[i] + second[i]) / 2
        if other < least:
            first[i], second[i] = second[i], first[i]
        first[i] += middle[i]
        second[i] += middle[i]
    # Two points are two answers only if they fit alike, and the point between them fits worse.
    alone = abs(other - least) > DOUBT or misfit(table, between, 0.0, PLAIN) - min(least, other) < 1
    return points, 1 if alone else 2


@compiled
def tail_fit(table: Array, skew: float) -> tuple[Array, int]:
    """Two rows, and how many of them are answers. Under a tail, each choice of ranges to distrust is a minimum."""
    n, shortest = table.shape[1] - 3, 0
    for k in range(len(table)):
        shortest = k if table[k, RANGE] < table[shortest, RANGE] else shortest
    points, count = lowest(summed(table, np.zeros(0), False, 0.0))
    if not count:
        return points, 0
    tried = starts(points, count, table[shortest])
    costs, between, best, second = np.zeros(len(tried)), np.zeros(n), 0, -1
    for k in range(len(tried)):
        costs[k] = refine(table, tried[k], skew)
        best = k if costs[k] < costs[best] else best
    for k in range(len(tried)):
        for i in range(n):
            between[i] = (tried[k, i] + tried[best, i]) / 2
        rival = costs[k] - costs[best] <= TAIL_DOUBT and misfit(table, between, skew, PLAIN) - costs[k] > 1
        second = k if rival and (second < 0 or costs[k] < costs[second]) else second
    for i in range(n):
        points[0, i], points[1, i] = tried[best, i], tried[second, i]
    return points, 1 if second < 0 else 2


@compiled
def starts(points: Array, count: int, shortest: Array) -> Array:
    """The first `count` of the `points`, then others all round the `shortest` range, which is a row of a table."""
    n = points.shape[1]
    found, x = np.zeros((count + 3**n, n)), np.zeros(n)
    for k in range(count):
        for i in range(n):
            found[k, i] = points[k, i]
    for place in range(3**n):  # toward the corners and the faces of a cube
        square = 0.0
        for i in range(n):
            x[i] = place // 3**i % 3 - 1
            square += x[i] * x[i]
        if square in (1, n):
            for i in range(n):
                found[count, i] = shortest[i] + shortest[RANGE] * x[i] / math.sqrt(square)
            count += 1
    return found[:count]


def valley(readings: Readings, best: Array) -> float:
    """The least variance that covers the mirror image of `best`, where that fits well but is no minimum of its own."""
    image, gap = _mirrored(readings.table(), best.copy(), readings.skew)
    doubt = DOUBT if readings.tail is None else TAIL_DOUBT
    return math.dist(image.tolist(), best.tolist()) ** 2 / max(gap, 2.0) if gap <= doubt else 0.0


@compiled
def _mirrored(table: Array, point: Array, skew: float) -> tuple[Array, float]:
    """The image of a point in the sensors' plane, and how much worse it fits. The `point` is used up."""
    middle, _, normal = _plane(table)
    before = misfit(table, point, skew, PLAIN)
    _reflect(point, middle, normal)
    return point, misfit(table, point, skew, PLAIN) - before


def widths(readings: Readings) -> Array:
    """The sensors' RMS extent along each of their principal axes, the least first."""
    return _plane(readings.table())[1]


@compiled
def _plane(table: Array) -> tuple[Array, Array, Array]:
    """The sensors' centroid, their widths, and the axis of the least."""
    n = table.shape[1] - 3
    middle, normal, scatter = np.zeros(n), np.zeros(n), np.zeros((n, n))
    for i in range(n):
        for k in range(len(table)):
            middle[i] += table[k, i]
        middle[i] /= len(table)
        for j in range(i + 1):
            for k in range(len(table)):
                scatter[i, j] += (table[k, i] - middle[i]) * (table[k, j] - middle[j])
            scatter[j, i] = scatter[i, j]
    extents, axes = eigen(scatter)
    for i in range(n):
        extents[i], normal[i] = math.sqrt(max(extents[i], 0.0) / len(table)), axes[i, 0]
    return middle, extents, normal


@compiled
def _reflect(x: Array, middle: Array, normal: Array) -> None:
    height = 0.0
    for i in range(len(x)):
        height += (x[i] - middle[i]) * normal[i]
    for i in range(len(x)):
        x[i] -= 2 * height * normal[i]


@compiled
def refine(table: Array, x: Array, skew: float) -> float:
    """Move x to the nearby minimum of the misfit, by Newton's method with a line search. Returns that misfit."""
    n, tolerance = len(x), math.inf
    for k in range(len(table)):
        tolerance = min(tolerance, 1e-3 * table[k, NOISE])
    cost = misfit(table, x, skew, PLAIN)
    tried = np.zeros(n)
    for _ in range(50):
        step = newton_step(slopes(table, x, skew, tolerance))
        share, length, lower = 1.0, 0.0, cost
        for i in range(n):
            length += step[i] * step[i]
        while share * share * length > tolerance * tolerance and not lower < cost and share > 1e-30:
            for i in range(n):
                tried[i] = x[i] + share * step[i]
            lower, share = misfit(table, tried, skew, PLAIN), share / 2
        if not lower < cost:
            break
        cost = lower
        for i in range(n):
            x[i] = tried[i]
    return cost


@compiled
def slopes(table: Array, x: Array, skew: float, nearest: float) -> Array:
    """Half the misfit's Hessian, bordered by half its downhill slope, with the sum of the weights in the corner."""
    n = len(x)
    sums = np.zeros((n + 1, n + 1))
    for k in range(len(table)):
        d = max(distance(table, k, x), nearest)
        error = table[k, RANGE] - d
        _, w, bend = loss(error / table[k, NOISE], PLAIN, 1.0, skew)
        w, bend = w / (table[k, NOISE] * table[k, NOISE]), bend / (table[k, NOISE] * table[k, NOISE])
        sums[n, n] += w
        for i in range(n):
            sums[i, n] += w * error * (x[i] - table[k, i]) / d
            sums[n, i] = sums[i, n]
            sums[i, i] -= w * error / d
            for j in range(i + 1):
                sums[i, j] += (bend + w * error / d) * (x[i] - table[k, i]) * (x[j] - table[k, j]) / (d * d)
                sums[j, i] = sums[i, j]
    return sums


@compiled
def newton_step(sums: Array) -> Array:
    """From `slopes`. Each curvature counts by its size, so that the step leads downhill from a ridge too."""
    n = len(sums) - 1
    step, hessian = np.zeros(n), np.zeros((n, n))
    for i in range(n):
        for j in range(n):
            hessian[i, j] = sums[i, j]
    curvature, axes = eigen(hessian)
    for j in range(n):
        along = 0.0
        for i in range(n):
            along += axes[i, j] * sums[i, n]
        for i in range(n):
            step[i] += axes[i, j] * along / max(abs(curvature[j]), 1e-12 * sums[n, n])
    return step


@compiled
def information(table: Array, x: Array) -> Array:
    """Fisher's, under Gaussian noise."""
    n = len(x)
    matrix = np.zeros((n, n))
    for k in range(len(table)):
        length = distance(table, k, x) * table[k, NOISE]
        for i in range(n if length > 0 else 0):  # a sensor on the event has no direction
            for j in range(n):
                matrix[i, j] += (x[i] - table[k, i]) / length * ((x[j] - table[k, j]) / length)
    return matrix
