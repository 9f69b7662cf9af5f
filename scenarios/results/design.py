"""What the planner found, in words. Its record is `options["plan"]` of the result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from locmesh.scenarios.results.noise import describe_noise
from locmesh.scenarios.results.positions import axes
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.results.shares import percent
from locmesh.scenarios.results.verdict import MISSES, verdict_rows
from locmesh.scenarios.wording import count, figure, printable

TRAITS = ("noise", "facing")
"""The keys of a cluster that a table of sensors has columns for."""
KEYS = {
    "reach": "require.share",
    "battery": "network.battery",
    "unanswered": "require.share",
    "error": "require.error",
    "late": "require.latency",
}
"""By the cause of most misses, the key that stands in the way."""


def attempt_words(attempt: Mapping[str, Any]) -> str:
    layout = "an even grid of " * attempt["grid"] + count(attempt["sensors"], "sensor")
    layout += f" and {count(attempt['heads'], 'head')}"
    outcome = "enough" if attempt["passed"] else "not enough"
    low = percent(math.floor(attempt["met_low"] * 1000) / 1000)  # rounding up could make it look enough
    days = f"; the first battery lasts {figure(attempt['days'])} days" * (attempt["days"] is not None)
    share = f"{percent(attempt['met'])} of {count(attempt['trials'], 'event')} met"
    return f"{layout}: {share}; the interval starts at {low}, which is {outcome}{days}"


def design_rows(result: Result) -> list[tuple[str, str]]:
    record = result.options["plan"]
    chosen, added, relays = record["attempts"][record["chosen"]], len(record["added"]), len(record["relays"])
    layout = f"{count(chosen['sensors'], 'sensor')} and {count(len(result.scenario['clusters']), 'head')}"
    layout += ", in an even grid" * chosen["grid"] + f"; {count(added, 'sensor')} added" * (added < chosen["sensors"])
    layout += f"; {relays:,} of them only to join the heads" * bool(relays)
    rows = [("plan", layout), *verdict_rows(result.scenario, result.summary)]
    rows.append(("noise", describe_noise(result.scenario["event"], result.scenario["clusters"])))
    if record["unjoined"]:
        rows.append(("radio", f"it cannot join {percent(record['unjoined'])} of the sites, which were left out"))
    if words := obstacle(result):
        rows.append(("in the way", words))
    if grids := [attempt for attempt in record["attempts"] if attempt["grid"]]:
        sensors = count(grids[-1]["sensors"], "sensor")
        rows.append(("even grid", f"passes with {sensors}" if grids[-1]["passed"] else f"does not pass with {sensors}"))
    elif chosen["verdict"] == "met" and record["grid_forecast"]:
        rows.append(
            ("even grid", f"the bound expects none of up to {record['grid_forecast'][-1][0]:,} sensors to pass")
        )
    return rows


def obstacle(result: Result) -> str:
    """Which requirement no layout met, and why the search went no further. It is empty for a plan that passes."""
    record, s, days = result.options["plan"], result.summary, result.scenario["require"]["days"]
    causes = []
    if not record["attempts"][record["chosen"]]["passed"]:
        cause, most = max(s.misses, key=s.misses.__getitem__), record["most"]
        limit = f"a sensor at all {most:,} sites"
        if record["most_by"] == "plan.most":
            limit = f"the {count(most, 'new sensor')} that plan.most allows"
        why = "twice the sensors did little better" if record["stalled"] else f"it did not pass with {limit}"
        if record["ceiling"] is not None:
            why = f"with {limit}, the bound expects only {percent(record['ceiling'])}"
        if cause == "late" and record.get("tried_fewer_heads"):  # earlier versions did not record it
            why += ", nor did fewer heads meet it"
        elif cause == "late" and (record.get("fixed_heads") or 0) > 1:
            why += f"; plan.heads = {record['fixed_heads']} rules out fewer heads"
        causes.append(f"{KEYS[cause]}: what fails most is {MISSES[cause]}, and {why}")
    if days is not None and (s.days or 0) < days:
        lasts = f"the battery of {printable(s.days_node or '')} lasts {figure(s.days)} days"
        causes.append(
            f"require.days: {lasts if s.days else 'a battery runs out within an event'}; more sensors do not mend that"
        )
    elif days is not None and s.verdict == "undecided" and not causes:
        causes.append("require.days: the days are too near it for so few trials to tell; set more trials")
    return "; and ".join(causes)


def sensor_rows(result: Result) -> list[list[Any]]:
    """A header, then a row for each sensor, as a table of sensors has them."""
    clusters = result.scenario["clusters"]
    traits = [key for key in TRAITS if any(key in cluster for cluster in clusters)]
    rows: list[list[Any]] = [["sensor", "cluster", *axes(result.scenario), *traits]]
    for cluster in clusters:
        own = [np.broadcast_to(cluster.get(key, ""), len(cluster["ids"])).tolist() for key in traits]
        for id, place, *values in zip(cluster["ids"], cluster["sensors"], *own, strict=True):
            rows.append([id, cluster["name"], *place, *values])
    return rows
