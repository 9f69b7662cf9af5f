"""One head's cost function, as ADMM with a matrix penalty uses it.

The heads agree on a *point* z. For ranges that is (x, y) with ‖x‖² ≤ y, in which the relaxed cost is convex. For other
models it is the estimate: the position, then any unknown offsets. Costs are χ² × least_noise², in m².
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from locmesh.solvers.cost import Cost
from locmesh.solvers.equations import Equations
from locmesh.solvers.local import LocalSolver, RelaxationSolver
from locmesh.solvers.measure import Measure
from locmesh.solvers.moments import Moments
from locmesh.solvers.readings import Array, Readings
from locmesh.solvers.symmetric import pack, unpack

MIN_DISTANCE = 0.05
"""In the curvature, no sensor counts as nearer than this fraction of the site's radius. A nearer one would make the
penalty so large that the heads could not leave it."""
ROUNDING_ERROR = 1e-12
"""A negative eigenvalue of at most this fraction of a matrix's norm counts as zero."""


class LocalProblem(ABC):
    """The local step of one head on one set of readings, under a matrix penalty."""

    is_lifted = False
    """Whether a point is the position x and then y = ‖x‖² + slack, and not the estimate itself."""

    def __init__(self, measure: Measure, readings: Readings, least_noise: float, start: Array) -> None:
        self._measure = measure.unshared
        self._readings = readings
        self._least_noise = least_noise
        self._start = start
        self._min_distance = max(MIN_DISTANCE * measure.radius, least_noise)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self._measure, False, self._start)

    def compute_statistics(self) -> Array:
        """Return the statistics for the warm start. They add over heads."""
        return self._equations.scan(self._readings)

    def find_start(self, statistics: Array) -> Array | None:
        """Return the best estimate for a sum of statistics, or None if they do not determine one."""
        return self._equations.start(statistics)

    def get_start_curvature(self, statistics: Array, point: Array) -> Array:
        """Return the first estimate of the heads' mean curvature, given their mean `statistics`."""
        return self.compute_curvature(point)

    def get_start_multiplier(self, flow: Array | float, point: Array) -> Array:
        """Return the first multiplier of a link, given the statistics that the warm start moved over it."""
        return np.zeros_like(point)

    def to_point(self, estimate: Array, slack: float = 0.0) -> Array:
        return estimate

    def to_estimate(self, point: Array) -> Array:
        return point

    def get_tangent_basis(self, point: Array) -> Array:
        """Return the Jacobian of `to_point` with respect to the estimate."""
        return np.eye(len(point))

    def constrain_penalty(self, penalty: Array) -> Array:
        """Return the nearest penalty matrix that `solve` accepts."""
        return penalty

    @abstractmethod
    def compute_curvature(self, point: Array) -> Array:
        """Return a positive semidefinite approximation of the cost's Hessian near `point`."""

    @abstractmethod
    def solve(self, point: Array, penalty: Array, force: Array) -> tuple[Array, float]:
        """Minimize cost(z) + ½ (z − point)ᵀ penalty (z − point) − forceᵀ(z − point). Return z's estimate and slack."""


