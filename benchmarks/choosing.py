"""The tables of docs/explanation/accuracy.md: choosing.py [accuracy | cost | moving | rho] [TRIALS]"""

import sys
from functools import cache

from fields import row

import locmesh

PROTOCOLS = ["fusion", "central", "diffusion", "gs-admm", "j-admm", "relaxed-admm", "ppm", "ponlm", "dapa"]
TRIAL_COUNT = 12

BASE = locmesh.Scenario(
    record="final",
    event={"position": {"low": [0, 0], "high": [500, 500]}},
    field={"clusters": 20, "redraw": True},
    protocol={"solver": "newton"},
)
SCENES = {
    "inside": {},
    "outside": {"event.position": {"low": [750, 0], "high": [1250, 500]}},
    "30% loss": {"network.loss": 0.3, "network.delivery": "best-effort"},
    "100 heads": {"field.clusters": 100},
    "radio": {"network.radio": "802.15.4"},
    "moving": {
        "event.position": {"low": [100, 100], "high": [400, 400]},
        "event.velocity": [10, 0],
        "event.interval": 0.1,
        "event.duration": 4,
    },
}
COSTLY = ("100 heads", "radio", "moving")
"""These get a third of the trials."""


@cache
def summary(scene: str, trials: int, **protocol):
    changes = {f"protocol.{key}": value for key, value in protocol.items()}
    trials = max(trials // 3, 1) if scene in COSTLY else trials
    return locmesh.run(BASE.replace(SCENES[scene] | changes | {"trials": trials})).summary


def rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def in_bounds(found) -> str:
    short = found.no_answer + found.partial
    return ("none" if found.err_rmse is None else rounded(found.err_rmse / found.crlb)) + f" ({short})" * bool(short)


def accuracy(trials: int) -> None:
    scenes = ["inside", "outside", "30% loss", "100 heads"]
    row("RMSE ÷ bound", *scenes)
    for name in PROTOCOLS:
        row(f"`{name}`", *(in_bounds(summary(scene, trials, name=name)) for scene in scenes))


def cost(trials: int) -> None:
    row("", "messages", "latency, s", "on the radio: latency, s", "energy, J", "RMSE ÷ bound")
    for name in PROTOCOLS:
        ideal, radio = (summary(scene, trials, name=name) for scene in ("inside", "radio"))
        row(f"`{name}`", *map(rounded, (ideal.messages, ideal.latency, radio.latency, radio.energy)), in_bounds(radio))


def moving(trials: int) -> None:
    row("", "tracking RMSE, m")
    for name in PROTOCOLS[:6]:
        row(f"`{name}`", rounded(summary("moving", trials, name=name).tracking_rmse))


def rho(trials: int) -> None:
    values = [1e-4, 1e-3, 1e-2, 0.1, 1.0]
    row("`gs-admm`, RMSE ÷ bound at ρ =", *values)
    for scene in ("inside", "outside"):
        row(scene, *(in_bounds(summary(scene, trials, name="gs-admm", rho=value)) for value in values))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, cost, moving, rho)}
    for part in sys.argv[1:2] or parts:
        parts[part](int(sys.argv[2]) if sys.argv[2:] else TRIAL_COUNT)
