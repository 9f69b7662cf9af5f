"""A cluster head: the actor that a protocol runs on."""

from __future__ import annotations

import asyncio
import reprlib
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator
from functools import cached_property, partial
from random import Random
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from locmesh.actors.mailbox import Mailbox
from locmesh.actors.sensing import Sensing
from locmesh.actors.settings import Diverged, Feed, Follower, HeadSettings, Observer
from locmesh.actors.stopping import Stopping
from locmesh.actors.tree import Tree, serve
from locmesh.actors.waiting import next_letter, wake_within
from locmesh.solvers.adaptive import create_search
from locmesh.solvers.equations import Equations
from locmesh.solvers.kalman import KalmanFilter
from locmesh.solvers.local import LocalSolver, SolverError
from locmesh.solvers.local_problem import LocalProblem
from locmesh.solvers.losses import Robust
from locmesh.solvers.readings import Array, Readings
from locmesh.solvers.search import Aims, Search

if TYPE_CHECKING:
    import networkx as nx

    from locmesh.actors.deployment import Deployment

T = TypeVar("T")

_FLOAT = np.dtype(np.float64)

ROUNDS_AT_ONCE = 10_000
"""A head that follows an event and does this many rounds in one instant would never reach the end."""


class EndlessRounds(RuntimeError):
    """The rounds of a head that follows an event will not last until its end."""


class _Yielding(Generic[T]):
    """A property that gives way to an attribute of the same name, which a user's protocol may have set."""

    def __init__(self, get: Callable[[Head], T]) -> None:
        self._get, self.__doc__ = get, get.__doc__

    def __get__(self, head: Head | None, owner: type) -> T:
        return self if head is None else self._get(head)  # type: ignore[return-value]


