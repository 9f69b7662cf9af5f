"""The noise that is left beside the errors which `[site]` says that readings share, such as a cluster's clock.

It is estimated by restricted maximum likelihood (REML). A plain fit would take those errors for noise.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locmesh.recordings.adjustment import FEWEST_SPARE
from locmesh.scenarios.trials.measuring import Scene
from locmesh.solvers.bound import whitened
from locmesh.solvers.readings import SILENT_NOISE, Array

MOST_EVENTS = 30
"""Of more, so many are taken evenly."""
OUTLIER = 4.0
"""A residual of so many standard deviations is left out."""


class _Event(NamedTuple):
    """Linearised at its best fit, and without its outliers."""

    kinds: NDArray[np.intp]
    stated: Array
    """Each reading's noise, or NaN where it is to be estimated."""
    residuals: Array
    gradients: Array
    """By the position and any offsets."""
    shared: Array
    """The covariance of the shared errors."""
    scores: Array
    """Of all its readings, the outliers too."""


def beside_shared_errors(scenes: Sequence[Scene], most: Array) -> tuple[Array, Array]:
    """The noise of each kind of reading; and the residuals in deviations, positive toward a blocked path's side.

    `most` is the noise by a fit that knows of no such errors.
    """
    scenes, noise = scenes[:: math.ceil(len(scenes) / MOST_EVENTS)], most
    for _ in range(8):  # the best fits, and which readings are outliers, depend on the noise
        events, before = [event for scene in scenes if (event := _linearised(scene, noise))], noise
        noise = _likeliest(events, noise, most)
        if np.allclose(noise, before, rtol=0.1, atol=0):
            break
    return noise, np.concatenate([[], *(event.scores for event in events)])


def _likeliest(events: list[_Event], noise: Array, most: Array) -> Array:
    for _ in range(30):
        squares, spare = sum((_evidence(event, noise) for event in events), np.zeros((2, len(noise))))
        gains = np.sqrt(np.divide(squares, spare, out=np.ones(len(noise)), where=spare > 1e-9))
        noise, before = np.clip(noise * gains, SILENT_NOISE, most), noise
        if np.allclose(noise, before, rtol=0.003, atol=0):
            break
    return np.where(spare > FEWEST_SPARE, noise, most)


def _linearised(scene: Scene, noise: Array) -> _Event | None:
    measure, readings = scene.measure, scene.all_readings
    stated = np.where(scene.stated, readings.noise, np.nan)
    readings = replace(readings, noise=np.where(scene.stated, stated, noise[readings.kinds]))
    if (fit := measure.best_fit(readings, "both")) is None:
        return None
    scores = np.divide(*measure.errors_at(readings, fit.best, "both"))
    sides, kept = measure.column(readings.kinds, "blocked")[0].clip(-1, 1), np.abs(scores) < OUTLIER
    if not kept.any():
        return None
    readings = replace(readings, noise=np.ones(len(readings)))[kept]
    gradients, offsets, (_, by_cluster, by_site) = whitened(measure, readings, fit.best, measure.errors)
    shared = by_cluster @ by_cluster.T * (readings.clusters == readings.clusters[:, None]) + by_site @ by_site.T
    residuals, gradients = readings.residuals(fit.best), np.hstack([gradients, offsets])
    return _Event(readings.kinds, stated[kept], residuals, gradients, shared, scores * sides)


def _evidence(event: _Event, noise: Array) -> Array:
    """For each kind: the χ² that its own noise has to explain, and what that is expected to be."""
    is_open = np.isnan(event.stated)
    deviations = np.where(is_open, noise[event.kinds], event.stated)
    weights = np.linalg.inv(np.eye(len(deviations)) + event.shared / np.outer(deviations, deviations))
    pulls = weights @ (rows := event.gradients / deviations[:, None])
    weights -= pulls @ np.linalg.solve(rows.T @ pulls + 1e-12 * np.diag(np.square(rows).sum(axis=0) + 1e-100), pulls.T)
    terms = np.square(weights @ (event.residuals / deviations)), weights.diagonal()
    return np.array([np.bincount(event.kinds, is_open * term, len(noise)) for term in terms])
