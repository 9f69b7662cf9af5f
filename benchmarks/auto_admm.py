"""The tables of docs/explanation/auto-admm.md: auto_admm.py [fields | conditions | large | picos] [FIELD_COUNT]"""

import sys
from collections.abc import Callable
from itertools import count, islice

import numpy as np
from fields import bounds_off, find_convergence_round, random_field, row

import locmesh

PROTOCOLS = ["gs-admm", "j-admm"]
FIRST_SEED = 5000
Changes = Callable[[locmesh.Scenario], dict]


def vary_noise(scenario: locmesh.Scenario) -> dict:
    random = np.random.default_rng(scenario.seed)
    return {
        f"clusters.{cluster.name}.noise": scenario.event.noise * 10 ** random.uniform(-1, 0, 3)
        for cluster in scenario.clusters
    }


CONDITIONS: dict[str, Changes] = {
    "30% loss, best-effort": lambda _: {"network.loss": 0.3, "network.delivery": "best-effort"},
    "noise that differs tenfold": vary_noise,
    "half the ranges missing": lambda _: {"event.missing": 0.5},
    "a head down from 0.3 to 1 s": lambda _: {"faults": [{"kind": "crash", "head": "H2", "at": 0.3, "until": 1.0}]},
    "802.15.4 with CSMA": lambda _: {"network.radio": "802.15.4"},
}


def print_study(label: str, protocol: str, field_count: int, get_changes: Changes) -> None:
    records = []
    for field in map(random_field, range(FIRST_SEED, FIRST_SEED + field_count)):
        scenario = field.replace({"protocol.name": protocol, "record": "rounds"} | get_changes(field))
        trial = locmesh.run(scenario).trials[0]
        is_right = bounds_off(scenario, trial) <= 0.5
        is_silent = not (is_right or trial.warnings)
        records.append(
            (is_right, is_silent, find_convergence_round(scenario, trial), trial.rounds, trial.traffic.bytes)
        )
    table = np.array(records, float)
    right_count, silent_count = table[:, :2].sum(axis=0)
    first_round, last_round, byte_count = np.nanmedian(table[:, 2:], axis=0)
    cells = f"{right_count:.0f} of {field_count}", f"{silent_count:.0f}", f"{first_round:g}", f"{last_round:g}"
    row(label, f"`{protocol}`", *cells, f"{byte_count / 1000:,.0f}")


def print_studies(field_count: int, conditions: dict[str, Changes], protocols: list[str]) -> None:
    row("", "", "right", "wrong, with no warning", "right from round", "last round", "kB")
    for label, get_changes in conditions.items():
        for protocol in protocols:
            print_study(label, protocol, field_count, get_changes)


def compare_solvers(field_count: int) -> None:
    """Run both solvers on the first fields of at most 12 heads."""
    row("seed", "protocol", "bounds off, picos", "newton", "rounds, picos", "newton", "retries")
    fields = (field for field in map(random_field, count(FIRST_SEED)) if len(field.clusters) <= 12)
    for field in islice(fields, field_count):
        for protocol in PROTOCOLS:
            scenarios = [field.replace({"protocol.name": protocol, "protocol.solver": s}) for s in ("picos", "newton")]
            sdp, newton = trials = [locmesh.run(scenario).trials[0] for scenario in scenarios]
            distances = (f"{bounds_off(field, trial):.3f}" for trial in trials)
            row(field.seed, protocol, *distances, sdp.rounds, newton.rounds, sdp.solver_retries)


PARTS = {
    "fields": (lambda n: print_studies(n, {"nothing set": lambda _: {}}, [*PROTOCOLS, "relaxed-admm"]), 60),
    "conditions": (lambda n: print_studies(n, CONDITIONS, PROTOCOLS), 12),
    "large": (lambda n: print_studies(n, {"100 heads": lambda _: {"field.clusters": 100}}, PROTOCOLS), 4),
    "picos": (compare_solvers, 3),
}

if __name__ == "__main__":
    for part in sys.argv[1:2] or PARTS:
        run, default_count = PARTS[part]
        run(int(sys.argv[2]) if sys.argv[2:] else default_count)
