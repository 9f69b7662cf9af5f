"""The search for the fewest sensors: the bound says where to start, and trials say where to stop."""

import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from locmesh.scenarios.errors import Disconnected
from locmesh.scenarios.keys.dotted import overridden
from locmesh.scenarios.planning.brief import Brief, Table
from locmesh.scenarios.planning.clustering import SENSORS_TO_A_HEAD
from locmesh.scenarios.planning.layouts import Layout, Layouts
from locmesh.scenarios.planning.trying import try_out
from locmesh.scenarios.results.design import attempt_words
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.results.shares import percent
from locmesh.scenarios.results.verdict import misses_allowed
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.site.seeds import stream
from locmesh.scenarios.trials.pool import Workers
from locmesh.scenarios.trials.running import Progress
from locmesh.scenarios.wording import count

GRIDS = 4
"""So many even grids get trials, at the most."""
NEAR = 2.5
"""A layout with up to so many times too many misses is worth a thorough search."""
PROGRESS = 0.7
"""Twice the sensors have to cut the odds of a miss to this share of what they were, or the search gives up."""


class Watcher(NamedTuple):
    bar: Callable[[str], AbstractContextManager[Progress]]
    """Shows the progress of the work that it is given a name for."""
    say: Callable[[str], None]
    before: Callable[[Plan], None]
    """Sees the scenario once, before its first trials."""


class Design(NamedTuple):
    tables: Table
    """A scenario whose run is the `result`."""
    result: Result


@dataclass(frozen=True, eq=False)
class _Attempt:
    layout: Layout
    is_grid: bool
    tables: Table
    result: Result
    passed: bool
    """Whether it has the share. The days are judged apart, since more sensors do not mend a battery."""

    @property
    def size(self) -> int:
        return len(self.layout.proposal.added)

    @property
    def odds(self) -> float:
        met = self.result.summary.met
        return (1 - met) / met if met else math.inf

    def is_late(self, share: float) -> bool:
        """Whether late answers alone make up half of the misses that the required `share` allows."""
        summary = self.result.summary
        return summary.misses.get("late", 0) >= summary.trials * (1 - share) / 2

    def record(self) -> dict[str, Any]:
        s = self.result.summary
        figures = {key: getattr(s, key) for key in ("trials", "met", "met_low", "met_high", "verdict", "days")}
        sensors = sum(len(cluster["sensors"]) for cluster in self.layout.proposal.clusters)
        return {
            "sensors": sensors,
            "heads": len(self.layout.proposal.clusters),
            "grid": self.is_grid,
            "forecast": self.layout.share,
            "passed": self.passed,
        } | figures


def least(holds: Callable[[int], bool | None], low: int, high: int, step: int = 1) -> int | None:
    """The least number from `low` to `high` for which something `holds` that goes on holding, by doubling and halving.

    It is None if there is none, or once `holds` gives None to say that going higher is of no use.
    """
    below, number = low - 1, low
    while not (outcome := holds(number)):
        if outcome is None or number == high:
            return None
        below, number, step = number, min(number + step, high), 2 * step
    return bisected(holds, below, number)


