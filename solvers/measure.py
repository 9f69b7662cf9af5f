"""All that the sensors of a scenario measure, and what follows from the models' `predict`.

Everything here serves any mixture of models. A model that stands alone may bring a subclass with closed forms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from locmesh.solvers import fitting
from locmesh.solvers.compiling import compiled
from locmesh.solvers.cost import KIND, OFFSET, WIND, Cost, Linearised
from locmesh.solvers.gauss_newton import GaussNewton
from locmesh.solvers.local import LinearisedStep, LocalSolver, Solver
from locmesh.solvers.losses import BOTH, HIGH, LOW, Array, Robust
from locmesh.solvers.measurement import Measurement
from locmesh.solvers.moments import Answers
from locmesh.solvers.readings import Readings
from locmesh.solvers.scan import POINTS, Opening, Scan, pattern
from locmesh.solvers.search import Aims, Search

SOUND = 343.0
"""In air at 20 °C, in m/s."""
LIGHT = 299_792_458


class Prior(NamedTuple):
    """A Gaussian belief about the position."""

    centre: Array
    information: Array

    def cost(self, points: Array) -> Array:
        offsets = points - self.centre
        costs: Array = np.vecdot(offsets @ self.information, offsets)
        return costs


class SiteErrors(NamedTuple):
    """Standard deviations of what the heads do not know of their site, in metres, seconds, degrees and m/s."""

    survey_error: float = 0.0
    clock_error: float = 0.0
    cluster_clock_error: float = 0.0
    facing_error: float = 0.0
    speed_error: float = 0.0
    wind: float = 0.0


NO_ERRORS = SiteErrors()


class Nature(NamedTuple):
    """What a model's attributes and a few calls of its `predict` tell of it."""

    metres: float
    """How far the event has to move, typically, to change a reading by one unit."""
    is_distance: bool
    """Whether `predict` is the distance itself."""
    is_path: bool
    """Whether a reading is a length that the signal travelled."""
    has_offset: bool
    blocked: float
    """The side to which a reading errs over a blocked path: longer, weaker, or for an angle either."""
    turn: float
    """What a reading gains for each degree that the scene turns clockwise about the sensor."""
    feels_height: bool
    feels_distance: bool

    @property
    def is_range(self) -> bool:
        return self.is_distance and not self.has_offset

    @property
    def is_timed(self) -> bool:
        """Whether a reading is the speed times a time on the sensor's clock."""
        return self.is_path and self.has_offset


