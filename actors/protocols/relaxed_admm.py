"""Relaxed ADMM, after Bastianello, Carli, Schenato and Todescato: a lost message changes nothing."""

from typing import Annotated

import numpy as np
from pydantic import Field

from locmesh import Consensus, Deployment, Head, Profile, Protocol, Rho

GAIN = 2.8
"""Scales the automatic penalty. At α = 0.5 this is J-ADMM with κ = 1 and half the penalty."""


class RelaxedAdmm(Protocol, name="relaxed-admm"):
    """An ADMM that lost messages only slow down, after Bastianello, Carli, Schenato and Todescato."""

    rho: Rho = "auto"
    """The penalty ρ. `"auto"` is a matrix for each link, from the curvature of the heads' costs."""
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The relaxation α."""

    async def run(self, head: Head) -> None:
        await (
            self._run_with_matrix_penalty(head) if self.rho == "auto" else self._run_with_scalar_penalty(head, self.rho)
        )

    async def _run_with_scalar_penalty(self, head: Head, rho: float) -> None:
        estimate = head.start
        z = head.per_link(lambda: estimate)

        for _ in head.rounds():
            targets = [z[j] for j in head.neighbours + head.resting] or [estimate]
            estimate = await head.solve(rho * len(targets), np.sum(targets, axis=0) / len(targets))
            head.report(estimate)

            for j in head.neighbours:
                head.tell(j, 2 * estimate - z[j])
            for j, q in (await head.hear_from(head.neighbours)).items():
                z[j] = (1 - self.alpha) * z[j] + self.alpha * q

    async def _run_with_matrix_penalty(self, head: Head) -> None:
        """Keep each z_ij as target − P⁻¹λ, and send q as a point and a multiplier, so that P may change."""
        consensus = Consensus(head, self, GAIN)
        multipliers = consensus.multipliers
        targets = head.per_link(lambda: consensus.point)

        for _ in await consensus.start_rounds():
            head.report(await consensus.solve_local_step(targets=targets))

            consensus.tell_neighbours(
                {j: multipliers[j] + consensus.get_penalty(j) @ (consensus.point - targets[j]) for j in head.neighbours}
            )
            consensus.read_messages(await head.hear_from(head.neighbours, late=True))
            for j, (point, multiplier) in consensus.end_exchange().items():
                assert multiplier is not None
                targets[j] = (1 - self.alpha) * targets[j] + self.alpha * point
                multipliers[j] = (1 - self.alpha) * multipliers[j] - self.alpha * multiplier

        consensus.report_warnings()

    def __profile__(self, deployment: Deployment) -> Profile:
        if self.rho == "auto":
            return Consensus.get_profile(deployment)
        return Profile(
            size=deployment.point_size,
            solves=deployment.measure.convex,
            follows=True,
            measures=(deployment.measure.name,),
            defaults={} if deployment.measure.convex else {"rounds": 300},
            advice=f"protocol.rho is fixed at {self.rho:g}; set protocol.rho=auto",
        )
