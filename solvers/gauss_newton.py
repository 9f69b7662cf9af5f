"""The best fit to any readings, from sums: a few starts go downhill by Gauss-Newton steps within a trust region."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from locmesh.cautions import Caution
from locmesh.solvers.cost import Cost, covariance
from locmesh.solvers.descents import Descents, End
from locmesh.solvers.moments import RIVAL
from locmesh.solvers.readings import Array, Readings
from locmesh.solvers.scan import Opening, Starts
from locmesh.solvers.search import Aims, Search
from locmesh.solvers.symmetric import pack, unpack

if TYPE_CHECKING:
    from locmesh.solvers.measure import Measure

_NONE = np.empty(0)


@dataclass
class Proposal:
    estimates: np.ndarray
    """A row for each y that the next pass is to judge, the best first. At the end the answer, if there is one."""
    covariance: np.ndarray
    """Packed, and empty before the end."""
    width: float
    """In standard deviations, the scale from which a residual is discounted."""
    done: bool

    def answer(self) -> tuple[Array | None, Array | None]:
        spread = unpack(self.covariance) if len(self.covariance) else None
        return self.estimates[0] if len(self.estimates) else None, spread


class GaussNewton(Search):
    def __init__(self, measure: Measure, aims: Aims, opening: Opening, margin: float = RIVAL) -> None:
        """A descent is followed while it may end within `margin` of the least χ²."""
        self._measure, self._aims, self._opening, self._margin = measure, aims, opening, margin
        self._first = True
        self._descents: Descents | None = None
        """None if the readings leave the position open."""
        self._width, self._passes = math.inf, 0
        self._own: Cost | None = None

    def terms(self, readings: Readings, verdict: Proposal | None) -> Array:
        self._first = verdict is None
        if verdict is None:
            return self._opening.terms(readings)
        if not len(readings):  # as at most heads of a wide site
            return np.zeros(len(verdict.estimates) * math.comb(self._measure.size + 2, 2))
        if self._own is None or self._own.readings is not readings:
            self._own = Cost(self._measure, readings, self._aims.robust)
        return pack(self._own.blocks(verdict.estimates, verdict.width)).ravel()

    def add(self, first: Array, second: Array) -> Array:
        return self._opening.add(first, second) if self._first else first + second

    def decide(self, total: Array) -> Proposal:
        if self._first:
            self._begin(self._opening.starts(total))
        elif self._descents is not None:
            self._judge(self._descents, unpack(total.reshape(len(self._descents.going), -1)))
        return self._verdict()

    def alone(self, readings: Readings) -> tuple[Array | None, Array | None]:
        self.descend(readings)
        return self._verdict().answer()

    def descend(self, readings: Readings, starts: Starts | None = None) -> list[End]:
        """As by sums, but with nothing to pack. Returns the ends within the margin, the best first.

        `starts` take the place of the first pass.
        """
        self._begin(starts or self._opening.starts(self._opening.terms(readings)))
        cost = Cost.of(self._measure, readings, self._aims.robust)
        while (descents := self._descents) is not None and len(descents.going):
            self._judge(descents, cost.blocks(descents.going, self._width))
        return [] if descents is None else descents.ends(self._margin)

    def get_starts(self) -> Starts:
        return self._starts

    def resume(self, starts: Starts, chi_squared: float) -> Proposal:
        """Begin from `starts` after a least-squares fit with this `chi_squared`. Return the first verdict."""
        self._first = False
        self._begin(starts)
        self._width = max(1.0, math.sqrt(chi_squared / starts.count) / 2)
        return self._verdict()

    def _begin(self, starts: Starts | None) -> None:
        self._descents = None if starts is None else Descents(starts, not self._measure.tells_distance)
        if starts is not None:
            self._starts = starts
            self._middle = starts.middle
            self.reading_count = starts.count
            self._passes = 1

    def _judge(self, descents: Descents, blocks: Array) -> None:
        measure, aims = self._measure, self._aims
        plain = self._width == math.inf and not aims.tailed
        quadratic = plain and bool(measure.unknowns) and not measure.drifts
        descents.advance(measure.with_priors(blocks, descents.going), quadratic, float(aims.tolerance or 0))
        self._passes += 1
        if self._passes == 2 and self._width == math.inf and self._opening.is_blind and descents.are_singular:
            self._descents = None
        elif aims.robust and self._width > 1 and self._passes < aims.passes:
            # A wide loss has fewer false minima, so it is narrowed by halves: graduated non-convexity.
            width = math.sqrt(descents.least / self.reading_count) if self._width == math.inf else self._width
            self._width = max(1.0, width / 2)
            descents.revive()
        else:
            descents.thin_out(self._margin if plain else math.inf)
            if self._passes >= aims.passes:
                descents.stop()

    def _verdict(self) -> Proposal:
        if (descents := self._descents) is None:
            return Proposal(_NONE, _NONE, math.inf, done=True)
        if len(descents.going):
            return Proposal(descents.going, _NONE, self._width, done=False)
        chosen = self._choose(descents.ends(self._margin))
        is_converged = chosen.is_settled and not self._aims.tolerance
        self.min_cost = descents.least if is_converged else descents.predicted_min_cost
        if not chosen.is_settled:
            self._aims.warn(Caution.of("unsettled.passes", passes=self._passes))
        spread = pack(covariance(chosen.block, len(self._middle)))
        return Proposal(chosen.estimate[None], spread, self._width, done=True)

    def _choose(self, rivals: list[End]) -> End:
        """Of those that fit alike the nearest to the start. With no start, of two mirror images the lower."""
        start, axes = self._aims.start, len(self._middle)
        if not start.any():
            rivals = [rival for rival in rivals if not rival.cost > rivals[0].cost + self._measure.tie]
        if len(rivals) == 1:
            return rivals[0]
        rivals.sort(key=lambda end: math.dist(end.estimate[:axes], start if start.any() else self._middle))
        near, far = (end.estimate[:axes] - self._middle for end in rivals[:2])
        if start.any() or math.hypot(*far) > 1.5 * math.hypot(*near):
            return rivals[0]
        clear = [gap for gap in near - far if abs(gap) > 0.1 * math.dist(near, far)]
        return rivals[1] if clear and clear[-1] > 0 else rivals[0]
