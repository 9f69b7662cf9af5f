"""How well an estimate explains some readings, with the sums that Gauss-Newton steps are made of.

An estimate y is the position, then each model's unknown offset, then any error of the signal's speed and the wind.
With residuals e, their gradients G and weights w, a *block* is the symmetric matrix [[H, f], [fᵀ, χ²]] of
H = Σ w G Gᵀ, f = Σ w G e and the cost. Blocks add over sensors, clusters and kinds of reading.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from locmesh.solvers.compiling import compiled, inlined
from locmesh.solvers.losses import BOTH, PLAIN, Array, Robust, common_shift, loss
from locmesh.solvers.symmetric import eigen

if TYPE_CHECKING:
    from locmesh.solvers.measure import Measure
    from locmesh.solvers.readings import Readings

LEAST_INFORMATION = 1e-14
"""Along one axis, as a share of all. Below it there is only rounding."""

VALUE, NOISE, CLUSTER, KIND, PERIOD, SIDE, OFFSET, SCALE, SURVEY, SHARED, SPEED, WIND = range(12)
"""The columns of a `Cost`'s table. Those from KIND on are a model's row of `Measure.traits`."""


class Judged(NamedTuple):
    """How a position fits."""

    estimate: Array
    block: Array
    residuals: Array
    noise: Array


class Cost:
    """The cost function of one set of readings. It judges several estimates in one call, by default with no prior."""

    _last: ClassVar[Cost | None] = None

    def __init__(self, measure: Measure, readings: Readings, robust: Robust = False) -> None:
        self.measure, self.readings, self.robust = measure, readings, robust
        self._judged: tuple[list[float], Judged] | None = None
        self._skew, kinds = readings.skew, readings.kinds
        self._table = table = np.empty((len(kinds), WIND + 1))
        table[:, VALUE], table[:, NOISE] = readings.ranges, readings.noise
        table[:, CLUSTER] = readings.clusters if measure.shares_errors else 0
        table[:, KIND:] = measure.traits if len(measure.models) == 1 else measure.traits[kinds]
        if robust is not True:
            table[:, SIDE] = BOTH if robust else PLAIN
        self._places, self._kinds = measure.places(readings), kinds
        self._is_linear = not (measure.drifts or ((robust or self._skew) and measure.shares_errors))

    @staticmethod
    def of(measure: Measure, readings: Readings, robust: Robust = False) -> Cost:
        """The one that was asked for last, if that is the same. A fit and its diagnosis ask many times."""
        last = Cost._last
        if last is None or last.readings is not readings or last.measure is not measure or last.robust != robust:
            last = Cost._last = Cost(measure, readings, robust)
        return last

    def at(self, point: Array) -> Judged:
        """With the priors, and the other unknowns at their best. The arrays are shared, and must not be changed."""
        if (last := self._judged) is None or last[0] != point.tolist():
            estimates, blocks, residuals, noise = self.fitted(point[None])
            block = self.measure.with_priors(blocks, estimates)[0]
            last = self._judged = point.tolist(), Judged(estimates[0], block, residuals[0], noise[0])
        return last[1]

    def blocks_at(self, points: Array) -> Array:
        """The blocks that `at` would give for these positions."""
        estimates, blocks, _, _ = self.fitted(points)
        return self.measure.with_priors(blocks, estimates)

    def blocks(self, estimates: Array, width: float = 1.0) -> Array:
        """One for each row of `estimates`. A robust loss sets in at `width`, or never if that is infinite."""
        return self.evaluate(estimates, width)[0]

    def evaluate(self, estimates: Array, width: float = 1.0, linearised: Linearised | None = None) -> tuple[Array, ...]:
        """The blocks; and for each estimate and reading, the residual and its standard deviation."""
        linearised = linearised or self.linearise(estimates)
        axes = self.measure.dimension
        return _blocks(self._table, *linearised, np.array(estimates, np.float64), axes, width, self._skew)

    def linearise(self, points: Array, gradients: bool = True) -> Linearised:
        return self.measure.linearise(self._places, self._kinds, points, gradients)

    def fitted(self, points: Array) -> tuple[Array, ...]:
        """The estimates at these positions that fit best, and what `evaluate` gives for them."""
        measure, linearised = self.measure, self.linearise(points)
        estimates, axes = np.zeros((len(points), measure.size)), measure.dimension
        estimates[:, :axes] = points
        if measure.unknowns:
            _fit_offsets(self._table, linearised[1], estimates, self._skew)
        # With errors that readings share, the loss is narrowed by steps. A wide one has fewer false minima.
        for width in () if not measure.shares_errors else (math.inf,) if self._is_linear else _WIDTHS:
            blocks = measure.with_priors(self.evaluate(estimates, width, linearised)[0], estimates)
            for estimate, block in zip(estimates, blocks, strict=True):
                estimate += completed(block, np.zeros(axes))
        return estimates, *self.evaluate(estimates, 1.0, linearised)


Linearised = tuple[Array, Array, Array]
"""For each point and reading: the way from the point to the sensor, the exact reading, and its gradient."""

_WIDTHS = (math.inf, math.inf, 64.0, 16.0, 8.0, 4.0, 2.0, 1.0, 1.0, 1.0, 1.0)


@compiled
def _wrapped(error: float, period: float) -> float:
    return error - period * math.floor(error / period + 0.5) if period else error


@compiled
def _fit_offsets(table: Array, predicted: Array, estimates: Array, skew: float) -> None:
    errors, noise = np.zeros(len(table)), np.zeros(len(table))
    for p in range(len(estimates)):
        for column in range(1, estimates.shape[1]):
            count, row = 0, 0
            for k in range(len(table)):
                if table[k, OFFSET] == column:
                    error, near = table[k, VALUE] - predicted[p, k], errors[0] if count else 0.0
                    errors[count] = near + _wrapped(error - near, table[k, PERIOD]) if table[k, PERIOD] else error
                    noise[count], count, row = table[k, NOISE], count + 1, k
            if count:
                shift = common_shift(errors[:count], noise[:count], table[row, SIDE], 1.0, skew, 0.0)
                estimates[p, column] = shift / table[row, SCALE]


@inlined
def _row(
    trait: Array, arm: Array, value: float, gradient: Array, y: Array, axes: int, row: Array
) -> tuple[float, float]:
    """Leave one reading's G in `row`. Returns its residual, and its own standard deviation."""
    steepness = distance = tail = 0.0
    for i in range(len(row)):
        row[i] = gradient[i] if i < axes else 0.0
    for i in range(len(arm)):
        steepness += gradient[i] * gradient[i]
        distance += arm[i] * arm[i]
    if trait[SPEED] or trait[WIND]:  # the last three unknowns, in their own standard deviations
        distance, speed, level = max(math.sqrt(distance), 1e-100), len(y) - 3, min(len(arm), 2)
        for i in range(level):
            tail += trait[WIND] * y[speed + 1 + i] * arm[i] / distance
        slowing = 1 / max(1 + trait[SPEED] * y[speed] + tail, 0.1)
        value *= slowing
        row[speed] = -value * slowing * trait[SPEED]
        for i in range(axes):
            across = (trait[WIND] * y[speed + 1 + i] if i < level else 0.0) - tail * arm[i] / distance
            row[i] = slowing * (row[i] + value * across / distance)
        for i in range(level):
            row[speed + 1 + i] = -value * slowing * trait[WIND] * arm[i] / distance
    error = trait[VALUE]
    column = int(trait[OFFSET])
    if column:
        row[column] = trait[SCALE]
        error -= trait[SCALE] * y[column]
    noise = math.sqrt(trait[NOISE] ** 2 + trait[SURVEY] ** 2 * steepness) if trait[SURVEY] else trait[NOISE]
    return _wrapped(error - value, trait[PERIOD]), noise


