"""The relaxed local step as a semidefinite program, on PICOS and CVXOPT.

In the paper's variables the cost is a small difference of large numbers, and CVXOPT divides by zero. So the program is
posed in residuals about an origin v, with lengths in units of the residual there:

    u = x − v,   t = ‖u‖² + s,   δ_k = d_k − r_k,   τ_k = ε_k − 2 d_k r_k + r_k²,   p = R (u, t),

where RᵀR is the matrix of the quadratic term. It minimizes Σ w_k τ_k + q / 2 − vectorᵀ(u, t), subject to t ≥ ‖u‖²,
q ≥ ‖p‖² and τ_k ≥ δ_k². Each inequality is one block of a linear matrix inequality (LMI), by the Schur complement.
"""

import math
import threading

import numpy as np
import picos
from scipy.linalg import block_diag

from locmesh.solvers.local import RelaxationSolver, SolverError
from locmesh.solvers.readings import Array, Readings

MIN_TOLERANCE = 1e-8
"""PICOS's default. Anything tighter makes CVXOPT fail more often."""
MAX_TOLERANCE = 1e-5
ACCURACY = 5e-3
"""Within those limits, the solution's error is at most this fraction of the noise and of the unit of length."""
RETRY_FACTORS = (1, 100, 10_000)
"""Multiples of the tolerance, tried in turn."""
MAX_ITERATIONS = 1000
"""For each tolerance. PICOS would allow a million, and a solve that has stalled takes them all."""
BLOCKS_PER_LMI = 6
"""CVXOPT has a fixed cost for each LMI, and one that is cubic in its size. So small blocks are grouped."""

_CVXOPT = threading.Lock()  # PICOS passes its options through CVXOPT's globals


class SdpSolver(RelaxationSolver):
    """Builds the LMIs once. Each solve replaces only the objective and the linear equations."""

    def __init__(self, readings: Readings, weights: Array) -> None:
        super().__init__(readings)
        self._readings = readings
        self._weights = weights
        self._equations: picos.constraints.Constraint | None = None

        n, count = readings.dimension, len(readings)
        sizes = [n, 1, n + 1, 1, count, count]
        self._u, self._t, self._p, self._q, self._delta, self._tau = np.split(
            np.arange(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        epigraphs = [(self._u, self._t[0]), (self._p, self._q[0]), *zip(self._delta[:, None], self._tau, strict=True)]
        with _CVXOPT:
            self._variables = picos.RealVariable("z", sum(sizes))
            self._problem = picos.Problem(
                solver="cvxopt", max_iterations=MAX_ITERATIONS, primals=None, duals=False, apply_solution=False
            )
            for first in range(0, len(epigraphs), BLOCKS_PER_LMI):
                self._problem.add_constraint(self._build_lmi(epigraphs[first : first + BLOCKS_PER_LMI]))

    def _build_lmi(self, epigraphs: list[tuple[np.ndarray, int]]) -> picos.constraints.Constraint:
        """Return the LMI with a block [[I, a], [aᵀ, b]] ⪰ 0, which is b ≥ ‖a‖², for the indices of each a and b."""
        constant = block_diag(*(np.diag([1.0] * len(vector) + [0.0]) for vector, _ in epigraphs))
        coefficients = np.zeros((*constant.shape, self._variables.dim))
        corner = -1
        for vector, bound in epigraphs:
            rows = corner + 1 + np.arange(len(vector))
            corner += len(vector) + 1
            coefficients[rows, corner, vector] = coefficients[corner, rows, vector] = 1.0
            coefficients[corner, corner, bound] = 1.0
        linear = picos.Constant(coefficients.reshape(constant.size, -1)) * self._variables
        return linear.reshaped(constant.shape) + picos.Constant(constant) >> 0

    def minimize(self, origin: Array, matrix: Array, vector: Array) -> tuple[Array, float]:
        readings = self._readings
        ranges = np.maximum(readings.ranges, 0.0)
        distances = readings.distances(origin)
        if len(ranges):
            unit = max(math.sqrt(np.mean((distances - ranges) ** 2)), 1e-3 * float(ranges.mean())) or 1.0
        else:  # the root of the cost's decrease, were there no constraint
            unit = math.sqrt(abs(vector @ np.linalg.solve(matrix, vector))) or 1.0
        # The program's variables are u / unit and t / unit², and its cost is in units of unit².
        scales = np.append(np.full(len(origin), unit), unit**2)
        eigenvalues, eigenvectors = np.linalg.eigh(matrix * np.outer(scales, scales) / unit**2)
        root = np.sqrt(np.maximum(eigenvalues, 0.0))[:, None] * eigenvectors.T

        lifted = np.append(self._u, self._t)
        objective = np.zeros(self._variables.dim)
        objective[lifted] = -vector * scales / unit**2
        objective[self._q] = 0.5
        objective[self._tau] = self._weights

        # A row for each range, 2 r δ + τ − t − 2 (v − a)ᵀu = ‖v − a‖² − r², and then R (u, t) − p = 0.
        count = len(readings)
        rows = np.zeros((count + len(lifted), self._variables.dim))
        constants = np.zeros(len(rows))
        rows[:count, lifted] = -np.column_stack([2 * (origin - readings.sensors), np.ones(count)]) * scales / unit**2
        rows[:count, self._delta] = np.diag(2 * ranges / unit)
        rows[:count, self._tau] = np.eye(count)
        constants[:count] = (distances - ranges) * (distances + ranges) / unit**2
        rows[count:, lifted] = root
        rows[count:, self._p] = -np.eye(len(lifted))
        row_scales = np.abs(rows).max(axis=1)

        # A duality gap g leaves an error of at most √(2 g / curvature).
        curvature = np.linalg.eigvalsh(matrix[:-1, :-1])[0]
        max_error = ACCURACY * min(1.0, readings.noise.min(initial=unit) / unit)
        tolerance = min(max(curvature * max_error**2 / 2, MIN_TOLERANCE), MAX_TOLERANCE)

        with _CVXOPT:
            if self._equations is not None:
                self._problem.remove_constraint(self._equations)
            left_side = picos.Constant(rows / row_scales[:, None]) * self._variables
            self._equations = self._problem.add_constraint(left_side == picos.Constant(constants / row_scales))
            self._problem.set_objective("min", picos.Constant(objective[None]) * self._variables)
            solution = self._solve_program(tolerance)[lifted] * scales
        displacement = solution[:-1]
        return origin + displacement, max(float(solution[-1] - displacement @ displacement), 0.0)

    def _solve_program(self, tolerance: float) -> Array:
        for factor in RETRY_FACTORS:
            self._problem.options["*_tol"] = factor * tolerance
            # The program keeps its form, so PICOS need not check the strategy of its first solve again.
            strategy = self._problem.strategy
            try:
                solution = self._problem.solve() if strategy is None else strategy.execute()
            except (ArithmeticError, ValueError, picos.SolutionFailure) as error:
                failure = f"{type(error).__name__}: {error}"
            else:
                if solution.claimedStatus == "optimal":
                    return np.array(solution.primals[self._variables])
                failure = f"status {solution.claimedStatus}"
            self.retries += factor != RETRY_FACTORS[-1]
        raise SolverError(f"CVXOPT failed at {len(RETRY_FACTORS)} tolerances, the last time with {failure}")
