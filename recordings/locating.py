"""Positions from users' tables: each event is one trial."""

import math
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from locmesh.recordings.advice import on_protocol, on_ranges, on_truth
from locmesh.recordings.blur import blur
from locmesh.recordings.centring import prepare_centred
from locmesh.recordings.direct import OF_THE_FIT, fit_directly, needs_network, without_effect
from locmesh.recordings.logs.measured import RANGE
from locmesh.recordings.misreading import find_misreading
from locmesh.recordings.noise import find_noise
from locmesh.recordings.outlines import Outlines
from locmesh.recordings.pooling import MOST_POOLED, pool
from locmesh.recordings.recording import File, Logs, Recording, read_recording
from locmesh.recordings.staging import Prepared, recorded_in, scenario_for, scene_of, sensor_names
from locmesh.recordings.tracking import Tracks
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.dotted import flattened
from locmesh.scenarios.results.positions import Columns
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.results.summary import Tally
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.tables.hints import Hints
from locmesh.scenarios.trials.garbage import collecting_seldom
from locmesh.scenarios.trials.running import Progress, each_trial
from locmesh.scenarios.trials.trial import simulate

FROM_THE_FILES = ("clusters", "field", "sensors", "coordinates", "trials", "event.position", "event.area")

NOT_OF_A_TRACK = (
    "network.", "protocol.", "faults", "event.bias", "event.missing", "event.outlier", "event.reach",
    "event.noise_per_metre",
)  # fmt: skip


@dataclass(frozen=True)
class Job:
    """A recording that has been read, and whose events are ready to be solved."""

    heard: Recording
    ready: Prepared
    given: dict[str, Any]
    """The user's own settings, by dotted key."""
    options: dict[str, Any]
    tracks: Tracks | None = None

    @property
    def has_heads(self) -> bool:
        """Whether they are simulated. If not, the events are fitted directly, one by one or as tracks."""
        return self.tracks is None and self.options.get("network", True)

    @property
    def plan(self) -> Plan:
        return plan_of(self.ready.scenario)

    @property
    def columns(self) -> Columns:
        tagged = any(event.tag for event in self.heard.events)
        return Columns.of(
            self.ready.scenario.to_dict(),
            tagged,
            self.heard.truths is not None,
            self.heard.timed,
            self.tracks is not None,
        )

    def solve(
        self, progress: Progress | None, jobs: int, on_trial: Callable[[Trial], None] | None = None, whole: bool = True
    ) -> Result:
        """`on_trial` gets each trial in turn. Unless the result is `whole`, it has only their `Outlines`."""
        plan, heard, ready = self.plan, self.heard, self.ready
        tally = Tally(has_heads=self.has_heads)
        trials = [] if whole else cast(list[Trial], Outlines())
        if self.tracks is None:
            play = simulate if self.has_heads else fit_directly
            solved = each_trial(plan, ready.events, tally, progress, ready.stage, jobs, play)
        else:
            solved = self.tracks.trials(tally)
        with closing(solved) as stream, nullcontext() if self.has_heads else collecting_seldom():
            for trial, event in zip(stream, heard.events, strict=True):
                trials.append(trial := replace(trial, tag=event.tag) if event.tag else trial)
                if on_trial is not None:
                    on_trial(trial)
        unused = [note for key, note in self._unused().items() if self._was_given(key)]
        advice = [*on_protocol(plan, trials), *on_truth(trials, heard.sensors, plan)]
        if self.tracks is not None and self.options.get("network"):
            unused.append("--network has no effect under --track, which fits all readings at once")
        notes = [*heard.notes, *ready.notes, *unused, *advice]
        return Result("locate", ready.scenario.to_dict(), tally.summary(), trials, notes, self.options)

    def _unused(self) -> dict[str, str]:
        if self.tracks is None:
            unused = self.plan.unused | {"event.wander": "event.wander has no effect without --track"}
            return unused | ({} if self.has_heads else without_effect(self.given))
        idle = [key for key in self.given if key.startswith(NOT_OF_A_TRACK) and not key.endswith(OF_THE_FIT)]
        unused = {key: note for key, note in self.plan.unused.items() if not key.endswith(OF_THE_FIT)}
        return unused | {key: f"{key} has no effect under --track, which fits all readings at once" for key in idle}

    def _was_given(self, key: str) -> bool:
        return any(f"{own}.".startswith(f"{key}.") and value is not None for own, value in self.given.items())


