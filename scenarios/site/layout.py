"""Where the sensors and heads are: as listed, as drawn at random, or as read from a table."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from locmesh.actors.places import Box
from locmesh.scenarios.errors import InputError, nearest
from locmesh.scenarios.keys import limits
from locmesh.scenarios.keys.model import PER_SENSOR, Adjustment, Cluster, Keys, RandomField, default_name
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.site.coordinates import SYSTEMS, Flat, zeros_of
from locmesh.scenarios.site.slots import Slots, assign_slots, traits_of
from locmesh.scenarios.tables import Sensors, read_sensors
from locmesh.solvers.measurement import Measurement
from locmesh.solvers.readings import Array

WIDEST = 1e6
"""Past this, a plane no longer serves for the curved ground."""


@dataclass(frozen=True, eq=False)
class Layout:
    clusters: dict[str, Cluster]
    coordinates: str
    frame: Flat
    rows: dict[str, slice]
    """Each cluster's rows in `sensors`."""
    positions: Array
    """The sensors in the user's coordinates."""
    sensors: Array
    """The same in metres from their centroid."""
    zeros: Array
    """The degrees from true north to each sensor's zero."""
    slots: Slots
    traits: dict[str, Array]
    """Each slot's noise, bias and the rest of `PER_SENSOR`."""
    notes: list[str]
    compute_times: dict[str, float]
    stated: NDArray[np.bool_]
    """Marks the slots whose noise the user has given, for their model or their cluster."""
    clusters_with_blank_noise: tuple[str, ...] = ()
    """Those for which the table of sensors has a blank noise, and the model's noise stands in."""

    @cached_property
    def ids(self) -> list[str]:
        """Each sensor's name. One that has none goes by its head and its number there, as A/1."""
        each = self.clusters.items()
        return [id for name, c in each for id in c.ids or (f"{name}/{k + 1}" for k in range(len(c.sensors)))]

    @cached_property
    def heads(self) -> Array:
        """As `sensors`."""
        return np.array(
            [
                self.frame.to_space(cluster.position) if cluster.position else self.sensors[rows].mean(axis=0)
                for cluster, rows in zip(self.clusters.values(), self.rows.values(), strict=True)
            ]
        )

    @cached_property
    def facings(self) -> Array:
        """The degrees from the heads' north to each sensor's zero."""
        return self.zeros + self.frame.north(self.positions)


def lay_out(keys: Keys, models: tuple[Measurement, ...], origin: Origin, streams: Callable[..., Random]) -> Layout:
    """`streams` gives the random streams that a field is drawn from."""
    adjustments = keys.clusters if isinstance(keys.clusters, dict) else {}
    given = [
        key for key in ("clusters", "field", "sensors") if isinstance(getattr(keys, key), list | RandomField | str)
    ]
    if len(given) != 1:
        found = f"this scenario has {' and '.join(given)}" if given else "there are no sensors"
        planned = ", or let locmesh plan place them" * (not given)
        raise InputError(f'clusters: {found}; give one of [[clusters]], [field] and sensors = "FILE"{planned}')
    coordinates, notes = keys.coordinates, []
    blank_noise_names = []
    if keys.sensors is not None:
        try:
            table = read_sensors(origin.read(keys.sensors), keys.sensors)
        except InputError as error:
            raise InputError(f"sensors: {error}") from None
        listed = [Cluster.model_construct(**cluster) for cluster in clusters_of(table, models[0].noise)]
        coordinates, notes = "wgs84" if table.geodetic else "metres", table.notes
        blank_noise_names = [name for name, noise in zip(table.clusters, table.noise, strict=True) if np.isnan(noise)]
    elif keys.field is not None:
        if coordinates != "metres":
            raise InputError("coordinates: a [field] is drawn in metres")
        listed = _draw(keys.field, streams)
    else:
        listed = keys.clusters if isinstance(keys.clusters, list) else []

    listed = _with_gateway(listed, adjustments, keys.network.gateway)
    clusters = _named(listed, adjustments)
    _check_gateway(clusters, keys.network.gateway)
    _check_positions(keys, clusters, coordinates)
    positions = np.array([sensor for cluster in listed for sensor in cluster.sensors], np.float64)
    frame = SYSTEMS[coordinates](positions, keys.event.height)
    sensors = frame.to_space(positions)
    one_frame = not origin.locating or [model.name for model in models] == ["range"]  # else see `centred`
    if (
        one_frame
        and coordinates == "wgs84"
        and frame.height is not None
        and np.linalg.norm(sensors, axis=1).max() > WIDEST
    ):
        raise InputError(
            f"clusters: at a fixed or no altitude, sensors must be within {WIDEST / 1e3:,.0f} km of their centroid"
        )
    ends = pairwise(accumulate((len(cluster.sensors) for cluster in listed), initial=0))
    rows = {name: slice(*span) for name, span in zip(clusters, ends, strict=True)}
    zeros = zeros_of((cluster.facing, len(cluster.sensors)) for cluster in clusters.values())
    slots = assign_slots(clusters, models)
    traits = traits_of(keys.event, clusters, models, slots)
    stated = np.array(["noise" in model.model_fields_set for model in models])[slots.kinds]
    for name, cluster in clusters.items():
        stated[slots.rows[name]] |= cluster.noise is not None
    usual = keys.protocol.compute_time
    times = {
        name: usual if cluster.compute_time is None else cluster.compute_time for name, cluster in clusters.items()
    }
    adjusted_names = {name for name, adjustment in adjustments.items() if adjustment.noise is not None}
    blank_noise = tuple(sorted(set(blank_noise_names) - adjusted_names))
    return Layout(
        clusters, coordinates, frame, rows, positions, sensors, zeros, slots, traits, notes, times, stated, blank_noise
    )