def bisected(holds: Callable[[int], bool | None], below: int, number: int) -> int:
    """The same, to within 2%, where it is known to hold for the `number` and not `below`."""
    while number - below > max(number // 50, 1):
        middle = (below + number) // 2
        below, number = (below, middle) if holds(middle) else (middle, number)
    return number


class Search:
    def __init__(self, brief: Brief, workers: Workers, watcher: Watcher) -> None:
        self._brief, self._workers, self._watcher = brief, workers, watcher
        self._layouts, self._attempts = Layouts(brief), list[_Attempt]()
        self._existing = sum(len(cluster["sensors"]) for cluster in brief.clusters)
        self._refusal: Disconnected | None = None
        self._tried_fewer_heads = False
        self._stalled, self._ceiling = False, 1.0
        """The ceiling is the share that the bound expects of the most sensors, if that is too little."""

    def run(self) -> Design:
        layouts, share, trials = self._layouts, self._brief.require.share, self._brief.tables["trials"]
        # A layout with just the required share would seldom pass, so trials start halfway to what passing takes.
        goal = (share + 1 - misses_allowed(trials, share) / trials) / 2
        low = min(max(2 - self._existing, int(not self._brief.has_gateway)), layouts.most)
        self._scenario(layouts.best(low))  # so that a mistake in the scenario shows before the work

        if (start := self._foreseen(goal, low)) is None:  # then aim at nearly all that any number of sensors gives
            self._ceiling = layouts.best(layouts.most).share
            self._watcher.say(
                f"even with {count(layouts.most, 'new sensor')}, the bound expects {percent(self._ceiling)}"
            )
            start = least(lambda number: layouts.best(number).share >= 0.99 * self._ceiling, low, layouts.most) or low
        if least(self._passes, start, layouts.most, max(start // 20, 1)) == start:
            first = self._attempts[0]
            if (first.result.summary.met_low or 0) > first.layout.share:  # a prior or a robust fit can beat the bound
                bisected(self._passes, low - 1, start)
        if not self._attempts:
            assert self._refusal is not None
            raise self._refusal

        size = self._best().size
        grids = layouts.grids(min(2 * size + 4, layouts.most)) if size and self._ceiling >= share else []
        if self._best().result.summary.verdict == "met":
            for grid in [grid for grid in grids if grid.share >= goal][:GRIDS]:
                if self._attempt(grid, is_grid=True):
                    break
        for number in np.linspace(low, min(size, layouts.most), 6).round().astype(int).tolist():
            layouts.best(number)
        return self._design(grids)

    def _foreseen(self, share: float, low: int) -> int | None:
        """The fewest sensors of which the bound expects this share."""
        layouts = self._layouts
        with self._watcher.bar("placing sensors") as advance:

            def suffices(number: int) -> bool:
                advance(min(max(layout.share for layout in layouts.placed.values()), share), share or 1)
                return layouts.best(number).share >= share

            number = least(suffices, low, layouts.most)
            fewer = max((number or 0) // 20, 1)
            while number and number - fewer >= low and 1 - layouts.best(number - fewer).share < NEAR * (1 - share):
                if layouts.best(number - fewer, thorough=True).share < share:
                    break
                number -= fewer
        return number

    def _passes(self, number: int) -> bool | None:
        before = list(self._attempts)
        if self._attempt(self._layouts.best(number, thorough=True), is_grid=False):
            return True
        if len(self._attempts) == len(before):  # the radio cannot join this layout
            return None if self._stalled else False
        last = self._try_fewer_heads(number)
        if last.passed:
            return True
        if not any(attempt.passed for attempt in before):
            halves = [a for a in before if 2 * (self._existing + a.size) <= self._existing + last.size]
            self._stalled = bool(halves) and not last.odds < PROGRESS * min(half.odds for half in halves)
            s = last.result.summary
            self._stalled |= (s.met_low or 0) <= self._ceiling < min(s.met_high or 0, self._brief.require.share)
        return None if self._stalled else False

    def _try_fewer_heads(self, number: int) -> _Attempt:
        """Regroup the `number` sensors of the last attempt under fewer heads for as long as their answers are late.

        Return the best of those attempts and the last. Its cluster size applies to all later layouts.
        """
        best = self._attempts[-1]
        share = self._brief.require.share
        if self._brief.keys.plan.heads is not None or not best.is_late(share):
            return best
        for layout in self._layouts.reduce_heads(number):
            self._tried_fewer_heads = True
            self._attempt(layout, is_grid=False)
            attempt = self._attempts[-1]
            if attempt.passed or attempt.odds <= best.odds:
                best = attempt
            if attempt.passed or not attempt.is_late(share):
                break
        self._layouts.set_cluster_size(best.layout.cluster_size)
        return best

    def _scenario(self, layout: Layout) -> tuple[Table, Plan] | None:
        """Each layout has a seed of its own, so that none is chosen for suiting the draws of an earlier one."""
        brief, proposal = self._brief, layout.proposal
        seed = stream(brief.keys.seed, "plan", "trials", len(self._attempts), len(proposal.added)).randrange(10**9)
        changes: Table = {"seed": seed, "clusters": proposal.clusters}
        if brief.keys.network.links is not None:
            changes["network.links"] = brief.keys.network.links + proposal.links
        try:
            return overridden(brief.tables, changes), brief.plan(changes)
        except Disconnected as error:
            self._refusal = error
            return None

    def _attempt(self, layout: Layout, is_grid: bool) -> bool:
        name = count(self._existing + len(layout.proposal.added), "sensor")
        if (scenario := self._scenario(layout)) is None:
            self._watcher.say(f"{name}: {self._refusal}")
            return False
        tables, plan = scenario
        if not self._attempts:
            self._watcher.before(plan)
        with self._watcher.bar(f"trials of {name}") as advance:
            result = try_out(plan, self._workers, advance)
        passed = (result.summary.met_low or 0) >= self._brief.require.share
        self._attempts.append(_Attempt(layout, is_grid, tables | {"trials": len(result.trials)}, result, passed))
        self._watcher.say(attempt_words(self._attempts[-1].record()))
        self._layouts.learn(result.trials)
        return passed

    def _best(self) -> _Attempt:
        """The smallest that passed or, if none did, the smallest that may be as good as any."""
        met = [attempt for attempt in self._attempts if attempt.result.summary.verdict == "met"]
        most = max(attempt.result.summary.met or 0 for attempt in self._attempts)
        alike = [attempt for attempt in self._attempts if (attempt.result.summary.met_high or 0) >= most]
        return min(met or [a for a in self._attempts if a.passed] or alike, key=lambda attempt: attempt.size)

    def _design(self, grids: list[Layout]) -> Design:
        best, layouts, brief = self._best(), self._layouts, self._brief

        def curve(each: Iterable[Layout]) -> list[list[float]]:
            shares: dict[int, float] = {}
            for layout in each:
                size = self._existing + len(layout.proposal.added)
                shares[size] = max(shares.get(size, 0.0), layout.share)
            return [[size, shares[size]] for size in sorted(shares)]

        record = {
            "added": best.layout.proposal.added,
            "relays": best.layout.proposal.relays,
            "attempts": [attempt.record() for attempt in self._attempts],
            "chosen": self._attempts.index(best),
            "stalled": self._stalled,
            "tried_fewer_heads": self._tried_fewer_heads,
            "fixed_heads": brief.keys.plan.heads,
            "most": layouts.most,
            "most_by": "plan.most" if layouts.most == brief.keys.plan.most else "sites",
            "ceiling": self._ceiling if self._ceiling < brief.require.share else None,
            "unjoined": layouts.unjoined,
            "forecast": curve(layouts.placed.values()),
            "grid_forecast": curve(grids),
            "coverage": [
                [*place, None if math.isnan(bound) else float(f"{bound:.3g}")]
                for place, bound in zip(layouts.events[:, :2].round(7).tolist(), best.layout.bounds, strict=True)
            ],
        }
        notes = list(dict.fromkeys([*brief.notes, *best.result.notes]))
        if best.layout.cluster_size > SENSORS_TO_A_HEAD:
            note = f"require.latency failed with a head for every {SENSORS_TO_A_HEAD} sensors, so the plan has fewer"
            if not brief.keys.network.reports:
                note += "; set network.reports = true to count the time that a reading takes to reach its head"
            notes.append(note)
        return Design(best.tables, replace(best.result, notes=notes, options={"plan": record}))
