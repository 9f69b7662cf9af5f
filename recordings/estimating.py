"""What the residuals of many events say of any model: its noise, its settings, a long tail, and a sensor at fault."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import product
from statistics import median
from typing import Any

import numpy as np

from locmesh.cautions import Caution
from locmesh.recordings.adjustment import Adjustment, Trait
from locmesh.recordings.calibrating import Correction, is_material, traits_of
from locmesh.recordings.noise import IMPLAUSIBLE, Finding
from locmesh.recordings.pooling import FEWEST_POOLED, SPARE, Fit, suspect_among, with_noise
from locmesh.recordings.recording import Recording
from locmesh.recordings.staging import sensor_names
from locmesh.recordings.variances import beside_shared_errors
from locmesh.scenarios.errors import listed
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.wording import amount, count, figure
from locmesh.solvers.fitting import extent
from locmesh.solvers.losses import Robust
from locmesh.solvers.measure import Measure
from locmesh.solvers.readings import Array, Readings

MOST_EVENTS = 300
"""Of a longer recording, so many are taken evenly."""
GROSS = 6.0
"""A residual of so many standard deviations belongs to a tail."""


def can_learn(plan: Plan, sizes: Sequence[int]) -> bool:
    """Whether events with so many readings could show anything that the user has not said."""
    measure, unknowns = plan.deployment.measure, plan.deployment.unknowns
    is_told = all(has_noise(plan, kind) for kind in range(len(measure.models))) and not any(settings_to_learn(plan))
    spare = median([size - unknowns for size in sizes if size > unknowns] or [0])
    return not is_told or spare >= SPARE or measure.by_distance or measure.is_timed or measure.shares_errors


def estimate_from(plan: Plan, scenes: Sequence[Scene], learning: bool, rounding: float) -> "Estimate":
    """A setting that collapses goes back to its default, if the readings fit that about as well."""
    free = Estimate(plan, scenes, learning, rounding)
    if free.fit is None or not (unseen := [trait for trait in free.fit.traits if _has_collapsed(free.fit, trait)]):
        return free
    held = Estimate(plan, scenes, learning, rounding, unseen)
    return free if held.fit is None or (held.fit.noise > 1.5 * free.fit.noise).any() else held


class Estimate:
    """`scenes` are the sample of a recording's events."""

    def __init__(
        self, plan: Plan, scenes: Sequence[Scene], learning: bool, rounding: float, unseen: Sequence[Trait] = ()
    ) -> None:
        """`rounding` is the noise in metres that any times have from the number of their digits alone.

        The `unseen` settings stay at their defaults, because the events cannot show them.
        """
        self._plan, self._measure, self._rounding, self._unseen = plan, plan.deployment.measure, rounding, unseen
        self._traits = [trait for trait in settings_to_learn(plan) if trait not in unseen] if learning else []
        self._may_discount = learning and "robust" in type(plan.keys.protocol).model_fields
        self._scenes = [scene for scene in scenes if len(scene.all_readings) > plan.deployment.unknowns]
        self.fits: list[Fit] = []
        """The events that have a reading to spare, with a noise of 1 and their least-squares points."""
        self.fit: Adjustment | None = None
        self.correction: Correction | None = None
        self.tail: Robust = False
        self.suspect: tuple[int, float] | None = None
        """A reading's slot whose residuals dwarf the others', and their typical size."""
        if self._scenes:
            self._estimate(learning and not unseen)

    def _estimate(self, correcting: bool) -> None:
        learnt = self._first_guess() if self._traits else None
        found = [(scene, fit.best) for scene in self._scenes if (fit := _best_fit(scene, learnt))]
        self._scenes, self.fits = (
            [scene for scene, _ in found],
            [(with_noise(s.all_readings, 1.0), x) for s, x in found],
        )
        # A gross mistake in a few events would pass for noise. Only lengths have a default that is worth more.
        if len(found) >= (FEWEST_POOLED if self._measure.by_distance else 1):
            self.fit = self._adjusted(np.array([point for _, point in found]), learnt)
            if self._measure.shares_errors:
                self.fit.noise, scores = beside_shared_errors(self._scenes, self.fit.noise)
                self._find_tail(scores)
                return
            self._look_at_tails(self.fit)
            if correcting and len(found) >= FEWEST_POOLED:
                self._correct(self.fit)

    def finding(self) -> Finding:
        """Keys for all that the user has left open, and the words for them."""
        fit, measure = self.fit, self._measure
        settings: dict[str, Any] = {}
        notes, cautions = [], []
        for kind, model in enumerate(measure.models):
            key = f"event.measure.{model.name}"
            if fit is not None and (learnt := fit.settings(kind)):
                settings |= {f"{key}.{name}": float(f"{value:.4g}") for name, value in learnt.items()}
                notes.append(self._on_settings(fit, kind))
            for name in (trait.name for trait in self._unseen if trait.kind == kind):
                notes.append(
                    f"these events cannot show the {name}, as when they are all near one place; it is taken as "
                    f"{getattr(model, name):g}, and the uncertainties leave that out; set {key}.{name} if you know it"
                )
            stated = np.concatenate([scene.stated[scene.all_readings.kinds == kind] for scene in self._scenes] or [[]])
            if has_noise(self._plan, kind) or (len(stated) and stated.all()):
                continue
            lacking = "no noise was given" + f" for some of the {model.name}s" * bool(stated.any())
            lacking += f" for the {model.name}s" * (len(measure.models) > 1 and not stated.any())
            share = math.inf if fit is None or not fit.shown[kind] else self._share(fit, kind)
            noise_key = "event.noise" if measure.name == "arrival" else f"{key}.noise"
            if fit is None or share > 2:  # no noise, but a mistake such as the wrong unit
                guess = amount(model.noise, model.unit)
                if fit is None and self._shows_rounding(kind):
                    settings[noise_key] = float(f"{self._rounding:.2g}")
                    guess = f"{amount(settings[noise_key], model.unit)}, from the last digit of the times"
                notes.append(f"{lacking}, and these events cannot show it; it is taken as {guess}")
                continue
            noise = settings[noise_key] = float(f"{fit.noise[kind]:.2g}")
            notes.append(
                f"{lacking}; it is estimated as {amount(noise, model.unit)} from the residuals of "
                f"{count(len(self.fits), 'event')}"
            )
            if share > IMPLAUSIBLE and measure.natures[kind].is_distance:
                cautions.append(Caution.of("inconsistent.file", share=share, noun=model.name))
        if self.correction is not None:
            settings["event.calibration"] = asdict(self.correction)
            if words := self.correction.words(measure.noun, measure.models[0].unit):
                notes.append(f"learnt from the residuals: {'; '.join(words)} (--no-learn leaves that out)")
        elif fit is not None and self._traits:
            settings["event.calibration.floor"] = float(f"{math.sqrt(np.median(fit.variances()[1])):.2g}")
        if self.tail:
            blocked = "far too late, as echoes are" if measure.is_timed else "far off, as over blocked paths"
            words_for = f"some {measure.noun}s are {blocked if self.tail is True else 'far off, either way'}"
            flag = f"protocol.robust={str(self.tail).lower()}"
            if self._may_discount:
                settings["protocol.robust"] = self.tail
                notes.append(f"{words_for}, and are discounted as with {flag} (--no-learn decides for each event)")
            else:
                notes.append(f"{words_for}; try --set {flag}")
        return Finding(settings, notes, cautions)

    def _first_guess(self) -> Adjustment:
        """Of the settings, from events in the midst of their sensors. A search under the defaults could be far off."""
        fit = self._adjustment(np.array([scene.all_readings.sensors.mean(axis=0) for scene in self._scenes]))
        fit.run(6, learning=False)
        fit.run(6)
        return fit

    def _adjusted(self, points: Array, before: Adjustment | None) -> Adjustment:
        fit = self._adjustment(points)
        if before is not None:
            fit.values, fit.noise, fit.crowd = before.values, before.noise, before.crowd
        fit.run()
        return fit

    def _adjustment(self, points: Array, more: Sequence[Trait] = ()) -> Adjustment:
        parts = [replace(s.all_readings, noise=np.where(s.stated, s.all_readings.noise, np.nan)) for s in self._scenes]
        events = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        fit = Adjustment(self._measure, Readings.join(parts), events, points, [*self._traits, *more])
        if self._measure.prior is not None:
            centres, information = zip(*(scene.measure.prior or () for scene in self._scenes), strict=True)
            fit.priors = np.array(centres), np.array(information)
        return fit

    def _look_at_tails(self, plain: Adjustment) -> None:
        """With the outliers discounted. That fit stays if the protocol discounts them too, or can be told to."""
        plan, spare = (
            self._plan,
            np.median([len(readings) for readings, _ in self.fits]) - self._plan.deployment.unknowns,
        )
        if spare < SPARE or len(self.fits) < FEWEST_POOLED:
            return
        fit = self._adjustment(plain.points)
        fit.values, fit.noise, fit.robust = plain.values, plain.noise.copy(), plan.profile.initial_loss or "both"
        fit.crowd = plain.crowd
        fit.run(40)
        slots = np.concatenate([np.flatnonzero(scene.heard) for scene in self._scenes])
        if (suspect := suspect_among(fit.errors / fit.deviations, slots)) is not None:
            self.suspect = suspect[0], float(np.median(np.abs(fit.errors[slots == suspect[0]])))
        scores = fit.scores * self._measure.column(fit.readings.kinds, "blocked")[0].clip(-1, 1)
        self._find_tail(scores if suspect is None else scores[slots != suspect[0]])
        if plan.profile.initial_loss or (self.tail and self._may_discount):
            self.fit = fit

    def _find_tail(self, scores: Array) -> None:
        """From residuals in deviations, which are positive toward the side of a blocked path."""
        blocked, other = int((scores > GROSS).sum()), int((scores < -GROSS).sum())
        is_automatic = self._plan.given.get("protocol", {}).get("robust", "auto") == "auto"
        if blocked + other > max(0.04 * len(scores), 8) and is_automatic:
            self.tail = True if blocked > 5 * other else "both"

    def _correct(self, before: Adjustment) -> None:
        """As for ranges, only where the user has said nothing of the errors.

        Beside an unknown offset in each event, the sensors' biases would take up what the echoes do at each place.
        """
        plan, measure = self._plan, self._measure
        is_told = has_noise(plan, 0) or plan.keys.event.calibration is not None or any(measure.errors)
        if is_told or len(measure.models) > 1 or measure.unknowns or not before.shown[0]:
            return
        fit = self._adjustment(
            before.points, traits_of(measure, before.readings, before.points[before.events], before.noise)
        )
        fit.values[: len(before.values)], fit.noise, fit.robust = before.values, before.noise.copy(), before.robust
        if len(fit.traits) > len(before.traits):
            fit.crowd = before.crowd
            fit.run()
            fit.average()
            if is_material(fit):
                self.fit, self.correction = fit, Correction.of(fit, 0, plan.layout.ids)

    def _shows_rounding(self, kind: int) -> bool:
        """Whether the times are too coarse for the default noise, and not just round numbers that fit exactly."""
        measure, limit = self._measure, 3 * self._measure.models[kind].noise
        if not (measure.natures[kind].is_timed and self._rounding > limit):
            return False
        return any(np.abs(measure.residuals(readings, point)).max() > limit for readings, point in self.fits)

    def _share(self, fit: Adjustment, kind: int) -> float:
        """For lengths, the noise over the size of the array."""
        radius = float(np.median([extent(readings, point)[0] for readings, point in self.fits]))
        return float(fit.noise[kind]) / (radius or math.inf) * self._measure.natures[kind].is_distance

    def _on_settings(self, fit: Adjustment, kind: int) -> str:
        doubts = {
            t.name: math.sqrt(v) for t, v in zip(fit.traits, fit.covariance.diagonal(), strict=True) if t.kind == kind
        }
        parts = [f"{name} {value:.4g} ± {doubts[name]:.2g}" for name, value in fit.settings(kind).items()]
        model = self._measure.models[kind].name
        return (
            f"learnt for the {model}s: {listed(parts)}; event.measure.{model}.{next(iter(doubts))} would fix the first"
        )