@dataclass(frozen=True, eq=False)
class Measure:
    """An *estimate* is a position, then the models' unknown offsets in metres' worth. A search adds any `drifts`."""

    models: tuple[Measurement, ...]
    dimension: int
    speed: float = SOUND
    """Of the signal, in m/s."""
    lifted: bool = False
    """Whether the event's height is fixed. The models then get three coordinates, though the heads solve for two."""
    radius: float = 1.0
    """All sensors are within this distance of the origin."""
    prior: Prior | None = None
    errors: SiteErrors = NO_ERRORS

    convex: ClassVar[bool] = False
    """Whether the local step is the paper's relaxation, which `protocol.solver` solves."""
    tie: ClassVar[float] = 0.1
    """With no start to go by, a search takes answers whose χ² is this close for equally good."""
    slack: ClassVar[float] = 0.5
    """A final answer so many uncertainties from the best fit gets a warning, since a scan can miss its valley."""
    wide: ClassVar[float] = 0.2
    """An uncertainty of more than this share of the scene is too wide for the slope at one point to tell."""

    @staticmethod
    def of(models: tuple[Measurement, ...], dimension: int, **site: Any) -> Measure:
        """With the closed forms of a model that has some, if it stands alone."""
        own = getattr(models[0], "__alone__", Measure) if len(models) == 1 and site.get("prior") is None else Measure
        return own(models, dimension, **site)

    def replace(self, **changes: Any) -> Measure:
        return Measure.of(**{field.name: getattr(self, field.name) for field in fields(self)} | changes)

    # What the models are.

    @cached_property
    def name(self) -> str:
        return "+".join(model.name for model in self.models)

    @cached_property
    def noun(self) -> str:
        """What to call one reading."""
        return self.name if len(self.models) == 1 else "reading"

    @cached_property
    def natures(self) -> tuple[Nature, ...]:
        sensors = np.zeros((16, self.dimension + self.lifted))
        sensors[:, : self.dimension] = pattern(self.dimension, 16)
        sensors[:, self.dimension :] = 0.01
        sensors *= max(self.radius / 2, 2.0) / np.linalg.norm(sensors, axis=1, keepdims=True)
        return tuple(_nature(model, sensors) for model in self.models)

    @cached_property
    def is_timed(self) -> bool:
        """Whether the sensors have their readings only when the signal has reached them."""
        return any(nature.is_timed for nature in self.natures)

    @cached_property
    def by_distance(self) -> bool:
        """Whether every reading is a distance, but for an offset."""
        return all(nature.is_distance for nature in self.natures)

    @cached_property
    def turns(self) -> bool:
        """Whether it matters which way a sensor faces."""
        return any(nature.turn for nature in self.natures)

    @cached_property
    def feels_height(self) -> bool:
        return any(nature.feels_height for nature in self.natures)

    @cached_property
    def tells_distance(self) -> bool:
        """Whether one reading can say how far the event is. Otherwise that takes sensors which are well apart."""
        return any(nature.feels_distance and not nature.has_offset for nature in self.natures)

    def column(self, kinds: NDArray[np.intp], *traits: str) -> list[np.ndarray]:
        """For each of these attributes of a `Nature`, its value for each of the `kinds`."""
        return [np.array([getattr(nature, trait) for nature in self.natures])[kinds] for trait in traits]

    def metres(self, readings: Readings) -> Array | float:
        """What one unit of each reading typically stands for."""
        return self.natures[0].metres if len(self.models) == 1 else self.column(readings.kinds, "metres")[0]

    def wrapped(self, kinds: NDArray[np.intp], values: Array) -> Array:
        """With each angle between 0 and a whole turn."""
        for kind, model in enumerate(self.models):
            if model.period:
                values = np.where(kinds == kind, values % model.period, values)
        return values

    @cached_property
    def unknowns(self) -> int:
        """How many there are in an estimate, beside the position."""
        return sum(model.offset is True for model in self.models)

    @cached_property
    def drifts(self) -> int:
        """How many more a search has: the error of the speed, and the wind on two axes."""
        return 3 * bool(self.errors.speed_error or self.errors.wind)

    @cached_property
    def size(self) -> int:
        return self.dimension + self.unknowns + self.drifts

    @cached_property
    def shares_errors(self) -> bool:
        return bool(self.drifts or self.errors.cluster_clock_error or self.errors.facing_error)

    @cached_property
    def unshared(self) -> Measure:
        """With no errors of the site but each sensor's own."""
        return replace(self, errors=SiteErrors(*self.errors[:2])) if self.shares_errors else self

    @property
    def fewest(self) -> int:
        """Readings that a position needs. One is as good as none for a model whose offset is unknown."""
        return 1 if self.prior is not None else self.dimension + (self.unknowns == len(self.models))

    def count_degrees_of_freedom(self, reading_count: int) -> int:
        """Return those of a fit's χ². A prior counts as one reading for each axis."""
        return reading_count - self.unknowns - (self.dimension if self.prior is None else 0)

    @cached_property
    def traits(self) -> Array:
        """A row for each model, with the columns of a `Cost` from KIND on."""
        errors, speed, column, rows = self.errors, self.speed, self.dimension - 1, []
        for kind, (model, nature) in enumerate(zip(self.models, self.natures, strict=True)):
            column += nature.has_offset
            offset = (column * nature.has_offset, 1 / nature.metres)
            survey = 0.0 if nature.is_distance else errors.survey_error  # see `weighing`
            shared = speed * errors.cluster_clock_error * nature.is_timed + errors.facing_error * abs(nature.turn)
            drifts = (errors.speed_error / speed * nature.is_path, errors.wind / speed * nature.is_path)
            rows.append((kind, model.period or 0, nature.blocked, *offset, survey, shared, *drifts))
        return np.array(rows, np.float64).reshape(-1, WIND + 1 - KIND)

    def weighing(self, kind: int, noise: Array) -> Array:
        """One model's `noise`, with those errors of a sensor's own that are as large wherever the event is."""
        survey, clock = self.errors[:2]
        if not (survey or clock):
            return noise
        nature = self.natures[kind]
        return np.hypot(noise, math.hypot(survey * nature.is_distance, self.speed * clock * nature.is_timed))

    def offset(self, estimate: Array) -> float:
        """The first of an estimate's offsets, in its model's unit."""
        return float(estimate[self.dimension]) * self._offset_unit

    @cached_property
    def _offset_unit(self) -> float:
        return next(1 / nature.metres for nature in self.natures if nature.has_offset)

    # The models at work.

    def places(self, readings: Readings) -> Array:
        """The sensors as the models get them."""
        is_lifted = self.lifted or (self.dimension == 2 and np.count_nonzero(readings.lifts))
        return np.column_stack([readings.sensors, readings.lifts]) if is_lifted else readings.sensors

    def arms(self, places: Array, points: Array) -> Array:
        """The way from each point to each place."""
        return _arms(np.array(places, np.float64, order="C"), np.array(points, np.float64, order="C"), self.dimension)

    def linearise(self, places: Array, kinds: NDArray[np.intp], points: Array, gradients: bool = True) -> Linearised:
        """The origin is arbitrary, so one call with the event at the origin serves for all the `points`."""
        arms = self.arms(places, points)
        if len(self.models) == 1 and arms.size:
            return arms, *_linearised(self.models[0], arms, gradients)
        predicted, slopes = np.empty(arms.shape[:2]), np.zeros(arms.shape)
        for kind, model in enumerate(self.models):
            if (own := arms[:, (rows := np.flatnonzero(kinds == kind))]).size:
                predicted[:, rows], slopes[:, rows] = _linearised(model, own, gradients)
        return arms, predicted, slopes

    def with_priors(self, blocks: Array, estimates: Array, share: float = 1.0) -> Array:
        """Add this `share` of the priors to the blocks of these estimates."""
        if self.prior is not None or self.drifts:
            _add_priors(blocks, np.array(estimates, np.float64), *self._priors, share)
        return blocks

    @cached_property
    def _priors(self) -> Prior:
        """On all unknowns of a search. The drifts are in their own standard deviations."""
        axes, centre = self.dimension, np.zeros(self.size)
        information = np.diag((np.arange(self.size) >= self.size - self.drifts) * 1.0)
        if self.prior is not None:
            centre[:axes], information[:axes, :axes] = self.prior
        return Prior(centre, np.asarray(information, np.float64))

    # Judging a position, with the other unknowns at their best.

    def residuals(self, readings: Readings, point: Array, robust: Robust = False) -> Array:
        """How much higher each reading is than it would be for an event at `point`."""
        return self.errors_at(readings, point, robust)[0]

    def errors_at(self, readings: Readings, point: Array, robust: Robust = False) -> tuple[Array, Array]:
        """The residuals, and their standard deviations."""
        return Cost.of(self, readings, robust).at(point)[2:]

    def misfit(self, readings: Readings, point: Array, robust: Robust = False) -> float:
        """χ², or the cost that stands in for it if `robust`."""
        return float(Cost.of(self, readings, robust).at(point).block[-1, -1])

    def best_fit(self, readings: Readings, robust: Robust = False, near: Array | None = None) -> Answers | None:
        """The position that fits best, and a second if it fits about as well. None if the readings leave it open."""
        return fitting.least_cost(self, readings, robust, near)

    def variance(self, readings: Readings, fit: Answers, best: Array, robust: Robust) -> float:
        """The expected square of the error of `best`, which is at or near one of the `fit`."""
        return fitting.variance(self, readings, best, robust)

    def bare_direction(self, readings: Readings, best: Array, robust: Robust) -> Array | None:
        """The direction from the sensors toward the event, if an event at any greater distance fits too."""
        return fitting.bare_direction(self, readings, best, robust)

    # For the heads.

    @property
    def passes(self) -> int:
        """How many a search is allowed by default."""
        return self.passes_for(False)

    def passes_for(self, robust: Robust) -> int:
        return 40

    def scale_robust_passes(self, passes: int) -> int:
        """Return the limit of the robust fit that may follow a least-squares fit with this limit of `passes`."""
        return passes * self.passes_for("both") // self.passes_for(False)

    @cached_property
    def scan(self) -> Opening:
        """A first pass whose terms heads may average, and not only add."""
        return self._points

    @cached_property
    def opening(self) -> Opening:
        return self._points

    @cached_property
    def _points(self) -> Scan:
        return Scan(self, self.radius * pattern(self.dimension, POINTS[self.dimension]))

    def search(self, aims: Aims) -> Search:
        return GaussNewton(self, aims, self.opening)

    def most_terms(self, dimension: int, robust: Robust = False) -> int:
        """In one pass of a search."""
        start_count = self.opening.most + 1 if robust == "auto" else self.opening.most
        return max(self.opening.size, start_count * math.comb(self.size + 2, 2))

    def first_estimate(self, readings: Readings, start: Array, now: float) -> Array:
        """That of a head with these readings, which begins `now` seconds into the trial."""
        if not self.unknowns:
            return start.copy()
        estimate: Array = Cost(self.unshared, readings).fitted(start[None])[0][0]
        present = set(readings.kinds.tolist())
        for kind, nature in enumerate(self.natures):
            if nature.is_timed and kind not in present:
                estimate[int(self.traits[kind, OFFSET - KIND])] = self.speed * now * nature.metres
        return estimate

    def local_solver(
        self, solver: Solver, readings: Readings, unit: float, estimate: Array, share: float
    ) -> LocalSolver:
        """For ADMM's local step, at a head with this first `estimate` and this `share` of the prior.

        A reading with a noise of `unit` metres has the weight 1.
        """
        if solver.bundled() and not self.convex:
            return LinearisedStep(self.unshared, readings, unit, estimate, share)
        return solver.__local__(readings, (unit / (readings.noise * self.metres(readings))) ** 2)