class Head:
    """What a protocol has to work with. Positions are in metres from the centroid of all sensors.

    A head never sees the truth, or another head's readings.
    """

    def __init__(
        self,
        name: str,
        settings: HeadSettings,
        sensing: Sensing,
        compute_time: float,
        mailbox: Mailbox,
        observer: Observer,
    ) -> None:
        self.name = name
        """As the scenario gives it."""
        self._settings, self._sensing, self._mailbox, self._observer = settings, sensing, mailbox, observer
        self._wire, self._waiter, self._shape = settings.wire, settings.waiter, (settings.deployment.unknowns,)
        self._configured = settings.deployment.neighbours[name]
        self._compute_time = compute_time
        self._estimate: Array | None = None
        self._in_rounds = self._sets_pace = False
        self._paced = 0

    @cached_property
    def start(self) -> Array:
        """The first estimate: `protocol.start`, then any unknown offsets as they would be for an event there."""
        measure, now = self._settings.deployment.measure, asyncio.get_running_loop().time()
        return measure.first_estimate(self._sensing.readings, self._settings.start, now)

    @_Yielding
    def deployment(self) -> Deployment:
        """What all heads are told beforehand."""
        return self._settings.deployment

    @_Yielding
    def compute_time(self) -> float:
        """Seconds that this head takes for one step. `solve` waits for them by itself."""
        return self._compute_time

    @_Yielding
    def least_noise(self) -> float:
        """Of all sensors, this cluster's or not. For angles and strengths, the metres that it typically stands for."""
        return self._settings.least_noise

    @_Yielding
    def tracking(self) -> bool:
        """Whether the sensors measure again and again, and the heads follow the event until they are stopped."""
        return self._settings.feed is not None

    @_Yielding
    def readings(self) -> Readings:
        """All that this cluster's sensors measured. It is a new object whenever that has changed."""
        return self._sensing.readings

    @_Yielding
    def measured_at(self) -> float:
        """When the event was where the `readings` have it, in seconds. They may have taken a while to get here."""
        feed = self._settings.feed
        return 0.0 if feed is None else self._sensing.measurement * feed.interval

    @_Yielding
    def weights(self) -> Array:
        """Those of the readings in the local step."""
        return self._sensing.weights(self._sensing.readings)

    @property
    def sensors(self) -> Array:
        """The positions of this cluster's sensors, one for each reading; there may be none."""
        return self._sensing.readings.sensors

    @property
    def ranges(self) -> Array:
        """Their ranges; under `event.height`, the horizontal part."""
        readings, measure = self._sensing.readings, self._settings.deployment.measure
        if not (measure.convex or all(nature.is_range for nature in measure.natures)):
            raise TypeError(f"head.ranges: the sensors measure {measure.name}s, which are in head.readings")
        return readings.radii if readings.lifts.any() else readings.ranges

    @property
    def noise(self) -> Array:
        """The standard deviation of each reading."""
        return self._sensing.readings.noise

    @cached_property
    def random(self) -> Random:
        """A stream of this head's own, which the trial's seed fixes."""
        return self._settings.streams("head", self.name)

    @property
    def graph(self) -> nx.Graph:
        """The head graph as configured, its nodes in the scenario's order."""
        return self._settings.deployment.graph

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The neighbours whose links are up and, within `rounds`, count in this round."""
        mailbox = self._mailbox
        return mailbox.neighbours if self._in_rounds else tuple(j for j in self._configured if j in mailbox.links)

    @_Yielding
    def resting(self) -> tuple[str, ...]:
        """The neighbours whose links are up, but under `network.activation` take no part in this round.

        Nothing goes to them or comes from them. ADMM keeps them in its local step, and leaves their multipliers alone.
        """
        return self._mailbox.resting if self._in_rounds else ()

    def rounds(self, *, settled: Callable[[], bool] | None = None) -> Iterator[int]:
        """The round numbers, from 1 or where a restarted head joins, to the last or until all have settled.

        `settled` is asked after a round whether this head has. All heads stop together once all have.
        While `tracking` the rounds have no end, and each starts with the newest `readings`.
        """
        self._in_rounds = True
        if (feed := self._settings.feed) is not None:
            return self._following(feed)
        return self._rounds(settled)

    def per_link(self, initial: Callable[[], T]) -> dict[str, T]:
        """A value for each neighbour, which goes back to `initial()` when the link goes down or comes up."""
        values: dict[str, T] = defaultdict(initial)
        self._mailbox.on_reset.append(lambda neighbour: values.pop(neighbour, None))
        return values

    async def solve(self, strength: float, centre: Array, *, price: float = 0.0) -> Array:
        """The local step: the point that best fits this cluster's readings under a pull toward `centre`.

        `price`, at most half the strength, is charged for the relaxation's slack.
        """
        sensing = self._sensing
        estimate = self._solve(sensing.solver or sensing.own_solver(self._latest()), strength, centre, price)
        if self._compute_time:
            await asyncio.sleep(self._compute_time)
        return estimate

    def get_local_problem(self) -> LocalProblem:
        """This cluster's cost as `Consensus` uses it. It is a new object whenever the `readings` have changed."""
        return self._sensing.get_local_problem(self._latest())

    def solver_for(self, readings: Readings) -> Callable[[float, Array], Array]:
        """The local step on other readings than this cluster's, from a strength and a centre. It takes no time."""
        return partial(self._solve, self._sensing.solver_for(readings, self._latest()))

    def search(self, *, robust: Robust = False, passes: int | None = None, tolerance: float | None = None) -> Search:
        """A new search for the best fit, as `fusion` makes it.

        Its `terms(readings, verdict)`, `add` and `decide` fit `Tree.sum`. `alone(readings)` does it all at one head.
        """
        settings, measure = self._settings, self._settings.deployment.measure
        start, passes = settings.start, passes or measure.passes_for(robust)
        tailed = self._sensing.readings.tail is not None
        return create_search(measure, Aims(start, robust, passes, settings.least_noise, tolerance, self.warn, tailed))

    def equations(self, *, robust: Robust = False, shared_errors: bool = False) -> Equations:
        """Sums that heads can add or average, for any model of measurement.

        `scan(readings)` and `start(total)` give a first estimate. `terms(readings, estimate)` are the normal equations,
        of which there are `size`. `step(total, estimate)` solves them, for an estimate and its covariance.
        """
        measure = self._settings.deployment.measure
        return Equations(measure if shared_errors else measure.unshared, robust, self._settings.start)

    def kalman_filter(self, *, wander: float, robust: Robust = False, shared_errors: bool = False) -> KalmanFilter:
        """An extended Kalman filter (EKF) for this deployment's models.

        `at_rest(time, estimate)` makes a state, and `predict(state, time)` moves it on. `terms(readings, state)` are
        summed with its `add`, for `update(prior, total, state)`. `mix(states, weights)` averages states.

        `preview(state, times)` is for `early_readings`. Its `terms(readings)` are summed over heads with its `add`,
        and its `update(state, total)` gives a later state, to report while it `is_ahead(later, state)`.
        """
        deployment = self._settings.deployment
        measure = deployment.measure if shared_errors else deployment.measure.unshared
        return KalmanFilter(measure, robust, wander, deployment.interval or 0.0, self._settings.least_noise)

    async def next_readings(self, time: float | None = None) -> None:
        """While `tracking`, wait for the measurement of this `time`, or else for the next, and take its `readings`.

        The next is the newest that should have reached every head. From the first call on, `rounds` takes none.
        """
        if (feed := self._settings.feed) is None:
            raise RuntimeError("next_readings works only while head.tracking")
        number = max(feed.newest_for_all(self.name), self._sensing.measurement + self._sets_pace)
        number, self._sets_pace = number if time is None else round(time / feed.interval), True
        while seconds := feed.due(number):
            await asyncio.sleep(seconds)
        if not feed.has(self.name, number):
            came = asyncio.Event()
            feed.when(self.name, number, came.set)
            await came.wait()
        self._sensing.take(number)

    def early_readings(self) -> dict[float, Readings]:
        """While `tracking` a slow signal, the readings of later measurements that may not have reached all heads.

        They are by time, and empty where the signal has not come. Heads with one `measured_at` get the same times.
        """
        return self._sensing.early()

    def report(
        self,
        estimate: Array | None,
        covariance: Array | None = None,
        *,
        round: int | None = None,
        velocity: ArrayLike | None = None,
        time: float | None = None,
    ) -> None:
        """State this head's estimate, or with None that it has none. The last one stated is its answer.

        One that is not finite, or a million times the scene's size away, ends the trial as `diverged`. `round` is for a
        protocol that numbers its rounds by itself. While `tracking`, an estimate with a `velocity` moves on until the
        next. It is for `time`, which is now by default.
        """
        mailbox = self._mailbox
        self._estimate, mailbox.waited_by_report = estimate, mailbox.waited
        self._sensing.note_report(time)
        if velocity is not None and estimate is not None and self._settings.feed is not None:
            estimate = self._moved_on(estimate, velocity, time)
        self._observer.on_estimate(self.name, mailbox.round if round is None else int(round), estimate, covariance)

    def log(self, /, **values: float) -> None:
        """Note figures of the protocol's own for this round, such as an objective or a residual, to be plotted."""
        for name, value in values.items():
            if np.ndim(value) or not hasattr(value, "__float__") or isinstance(value, complex):
                raise TypeError(f"head.log: {name} should be one number, not {reprlib.repr(value)}")
        self._observer.on_log(self.name, self._mailbox.round, {name: float(value) for name, value in values.items()})

    def warn(self, text: str) -> None:
        """Add a warning to the trial. By custom it starts with its kind, as in "unsettled: "."""
        self._observer.on_warning(text)

    def tell(self, neighbour: str, message: T) -> T:
        """Send a neighbour this round's message. Returns it as the neighbour will read it."""
        self._mailbox.check((neighbour,))
        return self._tell((neighbour,) if neighbour in self._mailbox.neighbours else (), message)

    def tell_neighbours(self, message: T) -> T:
        """Send all neighbours this round's message. Returns it as they will read it."""
        return self._tell(self._mailbox.neighbours, message)

    async def hear_from(
        self, neighbours: Iterable[str], *, late: bool = False, timeout: float | None = None, timeout_count: int = 1
    ) -> dict[str, Any]:
        """Wait for these neighbours' messages of this round, and return them by sender.

        One whose link is down is left out, and under best-effort delivery so is one who misses `timeout_count`
        times `protocol.timeout`. A `timeout` given here holds under either delivery, so neighbours may skip
        a round. With `late`, the newest unread message of an earlier round stands in for a missing one.
        """
        if timeout is not None and not timeout >= 0:
            raise ValueError(f"hear_from takes a timeout of 0 seconds or more, not {timeout!r}")
        mailbox, names = self._mailbox, tuple(neighbours)
        if mailbox.expect(names):
            missing = mailbox.missing
            try:
                await (mailbox.wait(self._waiter()) if timeout is None else wake_within(mailbox, timeout))
                while missing and timeout is None and timeout_count > 1:
                    timeout_count -= 1
                    mailbox.waited += self._settings.timeout
                    await mailbox.wait(self._waiter())
                if missing:
                    mailbox.give_up(self._settings.timeout if timeout is None else float(timeout), timeout is not None)
            finally:
                missing.clear()
        elif not (mailbox.neighbours or mailbox.resting):
            await self._keep_pace()
        return mailbox.take(names, late)

    def send(self, neighbours: str | Iterable[str], message: object) -> None:
        """Send one or more neighbours a message that belongs to no round, for them to `receive`."""
        names = (neighbours,) if isinstance(neighbours, str) else tuple(neighbours)
        self._mailbox.check(names)
        self._mailbox.send(names, message)

    async def receive(self, *, awaiting: Iterable[str] = (), timeout: float | None = None) -> tuple[str, Any] | None:
        """The next (sender, message) that was sent with `send`, or None after `timeout` seconds.

        A `LinkChange` stands in for a message when a link goes down or comes up. Neighbours in
        `awaiting` are probed if they stay silent.
        """
        letter = await next_letter(self._mailbox, tuple(awaiting), timeout)
        if letter is None and timeout is not None:
            self._mailbox.waited += max(float(timeout), 0.0)
        return letter

    async def over_tree(self, work: Callable[[Tree], Awaitable[None]]) -> None:
        """Do `work` on a tree over the heads that reach one another, and anew on each tree that replaces it.

        The head counts as finished whenever `work` has returned, but goes on listening: this never returns.
        While `tracking`, `work` is done again and again, each time with the newest `readings` that all heads have.
        """
        await serve(self.name, self._settings, self._mailbox, self._sensing, self._observer, work)

    def _moved_on(self, estimate: Array, velocity: ArrayLike, time: float | None) -> Array:
        axes, speeds = self._settings.deployment.dimension, np.array(velocity, _FLOAT)
        if speeds.shape != (axes,) or np.ndim(estimate) != 1 or len(estimate) < axes:
            raise ValueError(f"head.report takes an estimate and a velocity of {axes} numbers, not {velocity!r}")
        moved = np.array(estimate, _FLOAT)
        moved[:axes] += speeds * (0.0 if time is None else asyncio.get_running_loop().time() - float(time))
        cast(Follower, self._observer).on_velocity(self.name, speeds.tolist())
        return moved

    def _latest(self) -> Array:
        estimate = self._estimate
        return estimate if estimate is not None and estimate.shape == self._shape else self.start

    def _following(self, feed: Feed) -> Iterator[int]:
        now, then, at_once = asyncio.get_running_loop().time, -1.0, 0
        for round in self._rounds(None):
            at_once, then = (at_once + 1) * (now() == then and not self._sets_pace), now()
            if at_once == ROUNDS_AT_ONCE:
                raise EndlessRounds(f"is never reached, because the rounds of head {self.name!r} take no time")
            if not self._sets_pace and (newest := feed.newest_at(self.name)) != self._sensing.measurement:
                self._sensing.take(newest)
            yield round
        raise EndlessRounds(f"holds more than the limit of {self._settings.rounds:,} rounds")

    def _rounds(self, settled: Callable[[], bool] | None) -> Iterator[int]:
        mailbox, settings = self._mailbox, self._settings
        if mailbox.stopping is None and (settled is not None or settings.tolerance is not None):
            mailbox.stopping = Stopping(settings.deployment.diameter, settings.tolerance, settled, settings.activation)
        stopping, last = mailbox.stopping, settings.rounds
        while round := mailbox.next_round(last):
            yield round
            if stopping:
                fresh, mailbox.fresh = mailbox.fresh, set()
                counts = {j: mailbox.links[j].count for j in mailbox.neighbours + mailbox.resting}
                if stopping.end_round(self._estimate, counts, fresh):
                    return

    async def _keep_pace(self) -> None:
        """A head that is cut off takes a timeout for each round, or it would be done before help came."""
        if self._configured and self._paced != self._mailbox.round:
            self._paced = self._mailbox.round
            await asyncio.sleep(self._settings.timeout)
            self._mailbox.waited += self._settings.timeout

    def _tell(self, names: tuple[str, ...], message: T) -> T:
        if not self._in_rounds:
            raise RuntimeError("tell and hear_from work inside `for _ in head.rounds()`; outside, use send")
        payload = self._mailbox.tell(names, message)
        return message if self._wire.exact else self._wire.decode(payload)[0]

    def _solve(self, solver: LocalSolver, strength: float, centre: Array, price: float = 0.0) -> Array:
        if type(centre) is not np.ndarray or centre.dtype is not _FLOAT:
            centre = np.array(centre, _FLOAT)
        if centre.shape != self._shape or not strength > 0:
            raise ValueError(f"solve takes a strength above 0 and a centre of {self._shape[0]} coordinates")
        try:
            return solver.solve(strength, centre, price)
        except (ArithmeticError, ValueError) as error:
            if not np.abs(centre).max() < 1e100:
                raise Diverged(
                    f"head {self.name!r} was pulled toward {centre} in round {self._mailbox.round}"
                ) from None
            if not isinstance(error, SolverError):
                raise
            raise SolverError(f"head {self.name!r}, round {self._mailbox.round}: {error}") from None
