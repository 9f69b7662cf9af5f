"""Where the sensors of a sweep stand, kept so that a map can show them without the files that gave them."""

import json
from typing import Any

from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.sweeps.grid import Grid

PLACING = ("seed", "coordinates", "clusters", "field", "sensors")
"""The tables whose keys can move a sensor."""
MOST = 200_000
"""Sensors, over all sites."""


def sites_of(grid: Grid) -> list[dict[str, Any]]:
    """For a sweep that moves the event: each site, with the values of the varied keys that it is the site of."""
    if not any(key.startswith("event.position") for key in grid.vary):
        return []
    keys = [key for key in grid.vary if key.partition(".")[0] in PLACING]
    points = {json.dumps([point[key] for key in keys], default=str): point for point in grid.points()}
    sites, room = [], MOST
    for point in points.values():
        plan = plan_of(grid.base.replace(point))
        sensors = [] if plan.redrawn else [at for cluster in plan.layout.clusters.values() for at in cluster.sensors]
        room -= len(sensors)
        where = {key: point[key] for key in keys}
        sites.append({"where": where, "coordinates": plan.layout.coordinates, "sensors": sensors * (room >= 0)})
    return sites
