"""Events from any readings but ranges alone: the speed, times as lengths, and for each event a frame of its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from locmesh.cautions import Caution
from locmesh.recordings.estimating import MOST_EVENTS, can_learn, clocks_apart, estimate_from, on_sensors
from locmesh.recordings.kinds import check_models
from locmesh.recordings.logs.arrivals import ARRIVAL
from locmesh.recordings.logs.lazy import Lazy
from locmesh.recordings.logs.ranges import Reading
from locmesh.recordings.misreading import find_misreading
from locmesh.recordings.noise import Finding
from locmesh.recordings.recording import Recording
from locmesh.recordings.staging import Prepared, Recorded, recorded_in, scenario_for, scene_of
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.dotted import flattened
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.site.layout import WIDEST, centred
from locmesh.scenarios.site.measures import about
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.wording import count, figure
from locmesh.solvers.losses import LOW
from locmesh.solvers.measure import LIGHT

ALOFT = 10_000.0
"""Radio that reaches sensors this many metres apart on the globe comes from above them."""


class Timed(NamedTuple):
    event: Recorded
    speed: float
    epoch: Decimal | None
    """None for lengths."""


def prepare_centred(heard: Recording, settings: Mapping[str, Any], learn: bool) -> Prepared:
    keys, events, implied = flattened(settings), len(heard.events), dict[str, Any]()
    planned = partial(scenario_for, heard.sensors, events, models=[quantity.noun for quantity in heard.quantities])
    plan, notes = plan_of(scenario := planned(settings)), list[str]()
    options: dict[str, Any] = {} if learn else {"learn": False}
    measure, speeds = plan.deployment.measure, [plan.keys.event.speed] * events
    check_models(measure.models, heard.quantities)
    if measure.is_timed:
        speeds, source, said = _speeds(heard, plan.keys.event.speed, keys.get("event.speed") is not None)
        notes.append(said)
        if source is not None:
            implied["event.speed"], options = median(speeds), {**options, "speed_from": source}
    implied |= prior_for(plan, notes)
    rounding, stride = 0.0, math.ceil(events / MOST_EVENTS)
    if heard.timed:
        in_seconds, kind = heard.readings, heard.quantities.index(ARRIVAL)
        rounding = median(speeds) * _last_digit(in_seconds[::stride], kind) / math.sqrt(12)
        heard = replace(heard, readings=Lazy(events, lambda n: in_metres(in_seconds[n], speeds[n], kind)))

    if implied:
        plan = plan_of(scenario := planned({**settings, **implied}))
    recorded = recorded_in(heard, plan)
    timed = Lazy(events, lambda n: Timed(recorded[n], speeds[n], heard.readings[n].origin if heard.timed else None))
    chosen = timed[::stride]
    sizes = [len(own.event.rows) for own in chosen]
    sample = [centred_scene([], plan, event) for event in chosen] if can_learn(plan, sizes) else []
    estimate, doubt = estimate_from(plan, sample, learn, rounding), Finding()
    if measure.is_timed and not (plan.keys.site.clock_error or plan.keys.site.cluster_clock_error):
        doubt = clocks_apart(plan.deployment.measure, [scene.all_readings for scene in sample], plan.layout.ids)
    if measure.by_distance and len(measure.models) == 1 and not (doubt.notes or estimate.tail or measure.shares_errors):
        doubt = find_misreading(plan.deployment.measure, estimate.fits, heard.timed)
    found = estimate.finding().with_doubt(doubt)
    unlearnt, assumed = scenario, [*notes, *doubt.notes]
    if found.settings:
        scenario = planned({**settings, **implied, **found.settings})
    notes += [*found.notes, *on_sensors(estimate, heard, plan)]
    if _from_above(plan):
        notes.append("of two answers that mirror each other in the ground, the upper is taken; protocol.start decides")
    return Prepared(
        scenario, timed, partial(centred_scene, found.cautions), notes, options, unlearnt, assumed, doubt.cautions
    )


def prior_for(plan: Plan, notes: list[str]) -> dict[str, Any]:
    """The setting for readings that need a prior, unless the user has made it."""
    measure = plan.deployment.measure
    if "prior" in plan.given.get("event", {}) or any(nature.blocked != LOW for nature in measure.natures):
        return {}
    notes.append(f'{measure.noun}s say little of the place, so event.prior is taken as "sensors"; "none" turns it off')
    return {"event.prior": "sensors"}


def sound_in_air(celsius: float) -> float:
    """In m/s, for dry air with no wind."""
    return 331.3 * math.sqrt(1 + celsius / 273.15)


def _speeds(heard: Recording, usual: float, is_set: bool) -> tuple[list[float], str | None, str]:
    """Each event's, the column that gives them if one does, and the words for it."""
    readings, fixed = heard.readings, [usual] * len(heard.readings)
    if not heard.timed:
        return fixed, None, "the values are lengths, so they are taken as ranges with an unknown offset in each event"
    own = [r.speed or (None if r.temperature is None else sound_in_air(r.temperature)) for r in readings]
    given = [speed for speed in own if speed is not None]
    source = "speed" if any(reading.speed for reading in readings) else "temperature"
    if is_set:
        return (
            fixed,
            None,
            f"the speed is event.speed, {usual:,.9g} m/s" + f", and not from the {source} column" * bool(given),
        )
    if not given:
        hint = f"set event.speed for another signal: about 1500 in water, {LIGHT} for radio"
        return fixed, None, f"no speed was given, so it is taken as {usual:g} m/s, that of sound in air; {hint}"
    span = " to ".join(dict.fromkeys(f"{speed:,.1f}" for speed in (min(given), max(given))))
    words = f"the speed is {span} m/s, from the {source} column" + ", for sound in air" * (source == "temperature")
    if len(given) < len(own):
        words += f"; its median stands in for {count(len(own) - len(given), 'event')} without one"
    return [speed or median(given) for speed in own], source, words


