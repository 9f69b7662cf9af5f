"""What faults and loss cost, for docs/explanation/faults.md. Counts and virtual times are alike on any machine."""

from typing import Any

import locmesh

NO_MAC = {"network.mac": "none", "network.delay": 0.01}
ZIGBEE = NO_MAC | {"network.radio": "802.15.4", "protocol.solver": "newton", "record": "final", "trials": 1}
PROTOCOLS = ("fusion", "central", "ppm", "diffusion", "gs-admm", "j-admm", "relaxed-admm", "dapa", "ponlm")
HALF = [f"H{number}" for number in range(1, 16)]
FAULTS: dict[str, list[dict[str, Any]]] = {
    "no fault": [],
    "H2 crashes": [{"kind": "crash", "head": "H2", "at": 0.05}],
    "H2 is down for 5 s": [{"kind": "crash", "head": "H2", "at": 0.05, "until": 5}],
    "H1 to H15 are parted for 5 s": [{"kind": "partition", "groups": [HALF], "at": 0.1, "until": 5}],
}


def run(changes: dict[str, Any]) -> locmesh.Result:
    return locmesh.run(locmesh.load("field", ZIGBEE | changes))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def seconds(time: float | None) -> str:
    return "no answer" if time is None else f"{time:.3g} s"


def format_cost(result: locmesh.Result) -> str:
    """Return the first trial's messages, probes and latency, and its warnings about the faults' effect."""
    trial = result.trials[0]
    kinds = {warning.partition(":")[0] for warning in trial.warnings}
    suffix = "".join(f"; `{kind}`" for kind in ("split", "unanswered") if kind in kinds)
    return f"{trial.traffic.messages:,}; {trial.traffic.probes:,}; {seconds(trial.latency)}{suffix}"


def costs() -> None:
    row("30 heads: messages, probes, seconds", *FAULTS)
    for name in PROTOCOLS:
        changes = {"field.clusters": 30, "protocol.name": name}
        row(f"`{name}`", *(format_cost(run(changes | {"faults": faults})) for faults in FAULTS.values()))


def large_graph() -> None:
    row("fusion on 100 heads", "messages", "for each link", "from the best fit, in bounds")
    for title, changes in {
        "no fault": {},
        "its root crashes at 0": {"faults": [{"kind": "crash", "head": "H78", "at": 0}]},
        "30% loss in bursts of 10": {"network.loss": {"model": "bursty", "rate": 0.3, "burst": 10}},
    }.items():
        result = run(changes | {"protocol.name": "fusion"})
        trial, links = result.trials[0], len(result.scenario["network"]["links"])
        row(title, f"{trial.traffic.messages:,}", f"{trial.traffic.messages / links:.1f}", f"{trial.shortfall:.3f}")


def diffusion() -> None:
    row("30% loss, best-effort", "diffusion", "fusion", "ratio")
    lossy = {"network.radio": "ideal", "network.loss": 0.3, "network.delivery": "best-effort"}
    for title, changes in {
        "200 fields of 20 heads, 50 rounds": {"field.clusters": 20, "field.redraw": True, "trials": 200},
        "100 heads, 200 rounds, 40 trials": {"protocol.rounds": 200, "trials": 40},
    }.items():
        changes = lossy | {"protocol.rounds": 50} | changes
        ours, best = (run(changes | {"protocol.name": name}).summary.err_rmse or 0 for name in ("diffusion", "fusion"))
        row(title, f"{ours:.3g} m", f"{best:.3g} m", f"{ours / best:.2f}")


def timeouts() -> None:
    row("30 heads on LoRa, no MAC, broadcast, best-effort", "no loss", "10% loss", "of that, in timeouts")
    lora = {"field.clusters": 30, "network.radio": "lora", "network.broadcast": True, "network.delivery": "best-effort"}
    for name in ("fusion", "j-admm"):
        changes = lora | {"protocol.name": name}
        clean, lossy = run(changes).summary, run(changes | {"network.loss": 0.1, "trials": 5}).summary
        row(f"`{name}`", *map(seconds, (clean.latency, lossy.latency, lossy.timeout_latency)))


if __name__ == "__main__":
    for table in (costs, large_graph, timeouts, diffusion):
        table()
        print()
