"""What sensors measured of one event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from locmesh.solvers.losses import HIGH, PLAIN, losses
from locmesh.solvers.losses import Array as Array

if TYPE_CHECKING:
    from locmesh.solvers.measure import Measure

SILENT_NOISE = 1e-3
"""What the noise counts as, in the readings' unit, where every sensor claims to have none."""
LEAST_NOISE = 1e-9
"""Keeps the fourth powers of the noise within floating point."""

RANGE, NOISE, LIFT = -3, -2, -1
"""The last columns of `Readings.table`."""
SENSOR, KIND, CLUSTER, TIME = range(4)
"""The columns of `Readings.labels`."""


class Tail(NamedTuple):
    """Says that errors follow Student's t. The noise is then its scale for readings that are too low."""

    skew: float
    """The scale for readings that are too high, over that for low ones."""
    widening: float = 1.0
    """How much less certain a position is than its weights say."""


@dataclass(frozen=True, slots=True)
class Readings:
    """A row for each reading. A sensor that measures several things has a row for each."""

    sensors: Array
    """The position of each reading's sensor."""
    ranges: Array
    """The `values`, whatever was measured."""
    noise: Array
    """Standard deviations, which are never zero."""
    lifts: Array
    """How far each sensor is above or below the plane in which the event is sought; mostly zero."""
    tail: Tail | None = None
    """What `locate` has learnt of long errors, or None for Gaussian ones."""
    labels: Array | None = None
    """Each reading's `ids`, `kinds`, `clusters` and `times`. None for one kind, of one cluster, at time 0."""
    measure: Measure | None = field(default=None, repr=False, compare=False)
    """It has the models that `kinds` counts. None for ranges."""

    @classmethod
    def join(cls, parts: Sequence[Readings]) -> Readings:
        """The rows of several, one after another."""
        labels = [part.labels for part in parts if part.labels is not None]
        return cls(
            np.concatenate([part.sensors for part in parts]),
            np.concatenate([part.ranges for part in parts]),
            np.concatenate([part.noise for part in parts]),
            np.concatenate([part.lifts for part in parts]),
            parts[0].tail,
            np.concatenate(labels) if len(labels) == len(parts) else None,
            parts[0].measure,
        )

    @classmethod
    def from_table(cls, table: Array, *, kinds: ArrayLike | None = None, cluster: int = 0) -> Readings:
        """From the array of `table`. Readings of several models need their `kinds`, and each cluster its number."""
        labels = None
        if kinds is not None:
            labels = np.zeros((len(table), 4))
            labels[:, SENSOR], labels[:, KIND], labels[:, CLUSTER] = np.arange(len(table)), kinds, cluster
        return cls(table[:, :RANGE], table[:, RANGE], table[:, NOISE], table[:, LIFT], None, labels)

    def table(self) -> Array:
        """A row for each reading: its sensor's coordinates, its value, noise and lift.

        The tail, the labels and the models are left out, so `from_table` does not bring those back.
        """
        table = np.empty((len(self.ranges), self.sensors.shape[1] + 3))
        table[:, :RANGE], table[:, RANGE] = self.sensors, self.ranges
        table[:, NOISE], table[:, LIFT] = self.noise, self.lifts
        return table

    def __len__(self) -> int:
        return len(self.ranges)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Readings:
        labels = None if self.labels is None else self.labels[rows]
        return Readings(
            self.sensors[rows], self.ranges[rows], self.noise[rows], self.lifts[rows], self.tail, labels, self.measure
        )

    @property
    def values(self) -> Array:
        """Each in its model's unit."""
        return self.ranges

    @property
    def ids(self) -> NDArray[np.intp]:
        """Each reading's sensor, by its place in the scenario."""
        return np.arange(len(self)) if self.labels is None else self._label(SENSOR)

    @property
    def kinds(self) -> NDArray[np.intp]:
        """Each reading's model, by its place in `event.measure`."""
        return self._label(KIND)

    @property
    def clusters(self) -> NDArray[np.intp]:
        """Each reading's cluster, by its place in the scenario."""
        return self._label(CLUSTER)

    @property
    def times(self) -> Array:
        """When the event was where each reading has it, in seconds."""
        return np.zeros(len(self)) if self.labels is None else self.labels[:, TIME]

    @property
    def dimension(self) -> int:
        """Coordinates in a position."""
        return int(self.sensors.shape[1])

    @property
    def skew(self) -> float:
        """That of the tail, or zero for none, as compiled code takes it."""
        return 0.0 if self.tail is None else float(self.tail.skew)

    @property
    def radii(self) -> Array:
        """Ranges as the radii of circles in the plane of the event."""
        squares: Array = np.maximum(self.ranges**2 - self.lifts**2, 0.0)
        return np.sqrt(squares)

    def places(self) -> int:
        """At how many distinct places the sensors are."""
        return len(set(map(tuple, np.column_stack([self.sensors, self.lifts]).tolist())))

    def distances(self, point: Array) -> Array:
        """From each reading's sensor to `point`, with its lift."""
        offsets = point - self.sensors
        squares: Array = np.add.reduce(offsets * offsets, 1) + self.lifts * self.lifts
        return np.sqrt(squares)

    def residuals(self, point: Array) -> Array:
        """Each reading less what its model predicts for an event at `point`. An unknown offset stays in."""
        measure = self.measure
        if measure is None or measure.convex:
            return self.ranges - self.distances(point)
        errors: Array = (
            self.ranges - measure.linearise(measure.places(self), self.kinds, np.array([point]), False)[1][0]
        )
        turns = np.array([model.period or 0.0 for model in measure.models])[self.kinds]
        errors -= turns * np.round(errors / np.where(turns, turns, 1.0))
        return errors

    def jacobian(self, point: Array) -> Array:
        """A row for each reading: the gradient of what its model predicts, for an event at `point`."""
        if (measure := self.measure) is None:
            directions: Array = (point - self.sensors) / np.maximum(self.distances(point), 1e-100)[:, None]
            return directions
        return measure.linearise(measure.places(self), self.kinds, np.array([point]))[2][0, :, : self.dimension]

    def misfit(self, point: Array, robust: bool = False) -> float:
        """The χ² of the `residuals`, or what stands for it under a `tail`. If `robust`, a high one costs little."""
        errors = self.residuals(point) / self.noise
        if self.tail is None and not robust:
            return float(errors @ errors)
        return float(losses(errors, np.full(len(errors), HIGH if robust else PLAIN), self.skew)[0].sum())

    def _label(self, column: int) -> NDArray[np.intp]:
        return np.zeros(len(self), np.intp) if self.labels is None else self.labels[:, column].astype(np.intp)


def inflation(readings: Readings) -> float:
    """How many times larger a position's covariance is than the weights of these readings say."""
    return readings.tail.widening**2 if readings.tail else 1.0


def weighing_noise(noise: Array) -> Array:
    """The noise of one kind of reading as it counts for weights, so that none outweighs another without bound."""
    largest = max(noise.tolist(), default=0.0)
    return np.maximum(noise, max(0.01 * largest, LEAST_NOISE) if largest > 0 else SILENT_NOISE)