def centred(layout: Layout, rows: NDArray[np.intp]) -> Layout:
    """The same site, in metres from the centroid of these sensors."""
    frame = SYSTEMS[layout.coordinates](layout.positions[rows], layout.frame.height)
    return replace(layout, frame=frame, sensors=frame.to_space(layout.positions))


def clusters_of(table: Sensors, noise: float) -> list[dict[str, Any]]:
    """A table of sensors as [[clusters]]. `noise` is for those that give none of their own."""
    members: dict[str, list[int]] = {}
    for row, cluster in enumerate(table.clusters):
        members.setdefault(cluster, []).append(row)
    return [
        {
            "name": name,
            "sensors": table.positions[rows].tolist(),
            "ids": [table.names[row] for row in rows],
            "facing": None if table.facings is None else table.facings[rows].tolist(),
            "noise": None
            if np.isnan(table.noise[rows]).all()
            else np.nan_to_num(table.noise[rows], nan=noise).tolist(),
        }
        for name, rows in members.items()
    ]


def _draw(field: RandomField, streams: Callable[..., Random]) -> list[Cluster]:
    _check_counts("field", field.clusters, field.clusters * field.sensors, field.sensors)
    clusters = []
    for number in range(1, field.clusters + 1):
        random = streams("field", number)
        head = [random.uniform(0, side) for side in field.size]
        sensors = [_near(head, field.spread, random) for _ in range(field.sensors)]
        clusters.append(Cluster(name=f"H{number}", sensors=sensors, position=head))
    return clusters


def _near(centre: list[float], radius: float, random: Random) -> list[float]:
    while math.hypot(*(offset := [random.uniform(-1, 1) for _ in centre])) > 1:
        pass
    return [middle + radius * part for middle, part in zip(centre, offset, strict=True)]


def _check_counts(key: str, heads: int, sensors: int, largest: int) -> None:
    limits.check(key, heads, limits.HEADS, "heads")
    limits.check(key, sensors, limits.SENSORS, "sensors")
    limits.check(key, largest, limits.SENSORS_IN_A_CLUSTER, "sensors in one cluster")


def _with_gateway(clusters: list[Cluster], adjustments: dict[str, Adjustment], gateway: str | None) -> list[Cluster]:
    """Beside a field or a table of sensors, a table under the gateway's name adds it as a head with no sensors."""
    if gateway in adjustments and all(cluster.name != gateway for cluster in clusters):
        return [*clusters, Cluster(name=gateway)]
    return clusters


def _check_gateway(clusters: dict[str, Cluster], gateway: str | None) -> None:
    if gateway is not None and gateway not in clusters:
        raise InputError(
            f"network.gateway: there is no head {gateway!r}; {nearest(gateway, clusters)}. "
            "A gateway with no sensors is a cluster that has only a name and a position"
        )
    for name in (name for name, cluster in clusters.items() if not cluster.sensors):
        if name != gateway or len(clusters) == 1:
            raise InputError(
                f"clusters.{name}.sensors: is missing or empty; only a gateway beside other heads has none"
            )
        if clusters[name].position is None:
            raise InputError(f"clusters.{name}.position: is missing; a gateway with no sensors needs one")


def _named(clusters: list[Cluster], adjustments: dict[str, Adjustment]) -> dict[str, Cluster]:
    sizes = [len(cluster.sensors) for cluster in clusters]
    _check_counts("clusters", len(sizes), sum(sizes), max(sizes))
    names = [cluster.name or default_name(index, len(clusters)) for index, cluster in enumerate(clusters)]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"clusters: {count} clusters have the name {name!r}; each needs its own")
    named = dict(zip(names, clusters, strict=True))
    for name, adjustment in adjustments.items():
        if name not in named:
            raise InputError(f"clusters.{name}: there is no such head; {nearest(name, names)}")
        named[name] = named[name].model_copy(update=adjustment.model_dump(exclude_none=True))
    for (name, cluster), size in zip(named.items(), sizes, strict=True):
        for key in ("ids", "ranges", "arrivals", "facing", *PER_SENSOR):
            values = getattr(cluster, key)
            if values is not None and len(values) != size and not (key in ("facing", *PER_SENSOR) and len(values) == 1):
                raise InputError(f"clusters.{name}.{key}: has {len(values)} values for {size} sensors")
    return named


def _check_positions(keys: Keys, clusters: dict[str, Cluster], coordinates: str) -> None:
    given = next(len(cluster.sensors[0]) for cluster in clusters.values() if cluster.sensors)
    if keys.event.height is not None and given != 3:
        raise InputError(f"event.height: needs sensors with three coordinates, and these have {given}")

    check = partial(check_position, given, coordinates)
    for name, cluster in clusters.items():
        for index, sensor in enumerate(cluster.sensors):
            check(f"clusters.{name}.sensors.{index}", sensor)
        check(f"clusters.{name}.position", cluster.position)
    for key, place in (("event.position", keys.event.position), ("protocol.start", keys.protocol.start)):
        for corner in (place.low, place.high) if isinstance(place, Box) else (place,):
            check(key, corner, keys.event.height is not None)


def check_position(given: int, coordinates: str, key: str, position: list[float] | None, level: bool = False) -> None:
    """`given` is how many coordinates the sensors have. A `level` position may leave out the third."""
    if position is None:
        return
    if len(position) != given and not (level and len(position) == 2):
        raise InputError(f"{key}: has {len(position)} coordinates, but the first sensor has {given}")
    if coordinates == "wgs84" and (len(position) < 2 or abs(position[0]) > 90 or abs(position[1]) > 360):
        raise InputError(f"{key}: {position} is not a latitude and a longitude, as the sensors' positions are")
