"""What follows from `event.measure`: its models, the keys and protocols that go with them, and listed readings."""

import math
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import ValidationError

from locmesh.actors.deployment import Deployment
from locmesh.actors.protocol import Profile, Protocol
from locmesh.scenarios.errors import InputError, listed, nearest
from locmesh.scenarios.keys.model import Belief, Calibration, Event, Keys
from locmesh.scenarios.keys.site import Site
from locmesh.scenarios.site.layout import Layout, check_position
from locmesh.solvers.measure import NO_ERRORS, Measure, Prior
from locmesh.solvers.measurement import Measurement, flaw
from locmesh.solvers.readings import Array

THINNEST = 1 / 3
"""Across sensors in a line or a plane, the prior "sensors" is at least this share as wide as along them."""


def models_of(event: Event, given: dict[str, Any]) -> tuple[Measurement, ...]:
    """Each with its noise: its table's, or else the event's if the user has `given` one, or else its default."""
    models = []
    for model in event.models:
        is_timed = event.timing_noise is not None and model.unit == "m"
        noise = event.noise if is_timed else given.get("event", {}).get("noise")
        own = noise is None or "noise" in model.model_fields_set
        models.append(model if own else model.model_copy(update={"noise": float(noise)}))
    return tuple(models)


def measure_for(keys: Keys, models: tuple[Measurement, ...], layout: Layout) -> Measure:
    frame = layout.frame
    sensors, lifted = layout.sensors[:, : frame.dimension], frame.height is not None
    for model in models:
        if cause := flaw(model, frame.dimension + lifted):
            raise InputError(f"event.measure: {cause}")
    radius = math.sqrt(np.vecdot(sensors, sensors).max()) or 1.0
    prior = _prior(keys.event.prior, layout, sensors)
    site = {"speed": keys.event.speed, "lifted": lifted, "radius": radius, "prior": prior}
    return Measure.of(models, frame.dimension, **site, errors=keys.site.errors if keys.site.told else NO_ERRORS)


def about(measure: Measure, keys: Keys, layout: Layout, sensors: Array, speed: float) -> Measure:
    """The same models in another frame, for an event that these `sensors` heard."""
    axes = layout.frame.dimension
    radius = math.sqrt(np.vecdot(sensors[:, :axes], sensors[:, :axes]).max()) or measure.radius
    part = _resized(measure, 2 ** (math.ceil(4 * math.log2(radius)) / 4), speed)
    prior = _prior(keys.event.prior, layout, layout.sensors[:, :axes])
    return part if prior is None else part.replace(prior=prior)


@lru_cache(maxsize=64)
def _resized(measure: Measure, radius: float, speed: float) -> Measure:
    """A measure takes long to find out what its models are, so events of about one size share one."""
    return measure.replace(radius=radius, speed=speed)


def _prior(belief: Belief | str | None, layout: Layout, sensors: Array) -> Prior | None:
    frame = layout.frame
    if belief is None:
        return None
    if isinstance(belief, Belief):
        check_position(frame.given, layout.coordinates, "event.prior.centre", belief.centre, frame.height is not None)
        return Prior(frame.to_space(belief.centre)[: frame.dimension], np.eye(frame.dimension) / belief.spread**2)
    centre = sensors.mean(axis=0)
    variances, axes = np.linalg.eigh((sensors - centre).T @ (sensors - centre) / len(sensors))
    if variances[-1] < 1e-12:
        raise InputError('event.prior: "sensors" needs sensors at more than one place; give a centre and a spread')
    return Prior(centre, (axes / np.maximum(variances, THINNEST**2 * variances[-1])) @ axes.T)


def suit(keys: Keys, deployment: Deployment) -> tuple[Keys, Profile]:
    """The keys with the protocol's defaults for this measure, and its profile. Refuses one that cannot take it."""
    protocol, measure = keys.protocol, deployment.measure
    profile = protocol.__profile__(deployment)
    if lacking := _untaken(protocol, profile, measure):
        raise InputError(
            f"protocol.name: {protocol.name} cannot take {lacking[0]}s; {listed(_takers(deployment), 16)} can, "
            f"as can a protocol whose own Profile has {lacking[0]!r} in its measures"
        )
    unset = profile.defaults.keys() - protocol.model_fields_set
    defaults = {key: profile.defaults[key] for key in unset if not is_newer(type(protocol), key)}
    if not defaults:
        return keys, profile
    protocol = protocol.model_copy(update=defaults)
    return keys.model_copy(update={"protocol": protocol}), protocol.__profile__(deployment)


