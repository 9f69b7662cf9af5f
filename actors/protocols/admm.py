"""GS-ADMM and J-ADMM. With a number for `rho` they are Algorithms I and II of Zhang and Wang."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from locmesh import Consensus, Deployment, Head, Profile, Rho
from locmesh.actors.protocols.auto_admm import AutoAdmm, AutoGaussSeidel, AutoJacobi


class Admm(AutoAdmm):
    rho: Rho = "auto"
    """The penalty ρ. `"auto"` is a matrix for each link, from the curvature of the heads' costs. A number gives the
    paper's algorithm.
    """

    async def run(self, head: Head) -> None:
        await (super().run(head) if self.rho == "auto" else self._run_with_scalar_penalty(head, self.rho))

    async def _run_with_scalar_penalty(self, head: Head, rho: float) -> None:
        estimate = head.start
        heard = head.per_link(lambda: estimate)
        multipliers = head.per_link(lambda: np.zeros_like(estimate))  # scaled: λ_ij / ρ
        earlier, later = self.split(head)
        gamma = self.proximal(head)

        @cache
        def get_weights(neighbour_count: int) -> tuple[np.ndarray, np.ndarray, float]:
            """Return the own estimate's weight, the total weight and c. 0-D arrays are quicker than floats."""
            own = 1 + gamma(neighbour_count)
            return np.array(own, float), np.array(own + neighbour_count, float), rho * (own + neighbour_count)

        for _ in head.rounds():
            if earlier:
                heard |= await head.hear_from(earlier, late=True)

            # 1. The local step, with a proximal term toward this head's last estimate and its neighbours'.
            neighbours = head.neighbours + head.resting
            own, total, strength = get_weights(len(neighbours))
            centre = estimate * own
            for j in neighbours:
                centre = centre + (heard[j] - multipliers[j])
            estimate = await head.solve(strength, centre / total)
            head.report(estimate)

            # 2. The exchange.
            sent = head.tell_neighbours(estimate)
            heard |= await head.hear_from(later, late=True)

            # 3. The multipliers, from the values as sent, so that λ_ij = −λ_ji at any precision.
            for j in head.neighbours:
                multipliers[j] = multipliers[j] + (sent - heard[j])

    @abstractmethod
    def proximal(self, head: Head) -> Callable[[int], float]:
        """γ_i, by the number of live neighbours."""

    def get_proximal_fraction(self, head: Head) -> float:
        neighbour_count = len(head.neighbours + head.resting)
        return self.proximal(head)(neighbour_count) / max(neighbour_count, 1)

    def _get_profile(self, deployment: Deployment, hops: int) -> Profile:
        if self.rho == "auto":
            return Consensus.get_profile(deployment, hops)
        return Profile(
            hops=hops,
            size=deployment.point_size,
            alike=True,
            solves=deployment.measure.convex,
            follows=True,
            measures=(deployment.measure.name,),
            defaults={} if deployment.measure.convex else {"rounds": 300},
            advice=f"protocol.rho is fixed at {self.rho:g}; set protocol.rho=auto",
        )


class GaussSeidel(Admm, name="gs-admm"):
    """Zhang and Wang's GS-ADMM, in which the heads take their steps in turn."""

    gain = AutoGaussSeidel.gain
    waits_per_round = AutoGaussSeidel.waits_per_round

    def split(self, head: Head) -> tuple[Sequence[str], Sequence[str]]:
        return head.deployment.split_neighbours(head.name)

    def proximal(self, head: Head) -> Callable[[int], float]:
        return lambda neighbours: 0.0

    def __profile__(self, deployment: Deployment) -> Profile:
        return self._get_profile(deployment, deployment.chain)


class Jacobi(Admm, name="j-admm"):
    """Zhang and Wang's J-ADMM, in which all heads take their steps at once."""

    gamma: Annotated[float, Field(ge=0, le=1e12)] | None = None
    """The proximal weight γ of every head, in units of one link's penalty. By default it is 0.65 for each link or, with
    a number for `rho`, the least that the paper's Theorem 3 allows.
    """

    gain = AutoJacobi.gain

    def split(self, head: Head) -> tuple[Sequence[str], Sequence[str]]:
        return (), tuple(head.graph[head.name])

    def proximal(self, head: Head) -> Callable[[int], float]:
        gamma = self.gamma
        if gamma is not None:
            return lambda neighbours: gamma
        if self.rho == "auto":
            return lambda neighbours: AutoJacobi.proximal * neighbours
        alpha = head.deployment.largest_eigenvalue
        return lambda neighbours: max(0.0, alpha - neighbours - 1)

    def __profile__(self, deployment: Deployment) -> Profile:
        profile = self._get_profile(deployment, hops=1)
        if self.gamma is None:
            return profile
        if self.rho == "auto":
            min_gamma = AutoJacobi.proximal * deployment.degree
        else:
            min_gamma = deployment.largest_eigenvalue - min(map(len, deployment.neighbours.values())) - 1
        if self.gamma >= min_gamma:
            return profile
        warning = f"gamma: protocol.gamma is {self.gamma:g}, and below {min_gamma:.4g} the heads may not converge"
        return replace(profile, cautions=(warning,))
