"""Watches a trial from outside: each head's estimates, and when all came within the target."""

import math
import sys
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from locmesh.actors.settings import Diverged
from locmesh.cautions import Caution
from locmesh.network.clock import Clock
from locmesh.network.ledger import Ledger
from locmesh.network.nanoseconds import SECOND
from locmesh.scenarios.trials.journal import Journal, Spent
from locmesh.scenarios.trials.measuring import Scene
from locmesh.solvers.readings import Array

RECENT = 5
"""An estimate has settled if it moved little over this many rounds."""
ABSURD = 1e6
"""An estimate has diverged if it is this many times the scene's size from both the sensors and the event."""

Entry = list[Any]
"""A round, the time in nanoseconds, the network's messages until then, and the estimate's coordinates."""


class Recorder:
    """Implements the heads' `Observer`."""

    def __init__(self, scene: Scene, clock: Clock, ledger: Ledger, history: bool, start: Array) -> None:
        plan, names = scene.plan, scene.plan.deployment.names
        self.tracks = {name: array("d") for name in names}
        """Each head's entries end to end: all of them, or without `history` the last few."""
        self._room = sys.maxsize if history else 100
        self.journal = Journal(names, plan.deployment.dimension, history)
        self.latest: dict[str, Entry | None] = dict.fromkeys(names)
        """For the heads that are up."""
        self.covariances: dict[str, Array | None] = {}
        self.offsets: dict[str, float | None] = {}
        """The first unknown offset in each head's latest estimate: for arrivals, the speed times the event's time."""
        self.warnings: list[Caution] = list(plan.cautions)
        self.trees: dict[int, set[str]] = {}
        """The heads that worked on each tree."""
        self.basis: dict[str, int] = {}
        """The tree from which each head has its last answer."""
        self.liars: set[str] = set()
        """Those that have lied at any time. No figure of error covers them."""
        self.reports = 0
        self.on_report: Callable[[int], None] | None = None
        self.reached: tuple[int, float, int, int, int, float] | None = None
        """Since when all honest heads that are up have been within the target: the round, the time, and `Spent`."""
        self._error, self._clock, self._ledger = scene.error, clock, ledger
        self._shape, self._target = (plan.deployment.dimension,), plan.keys.event.target
        self._measure = measure = plan.deployment.measure
        self._wholes = {(plan.deployment.unknowns,), (measure.size,)} - {self._shape}
        """The shapes of estimates that have more than a position."""
        self._outside = set(names)
        self._farthest: float = ABSURD * max(scene.size, math.hypot(*start.tolist()))
        self._takes_time = plan.wiring.hop_time(1, 1, reliable=False) > 0

    def on_estimate(self, head: str, round: int, estimate: Array | None, covariance: Array | None) -> None:
        self.reports += 1
        if self.on_report is not None and not self.reports % 8:
            self.on_report(self.reports)
        if covariance is not None:
            matrix = np.asarray(covariance)
            if matrix.shape != self._shape * 2:
                raise ValueError(f"head {head!r} reported the covariance {covariance!r}, not a finite square matrix")
            if not math.isfinite(sum(matrix.ravel().tolist())):
                raise Diverged(f"head {head!r} reported a covariance that is not finite in round {round}")
        self.covariances[head] = covariance
        if estimate is None:
            self.journal.withdraw(head, round, self._clock.time(), self._spent())
            self.on_start(head)
            return
        if self._wholes:
            self.offsets[head] = None
            if getattr(estimate, "shape", None) in self._wholes:
                if not all(map(math.isfinite, estimate.tolist())):
                    raise Diverged(f"head {head!r} reported an estimate that is not finite in round {round}")
                self.offsets[head] = self._measure.offset(estimate) if self._measure.unknowns else None
                estimate = estimate[: self._shape[0]]
        if getattr(estimate, "shape", None) != self._shape:
            wanted = f"an array of {self._shape[0]} finite numbers"
            raise ValueError(f"head {head!r} reported {estimate!r} in round {round}, not {wanted}")
        point = estimate.tolist()
        error = self._error(point)
        if not (error is not None and error <= self._farthest) and not (far := math.hypot(*point)) <= self._farthest:
            where = f"{far:.3g} m from the sensors" if math.isfinite(far) else "that is not finite"
            raise Diverged(f"head {head!r} reported an estimate {where} in round {round}")
        now = self._clock.now
        spent = self._spent()
        self.journal.estimate(head, round, now / SECOND, spent, error, point)
        self.latest[head] = entry = [round, now, spent[0], *point]
        track = self.tracks[head]
        track.fromlist(entry)
        if len(track) > self._room:
            del track[: -(RECENT + 1) * len(entry)]

        if error is None or error > self._target:
            self._miss(head)
        elif head in self._outside:
            self._outside.remove(head)
            if not self._outside:
                self.reached = (round, now / SECOND, *spent)

    def on_log(self, head: str, round: int, values: dict[str, float]) -> None:
        self.journal.log(head, round, self._clock.time(), self._spent(), values)

    def on_warning(self, text: str) -> None:
        self.warnings.append(Caution.from_words(text))

    def on_tree(self, head: str, wave: int, answered: bool) -> None:
        if answered:
            self.basis[head] = wave
        else:
            self.trees.setdefault(wave, set()).add(head)

    def on_start(self, head: str) -> None:
        self.latest[head] = None
        self._miss(head)

    def on_crash(self, head: str) -> None:
        del self.latest[head]
        self.journal.crash(head, self._clock.time(), self._spent())
        self._leave_out(head)

    def on_lie(self, head: str) -> None:
        self.liars.add(head)
        self._leave_out(head)

    def _spent(self) -> Spent:
        return self._ledger.spent(self._clock.now if self._takes_time else None)

    def _miss(self, head: str) -> None:
        if head not in self.liars:
            self._outside.add(head)
            self.reached = None

    def _leave_out(self, head: str) -> None:
        honest = [entry for name, entry in self.latest.items() if name not in self.liars]
        if not honest:
            self.reached = None
        elif self._outside == {head}:
            round = max(int(entry[0]) for entry in honest if entry)
            self.reached = (round, self._clock.time(), *self._ledger.spent(None))
        self._outside.discard(head)

    def movement(self, head: str) -> float:
        width = 3 + self._shape[0]
        recent = self.tracks[head][-(RECENT + 1) * width :]
        return math.dist(recent[3:width], recent[3 - width :])
