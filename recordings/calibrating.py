"""What is wrong with every reading of a site alike: a common offset, a scale, and each sensor's own bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from locmesh.recordings.adjustment import CORRECTIONS, SITE, Adjustment, Trait
from locmesh.scenarios.wording import amount
from locmesh.solvers.bound import effects_of, owners_of
from locmesh.solvers.measure import Measure
from locmesh.solvers.moments import RIVAL, on_the_side_of
from locmesh.solvers.readings import Array, Readings

WIDE = 3.0
"""Before the readings are seen, an offset has this many times the deviation of the noise. A bias has the same as it."""
SCALE = 0.01
"""The deviation of the ranges' scale."""
OFTEN = 10
"""A sensor needs so many readings to have a bias of its own."""
FEWEST_PLACES = 4
"""Of events, a tenth of the usual range apart. At fewer, a bias cannot be told from a shift of the places."""
MOST_BIASES = 100
FLAT = 0.25
"""Sensors are nearly in a plane if they stray from it by less than this share of their spread."""
CLEAR = 4.0
"""In standard deviations of the cost, the lead that leaves no doubt of the side of that plane."""
PLAUSIBLE = 0.25
"""While it is this likely that a site needs no correction, none is made."""
IMMATERIAL = 0.25
"""Corrections and their doubts are dropped if together they move a position by less than this share of its error."""


def traits_of(
    measure: Measure, readings: Readings, points: Array, noise: Array, places: int = FEWEST_PLACES
) -> list[Trait]:
    """`points` has each reading's event, and `noise` each kind's. A model that learns a power needs no offset.

    A sensor has a bias only if it heard events at so many `places`.
    """
    traits, step = [], float(np.median(np.linalg.norm(points - readings.sensors, axis=1))) / 10 or 1.0
    cells = np.unique(np.floor((points - np.median(points, axis=0)) / step + 0.5), axis=0, return_inverse=True)[
        1
    ].ravel()
    for kind, (model, nature) in enumerate(zip(measure.models, measure.natures, strict=True)):
        spread, sensors = float(noise[kind]), np.where(readings.kinds == kind, readings.ids, -1)
        counts = np.bincount(sensors[sensors >= 0])
        often = [k for k in np.argsort(-counts, kind="stable")[:MOST_BIASES].tolist() if counts[k] >= OFTEN]
        traits += [Trait(kind, "offset", WIDE * spread)] * (not nature.has_offset and not model.learns)
        traits += [Trait(kind, "scale", SCALE)] * nature.is_range
        for sensor in sorted(often):
            visits = np.bincount(cells[sensors == sensor])
            traits += [Trait(kind, "bias", spread, sensor)] * bool(visits.sum() ** 2 >= places * (visits @ visits))
    return traits


def stated_errors(measure: Measure, readings: Readings) -> list[Trait]:
    """A trait for each error of `[site]` that acts on these readings. Each holds throughout the recording."""
    if not any(measure.errors):
        return []
    arms, predicted, gradients = measure.linearise(
        measure.places(readings), readings.kinds, np.full((1, measure.dimension), 0.37)
    )
    levels = effects_of(measure.errors, measure, readings.kinds, (arms[0], predicted[0], gradients[0]))
    return [
        Trait(0, SITE, 1.0, owner, (level, place))
        for level, (effects, owners) in enumerate(zip(levels, owners_of(readings), strict=True))
        for place, effect in enumerate(effects.T)
        for owner in np.unique(owners[effect != 0]).tolist()
    ]


