"""Locating an event directly from all its readings, with no heads and no messages; and when that is done."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from locmesh.cautions import Caution
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.trials.bound import crlb
from locmesh.scenarios.trials.diagnosis import diagnose_fit, with_site_doubts
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.trials.recorder import ABSURD
from locmesh.scenarios.trials.world import first_point
from locmesh.scenarios.trials.writing_up import blank_trial, by_cluster, emission, horizontal_error
from locmesh.solvers.adaptive import create_search, select_fit
from locmesh.solvers.cost import Cost, covariance
from locmesh.solvers.fitting import MOST_PASSES
from locmesh.solvers.losses import Loss, get_initial_loss
from locmesh.solvers.moments import Answers
from locmesh.solvers.readings import Array, inflation
from locmesh.solvers.search import Aims

OF_THE_NETWORK = ("network", "protocol", "faults", "script", "record", "require", "event.target")
OF_THE_FIT = (".wander", ".robust", ".start")
SIMULATED = (["range"], ["arrival"])
"""Programs rely on the counts and times in the results of these."""


def without_effect(keys: dict[str, Any]) -> dict[str, str]:
    """A note for each of the user's dotted keys that has an effect only if the heads are simulated."""
    return {
        key: f"{key} has no effect under --no-network"
        for key, value in keys.items()
        if value is not None and key.startswith(OF_THE_NETWORK) and not key.endswith(OF_THE_FIT)
    }


def needs_network(choice: bool | None, keys: dict[str, Any], models: Sequence[str]) -> bool:
    """`choice` is the user's own, if they have made one."""
    return (list(models) in SIMULATED or bool(without_effect(keys))) if choice is None else choice


def fit_directly(number: int, scene: Scene, **_: object) -> Trial:
    """In place of `simulate`."""
    plan, measure, readings = scene.plan, scene.measure, scene.all_readings
    frame, names = plan.layout.frame, plan.deployment.names
    warnings: list[str] = list(plan.cautions)
    point, loss, fit = _answer(number, scene, warnings)
    diagnosis = with_site_doubts(diagnose_fit(plan, readings, loss, fit, point), scene)
    known: dict[str, Any] = {"event": scene.event, "truth": scene.place, "crlb": crlb(scene)}
    known |= {"warnings": warnings + diagnosis.warnings, **by_cluster(plan.layout, measure, scene.measured)}
    if point is None or diagnosis.best_fit is None:
        return blank_trial(plan, **known, status="unanswered" if diagnosis.determined else "undetermined")
    if (far := math.hypot(*point.tolist())) > ABSURD and far > ABSURD * scene.size:
        absurd = Caution.of("diverged", cause=f"the best fit is {far:.3g} m from the sensors")
        return blank_trial(plan, **known | {"warnings": [*warnings, absurd]}, status="diverged")
    estimate, block = Cost.of(measure, readings, loss).at(point)[:2]
    position, best_fit = frame.to_user(np.array([point, diagnosis.best_fit])).tolist()
    error = scene.error(point.tolist())
    return blank_trial(
        plan,
        **known,
        **emission(measure.offset(estimate), scene.epoch, measure) if measure.unknowns else {},
        status="finished",
        position=position,
        best_fit=best_fit,
        estimates=dict.fromkeys(names, position),
        errors=dict.fromkeys(names, error),
        covariances={plan.deployment.centre: (inflation(readings) * covariance(block, len(point))).tolist()},
        error=error,
        horizontal_error=horizontal_error(frame, scene.place, position),
        residual=diagnosis.residual,
        uncertainty=diagnosis.uncertainty,
    )


def _answer(number: int, scene: Scene, warnings: list[str]) -> tuple[Array | None, Loss, Answers | None]:
    """The position, loss and best fits. Between mirror images, and under a robust loss, `fusion`'s search decides."""
    measure, readings, robust = scene.measure, scene.all_readings, scene.plan.profile.robust

    def searched() -> Array | None:
        start, is_tailed = first_point(scene.plan, number), readings.tail is not None
        aims = Aims(start, robust, MOST_PASSES, scene.least_noise, None, warnings.append, is_tailed)
        estimate = create_search(measure, aims).alone(readings)[0]
        return None if estimate is None else estimate[: measure.dimension]

    loss = get_initial_loss(robust)
    if not loss:
        loss, fit = select_fit(measure, readings, robust, None)
    if loss:
        point = searched()
        return point, *select_fit(measure, readings, robust, point)
    if fit is None:
        return None, loss, None
    if fit.mirror is None or (point := searched()) is None:
        return fit.best, loss, fit
    return min(fit.best, fit.mirror, key=lambda rival: float(np.linalg.norm(rival - point))), loss, fit
