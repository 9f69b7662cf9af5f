"""One event as the sensors saw it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from locmesh.actors.places import Box
from locmesh.scenarios.site.coordinates import Flat, Geodetic
from locmesh.scenarios.site.measures import listed_readings
from locmesh.scenarios.site.plan import Plan, plan_for
from locmesh.scenarios.site.seeds import stream
from locmesh.scenarios.trials.simulating import draw_noise, receive, spoil
from locmesh.solvers.measure import Measure
from locmesh.solvers.readings import Array, Readings, weighing_noise


@dataclass(frozen=True)
class Scene:
    """One event's readings, with the truth that only the observer may see."""

    plan: Plan
    """That of this trial."""
    every: Readings
    """A row for every slot, with or without a reading, in the heads' coordinates."""
    heard: NDArray[np.bool_]
    noise: Array
    """Each slot's true noise, which may be zero."""
    place: list[float] | None
    """The truth in the user's coordinates."""
    truth: list[float] | None
    """The same in the heads'. It lacks z if the user's does."""
    truth_lift: float
    """How far the truth is off the plane in which the event is sought."""
    event: str | None
    least_noise: float
    """In metres, the noise of a reading of weight 1. It is known before any is measured."""
    measure: Measure
    measured: Array
    """The values as the sensors gave them, before `event.calibration` and their facing correct them."""
    delays: Array | None = None
    """The seconds until each slot has its reading or, if it has none, until the signal passes. None for at once."""
    epoch: Decimal | None = None
    """The time on the sensors' clock at which the trial begins. None where they gave lengths, and no times."""
    is_stated: NDArray[np.bool_] | None = None
    """For recorded readings, marks the slots whose noise was given or learnt. That of the others is a guess."""

    @property
    def stated(self) -> NDArray[np.bool_]:
        """`is_stated` for `all_readings`."""
        return (self.heard if self.is_stated is None else self.is_stated)[self.heard]

    def readings(self, head: str) -> Readings:
        rows = self.plan.layout.slots.rows[head]
        return self.every[rows] if self._all_heard else self.every[rows][self.heard[rows]]

    def ready(self, head: str) -> float:
        """The seconds until a head's sensors have all their readings or, with none, until the signal has passed."""
        if (delays := self.delays) is None:
            return 0.0
        own, heard = delays[rows := self.plan.layout.slots.rows[head]], self.heard[rows]
        if not len(own):  # a gateway with no sensors is ready when the first of the others is
            return float(delays.min())
        return float((own[heard] if heard.any() else own).max())

    @cached_property
    def all_readings(self) -> Readings:
        """Those of the sensors that have one."""
        return self.every if self._all_heard else self.every[self.heard]

    @cached_property
    def size(self) -> float:
        """Metres from the sensors' centroid within which all of the scene lies, and at least 1."""
        lengths = [1.0, math.sqrt(self.plan.deployment.scatter), math.hypot(*self.truth or ())]
        readings = self.all_readings
        paths = (
            readings.ranges
            if self.measure.convex
            else readings.ranges * self.measure.column(readings.kinds, "is_path")[0]
        )
        return max([*lengths, *map(abs, paths.tolist())])

    @cached_property
    def _all_heard(self) -> bool:
        return int(np.count_nonzero(self.heard)) == len(self.heard)

    @cached_property
    def error(self) -> Callable[[list[float]], float | None]:
        """From a point to its distance to the truth. Every estimate goes through it, so the usual case is bare."""
        truth, lift = self.truth, self.truth_lift
        if truth is None:
            return lambda point: None
        if len(truth) == self.every.dimension and not lift:
            return partial(math.dist, tuple(truth))
        return lambda point: math.hypot(math.dist(point[: len(truth)], truth), lift)


def measure(scenario: Plan, trial: int) -> Scene:
    """A trial's readings: measured ones where the scenario has them, else simulated."""
    plan = plan_for(scenario, trial)
    truth = plan.keys.event.position
    if plan.path is not None:
        truth = plan.path[0][1:]
    elif isinstance(truth, Box):
        truth = truth.draw(stream(plan.keys.seed, trial, "event"))
    elif scenario.area is not None:
        truth = scenario.area.draw(stream(plan.keys.seed, trial, "event"))
    return measure_at(plan, trial, truth)


