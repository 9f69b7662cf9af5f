"""The likeliest tracks through a whole recording, with the noise, the wander and the sensors' corrections."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from locmesh.recordings.adjustment import Adjustment
from locmesh.recordings.calibrating import on_one_side, stated_errors, traits_of
from locmesh.recordings.estimating import settings_to_learn
from locmesh.recordings.filtering import get_track_loss
from locmesh.recordings.motion_model import MotionModel
from locmesh.recordings.timeline import Timeline
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.measuring import facings
from locmesh.scenarios.trials.world import first_point
from locmesh.solvers.moments import on_the_side_of
from locmesh.solvers.readings import SILENT_NOISE, Array, Readings

MOST_EFFECTS = 50_000_000
"""Of the site's errors on the readings. They are held in several dense arrays."""
MEDIAN_OF = 5
"""Successive first fits. One or two wild ones among them then do no harm."""
LONGEST_MEMORY = 30
"""In a sensor's own readings, how far its errors are checked for being alike."""


class Smoothed:
    """`plan` has what the user set, and `guide` also what the events showed one by one."""

    def __init__(self, line: Timeline, plan: Plan, guide: Plan, wander: float | None, learning: bool) -> None:
        self._line, self._plan, self._guide, self._wander = line, plan, guide, wander
        self._start, measure = first_point(guide, 0), guide.deployment.measure
        self.readings = self._readings(np.zeros((1, measure.dimension)))
        self.fixed, points, self._seen_wander = self._first_fits()
        """For each track, whether some of its readings gave a position by themselves."""
        self.readings = self._readings(points[line.states])
        self._traits = [*(settings_to_learn(plan) if learning else ()), *stated_errors(measure, self.readings)]
        if len(self._traits) * len(self.readings) > MOST_EFFECTS:
            cause = f"its errors are {len(self._traits):,} unknowns, too many for {len(self.readings):,} readings"
            raise InputError(f"site: under --track {cause}; leave out survey_error and clock_error, or split the log")
        plain = self._fit_from(points)
        if learning and plan.keys.event.calibration is None and len(measure.models) == 1 and not measure.unknowns:
            self._traits = self._traits + traits_of(measure, self.readings, plain.points[line.states], plain.noise)
        self.is_correcting = len(self._traits) > len(plain.traits)
        refit = partial(self._fit_from, before=plain)
        self.fit, _, self.is_two_sided = on_one_side(refit, plain.points, first_point(plan, 0))
        if self.is_correcting and not any(map(plain.settings, range(len(measure.models)))):
            self._allow_for_all_biases(plain.noise)

    def _allow_for_all_biases(self, noise: Array) -> None:
        """Also for those that pass for a shift of a tag that stays put. A track averages the noise away, but not them.

        They come last, since they would hide the side of a plane. Beside a model's settings they would run away.
        """
        fit = self.fit
        every = traits_of(fit.measure, self.readings, fit.points[self._line.states], noise, places=0)
        if hidden := [trait for trait in every if trait not in self._traits]:
            self._traits = self._traits + hidden
            self.fit = self._fit_from(fit.points, fit)

    def widening(self) -> float:
        """By how much errors that a sensor repeats from reading to reading raise the variance of a mean of them."""
        fit, line = self.fit, self._line
        order = np.lexsort((line.slots, line.tracks[line.states]))
        scores, owners = np.clip(fit.errors / fit.deviations, -3, 3)[order], line.slots[order]
        total = 1.0
        for lag in range(1, min(LONGEST_MEMORY, len(scores) // 4)):
            pairs = owners[lag:] == owners[:-lag]
            likeness = float((scores[lag:] * scores[:-lag])[pairs].sum() / (scores @ scores or 1.0))
            if likeness < 1 / math.sqrt(len(scores)):
                break
            total += 2 * likeness
        return total

    def _readings(self, points: Array) -> Readings:
        """`points` are near their events. Under a fixed altitude the ground curves away by the place."""
        plan, line = self._plan, self._line
        layout, measure = plan.layout, self._guide.deployment.measure
        sensors, frame = layout.sensors[layout.slots.sensors[line.slots]], layout.frame
        lifts = np.zeros(len(sensors)) if frame.height is None else sensors[:, 2] - self._levels(points)
        given = np.where(layout.stated, layout.traits["noise"], np.nan)[line.slots]
        noise = np.maximum(np.where(np.isnan(line.noise), given, line.noise), 1e-6)
        values, labels = line.values + facings(plan)[line.slots], layout.slots.labels[line.slots]
        readings = Readings(sensors[:, : frame.dimension], values, noise, lifts, None, labels, measure)
        return readings if (told := plan.keys.event.calibration) is None else told.apply(readings, layout.ids)

    def _levels(self, points: Array) -> Array:
        frame = self._plan.layout.frame
        levels: Array = frame.to_space(frame.to_user(points))[:, 2]
        return levels

    def _first_fits(self) -> tuple[np.ndarray, Array, float]:
        """Whether each track has any; for each state, a point between the nearest of them; and their wander."""
        line, guide, measure = self._line, self._guide, self._guide.deployment.measure
        usual = np.array([model.noise for model in measure.models])[self.readings.kinds]
        readings = replace(self.readings, noise=np.where(np.isnan(self.readings.noise), usual, self.readings.noise))
        if self._plan.keys.event.calibration is None and (learnt := guide.keys.event.calibration) is not None:
            readings = learnt.apply(readings, guide.layout.ids)
        points, fixed = np.zeros((len(line.times), measure.dimension)), np.zeros(line.tracks[-1] + 1, bool)
        edges, ways = np.searchsorted(line.tracks, np.arange(len(fixed) + 1)), []
        for track, (first, last) in enumerate(pairwise(edges)):
            times, found = [], []
            for rows in self._sweeps(*np.searchsorted(line.states, [first, last]).tolist()):
                if (fit := measure.best_fit(readings[rows], guide.profile.initial_loss)) is not None:
                    found.append(fit.best if fit.mirror is None else on_the_side_of(self._start, fit.best, fit.mirror))
                    times.append(line.times[line.states[rows]].mean())
            if found:
                padded = np.pad(found, [(MEDIAN_OF // 2,) * 2, (0, 0)], "edge")
                medians = np.median(np.lib.stride_tricks.sliding_window_view(padded, MEDIAN_OF, axis=0), axis=-1)
                points[first:last] = np.column_stack([np.interp(line.times[first:last], times, x) for x in medians.T])
                fixed[track] = True
                ways.append((np.array(times), np.array(found)))
        return fixed, points, _plain_wander(ways)

    def _sweeps(self, begin: int, end: int) -> Iterator[slice]:
        """Runs of whole events that have readings of enough sensors for a position, and if possible one to spare."""
        slots, events = self._line.slots[begin:end].tolist(), self._line.events[begin:end].tolist()
        measure, first, seen = self._guide.deployment.measure, 0, set[int]()
        enough = 1 if measure.unknowns else min(measure.dimension + 1, len(set(slots)))
        for row, slot in enumerate(slots, 1):
            seen.add(slot)
            if len(seen) >= enough and (row == len(slots) or events[row] != events[row - 1]):
                yield slice(begin + first, begin + row)
                first, seen = row, set()

    def _first_wander(self, step: float) -> float:
        """One that averages over a few readings or, if they are poor, over enough of them to tell the place.

        It is no less than the first fits show. Under too little, precise readings would all be discounted as outliers.
        """
        measure = self._plan.deployment.measure
        noise = min(self._guide.deployment.measure.models[0].noise * measure.natures[0].metres, measure.radius)
        readings = min(max((10 * noise / measure.radius) ** 2, 4.0), 50.0)
        return max(float(2 * noise / math.sqrt(readings) / (readings * step) ** 1.5), self._seen_wander)

    def _fit_from(self, points: Array, before: Adjustment | None = None) -> Adjustment:
        """With all `_traits`. It goes on from the fit `before`, or else from the guide's noise."""
        line, plan, guide = self._line, self._plan, self._guide.deployment.measure
        measure, gaps = guide.replace(models=plan.deployment.measure.models), np.maximum(line.gaps, 1e-6)
        step = float(np.median(gaps[np.isfinite(gaps)])) if np.isfinite(gaps).any() else 1.0
        wander = self._wander or (before.motion.wander if before and before.motion else self._first_wander(step))
        motion = MotionModel(measure.dimension, gaps, max(wander, 1e-6), line.lags, learnt=self._wander is None)
        fit = Adjustment(measure, self.readings, line.states, points, self._traits, motion)
        if before is None:
            fit.noise[:] = [max(model.noise, SILENT_NOISE) for model in guide.models]
        else:
            fit.noise[:], fit.values[: len(before.values)] = before.noise, before.values
        fit.robust = get_track_loss(plan)
        if (prior := measure.prior) is not None:
            # The event is not drawn anew for each state, but only as often as it can cross the site.
            share = min(step / (measure.radius / motion.wander) ** (2 / 3), 1.0)
            fit.priors = prior.centre, share * prior.information
        fit.run(3 + 5 * (before is None), learning=False)
        fit.run(40)
        if before is not None and self.is_correcting:
            fit.average()
        return fit


def _plain_wander(ways: list[tuple[Array, Array]]) -> float:
    """From the times and places of each track's single fits, or 0 if their noise hides it.

    A way's bend grows with the time over which it is taken, and that which noise feigns does not.
    """
    bends, spans = [], []
    for lag in (1, 2):
        parts = [(np.zeros(0), np.zeros(0))]
        for times, places in ways:
            gaps, moves = np.maximum(times[lag:] - times[:-lag], 1e-9), places[lag:] - places[:-lag]
            speeds, span = moves / gaps[:, None], (gaps[lag:] + gaps[:-lag]) / 2
            parts.append((np.linalg.norm(speeds[lag:] - speeds[:-lag], axis=1) * span, span))
        own, span = map(np.concatenate, zip(*parts, strict=True))
        if not len(own):
            return 0.0
        bends.append(float(np.median(own)))
        spans.append(float(np.median(span)))
    return float(bends[1] / spans[1] ** 1.5) if bends[1] > 1.5 * bends[0] else 0.0
