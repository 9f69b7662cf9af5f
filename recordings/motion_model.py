"""How a tag is taken to move between the states of a smoothed track: at a velocity that wanders.

A state is a row whose first `axes` numbers are the position, and whose last are the velocity.
"""

import math
from dataclasses import dataclass

import numpy as np

from locmesh.solvers.readings import Array

SHARP = 4.0
"""For each axis. From one state to the next, a change with a χ² above this is a sharp turn."""


@dataclass
class MotionModel:
    """The velocity changes by `wander` × √t in t seconds, on each axis. An infinite gap starts a new track."""

    axes: int
    gaps: Array
    wander: float
    lags: Array
    """Each reading's seconds after its state."""
    learnt: bool = True

    def tie(self, states: Array, diagonal: Array, upper: Array, pulls: Array) -> None:
        """Add what ties each state to the next to the normal equations of a chain."""
        forward, information, slips = self._process(states)
        upper -= (back := forward.mT @ information)
        diagonal[:-1] += back @ forward
        diagonal[1:] += information
        pulls[:-1, :, :1] += back @ slips
        pulls[1:, :, :1] -= information @ slips

    def confounded(self, states: Array, shifts: Array) -> Array:
        """The information on the traits that is lost if the wander is learnt. `shifts` are how they move the states.

        A trait that only shrinks the track is not seen by its smoothness, since the wander would shrink with it.
        """
        forward, information, slips = self._process(states)
        pull = (information @ slips)[..., 0]
        along = np.tensordot(pull, shifts[1:] - forward @ shifts[:-1], 2)
        return np.outer(along, along) / (float(np.vdot(pull, slips)) or math.inf)

    def learn(self, states: Array, covariances: Array, between: Array) -> None:
        """One step of MacKay's rule for the wander. `between` has the covariance of each state with the next."""
        forward, information, slips = self._process(states)
        crossed = forward @ between
        blur = covariances[1:] + forward @ covariances[:-1] @ forward.mT - crossed - crossed.mT
        known = 2 * self.axes * int(np.isfinite(self.gaps).sum()) - float((information * blur).sum())
        if known > 0.5:
            self.wander *= min(max(math.sqrt(float((slips.mT @ information @ slips).sum()) / known), 0.3), 3.0)
            self.wander = max(self.wander, 1e-6)

    def _process(self, states: Array) -> tuple[Array, Array, Array]:
        """For each gap: the transition F, the inverse of the process noise Q, and the next state less F times this.

        Q is widened at a sharp turn. Otherwise the track would cut the corner, and discount the readings there.
        """
        axes, size, tied = self.axes, states.shape[1], np.isfinite(self.gaps)
        gaps, places, speeds = np.where(tied, self.gaps, 1.0)[:, None], range(axes), range(size - axes, size)
        forward, information = np.zeros((2, len(gaps), size, size))
        forward[:, places, places] = forward[:, speeds, speeds] = 1.0
        forward[:, places, speeds] = gaps
        information[:, places, places], information[:, speeds, speeds] = 12 / gaps**3, 4 / gaps
        information[:, places, speeds] = information[:, speeds, places] = -6 / gaps**2
        information *= (tied / self.wander**2)[:, None, None]
        slips = states[1:, :, None] - forward @ states[:-1, :, None]
        return forward, information / np.maximum(slips.mT @ information @ slips / (SHARP * axes), 1.0), slips
