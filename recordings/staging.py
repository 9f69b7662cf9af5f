"""From a recording to a scenario, and to a scene for each event."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from locmesh.cautions import Caution
from locmesh.recordings.kinds import check_models
from locmesh.recordings.logs.lazy import Lazy
from locmesh.recordings.recording import Recording
from locmesh.scenarios.keys.dotted import plain
from locmesh.scenarios.keys.model import Event
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.scenario import Scenario, make_scenario
from locmesh.scenarios.site.layout import clusters_of
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.tables import Sensors
from locmesh.scenarios.trials.measuring import Scene, set_scene
from locmesh.scenarios.trials.simulating import spoil
from locmesh.solvers.readings import Array

DEFAULTS: dict[str, Any] = {"record": "final", "protocol": {"name": "fusion", "solver": "newton"}}


@dataclass(frozen=True)
class Recorded:
    """One event, with a slot of the layout for each value. It is all that a worker process needs of the files."""

    number: int
    name: str
    rows: NDArray[np.intp]
    values: Array
    noise: Array
    """NaN where the file gives none."""
    truth: list[float] | None


@dataclass(frozen=True)
class Prepared:
    scenario: Scenario
    events: Sequence[Any]
    stage: Callable[[Plan, Any], Scene]
    """Makes the scene of one of the `events`. Both have to pickle."""
    notes: list[str]
    options: dict[str, Any]
    """For `Result.options`."""
    unlearnt: Scenario
    """The `scenario` without what was learnt from the events."""
    assumed: list[str]
    """Those of the `notes` that hold for it too."""
    doubts: list[Caution]
    """For every event, since the file seems to be misread."""


def sensor_names(plan: Plan) -> list[str]:
    """In the order of the layout."""
    return [name for cluster in plan.layout.clusters.values() for name in cluster.ids or ()]


def slots_of(heard: Recording, plan: Plan) -> NDArray[np.intp]:
    """By the kind of log and the sensor's row in the user's table."""
    slots, row_of = plan.layout.slots, {name: row for row, name in enumerate(sensor_names(plan))}
    slot_of = np.zeros((len(heard.quantities), len(row_of)), np.intp)
    slot_of[slots.kinds, slots.sensors] = np.arange(len(slots.kinds))
    kinds = check_models(plan.deployment.measure.models, heard.quantities)
    return slot_of[np.ix_(kinds, [row_of[name] for name in heard.sensors.names])]


def recorded_in(heard: Recording, plan: Plan) -> Sequence[Recorded]:
    rows = slots_of(heard, plan)

    def recorded(number: int) -> Recorded:
        reading, name = heard.readings[number], heard.events[number].name
        truth = None if heard.truths is None or np.isnan(heard.truths[number, 0]) else heard.truths[number].tolist()
        return Recorded(
            number,
            name,
            rows[0 if reading.kinds is None else reading.kinds, reading.sensors],
            reading.values,
            reading.noise,
            truth,
        )

    return Lazy(len(heard.events), recorded)


def scene_of(
    cautions: list[Caution], plan: Plan, event: Recorded, delays: Array | None = None, epoch: Decimal | None = None
) -> Scene:
    # A worker process makes its plan anew from the keys, which do not hold these.
    plan.cautions.extend(caution for caution in cautions if caution not in plan.cautions)
    noise = plan.layout.traits["noise"].copy()
    values = np.full(len(noise), np.nan)
    values[event.rows] = event.values
    stated, has_own = plan.layout.stated.copy(), ~np.isnan(event.noise)
    if len(rows := event.rows[has_own]):
        noise[rows], stated[rows] = event.noise[has_own], True
    spoilt = spoil(plan, event.number, values)
    return set_scene(plan, spoilt, noise, event.truth, event.name, delays=delays, epoch=epoch, is_stated=stated)


def scenario_for(table: Sensors, events: int, settings: Mapping[str, Any], models: Sequence[str] = ()) -> Scenario:
    """`models` are the names for `event.measure`, to which the `settings` apply. By default, ranges."""

    event = {"measure": models if len(models) > 1 else models[0]} if models else {}
    if event:  # the files say what was measured, even where a setting replaces the whole table or clears that key
        settings = {
            key: own for key, own in settings.items() if own is not None or key not in ("event", "event.measure")
        }
        if isinstance(whole := plain(settings.get("event")), dict):
            settings = {**settings, "event": event | whole}

    def under(noise: float) -> Scenario:
        clusters, coordinates = clusters_of(table, noise), "wgs84" if table.geodetic else "metres"
        tables = DEFAULTS | {"trials": events, "coordinates": coordinates, "clusters": clusters}
        tables |= {"event": event} if event else {}
        return make_scenario(plain(tables), Origin(locating=True), settings)

    # Sensors with no noise of their own take `event.noise`, which is known only once the settings are checked.
    scenario = under(Event().noise)
    return scenario if np.isnan(table.noise).all() else under(scenario.event.noise)
