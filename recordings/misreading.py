"""Whether a file fits far better when it is read another way: in another unit, at another speed, or with offsets."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from locmesh.cautions import Caution
from locmesh.recordings.noise import Finding
from locmesh.recordings.pooling import Fit
from locmesh.scenarios.tables.units import METRES
from locmesh.scenarios.wording import figure
from locmesh.solvers.arrivals import Arrival
from locmesh.solvers.measure import LIGHT, Measure
from locmesh.solvers.readings import SILENT_NOISE, Array, Readings

MOST_TRIED = 16
FEWEST_SPARE = 12
"""With fewer values to spare, at distinct places, chance could make another reading fit."""
BETTER, FAR_BETTER = 3, 10
"""Residuals this many times smaller get a note, and a warning on every event."""
GOOD = 0.02
"""Another reading counts only if it leaves a noise under this share of the array's size."""
SLIGHT = 0.1
"""A factor this close to 1 may only be making up for the sensors' own biases, and gets no warning."""


class _Other(NamedTuple):
    gain: float
    noise: float
    """That is left, in metres."""
    words: str
    grave: bool = True


def find_misreading(measure: Measure, fits: Sequence[Fit], timed: bool) -> Finding:
    events = _at_distinct_places([r for r, _ in fits if len(r) > r.dimension + measure.unknowns])
    if _spare(measure, events).sum() < FEWEST_SPARE or np.median(given := _noises(measure, events)) <= SILENT_NOISE:
        return Finding()
    factor = _best_factor(measure, events)
    scaled, words = _noises(measure, events, factor), _in_words(measure, factor, timed)
    others = [_Other(_gain(given, scaled), factor * float(np.median(scaled)), words, abs(factor - 1) > SLIGHT)]
    if not measure.unknowns:
        common, own = _with_offsets(measure, events, given)
        if _gain(common, scaled) < 1.2:  # one offset for all ranges is a trait of the site, and no mistake
            others.clear()
        others += own
    size = float(np.median([np.linalg.norm(np.ptp(readings.sensors, axis=0)) for readings in events]))
    others = [other for other in others if other.gain >= BETTER and other.noise < GOOD * size]
    if not others:
        return Finding()
    best = others[-1] if others[-1].noise < others[0].noise / 2 else others[0]  # offsets are many more unknowns
    words = f"the {measure.name}s fit {figure(best.gain)} times better {best.words}"
    return Finding(
        notes=[words],
        cautions=[Caution.of("inconsistent.misread", cause=words)] * (best.gain >= FAR_BETTER and best.grave),
    )


def _with_offsets(measure: Measure, events: list[Readings], given: Array) -> tuple[Array, list[_Other]]:
    """The noises under one offset for all ranges and, if the events can show it, how one for each event does."""
    free = measure.replace(models=(Arrival(),))
    offsets = [r.residuals(fit.best).mean() for r in events if (fit := free.best_fit(r))]
    common, spare = _noises(measure, events, offset=float(np.median(offsets or [0.0]))), _spare(free, events)
    if spare.sum() < FEWEST_SPARE:
        return common, []
    own = _noises(free, [readings for readings, count in zip(events, spare, strict=True) if count])
    gain = min(_gain(noises[spare > 0], own) for noises in (given, common))
    words = "with an unknown offset in each event; if they have one, give them as --arrivals"
    return common, [_Other(gain, float(np.median(own)), words)]


def _in_words(measure: Measure, factor: float, timed: bool) -> str:
    if timed:
        units = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
    else:
        units = {unit: METRES[unit] for unit in ("mm", "cm", "dm", "km", "in", "ft")}
    if unit := next((unit for unit, size in units.items() if abs(factor / size - 1) < 0.04), None):
        return f"if their unit is {unit}; if so, put that in their heading"
    if timed:
        speed = float(f"{measure.speed * factor:.4g}")
        speed = LIGHT if abs(speed / LIGHT - 1) < 0.02 else speed
        return f"at a speed of {speed:,.9g} m/s; if that is plausible, add --set event.speed={speed:.9g}"
    return f"when multiplied by {factor:.4g}; check their unit and scale, and those of the sensors' positions"


def _at_distinct_places(events: list[Readings]) -> list[Readings]:
    """Events at one place repeat the same errors, and count as one."""
    places = {}
    for readings in events:
        pattern = (readings.ranges - readings.ranges.min()) / (np.ptp(readings.ranges) or 1)
        places[readings.sensors.tobytes(), np.round(8 * pattern).tobytes()] = readings
    distinct, count = list(places.values()), min(len(places), MOST_TRIED)
    return [distinct[index * len(distinct) // count] for index in range(count)]


def _spare(measure: Measure, events: list[Readings]) -> Array:
    return np.array([max(len(r) - r.dimension - measure.unknowns, 0) for r in events], np.float64)


def _noises(measure: Measure, events: list[Readings], factor: float = 1.0, offset: float = 0.0) -> Array:
    """What each event's residuals say of the noise, in the file's own unit, so that a small factor gains nothing."""
    return np.array([_noise(measure, readings, factor, offset) for readings in events])


def _noise(measure: Measure, readings: Readings, factor: float, offset: float = 0.0) -> float:
    changed = replace(readings, ranges=factor * readings.ranges - offset, noise=factor * readings.noise)
    square = measure.misfit(changed, fit.best) if (fit := measure.best_fit(changed)) else math.inf
    return math.sqrt(min(square, 1e100) / (len(readings) - readings.dimension - measure.unknowns))


def _best_factor(measure: Measure, events: list[Readings]) -> float:
    from scipy.optimize import minimize_scalar

    def steepest(readings: Readings) -> float:
        apart = np.linalg.norm(readings.sensors - readings.sensors[:, None], axis=2)
        return float((np.abs(readings.ranges - readings.ranges[:, None])[apart > 0] / apart[apart > 0]).max())

    def cost(exponent: float, limit: float = math.inf) -> float:
        """The events' mean noise, or infinity as soon as that is sure to be over the `limit`."""
        total = 0.0
        for readings in events:
            if (total := total + _noise(measure, readings, math.exp(exponent)) / len(events)) > limit:
                return math.inf
        return total

    # Two values cannot differ by more than their sensors are apart, which bounds the factor.
    most = -math.log(float(np.median(list(map(steepest, events)))) or 1.0)
    least, near = math.inf, most
    for exponent in (most - step / 8 for step in range(13)):
        if (own := cost(exponent, least)) < least:
            least, near = own, exponent
    return math.exp(minimize_scalar(cost, bounds=(near - 1 / 8, near + 1 / 8), options={"xatol": 2e-4}).x)


def _gain(before: Array, after: Array) -> float:
    """Both usual and large residuals have to shrink."""
    return min(float(mean(before)) / (float(mean(after)) or 1e-12) for mean in (np.median, np.mean))
