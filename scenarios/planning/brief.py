"""What the planner is asked for: a scenario that may lack its sensors, checked before any work."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from locmesh.actors.places import Box
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys import limits
from locmesh.scenarios.keys.dotted import plain
from locmesh.scenarios.keys.model import Keys
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.keys.require import Require
from locmesh.scenarios.keys.validation import validate
from locmesh.scenarios.results.verdict import share_words, trials_to_settle
from locmesh.scenarios.site.area import Area, make_area
from locmesh.scenarios.site.layout import lay_out
from locmesh.scenarios.site.measures import models_of
from locmesh.scenarios.site.plan import Plan, make_plan
from locmesh.scenarios.site.seeds import stream
from locmesh.scenarios.site.verdict_inputs import check_verdict_inputs
from locmesh.scenarios.tables import Sensors, read_sensors

Table = dict[str, Any]

MISSES = 50
"""By default there are so many trials that a layout with just the required share would have this many misses."""
FEWEST_TRIALS = 200


@dataclass(frozen=True)
class Brief:
    tables: Table
    """The scenario without its sensors. It names no file."""
    origin: Origin
    keys: Keys
    require: Require
    clusters: list[Table]
    """Those that the scenario has already, each with its name and its sensors' ids."""
    area: Area
    sites: Sensors | None
    heights: list[float]
    """At which a new sensor may stand, unless `sites` says. There are none in two dimensions."""
    notes: list[str]

    @property
    def has_gateway(self) -> bool:
        """False if the scenario names one that is yet to be placed."""
        return self.keys.network.gateway in (None, *(cluster["name"] for cluster in self.clusters))

    def plan(self, changes: Table) -> Plan:
        return make_plan(self.tables, Origin(), changes)

    def without_network(self, clusters: list[Table]) -> Plan:
        """The sensors alone, which is all that the bound needs, and which no radio can refuse."""
        kept = {key: self.tables[key] for key in ("coordinates", "event", "site") if key in self.tables}
        sensing = [cluster | {"battery": None} for cluster in clusters if cluster["sensors"]]
        return make_plan(plain(kept | {"clusters": sensing, "protocol": {"name": "fusion"}}), Origin())


def read_brief(given: Table, origin: Origin) -> Brief:
    keys = validate(Keys, given)
    require = _check(keys)
    clusters, coordinates, notes = _existing(given, keys, origin)
    sites = _sites(keys, origin, coordinates, notes)
    if sites is not None:
        coordinates = "wgs84" if sites.geodetic else "metres"
    area = _area(keys, origin, coordinates)
    notes += area.notes
    west, south, east, north = area.shape.bounds
    if coordinates is None and not area.geodetic and max(east - west, north - south) < 2:
        raise InputError('coordinates: is missing, and the area looks like degrees; set it to "wgs84" or "metres"')
    check_verdict_inputs(keys, models_of(keys.event, given), None)
    network = keys.network
    if not network.reports and (network.reach or network.path_loss or require.days):
        notes.append("without network.reports, a sensor reaches its head at no cost, however far away that is")

    tables = {key: value for key, value in given.items() if key not in ("clusters", "field", "sensors", "plan")}
    tables |= {"coordinates": "wgs84" if area.geodetic else "metres", "record": "final"}
    tables["trials"] = _trials(keys, require, notes)
    if not isinstance(keys.event.area, list | None):
        tables["event"] = given["event"] | {"area": area.polygons}
    if "name" not in given.get("protocol", {}):
        tables["protocol"] = {"name": "fusion", **given.get("protocol", {})}
        notes.append("the scenario names no protocol, so the plan is for fusion")
    return Brief(tables, origin, keys, require, clusters, area, sites, _heights(keys, clusters, sites), notes)


def _check(keys: Keys) -> Require:
    if keys.require is None:
        raise InputError("require: is missing; say what the design has to do, as in require.error = 10")
    if keys.require.share == 1:
        raise InputError("require.share: no number of trials shows that every event is met; require a share under 1")
    if keys.field is not None and keys.field.redraw:
        raise InputError("field.redraw: draws other sensors for each trial, so there are none that a plan could keep")
    if keys.network.trace is not None:
        raise InputError("network.trace: has no links for heads that are yet to be placed; use network.path_loss")
    return keys.require


