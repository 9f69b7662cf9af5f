"""Notes on what looks wrong with a user's tables as a whole."""

from collections.abc import Iterator

import numpy as np

from locmesh.recordings.pooling import Pooled
from locmesh.recordings.recording import Recording
from locmesh.scenarios.results.positions import horizontal_errors, row_status
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.tables import Sensors
from locmesh.scenarios.trials.shortfall import FAR, shortfall_note
from locmesh.scenarios.wording import count, figure


def on_ranges(pooled: Pooled, sensors: list[str], heard: Recording, plan: Plan) -> Iterator[str]:
    zeros = sum(int((reading.values == 0).sum()) for reading in heard.readings)
    if zeros > 1:
        yield f"{zeros:,} ranges are exactly 0, and are used; if 0 means no range, add --no-range 0"
    lone = sum(len(reading.values) < heard.sensors.positions.shape[1] for reading in heard.readings)
    if 2 * lone > len(heard.events) > 1 and heard.events[0].span:
        yield "most events have too few ranges; if ranges with different times belong together, give --window SECONDS"
    if pooled.suspect is not None:
        sensor, size = pooled.suspect
        yield f"the ranges of sensor {sensors[sensor]!r} are typically {size:.2g} m off; check its position"
    if plan.keys.event.calibration is None and pooled.lopsided and not plan.profile.initial_loss:
        yield "some ranges are far too long, as over blocked paths; try --set protocol.robust=true"


def on_protocol(plan: Plan, trials: list[Trial]) -> list[str]:
    """Under a tail, more rounds would not bring a protocol that weighs all ranges alike any nearer to the best fit."""
    told, far = plan.keys.event.calibration, sum((trial.shortfall or 0) > FAR for trial in trials)
    if told is None or told.skew is None or not (plan.profile.solves or plan.keys.protocol.iterative):
        return shortfall_note(plan, trials)
    words = (
        f"in {far:,} of {count(len(trials), 'event')}, {plan.keys.protocol.name} ended far from the best fit; "
        "of the bundled protocols, only fusion discounts the ranges in a long tail"
    )
    return [words] * bool(far)


def on_truth(trials: list[Trial], table: Sensors, plan: Plan) -> Iterator[str]:
    if any(trial.truth and len(trial.truth) < table.positions.shape[1] for trial in trials):
        yield "the truth has no height, so the errors are horizontal"
    if known := horizontal_errors(trials):
        usual, most = (figure(float(error), "m") for error in np.quantile(known, [0.5, 0.95]))
        yield f"the horizontal error has a median of {usual}, and 95% are within {most}"
    level = plan.keys.event.height is not None and any(t.horizontal_error for t in trials)
    errors = ((t.horizontal_error if level else t.error, t.uncertainty) for t in trials if row_status(t) == "ok")
    ratios = [error / uncertainty for error, uncertainty in errors if error and uncertainty]
    if ratios and np.median(ratios) > 5:
        yield (
            f"errors are typically {np.median(ratios):.0f} times the uncertainty: "
            f"the truth has another unit or origin, or the {plan.deployment.measure.name}s are worse than their "
            "residuals show"
        )
    elif len(ratios) >= 20 and (covered := np.mean(np.less(ratios, 2))) < 0.75:
        yield (
            f"only {covered:.0%} of the ok rows lie within twice their uncertainty: the truth is inexact, or the "
            f"{plan.deployment.measure.noun}s of an event err together, which no residual shows"
        )
