"""`locate --follow --track`: a Kalman filter for each tag, which takes each reading at its own time."""

import math
from dataclasses import replace

import numpy as np

from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.measuring import Scene
from locmesh.solvers.cost import Cost
from locmesh.solvers.kalman import KalmanFilter, Motion
from locmesh.solvers.losses import Loss
from locmesh.solvers.readings import Array, Readings

MOST_TAGS = 10_000
ITERATIONS = 4
COASTING = 2
"""A track passes over so many events in a row whose readings contradict both it and one another."""


def get_track_loss(plan: Plan) -> Loss:
    """Return the loss for a recorded track: "both", unless `protocol.robust` is given as another fixed loss."""
    robust = plan.profile.robust
    return robust if "robust" in plan.given.get("protocol", {}) and robust != "auto" else "both"


class Filters:
    def __init__(self, plan: Plan, wander: float) -> None:
        self._plan, self._wander = plan, wander
        self._robust = get_track_loss(plan)
        self._motions: dict[str | None, tuple[Motion, int]] = {}
        """For each tag, with the number of events in a row that its track has passed over."""

    def filtered(self, alone: Trial, scene: Scene, time: float, lags: Array) -> Trial:
        """`alone` is the event as located by itself, from which a track starts. `lags` has an item for each slot."""
        frame, measure, readings = self._plan.layout.frame, scene.measure, scene.all_readings
        ekf = KalmanFilter(measure, self._robust, self._wander, 0.0, scene.least_noise)
        times = time + lags[scene.heard] * (not measure.unknowns)
        last, coasted = self._motions.pop(alone.tag, (None, 0))
        last, kinds = None if last is None or time < last.time else last, {warning.kind for warning in alone.warnings}
        motion = None if last is None else self._updated(ekf, last, readings, times)
        doubts = {"mirror", "bearing", "guessed"}
        if motion is None and last is not None and coasted < COASTING and "inconsistent" in kinds:
            motion, doubts, coasted = last, doubts | {"inconsistent"}, coasted + 1
        else:
            coasted = 0
        if motion is None:
            if alone.position is not None:
                covariance = np.eye(frame.dimension) * (alone.uncertainty or measure.radius) ** 2
                self._keep(alone.tag, ekf.at_rest(time, frame.to_space(alone.position)[: frame.dimension], covariance))
            return replace(alone, time=time)
        self._keep(alone.tag, motion, coasted)
        motion = ekf.predict(motion, time)
        told, place = self._plan.keys.event.calibration, frame.to_user(motion.position).tolist()
        is_guessed = "guessed" in kinds
        return replace(
            alone,
            status="finished",
            time=time,
            position=place,
            velocity=motion.velocity.tolist(),
            estimates=dict.fromkeys(alone.estimates, place),
            covariances={self._plan.deployment.centre: motion.covariance.tolist()},
            uncertainty=None if is_guessed else math.sqrt(motion.covariance.trace() + (told.floor**2 if told else 0)),
            warnings=[warning for warning in alone.warnings if warning.kind in doubts],
        )

    def _updated(self, ekf: KalmanFilter, motion: Motion, readings: Readings, times: Array) -> Motion | None:
        """None if the track is lost: it has grown too vague, or most of these readings contradict it."""
        measure, misfits = self._plan.deployment.measure, 0
        for time in np.unique(times).tolist():
            own = readings[times == time]
            motion = prior = ekf.predict(motion, time)
            for _ in range(ITERATIONS):
                about = replace(motion, estimate=Cost(measure, own, self._robust).fitted(motion.position[None])[0][0])
                motion, _, is_new, is_settled = ekf.update(prior, ekf.terms(own, about), about)
                if is_new:
                    return None
                if is_settled:
                    break
            residuals, noise = measure.errors_at(own, motion.position, self._robust)
            misfits += int((np.abs(residuals) > 3 * noise).sum())
        is_vague = not len(readings) or motion.covariance.trace() > (measure.radius / 2) ** 2
        return None if 2 * misfits > len(readings) or (is_vague and measure.prior is None) else motion

    def _keep(self, tag: str | None, motion: Motion, coasted: int = 0) -> None:
        self._motions[tag] = motion, coasted
        if len(self._motions) > MOST_TAGS:
            del self._motions[next(iter(self._motions))]
