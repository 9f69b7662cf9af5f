"""Carries a Kalman filter's state on through measurements whose signal has reached only some sensors so far.

Sound takes seconds to cross a site. A filter that waits for the farthest sensor has to predict that far ahead.
The state that comes of a preview is only reported: the filter takes each measurement again once it is whole.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from locmesh.solvers.losses import Array
from locmesh.solvers.readings import Readings

if TYPE_CHECKING:
    from locmesh.solvers.kalman import KalmanFilter, Motion


def add_padded(first: Array, second: Array) -> Array:
    """Return the sum of two arrays, of which each is padded with zeros to the larger length on every axis."""
    if first.shape == second.shape:
        return first + second
    total = np.zeros(np.maximum(first.shape, second.shape))
    for part in (first, second):
        total[tuple(map(slice, part.shape))] += part
    return total


class Preview:
    """Of the measurements at these `times`. They are linearised along the way that `motion` foretells."""

    def __init__(self, ekf: KalmanFilter, motion: Motion, times: Iterable[float]) -> None:
        self._ekf, self._abouts = ekf, [ekf.predict(motion, time) for time in times]
        self._own = np.zeros((len(self._abouts), ekf.size))

    def terms(self, early: Mapping[float, Readings]) -> Array:
        """A row for each measurement, up to the last of which this head has readings."""
        count_index = self._ekf.size - 1
        for index, (about, readings) in enumerate(zip(self._abouts, early.values(), strict=True)):
            if len(readings) != self._own[index, count_index]:
                terms = self._ekf.terms(readings, about)
                self._own[index] = 0.0
                self._own = add_padded(self._own, np.zeros((0, len(terms))))
                self._own[index, : len(terms)] = terms
        return self._own[: np.flatnonzero(self._own[:, count_index]).max(initial=-1) + 1].copy()

    add = staticmethod(add_padded)

    def update(self, motion: Motion, totals: Array, scale: float = 1.0) -> Motion:
        """The `motion` after the readings whose terms add up to `scale` × `totals`."""
        ekf = self._ekf
        for about, total in zip(self._abouts, totals, strict=False):
            if total[ekf.size - 1] > 0:
                update = ekf.update(ekf.predict(motion, about.time), total, about, scale)
                if update.is_new or not update.motion.velocity.any():  # only a whole measurement may end the track
                    break
                motion = update.motion
        return motion