def settings_to_learn(plan: Plan) -> Iterator[Trait]:
    """Those that a model offers and the user has not set. An unknown offset in each event leaves some unseen."""
    for kind, model in enumerate(plan.deployment.measure.models):
        for name in (name for name in model.learns if name not in model.model_fields_set):
            spread, origin = abs(getattr(model, name)) / 2 or 1.0, np.zeros(plan.layout.sensors.shape[1])
            changed = model.model_copy(update={name: getattr(model, name) + spread})
            effects = changed.predict(origin, plan.layout.sensors + 1) - model.predict(origin, plan.layout.sensors + 1)
            if model.offset is not True or np.ptp(effects) > 1e-9 * np.abs(effects).max():
                yield Trait(kind, name, spread)


def _has_collapsed(fit: Adjustment, trait: Trait) -> bool:
    """Whether a positive setting, such as a path loss exponent, has shrunk until the place hardly matters.

    Readings that are much the same in all events fit such a model as well as the true one.
    """
    if (learnt := fit.settings(trait.kind).get(trait.name)) is None:
        return False
    default = getattr(fit.measure.models[trait.kind], trait.name)
    return bool(default > 0 and learnt < 0.4 * default)


def has_noise(plan: Plan, kind: int) -> bool:
    """Whether the user has set one for this model. A table or a log may still give some sensors their own."""
    return "noise" in plan.deployment.measure.models[kind].model_fields_set