def _linearised(model: Measurement, arms: Array, gradients: bool) -> tuple[Array, Array]:
    """Copies, so that compiled code always gets one type of array, whatever a user's model returns."""
    shape = arms.shape
    origin, sensors = np.zeros(shape[2]), arms.reshape(-1, shape[2])
    predicted = np.array(model.predict(origin, sensors), np.float64).reshape(shape[:2])
    if not gradients:
        return predicted, np.zeros(shape)
    return predicted, np.array(model.jacobian(origin, sensors), np.float64, order="C").reshape(shape)


@compiled
def _arms(places: Array, points: Array, axes: int) -> Array:
    arms = np.empty((len(points), places.shape[0], places.shape[1]))
    for p in range(len(points)):
        for k in range(len(places)):
            for i in range(places.shape[1]):
                arms[p, k, i] = places[k, i] - points[p, i] if i < axes else places[k, i]
    return arms


def _nature(model: Measurement, sensors: Array) -> Nature:
    origin, unit, period = np.zeros(sensors.shape[1]), model.unit, model.period
    distances, readings = np.linalg.norm(sensors, axis=1), model.predict(origin, sensors)
    blocked = HIGH if unit in ("m", "s") else LOW if unit.startswith("dB") else BOTH
    if np.abs(readings - distances).max() < 1e-12 * distances[0]:
        return Nature(1.0, True, True, model.offset is True, blocked, 0.0, True, True)
    gradients, turn = model.jacobian(origin, sensors), 0.0
    if len(origin) > 1:
        turned = sensors.copy()
        turned[:, 0], turned[:, 1] = sensors[:, 1], -sensors[:, 0]
        gains = model.predict(origin, turned) - readings
        gains -= period * np.round(gains / period) if period else 0.0
        is_heading = period and np.abs(gains - math.copysign(period / 4, gains[0])).max() < 1e-5 * period / 4
        turn = math.copysign(period / 360, gains[0]) if period and is_heading else 0.0
    steepness = math.sqrt(float(np.square(gradients).sum()) / len(sensors))
    outward = float(np.abs(np.vecdot(gradients, sensors) / distances).max())
    feels = gradients[:, 2:].any().item(), outward > 1e-3 * steepness
    return Nature(1 / (steepness or 1.0), False, unit == "m", model.offset is True, blocked, turn, *feels)


@compiled
def _add_priors(blocks: Array, estimates: Array, centre: Array, information: Array, share: float) -> None:
    size = len(centre)
    for p in range(len(blocks)):
        for i in range(size):
            pull = 0.0
            for j in range(size):
                blocks[p, i, j] += share * information[i, j]
                pull += share * information[i, j] * (centre[j] - estimates[p, j])
            blocks[p, i, size] = blocks[p, size, i] = blocks[p, i, size] + pull
            blocks[p, size, size] += pull * (centre[i] - estimates[p, i])
