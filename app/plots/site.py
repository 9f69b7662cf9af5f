"""A result's geometry in metres."""

import math
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np

from locmesh.scenarios.keys.model import Calibration
from locmesh.scenarios.results.models import models_in
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.result import Result, scenario_of
from locmesh.scenarios.site.area import nested
from locmesh.scenarios.site.coordinates import SYSTEMS, Coordinates, zeros_of
from locmesh.solvers.bound import cramer_rao
from locmesh.solvers.measure import SOUND, Measure, SiteErrors
from locmesh.solvers.readings import Array, Readings, weighing_noise


def head_count(result: Result) -> int:
    return len(result.trials[0].estimates)


def jams(trial: Trial) -> list[tuple[dict[str, Any], float]]:
    """Each jam that was applied, with the time at which it was lifted."""

    def lifts(fault: dict[str, Any], jam: dict[str, Any]) -> bool:
        return fault["kind"] == "unjam" and all(fault.get(key) in (None, jam[key]) for key in ("position", "radius"))

    return [
        (jam, next((fault["time"] for fault in trial.faults[number:] if lifts(fault, jam)), math.inf))
        for number, jam in enumerate(trial.faults)
        if jam["kind"] == "jam"
    ]


def neighbourhood(result: Result, most: int, trial: int = 0) -> list[str]:
    """All heads or, of more than `most`, the first and those that are the fewest links from it."""
    names = list(result.trials[trial].estimates)
    if len(names) <= most:
        return names
    graph = nx.Graph(map(tuple, scenario_of(result, trial)["network"]["links"]))
    near = set(islice(nx.single_source_shortest_path_length(graph, names[0]), most))
    return [name for name in names if name in near]


class Site:
    def __init__(self, result: Result, trial: int = 0) -> None:
        scenario = scenario_of(result, trial)
        clusters, self._event = scenario["clusters"], scenario["event"]
        given = np.array([sensor for cluster in clusters for sensor in cluster["sensors"]], np.float64)
        self._frame = SYSTEMS[scenario["coordinates"]](given, scenario["event"]["height"])
        self._geodetic = scenario["coordinates"] == "wgs84"
        self._clusters = clusters
        self.calibration = Calibration(**told) if (told := self._event.get("calibration")) else None

        self._site = site = scenario.get("site", {})
        self._facings = zeros_of((c.get("facing"), len(c["sensors"])) for c in clusters) + self._frame.north(given)
        walls = (np.array([wall["from"], wall["to"]], np.float64) for wall in site.get("walls", ()))
        self.walls = [self._frame.to_space(ends) if self._geodetic else ends for ends in walls]
        area = self._event.get("area")
        rings = (np.array(ring) for polygon in (nested(area) if area else ()) for ring in polygon)
        self.outline = [self._frame.to_space(ring) if self._geodetic else ring for ring in rings]
        """The rings of `event.area`."""
        self.measure = Measure.of(
            models_in(scenario),
            self._frame.dimension,
            speed=self._event.get("speed", SOUND),
            lifted=self._frame.height is not None,
        )
        """It has no models if the result was made with a plug-in that is not loaded."""
        self.dimension = self._frame.dimension
        """How many coordinates the heads solved for."""
        self.axes = ["east", "north", "up"] if self._geodetic else ["x", "y", "z"]
        self.sensors = self.metres(given)
        self.cluster_of = np.repeat(np.arange(len(clusters)), [len(cluster["sensors"]) for cluster in clusters])
        self.sensor_names = [
            name
            for cluster in clusters
            for name in cluster.get("ids") or [f"{cluster['name']}/{k + 1}" for k in range(len(cluster["sensors"]))]
        ]
        self.heads = {
            cluster["name"]: self.metres(cluster["position"])
            if "position" in cluster
            else self.metres(cluster["sensors"]).mean(axis=0)
            for cluster in clusters
        }
        self.links: list[list[str]] = scenario["network"]["links"]

    def metres(self, positions: Coordinates) -> Array:
        """As given or, from latitude and longitude, east, north and up of the sensors' centroid."""
        return self._frame.to_space(positions) if self._geodetic else self._frame.completed(positions)

    def path(self, trial: Trial, times: Array) -> Array:
        """Where the event was at these times. The trial has to have a truth."""
        if trial.track is None:
            return np.tile(self.metres(trial.truth or []), (len(times), 1))
        corners = np.array(trial.track)
        return np.column_stack([np.interp(times, corners[:, 0], side) for side in self.metres(corners[:, 1:]).T])

    def readings(self, trial: Trial, event: Array) -> Readings:
        """Those that a trial has, in the axes that the heads solved for, with their noise for an event here."""
        rows, first, axes = [], 0, self.dimension
        for number, cluster in enumerate(self._clusters):
            size, measured = len(cluster["sensors"]), trial.readings.get(cluster["name"], {})
            for kind, model in enumerate(self.measure.models):
                noise = np.broadcast_to(cluster.get("noise", model.noise), size)
                values = enumerate(measured.get(model.name, ()))
                rows += [(first + k, kind, number, 0, value, noise[k]) for k, value in values if value is not None]
            first += size
        table = np.reshape(rows, (-1, 6)).astype(np.float64)
        ids, kinds = table[:, :2].T.astype(np.intp)
        sensors = self.sensors[ids]
        values = table[:, 4] + self.measure.column(kinds, "turn")[0] * self._facings[ids]
        noise = table[:, 5] + self._event.get("noise_per_metre", 0) * np.linalg.norm(sensors - event, axis=1)
        for kind in np.unique(kinds):
            noise[kinds == kind] = weighing_noise(noise[kinds == kind])
        lifts = sensors[:, 2] - event[2] if axes < len(event) else np.zeros(len(ids))
        return Readings(sensors[:, :axes], values, noise, lifts, None, table[:, :4], self.measure)

    def calibrated(self, trial: Trial, event: Array) -> Readings:
        """The `readings`, less the offset, scale and biases that the heads were told of."""
        readings = self.readings(trial, event)
        return readings if self.calibration is None else self.calibration.apply(readings, self.sensor_names)

    def residuals(self, trial: Trial, position: list[float]) -> Array:
        """A row for each model and a column for each sensor; NaN where there is no reading."""
        readings = self.calibrated(trial, event := self.metres(position))
        residuals = np.full((len(self.measure.models), len(self.sensors)), np.nan)
        if len(readings):
            residuals[readings.kinds, readings.ids] = self.measure.residuals(readings, event[: self.dimension])
        return residuals

    def bound(self, trial: Trial, event: Array) -> Array | None:
        """The Cramér–Rao covariance for an event here, or None if it is not what the trial's own bound rests on."""
        errors = SiteErrors(*(self._site.get(name, 0.0) for name in SiteErrors._fields))
        bound = cramer_rao(self.measure, self.readings(trial, event), event[: self.dimension], errors)
        if bound is None or trial.crlb == 0:
            return None
        return (
            bound if trial.crlb is None or math.isclose(math.sqrt(np.trace(bound)), trial.crlb, rel_tol=0.02) else None
        )
