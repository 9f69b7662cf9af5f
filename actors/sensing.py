"""A head's own readings, and the solvers that fit them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from locmesh.actors.settings import HeadSettings
from locmesh.solvers.local import LinearisedStep, LocalSolver, RelaxationSolver, Solver
from locmesh.solvers.local_problem import IsotropicProblem, LinearizedProblem, LocalProblem, RelaxedProblem
from locmesh.solvers.readings import Array, Readings


class Sensing:
    def __init__(self, name: str, readings: Readings, settings: HeadSettings) -> None:
        self.readings = self._measured = readings
        self.measurement = 0
        """The number of the one that `readings` come from."""
        self.reported = 0
        """The number of the latest one in the estimate that the head last reported."""
        self.is_early = False
        """Whether that one was still crossing the site."""
        self._early: dict[float, int] = {}
        self.solver: LocalSolver | None = None
        """For `readings`, once it has been needed."""
        self._problem: LocalProblem | None = None
        self._name, self._settings = name, settings
        self._offset: Array | None = None
        self._guest: LocalSolver | None = None
        self._retries = 0
        self._method: Solver | None = None

    def take(self, number: int) -> None:
        """Go on to this measurement."""
        if self._settings.feed is not None:
            self.measurement = number
            self._use(self._settings.feed.readings(self._name, number))

    def early(self) -> dict[float, Readings]:
        """Of the later measurements that may be crossing the site, by time."""
        if (feed := self._settings.feed) is None:
            return {}
        self._early = {number * feed.interval: number for number in self._settings.deployment.early(self.measurement)}
        name, none = self._name, self.readings[:0]
        return {
            time: self._misplaced(feed.readings(name, number)) if feed.has(name, number) else none
            for time, number in self._early.items()
        }

    def note_report(self, time: float | None) -> None:
        """The head reports an estimate for this `time`."""
        self.reported, self.is_early = self.measurement, False
        if time is not None and self._early.get(time, 0) > self.measurement:
            self.reported, self.is_early = self._early[time], True

    def supply(self, readings: Readings) -> None:
        """On a real node, the readings may come after the first messages."""
        self._use(readings)

    def misplace(self, offset: Array | None) -> None:
        """Take the sensors to be this far from where they are. A third coordinate may be that of their lifts."""
        self._offset = offset
        self._use(self._measured)

    def narrow(self, arrived: NDArray[np.bool_]) -> None:
        """Keep only the readings that reached the head."""
        self._use(self._measured[arrived])

    def _use(self, measured: Readings) -> None:
        self._retries += self.solver.retries if self.solver else 0
        self.readings, self._measured, self.solver = self._misplaced(measured), measured, None
        self._problem = None

    def _misplaced(self, measured: Readings) -> Readings:
        if (offset := self._offset) is None:
            return measured
        axes = measured.dimension
        return replace(measured, sensors=measured.sensors + offset[:axes], lifts=measured.lifts + offset[axes:].sum())

    def weights(self, readings: Readings) -> Array:
        return (self._settings.least_noise / (readings.noise * self._settings.deployment.measure.metres(readings))) ** 2

    def own_solver(self, estimate: Array) -> LocalSolver:
        self.solver = self._solver(self.readings, estimate, 1 / len(self._settings.deployment.names))
        return self.solver

    def get_local_problem(self, estimate: Array) -> LocalProblem:
        """Return the problem of the current readings, on the solver that the scenario chose."""
        if self._problem is None:
            settings = self._settings
            solver = self.solver or self.own_solver(estimate)
            arguments = settings.deployment.measure, self.readings, settings.least_noise, settings.start
            if isinstance(solver, RelaxationSolver):
                self._problem = RelaxedProblem(*arguments, solver, is_tracking=settings.feed is not None)
            elif isinstance(solver, LinearisedStep):
                self._problem = LinearizedProblem(*arguments, 1 / len(settings.deployment.names))
            else:
                self._problem = IsotropicProblem(*arguments, solver)
        return self._problem

    def solver_for(self, readings: Readings, estimate: Array) -> LocalSolver:
        """For readings that other heads sent."""
        self._retries += self._guest.retries if self._guest else 0
        self._guest = self._solver(replace(readings, measure=self._settings.deployment.measure), estimate, 1.0)
        return self._guest

    @property
    def retries(self) -> int:
        return self._retries + sum(solver.retries for solver in (self.solver, self._guest) if solver)

    def _solver(self, readings: Readings, estimate: Array, share: float) -> LocalSolver:
        """`share` is that of the prior which goes with these readings."""
        settings = self._settings
        if self._method is None:
            method = Solver.__instance__(settings.solver)
            self._method = method if method.bundled() else method.model_copy(deep=True)
        return settings.deployment.measure.local_solver(self._method, readings, settings.least_noise, estimate, share)