def _last_digit(readings: Sequence[Reading], kind: int) -> float:
    """The largest power of ten, up to a second, of which all the times are multiples; or 0 if it is under 1 ns."""
    times = np.concatenate([own.values if own.kinds is None else own.values[own.kinds == kind] for own in readings])
    steps = (10.0**-digits for digits in range(10))
    return next((step for step in steps if np.allclose(times / step, np.round(times / step), rtol=0, atol=1e-4)), 0.0)


def in_metres(reading: Reading, speed: float, kind: int = 0) -> Reading:
    """`kind` is that of the arrivals."""
    timing = np.nan if reading.timing_noise is None else speed * reading.timing_noise
    values = reading.values * (speed if reading.kinds is None else np.where(reading.kinds == kind, speed, 1.0))
    return replace(reading, values=values, noise=np.where(np.isnan(reading.noise), timing, reading.noise))


def centred_scene(cautions: list[Caution], plan: Plan, timed: Timed) -> Scene:
    """One table may hold many arrays, or a continent, so the heads count from the sensors that heard this event."""
    event, slots = timed.event, plan.layout.slots
    if len(event.rows):
        plan = _about(plan, event, timed.speed)
    if timed.epoch is None:
        return scene_of(cautions, plan, event)
    is_timed = plan.deployment.measure.column(slots.kinds[event.rows], "is_timed")[0]
    paths = np.full(len(plan.layout.sensors), event.values[is_timed].max(initial=0.0))  # a silent head starts last
    paths[slots.sensors[event.rows[is_timed]]] = event.values[is_timed]
    return scene_of(cautions, plan, event, delays=paths[slots.sensors] / timed.speed, epoch=timed.epoch)


def _about(plan: Plan, event: Recorded, speed: float) -> Plan:
    rows, keys, measure = plan.layout.slots.sensors[event.rows], plan.keys, plan.deployment.measure
    if not measure.is_timed and np.ptp(plan.layout.sensors[rows], axis=0).max() > measure.radius / 2 < WIDEST / 4:
        return plan  # they are a good part of the site
    layout = centred(plan.layout, rows)
    sensors, is_curved = layout.sensors[rows], layout.coordinates == "wgs84" and layout.frame.height is not None
    if is_curved and (reach := float(np.linalg.norm(sensors, axis=1).max())) > WIDEST:
        raise InputError(
            f"event {event.name!r}: a sensor that heard it is {figure(reach / 1e3, 'km')} from their centroid; "
            f"at a fixed or no altitude the limit is {WIDEST / 1e3:,.0f} km"
        )
    if _from_above(plan):
        start = layout.frame.to_user(np.array([0, 0, ALOFT])).tolist()
        keys = keys.model_copy(update={"protocol": keys.protocol.model_copy(update={"start": start})})
    deployment = plan.deployment.measuring(about(measure, keys, layout, sensors, speed))
    return replace(plan, layout=layout, keys=keys, deployment=deployment)


def _from_above(plan: Plan) -> bool:
    layout = plan.layout
    is_open = layout.coordinates == "wgs84" and layout.frame.height is None and plan.keys.protocol.start is None
    return is_open and plan.keys.event.speed > LIGHT / 2 and float(np.ptp(layout.sensors, axis=0).max()) > ALOFT
