"""One head's state for ADMM with a matrix penalty. docs/explanation/auto-admm.md describes the method."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from locmesh.actors.curvature import Curvature
from locmesh.actors.deployment import Deployment
from locmesh.actors.fields import Point
from locmesh.actors.head import Head
from locmesh.actors.protocol import Profile, Protocol
from locmesh.actors.warm_start import Statistics, WarmStart
from locmesh.solvers.local import SolverError
from locmesh.solvers.readings import Array
from locmesh.solvers.symmetric import pack, unpack


@dataclass(frozen=True)
class Constants:
    """Distances are in standard deviations of the best fit. The values were chosen on random fields, with other seeds
    than those of the tests and of benchmarks/auto_admm.py.
    """

    tolerance: float = 0.3
    """The largest residual of a converged head."""
    linearized_tolerance: float = 0.1
    """The same for a Gauss-Newton step, whose damping understates the residual along a weakly determined axis."""
    skip_fraction: float = 1 / 3
    """A head skips a local step whose predicted residual is below this fraction of the tolerance."""
    final_tolerance: float = 1.0
    """A larger residual after the last round gives a warning."""
    negligible_slack: float = 0.01
    """A smaller slack counts as zero, and is not sent."""
    isolated_penalty: float = 0.1
    """The proximal term of a head with no links, as a fraction of its curvature."""
    tracking_gain: float = 0.3
    """Scales the penalty on the ranges of a moving event, since the heads' lag is proportional to it. A Gauss-Newton
    step needs the full penalty to damp it.
    """
    lossy_proximal: float = 0.5
    """The least proximal weight after a loss. With outdated points, a Gauss-Seidel step is in part a Jacobi step."""
    resend_interval: int = 4
    """Rounds between two copies of the curvature on a link that has lost a message."""
    outage_rounds: int = 40
    """Extra rounds for which the converged ends of a link that is down wait for it to return."""
    max_rounds: int = 400
    """The default of `protocol.rounds`."""


CONSTANTS = Constants()
_EMPTY = np.empty(0)


@dataclass
class Update:
    """The message of a round in which the bare estimate is not enough. An array that is not needed is empty."""

    estimate: Point
    slack: float
    curvature: np.ndarray
    multiplier: np.ndarray


class Received(NamedTuple):
    """What a neighbour sent in this round."""

    point: Array
    multiplier: Array | None


@dataclass(eq=False)
class _LinkState:
    point: Array | None = None
    """The neighbour's last."""
    sent_curvature: Array | None = None
    received_curvature: Array | None = None
    penalty: Array | None = None
    """Cached until either curvature changes."""
    is_lossy: bool = False
    residual: float = math.inf
    """The distance between the two points of the last exchange."""