def on_sensors(estimate: Estimate, heard: Recording, plan: Plan) -> Iterator[str]:
    measure, slots, names = plan.deployment.measure, plan.layout.slots, sensor_names(plan)
    if measure.name == "arrival":
        used = {sensor for reading in heard.readings for sensor in reading.sensors.tolist()}
        absent = [repr(name) for index, name in enumerate(heard.sensors.names) if index not in used]
        if len(absent) == 1 and all(abs(reading.origin) < 100 for reading in heard.readings):
            yield (
                f"sensor {listed(absent)} has no arrival, and is not used; "
                "if the values are differences from it, name it in a column 'reference'"
            )
    if estimate.suspect is not None:
        slot, size = estimate.suspect
        model, nature = measure.models[slots.kinds[slot]], measure.natures[slots.kinds[slot]]
        what = "its clock and " * nature.is_timed + "its facing and " * bool(nature.turn)
        yield (
            f"the {model.name}s of sensor {names[slots.sensors[slot]]!r} are typically "
            f"{amount(float(f'{size:.2g}'), model.unit)} off; check {what}its position"
        )


def clocks_apart(measure: Measure, events: Sequence[Readings], names: Sequence[str]) -> Finding:
    """Whether some sensors are always later than others, by more than the signal needs to get between them."""
    lags: defaultdict[tuple[int, int], list[float]] = defaultdict(list)
    apart: dict[tuple[int, int], float] = {}
    for readings in events[:: math.ceil(len(events) / 50) or 1]:
        timed = readings[measure.column(readings.kinds, "is_timed")[0]][:30]
        rows = list(zip(timed.ids.tolist(), timed.values.tolist(), timed.sensors.tolist(), strict=True))
        for (a, value, place), (b, other, other_place) in product(rows, rows):
            lags[a, b].append(value - other)
            apart[a, b] = math.dist(place, other_place)
    # A wrong unit or speed makes lags too long as well, but those change with the event's place.
    # Sensors that are close together may also be a little further apart than their table says.
    slack = 5 * measure.errors.survey_error + measure.radius / 20
    steady = {
        pair: usual
        for pair, own in lags.items()
        if len(own) > 2
        and (usual := median(own)) > (most := 1.5 * apart[pair] + slack)
        and usual > most + 5 * median(abs(lag - usual) for lag in own)
    }
    places = len({tuple(np.round((r.values - r.values[0])[:4] / measure.radius * 8)) for r in events if len(r)})
    if not steady or places < 2:
        return Finding()
    first = min(a for a, _ in lags)
    ahead, behind = worst = max(steady, key=lambda pair: (first in pair, steady[pair]))
    lead = figure(float(f"{steady[worst] / measure.speed:.2g}"), "s")
    words = (
        f"the sensors' clocks disagree: that of {names[ahead]!r} is about {lead} ahead of that of {names[behind]!r}; "
        "synchronise them, or set site.clock_error or site.cluster_clock_error"
    )
    return Finding(notes=[words], cautions=[Caution.of("inconsistent.misread", cause=words)])


def _best_fit(scene: Scene, learnt: Adjustment | None) -> Any:
    measure, readings = scene.measure, scene.all_readings
    if learnt is not None:
        models = (model.model_copy(update=learnt.settings(kind)) for kind, model in enumerate(measure.models))
        measure = measure.replace(models=tuple(models))
        readings = replace(readings, noise=np.where(scene.stated, readings.noise, learnt.noise[readings.kinds]))
    elif measure.by_distance:
        readings = with_noise(readings, 1.0)
    return measure.unshared.best_fit(readings)
