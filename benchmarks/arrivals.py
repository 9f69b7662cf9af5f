"""Prints the figures of docs/explanation/accuracy.md and learning.md: arrivals.py [FOLDER_OF_THE_GUNSHOTS]"""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import locmesh

INSIDE = {"low": [25, 25], "high": [75, 75]}
OUTSIDE = [140, 170]  # 150 m from the middle
LOSSY = {"network.delivery": "best-effort", "network.loss": 0.3}
ECHOES = {"event.outliers": 0.15, "event.outlier_size": 15}


def row(name: str, position: Any, trials: int, changes: dict[str, Any] | None = None) -> None:
    """Twelve sensors, drawn evenly over a square of 100 m, in four clusters on a ring."""
    sensors = np.random.default_rng(1).uniform(0, 100, (4, 3, 2)).tolist()
    scenario = locmesh.Scenario(
        trials=trials,
        record="final",
        event={"measure": "arrival", "position": position, "noise": 0.3},
        clusters=[{"sensors": own} for own in sensors],
        network={"topology": "ring"},
        protocol={"name": name},
    )
    result = locmesh.run(scenario.replace(changes or {}))
    s, gross = result.summary, sum(trial.error > 5 * trial.crlb for trial in result.trials)
    print(
        f"{name:8} {'inside' if position is INSIDE else '150 m':6} RMSE {s.err_rmse:.3f} bound {s.crlb:.3f} "
        f"ratio {s.err_rmse / s.crlb:.2f} median {s.err_median:.2f} gross {gross} warned {s.warned} "
        f"rounds {s.rounds:.1f} messages {s.messages:.0f} latency {s.latency:.2f} of {trials} {changes or ''}",
        flush=True,
    )


for position in (INSIDE, OUTSIDE):
    row("fusion", position, 1000)
    row("fusion", position, 1000, LOSSY)
    row("central", position, 1000)
for name in ("gs-admm", "j-admm"):
    row(name, INSIDE, 100)
    row(name, OUTSIDE, 100)
for robust in (False, True, "auto"):
    row("fusion", INSIDE, 1000, {**ECHOES, "protocol.robust": robust})

for folder in map(Path, sys.argv[1:]):
    for settings in ({}, {"event.height": -61}, {"protocol.robust": True}):
        files = {name: folder / f"{name}.csv" for name in ("sensors", "arrivals", "truth")}
        trials = locmesh.locate(**files, settings=settings).trials
        errors = [math.inf if trial.position is None else trial.horizontal_error for trial in trials]
        print(
            f"gunshots {settings}: median, 95% and most of {len(errors)}", np.quantile(errors, [0.5, 0.95, 1]).round(2)
        )