class Consensus:
    """A head's state for ADMM with [the automatic penalty](../../explanation/auto-admm.md), for any model.

    The heads agree on a *point* z: for ranges (x, y) with ‖x‖² ≤ y, and otherwise the estimate. `protocol` gives the
    settings `rounds`, `tolerance` and `precision`. `gain` scales every link's penalty matrix.
    """

    def __init__(self, head: Head, protocol: Protocol, gain: float) -> None:
        self._head = head
        self._protocol = protocol
        self._link_weights = head.deployment.link_weights[head.name]
        self._problem = head.get_local_problem()
        self._gain = gain * (CONSTANTS.tracking_gain if head.tracking and self._problem.is_lifted else 1.0)
        self._tolerance = CONSTANTS.tolerance if self._problem.is_lifted else CONSTANTS.linearized_tolerance
        self._warm_start = WarmStart(head)
        self._curvature = Curvature(head)

        self.point: Array = self._problem.to_point(head.start)
        """This head's z."""
        self.multipliers: dict[str, Array] = head.per_link(lambda: np.zeros_like(self.point))
        """λ_ij for each neighbour j, with the shape of a point. The protocol updates them."""
        self._links = head.per_link(_LinkState)
        self._inbox: dict[str, Received | None] = {}
        self._sent = self.point
        self._slack = 0.0
        self._rounding_error = np.zeros_like(head.start)
        self._gradient: Array | None = None
        """Of the local cost at `point`, from the optimality condition of the last local step."""
        self._round = 0
        self._step_residual = math.inf
        self._converged_rounds = 0
        self._agreed_links: dict[str, _LinkState] = {}
        """The live links when this head last told its neighbours that it had converged."""
        self._stop_deadline = 0
        """The last round in which the heads can stop on the strength of that."""

    @staticmethod
    def get_profile(deployment: Deployment, hops: int = 1) -> Profile:
        """Return the `Profile` of a protocol that uses this class, and waits for chains of `hops` messages."""
        measure = deployment.measure
        point_size = deployment.unknowns + measure.convex
        update_size = deployment.point_size + 14 + 8 * (math.comb(point_size + 1, 2) + point_size)
        statistics_size = 9 + 8 * (math.comb(point_size + 2, 2) - 1 if measure.convex else measure.scan.size)
        return Profile(
            hops=hops,
            size=max(update_size, statistics_size),
            expected_rounds=3 * deployment.diameter + 6,  # the stopping count takes two diameters
            solves=measure.convex,
            follows=True,
            measures=(measure.name,),
            defaults={"rounds": CONSTANTS.max_rounds},
            advice="raise protocol.rounds, or set protocol.name=fusion",
        )

    async def start_rounds(self) -> Iterator[int]:
        """Run the warm start, and return the remaining `Head.rounds`. They end once all heads have converged."""
        rounds = self._count_rounds()
        warm_start = self._warm_start
        message = await warm_start.run(rounds)
        if message is not None:
            self.point = self._decode_message(message).point
            self._head.report(self._problem.to_estimate(self.point))
        elif warm_start.estimate is not None:
            self.point = self._problem.to_point(warm_start.estimate)
        self._curvature.initialize_matrix(self._problem.get_start_curvature(warm_start.statistics, self.point))
        for j, flow in warm_start.flows.items():
            self._links[j].is_lossy = flow.is_lossy
            self.multipliers[j] = self._problem.get_start_multiplier(flow.total, self.point)
        return rounds

    def get_penalty(self, neighbour: str) -> Array:
        """Return the matrix P_ij of a link. Both ends have the same one, unless a message was lost."""
        link = self._links[neighbour]
        if link.penalty is None:
            own = self._curvature.published if link.sent_curvature is None else link.sent_curvature
            theirs = own if link.received_curvature is None else link.received_curvature
            scale = self._gain * self._link_weights[neighbour] / 2
            link.penalty = self._problem.constrain_penalty(scale * (own + theirs))
        return link.penalty

    async def solve_local_step(self, proximal: float = 0.0, targets: Mapping[str, Array] | None = None) -> Array:
        """Take the local step, and return the new estimate.

        It minimizes the head's cost + Σ_j [λ_ijᵀz + ½ ‖z − z_j‖²_P + (proximal / 2) ‖z − point‖²_P]. Each z_j is the
        neighbour's last point, or else its entry in `targets`.
        """
        head = self._head
        self._update_problem()
        neighbours = head.neighbours + head.resting
        penalty = np.zeros_like(self._curvature.matrix)
        force = np.zeros_like(self.point)
        for j in neighbours:
            target = self._links[j].point if targets is None else targets[j]
            link_penalty = self.get_penalty(j)
            penalty += link_penalty
            force -= self.multipliers[j]
            if target is not None:
                force += link_penalty @ (target - self.point)
        if targets is None and any(link.is_lossy for link in self._links.values()):
            proximal = max(proximal, CONSTANTS.lossy_proximal)
        penalty *= 1 + proximal
        if not neighbours:
            penalty = self._problem.constrain_penalty(CONSTANTS.isolated_penalty * self._curvature.matrix)
        # A head at a distance e from the best fit takes steps of e / inertia, to within a factor of two.
        inertia = (1 + self._gain * (1 + proximal) * sum(self._link_weights[j] for j in neighbours)) / 2

        if not (self._is_holding() or self._can_skip_step(penalty, force, inertia)):
            previous = self.point
            self._take_step(penalty, force)
            self._gradient = force - penalty @ (self.point - previous)
            self._step_residual = inertia * self._measure_distance(self.point - previous)
        if head.compute_time:
            await asyncio.sleep(head.compute_time)
        return self._problem.to_estimate(self.point)

    def tell_neighbours(self, multipliers: Mapping[str, Array] | None = None) -> Array:
        """Send this head's point, and return it as the neighbours will read it.

        A link that has lost a message also carries its λ_ij. If `multipliers` is given, each link carries its entry.
        """
        head = self._head
        links = {j: self._links[j] for j in head.neighbours}
        if multipliers is None:
            multipliers = {j: self.multipliers[j] for j, link in links.items() if link.is_lossy}
        published = self._curvature.published
        is_resend_round = self._round % CONSTANTS.resend_interval == 0
        outdated = {
            j
            for j, link in links.items()
            if link.sent_curvature is not published or (link.is_lossy and is_resend_round)
        }
        for j in outdated:
            links[j].sent_curvature = published
            links[j].penalty = None
        curvature = pack(published) if outdated else _EMPTY

        # The rounding error of `protocol.precision` goes with the next estimate, and so cancels in the multipliers.
        estimate = sent = self._problem.to_estimate(self.point) + self._rounding_error
        if multipliers:
            for j in links:
                update = Update(
                    estimate, self._slack, curvature if j in outdated else _EMPTY, multipliers.get(j, _EMPTY)
                )
                sent = head.tell(j, update).estimate
        elif outdated or self._slack:
            sent = head.tell_neighbours(Update(estimate, self._slack, curvature, _EMPTY)).estimate
        else:
            sent = head.tell_neighbours(estimate)
        self._rounding_error = estimate - sent
        self._sent = self._problem.to_point(sent, self._slack)
        return self._sent

    def read_messages(self, messages: Mapping[str, Any]) -> None:
        """Read what `Head.hear_from` returned."""
        for j, message in messages.items():
            link = self._links[j]
            if isinstance(message, Statistics):  # the neighbour is still in its warm start, and keeps no curvature
                link.sent_curvature = None
                self._inbox[j] = None
                continue
            received = self._inbox[j] = self._decode_message(message)
            link.point = received.point
            link.is_lossy |= received.multiplier is not None
            if isinstance(message, Update) and len(message.curvature):
                link.received_curvature = unpack(message.curvature)
                link.penalty = None
                self._curvature.set_neighbour(j, link.received_curvature)

    def end_exchange(self) -> dict[str, Received]:
        """Return, for each neighbour that was heard in this round, its `point` and its `multiplier` or None."""
        exchange = {}
        for j in self._head.neighbours:
            link = self._links[j]
            link.is_lossy |= j not in self._inbox
            received = self._inbox.get(j)
            if received is None:
                continue
            flow = self._warm_start.flows.pop(j, None)
            if flow is not None:  # at a point that both ends know, λ_ij = −λ_ji
                self.multipliers[j] = self._problem.get_start_multiplier(flow.total, (self._sent + received.point) / 2)
            link.residual = self._measure_distance(self._sent - received.point)
            exchange[j] = received
        self._inbox.clear()
        return exchange

    def report_warnings(self) -> None:
        """After the last round, warn if this head has not converged, or if the precision limits its answer."""
        head = self._head
        protocol = self._protocol
        if self._get_rounding_distance() > 1:
            head.warn(
                f"precision: protocol.precision = {protocol.precision!r} rounds positions to "
                f"{self._get_resolution():.2g} m, which adds to the error"
            )
        if not self._round or self._is_holding() or self._get_residual() <= CONSTANTS.final_tolerance:
            return
        if self._round == protocol.rounds:
            head.warn(f"unsettled: the heads did not converge within protocol.rounds = {self._round}; raise it")
        else:
            head.warn("unsettled: a head had not converged when its neighbours stopped")

    def _count_rounds(self) -> Iterator[int]:
        for round in self._head.rounds(settled=self._check_convergence):
            self._round = round
            yield round

    def _update_problem(self) -> None:
        problem = self._head.get_local_problem()
        if problem is not self._problem:
            self._problem = problem
            self._gradient = None
        self._curvature.update_matrix(problem, self.point)

    def _can_skip_step(self, penalty: Array, force: Array, inertia: float) -> bool:
        """Return whether the last local step was negligible, and the next would be too."""
        if self._gradient is None or self._protocol.tolerance is not None:
            return False
        threshold = CONSTANTS.skip_fraction * self._tolerance
        if self._step_residual > threshold:
            return False
        predicted_step = np.linalg.solve(penalty, force - self._gradient)
        return inertia * self._measure_distance(predicted_step) <= threshold

    def _take_step(self, penalty: Array, force: Array) -> None:
        try:
            estimate, slack = self._problem.solve(self.point, penalty, force)
        except SolverError as error:
            raise SolverError(f"head {self._head.name!r}, round {self._round}: {error}") from None
        is_negligible = slack * self._curvature.get_slack_scale() < CONSTANTS.negligible_slack
        self._slack = 0.0 if is_negligible else slack
        self.point = self._problem.to_point(estimate, self._slack)

    def _decode_message(self, message: Any) -> Received:
        if not isinstance(message, Update):
            return Received(self._problem.to_point(message), None)
        multiplier = message.multiplier if len(message.multiplier) else None
        return Received(self._problem.to_point(message.estimate, message.slack), multiplier)

    def _check_convergence(self) -> bool:
        if self._is_holding() or self._get_residual() > self._tolerance:
            self._converged_rounds = 0
            return False
        self._converged_rounds += 1
        head = self._head
        links = self._get_live_links()
        # With a link down, the graph may also be wider than the stopping count allows for.
        min_rounds = 2 * head.deployment.diameter + CONSTANTS.outage_rounds
        if len(links) < len(self._link_weights) and self._converged_rounds <= min_rounds:
            return False
        self._agreed_links = links
        self._stop_deadline = self._round + 2 * head.deployment.diameter + 1
        return True

    def _is_holding(self) -> bool:
        """Return whether a link has changed while the heads may be about to stop.

        The head then keeps its point, since there might be too few rounds left to converge again.
        """
        if self._round > self._stop_deadline or not self._stop_deadline:
            return False
        return self._agreed_links != self._get_live_links()

    def _get_live_links(self) -> dict[str, _LinkState]:
        return {j: self._links[j] for j in self._head.neighbours + self._head.resting}

    def _get_residual(self) -> float:
        """Return the largest of ADMM's dual residual and the primal residuals of this head's links."""
        return max([self._step_residual, *(link.residual for link in self._get_live_links().values())])

    def _measure_distance(self, difference: NDArray[np.floating]) -> float:
        """Return the length of a difference of points, less what rounding on the wire can account for."""
        distance = self._curvature.measure_distance(difference)
        if self._protocol.precision == "float64":
            return distance
        return max(distance - 2 * self._get_rounding_distance(), 0.0)

    def _get_resolution(self) -> float:
        """Return the spacing of estimates on the wire near this head's, in metres."""
        exponent = math.frexp(np.abs(self._problem.to_estimate(self.point)).max())[1] - 1
        return math.ldexp(np.finfo(self._protocol.precision).eps, exponent)

    def _get_rounding_distance(self) -> float:
        return self._get_resolution() * self._curvature.get_estimate_scale(self._problem.get_tangent_basis(self.point))