def measure_at(plan: Plan, trial: int, truth: list[float] | None, *key: int) -> Scene:
    """A `key` tells a later measurement's random streams from the first's."""
    layout, measure, slots = plan.layout, plan.deployment.measure, plan.layout.slots
    if truth is None:
        values, distances, paths = np.zeros((3, len(slots.kinds)))
    else:
        values, distances, paths = receive(plan, trial, _in_space(layout.frame, *truth), *key)
    noise = layout.traits["noise"] + plan.keys.event.noise_per_metre * distances
    values += noise * draw_noise(plan, trial, *key)
    if measure.turns:
        values -= facings(plan)
    listed, epoch = listed_readings(layout, measure)
    for (name, kind), given in listed.items():
        values[rows := slots.groups[name, kind]] = given
        if measure.natures[kind].is_path:
            distances[rows] = paths[rows] = given
    spoilt = spoil(plan, trial, values, distances, *key)
    scene = set_scene(plan, spoilt, layout.traits["noise"], truth)
    if not measure.is_timed:
        return scene
    is_late = scene.heard & measure.column(slots.kinds, "is_path")[0]
    detours = np.where(is_late, spoilt - values - layout.traits["bias"], 0.0)  # an echo is late, a clock only errs
    return replace(scene, delays=None if epoch is None else (paths + detours) / measure.speed, epoch=epoch)


@lru_cache(maxsize=1)
def _in_space(frame: Flat, *place: float) -> tuple[float, ...]:
    """The trials of one scenario mostly share their event's place."""
    return tuple(frame.to_space(place).tolist())


def facings(plan: Plan) -> Array:
    """What takes each slot's reading from the sensor's own zero to the heads' north."""
    slots = plan.layout.slots
    turns: Array = plan.deployment.measure.column(slots.kinds, "turn")[0] * plan.layout.facings[slots.sensors]
    return turns


def set_scene(
    plan: Plan,
    values: Array,
    stated: Array,
    place: list[float] | None,
    event: str | None = None,
    *,
    delays: Array | None = None,
    epoch: Decimal | None = None,
    is_stated: NDArray[np.bool_] | None = None,
) -> Scene:
    """`values` has NaN for a slot with no reading, and `stated` is each slot's noise at no distance."""
    frame, slots, measure = plan.layout.frame, plan.layout.slots, plan.deployment.measure
    sensors = plan.layout.sensors if len(measure.models) == 1 else plan.layout.sensors[slots.sensors]
    heard, growth = ~np.isnan(values), plan.keys.event.noise_per_metre
    measured = measure.wrapped(slots.kinds, values)
    is_turned = measure.turns and np.count_nonzero(plan.layout.facings)
    values = measure.wrapped(slots.kinds, values + facings(plan)) if is_turned else measured
    truth = None if place is None else list(_in_space(frame, *place))
    distances = np.linalg.norm(sensors[:, : len(truth)] - truth, axis=1) if growth and truth else values
    noise, least = _known_noise(plan, values, stated, distances)

    for shared in (sensors, values, noise, slots.labels):  # heads get views of these
        shared.flags.writeable = False

    def at(level: float) -> Readings:
        lifts = np.zeros(len(sensors)) if frame.height is None else sensors[:, 2] - level
        readings = Readings(sensors[:, : frame.dimension], values, noise, lifts, None, slots.labels, measure)
        return readings if (told := plan.keys.event.calibration) is None else told.apply(readings, plan.layout.ids)

    level = 0.0 if frame.height is None else frame.level(np.zeros(2))
    if isinstance(frame, Geodetic) and frame.height is not None and measure.feels_height:
        # The ground curves away under the plane, by an amount that depends on where the event is.
        for _ in range(30):
            fit = measure.best_fit(at(level)[heard])
            if fit is None or np.linalg.norm(fit.best) > 5e6:
                break
            level, before = frame.level(fit.best), level
            if abs(level - before) < 1e-3:
                break

    lift = 0.0
    if truth is not None:
        stated = stated + growth * distances if growth else stated
        lift = truth[2] - level if frame.height is not None and measure.feels_height else 0.0
        truth = truth[: frame.dimension]
    return Scene(
        plan, at(level), heard, stated, place, truth, lift, event, least, measure, measured, delays, epoch, is_stated
    )


def _known_noise(plan: Plan, values: Array, stated: Array, distances: Array) -> tuple[Array, float]:
    """The noise that the heads weigh each reading by, and the least in metres.

    Noise that grows with the distance goes by the ranges, since the true distances would give the event away.
    Other readings do not show the distance, so there a sensor knows its own noise, as from the signal's strength.
    """
    growth, measure, kinds = plan.keys.event.noise_per_metre, plan.deployment.measure, plan.layout.slots.kinds
    usual = stated + growth * math.sqrt(plan.deployment.scatter) if growth else stated
    noise, least = np.empty(len(kinds)), math.inf
    for kind, nature in enumerate(measure.natures):
        rows = slice(None) if len(measure.models) == 1 else kinds == kind
        noise[rows] = typical = weighing_noise(measure.weighing(kind, usual[rows]))
        least = min(least, nature.metres * min(typical.tolist()))
        if growth:
            far = np.fmax(values[rows], 0.0) if nature.is_range else distances[rows]
            grown = measure.weighing(kind, stated[rows] + growth * far)
            noise[rows] = np.maximum(grown, 0.01 * typical.max())
    return noise, least
