"""The local step of ADMM, and the solvers that take it.

Given a strength c, a centre v and a price μ, the step for ranges is the x of

    minimise  Σ w_k (√(‖x − a_k‖² + s) − r_k)² + c/2 ‖x − v‖² + μ s   over x and s ≥ 0,

which for μ = 0 is the paper's semidefinite relaxation with its other variables eliminated. `RelaxationSolver` takes any
convex quadratic in place of the last two terms. Other readings have no such relaxation, and their step is linearised.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from locmesh.solvers.cost import Cost
from locmesh.solvers.readings import Array, Readings
from locmesh.solvers.settings import Named

if TYPE_CHECKING:
    from locmesh.solvers.measure import Measure


class SolverError(ArithmeticError):
    """A solve failed, and so did every further try."""


class LocalSolver(Protocol):
    """The step on one set of readings."""

    retries: int
    """How many times a solve had to be tried again."""

    def solve(self, strength: float, centre: Array, price: float = 0.0) -> Array: ...


class Solver(Named):
    """Takes ADMM's local step. Subclass it with a `name`. Annotated attributes are settings.

    Each head has an instance of its own, which may keep what it likes in other attributes.
    """

    @abstractmethod
    def solve(self, readings: Readings, strength: float, centre: Array) -> Array:
        """The x that minimises this solver's cost of the `readings`, plus strength / 2 × ‖x − centre‖²."""

    def __setattr__(self, name: str, value: Any) -> None:
        (super().__setattr__ if name in type(self).model_fields else vars(self).__setitem__)(name, value)

    def __local__(self, readings: Readings, weights: Array) -> LocalSolver:
        return _UsersStep(self, readings)


class _Relaxation(Solver):
    def solve(self, readings: Readings, strength: float, centre: Array) -> Array:
        weights = (readings.noise.min(initial=np.inf) / readings.noise) ** 2
        return self.__local__(readings, weights).solve(strength, np.array(centre, np.float64))

    @abstractmethod
    def __local__(self, readings: Readings, weights: Array) -> LocalSolver:
        """Imported here, so that a run loads only the solver that it uses."""


class Picos(_Relaxation, name="picos"):
    """The paper's semidefinite program (SDP), posed in PICOS and solved by CVXOPT."""

    def __local__(self, readings: Readings, weights: Array) -> LocalSolver:
        from locmesh.solvers.sdp import SdpSolver

        return SdpSolver(readings, weights)


class Newton(_Relaxation, name="newton"):
    """The same problem by Newton's method, which is thousands of times faster."""

    def __local__(self, readings: Readings, weights: Array) -> LocalSolver:
        from locmesh.solvers.newton import NewtonSolver

        return NewtonSolver(readings, weights)


class RelaxationSolver(ABC):
    """Solves the semidefinite relaxation for one set of ranges. Implements `LocalSolver`."""

    def __init__(self, readings: Readings) -> None:
        self.retries = 0
        self._has_readings = len(readings) > 0
        self._dimension = readings.dimension
        self._scalar_terms: tuple[float, float, Array, Array] | None = None

    @abstractmethod
    def minimize(self, origin: Array, matrix: Array, vector: Array) -> tuple[Array, float]:
        """Minimize the relaxed cost + ½ ζᵀ matrix ζ − vectorᵀζ, where ζ = (x − origin, ‖x − origin‖² + s).

        `origin` has shape (n,), in metres. `matrix` has shape (n + 1, n + 1) and is positive semidefinite, and `vector`
        has shape (n + 1,). Returns the position x and the slack s ≥ 0, in m².
        """

    def solve(self, strength: float, centre: Array, price: float = 0.0) -> Array:
        terms = self._scalar_terms
        if terms is None or terms[0] != strength or terms[1] != price:
            # The slack is y − ‖x‖², so its price takes μ ‖x‖² off the proximal term, which is convex up to μ = c/2.
            if not 0 <= price <= strength / 2:
                raise ValueError(f"solve takes a price from 0 to half the strength, {strength / 2:g}, not {price:g}")
            matrix = np.diag([float(strength - 2 * price)] * self._dimension + [0.0])
            vector = np.array([0.0] * self._dimension + [-float(price)])
            terms = self._scalar_terms = strength, price, matrix, vector
        return self.minimize(centre, terms[2], terms[3])[0] if self._has_readings else centre


class _UsersStep:
    """Implements `LocalSolver`. A user's solver has no slack to put a price on."""

    retries = 0

    def __init__(self, solver: Solver, readings: Readings) -> None:
        self._solver, self._readings = solver, readings

    def solve(self, strength: float, centre: Array, price: float = 0.0) -> Array:
        if not len(self._readings):
            return centre
        found = np.array(self._solver.solve(self._readings, strength, centre.copy()), np.float64)
        if found.size != centre.size:
            name = type(self._solver).__name__
            raise TypeError(f"{name}.solve should give {centre.size} numbers, as many as the centre has, not {found!r}")
        return found.reshape(centre.shape)


class LinearisedStep:
    """Implements `LocalSolver`: one Gauss-Newton step from the head's own last estimate."""

    retries = 0

    def __init__(self, measure: Measure, readings: Readings, unit: float, estimate: Array, share: float) -> None:
        self._measure, self._cost, self._last = measure, Cost(measure, readings), estimate
        self._weight, self._share, self._identity = unit**2, share, np.eye(len(estimate))

    def solve(self, strength: float, centre: Array, price: float = 0.0) -> Array:
        if price:
            raise ValueError(f"solve takes no price for {self._measure.noun}s, since their step has no slack")
        last, pull = self._last[None], strength / 2
        block = self._weight * self._measure.with_priors(self._cost.blocks(last), last, self._share)[0]
        slope = block[:-1, -1] + pull * (centre - self._last)
        self._last = self._last + np.linalg.solve(block[:-1, :-1] + pull * self._identity, slope)
        return self._last.copy()