def prepare(
    sensors: File | None,
    logs: Logs,
    truth: File | None,
    settings: Mapping[str, Any],
    hints: Hints,
    learn: bool = True,
) -> Job:
    keys = check_settings(settings)
    named = keys.get("event.measure") or keys.get("event.measure.model") or "range"
    only_ranges = list(logs) == [RANGE] and str(getattr(named, "name", named)).casefold() == "range"
    only_ranges &= not (keys.get("site.wind") or keys.get("site.speed_error"))  # their closed forms hold neither
    with collecting_seldom():
        heard = read_recording(sensors, logs, truth, hints, keys.get("event.height") is not None)
        ready = (_prepare_ranges if only_ranges else prepare_centred)(heard, settings, learn)
        tracks = Tracks(heard, ready, settings, learn) if hints.track else None
    if tracks is not None:
        ready = replace(ready, scenario=tracks.scenario, notes=[*ready.assumed, *tracks.notes])
    elif learn and not plan_of(ready.unlearnt).layout.stated.any() and keys.get("event.calibration") is None:
        ready = _with_blur(heard, ready)
    nouns = [quantity.noun for quantity in logs]
    files = {} if nouns == ["range"] else {"arrivals": True} if nouns == ["arrival"] else {"readings": nouns}
    if not hints.track and not needs_network(hints.network, keys, nouns):
        hints = replace(hints, network=False)
    return Job(heard, ready, keys, hints.keywords() | ready.options | files, tracks)


def _with_blur(heard: Recording, ready: Prepared) -> Prepared:
    if not (metres := float(f"{blur(heard, ready):.2g}")):
        return ready
    floor = math.hypot(metres, getattr(ready.scenario.event.calibration, "floor", 0.0))
    note = (
        f"the tag moves about {metres:g} m from an event's first reading to its middle one, which adds to the "
        "uncertainties; --track takes each reading at its own time"
    )
    scenario = ready.scenario.replace({"event.calibration.floor": float(f"{floor:.2g}")})
    return replace(ready, scenario=scenario, notes=[*ready.notes, note])


def check_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Returns them by dotted key."""
    keys = flattened(settings)
    for key, value in keys.items():
        if value is not None and (key in FROM_THE_FILES or key.startswith("field.")):
            raise InputError(f"{key}: cannot be set here, since locate takes it from the files")
    return keys


def _prepare_ranges(heard: Recording, settings: Mapping[str, Any], learn: bool) -> Prepared:
    table, events, keys = heard.sensors, len(heard.events), flattened(settings)
    scenario = unlearnt = scenario_for(table, events, settings)
    plan = plan_of(scenario)
    names = sensor_names(plan)
    recorded = recorded_in(heard, plan)

    sample = recorded[:: math.ceil(events / MOST_POOLED)]
    pooled = pool(plan, (scene_of([], plan, event) for event in sample), bool(plan.profile.initial_loss))
    doubt = find_misreading(plan.deployment.measure, pooled.fits, timed=False)
    found = find_noise(plan, heard, pooled, learn and not doubt.cautions)
    if found.settings.get("event.calibration", {}).get("scale", 1) == 1:  # or else that was the other way to read them
        found = found.with_doubt(doubt)
    if found.settings:
        unset = {key: value for key, value in found.settings.items() if keys.get(key) is None}
        scenario = scenario_for(table, events, {**settings, **unset})
    notes = [*found.notes, *on_ranges(pooled, names, heard, plan_of(scenario))]
    options, assumed = {} if learn else {"learn": False}, doubt.notes * bool(doubt.cautions)
    stage = partial(scene_of, found.cautions)
    return Prepared(scenario, recorded, stage, notes, options, unlearnt, assumed, doubt.cautions)
