"""One head's part in one event, on sockets. It stands where `World` does in the simulator."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from locmesh.actors.actor import Actor
from locmesh.actors.protocols.admm import GaussSeidel
from locmesh.actors.protocols.fusion import Fusion
from locmesh.actors.settings import Feed, Observer
from locmesh.actors.wire import PortableWire
from locmesh.network.nanoseconds import SECOND
from locmesh.network.radios import Ideal
from locmesh.network.sockets.port import SLACK, UdpPort
from locmesh.network.sockets.real_time import WallClock
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.site.seeds import stream
from locmesh.scenarios.site.timers import set_timers
from locmesh.scenarios.trials.measuring import Scene, measure_at
from locmesh.scenarios.trials.world import World, first_point, head_settings
from locmesh.solvers.local import SolverError

STALL = 30.0
"""Heads that have done nothing but probe for so many seconds, and ten spans of patience, are stalled."""


class Session:
    """Starts, crashes and restarts the head's actor, on the running loop."""

    def __init__(
        self,
        scene: Scene,
        trial: int,
        head: str,
        wall: WallClock,
        port: UdpPort,
        observer: Observer,
        feed: Feed | None = None,
    ) -> None:
        self._scene, self._head, self._wall, self._port, self._observer = scene, head, wall, port, observer
        streams, start = partial(stream, scene.plan.keys.seed, trial), first_point(scene.plan, trial)
        self._settings = head_settings(scene, start, PortableWire, self._waiter, streams, feed)
        self._loop, self.context = asyncio.get_running_loop(), wall.context()
        self.actor = self._install(None)

    def start(self) -> None:
        self.actor.start(self)

    def crash(self) -> None:
        self.actor.crash()
        self._port.station.crash()

    def restart(self) -> None:
        self.actor = self._install(self.actor)

    def close(self) -> None:
        self._wall.clock.stopped = True
        self.actor.crash()

    @property
    def idle(self) -> float:
        """Seconds since anything but a probe was sent or was due. It is negative while something is yet due."""
        return (self._wall.read() - self._wall.clock.horizon) / SECOND

    def spawn(self, coroutine: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._loop.create_task(coroutine, context=self.context)
        task.add_done_callback(self._check)
        return task

    def _check(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            self._wall.step(task.result)

    def _install(self, former: Actor | None) -> Actor:
        plan, head = self._scene.plan, self._head
        readings, compute_time = self._scene.readings(head), plan.layout.compute_times[head]
        protocol, settings = plan.keys.protocol, self._settings
        actor = Actor(head, protocol, settings, readings, compute_time, self._port, self._observer, former)
        self._port.station.attach(actor.mailbox)
        return actor

    def _waiter(self) -> asyncio.Future[None]:
        future: asyncio.Future[None] = self._loop.create_future()
        if not self._port.reliable:
            timer = self._loop.call_later(self._settings.timeout, _resolve, future)
            future.add_done_callback(lambda _: timer.cancel())
        return future


def _resolve(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)


def on_sockets(plan: Plan) -> Plan:
    """The plan with no radio, and with default timers that allow for a real process at each hop."""
    wiring = replace(plan.wiring, radio=Ideal(), sharing=None, reporting=None)
    step, stagger = max(plan.layout.compute_times.values()) + SLACK, plan.deployment.crossing
    timers = set_timers(plan.keys, plan.profile, plan.deployment, wiring, step, stagger)
    return replace(plan, wiring=replace(wiring, patience=timers.patience), timers=timers)


def stall_limit(plan: Plan) -> float:
    """Seconds without progress after which an event is given up."""
    return STALL + 10 * max(plan.timers.patience, plan.timers.timeout)


def warm_up(plan: Plan) -> None:
    """Simulate a round, so that the solvers are imported and compiled before a neighbour waits for them."""
    keys, own = plan.keys, plan.keys.protocol
    event = keys.event.model_copy(update={"interval": None, "duration": None})
    place = plan.layout.frame.to_user(plan.layout.sensors.mean(axis=0)[: plan.deployment.dimension] + 1).tolist()
    stand_ins = [Fusion(), *[GaussSeidel(solver=own.solver)] * plan.profile.solves]  # a user's code may keep count
    for protocol in [own] if own.bundled() else stand_ins:
        brief = keys.model_copy(update={"event": event, "protocol": protocol.model_copy(update={"rounds": 1})})
        world = World(0, measure_at(replace(plan, keys=brief), 0, place), False, None)
        world.clock.after(0, world.begin, None)
        with suppress(SolverError, ArithmeticError):
            world.loop.run()
