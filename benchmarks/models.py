"""How near each protocol comes to the best fit, for each model of measurement, on fields that are drawn anew.

    python benchmarks/models.py [FIELDS [PROTOCOL ...]]

The best fit is scipy's, from the truth and from the heads' answer, whichever ends lower.
"""

import sys
from random import Random

import numpy as np
from scipy.optimize import least_squares

import locmesh

MIXTURES = {
    "bearing": [{"model": "bearing"}],
    "arrival": [{"model": "arrival", "noise": 0.5}],
    "arrival+bearing": [{"model": "arrival", "noise": 0.5}, {"model": "bearing"}],
    "strength": [{"model": "strength", "noise": 3, "exponent": 2.5}],
    "strength, unknown power": [{"model": "strength", "noise": 3, "exponent": 2.5, "known": False}],
}


def field(number: int, models: list[dict], protocol: str, axes: int, outside: bool) -> locmesh.Scenario:
    """4 to 20 heads in a square of 500 m, or a box 100 m high."""
    random, size = Random(number), [500.0, 500.0, 100.0][:axes]
    place = [random.uniform(0.1, 0.9) * side for side in size]
    if outside:
        place[0] = random.choice([-1, 1]) * random.uniform(300, 600) + 250
    if axes == 3 and any(model["model"] == "bearing" for model in models):
        models = [*models, {"model": "elevation"}]
    return locmesh.Scenario(
        seed=number,
        record="final",
        event={"position": place, "measure": models},
        field={"clusters": random.randint(4, 20), "sensors": 3, "size": size},
        protocol={"name": protocol},
    )


def best_fit(result: locmesh.Result) -> np.ndarray:
    trial, tables = result.trials[0], result.scenario["event"]["measure"]
    sensors = np.concatenate([cluster["sensors"] for cluster in result.scenario["clusters"]])
    models = [locmesh.Measurement.registry[t["model"]](**{k: v for k, v in t.items() if k != "model"}) for t in tables]
    readings = [np.concatenate([own[model.name] for own in trial.readings.values()]) for model in models]

    def errors(place: np.ndarray) -> np.ndarray:
        parts = []
        for model, values in zip(models, readings, strict=True):
            error = values - model.predict(place, sensors)
            if model.period:
                error = (error + model.period / 2) % model.period - model.period / 2
            parts.append((error - model.offset * error.mean()) / model.noise)
        return np.concatenate(parts)

    return min((least_squares(errors, start) for start in (trial.truth, trial.position)), key=lambda fit: fit.cost).x


def judge(scenario: locmesh.Scenario) -> tuple[float, bool, int]:
    """The farthest head's distance from the best fit in bounds, whether the user is told of a doubt, and the rounds."""
    result = locmesh.run(scenario)
    trial = result.trials[0]
    told = bool(trial.warnings) or any("best fit" in note for note in result.notes)
    if None in trial.estimates.values():
        return np.inf, told, 0
    gaps = np.linalg.norm(np.array(list(trial.estimates.values())) - best_fit(result), axis=1)
    return gaps.max() / trial.crlb, told, trial.rounds


def main(fields: int, protocols: list[str]) -> None:
    print("| protocol | model | axes | within ½ bound | within 1 | beyond, and untold | rounds |\n" + "|---" * 7 + "|")
    for protocol in protocols:
        exact = protocol in ("fusion", "central")
        for name, models in MIXTURES.items():
            for axes in (2, 3) if exact else (2,):
                scenarios = (field(n, models, protocol, axes, exact and n % 4 == 0) for n in range(fields))
                gaps, told, rounds = np.array(list(map(judge, scenarios))).T
                shares = (gaps < 0.5).mean(), (gaps < 1).mean(), ((gaps >= (0.5 if exact else 1)) & (told == 0)).mean()
                cells = [protocol, name, axes, *(f"{share:.1%}" for share in shares), f"{np.median(rounds):.0f}"]
                print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    main(count, sys.argv[2:] or ["fusion", "central", "diffusion", "gs-admm"])
