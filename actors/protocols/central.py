"""The centralized baseline: raw readings go to one head, which solves the whole SDP with one shared y.

Other readings, a prior and outliers have no such relaxation. For them it searches for the best fit.
"""

import asyncio
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from locmesh import Deployment, Head, Moments, Profile, Protocol, Readings, Robust, Tree

FAINT = 1e-9
"""The whole SDP is the local step over all sensors with no pull; this one only breaks ties."""
MOST_PASSES = 100
"""Of a robust search. They cost no messages here."""


@dataclass
class Ranges:
    table: np.ndarray


@dataclass
class Mixed(Ranges):
    kinds: bytes
    """Of the table's rows, where there are several."""


@dataclass
class Solution:
    estimate: np.ndarray
    """Empty if too few readings came."""


class Central(Protocol, name="central"):
    """One head gets all readings, and solves alone."""

    robust: Robust = "auto"
    """`true` discounts readings that err as over a blocked path, `"both"` those that err either way, and `false` none.
    `"auto"` is `"both"` where the residuals show outliers, and `false` elsewhere.
    """

    iterative = False
    stops_itself = True

    async def run(self, head: Head) -> None:
        measure = head.deployment.measure

        async def solve(heads: int, parts: list[Ranges]) -> Solution:
            if len(parts) < heads:
                head.warn(f"partial: the centre got the {measure.noun}s of only {len(parts)} of {heads} heads")
            readings = Readings.join(
                [
                    Readings.from_table(part.table, kinds=list(part.kinds) if isinstance(part, Mixed) else 0, cluster=n)
                    for n, part in enumerate(parts)
                ]
            )
            search = head.search(robust=self.robust, passes=MOST_PASSES if self.robust else None)
            relaxes = self._relaxes(head.deployment)
            estimate = None
            if self.robust or not relaxes:
                estimate = search.alone(replace(readings, tail=head.readings.tail))[0]
            if relaxes and not search.found_outliers:
                estimate = relaxed(head, readings)
            if estimate is None:
                return Solution(np.empty(0))
            await asyncio.sleep(head.compute_time)
            return Solution(estimate)

        async def work(tree: Tree) -> None:
            if tree.root == head.deployment.centre:
                table, kinds = head.readings.table(), bytes(head.readings.kinds.tolist())
                part = Mixed(table, kinds) if len(measure.models) > 1 else Ranges(table)
                answer = await tree.gather(part, partial(solve, tree.size))
                if answer is not None:
                    head.report(answer.estimate if len(answer.estimate) else None)

        await head.over_tree(work)

    def __profile__(self, deployment: Deployment) -> Profile:
        kinds, relaxes = len(deployment.measure.models), self._relaxes(deployment)
        size = 24 + deployment.most_sensors * kinds * (8 * (deployment.dimension + 3) + 5 * (kinds > 1))
        return Profile(
            hops=2 * deployment.depth,
            messages=len(deployment.names),
            size=size,
            rounds=1,
            solves=relaxes,
            robust=self.robust,
            follows=True,
            shared_errors=True,
            measures=(deployment.measure.name,),
            ignores=("rounds", "precision", "tolerance", "network.activation"),
            advice="its relaxation is not exact here, so set protocol.name=fusion" if relaxes else "set protocol.start",
        )

    def _relaxes(self, deployment: Deployment) -> bool:
        return deployment.measure.convex and self.robust in (False, "auto") and not deployment.measure.shares_errors


def relaxed(head: Head, readings: Readings) -> np.ndarray | None:
    """The solution of the whole SDP."""
    if Moments.of(readings).minimum(head.start) is None:
        return None
    step, estimate = head.solver_for(readings), head.start
    for _ in range(3):  # PICOS is precise only relative to the misfit at the point that it is given
        estimate = step(FAINT, estimate)
    return estimate
