"""An extended Kalman filter (EKF) for any model of measurement. Its state is a position and a constant velocity.

An update takes the normal equations of the readings, which heads can add over a tree or average with neighbours.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from locmesh.solvers.compiling import compiled
from locmesh.solvers.equations import Equations
from locmesh.solvers.loss_selection import exceeds_noise, has_outliers, may_have_outliers
from locmesh.solvers.losses import Array, Robust, get_initial_loss
from locmesh.solvers.measure import Measure
from locmesh.solvers.preview import Preview, add_padded
from locmesh.solvers.readings import Readings
from locmesh.solvers.symmetric import eigen, pack, unpack

GATE = 40.0
"""A track ends if to follow it costs the readings this much χ². Gaussian noise does that under once in 10⁷ updates."""
SURPRISE = 4.0
"""For each axis. Readings that pull harder than this χ² show the belief to be too sure, and it is widened to match.

Otherwise a filter that has passed a sensor on the wrong side would keep to that false minimum for long.
"""
DISCOUNTED = 9.0
"""Under a robust loss, the outliers that it has discounted may add about this much cost for each reading."""
WIDEST = 1e3
"""In sizes of the scene. A belief is never wider, however long no reading comes."""


@dataclass
class Motion:
    """A Gaussian belief about where the event is at one `time`, and how it moves. It can be sent as a message."""

    time: float
    estimate: np.ndarray
    """The position, then any other unknowns as they were last fitted."""
    velocity: np.ndarray
    packed: np.ndarray
    """The upper triangle of the covariance of the position and the velocity."""

    @property
    def position(self) -> Array:
        return self.estimate[: len(self.velocity)]

    @property
    def covariance(self) -> Array:
        """That of the position."""
        return unpack(self.packed)[: len(self.velocity), : len(self.velocity)]


class Update(NamedTuple):
    motion: Motion
    misfit: float
    """The χ² for each reading to spare, or 1 if chance explains it. The readings counted for that much less."""
    is_new: bool
    """Whether the track starts here, because there was none or the readings contradict it."""
    is_settled: bool
    """Whether the readings were linearised near enough to the answer."""


def transition(axes: int, gap: float, wander: float, interval: float) -> tuple[Array, Array]:
    """F and Q over `gap` seconds, if the velocity changes once in each `interval`, or all the time if that is 0."""
    span = abs(gap)
    moved = max(span - interval, 0.0)
    crossed = gap * moved / 2
    noise = wander**2 * np.array([[span * moved * (span + moved) / 6, crossed], [crossed, span]])
    return _on_each_axis(np.array([[1.0, gap], [0.0, 1.0]]), axes), _on_each_axis(noise, axes)


class KalmanFilter:
    """It holds no state, so heads may pass a `Motion` around and any of them may update it."""

    def __init__(self, measure: Measure, robust: Robust, wander: float, interval: float, least_noise: float) -> None:
        self._measure, self._equations, self._axes = measure, Equations(measure, robust), measure.dimension
        self._robust, self._wander, self._interval, self._noise = robust, wander, interval, least_noise
        self._robust_equations = Equations(measure, "both") if robust == "auto" else None
        self.size = self._equations.size + 1
        """How many terms there are, without the correction for outliers that "auto" may append."""

    add = staticmethod(add_padded)

    def at_rest(self, time: float, estimate: Array, covariance: Array | None = None) -> Motion:
        """A first belief. Its velocity may be the scene's size a second, and by default its position is as vague."""
        axes, whole = self._axes, np.zeros(self._measure.size)
        spread, whole[: len(estimate)] = np.eye(2 * axes) * self._size(estimate[:axes]) ** 2, estimate
        if covariance is not None:
            spread[:axes, :axes] = covariance
        return Motion(time, whole, np.zeros(axes), pack(spread))

    def predict(self, motion: Motion, time: float) -> Motion:
        if time == motion.time:
            return motion
        if not motion.velocity.any() and motion.covariance.trace() >= self._size(motion.position) ** 2 / 2:
            return replace(motion, time=time)  # a mere guess, and the way from it to the event is no velocity
        forward, noise = transition(self._axes, time - motion.time, self._wander, self._interval)
        estimate, spread = motion.estimate.copy(), forward @ unpack(motion.packed) @ forward.T + noise
        estimate[: self._axes] += (time - motion.time) * motion.velocity
        spread *= min((WIDEST * self._size(motion.position)) ** 2 / spread.trace(), 1.0)
        return Motion(time, estimate, motion.velocity, pack(spread))

    def terms(self, readings: Readings, about: Motion) -> Array:
        """The normal equations at a belief's position, and the number of readings.

        Under "auto", readings that contradict the belief append their robust equations minus those of least squares.
        A sum of terms then holds both systems, and `update` selects one with no further pass.
        """
        width = self._width(about)
        terms = self._equations.terms(readings, about.estimate, width=width)
        if self._robust_equations is not None and len(readings):
            chi_squared = self._equations.compute_cost(terms, about.estimate)
            if exceeds_noise(chi_squared / width**2, len(readings)):
                correction = self._robust_equations.terms(readings, about.estimate, width=width) - terms
                return np.concatenate([terms, [len(readings)], correction])
        return np.append(terms, len(readings))

    def update(self, prior: Motion | None, total: Array, about: Motion, scale: float = 1.0) -> Update:
        """The `prior` with the readings whose terms at `about` add up to `scale` × `total`."""
        measure, axes = self._measure, self._axes
        terms = total[: self.size - 1]
        spare = float(total[self.size - 1]) - (axes + measure.unknowns) / scale
        matrix, slope, least = self._reduce_terms(terms, about.position)
        is_robust = bool(get_initial_loss(self._robust))
        is_suspect = self._robust == "auto" and may_have_outliers(scale * least, scale * spare)
        if is_suspect and len(total) > self.size:
            robust_terms = terms + total[self.size :]
            robust_system = self._reduce_terms(robust_terms, about.position)
            is_robust = has_outliers(scale * least, scale * robust_system[2], scale * spare, self._width(about))
            if is_robust:
                terms = robust_terms
                matrix, slope, least = robust_system
        usual = spare * (DISCOUNTED if is_robust else 1.0)
        misfit = least / spare if spare > 0.5 and exceeds_noise(least, usual) else 1.0
        matrix, slope = matrix / misfit, slope / misfit
        surprise = math.inf if prior is None else self._surprise(prior, matrix, slope, about.position)
        if is_new := surprise > GATE:
            prior = self.at_rest(about.time, about.estimate)
            if measure.prior is not None:
                prior = self.at_rest(about.time, measure.prior.centre, _inverse(measure.prior.information))
        assert prior is not None

        if is_new or scale != 1:
            surprise = self._surprise(prior, scale * matrix, scale * slope, about.position)
        doubt = surprise / (SURPRISE * axes)
        is_doubted = doubt > 1 and (spare > 0.5 or not is_robust)  # with none to spare, it may be an outlier's pull
        spread, gain = unpack(prior.packed) * (doubt if is_doubted else 1.0), np.eye(2 * axes)
        gain[:, :axes] += scale * spread[:, :axes] @ matrix
        spread = _inverse(gain) @ spread
        move = scale * spread[:, :axes] @ (slope - matrix @ (prior.position - about.position))
        step = prior.position + move[:axes] - about.position
        stride, size = math.hypot(*step), self._size(about.position)
        if stride > size / 2:  # such a step is part of a search, and says nothing of the velocity
            step *= 1.0 if measure.tells_distance else size / (2 * stride)
            estimate = self._equations.completed(terms, about.position + step, about.estimate)
            return Update(self.at_rest(about.time, estimate), misfit, is_new, False)
        # Over a long step the readings are not linear, which leaves an error of the second order.
        bent, deviation = 10 * stride**2 / size, math.sqrt(max(spread[:axes, :axes].trace(), 0.0))
        if bent > deviation:
            spread[:axes, :axes] += np.eye(axes) * min(bent / 10, stride) ** 2
        estimate = self._equations.completed(terms, about.position + step, about.estimate)
        motion = Motion(about.time, estimate, prior.velocity + move[axes:], pack((spread + spread.T) / 2))
        if is_robust:
            is_weighed = max(self._width(about) / 2, stride / max(self._noise, deviation)) <= 1
        else:  # a loss that was too wide to show outliers is narrowed in another iteration
            is_weighed = not is_suspect or self._width(about) <= 2 * self._width(motion)
        return Update(motion, misfit, is_new, bent <= deviation and is_weighed)

    def preview(self, motion: Motion, times: Iterable[float]) -> Preview:
        return Preview(self, motion, times)

    def is_ahead(self, lead: Motion, motion: Motion) -> bool:
        """Whether the outcome of a preview is later than this belief, and knows its own time better."""
        return lead.time > motion.time and lead.covariance.trace() < self.predict(motion, lead.time).covariance.trace()

    def mix(self, motions: Sequence[Motion], weights: Sequence[float]) -> Motion:
        """The weighted mean of some beliefs' information, which never claims more than they know together."""
        first, axes, shares = motions[0], self._axes, np.array(weights) / sum(weights)
        motions = [self.predict(motion, first.time) for motion in motions]
        informations = _inverse(unpack(np.array([m.packed for m in motions]))) * shares[:, None, None]
        gaps = np.array([[*(m.position - first.position), *(m.velocity - first.velocity)] for m in motions])
        spread = _inverse(informations.sum(axis=0))
        move, estimate = spread @ np.einsum("kij,kj->i", informations, gaps), shares @ [m.estimate for m in motions]
        estimate[:axes] = first.position + move[:axes]
        return Motion(first.time, estimate, first.velocity + move[axes:], pack(spread))

    def _reduce_terms(self, terms: Array, position: Array) -> tuple[Array, Array, float]:
        """Return the information matrix of the position, the slope at `position`, and the minimum of the cost."""
        matrix, vector, constant = self._equations.information(terms)
        slope = vector - matrix @ position
        return matrix, slope, float(constant - position @ (vector + slope) - _explained(matrix, slope))

    def _size(self, position: Array) -> float:
        """Of the scene: the site's radius or, if that is more, the distance from its middle."""
        return max(self._measure.radius, math.hypot(*position.tolist()))

    def _width(self, about: Motion) -> float:
        """A residual is no outlier while the belief's own error can explain it."""
        return max(math.sqrt(max(about.covariance.trace(), 0.0)) / self._noise, 1.0) if self._robust else 1.0

    def _surprise(self, prior: Motion, matrix: Array, slope: Array, point: Array) -> float:
        """The innovation's χ². `slope` is that of the readings' cost at the `point`."""
        slope = slope - matrix @ (prior.position - point)
        return _explained(matrix + matrix @ prior.covariance @ matrix, slope)


def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), np.float64)


@compiled
def _explained(matrix: Array, slope: Array) -> float:
    """slopeᵀ matrix⁻¹ slope, along the axes on which the matrix is not zero."""
    values, vectors = eigen(matrix.copy())
    total = 0.0
    for k in range(len(values)):
        if values[k] > 1e-13 * values[-1]:
            total += (vectors[:, k] * slope).sum() ** 2 / values[k]
    return total


def _on_each_axis(matrix: Array, axes: int) -> Array:
    spread: Array = (matrix[:, None, :, None] * np.eye(axes)[:, None]).reshape(2 * axes, -1)
    return spread