@compiled
def _blocks(
    table: Array, arms: Array, predicted: Array, gradients: Array, ys: Array, axes: int, width: float, skew: float
) -> tuple[Array, Array, Array]:
    count, size = len(table), ys.shape[1]
    blocks, errors, noises = (
        np.zeros((len(ys), size + 1, size + 1)),
        np.zeros(predicted.shape),
        np.zeros(predicted.shape),
    )
    rows, weights, mean = np.zeros((count, size + 1)), np.zeros(count), np.zeros(size + 1)
    for p in range(len(ys)):
        first = 0
        for k in range(count):
            errors[p, k], noises[p, k] = _row(
                table[k], arms[p, k], predicted[p, k], gradients[p, k], ys[p], axes, rows[k]
            )
            is_last = k + 1 == count or table[k + 1, KIND] != table[k, KIND]
            if is_last or (table[k, SHARED] and table[k + 1, CLUSTER] != table[k, CLUSTER]):
                own = slice(first, k + 1)
                _add(blocks[p], rows[own], errors[p, own], noises[p, own], table[k], width, skew, weights, mean)
                first = k + 1
    return blocks, errors, noises


@inlined
def _add(
    block: Array,
    rows: Array,
    errors: Array,
    noise: Array,
    trait: Array,
    width: float,
    skew: float,
    weights: Array,
    mean: Array,
) -> None:
    """Add some readings of one kind to a block. An error that they share is fitted, and leaves `errors`.

    Its prior counts as one more reading. Taking the weighted mean from all rows then eliminates it.
    `weights` and `mean` are room to work in.
    """
    last = len(block) - 1
    precision = trait[SHARED] ** -2 if trait[SHARED] else 0.0
    shift = common_shift(errors, noise, trait[SIDE], width, skew, precision) if precision else 0.0
    total, cost = precision, precision * shift * shift
    for k in range(len(rows)):
        errors[k] -= shift
        own, weight, _ = loss(errors[k] / noise[k], trait[SIDE], width, skew)
        rows[k, last], weights[k] = errors[k], weight / (noise[k] * noise[k])
        total, cost = total + weights[k], cost + own
    for i in range(last):
        mean[i] = 0.0
        for k in range(len(rows) if precision else 0):
            mean[i] += weights[k] * rows[k, i] / total
    for i in range(last):
        for j in range(i, last + 1):
            term = precision * mean[i] * (mean[j] if j < last else shift)
            for k in range(len(rows)):
                term += weights[k] * (rows[k, i] - mean[i]) * (rows[k, j] - mean[j])
            block[i, j] += term
            block[j, i] = block[i, j]
    block[last, last] += cost


