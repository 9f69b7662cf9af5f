"""GS-ADMM and J-ADMM with the automatic matrix penalty."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from locmesh import Consensus, Deployment, Head, Profile, Protocol


class AutoAdmm(Protocol):
    """The base of the ADMMs in which the heads exchange one point in each round."""

    gain: ClassVar[float]
    """Scales the automatic penalty."""
    stride: ClassVar[float] = 1.0
    """The multipliers' step size, in units of the automatic penalty."""
    waits_per_round: ClassVar[int] = 1
    """The most times that a head waits for neighbours in one round."""

    async def run(self, head: Head) -> None:
        consensus = Consensus(head, self, self.gain)
        multipliers = consensus.multipliers
        earlier, later = self.split(head)
        # Every head's round can last equally many timeouts, or under loss some would run ahead of their neighbours.
        timeout_count = 1 if earlier and later else self.waits_per_round

        for _ in await consensus.start_rounds():
            if earlier:
                consensus.read_messages(await head.hear_from(earlier, late=True, timeout_count=timeout_count))

            # 1. The local step, with a penalty on the distance from each neighbour's point.
            head.report(await consensus.solve_local_step(self.get_proximal_fraction(head)))

            # 2. The exchange.
            sent = consensus.tell_neighbours()
            consensus.read_messages(await head.hear_from(later, late=True, timeout_count=timeout_count))

            # 3. The multipliers. After a loss, the two ends first restore λ_ij = −λ_ji.
            for j, (point, multiplier) in consensus.end_exchange().items():
                if multiplier is not None:
                    multipliers[j] = (multipliers[j] - multiplier) / 2
                multipliers[j] = multipliers[j] + self.stride * consensus.get_penalty(j) @ (sent - point)

        consensus.report_warnings()

    @abstractmethod
    def split(self, head: Head) -> tuple[Sequence[str], Sequence[str]]:
        """The neighbours whose value of this round goes into the head's local step, and the others."""

    @abstractmethod
    def get_proximal_fraction(self, head: Head) -> float:
        """Return κ, the weight of the proximal term over that of all the head's links."""


class AutoGaussSeidel(AutoAdmm, name="auto-gs-admm"):
    """`gs-admm` with the automatic penalty, whatever `protocol.rho` says."""

    gain = 2.0
    waits_per_round = 2
    proximal: ClassVar[float] = 0.0
    """κ, the weight of the proximal term over that of all the head's links."""

    def split(self, head: Head) -> tuple[Sequence[str], Sequence[str]]:
        return head.deployment.split_neighbours(head.name)

    def get_proximal_fraction(self, head: Head) -> float:
        return self.proximal

    def __profile__(self, deployment: Deployment) -> Profile:
        return Consensus.get_profile(deployment, deployment.chain)


class AutoJacobi(AutoAdmm, name="auto-j-admm"):
    """`j-admm` with the automatic penalty, whatever `protocol.rho` says."""

    gain = 1.5
    proximal: ClassVar[float] = 0.65  # at 0.5 or less, the heads of a bipartite graph oscillate
    """κ, the weight of the proximal term over that of all the head's links."""

    def split(self, head: Head) -> tuple[Sequence[str], Sequence[str]]:
        return (), tuple(head.graph[head.name])

    def get_proximal_fraction(self, head: Head) -> float:
        return self.proximal

    def __profile__(self, deployment: Deployment) -> Profile:
        return Consensus.get_profile(deployment)
