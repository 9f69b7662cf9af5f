"""Random deployments, and an independent judge of how near their heads come to the maximum-likelihood point."""

import numpy as np
from scipy.optimize import least_squares

import locmesh


def random_field(seed: int) -> locmesh.Scenario:
    """2-D or 3-D, 3 to 50 heads, 30 m to 2 km, and two events in five from one to three sizes from the middle."""
    random = np.random.default_rng(seed)
    dimension, size = int(random.integers(2, 4)), float(np.exp(random.uniform(np.log(30), np.log(2000))))
    event = random.uniform(0, size, dimension)
    if random.random() < 0.4:
        direction = random.normal(size=dimension)
        event = size / 2 + direction / np.linalg.norm(direction) * size * random.uniform(1, 3)
    return locmesh.Scenario(
        seed=seed,
        record="final",
        field={"clusters": int(random.integers(3, 51)), "size": [size] * dimension},
        event={"position": event, "noise": size * 10 ** random.uniform(-5, -3)},
        protocol={"solver": "newton"},
    )


def fit_with_scipy(scenario: locmesh.Scenario, trial) -> np.ndarray:
    """Return the least-squares position for the ranges of the heads that are up."""
    clusters = [cluster for cluster in scenario.clusters if cluster.name not in trial.down]
    sensors = np.concatenate([cluster.sensors for cluster in clusters])
    ranges = np.concatenate([np.array(trial.ranges[cluster.name], float) for cluster in clusters])
    noise = np.concatenate([np.broadcast_to(c.noise or scenario.event.noise, len(c.sensors)) for c in clusters])

    def compute_residuals(x):
        return np.nan_to_num((np.linalg.norm(sensors - x, axis=1) - ranges) / noise)

    fits = [least_squares(compute_residuals, start, xtol=1e-14, ftol=1e-14) for start in (trial.truth, trial.position)]
    return min(fits, key=lambda fit: fit.cost).x


def bounds_off(scenario: locmesh.Scenario, trial) -> float:
    """Return the distance from the worst head to scipy's fit, in Cramér–Rao bounds."""
    if trial.position is None:
        return np.inf
    best = fit_with_scipy(scenario, trial)
    return max(float(np.linalg.norm(x - best)) for x in trial.estimates.values() if x is not None) / trial.crlb


def find_convergence_round(scenario: locmesh.Scenario, trial) -> int:
    """Return the round from which every head stays within half a bound of scipy's fit. The trial needs its history."""
    best = fit_with_scipy(scenario, trial)
    steps = (step for history in trial.history.values() for step in history if step.estimate is not None)
    return 1 + max((step.round for step in steps if np.linalg.norm(step.estimate - best) > trial.crlb / 2), default=0)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
