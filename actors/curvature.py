"""A head's estimate of the mean curvature of all heads' costs, from which ADMM's matrix penalty is made."""

import math

import numpy as np
from numpy.typing import NDArray

from locmesh.actors.head import Head
from locmesh.solvers.local_problem import LocalProblem
from locmesh.solvers.readings import Array

FLOOR = 1e-9
"""Keeps the matrix positive definite among heads with no readings. One range contributes 2 along its direction."""
FORGETTING_FACTOR = 0.4
"""The fraction of the matrix that the head's own curvature replaces, in each round in which that can change."""
PUBLISH_RATIO = 1.5
"""The matrix is sent again when it has changed by this factor along any axis of the estimate. It must be less than
1 / (1 − FORGETTING_FACTOR), or neighbours would keep one another's outdated values for good."""
STATIC_PUBLISH_RATIO = 2.0
"""The same for the ranges of a static event, whose curvature does not change."""


class Curvature:
    """A running average of the head's own Hessian and the matrices that its neighbours have published."""

    def __init__(self, head: Head) -> None:
        self._head = head
        self._problem = head.get_local_problem()
        is_static = self._problem.is_lifted and not head.tracking
        self._publish_ratio = STATIC_PUBLISH_RATIO if is_static else PUBLISH_RATIO
        floor = np.full(len(head.start), FLOOR)
        if self._problem.is_lifted:  # y is in m²
            floor = np.append(floor, FLOOR / max(head.deployment.scatter, head.least_noise**2))
        self._floor = np.diag(floor)
        self._information_scale = len(head.deployment.names) / (2 * head.least_noise**2)
        """Turns a mean Hessian into the Fisher information of all readings."""
        self._neighbours: dict[str, Array] = head.per_link(lambda: self._floor)
        self._has_new_neighbour_value = False
        self.matrix = self._floor
        """The current average."""
        self.published = self._floor
        """The value for the neighbours. It is a new object only after a change by `PUBLISH_RATIO`."""

    def initialize_matrix(self, hessian: Array) -> None:
        self.matrix = self.published = self._floor + hessian

    def set_neighbour(self, neighbour: str, matrix: Array) -> None:
        self._neighbours[neighbour] = matrix
        self._has_new_neighbour_value = True

    def update_matrix(self, problem: LocalProblem, point: Array) -> None:
        """Take one averaging step, given the head's current `problem` and `point`."""
        head = self._head
        is_varying = problem is not self._problem or not problem.is_lifted
        if not (is_varying or self._has_new_neighbour_value):
            return
        self._problem = problem
        self._has_new_neighbour_value = False
        weights = head.deployment.metropolis[head.name]
        self.matrix = self.matrix + sum(weights[j] * (theirs - self.matrix) for j, theirs in self._neighbours.items())
        if is_varying:
            own = self._floor + problem.compute_curvature(point)
            self.matrix = self.matrix + FORGETTING_FACTOR * (own - self.matrix)

        basis = problem.get_tangent_basis(point)
        ratio_matrix = np.linalg.solve(basis.T @ self.published @ basis, basis.T @ self.matrix @ basis)
        ratios = np.linalg.eigvals(ratio_matrix).real
        if max(ratios) > self._publish_ratio or min(ratios) < 1 / self._publish_ratio:
            self.published = self.matrix

    def measure_distance(self, difference: NDArray[np.floating]) -> float:
        """Return the Mahalanobis length of a difference of points, in standard deviations of the best fit."""
        return math.sqrt(abs(difference @ self.matrix @ difference) * self._information_scale)

    def get_slack_scale(self) -> float:
        """Return the `measure_distance` of one unit of a point's last coordinate."""
        return math.sqrt(self.matrix[-1, -1] * self._information_scale)

    def get_estimate_scale(self, basis: Array) -> float:
        """Return the RMS `measure_distance` of one unit along each column of `basis`."""
        return math.sqrt(abs(np.vdot(basis, self.matrix @ basis)) / basis.shape[1] * self._information_scale)
