"""Diffusion: neighbours average their sums, after Xiao, Boyd and Lall. It has no tree and no root.

Ranges have moments, which hold all that they say. Other readings have normal equations, which change with the estimate.
"""

import asyncio
import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from locmesh import Deployment, Head, Moments, Profile, Protocol

PACE = 0.2
"""The most of a Gauss-Newton step that a head takes in one round."""
BRAKE, RECOVERY = 0.5, 1.05
"""Its pace changes by the first factor when a step turns back, and otherwise by the second.

Near a sensor the readings are far from linear, and at a fixed pace the heads would swing to and fro for ever.
"""


@dataclass
class Mixture:
    terms: np.ndarray


@dataclass
class Scans:
    terms: np.ndarray


@dataclass
class Balanced(Mixture):
    flow: np.ndarray
    """What the sender has taken over this link so far. It goes along once a message was missed there."""


class Diffusion(Protocol, name="diffusion"):
    """Neighbours average their sums, with no tree and no root."""

    fade: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The share of a head's mixture that gives way to each new measurement of a moving event."""

    async def run(self, head: Head) -> None:
        await (self._by_moments if head.deployment.measure.convex else self._by_equations)(head)

    async def _by_moments(self, head: Head) -> None:
        shares, heads = head.deployment.metropolis[head.name], len(head.deployment.names)
        readings = head.readings
        terms = Moments.of(readings).terms

        for _ in head.rounds():
            if head.readings is not readings:
                readings = head.readings
                terms = terms + self.fade * (Moments.of(readings).terms - terms)

            head.tell_neighbours(Mixture(terms))
            heard = await head.hear_from(head.neighbours, late=True)
            terms = terms + sum(shares[j] * (theirs.terms - terms) for j, theirs in heard.items())

            if head.compute_time:
                await asyncio.sleep(head.compute_time)
            total = Moments(heads * terms)  # the mixture tends to the mean over all heads
            estimate = total.minimum(head.start)
            head.report(estimate, None if estimate is None else total.covariance(estimate))

    async def _by_equations(self, head: Head) -> None:
        """A head's mixture is its own newest terms and all that has flowed to it, so the mixtures keep their sum."""
        shares, heads = head.deployment.metropolis[head.name], len(head.deployment.names)
        equations, opening = head.equations(), scanning_rounds(head.deployment, self.rounds)
        scans, estimate = equations.scan(head.readings), None
        flows, lossy = head.per_link(lambda: np.zeros(equations.size)), head.per_link(bool)
        axes = head.deployment.dimension
        pace, move = PACE, np.zeros(axes)

        for round in head.rounds():
            if head.compute_time:
                await asyncio.sleep(head.compute_time)
            if round <= opening:
                head.tell_neighbours(Scans(scans))
                heard = await head.hear_from(head.neighbours, late=True)
                scans = scans + sum(shares[j] * (theirs.terms - scans) for j, theirs in heard.items())
                estimate = equations.start(heads * scans)
                head.report(estimate)
                continue

            own = np.zeros(equations.size) if estimate is None else equations.terms(head.readings, estimate)
            terms = own + sum(flows.values())
            if any(lossy.values()):
                for j in head.neighbours:
                    head.tell(j, Balanced(terms, flows[j]) if lossy[j] else Mixture(terms))
            else:
                head.tell_neighbours(Mixture(terms))
            heard = await head.hear_from(head.neighbours)
            for j in head.neighbours:
                lossy[j] |= j not in heard or isinstance(heard[j], Balanced)
                if isinstance(theirs := heard.get(j), Balanced):  # the two ends meet halfway
                    flows[j] = (flows[j] - theirs.flow) / 2
                if theirs is not None:
                    flows[j] = flows[j] + shares[j] * (theirs.terms - terms)

            last = head.start if estimate is None else estimate
            if step := equations.step(heads * (own + sum(flows.values())), last):
                move, before = step[0][:axes] - last[:axes], move
                pace = min(pace * (BRAKE if move @ before < 0 and not head.tracking else RECOVERY), PACE)
                estimate = step[0] if estimate is None else estimate + pace * (step[0] - estimate)
                head.report(estimate, step[1])

    def __profile__(self, deployment: Deployment) -> Profile:
        measure, side = deployment.measure, deployment.dimension + 2
        return Profile(
            size=9 + (4 * side * (side + 1) if measure.convex else 8 * measure.scan.size),
            alike=True,
            solves=False,
            follows=True,
            measures=(measure.name,),
            defaults={} if measure.convex else {"rounds": 150},
            ignores=("precision", *["fade"] * (not measure.convex)),
            advice="raise protocol.rounds",
        )


def scanning_rounds(deployment: Deployment, rounds: int) -> int:
    """Enough for word from the farthest head to weigh in, but no more than a fifth of all."""
    mixing = (deployment.degree + 1) / (deployment.second_eigenvalue or 1.0)
    return max(min(math.ceil(2 * mixing), rounds // 5), 1)
