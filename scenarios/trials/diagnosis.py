"""Whether an answer can be trusted, judged from outside with all the readings at hand."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locmesh.cautions import Caution
from locmesh.scenarios.site.coordinates import Flat, Geodetic
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.trials.shortfall import FAR
from locmesh.scenarios.wording import suffix
from locmesh.solvers.adaptive import select_fit
from locmesh.solvers.likelihood import widths
from locmesh.solvers.losses import Loss
from locmesh.solvers.measure import Measure
from locmesh.solvers.measurement import Measurement
from locmesh.solvers.moments import RIVAL, Answers
from locmesh.solvers.readings import Array, Readings

FALSE_ALARMS = 1e-6
"""How often Gaussian noise of the stated size may be called inconsistent."""
CONFIRMING = 3
"""So many readings to spare do not agree with a fit by chance."""
MIN_INLIER_FRACTION = 0.6
"""Of the degrees of freedom, within two deviations. Noise of three times the stated size leaves a half there."""


class Diagnosis(NamedTuple):
    determined: bool
    warnings: list[Caution]
    residual: float | None = None
    uncertainty: float | None = None
    shortfall: float | None = None
    """The heads' RMS distance from the best fit, in units of that fit's own uncertainty."""
    best_fit: Array | None = None


def diagnose(plan: Plan, readings: Readings, estimates: Array, movement: float, lag: float = 0.0) -> Diagnosis:
    """`estimates` has a row for each head with an answer; `movement` is the most that one moved of late.

    `lag` is how far they trail a moving event, which is no fault of theirs.
    """
    position = np.add.reduce(estimates) / len(estimates) if len(estimates) else None
    loss, fit = select_fit(plan.deployment.measure, readings, plan.profile.robust, position)
    return diagnose_fit(plan, readings, loss, fit, position, estimates, movement, lag)


def diagnose_fit(
    plan: Plan,
    readings: Readings,
    robust: Loss,
    fit: Answers | None,
    position: Array | None,
    estimates: Array | None = None,
    movement: float = 0.0,
    lag: float = 0.0,
) -> Diagnosis:
    """As `diagnose`, given the loss `robust` and its best `fit`. `position` is the mean of any `estimates`."""
    measure, frame = plan.deployment.measure, plan.layout.frame
    is_selected = bool(robust) and plan.profile.robust == "auto"
    freedom = max(len(readings) - plan.deployment.unknowns, 1)
    if fit is None or (
        _in_a_line(measure, readings) and not far_above_noise(measure.misfit(readings, fit.best), freedom)
    ):
        return Diagnosis(False, [_lack(measure, readings)])
    if position is None:
        return Diagnosis(True, [])

    estimates = position[None] if estimates is None else estimates
    mean = position.tolist()  # `math.dist` is several times slower on arrays
    rivals = sorted((point for point in fit if point is not None), key=lambda point: math.dist(point.tolist(), mean))
    best = position if robust else rivals[0]
    misfit, variance = measure.misfit(readings, best, robust), measure.variance(readings, fit, best, robust)
    residuals, noise = measure.errors_at(readings, position, robust)
    size = _rms(readings.distances(position) + (residuals if measure.by_distance else 0.0))
    rows, model = _worst_kind(measure, readings, residuals / noise)
    figures = {
        "noun": measure.noun,
        "unit": suffix(model.unit),
        "residual": _rms(residuals[rows]),
        "noise": _rms(noise[rows]),
    }

    warnings, gap = [], math.dist(mean, rivals[0].tolist())
    is_astray = gap > max(5 * math.sqrt(variance), 0.01 * size) + 2 * lag
    if robust:  # a robust cost has many minima, and any that is about as low as the least will do
        has_better_fit = (is_astray or is_selected) and measure.misfit(readings, rivals[0], robust) < misfit - RIVAL
        is_astray = is_astray and has_better_fit
        gap = gap if has_better_fit else 0.0
    excused = lag and lag / _rms(noise * measure.metres(readings))
    # Where false readings are to be expected, a few are no cause for doubt if the rest confirm the fit.
    spare = np.count_nonzero(np.abs(residuals) < 2 * noise) - plan.deployment.unknowns if robust else 0
    is_confirmed = spare >= CONFIRMING and (plan.origin.locating or plan.keys.site.false_readings)
    # Errors that the heads are not told of count as soon as they are beyond chance.
    is_untold = not plan.keys.site.told and any(plan.keys.site.errors)
    if is_selected:  # the verdict on least squares stands, unless the inliers confirm the robust fit
        is_confirmed = not is_untold and spare >= max(CONFIRMING, MIN_INLIER_FRACTION * freedom)
    chi_squared = measure.misfit(readings, best) if is_selected and not is_confirmed else misfit
    is_inconsistent = far_above_noise(chi_squared, freedom) or (is_untold and chi_squared > _chance_limit(freedom))
    if is_inconsistent and not (robust and (lag or is_confirmed)):
        variance *= chi_squared / freedom
        hint = _degrees_hint(readings, frame) if measure.by_distance else ""
        warnings.append(Caution.of("inconsistent", **figures, hint=hint))
    elif robust and (misfits := _contradicting(residuals / noise, plan.deployment.unknowns, excused)):
        variance *= max((float(np.median(np.abs(residuals / noise))) / 0.6745) ** 2, 1.0)
        warnings.append(Caution.of("inconsistent.majority", **figures, misfits=misfits, count=len(readings)))
    elif is_astray:
        least = _rms(measure.residuals(readings, rivals[0], robust)[rows])
        warnings.append(Caution.of("inconsistent.answer", **figures, place=frame.text(rivals[0]), least=least))
    warnings += _doubts(measure, readings, rivals, robust, frame)
    spread = max(map(partial(math.dist, mean), estimates.tolist()))
    shortfall = None
    if is_selected or not robust:
        reference = rivals[0] if gap else best
        shortfall = math.sqrt(float(((estimates - reference) ** 2).sum()) / len(estimates) / variance)
    # The note on the shortfall goes by the heads' RMS, in which a few stray heads hide among many.
    has_strays = shortfall is not None and shortfall <= FAR and spread > 2 * lag + FAR * math.sqrt(variance)
    if (distance := max(spread, movement)) > max(math.sqrt(variance), 1e-3 * size) + 2 * lag or has_strays:
        warnings.append(Caution.of("unsettled.moved" if movement > spread else "unsettled", distance=distance))
    elif shortfall is not None and shortfall > measure.slack and _is_final(plan) and not warnings:
        warnings.append(Caution.of("unsettled.beside", distance=gap, place=frame.text(rivals[0])))
    first = residuals if len(measure.models) == 1 else residuals[readings.kinds == 0]
    residual = _rms(first) if len(first) else None
    return Diagnosis(True, warnings, residual, math.sqrt(variance + gap**2), shortfall, rivals[0])


def with_site_doubts(diagnosis: Diagnosis, scene: Scene) -> Diagnosis:
    """The uncertainty with that of what was learnt of the site; or none, if it rests on nothing but a guessed noise."""
    plan, uncertainty = scene.plan, diagnosis.uncertainty
    if uncertainty is None:
        return diagnosis
    if scene.is_stated is not None and not scene.stated.all() and len(scene.stated) <= plan.deployment.unknowns:
        guessed = Caution.of(
            "guessed",
            noun=scene.measure.noun,
            key="timing_noise or event.noise" if scene.epoch is not None and scene.measure.is_timed else "noise",
        )
        return diagnosis._replace(uncertainty=None, warnings=[*diagnosis.warnings, guessed])
    if (told := plan.keys.event.calibration) is None:
        return diagnosis
    floor, warnings, readings, best = told.floor, diagnosis.warnings, scene.all_readings, diagnosis.best_fit
    if best is not None and scene.measure.convex and told.offset_error > float(np.median(readings.noise)) / 4:
        # Near the sensors' plane, a little more or less of an offset moves the fit far, or to its mirror image.
        for shift in (-2 * told.offset_error, 2 * told.offset_error):
            if fit := scene.measure.best_fit(replace(readings, ranges=readings.ranges + shift)):
                floor = max(floor, min(math.dist(best, point) for point in fit if point is not None) / 2)
                if fit.mirror is not None and "mirror" not in (warning.kind for warning in warnings):
                    places = " and ".join(map(plan.layout.frame.text, (fit.best, fit.mirror)))
                    warnings = [*warnings, Caution.of("mirror.offset", places=places, noun=scene.measure.noun)]
    return diagnosis._replace(uncertainty=math.hypot(uncertainty, floor), warnings=warnings)


def _is_final(plan: Plan) -> bool:
    """Whether the protocol gives one answer to one event, which no more rounds would improve."""
    return not plan.keys.protocol.iterative and plan.keys.event.duration is None


def _worst_kind(measure: Measure, readings: Readings, errors: Array) -> tuple[slice | NDArray[np.bool_], Measurement]:
    """The rows and the model of the readings that fit worst, since a residual can be stated in only one unit."""
    if len(measure.models) == 1:
        return slice(None), measure.models[0]
    kinds = readings.kinds
    worst = max(np.unique(kinds).tolist(), key=lambda kind: _rms(errors[kinds == kind]))
    return kinds == worst, measure.models[worst]


def _lack(measure: Measure, readings: Readings) -> Caution:
    axes, noun, needed = readings.dimension, measure.noun, measure.fewest
    figures = {"noun": noun, "one": f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}", "count": len(readings)}
    figures |= {"axes": axes, "needed": needed, "offset": "a time" if measure.is_timed else "an offset"}
    if len(readings) < needed:
        return Caution.of("undetermined.offset" if needed > axes else "undetermined.few", **figures)
    if not measure.by_distance or measure.shares_errors:
        return Caution.of("undetermined", **figures)
    if needed > axes and (places := readings.places()) < needed:
        return Caution.of("undetermined.places", **figures, places=places)
    return Caution.of("undetermined.flat", **figures, flat="in one line" if axes == 3 else "at one point")


def _doubts(measure: Measure, readings: Readings, rivals: list[Array], robust: Loss, frame: Flat) -> list[Caution]:
    """What the readings cannot tell. `rivals` are the best fits."""
    if (direction := measure.bare_direction(readings, rivals[0], robust)) is not None:
        toward = ", ".join(f"{round(part, 3) + 0:g}" for part in direction)
        return [Caution.of("bearing", direction=toward, noun=measure.noun)]
    if len(rivals) == 1:
        return []
    case = "mirror.tail" if readings.tail else "mirror.flat"
    if not measure.convex and len(readings) <= readings.dimension + measure.unknowns:
        case = "mirror.few"
    elif not measure.by_distance or measure.shares_errors:
        case = "mirror"
    flat = ("at one point", "in a line", "in a plane")[readings.dimension - 1]
    return [Caution.of(case, places=" and ".join(map(frame.text, rivals)), noun=measure.noun, flat=flat)]


def far_above_noise(misfit: float, freedom: int) -> bool:
    """Whether residuals are over three times the noise, and by more than chance allows."""
    return misfit > 9 * freedom and misfit > _chance_limit(freedom)


def _contradicting(errors: Array, unknowns: int, excused: float) -> int:
    """How many readings misfit, if they are the majority or leave none to confirm the fit; else 0.

    `errors` are residuals in standard deviations. A fit that discounts enough readings always has a low cost.
    """
    errors = np.maximum(np.abs(errors) - 2 * excused, 0.0)
    count, misfits = len(errors), int(np.count_nonzero(errors > 2))
    is_chance = float(errors @ errors) <= _chance_limit(max(count - unknowns, 1))
    return 0 if is_chance or (2 * misfits <= count and count - misfits > unknowns) else misfits


@cache
def _chance_limit(freedom: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(freedom, FALSE_ALARMS))


def _rms(values: Array) -> float:
    return math.sqrt(float(values.dot(values)) / len(values))


def _in_a_line(measure: Measure, readings: Readings) -> bool:
    """Whether sensors that measure distances lack two of the event's dimensions, to well within the noise."""
    if readings.dimension == 1 or not measure.by_distance or measure.prior is not None:
        return False
    return bool(widths(readings)[1] < 0.1 * min(readings.noise.tolist()))


def _degrees_hint(readings: Readings, frame: Flat) -> str:
    if isinstance(frame, Geodetic) or readings.dimension == 1:
        return ""
    places = frame.to_user(readings.sensors)[:, :2]
    largest = np.abs(places).max(axis=0)
    if largest.min() > 90 or largest.max() > 180 or np.ptp(places, axis=0).max() > 1e-3 * np.median(readings.ranges):
        return ""
    return "; if the sensors' x and y are degrees, name the columns lat and lon"