class RelaxedProblem(LocalProblem):
    """Ranges, under the semidefinite relaxation."""

    is_lifted = True

    def __init__(
        self,
        measure: Measure,
        readings: Readings,
        least_noise: float,
        start: Array,
        solver: RelaxationSolver,
        is_tracking: bool,
    ) -> None:
        super().__init__(measure, readings, least_noise, start)
        self._solver = solver
        self._is_tracking = is_tracking
        self._weights = (least_noise / readings.noise) ** 2
        # A squared range less its measured value is rowᵀ(z, 1). Near zero, the cost is ½ (z, 1)ᵀ model (z, 1).
        ranges = np.maximum(readings.ranges, 0.0)
        constants = np.vecdot(readings.sensors, readings.sensors) + readings.lifts**2 - ranges**2
        rows = np.column_stack([-2 * readings.sensors, np.ones(len(readings)), constants])
        self._model = (rows.T * (self._weights / (2 * np.maximum(ranges, self._min_distance) ** 2))) @ rows
        self._min_price = self._estimate_price(self._model[:-1, :-1])

    def compute_statistics(self) -> Array:
        """The quadratic model, without its constant term."""
        return pack(self._model)[:-1]

    def find_start(self, statistics: Array) -> Array | None:
        terms = np.append(statistics, 0.0)
        if self._decompose(unpack(terms)[:-1, :-1])[0][0] < -ROUNDING_ERROR:  # accelerated averaging can overshoot
            return None
        return Moments(terms / (2 * self._least_noise**2)).minimum(self._start)

    def get_start_curvature(self, statistics: Array, point: Array) -> Array:
        eigenvalues, vectors = self._decompose(unpack(np.append(statistics, 0.0))[:-1, :-1])
        return self._add_damping((vectors * np.abs(eigenvalues)) @ vectors.T)

    def get_start_multiplier(self, flow: Array | float, point: Array) -> Array:
        """The gradient of the model that the link moved, so that the local step keeps the average's minimum."""
        if isinstance(flow, float):
            return np.zeros_like(point)
        gradient: Array = unpack(np.append(flow, 0.0))[:-1] @ np.append(point, 1.0)
        return gradient

    def to_point(self, estimate: Array, slack: float = 0.0) -> Array:
        point = np.empty(len(estimate) + 1)
        point[:-1] = estimate
        point[-1] = estimate @ estimate + slack
        return point

    def to_estimate(self, point: Array) -> Array:
        return point[:-1]

    def get_tangent_basis(self, point: Array) -> Array:
        basis = np.eye(len(point), len(point) - 1)
        basis[-1] = 2 * point[:-1]
        return basis

    def compute_curvature(self, point: Array) -> Array:
        return self._add_damping(self._model[:-1, :-1])

    def solve(self, point: Array, penalty: Array, force: Array) -> tuple[Array, float]:
        position = point[:-1]
        slack = point[-1] - position @ position
        # z − point = basis ζ − (0, slack), for the ζ of `RelaxationSolver.minimize`.
        basis = np.eye(len(point))
        basis[-1, :-1] = 2 * position
        vector = (force + slack * penalty[-1]) @ basis
        vector[-1] -= self._compute_price(position)
        return self._solver.minimize(position, basis.T @ penalty @ basis, vector)

    def _decompose(self, hessian: Array) -> tuple[Array, Array]:
        """Return d and V such that hessian = V diag(d) Vᵀ. The d are dimensionless, ascending, and of norm 1."""
        scales = np.append(np.full(len(hessian) - 1, self._measure.radius), 1.0)
        eigenvalues, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
        norm = math.hypot(*eigenvalues) or 1.0
        return eigenvalues / norm, vectors * scales[:, None] * math.sqrt(norm)

    def _compute_price(self, position: Array) -> float:
        """Return the slack penalty μ: at least twice what the first unit of slack would save at `position`.

        A moving event can cross the sensors' line. There the heads need the slack to leave its mirror image.
        """
        if self._is_tracking:
            return self._min_price
        readings = self._readings
        distances = readings.distances(position)
        savings = (readings.ranges - distances) / np.maximum(distances, np.maximum(readings.ranges / 2, readings.noise))
        return max(self._min_price, 2 * float(self._weights @ savings))

    def _estimate_price(self, hessian: Array) -> float:
        """Return two standard deviations of what the first unit of slack saves, under the stated noise."""
        return 2 * self._least_noise * math.sqrt(2 * hessian[-1, -1])

    def _add_damping(self, hessian: Array) -> Array:
        """Add the curvature of the slack penalty, μ ‖x − x_i‖². With sensors in a plane, nothing else ties heights."""
        damping = np.full(len(hessian), 2 * self._estimate_price(hessian))
        damping[-1] = 0.0
        return hessian + np.diag(damping)


class LinearizedProblem(LocalProblem):
    """Any model, by one damped Gauss-Newton step."""

    def __init__(
        self, measure: Measure, readings: Readings, least_noise: float, start: Array, prior_fraction: float
    ) -> None:
        super().__init__(measure, readings, least_noise, start)
        self._prior_fraction = prior_fraction
        self._cost = Cost(self._measure, readings)
        self._linearization: tuple[bytes, Array, Array] | None = None

    def compute_curvature(self, point: Array) -> Array:
        """Bearings and strengths have a curvature of 1 / distance², which is capped at `MIN_DISTANCE`."""
        distance = self._readings.distances(point[: self._measure.dimension]).min(initial=math.inf)
        return self._linearize(point)[0] * min(distance / self._min_distance, 1.0) ** 2

    def solve(self, point: Array, penalty: Array, force: Array) -> tuple[Array, float]:
        hessian, descent = self._linearize(point)
        return point + np.linalg.solve(hessian + penalty, descent + force), 0.0

    def _linearize(self, point: Array) -> tuple[Array, Array]:
        """Return the damped Hessian and the negative gradient of the cost at `point`."""
        if self._linearization is None or self._linearization[0] != point.tobytes():
            points = point[None]
            displacements, _, gradients = linearized = self._cost.linearise(points)
            blocks, residuals, noise = self._cost.evaluate(points, 1.0, linearized)
            block = self._measure.with_priors(blocks, points, self._prior_fraction)[0]
            # Gauss-Newton omits each residual times its model's Hessian, whose norm is about gradient / distance.
            distances = np.maximum(np.sqrt(np.vecdot(displacements[0], displacements[0])), self._min_distance / 10)
            omitted = (
                np.abs(residuals[0]) * np.sqrt(np.vecdot(gradients[0], gradients[0])) / (distances * noise[0] ** 2)
            )
            axes = np.arange(self._measure.dimension)
            block[axes, axes] += omitted.sum()
            block *= 2 * self._least_noise**2
            self._linearization = point.tobytes(), block[:-1, :-1], block[:-1, -1]
        return self._linearization[1:]


class IsotropicProblem(LinearizedProblem):
    """For a user's `Solver`, which takes only a scalar penalty."""

    def __init__(
        self, measure: Measure, readings: Readings, least_noise: float, start: Array, solver: LocalSolver
    ) -> None:
        super().__init__(measure, readings, least_noise, start, 0.0)
        self._solver = solver

    def constrain_penalty(self, penalty: Array) -> Array:
        """The geometric mean of the eigenvalues."""
        return math.exp(np.linalg.slogdet(penalty)[1] / len(penalty)) * np.eye(len(penalty))

    def solve(self, point: Array, penalty: Array, force: Array) -> tuple[Array, float]:
        strength = float(penalty[0, 0])
        return self._solver.solve(strength, point + force / strength), 0.0