def _existing(given: Table, keys: Keys, origin: Origin) -> tuple[list[Table], str | None, list[str]]:
    """The scenario's clusters, its coordinates unless they are still open, and the notes on its table."""
    gateway = keys.network.gateway
    listed = keys.clusters if isinstance(keys.clusters, list) else []
    named = keys.clusters if isinstance(keys.clusters, dict) else {}
    if keys.sensors is None and keys.field is None and not any(cluster.sensors for cluster in listed):
        heads = [*map(plain, listed), *({"name": name} | plain(head) for name, head in named.items())]
        for head in heads:
            if len(heads) > 1 or gateway is None or head.get("name") != gateway:
                raise InputError("clusters: only the head that network.gateway names can be given with no sensors")
            if "position" not in head:
                raise InputError(f"clusters.{gateway}.position: is missing; a gateway with no sensors needs one")
        stated = keys.coordinates if "coordinates" in given else None
        return [head | {"sensors": [], "ids": []} for head in heads], stated, []

    # The gateway may be a head that is yet to be placed.
    is_added = gateway in named or any(not cluster.sensors for cluster in listed)
    network = keys.network.model_copy(update={"gateway": gateway if is_added else None})
    models = models_of(keys.event, given)
    layout = lay_out(keys.model_copy(update={"network": network}), models, origin, partial(stream, keys.seed))
    clusters = []
    for name, cluster in layout.clusters.items():
        for key in (key for key in ("ranges", "arrivals", "readings") if getattr(cluster, key) is not None):
            raise InputError(f"clusters.{name}.{key}: are of one event, and a plan simulates events all over its area")
        clusters.append({"name": name} | plain(cluster) | {"name": name, "ids": layout.ids[layout.rows[name]]})
    return clusters, layout.coordinates, list(layout.notes)


def _sites(keys: Keys, origin: Origin, coordinates: str | None, notes: list[str]) -> Sensors | None:
    if (name := keys.plan.sites) is None:
        return None
    try:
        sites = read_sensors(origin.read(name), name)
    except InputError as error:
        raise InputError(f"plan.sites: {error}") from None
    words = {True: "latitude and longitude", False: "metres"}
    if coordinates is not None and sites.geodetic != (coordinates == "wgs84"):
        raise InputError(
            f"plan.sites: {name} is in {words[sites.geodetic]}, and the scenario in {words[not sites.geodetic]}"
        )
    if sites.positions.shape[1] < 2:
        raise InputError(f"plan.sites: {name} has no column for 'y'")
    notes += [note for note in sites.notes if "nearby sensors are grouped" not in note]  # the planner forms its own
    if sites.facings is not None or not all(map(math.isnan, sites.noise)):
        notes.append(f"plan.sites: only the names and positions in {name} count, and not a noise or a facing")
    return sites


def _area(keys: Keys, origin: Origin, coordinates: str | None) -> Area:
    event = keys.event
    if event.area is not None:
        return make_area(event.area, origin, coordinates)
    if not isinstance(box := event.position, Box) or len(box.low) < 2:
        raise InputError(
            "event.area: is missing; a plan needs the ground on which events happen, or a box of positions"
        )
    (west, south), (east, north) = box.low[:2], box.high[:2]
    try:
        return Area([[[[west, south], [east, south], [east, north], [west, north]]]], coordinates == "wgs84")
    except InputError as error:
        raise InputError(f"event.position: {error}") from None


def _heights(keys: Keys, clusters: list[Table], sites: Sensors | None) -> list[float]:
    sensors = [sensor for cluster in clusters for sensor in cluster["sensors"]]
    has_own = sites is not None and sites.positions.shape[1] == 3
    if sensors and len(sensors[0]) < 3:
        if has_own or keys.plan.height:
            key = "plan.sites: has heights" if has_own else "plan.height: is a third coordinate"
            raise InputError(f"{key}, and the scenario's sensors have {len(sensors[0])} coordinates")
        return []
    if has_own and keys.plan.height:
        raise InputError("plan.height: cannot stand beside the heights in plan.sites; give one of them")
    if keys.plan.height:
        return keys.plan.height
    if isinstance(box := keys.event.position, Box) and len(box.low) == 3 and keys.event.height is None:
        return sorted({box.low[2], box.high[2]})
    if sensors:
        return [sorted(sensor[2] for sensor in sensors)[len(sensors) // 2]]
    return [] if keys.event.height is None else [keys.event.height]


def _trials(keys: Keys, require: Require, notes: list[str]) -> int:
    """How many a layout has to pass."""
    trials = max(round(MISSES / (1 - require.share)), FEWEST_TRIALS)
    if "trials" in keys.model_fields_set:
        if keys.trials >= (trials_to_settle(1.0, require.share) or 0):
            trials = keys.trials
        else:
            share = share_words(require.share)
            notes.append(f"trials = {keys.trials} could not show a share of {share}, so the plan has {trials:,}")
    limits.check("require.share", trials, limits.TRIALS_IN_MEMORY, "trials for each layout")
    return trials
