"""`locate --track`: a row for each event, from smooth tracks through all readings."""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from locmesh.cautions import Caution
from locmesh.recordings.calibrating import Correction
from locmesh.recordings.centring import Timed
from locmesh.recordings.recording import Recording
from locmesh.recordings.smoothing import Smoothed
from locmesh.recordings.staging import Prepared, Recorded
from locmesh.recordings.timeline import event_times, timeline_of
from locmesh.scenarios.errors import InputError, listed
from locmesh.scenarios.keys.dotted import flattened
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.summary import Tally, digest
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.writing_up import blank_trial, by_cluster, emission, horizontal_error
from locmesh.scenarios.wording import amount, count
from locmesh.solvers.readings import Array

NEARBY = 12
"""An event is judged by its own readings and those around it, about so many in all."""
WIDEST = 0.5
"""In radii of the site. A position that is less certain than this rests on too few readings."""


def wander_in(settings: Mapping[str, Any]) -> float | None:
    keys = flattened(settings)
    wander = keys.get("protocol.wander", keys.get("event.wander"))
    if wander is not None and not (isinstance(wander, int | float) and 0 <= wander <= 1e6):
        raise InputError(f"wander: should be a number from 0 to 1,000,000, not {wander!r}")
    return None if wander is None else max(float(wander), 1e-6)


