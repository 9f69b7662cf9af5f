"""Several Gauss-Newton descents side by side, each within a trust region."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from locmesh.solvers.compiling import compiled
from locmesh.solvers.cost import LEAST_INFORMATION, completed, eliminated, principal
from locmesh.solvers.moments import RIVAL
from locmesh.solvers.readings import Array
from locmesh.solvers.scan import Starts

SETTLED = 0.01
"""A descent ends when its next step would lower χ² by less than this."""
FAR = 100.0
"""In radii of the array. A descent beyond it whose distance is unknown goes no further."""
FARTHEST = 1000.0
"""Beyond this the curvature of a wave front is lost in rounding."""

_STATE = np.dtype(
    [
        ("cost", "f8"),  # the lowest so far
        ("floor", "f8"),  # the cost that a full step forecasts
        ("reach", "f8"),  # the radius of the trust region
        ("stride", "f8"),  # how far the next step moves the position
        ("forecast", "f8"),  # what it should take off the cost
        ("passes", "i8"),
        ("ended", "?"),
        ("dropped", "?"),
        ("singular", "?"),  # some move of the position changes no reading
    ],
    align=True,
)
_FRESH = np.array([(math.inf, 0.0, math.inf, 0.0, 0.0, 0, False, False, False)], _STATE)

Rows = NDArray[np.intp]


class End(NamedTuple):
    cost: float
    estimate: Array
    block: Array
    is_settled: bool


class Descents:
    """Each has a row in `_kept`, its lowest y so far, in `_blocks` for that y, and in `_ahead`, its next y."""

    def __init__(self, starts: Starts, may_stray: bool) -> None:
        """They `may_stray` without end if only the size of the array tells the distance."""
        count, size = starts.estimates.shape
        self._kept, self._ahead = starts.estimates.copy(), starts.estimates.copy()
        self._blocks = np.zeros((count, size + 1, size + 1))
        self._middle, self._radius, self._may_stray = starts.middle.copy(), float(starts.radius), may_stray
        self._order = np.arange(count)
        """The best first, and those that were dropped last."""
        self.revive()

    def revive(self) -> None:
        """Forget the costs so far, since the next will be of another kind."""
        self._states = _FRESH.repeat(len(self._order))
        self.going: Array = self._ahead.take(self._order, 0)
        """The y that the next pass is to judge, the best first."""

    def advance(self, blocks: Array, quadratic: bool, tolerance: float) -> None:
        """From the blocks of those `going`. If the cost is `quadratic` in the offsets, they are settled at once."""
        rows = self._states, self._order, self._kept, self._blocks, self._ahead
        _advance(*rows, blocks, self._middle, self._radius, self._may_stray, quadratic, tolerance)

    def thin_out(self, margin: float) -> None:
        """Drop those that have met a better one, and those that will not come within `margin` of the least cost."""
        rows = self._states, self._order, self._blocks, self._ahead
        self.going = _thin_out(*rows, len(self._middle), self._radius, margin)

    def stop(self) -> None:
        """Those that are still going stay at their lowest point."""
        self.going, unsettled = self.going[:0], ~self._states["ended"]
        self._ahead[unsettled] = self._kept[unsettled]

    @property
    def least(self) -> float:
        return float(self._states["cost"][self._order[0]])

    @property
    def predicted_min_cost(self) -> float:
        """The cost that a full Gauss-Newton step of the best descent predicts."""
        return float(self._states["floor"][self._order[0]])

    @property
    def are_singular(self) -> bool:
        return all(self._states["singular"].tolist())

    def ends(self, margin: float) -> list[End]:
        """Those within `margin` of the least cost, the best first."""
        costs, ended, dropped = (self._states[name].tolist() for name in ("cost", "ended", "dropped"))
        left = [k for k in self._order.tolist() if not dropped[k]]
        near = [k for k in left if not costs[k] > costs[left[0]] + margin]
        return [End(costs[k], self._ahead[k], self._blocks[k], ended[k]) for k in near]


@compiled
def _advance(
    states: Any,
    order: Rows,
    kept: Array,
    blocks: Array,
    ahead: Array,
    judged: Array,
    middle: Array,
    radius: float,
    may_stray: bool,
    quadratic: bool,
    tolerance: float,
) -> None:
    axes, size, place = len(middle), kept.shape[1], 0
    for k in order:
        own = states[k]
        if own.ended or own.dropped:
            continue
        block, place = judged[place], place + 1
        if quadratic:
            _settle(block, ahead[k], axes)
        fall, own.passes = own.cost - block[size, size], own.passes + 1
        if fall < 0:
            own.reach = own.stride / 4
        else:
            own.cost = block[size, size]
            for i in range(size + 1):
                for j in range(size + 1):
                    blocks[k, i, j] = block[i, j]
            for i in range(size):
                kept[k, i] = ahead[k, i]
            if fall < own.forecast / 4:
                own.reach = own.stride / 2
            elif fall > 0.75 * own.forecast:
                own.reach *= 2

        distance = _apart(kept[k], middle, axes)
        span = max(radius, distance)
        own.reach = min(own.reach, span)
        step, own.stride, own.forecast, own.floor, weakest, scale = _step(blocks[k], axes, own.reach)
        own.singular = weakest < 10 * LEAST_INFORMATION * scale
        lost = may_stray and distance > radius * (FAR if weakest * distance**2 < RIVAL else FARTHEST)
        own.ended = lost or own.forecast < SETTLED or own.stride <= tolerance
        # A step that is long and yet gains nothing is along a flat axis, where the forecast does not hold.
        trusted = not lost and own.stride**2 * math.sqrt(scale) < span
        for i in range(size):
            ahead[k, i] = kept[k, i] + step[i] if trusted or not own.ended else kept[k, i]
    _sort(states, order)


@compiled
def _sort(states: Any, order: Rows) -> None:
    """By insertion, so that descents which fit alike keep their order."""
    for first in range(1, len(order)):
        for place in range(first, 0, -1):
            own, before = states[order[place]], states[order[place - 1]]
            if not (own.cost < before.cost if own.dropped == before.dropped else before.dropped):
                break
            order[place], order[place - 1] = order[place - 1], order[place]


@compiled
def _thin_out(states: Any, order: Rows, blocks: Array, ahead: Array, axes: int, radius: float, margin: float) -> Array:
    """Returns the next y of those that go on."""
    going, gap, count = np.zeros(ahead.shape), np.zeros(ahead.shape[1]), 0
    for place, k in enumerate(order):
        own = states[k]
        own.dropped |= place > 0 and own.passes > 1 and own.floor > states[order[0]].cost + margin
        for other in order[:place]:
            if not (own.dropped or states[other].dropped):
                for i in range(len(gap)):
                    gap[i] = ahead[k, i] - ahead[other, i]
                # Two have met if they are headed for points within a standard deviation of each other.
                # Along a flat axis, the information of one alone would join mirror images.
                is_near = _apart(ahead[k], ahead[other], axes) < radius / 10 or _square(blocks[k], gap) < 1
                own.dropped = is_near and _square(blocks[other], gap) < 1
        if not (own.ended or own.dropped):
            for i in range(len(gap)):
                going[count, i] = ahead[k, i]
            count += 1
    return going[:count]


@compiled
def _apart(first: Array, second: Array, axes: int) -> float:
    square = 0.0
    for i in range(axes):
        square += (first[i] - second[i]) ** 2
    return math.sqrt(square)


@compiled
def _square(block: Array, step: Array) -> float:
    total = 0.0
    for i in range(len(step)):
        for j in range(len(step)):
            total += step[i] * block[i, j] * step[j]
    return total


@compiled
def _settle(block: Array, estimate: Array, axes: int) -> None:
    """Give an estimate the best offsets for its position, and change its block to match."""
    step, last = completed(block, np.zeros(axes)), len(block) - 1
    block[last, last] = max(eliminated(block, axes)[last, last], 0.0)
    for i in range(last):
        for j in range(axes, last):
            block[i, last] -= block[i, j] * step[j]
        block[last, i] = block[i, last]
        estimate[i] += step[i]


@compiled
def _step(block: Array, axes: int, reach: float) -> tuple[Array, float, float, float, float, float]:
    """The Levenberg-Marquardt step whose position moves by `reach` at the most.

    With it come how far that moves, the fall of the cost that it forecasts, the cost that an undamped step forecasts,
    the least information along an axis, and the scale of all information.
    """
    values, vectors, slopes, scale = principal(block, axes)
    damping, last, move = 0.0, len(block) - 1, np.zeros(axes)
    while True:
        square = 0.0
        for j in range(axes):
            square += (slopes[j] / (values[j] + damping)) ** 2
        if not math.sqrt(square) > reach:
            break
        damping = 2 * damping if damping else values[0] / 4
    floor = eliminated(block, axes)[last, last]
    for j in range(axes):
        floor -= slopes[j] * slopes[j] / values[j]
        for i in range(axes):
            move[i] += vectors[i, j] * slopes[j] / (values[j] + damping)
    step = completed(block, move)
    forecast = -_square(block, step)
    for i in range(last):
        forecast += 2 * block[i, last] * step[i]
    return step, math.sqrt(square), forecast, floor, values[0], scale
