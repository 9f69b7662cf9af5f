"""A plan as plain data, for results to keep."""

from typing import Any

import numpy as np

from locmesh.scenarios.keys.choices import describe
from locmesh.scenarios.keys.dotted import plain
from locmesh.scenarios.keys.model import PER_SENSOR, Cluster
from locmesh.scenarios.keys.site import Site
from locmesh.scenarios.site.links import describe_network
from locmesh.scenarios.site.plan import Plan
from locmesh.solvers.settings import LONGEST_TIME


def describe_plan(plan: Plan) -> dict[str, Any]:
    """Every setting, with the defaults, a drawn field and the links filled in, unless each trial has its own."""
    keys, layout = plan.keys, plan.layout
    protocol, network = describe(keys.protocol), describe_network(keys.network, plan.wiring, plan.redrawn)
    if plan.redrawn:
        deployed = {"field": describe(keys.field), "clusters": plain(keys.clusters)}
        network |= {key: describe(getattr(keys.network, key)) for key in ("links", "topology", "reach", "patience")}
    else:
        deployed = {"clusters": describe_deployment(plan)["clusters"]}
        protocol["timeout"], network["rejoin"] = plan.timers.timeout, min(plan.timers.rejoin, LONGEST_TIME)
        protocol["start"] = protocol["start"] or layout.frame.to_user(np.zeros(layout.frame.dimension)).tolist()
    area = {"area": plan.area.polygons} if plan.area and not isinstance(keys.event.area, list) else {}
    others = {key: value for key, value in plan.given.get("protocol", {}).items() if key not in protocol}
    return {
        "seed": keys.seed,
        "trials": keys.trials,
        "record": keys.record,
        "coordinates": layout.coordinates,
        "event": describe(keys.event) | {"measure": _measure(plan)} | area,
        **({} if keys.require is None else {"require": describe(keys.require)}),
        **({"site": keys.site.model_dump(by_alias=True)} if keys.site != Site() else {}),
        **deployed,
        "network": network,
        "protocol": protocol | others,
        "faults": plain(keys.faults),
        "script": None if keys.script is None else getattr(keys.script, "__name__", "script"),
    }


def describe_deployment(plan: Plan) -> dict[str, Any]:
    return {
        "clusters": [_cluster(name, cluster) for name, cluster in plan.layout.clusters.items()],
        "links": [list(link) for link in ([] if plan.disconnected else plan.wiring.links)],
    }


def _measure(plan: Plan) -> Any:
    """A bare name only where that and `event.noise` say all."""
    event, models = plan.keys.event, plan.deployment.measure.models
    if isinstance(event.measure, str) and dict(models[0]) == {"noise": event.noise}:
        return event.measure
    return describe(list(models) if isinstance(event.measure, list) else models[0])


def _cluster(name: str, cluster: Cluster) -> dict[str, Any]:
    table: dict[str, Any] = {"name": name} | plain(cluster)
    return table | {key: table[key][0] for key in PER_SENSOR if len(table.get(key, ())) == 1}
