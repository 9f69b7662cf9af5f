"""The fit under `robust = "auto"`: least squares first, then a robust fit if `loss_selection` asks for one."""

import math
from typing import Any

import numpy as np

from locmesh.solvers.gauss_newton import GaussNewton, Proposal
from locmesh.solvers.loss_selection import has_outliers, may_have_outliers
from locmesh.solvers.losses import Array, Loss, Robust, get_initial_loss
from locmesh.solvers.measure import Measure
from locmesh.solvers.moments import Answers
from locmesh.solvers.readings import Readings
from locmesh.solvers.search import Aims, Search, Verdict


def create_search(measure: Measure, aims: Aims) -> Search:
    """Return the search for `aims.robust`. Readings with a `Tail` already have a robust loss, so "auto" adds none."""
    if aims.robust == "auto" and not aims.tailed:
        return AdaptiveSearch(measure, aims)
    return measure.search(aims._replace(robust=get_initial_loss(aims.robust)))


def select_fit(
    measure: Measure, readings: Readings, robust: Robust, estimate: Array | None
) -> tuple[Loss, Answers | None]:
    """Return the loss that `robust` selects for `readings`, and the best fit under it. `estimate` is an extra start."""
    loss = get_initial_loss(robust)
    fit = measure.best_fit(readings, loss, estimate)
    if robust != "auto" or fit is None or readings.tail is not None:
        return loss, fit
    chi_squared = measure.misfit(readings, fit.best)
    degrees_of_freedom = measure.count_degrees_of_freedom(len(readings))
    if not may_have_outliers(chi_squared, degrees_of_freedom):
        return loss, fit
    robust_fit = measure.best_fit(readings, "both", estimate)
    if robust_fit is None:
        return loss, fit
    robust_cost = measure.misfit(readings, robust_fit.best, "both")
    if estimate is not None:
        estimate_cost = measure.misfit(readings, estimate, "both")
        if estimate_cost < robust_cost - 1:  # the search ended in a local minimum
            robust_fit = Answers(estimate, None)
            robust_cost = estimate_cost
    return ("both", robust_fit) if has_outliers(chi_squared, robust_cost, degrees_of_freedom) else (loss, fit)


class AdaptiveSearch(Search):
    """While the least-squares fit is consistent with the noise, the passes and messages are those of that search."""

    def __init__(self, measure: Measure, aims: Aims) -> None:
        self._measure = measure
        self._aims = aims
        self._plain_warnings: list[str] = []
        self._robust_warnings: list[str] = []
        self._plain = measure.search(aims._replace(robust=False, warn=self._plain_warnings.append))
        self._plain_verdict: Verdict | None = None
        self._robust: GaussNewton | None = None
        self._active = self._plain

    def terms(self, readings: Readings, verdict: Any) -> Array:
        if isinstance(verdict, Proposal) and verdict.width < math.inf:
            self._active = self._get_robust_search()
        return self._active.terms(readings, verdict)

    def add(self, first: Array, second: Array) -> Array:
        return self._active.add(first, second)

    def decide(self, total: Array) -> Verdict:
        verdict = self._active.decide(total)
        if not verdict.done:
            return verdict
        return self._finish_plain_fit(verdict) if self._active is self._plain else self._finish_robust_fit(verdict)

    def _get_robust_search(self) -> GaussNewton:
        if self._robust is None:
            passes = self._measure.scale_robust_passes(self._aims.passes)
            aims = self._aims._replace(robust="both", passes=passes, warn=self._robust_warnings.append)
            self._robust = GaussNewton(self._measure, aims, self._measure.opening)
        return self._robust

    def _finish_plain_fit(self, verdict: Verdict) -> Verdict:
        estimate = verdict.answer()[0]
        if estimate is None or not may_have_outliers(self._plain.min_cost, self._count_degrees_of_freedom()):
            return self._accept(verdict, self._plain_warnings)
        self._plain_verdict = verdict
        starts = self._plain.get_starts()
        starts = starts._replace(estimates=np.vstack([estimate, starts.estimates]))
        return self._get_robust_search().resume(starts, self._plain.min_cost)

    def _finish_robust_fit(self, verdict: Verdict) -> Verdict:
        assert self._plain_verdict is not None
        if has_outliers(self._plain.min_cost, self._active.min_cost, self._count_degrees_of_freedom()):
            self.found_outliers = True
            return self._accept(verdict, self._robust_warnings)
        return self._accept(self._plain_verdict, self._plain_warnings)

    def _count_degrees_of_freedom(self) -> int:
        return self._measure.count_degrees_of_freedom(self._plain.reading_count)

    def _accept(self, verdict: Verdict, warnings: list[str]) -> Verdict:
        for warning in warnings:
            self._aims.warn(warning)
        return verdict
