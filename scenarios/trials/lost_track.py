"""Checks a whole track, since an estimator can lose the event and find it again before the last measurement."""

import math

import numpy as np

from locmesh.cautions import Caution
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.feed import Measurements
from locmesh.scenarios.trials.following import Follower, TrackSample
from locmesh.scenarios.trials.shortfall import FAR

MIN_ERROR_FRACTION = 0.5
"""Of the track's squared error, which the lost measurements must account for."""
MAX_ACQUISITION_COUNT = 20
"""A filter converges during the first measurements. This many are not judged, and at most half of all."""
MAX_CHECKED_SAMPLES = 100


def detect_lost_track(plan: Plan, feed: Measurements, follower: Follower) -> list[Caution]:
    """Return a warning if most of the track's squared error comes from estimates that their own readings contradict."""
    if plan.keys.protocol.iterative and not plan.profile.paced:  # such estimates lag by design; see `shortfall`
        return []
    samples = follower.get_samples()
    first_index = min(MAX_ACQUISITION_COUNT, len(samples) // 2)
    samples = sorted(samples[first_index:], key=lambda sample: sample.error, reverse=True)

    squared_errors = np.cumsum([sample.error**2 for sample in samples])
    if not samples or not squared_errors[-1]:
        return []
    worst = samples[: np.searchsorted(squared_errors, MIN_ERROR_FRACTION * squared_errors[-1]) + 1]
    if not _is_lost(feed, worst[0]):
        return []
    checked = worst[:: math.ceil(len(worst) / MAX_CHECKED_SAMPLES)]
    if 2 * sum(_is_lost(feed, sample) for sample in checked) < len(checked):
        return []
    advice = plan.profile.advice
    if "robust" in type(plan.keys.protocol).model_fields and plan.profile.robust != "both":
        advice = f"if some readings are false, set protocol.robust=both; otherwise {advice}"
    time = worst[0].measurement_index * feed.interval
    return [Caution.of("lost", distance=worst[0].error, time=time, noun=plan.deployment.measure.noun, advice=advice)]


def _is_lost(feed: Measurements, sample: TrackSample) -> bool:
    """Return whether the true position fits the sample's readings better than its estimate, by `FAR` deviations."""
    if sample.error <= FAR * sample.early_deviation:
        return False
    scene = feed.scene(sample.measurement_index)
    readings = scene.every[feed.arrived(sample.measurement_index)]
    if scene.truth is None or not len(readings):
        return False
    points = np.array([sample.position, scene.truth[: len(sample.position)]])
    estimate_cost, truth_cost = (scene.measure.misfit(readings, point, "both") for point in points)
    return estimate_cost > truth_cost + FAR**2
