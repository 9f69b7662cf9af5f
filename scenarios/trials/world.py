"""One trial's clock, network and heads, wired together."""

import asyncio
from collections.abc import Callable
from functools import partial
from random import Random

import numpy as np

from locmesh.actors.actor import Actor
from locmesh.actors.places import Box
from locmesh.actors.protocol import MOST_ROUNDS
from locmesh.actors.sensing import Sensing
from locmesh.actors.settings import Feed, HeadSettings
from locmesh.actors.wire import Wire
from locmesh.network.clock import START
from locmesh.network.deadlines import Deadlines
from locmesh.network.loop import Loop
from locmesh.network.mesh import Mesh
from locmesh.network.nanoseconds import SECOND, ticks
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.site.seeds import stream
from locmesh.scenarios.trials.feed import Measurements, Reported
from locmesh.scenarios.trials.following import Follower
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.trials.recorder import Recorder
from locmesh.scenarios.trials.reporting import Reports
from locmesh.solvers.readings import Array


class World:
    actor_class = Actor

    def __init__(self, trial: int, scene: Scene, history: bool, room: int | None) -> None:
        """`room` is how many transmissions may be recorded, or None to record none."""
        self.plan = plan = scene.plan
        self.scene = scene
        self.loop = Loop()  # type: ignore[abstract]  # it leaves out sockets, signals and processes
        self.clock = self.loop.clock
        streams = partial(stream, plan.keys.seed, trial)
        self.mesh = Mesh(self.clock, plan.wiring, streams, room)
        event, start = plan.keys.event, first_point(plan, trial)
        self.feed: Measurements | None = None
        self.follower: Follower | None = None
        if event.interval is not None and event.duration is not None:
            kind = Measurements if plan.wiring.reporting is None else Reported
            self.feed = kind(scene, trial, self.clock, event.interval, event.duration)
            self.follower = Follower(scene, self.clock, self.mesh.ledger, history, self.feed, start, self._get_sensing)
            self.clock.after(self.feed.end, self._stop, None, START)
        self.recorder = self.follower or Recorder(scene, self.clock, self.mesh.ledger, history, start)
        self.reports = Reports(plan, scene.heard, self.loop, self.mesh)
        self.loop.progress = lambda: (self.mesh.ledger.messages, self.recorder.reports)
        self.heads: dict[str, Actor] = {}
        """Those that are up."""
        self.silenced: set[str] = set()
        """Those that are down and had not finished, so that their ranges may not count in the answer."""
        self.over = False
        """Whether the heads have followed a moving event to its end."""
        self._latest: dict[str, Actor] = {}
        self._lies: dict[str, Array | None] = {}
        self._retries = 0
        self._worked = 0.0
        """Until when the heads worked that have gone down."""

        waiter = self.loop.create_future if plan.wiring.reliable else Deadlines(self.loop, plan.timers.timeout).begin
        self._settings = head_settings(scene, start, Wire, waiter, streams, self.feed)
        for name in plan.deployment.names:
            self._install(name)

    def _get_sensing(self, name: str) -> Sensing:
        return self._latest[name].sensing

    def begin(self, _: None) -> None:
        for name, actor in self.heads.items():
            self._start(name, actor)
        if isinstance(self.feed, Reported):
            self.feed.begin(self.reports)

    def crash(self, name: str) -> None:
        if (actor := self.heads.pop(name, None)) is None:
            return
        if not actor.mailbox.finished:
            self.silenced.add(name)
        self._worked = max(self._worked, actor.mailbox.finished_at if actor.mailbox.finished else self.clock.time())
        self._retries += actor.sensing.retries
        actor.crash()
        self.reports.crash(name)
        self.mesh.stations[name].crash()
        self.recorder.on_crash(name)

    def restart(self, name: str) -> None:
        self.crash(name)
        self.silenced.discard(name)
        self.recorder.on_start(name)
        self._start(name, self._install(name))

    def lie(self, name: str, offset: list[float] | None) -> None:
        """Have a head misplace its sensors by this, also after a restart; or with None, no longer."""
        self._lies[name] = None if offset is None else np.array(offset, np.float64)
        self._latest[name].sensing.misplace(self._lies[name])
        if offset is not None:
            self.recorder.on_lie(name)

    def carries(self, a: str, b: str) -> bool:
        """Whether no fault blocks this link, either way."""
        ways = ((a, b), (b, a))
        return not any(self.mesh.channel(*way).cut or self.mesh.stations[way[1]].antenna.jammers for way in ways)

    @property
    def running(self) -> bool:
        return not all(actor.mailbox.finished for actor in self.heads.values())

    @property
    def worked_until(self) -> float:
        """When the last head finished or went down. If one still waits, when the last thing happened."""
        if self.running:
            return self.clock.horizon / SECOND
        return max([self._worked, *(actor.mailbox.finished_at for actor in self.heads.values())])

    @property
    def solver_retries(self) -> int:
        return self._retries + sum(actor.sensing.retries for actor in self.heads.values())

    def _start(self, name: str, actor: Actor) -> None:
        """Once its sensors have heard the event. Until then it acknowledges, and keeps what comes."""
        if self.feed is not None:
            self.reports.listen(name)
            self._start_following(name, actor, self.feed)
            return
        if (delays := self.scene.delays) is None:
            self.reports.start(name, actor)
            return
        rows = self.plan.layout.slots.rows[name]
        if self.plan.wiring.reporting is not None and self.scene.heard[rows].any():
            self.reports.start(name, actor, (delays[rows] - self.clock.time()).tolist())
            return

        def begin(_: None) -> None:
            if self.heads.get(name) is actor:
                self.reports.start(name, actor)

        self.clock.after(max(ticks(self.scene.ready(name) - self.clock.time()), 0), begin, None)

    def _start_following(self, name: str, actor: Actor, feed: Measurements) -> None:
        if not feed.has(name, 0):
            feed.when(name, 0, partial(self._start_following, name, actor, feed))
        elif self.heads.get(name) is actor and not self.over:
            actor.start(self.loop)

    def _stop(self, _: None) -> None:
        self.over = True
        if self.follower is not None:
            self.follower.finish()
        for actor in self.heads.values():
            actor.stop()

    def _install(self, name: str) -> Actor:
        station, protocol = self.mesh.stations[name], self.plan.keys.protocol
        readings = self.scene.readings(name)
        former = self._latest.get(name)
        compute_time = self.plan.layout.compute_times[name]
        actor = self.actor_class(name, protocol, self._settings, readings, compute_time, station, self.recorder, former)
        if name in self._lies:
            actor.sensing.misplace(self._lies[name])
        self.heads[name] = self._latest[name] = actor
        station.attach(actor.mailbox)
        return actor


