"""Distributed event localization over a simulated lossy network.

The names in `__all__`, and those of `locmesh.plots` and `locmesh.protocols`, are the public interface.
They keep working from one release to the next. Other modules, and names that start with an underscore, may change.
All load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from locmesh.compiled import choose
from locmesh.version import VERSION

if TYPE_CHECKING:
    from locmesh.actors.consensus import Consensus
    from locmesh.actors.deployment import Deployment
    from locmesh.actors.fields import Point
    from locmesh.actors.head import Head
    from locmesh.actors.letters import LinkChange
    from locmesh.actors.protocol import Profile, Protocol, Rho
    from locmesh.actors.tree import Tree
    from locmesh.api.folders import read, report
    from locmesh.api.following import Locator
    from locmesh.api.locating import locate
    from locmesh.api.planning import plan
    from locmesh.api.running import run
    from locmesh.api.sweeping import sweep
    from locmesh.conformance import check, check_protocol
    from locmesh.network.delays import Delay
    from locmesh.network.losses import Loss
    from locmesh.network.macs import Mac, Turn
    from locmesh.network.radios import Radio
    from locmesh.network.sleeping import Beacon, SleepingMac, Timing, Window
    from locmesh.scenarios.errors import InputError
    from locmesh.scenarios.loading import load
    from locmesh.scenarios.results.result import Result
    from locmesh.scenarios.scenario import Scenario
    from locmesh.scenarios.sweeps.table import SweepResult
    from locmesh.scenarios.trials.script import Simulation
    from locmesh.solvers.local import Solver
    from locmesh.solvers.losses import Robust
    from locmesh.solvers.measurement import Distribution, Measurement
    from locmesh.solvers.moments import Moments, project
    from locmesh.solvers.readings import Readings

__all__ = [
    "Beacon", "Consensus", "Delay", "Deployment", "Distribution", "Head", "InputError", "LinkChange", "Locator", "Loss",
    "Mac", "Measurement", "Moments", "Point", "Profile", "Protocol", "Radio", "Readings", "Result", "Rho", "Robust",
    "Scenario", "Simulation", "SleepingMac", "Solver", "SweepResult", "Timing", "Tree", "Turn", "Window", "check",
    "check_protocol", "load", "locate", "plan", "project", "read", "report", "run", "sweep",
]  # fmt: skip

_HOMES = {
    "actors.consensus": ["Consensus"],
    "actors.deployment": ["Deployment"],
    "actors.head": ["Head"],
    "actors.letters": ["LinkChange"],
    "actors.protocol": ["Profile", "Protocol", "Rho"],
    "actors.tree": ["Tree"],
    "actors.fields": ["Point"],
    "api.folders": ["read", "report"],
    "api.following": ["Locator"],
    "api.locating": ["locate"],
    "api.planning": ["plan"],
    "api.running": ["run"],
    "api.sweeping": ["sweep"],
    "conformance": ["check", "check_protocol"],
    "network.delays": ["Delay"],
    "network.losses": ["Loss"],
    "network.macs": ["Mac", "Turn"],
    "network.radios": ["Radio"],
    "network.sleeping": ["Beacon", "SleepingMac", "Timing", "Window"],
    "scenarios.errors": ["InputError"],
    "scenarios.loading": ["load"],
    "scenarios.results.result": ["Result"],
    "scenarios.scenario": ["Scenario"],
    "scenarios.trials.script": ["Simulation"],
    "scenarios.sweeps.table": ["SweepResult"],
    "solvers.local": ["Solver"],
    "solvers.losses": ["Robust"],
    "solvers.measurement": ["Distribution", "Measurement"],
    "solvers.moments": ["Moments", "project"],
    "solvers.readings": ["Readings"],
}

__version__ = VERSION

choose()
del choose, VERSION

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("plots", "protocols"):
            return import_module(f"locmesh.{name}")
        for module, names in _HOMES.items():
            if name in names:
                import_module("locmesh.actors.protocols")  # the bundled names are taken before a user's
                return getattr(import_module(f"locmesh.{module}"), name)
        raise AttributeError(f"module 'locmesh' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "plots", "protocols"]
