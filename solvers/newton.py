"""The relaxed local step by Newton's method, compiled. It solves the same problem as the semidefinite program.

The unknowns are the displacement u = x − origin and the slack s. For a given u the best s is zero or the root of one
equation, and the cost that remains is convex in u. Loops are written out because whole-array expressions cost numba
allocations and compile time.
"""

import math

import numpy as np

from locmesh.solvers.compiling import compiled
from locmesh.solvers.local import RelaxationSolver, SolverError
from locmesh.solvers.readings import Array, Readings

TOLERANCES = (1e-11, 1e-8, 1e-6)
"""Tried in turn: the norm of the last Newton step, as a fraction of the problem's length scale."""
MAX_ITERATIONS = 50_000
"""For each tolerance. Most solves take a few; a far event under a very small penalty can take thousands."""

WEIGHT, RANGE, HEIGHT, SENSOR = range(4)
"""Columns of the measurement table. The sensor's coordinates start at SENSOR."""


class NewtonSolver(RelaxationSolver):
    def __init__(self, readings: Readings, weights: Array) -> None:
        super().__init__(readings)
        self._table = np.empty((len(readings), SENSOR + readings.dimension))
        self._table[:] = np.column_stack([weights, np.maximum(readings.ranges, 0.0), readings.lifts, readings.sensors])

    def minimize(self, origin: Array, matrix: Array, vector: Array) -> tuple[Array, float]:
        for tolerance in TOLERANCES:
            position = origin.copy()
            slack = _run_newton(self._table, matrix, vector, position, tolerance)
            if slack >= 0:
                return position, slack
            self.retries += tolerance != TOLERANCES[-1]
        raise SolverError(f"Newton's method did not converge at {len(TOLERANCES)} tolerances")


@compiled
def _solve_slack(table: Array, squares: Array, price: float, stiffness: float) -> float:
    """Return the best slack s ≥ 0 for these squared distances.

    It is the root of Σ w (1 − r / √(square + s)) + price + stiffness × s. That function is concave and increasing, so
    Newton's method converges monotonically from any lower bound.
    """
    total = price
    max_range = 0.0
    for k in range(len(table)):
        total += table[k, WEIGHT]
        max_range = max(max_range, table[k, RANGE])
    # At the root, no single term w r / √(square + s) exceeds total + stiffness × s. That gives the lower bound.
    ceiling = total + stiffness * max_range**2
    slack = 0.0
    for k in range(len(table)):
        bound = table[k, WEIGHT] * table[k, RANGE] / ceiling if ceiling > 0 else max_range
        slack = max(slack, min(bound, max_range) ** 2 - squares[k])
    for _ in range(200):
        ratio_sum = 0.0
        derivative = stiffness
        for k in range(len(table)):
            if table[k, RANGE] > 0:
                term = table[k, WEIGHT] * table[k, RANGE] / math.sqrt(squares[k] + slack)
                ratio_sum += term
                derivative += term / (2 * (squares[k] + slack))
        deficit = ratio_sum - total - stiffness * slack
        if deficit <= 1e-15 * (ratio_sum + abs(total)):
            break
        slack += deficit / derivative
    return slack


@compiled
def _evaluate_cost(
    table: Array, matrix: Array, vector: Array, origin: Array, lifted: Array, squares: Array
) -> tuple[float, float, float]:
    """Return the cost, its slack and the sum of its terms' magnitudes, for the displacement in `lifted[:-1]`.

    Writes ‖u‖² + s to `lifted[-1]`, and the squared distances to `squares`.
    """
    n = len(origin)
    for k in range(len(table)):
        squares[k] = table[k, HEIGHT] ** 2
        for i in range(n):
            squares[k] += (origin[i] - table[k, SENSOR + i] + lifted[i]) ** 2
    lifted[n] = 0.0
    price = -vector[n]
    for i in range(n):
        lifted[n] += lifted[i] ** 2
        price += matrix[n, i] * lifted[i]
    slack = _solve_slack(table, squares, price + matrix[n, n] * lifted[n], matrix[n, n])
    lifted[n] += slack

    cost = 0.0
    for k in range(len(table)):
        cost += table[k, WEIGHT] * (math.sqrt(squares[k] + slack) - table[k, RANGE]) ** 2
    magnitude = cost
    for i in range(n + 1):
        cost -= vector[i] * lifted[i]
        magnitude += abs(vector[i] * lifted[i])
        for j in range(n + 1):
            term = matrix[i, j] * lifted[i] * lifted[j] / 2
            cost += term
            magnitude += abs(term)
    return cost, slack, magnitude


