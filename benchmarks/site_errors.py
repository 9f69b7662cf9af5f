"""How near `fusion` and `central` come to the bound under each of a site's errors, and whether they know how near.

    python benchmarks/site_errors.py [TRIALS]

Each trial draws 8 heads in a square of 500 m, and an event among them. Arrivals have 0.3 m of noise.
"""

import sys

import numpy as np
from fields import row

import locmesh

ERRORS = {
    "survey_error": 3,
    "clock_error": 0.002,
    "cluster_clock_error": 0.01,
    "speed_error": 5,
    "wind": 4,
}
SITES = {"none": {}, **{name: {name: size} for name, size in ERRORS.items()}, "all": ERRORS}
SITES["no common time"] = {"cluster_clock_error": 10}
SITES["all, with no common time"] = ERRORS | SITES["no common time"]


def run(trials: int, site: dict, prior: str | None = None, **protocol: object) -> locmesh.Result:
    scenario = locmesh.Scenario(
        trials=trials,
        record="final",
        field={"clusters": 8, "redraw": True},
        event={"position": {"low": [100, 100], "high": [400, 400]}, "measure": "arrival", "noise": 0.3, "prior": prior},
        site=site,
        protocol={"name": "fusion"} | protocol,
    )
    return locmesh.run(scenario, jobs=2)


def main(trials: int) -> None:
    row(
        "site",
        "bound, m",
        "fusion / bound",
        "central / bound",
        "within twice the uncertainty",
        "untold: RMSE, m",
        "warned",
    )
    row(*["---"] * 7)
    for name, site in SITES.items():
        fusion, central, untold = (
            run(trials, site),
            run(trials, site, name="central"),
            run(trials, site | {"told": False}),
        )
        covered = np.mean([trial.error < 2 * trial.uncertainty for trial in fusion.trials])
        ratios = (f"{result.summary.err_rmse / result.summary.crlb:.2f}" for result in (fusion, central))
        warned = untold.summary.warned / trials
        row(
            name,
            f"{fusion.summary.crlb:.2f}",
            *ratios,
            f"{covered:.0%}",
            f"{untold.summary.err_rmse:.3g}",
            f"{warned:.0%}",
        )
    weakest = SITES["all, with no common time"]
    plain, held = run(trials, weakest), run(trials, weakest, "sensors")
    wild = [trial for trial in plain.trials if any(warning.startswith("bearing") for warning in trial.warnings)]
    rest = np.sqrt(np.mean([(t.error**2, t.crlb**2) for t in plain.trials if t not in wild], axis=0))
    print(
        f"all, with no common time: {rest[0] / rest[1]:.2f} bounds without the {len(wild)} trials that warn `bearing`"
    )
    print(f"the same with a prior, in all trials: {held.summary.err_rmse / held.summary.crlb:.2f} bounds")
    for name in ("fusion", "central"):
        clean, false = (run(trials, {"false_readings": share}, name=name, robust="both") for share in (0, 0.05))
        tails = f"{false.summary.err_p95:.3g} m with 5% false readings, and {clean.summary.err_p95:.3g} m without"
        print(f"{name}: 95% within {tails}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