def check_measured(keys: Keys, layout: Layout, measure: Measure, locating: bool) -> None:
    event, (values, _) = keys.event, listed_readings(layout, measure)
    timed = [name for name, cluster in layout.clusters.items() if cluster.arrivals is not None]
    for name in (name for name, cluster in layout.clusters.items() if timed and cluster.ranges is not None):
        if len(measure.models) == 1:
            raise InputError(f"clusters.{name}.ranges: cannot stand beside measured arrivals; give one kind")
    if event.position is None and event.area is None and event.path is None and not locating:
        for name, kind in (group for group in layout.slots.groups if group not in values):
            noun = measure.models[kind].name
            raise InputError(f"event.position: is missing, and cluster {name!r} has no measured {noun}s")
    told = event.calibration
    if told is not None and len(measure.models) > 1 and told != Calibration(floor=told.floor):
        raise InputError(f"event.calibration: corrects one kind of reading, and these sensors measure {measure.name}")
    corrects = told is not None and bool(told.growth or told.skew or told.scale != 1)
    for name in (name for name in (told.biases if told else ()) if name not in layout.ids):
        raise InputError(f"event.calibration.biases: there is no sensor {name!r}; {nearest(name, layout.ids)}")
    for model, nature in zip(measure.models, measure.natures, strict=True):
        of_distances = [*["calibration"] * corrects, *["noise_per_metre", "reach"] * bool(values or locating)]
        for key in (key for key in of_distances if getattr(event, key) and not nature.is_range):
            raise InputError(f"event.{key}: goes by each sensor's distance, which {model.name}s do not give")
    _check_site(keys.site, measure, locating)
    for name in timed:
        noise = float(layout.traits["noise"][layout.slots.rows[name]].min())
        for time in layout.clusters[name].arrivals or ():
            if not isinstance(time, str) and (step := math.ulp(time) * measure.speed) > max(noise / 10, 1e-3):
                raise InputError(
                    f"clusters.{name}.arrivals: a number as large as {time:.10g} has steps of {step:.2g} m at this "
                    "speed; write the times in quotes, which keeps every digit"
                )


def _check_site(site: Site, measure: Measure, locating: bool) -> None:
    is_path = any(nature.is_path for nature in measure.natures)
    needs = {
        "clock_error": (measure.is_timed, "arrival times"),
        "cluster_clock_error": (measure.is_timed, "arrival times"),
        "facing_error": (measure.turns, "bearings"),
        "speed_error": (is_path, "ranges and arrival times"),
        "wind": (is_path, "ranges and arrival times"),
    }
    for key, (applies, readings) in needs.items():
        if getattr(site, key) and not applies:
            raise InputError(f"site.{key}: acts on {readings}, and these sensors measure {measure.name}s")
    for key in ("speed_error", "wind"):
        if (size := getattr(site, key)) > measure.speed / 4:
            raise InputError(f"site.{key}: is {size:g} m/s, over a quarter of event.speed, {measure.speed:g} m/s")
    for key in ("false_readings", "walls") if locating else ():
        if getattr(site, key):
            raise InputError(f"site.{key}: can only be simulated; for such readings, set protocol.robust=both")


def listed_readings(layout: Layout, measure: Measure) -> tuple[dict[tuple[str, int], list[float]], Decimal | None]:
    """The readings that clusters list, by cluster and kind; and the time from which arrivals count, if they are times.

    That is the earliest arrival. If other clusters are simulated, it is 0, when the event happens.
    """
    values, times, natures, groups = {}, {}, measure.natures, layout.slots.groups
    for name, cluster in layout.clusters.items():
        if cluster.ranges is None and cluster.arrivals is None and cluster.readings is None:
            continue
        own = {model.name: kind for kind, model in enumerate(measure.models) if (name, kind) in groups}
        paths = sorted(
            (kind for kind in own.values() if natures[kind].is_path), key=lambda kind: natures[kind].is_timed
        )
        if cluster.ranges is not None:
            if not paths:
                raise InputError(
                    f"clusters.{name}.ranges: are lengths, and its sensors measure {listed(own)}; use readings"
                )
            values[name, paths[0]] = cluster.ranges
        if cluster.arrivals is not None:
            if not (paths and natures[paths[-1]].is_timed):
                raise InputError(f'clusters.{name}.arrivals: are times; set event.measure = "arrival"')
            times[name, paths[-1]] = [Decimal(str(time)) for time in cluster.arrivals]
        for model, readings in (cluster.readings or {}).items():
            key, size = f"clusters.{name}.readings.{model}", len(cluster.sensors)
            if model not in own:
                raise InputError(f"{key}: its sensors measure no such thing; {nearest(model, own)}")
            if len(readings) != size:
                raise InputError(f"{key}: has {len(readings)} values for {size} sensors")
            values[name, own[model]] = readings
    all_timed = times and len(times) == sum(natures[kind].is_timed for _, kind in groups)
    epoch = min(map(min, times.values())) if all_timed else Decimal(0)
    metres = {group: [float(time - epoch) * measure.speed for time in own] for group, own in times.items()}
    return values | metres, None if any(natures[kind].is_timed for _, kind in values) else epoch


def crossing(layout: Layout, measure: Measure, reach: float | None = None) -> float:
    """The most seconds between two sensors' readings of one event, but for echoes."""
    return (
        min(math.hypot(*np.ptp(layout.sensors, axis=0)), reach or math.inf) / measure.speed if measure.is_timed else 0.0
    )


def is_newer(protocol: type[Protocol], name: str) -> bool:
    """Whether a subclass has defined this method or setting anew, and left the profile as it was."""
    for ancestor in protocol.__mro__:
        if "__profile__" in vars(ancestor):
            return False
        if name in vars(ancestor) or name in getattr(ancestor, "__annotations__", {}):
            return True
    return False


def _untaken(protocol: Protocol, profile: Profile, measure: Measure) -> list[str]:
    """A subclass with a `run` of its own was written for ranges, whatever the profile that it inherits says."""
    taken = Profile().measures if is_newer(type(protocol), "run") else profile.measures
    return [] if measure.name in taken else [model.name for model in measure.models if model.name not in taken]


def _takers(deployment: Deployment) -> Iterator[str]:
    for name, kind in Protocol.registry.items():
        with suppress(ValidationError):  # a user's may have settings with no default
            protocol = kind()
            if not _untaken(protocol, protocol.__profile__(deployment), deployment.measure):
                yield name
