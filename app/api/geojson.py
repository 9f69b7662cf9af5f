"""A result under latitude and longitude as GeoJSON (RFC 7946), which QGIS and other maps open."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

import numpy as np
import pymap3d
import shapely

from locmesh.plots.site import Site
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.positions import row_status, segments
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.site.area import nested
from locmesh.scenarios.site.coordinates import Coordinates, Geodetic
from locmesh.solvers.bound import cramer_rao
from locmesh.solvers.measure import SiteErrors
from locmesh.solvers.readings import Array

Feature = dict[str, Any]

DIGITS = 9
"""Of a degree: a tenth of a millimetre."""
CONFIDENCE = 0.95
"""How often an error ellipse holds the event, if the errors are Gaussian and as large as the result states."""
_ANGLES = np.linspace(0, 2 * math.pi, 32, endpoint=False)
_CIRCLE = math.sqrt(-2 * math.log(1 - CONFIDENCE)) * np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


def write_geojson(file: TextIO, result: Result, events: bool = True) -> None:
    """A feature to a line. Each has the property `kind`. Without `events`, there is only what is deployed."""
    site = Site(result)
    file.write(storage.GEOJSON_PREFIX)
    for number, feature in enumerate(_features(result, site, events)):
        file.write(f"{',' if number else ''}\n{json.dumps(feature, allow_nan=False)}")
    file.write("\n]}\n")


def _features(result: Result, site: Site, events: bool) -> Iterator[Feature]:
    yield from _deployment(result, site)
    for own in segments(result.trials):
        way = line([trial.position or [] for trial in own])
        yield _feature("track", way, tag=own[0].tag, start=own[0].time, end=own[-1].time)
    for number, trial in enumerate(result.trials if events else ()):
        which = {"trial": number} if trial.event is None else {"event": trial.event, "tag": trial.tag}
        yield from _event(result, site, trial, which)


def _deployment(result: Result, site: Site) -> Iterator[Feature]:
    scenario, clusters = result.scenario, result.scenario["clusters"]
    if area := scenario["event"].get("area"):
        yield from (_feature("area", polygon(rings)) for rings in nested(area))
    for wall in scenario.get("site", {}).get("walls", ()):
        yield _feature("wall", line([wall["from"], wall["to"]]))
    sensors = [(cluster["name"], sensor) for cluster in clusters for sensor in cluster["sensors"]]
    frame = Geodetic(np.array([sensor for _, sensor in sensors]), None)
    heads = {c["name"]: c.get("position") or _centroid(frame, c["sensors"]) for c in clusters}
    for a, b in site.links:
        yield _feature("link", line([heads[a], heads[b]]), name=f"{a}–{b}")
    named = list(zip(site.sensor_names, sensors, strict=True))
    for name, (cluster, place) in named if scenario["network"].get("reports") else ():
        yield _feature("link", line([place, heads[cluster]]), name=f"{name}–{cluster}")
    for name, place in heads.items():
        yield _feature("head", point(place), name=name, gateway=name == scenario["network"].get("gateway"))
    added = set(result.options["plan"]["added"]) if "plan" in result.options else None
    for name, (cluster, place) in named:
        yield _feature(
            "sensor", point(place), name=name, cluster=cluster, added=None if added is None else name in added
        )


def _centroid(frame: Geodetic, sensors: list[list[float]]) -> list[float]:
    return list(frame.to_user(frame.to_space(sensors).mean(axis=0)[: frame.dimension]).tolist())


def _event(result: Result, site: Site, trial: Trial, which: dict[str, Any]) -> Iterator[Feature]:
    if trial.track is not None:
        yield _feature("true track", line([corner[1:] for corner in trial.track]), **which)
        for head, steps in trial.history.items():
            if steps:
                yield _feature("track", line([step.estimate for step in steps]), **which, name=head)
    if trial.truth is not None:
        yield _feature("truth", point(trial.truth), **which, met=trial.met, miss=trial.miss)
    if trial.position is None:
        return
    figures = {"status": row_status(trial), "uncertainty": trial.uncertainty, "error": trial.error}
    yield _feature("position", point(trial.position), **which, **figures, emitted=trial.emitted, time=trial.time)
    if (covariance := _covariance(result, site, trial)) is not None:
        variances, axes = np.linalg.eigh(covariance[:2, :2])
        deviations = np.sqrt(np.maximum(variances, 0.0))
        east, north = (axes * deviations) @ _CIRCLE
        ring = np.transpose(pymap3d.enu2geodetic(east, north, 0.0, *trial.position[:2], 0.0))
        minor, major = (_CIRCLE[0, 0] * deviations).tolist()
        if minor > 1e-3 and major < 1e6:  # others are too thin for the digits, or too wide for a map
            sizes = {"semi_major": major, "semi_minor": minor, "azimuth": math.degrees(math.atan2(*axes[:, 1])) % 180}
            yield _feature("ellipse", polygon([ring]), **which, confidence=CONFIDENCE, **sizes)


def _covariance(result: Result, site: Site, trial: Trial) -> Array | None:
    """It has the size of the trial's uncertainty, and the shape of a head's own covariance or else of the bound."""
    if not (trial.uncertainty and trial.position):
        return None
    shape: Array | None = next(map(np.array, trial.covariances.values()), None)
    if shape is None and site.measure.models:
        errors = SiteErrors(*(result.scenario.get("site", {}).get(name, 0.0) for name in SiteErrors._fields))
        place = site.metres(trial.position)
        shape = cramer_rao(site.measure, site.readings(trial, place), place[: site.dimension], errors)
    return shape * trial.uncertainty**2 / shape.trace() if shape is not None and shape.trace() > 0 else None


def _feature(kind: str, geometry: Any, **properties: Any) -> Feature:
    known = {key: value for key, value in properties.items() if value is not None}
    return {"type": "Feature", "properties": {"kind": kind, **known}, "geometry": geometry}


def point(position: Sequence[float]) -> dict[str, Any]:
    """Positions have the latitude first here, as everywhere in locmesh."""
    latitude, longitude, *altitude = position
    coordinates = [round(math.remainder(longitude, 360), DIGITS), round(latitude, DIGITS)]
    return {"type": "Point", "coordinates": coordinates + [round(height, 4) for height in altitude]}


def line(positions: Coordinates) -> dict[str, Any]:
    corners = _unwrapped(positions, np.asarray(positions)[0, 1])
    return _geometry(shapely.LineString(corners if len(corners) > 1 else corners.repeat(2, axis=0)))


def polygon(rings: Sequence[Coordinates]) -> dict[str, Any]:
    """The outer ring, and then the holes."""
    shell, *holes = (_unwrapped(ring, np.asarray(rings[0])[0, 1]) for ring in rings)
    return _geometry(shapely.Polygon(shell, holes))


def _unwrapped(positions: Coordinates, near: float) -> Array:
    """Longitudes and latitudes. The longitudes make no jump at the antimeridian, and so may run past it."""
    latitudes, longitudes = np.asarray(positions, np.float64)[:, :2].T
    longitudes = longitudes - 360 * np.round((longitudes - math.remainder(near, 360)) / 360)
    return np.column_stack([longitudes, latitudes])


def _geometry(shape: Any) -> dict[str, Any]:
    """Cut at the antimeridian, and with outer rings counterclockwise, as the standard asks."""
    cuts = [(shape, 0)]
    if max(-shape.bounds[0], shape.bounds[2]) > 180:
        cuts = [(shapely.clip_by_rect(shape, turn - 180, -91, turn + 180, 91), turn) for turn in (-360, 0, 360)]
    parts = []
    for piece, turn in cuts:
        for part in shapely.get_parts(piece):
            if isinstance(part, shapely.Polygon):
                whole = shapely.geometry.polygon.orient(part)
                parts.append([_rounded(ring, turn) for ring in (whole.exterior, *whole.interiors)])
            else:
                parts.append(_rounded(part, turn))
    several = len(parts) > 1
    return {"type": "Multi" * several + shape.geom_type, "coordinates": parts if several else parts[0]}


def _rounded(path: Any, turn: int) -> list[Any]:
    return list((shapely.get_coordinates(path) - [turn, 0]).round(DIGITS).tolist())
