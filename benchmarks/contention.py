"""Our CSMA-CA on the experiments of tests/reference/csma.json, which ns-3 ran. Prints the two side by side."""

import json
from collections import Counter
from itertools import combinations
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from locmesh.network.clock import TIMER
from locmesh.network.delays import Fixed
from locmesh.network.frames import BUSY, UNACKED, Frame, Peer
from locmesh.network.loop import Loop
from locmesh.network.losses import Independent
from locmesh.network.macs import Csma, Mac
from locmesh.network.mesh import Mesh
from locmesh.network.nanoseconds import SECOND, ticks
from locmesh.network.quality import Quality
from locmesh.network.radios import LINK_HEADER, Ieee802154
from locmesh.network.wiring import Sharing, Wiring

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"

FIGURES = {
    "delivery": ("received", "intended"),
    "access_failure": ("busy", "frames"),
    "no_ack": ("unacked", "frames"),
    "tx_per_frame": ("transmissions", "frames"),
    "delay_ms": ("delay", "received"),
    "confirm_ms": ("confirm", "succeeded"),
    "end_ms": ("end", "runs"),
    "duplicates": ("duplicates", "frames"),
    "false_success": ("false", "frames"),
    "kbit_s": ("bits", "end"),
    "ms_per_frame": ("end", "frames"),
}
"""Each is a ratio of two totals."""


class Bench:
    """Stations with nothing above their MAC. Runs follow one another on the air, far enough apart not to meet."""

    def __init__(self, topology: dict[str, Any], experiment: dict[str, Any], mac: Mac, seed: int) -> None:
        names = [str(node) for node in range(topology["nodes"])]
        edges = combinations(names, 2) if topology["edges"] == "all pairs" else topology["edges"]
        links = [(str(a), str(b)) for a, b in edges]
        ways = [way for a, b in links for way in ((a, b), (b, a))]
        radio, perfect = Ieee802154(), Quality(Fixed(value=0.0), Independent(rate=0.0), 0.0)
        wiring = Wiring(
            tuple(names), links, dict.fromkeys(ways, perfect), dict.fromkeys(ways, 1.0), radio, 0.0,
            reliable=False, retries=0, broadcast=experiment["flows"][0][1] == -1,
            sharing=Sharing(mac, radio, {name: {b: 1.0 for a, b in ways if a == name} for name in names}),
        )  # fmt: skip
        self.loop, self.experiment, self.random = Loop(), experiment, Random(seed)
        self.clock = self.loop.clock
        self.mesh = Mesh(self.clock, wiring, lambda *key: Random(repr((seed, key))), None)
        for station in self.mesh.stations.values():
            for peer in station.peers.values():
                peer.on_frame, peer.on_outcome = self.on_frame, self.on_outcome
        self.runs: list[Counter[str]] = []
        self.began = 0

    def play(self, runs: int) -> list[Counter[str]]:
        for run in range(runs):
            self.clock.after(run * 1000 * SECOND, self.begin, None, TIMER)
        self.loop.run()
        return self.runs

    def begin(self, _: None) -> None:
        experiment, self.began = self.experiment, self.clock.now
        self.runs.append(Counter(runs=1))
        for flow in experiment["flows"]:
            for _ in range(experiment.get("frames_per_flow", 0)):
                self.send(flow)
            time = 0.0
            while (rate := experiment.get("rate_per_s")) and (
                time := time + self.random.expovariate(rate)
            ) < experiment["span_s"]:
                self.clock.after(ticks(time), self.send, flow, TIMER)

    def send(self, flow: list[int]) -> None:
        station = self.mesh.stations[str(flow[0])]
        receivers = list(station.peers) if flow[1] == -1 else [str(flow[1])]
        self.runs[-1].update(frames=1, intended=len(receivers))
        station.send(receivers, bytes(self.experiment["payload"] - LINK_HEADER), self.clock.now)

    def on_frame(self, peer: Peer, frame: Frame) -> None:
        """A frame's round is the time at which it was handed down."""
        if frame.arrived:
            self.runs[-1].update(duplicates=1)
        else:
            frame.arrived = True
            delay = (self.clock.now - frame.round) / 1e6
            self.runs[-1].update(received=1, delay=delay, bits=8 * self.experiment["payload"])

    def on_outcome(self, frames: list[Frame], outcome: int) -> None:
        run, frame, now = self.runs[-1], frames[0], self.clock.now
        run.update(transmissions=frame.sent, busy=outcome == BUSY, unacked=outcome == UNACKED)
        if outcome not in (BUSY, UNACKED):
            run.update(succeeded=1, confirm=(now - frame.round) / 1e6, false=not frame.arrived)
        run["end"] = (now - self.began) / 1e6


def measure(
    topology: dict[str, Any], experiment: dict[str, Any], runs: int, mac: Mac | None = None, seed: int = 1
) -> dict[str, tuple[float, float]]:
    """Each figure with its standard error, by the delta method."""
    found = Bench(topology, experiment, mac or Csma(acks=experiment["acked"]), seed).play(runs)
    figures = {}
    for name, totals in FIGURES.items():
        above, below = (np.array([run[total] for run in found], float) for total in totals)
        value = above.sum() / below.sum()
        figures[name] = (value, np.std(above - value * below, ddof=1) / np.sqrt(runs) / below.mean())
    return figures


def main() -> None:
    reference = json.loads((REFERENCE / "csma.json").read_text())
    shown = ("delivery", "tx_per_frame", "delay_ms", "end_ms", "ms_per_frame")
    print(f"{'ours, then ns-3':<28}" + "".join(f"{name:>16}" for name in shown))
    for name, experiment in reference["experiments"].items():
        theirs = experiment["figures"]
        ours = measure(reference["topologies"][experiment["topology"]], experiment, theirs["runs"])
        cells = (f"{ours[key][0]:8.3f}{theirs[key][0]:8.3f}" if key in theirs else " " * 16 for key in shown)
        print(f"{name:<28}" + "".join(cells), flush=True)


if __name__ == "__main__":
    main()
