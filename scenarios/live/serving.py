"""One event on a node: from the first word of it until its answer, and for a while after, for the neighbours' sake.

A node never sees the others' readings, so it cannot judge an answer as a trial's write-up does. It knows only the
*tally* that rides on every frame: a byte for each head, which is 0 until word from that head has come, then one more
than its number of readings, or `LOST` once a link to it has failed. Each node keeps the highest that it has heard.
"""

import math
import time
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from locmesh.cautions import Caution
from locmesh.network.sockets.datagrams import NO_ORIGIN, EventId, Over, Parcel, Refused
from locmesh.network.sockets.endpoint import Endpoint
from locmesh.network.sockets.port import UdpPort
from locmesh.network.sockets.real_time import WallClock
from locmesh.scenarios.errors import listed
from locmesh.scenarios.live.session import Session
from locmesh.scenarios.trials.diagnosis import far_above_noise
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.trials.recorder import Recorder
from locmesh.scenarios.trials.world import first_point
from locmesh.scenarios.trials.writing_up import emission
from locmesh.scenarios.wording import count, figure
from locmesh.solvers.readings import Array, Readings

LOST = 255
DOUBTS = ("failed", "stalled", "undetermined", "inconsistent", "partial", "mirror", "unsettled")
"""The warnings that take the place of "ok" in an answer's status, the gravest first."""


class Answer(NamedTuple):
    """The row that a node prints for an event."""

    event: str
    position: list[float] | None
    emitted: str | None
    status: str
    uncertainty: float | None
    readings: int
    """How many readings the heads had that were heard from to the end."""
    warnings: list[Caution]


class Serving:
    """One event's session, port and tally."""

    def __init__(self, blank: Scene, endpoint: Endpoint, event: EventId, on_end: Callable[["Serving"], None]) -> None:
        """`blank` is a scene with no readings. `on_end` is called once, when there is an `answer`."""
        self.event, self.started, self.ended, self.closed = event, False, False, False
        plan, self._head = blank.plan, endpoint.head
        self._blank, self._endpoint, self._on_end = blank, endpoint, on_end
        self._order, self._tally = plan.deployment.order, bytearray(len(plan.deployment.names))
        self._wall = wall = WallClock(time.monotonic(), self._look, self._fail)
        self.port = UdpPort(endpoint, event, plan.wiring, wall, rider=self._tally)
        self._recorder = Recorder(blank, wall.clock, self.port.medium.ledger, False, first_point(plan, 0))
        self.session = Session(blank, 0, self._head, wall, self.port, self._recorder)
        self._linked = set(self.port.station.peers)
        for name in self.port.station.peers:  # which tells them of the event, should they have no readings of it
            self.port.probe(name)

    def start(self, readings: Readings | None) -> None:
        if not (self.started or self.closed):
            self.started = True
            if readings is not None:
                self.session.actor.sensing.supply(readings)
            self._raise(self._order[self._head], 1 + min(len(self.session.actor.sensing.readings), LOST - 2))
            self.session.start()

    def receive(self, neighbour: str, parcel: Parcel | Over) -> None:
        if isinstance(parcel, Parcel) and parcel.rider != self._tally:
            if len(parcel.rider) != len(self._tally):
                raise Refused("malformed")
            self._tally[:] = map(max, self._tally, parcel.rider)
        self.port.receive(neighbour, parcel)

    def abandon(self, warning: Caution) -> None:
        self._recorder.on_warning(warning)
        self._end()
        self.close()
        for name in self.port.station.peers:
            self._endpoint.send(name, Over(self._endpoint.links[name].life, self.event))

    def close(self) -> None:
        self.closed = True
        self.session.close()

    def answer(self) -> Answer:
        plan, entry = self._blank.plan, self._recorder.latest[self._head]
        measure, warnings = plan.deployment.measure, list(map(Caution.from_words, self._recorder.warnings))
        readings = sum(mark - 1 for mark in self._tally if 0 < mark < LOST)
        missing = [name for name, mark in zip(self._order, self._tally, strict=True) if mark in (0, LOST)]
        point = None if entry is None or self.closed else np.array(entry[3:])
        if readings < measure.fewest and LOST not in self._tally:
            point, figures = None, {"axes": plan.deployment.dimension, "needed": measure.fewest}
            warnings.append(Caution.of("undetermined.few", noun=measure.noun, count=readings, **figures))
        elif point is not None and measure.by_distance and readings <= plan.deployment.unknowns:
            warnings.append(Caution.of("mirror.unchecked", noun=measure.noun))
        if missing:
            warnings.append(Caution.of("partial", heads=listed(missing)))
        if timeouts := self.session.actor.mailbox.timeouts:
            timeout = figure(plan.timers.timeout, "s")
            warnings.append(Caution.of("timeout.node", waits=count(timeouts, "wait"), timeout=timeout))
        warnings += [] if point is None else self._doubts(point)
        kinds = {warning.kind for warning in warnings}
        grave = DOUBTS if point is not None else DOUBTS[:3]
        status = next((kind for kind in grave if kind in kinds), "ok" if point is not None else "unanswered")
        if point is None:
            return Answer(self.event.name, None, None, status, None, readings, list(dict.fromkeys(warnings)))
        covariance, offset = self._recorder.covariances[self._head], self._recorder.offsets.get(self._head)
        floor = 0.0 if (told := plan.keys.event.calibration) is None else told.floor
        return Answer(
            self.event.name,
            plan.layout.frame.to_user(point).tolist(),
            self._emitted(offset),
            status,
            None if covariance is None else math.sqrt(max(np.trace(covariance), 0.0) + floor**2),
            readings,
            list(dict.fromkeys(warnings)),
        )

    def _doubts(self, point: Array) -> list[Caution]:
        plan, own = self._blank.plan, self.session.actor.sensing.readings
        measure = plan.deployment.measure
        if len(own) and not plan.profile.initial_loss and far_above_noise(measure.misfit(own, point), len(own)):
            return [Caution.of("inconsistent.own", noun=measure.noun)]
        return []

    def _emitted(self, offset: float | None) -> str | None:
        if offset is None or self.event.origin == NO_ORIGIN:
            return None
        exact: str | None = emission(offset, Decimal(self.event.origin), self._blank.measure).get("emitted_exact")
        return exact

    def _raise(self, head: int, mark: int) -> None:
        self._tally[head] = max(self._tally[head], mark)

    def _look(self) -> None:
        if self.ended:
            return
        for name, peer in self.port.station.peers.items():
            if not peer.up and name in self._linked and self._tally[self._order[name]]:
                self._raise(self._order[name], LOST)
            (self._linked.add if peer.up else self._linked.discard)(name)
        if self.session.actor.mailbox.finished:
            self._end()

    def _fail(self, error: Exception) -> None:
        self.abandon(Caution.of("failed", cause=f"{type(error).__name__}: {error}"))

    def _end(self) -> None:
        if not self.ended:
            self.ended = True
            self._on_end(self)