def head_settings(
    scene: Scene,
    start: Array,
    wire: type[Wire],
    waiter: Callable[[], asyncio.Future[None]],
    streams: Callable[..., Random],
    feed: Feed | None,
) -> HeadSettings:
    """For the heads of a trial, simulated or on sockets."""
    plan, protocol = scene.plan, scene.plan.keys.protocol
    return HeadSettings(
        deployment=plan.deployment,
        wire=wire(plan.deployment.unknowns, protocol.precision),
        start=start,
        least_noise=scene.least_noise,
        solver=protocol.solver,
        rounds=MOST_ROUNDS if feed else protocol.rounds,
        tolerance=None if protocol.stops_itself or feed else protocol.tolerance,
        timeout=plan.timers.timeout,
        retries=plan.wiring.retries,
        rejoin=plan.timers.rejoin,
        waiter=waiter,
        streams=streams,
        feed=feed,
        activation=plan.keys.network.activation,
    )


def first_point(plan: Plan, trial: int) -> Array:
    start, frame = plan.keys.protocol.start, plan.layout.frame
    if isinstance(start, Box):
        start = start.draw(stream(plan.keys.seed, trial, "start"))
    point = np.zeros(frame.dimension) if start is None else frame.to_space(start)[: frame.dimension]
    # The centroid, written out in the user's coordinates and read back, is still the centroid.
    return point if max(map(abs, point.tolist())) > 1e-6 else np.zeros(frame.dimension)
