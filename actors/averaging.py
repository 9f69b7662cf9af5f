"""Link weights and step sizes for averaging over a graph, which every head can derive from the graph alone.

Results are rounded to single precision, because their last bits depend on how many threads BLAS has.
"""

import numpy as np
from numpy.typing import NDArray

from locmesh.solvers.readings import Array

MAX_ROUNDS = 12
"""The longest schedule. Beyond it, ADMM's smaller messages are the cheaper way to go on."""
TOLERANCE = 0.3
"""A schedule ends when the heads' RMS distance from the exact average's solution is this many of its standard
deviations."""


def build_laplacian(weights: Array) -> Array:
    laplacian: Array = np.diag(weights.sum(axis=1)) - weights
    return laplacian


def compute_link_weights(adjacency: Array) -> Array:
    """Return ‖L⁺ (e_i − e_j)‖ for each link of a connected graph, scaled so that the weighted λ₂ λ_max is 1."""
    potentials = np.linalg.inv(build_laplacian(adjacency) + 1 / len(adjacency))
    weights = np.zeros_like(adjacency)
    for i, j in np.argwhere(adjacency):
        weights[i, j] = np.linalg.norm(potentials[i] - potentials[j])
    eigenvalues = np.linalg.eigvalsh(build_laplacian(weights))
    weights /= np.sqrt(eigenvalues[1] * eigenvalues[-1])
    return weights.astype(np.float32).astype(np.float64)


def compute_schedule(eigenvalues: NDArray[np.floating]) -> tuple[tuple[float, float], ...]:
    """Return (step, momentum) for each round of x ← x − step L x + momentum (x − previous x).

    `eigenvalues` are the nonzero ones of the Laplacian L. This is the conjugate residual method on its spectrum: after
    each round, the heads' mean squared distance from the average is the least that any such schedule can leave.
    """
    residual = np.ones_like(eigenvalues)
    direction = np.zeros_like(eigenvalues)
    schedule: list[tuple[float, float]] = []
    while len(schedule) < MAX_ROUNDS and np.linalg.norm(residual) > TOLERANCE:
        solution = np.linalg.lstsq(np.column_stack([eigenvalues * residual, -direction]), residual)[0]
        step, momentum = solution.astype(np.float32).tolist()
        direction = momentum * direction - step * eigenvalues * residual
        residual = residual + direction
        schedule.append((step, momentum))
    return tuple(schedule)
