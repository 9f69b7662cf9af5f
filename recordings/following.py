"""Positions from a log that is still being written, an event at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from locmesh.recordings.centring import Timed, centred_scene, in_metres, prior_for, sound_in_air
from locmesh.recordings.direct import fit_directly, needs_network, without_effect
from locmesh.recordings.estimating import has_noise, settings_to_learn
from locmesh.recordings.filtering import Filters
from locmesh.recordings.kinds import check_models, quantity_of
from locmesh.recordings.locating import check_settings
from locmesh.recordings.logs.arrivals import ARRIVAL
from locmesh.recordings.logs.measured import Quantity
from locmesh.recordings.recording import with_altitude, with_usable_noise
from locmesh.recordings.staging import Recorded, scenario_for, scene_of
from locmesh.recordings.streams.stream import Heard, Stream
from locmesh.recordings.tracking import wander_in
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.positions import Columns
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.tables import Sensors
from locmesh.scenarios.tables.hints import Hints
from locmesh.scenarios.trials.running import Play
from locmesh.scenarios.trials.trial import simulate
from locmesh.scenarios.wording import amount

WANDER = 1.0


class Following:
    def __init__(
        self,
        sensors: Sensors,
        name: str,
        hints: Hints,
        settings: Mapping[str, Any],
        note: Callable[[str], None],
        given: Sequence[Quantity] = (),
    ) -> None:
        """`given` are the kinds of reading that the log is said to hold; by default, those of `event.measure`."""
        keys, notes = check_settings(settings), list(sensors.notes)
        sensors = sensors if keys.get("event.height") is None else with_altitude(sensors, notes)
        planned = partial(scenario_for, events=1, models=[quantity.noun for quantity in given])
        plan = plan_of(planned(sensors, settings=settings))
        kinds = check_models(plan.deployment.measure.models, given) if given else []
        quantities = [given[kinds.index(kind)] for kind in sorted(kinds)] or quantities_of(plan)
        sensors = with_usable_noise(sensors, quantities, notes)
        self._scenario = planned(sensors, settings={**settings, **prior_for(plan, notes)})
        self.plan = plan = plan_of(self._scenario)
        self.stream = Stream(plan, name, quantities, hints, note)
        self._count, self._is_speed_set = 0, keys.get("event.speed") is not None
        is_simulated = needs_network(hints.network, keys, [model.name for model in plan.deployment.measure.models])
        self._play: Play = simulate if is_simulated else fit_directly
        notes += [] if is_simulated else without_effect(keys).values()
        self._filters = Filters(plan, wander_in(settings) or WANDER) if hints.track else None
        if hints.track and wander_in(settings) is None:
            notes.append(f"event.wander is taken as {WANDER:g}; set it, or give --learnt from a run with --track")
        for text in (*notes, *self._assumptions()):
            note(text)

    def columns(self, first: Heard | None) -> Columns:
        timed = [kind for kind, nature in enumerate(self.plan.deployment.measure.natures) if nature.is_timed]
        as_lengths = first is not None and not first.timed and any(kind in first.readings for kind in timed)
        tagged, tracked = bool(first and first.tag), self._filters is not None
        return Columns.of(self._scenario.to_dict(), tagged, False, bool(timed) and not as_lengths, tracked)

    def locate(self, heard: Heard) -> Trial:
        number, self._count = self._count, self._count + 1
        timed, plan = self._timed(number, heard), self.plan
        is_centred = plan.deployment.measure.name != "range"
        scene = centred_scene([], plan, timed) if is_centred else scene_of([], plan, timed.event)
        trial = replace(self._play(number, scene), tag=heard.tag)
        if self._filters is None:
            return trial
        if heard.time is None:
            raise InputError("--track: needs the readings' times; name their column with --column time=HEADING")
        lags = np.zeros(len(scene.heard))
        lags[list(heard.lags)] = list(heard.lags.values())
        return self._filters.filtered(trial, scene_of([], plan, timed.event) if is_centred else scene, heard.time, lags)

    def _timed(self, number: int, heard: Heard) -> Timed:
        plan, measure = self.plan, self.plan.deployment.measure
        speed, origin, readings = plan.keys.event.speed, None, []
        for kind, reading in heard.readings.items():
            if heard.timed and measure.natures[kind].is_timed:
                own = reading.speed or (None if reading.temperature is None else sound_in_air(reading.temperature))
                speed, origin = speed if self._is_speed_set else own or speed, reading.origin
                reading = in_metres(reading, speed)
            readings.append(reading)
        rows, values, noise = (
            np.concatenate([np.empty(0, kind), *(getattr(reading, part) for reading in readings)])
            for part, kind in (("sensors", np.intp), ("values", float), ("noise", float))
        )
        return Timed(Recorded(number, heard.name, rows, values, noise, None), speed, origin)

    def _assumptions(self) -> Iterator[str]:
        """The defaults that stand in for what a whole recording would have shown."""
        plan, models = self.plan, self.plan.deployment.measure.models
        for kind, model in enumerate(models):
            if not (has_noise(plan, kind) or plan.layout.stated[plan.layout.slots.kinds == kind].all()):
                key = "event.noise" if len(models) == 1 else f"event.measure.{model.name}.noise"
                usual = amount(model.noise, model.unit)
                yield f"where the log gives no noise it is taken as {usual}; set {key}, or give --learnt"
        for trait in settings_to_learn(plan):
            key, usual = (
                f"event.measure.{models[trait.kind].name}.{trait.name}",
                getattr(models[trait.kind], trait.name),
            )
            yield f"{key} is taken as {usual}; set it, or give --learnt"
        if plan.deployment.measure.is_timed and not self._is_speed_set:
            yield f"where the log gives no speed or temperature, event.speed is taken as {plan.keys.event.speed:g} m/s"


def quantities_of(plan: Plan) -> list[Quantity]:
    """How the readings of each of its models are read."""
    measure = plan.deployment.measure
    both = zip(measure.models, measure.natures, strict=True)
    return [ARRIVAL if nature.is_timed else quantity_of(model.name) for model, nature in both]
