"""What the simulator hands to each head of a trial, and what it hears back."""

import asyncio
import typing
from collections.abc import Callable
from random import Random

from locmesh.actors.deployment import Deployment
from locmesh.actors.wire import Wire
from locmesh.solvers.local import Solver
from locmesh.solvers.readings import Array, Readings


class Diverged(ArithmeticError):
    """A head's estimate is not finite, or absurdly far off."""


class Feed(typing.Protocol):
    """The measurements of an event that is being followed. They are numbered from 0."""

    interval: float

    def newest(self) -> int:
        """Of those that should have reached every head by now."""

    def newest_at(self, head: str) -> int: ...

    def newest_for_all(self, head: str) -> int:
        """As `newest`, or an earlier one if this head's own delay shows that the event is far away."""

    def due(self, number: int) -> float:
        """Seconds until this one is taken, or 0."""

    def has(self, head: str, number: int) -> bool:
        """Whether the signal has reached a head's sensors, and their reports have reached the head."""

    def when(self, head: str, number: int, callback: Callable[[], object]) -> None:
        """Call back once a head has one that has been taken."""

    def readings(self, head: str, number: int) -> Readings:
        """Of one that has been taken."""


class HeadSettings(typing.NamedTuple):
    """The same for all heads of a trial."""

    deployment: Deployment
    wire: Wire
    start: Array
    least_noise: float
    solver: str | Solver
    rounds: int
    tolerance: float | None
    """None too where the protocol heeds it by its own means."""
    timeout: float
    retries: int
    rejoin: float
    waiter: Callable[[], asyncio.Future[None]]
    """Makes the future that a wait for neighbours hangs on. Under best-effort delivery it times out."""
    streams: Callable[..., Random]
    feed: Feed | None = None
    activation: float = 1.0


class Observer(typing.Protocol):
    """Measures from outside. Nothing flows back from it to a head."""

    def on_estimate(self, head: str, round: int, estimate: Array | None, covariance: Array | None) -> None: ...

    def on_log(self, head: str, round: int, values: dict[str, float]) -> None: ...

    def on_warning(self, text: str) -> None: ...

    def on_tree(self, head: str, wave: int, answered: bool) -> None:
        """A head begins work on the tree of this number or, if `answered`, has an answer from it."""


class Follower(typing.Protocol):
    """What the `Observer` of a moving event hears as well."""

    def on_velocity(self, head: str, velocity: list[float]) -> None:
        """That of the estimate which this head reports next."""
