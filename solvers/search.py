"""A search for the best fit: passes of sums whose size does not grow with the sensors, and a verdict on each."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from locmesh.solvers.losses import Array, Robust
from locmesh.solvers.readings import Readings

if TYPE_CHECKING:
    from locmesh.solvers.scan import Starts


class Aims(NamedTuple):
    """What a search is told."""

    start: Array
    """It decides only between answers that fit alike."""
    robust: Robust
    passes: int
    least_noise: float
    tolerance: float | None
    warn: Callable[[str], None]
    tailed: bool = False
    """Whether the readings have a `Tail`."""


class Verdict(Protocol):
    """The root's message after a pass."""

    done: bool

    def answer(self) -> tuple[Array | None, Array | None]:
        """The estimate so far, and the covariance of its position."""


class Search(ABC):
    """One head's part in a search."""

    reading_count = 0
    """At the root, after the first pass."""
    min_cost = math.nan
    """At the root, after the last pass: the cost of the best fit."""
    found_outliers = False
    """At the root, after the last pass: whether `robust = "auto"` selected the robust fit."""

    def get_starts(self) -> "Starts":
        """Return the root's initial estimates, from which a robust fit can continue this search."""
        raise NotImplementedError(f"{type(self).__name__} cannot be continued under another loss")

    @abstractmethod
    def terms(self, readings: Readings, verdict: Any) -> Array:
        """These readings' share of the pass that follows a verdict or, for None, of the first."""

    def add(self, first: Array, second: Array) -> Array:
        """Two shares of this pass as one."""
        return first + second

    @abstractmethod
    def decide(self, total: Array) -> Verdict:
        """At the root."""

    def alone(self, readings: Readings) -> tuple[Array | None, Array | None]:
        """The answer, at a head that has all the readings."""
        verdict = None
        while verdict is None or not verdict.done:
            verdict = self.decide(self.terms(readings, verdict))
        return verdict.answer()