@compiled
def _compute_step(
    table: Array, matrix: Array, vector: Array, origin: Array, lifted: Array, squares: Array, slack: float, work: Array
) -> float:
    """Write the Newton step to `work[0]`, and return the cost's directional derivative along it."""
    n = len(origin)
    work[:] = 0.0
    step, gradient, shift, hessian = work[0], work[1], work[2], work[3:]

    # A positive slack is a free variable. Subtracting `shift` from every displacement eliminates it without
    # the cancellation of a Schur complement.
    if slack > 0:
        total = 4 * matrix[n, n]
        for i in range(n):
            shift[i] = 2 * matrix[n, i] + 4 * matrix[n, n] * lifted[i]
        for k in range(len(table)):
            if table[k, RANGE] > 0:
                curvature = 2 * table[k, WEIGHT] * table[k, RANGE] / (squares[k] + slack) ** 1.5
                total += curvature
                for i in range(n):
                    shift[i] += curvature * (origin[i] - table[k, SENSOR + i] + lifted[i])
        for i in range(n):
            shift[i] /= total

    price = -vector[n]
    for i in range(n + 1):
        price += matrix[n, i] * lifted[i]
    multiplier = price  # of the constraint s ≥ 0
    for k in range(len(table)):
        weight = table[k, WEIGHT]
        square = squares[k] + slack
        ratio = table[k, RANGE] / math.sqrt(square) if table[k, RANGE] > 0 else 0.0
        curvature = 2 * weight * ratio / square if ratio else 0.0
        multiplier += weight * (1 - ratio)
        for i in range(n):
            displacement = origin[i] - table[k, SENSOR + i] + lifted[i] - shift[i]
            gradient[i] += 2 * weight * (1 - ratio) * displacement
            for j in range(n):
                hessian[i, j] += curvature * displacement * (origin[j] - table[k, SENSOR + j] + lifted[j] - shift[j])
    for i in range(n):
        tangent = 2 * (lifted[i] - shift[i])
        gradient[i] += price * tangent - vector[i]
        for j in range(n + 1):
            gradient[i] += matrix[i, j] * lifted[j]
        for j in range(n):
            other = 2 * (lifted[j] - shift[j])
            hessian[i, j] += matrix[i, j] + matrix[i, n] * other + tangent * (matrix[n, j] + matrix[n, n] * other)
        # With a singular matrix and a positive slack the cost can be flat along one axis.
        hessian[i, i] += 2 * max(multiplier, 0.0) + 1e-12 * (matrix[i, i] + abs(vector[n]))
        step[i] = -gradient[i]

    for i in range(n):  # Gauss-Jordan elimination; a positive definite matrix needs no pivoting
        for j in range(n):
            if j != i:
                factor = hessian[j, i] / hessian[i, i]
                step[j] -= factor * step[i]
                for m in range(n):
                    hessian[j, m] -= factor * hessian[i, m]
    derivative = 0.0
    for i in range(n):
        step[i] /= hessian[i, i]
        derivative += gradient[i] * step[i]
    return derivative


@compiled
def _run_newton(table: Array, matrix: Array, vector: Array, position: Array, tolerance: float) -> float:
    """Move `position` from the origin to the minimum. Return the slack there, or −1 if Newton's method failed."""
    n = len(position)
    work = np.zeros((5 + n, n + 1))
    lifted, candidate, step = work[0], work[1], work[2]
    squares = np.empty(len(table))
    cost, slack, magnitude = _evaluate_cost(table, matrix, vector, position, lifted, squares)
    length_scale = 0.0
    total_weight = 0.0
    for k in range(len(table)):
        length_scale = max(length_scale, table[k, RANGE] + math.sqrt(squares[k]))
        total_weight += table[k, WEIGHT]

    for _ in range(MAX_ITERATIONS):
        derivative = _compute_step(table, matrix, vector, position, lifted, squares, slack, work[2:])
        squared_norm = 0.0
        for i in range(n):
            squared_norm += step[i] ** 2
        if squared_norm <= tolerance**2 * (length_scale**2 + lifted[n]):
            for i in range(n):
                position[i] += lifted[i]
            return slack
        rounding_error = 1e-15 * (magnitude + length_scale * math.sqrt(total_weight * magnitude))
        fraction = 1.0
        while True:  # backtracking line search with Armijo's condition
            for i in range(n):
                candidate[i] = lifted[i] + fraction * step[i]
            new_cost, slack, magnitude = _evaluate_cost(table, matrix, vector, position, candidate, squares)
            if new_cost <= cost + 1e-4 * fraction * derivative + rounding_error:
                break
            fraction /= 2
            if fraction < 1e-20:
                return -1.0
        cost = new_cost
        for i in range(n + 1):
            lifted[i] = candidate[i]
    return -1.0