class Tracks:
    """`ready` is the recording as prepared for locating each event by itself, which gives the first points."""

    def __init__(self, heard: Recording, ready: Prepared, settings: Mapping[str, Any], learning: bool) -> None:
        self._heard, self._ready, self._times = heard, ready, event_times(heard)
        self._plan = plan = plan_of(ready.unlearnt)
        self._line = timeline_of(heard, [_recorded(event) for event in ready.events], plan)
        if not len(self._line.slots):
            raise InputError("--track: no event has a reading")
        with np.errstate(all="ignore"):  # readings that fit no track can make the fit run away
            self._smoothed = Smoothed(self._line, plan, plan_of(ready.scenario), wander_in(settings), learning)
        if not np.isfinite(self._smoothed.fit.variances()).all():
            cause = ready.doubts[0].figures.get("cause") if ready.doubts else None
            raise InputError(f"--track: the readings fit no track; {cause or 'the warnings without it may say why'}")
        learnt, words = self._learnt()
        self.scenario = ready.unlearnt.replace(learnt)
        tracks, tags = len(self._smoothed.fixed), len({event.tag for event in heard.events})
        self.notes = [f"learnt from the tracks: {'; '.join(words)}"] * bool(words)
        self.notes += [f"long silences cut the recording into {count(tracks, 'track')}"] * (tracks > tags)
        for kind, model in enumerate(plan.deployment.measure.models):
            if self._is_guessed(kind):
                self.notes.append(f"these {model.name}s cannot show their noise; it is taken as {self._noise(kind)}")

    def trials(self, tally: Tally) -> Generator[Trial, None, None]:
        """Each is added to `tally`."""
        for trial in self._trials():
            tally.add(digest(trial))
            yield trial

    def _trials(self) -> Iterator[Trial]:
        line, fit, plan = self._line, self._smoothed.fit, self._plan
        frame, measure, states = plan.layout.frame, fit.measure, line.event_states
        points, velocities, covariances = fit.at(states, line.event_lags)
        places, own = frame.to_user(points).tolist(), self._smoothed.widening()
        variances = own * np.trace(covariances, axis1=1, axis2=2) + fit.variances()[1][states]
        residuals, misfits = self._residuals()
        is_guessed = any(map(self._is_guessed, range(len(measure.models))))
        for number, event in enumerate(self._ready.events):
            recorded, state = _recorded(event), states[number]
            values = np.full(len(plan.layout.slots.kinds), np.nan)
            values[recorded.rows] = recorded.values
            track, uncertainty = int(line.tracks[state]), math.sqrt(variances[number])
            found: dict[str, Any] = {"time": float(self._times[number]), "segment": track, "status": "undetermined"}
            found |= {"event": recorded.name, "truth": recorded.truth, **by_cluster(plan.layout, measure, values)}
            size = max(measure.radius, math.hypot(*points[number]))
            if not self._smoothed.fixed[track] or (uncertainty > WIDEST * size and measure.prior is None):
                yield blank_trial(
                    plan, **found, warnings=[*self._ready.doubts, Caution.of("undetermined.track", noun=measure.noun)]
                )
                continue
            warnings = [*self._ready.doubts, *[Caution.of("mirror.site")] * self._smoothed.is_two_sided]
            if misfits[number] > 0.5:
                warnings.append(Caution.of("inconsistent.track", share=misfits[number], noun=measure.noun))
            if is_guessed:
                warnings.append(Caution.of("guessed", noun=measure.noun, key="noise"))
            if measure.unknowns and isinstance(event, Timed):
                found |= emission(measure.offset(fit.states[state]), event.epoch, measure.replace(speed=event.speed))
            error = _distance(plan, places[number], recorded.truth)
            found |= {"status": "finished", "position": places[number], "velocity": velocities[number].tolist()}
            yield blank_trial(
                plan,
                **found,
                estimates=dict.fromkeys(plan.deployment.names, places[number]),
                errors=dict.fromkeys(plan.deployment.names, error),
                covariances={plan.deployment.centre: (own * covariances[number]).tolist()},
                error=error,
                horizontal_error=horizontal_error(frame, recorded.truth, places[number]),
                residual=None if math.isnan(residuals[number]) else float(residuals[number]),
                uncertainty=None if is_guessed else uncertainty,
                warnings=warnings,
            )

    def _residuals(self) -> tuple[Array, Array]:
        """For each event, the RMS residual of its first kind of reading; and the share of those nearby that misfit."""
        line, fit, events = self._line, self._smoothed.fit, len(self._times)
        first = fit.readings.kinds == 0
        squares = np.bincount(line.events[first], fit.errors[first] ** 2, events)
        counts = np.bincount(line.events[first], minlength=events)
        far = np.append(0, np.cumsum(np.abs(fit.errors) > 3 * fit.deviations))
        tracks, own = line.tracks[line.states], np.bincount(line.events, minlength=events)
        begin = np.searchsorted(line.states, line.event_states) - np.maximum(NEARBY - own, 0) // 2
        edges = [np.searchsorted(tracks, line.tracks[line.event_states], side) for side in ("left", "right")]
        low, high = (np.clip(rows, *edges) for rows in (begin, begin + np.maximum(own, NEARBY)))
        shares = (far[high] - far[low]) / np.maximum(high - low, 1)
        return np.sqrt(squares / np.where(counts, counts, np.nan)), shares

    def _is_guessed(self, kind: int) -> bool:
        fit = self._smoothed.fit
        return bool(np.isnan(fit.readings.noise[fit.readings.kinds == kind]).any() and not fit.shown[kind])

    def _noise(self, kind: int) -> str:
        return amount(float(f"{self._smoothed.fit.noise[kind]:.2g}"), self._smoothed.fit.measure.models[kind].unit)

    def _learnt(self) -> tuple[dict[str, Any], list[str]]:
        """As settings, and in words."""
        fit, settings, words = self._smoothed.fit, dict[str, Any](), list[str]()
        measure, is_lone = fit.measure, len(fit.measure.models) == 1
        if self._smoothed.is_correcting:
            correction = Correction.of(fit, 0, self._plan.layout.ids)
            settings["event.calibration"] = asdict(correction)
            words += correction.words(measure.noun, measure.models[0].unit)
            unseen = {"bias": not correction.biases, "scale": correction.scale == 1}
            absent = [name for name in unseen if unseen[name] and name in (trait.name for trait in fit.traits)]
            words += [f"no error of {' or '.join(absent)} shows"] * bool(absent)
        for kind, model in enumerate(measure.models):
            own = {name: float(f"{value:.4g}") for name, value in fit.settings(kind).items()}
            words += [listed(f"{name} {value:g}" for name, value in own.items())] * bool(own)
            settings |= {f"event.measure.{model.name}.{name}": value for name, value in own.items()}
            if fit.shown[kind]:
                key = "event.noise" if is_lone and measure.by_distance else f"event.measure.{model.name}.noise"
                settings[key] = float(f"{fit.noise[kind]:.2g}")
                words.append(f"the noise{f' of the {model.name}s' * (not is_lone)} is {self._noise(kind)}")
        assert fit.motion is not None
        settings["event.wander"] = wander = float(f"{fit.motion.wander:.2g}")
        words += [f"the wander is {wander:g} m/s in a second"] * fit.motion.learnt
        return settings, words


def _recorded(event: Recorded | Timed) -> Recorded:
    return event.event if isinstance(event, Timed) else event


def _distance(plan: Plan, place: Sequence[float], truth: Sequence[float] | None) -> float | None:
    """A truth that lacks its height is taken to be at the answer's."""
    if truth is None:
        return None
    return math.dist(*plan.layout.frame.to_space([place, [*truth, *place[len(truth) :]][: len(place)]]).tolist())