@dataclass(frozen=True)
class Correction:
    """A reading is its true value times `scale`, plus `offset`, plus its sensor's bias."""

    offset: float = 0.0
    scale: float = 1.0
    biases: dict[str, float] = field(default_factory=dict)
    floor: float = 0.0
    """The metres by which a position is typically uncertain because these are."""
    offset_error: float = 0.0
    """The standard deviation of what is left of an error that all readings share."""

    @classmethod
    def of(cls, fit: Adjustment, kind: int, names: list[str]) -> "Correction":
        """To the digits that are shown, so that what is said is what is used. `names` are those of the sensors."""
        own = [(t, value) for t, value in zip(fit.traits, fit.values.tolist(), strict=True) if t.kind == kind]
        digits = 1 - math.floor(math.log10(float(np.median(fit.deviations[fit.readings.kinds == kind]))))
        total = {name: sum(value for trait, value in own if trait.name == name) for name in CORRECTIONS}
        biases = {names[t.sensor]: rounded for t, v in own if t.name == "bias" and (rounded := round(v, digits))}
        floor = float(f"{math.sqrt(np.median(fit.variances()[1])):.2g}")
        common = fit.effects[fit.readings.kinds == kind].mean(axis=0)
        doubt = float(f"{math.sqrt(common @ fit.covariance @ common):.2g}")
        return cls(round(total["offset"], digits) + 0, round(1 + total["scale"], 4), biases, floor, doubt)

    def words(self, noun: str, unit: str) -> list[str]:
        high, low = ("long", "short") if unit == "m" else ("high", "low")
        errors = [(self.offset, amount(abs(self.offset), unit)), (self.scale - 1, f"{100 * abs(self.scale - 1):.2g}%")]
        sizes = [f"{words} too {high if error > 0 else low}" for error, words in errors if error]
        parts = [f"the {noun}s are {' and '.join(sizes)}" + f" (a scale of {self.scale:g})" * (self.scale != 1)]
        largest = sorted(self.biases, key=lambda name: -abs(self.biases[name]))[:8]
        each = [
            f"{name!r} {'+' * (bias > 0)}{amount(bias, unit)}" for name, bias in self.biases.items() if name in largest
        ]
        which = "the sensors' biases" if len(self.biases) <= 8 else "the largest biases of the sensors"
        return parts * bool(sizes) + [f"{which} are {', '.join(each)}"] * bool(each)


def is_material(fit: Adjustment) -> bool:
    own, shared = fit.variances()
    return fit.plain < PLAUSIBLE and bool(np.median((fit.corrections() + shared) / own) > IMMATERIAL**2)


def plane_of(sensors: Array, start: Array) -> tuple[Array, Array] | None:
    """If they are nearly in a plane, their centroid and its normal on the side of `start`."""
    middle = sensors.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(sensors.T)))
    if variances[0] >= FLAT**2 * variances[-1]:
        return None
    return middle, on_the_side_of(start, middle + axes[:, 0], middle - axes[:, 0]) - middle


def are_in_plane(readings: Readings, points: Array) -> bool:
    """Whether the events are so near the sensors' plane that to lift them all would fit away some of the noise.

    `points` has each reading's event. A joint fit would then find corrections that are not there.
    """
    if (plane := plane_of(readings.sensors, np.zeros(readings.dimension))) is None:
        return False
    lengthening = ((points - plane[0]) @ plane[1]) ** 2 / (2 * np.linalg.norm(points - readings.sensors, axis=1) + 1e-9)
    return bool(np.median(lengthening / readings.noise) < 1)


def on_one_side(
    fit_from: Callable[[Array], Adjustment], points: Array, start: Array
) -> tuple[Adjustment, Array | None, bool]:
    """The fit from these `points` or, if the sensors are nearly in a plane, from all of them on one side of it.

    An event that may choose its side fits some of its noise away, and the offset then comes out wrong. The side is
    that of `start` unless the other fits better. With the fit come a typical position, if it is on one side, and
    whether the other side fits about as well.
    """
    free = fit_from(points)
    if (plane := plane_of(free.readings.sensors, start)) is None or not free.measure.by_distance:
        return free, None, False
    (middle, normal), events = plane, len(points)
    heights = (free.points - middle) @ normal
    away = np.maximum(np.abs(heights), np.median(np.abs(heights)))
    best, other = (fit_from(free.points + np.outer(side * away - heights, normal)) for side in (1, -1))
    margin = CLEAR * math.sqrt(2 * events)
    if other.cost < best.cost - (margin if free.shown.any() else RIVAL):  # a learnt noise makes the costs less exact
        best, other = other, best
    if best.cost > free.cost + 2 * math.log(2) * events:
        return free, None, False
    apart = np.median(np.linalg.norm(best.points - other.points, axis=1) / np.sqrt(best.variances()[0]))
    is_open = apart > 3 and other.cost < best.cost + margin
    return best, np.median(best.points, axis=0), bool(is_open)