@compiled
def eliminated(block: Array, axes: int) -> Array:
    """The block with the unknowns after the first `axes` at their best for any position: Gaussian elimination.

    Their own rows are left as they were when their turn came. One that no reading tells of is passed over.
    """
    block, last = block.copy(), len(block) - 1
    for k in range(last - 1, axes - 1, -1):
        for i in range(last + 1 if block[k, k] > 0 else 0):
            if i < k or i == last:
                for j in range(k):
                    block[i, j] -= block[i, k] * block[k, j] / block[k, k]
                block[i, last] -= block[i, k] * block[k, last] / block[k, k]
    return block


@compiled
def completed(block: Array, move: Array) -> Array:
    """A `move` of the position, and the change of the other unknowns that fits best with it."""
    reduced, last = eliminated(block, len(move)), len(block) - 1
    step = np.zeros(last)
    for k in range(last):
        if k < len(move):
            step[k] = move[k]
        elif reduced[k, k] > 0:
            step[k] = reduced[k, last]
            for j in range(k):
                step[k] -= reduced[k, j] * step[j]
            step[k] /= reduced[k, k]
    return step


@compiled
def principal(block: Array, axes: int) -> tuple[Array, Array, Array, float]:
    """The information on the position that the other unknowns leave.

    Returns its eigenvalues, rising; its eigenvectors; f along each of those; and the scale of all the information.
    """
    reduced, last = eliminated(block, axes), len(block) - 1
    matrix, slopes, scale = np.zeros((axes, axes)), np.zeros(axes), 1e-300
    for i in range(axes):
        scale += block[i, i]
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = reduced[i, j]
    scale = max(scale, block[axes, axes] if axes < last else 0.0)
    values, vectors = eigen(matrix)
    for j in range(axes):
        values[j] = max(values[j], LEAST_INFORMATION * scale)
        for i in range(axes):
            slopes[j] += vectors[i, j] * reduced[i, last]
    return values, vectors, slopes, scale


def covariance(block: Array, axes: int) -> Array:
    """Of the position."""
    values, vectors, _, _ = principal(block, axes)
    spread: Array = (vectors / values) @ vectors.T
    return spread
