"""Speed as ratios to baselines of the same run. Name some of `PARTS` to run only those."""

import asyncio
import importlib.util
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import baselines
import locating
import networkx as nx
import numpy as np

import locmesh
from locmesh.compiled import hindrance
from locmesh.solvers.local import Solver
from locmesh.solvers.readings import Readings

SENSORS = np.array([[-40.0, 0], [-20, 5], [-30, 25]])
RANGES = np.array([203.05, 195.57, 176.81])
CENTRES = np.array([0.0, 150.0]) + np.random.default_rng(1).uniform(-50, 50, (20, 2))
READINGS = Readings(SENSORS, RANGES, np.ones(3), np.zeros(3))
PLAIN_CSMA = {"model": "csma", "jitter": 0}

PEAK = "int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]) / 1024"


class Exchange(locmesh.Protocol, name="exchange"):
    async def run(self, head: locmesh.Head) -> None:
        for _ in head.rounds():
            head.tell_neighbours(head.start)
            await head.hear_from(head.neighbours)


class Bursts(locmesh.Protocol, name="bursts"):
    pause: float = 1.0

    async def run(self, head: locmesh.Head) -> None:
        for _ in head.rounds():
            head.send(head.neighbours, head.start)
            await asyncio.sleep(self.pause)


def ring(protocol: str, heads: int, rounds: int, delivery: str = "best-effort") -> dict:
    return {
        "event": {"position": [250, 250]},
        "field": {"clusters": heads},
        "network": {
            "topology": "ring",
            "delivery": delivery,
            "delay": {"model": "uniform", "low": 0.005, "high": 0.015},
        },
        "protocol": {"name": protocol, "rounds": rounds, "rho": 1e-3, "solver": "newton"},  # a fixed number of rounds
    }


class Rates:
    """Units of work a second, from runs that take turns, so that a slow spell of the machine hits all alike."""

    def __init__(
        self,
        works: dict[str, Callable[[], float]],
        turns: int,
        warm_up: int = 1,
        clock: Callable[[], float] = time.process_time,
    ) -> None:
        self.samples: dict[str, list[float]] = {name: [] for name in works}
        for turn in range(warm_up + turns):
            for name, work in works.items():
                began = clock()
                self.samples[name] += [work() / (clock() - began)] * (turn >= warm_up)

    def __getitem__(self, name: str) -> float:
        return statistics.median(self.samples[name])

    def ratio(self, first: str, second: str) -> float:
        return statistics.median(a / b for a, b in zip(self.samples[first], self.samples[second], strict=True))


def show(measure: str, detail: str, ratio: float, least: float = 0, most: float = float("inf")) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}" if most < float("inf") else ""
    verdict = "" if not target else "met" if least <= ratio <= most else "MISSED"
    print(f"{measure:<48}{ratio:>9,.2f}  {target:<14}{verdict:<8}{detail}", flush=True)


def apart(code: str) -> list[float]:
    """Run `code` in a fresh process. It sets `out`, and `peak()` gives its peak memory in MB."""
    program = f"import json, re, time, locmesh\npeak = lambda: {PEAK}\n{code}\nprint(json.dumps(out))"
    done = subprocess.run(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, check=True, cwd=Path(__file__).parent
    )
    return json.loads(done.stdout)


def step() -> None:
    newton, kept = (Solver.registry[name]().__local__(READINGS, np.ones(3)) for name in ("newton", "picos"))
    many = list(CENTRES) * 500
    found = Rates(
        {
            "built": lambda: len([baselines.picos_step(SENSORS, RANGES, 0.002, v) for v in CENTRES]),
            "kept": lambda: len([kept.solve(0.002, v) for v in CENTRES]),
            "newton": lambda: len([newton.solve(0.002, v) for v in many]),
        },
        9,
    )
    built = f"against {1e3 / found['built']:.1f} ms"
    show(
        "local step: newton / PICOS built anew",
        f"{1e6 / found['newton']:.1f} µs {built}",
        found.ratio("newton", "built"),
        1000,
    )
    show("local step: picos / PICOS built anew", f"{1e3 / found['kept']:.1f} ms {built}", found.ratio("kept", "built"))


def rings() -> None:
    exchange, admm = (locmesh.Scenario(**ring(name, 100, 250)) for name in ("exchange", "j-admm"))
    reliable = locmesh.Scenario(**ring("j-admm", 100, 250, "reliable"))
    works = {
        "simpy": lambda: baselines.simpy_ring(250),
        "exchange": lambda: locmesh.run(exchange).summary.messages,
        "j-admm": lambda: locmesh.run(admm).summary.frames,
        "reliable j-admm": lambda: locmesh.run(reliable).summary.frames,
    }
    if importlib.util.find_spec("mango"):
        works["mango"] = lambda: baselines.mango_ring(25)
    found = Rates(works, 15)
    targets = {("exchange", "simpy"): 1, ("exchange", "mango"): 10}
    targets |= {("j-admm", "simpy"): 0.7, ("reliable j-admm", "simpy"): 0.7}
    for (ours, theirs), least in targets.items():
        if theirs in works:
            detail = f"{found[ours]:,.0f} against {found[theirs]:,.0f} a second"
            show(f"frames a second: {ours} / {theirs}", detail, found.ratio(ours, theirs), least)
        else:
            print("frames a second: exchange / mango: skipped, since mango-agents is not installed")


def air() -> None:
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5))
    links = [[f"H{a + 1}", f"H{b + 1}"] for a, b in graph.edges]
    network = {"links": links, "radio": "802.15.4", "mac": PLAIN_CSMA, "delivery": "best-effort"}
    scenario = locmesh.Scenario(**ring("bursts", 25, 200) | {"network": network})
    with tempfile.TemporaryDirectory() as folder:
        ns3, ours, theirs = baselines.ns3_exchange(Path(folder)), [], []
        for _ in range(9):
            ours.append(Rates({"ours": lambda: locmesh.run(scenario).summary.frames}, 1, warm_up=0)["ours"])
            theirs += [ns3(graph, 200)] if ns3 else []
    detail = f"{statistics.median(ours):,.0f}"
    if ns3 is None:
        print(f"frames a second: CSMA-CA on a 5 × 5 grid: {detail}; ns-3 is skipped, since it needs g++ and ns-3.37")
    else:
        detail += f" against {statistics.median(theirs):,.0f} a second"
        show("frames a second: CSMA-CA on a grid / ns-3", detail, float(np.median(np.divide(ours, theirs))), 1)


def tsch() -> None:
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5))
    network = {"links": [[f"H{a + 1}", f"H{b + 1}"] for a, b in grid.edges], "radio": "802.15.4"}

    def frames(mac: object) -> Callable[[], float]:
        tables = ring("bursts", 25, 40) | {"network": network | {"mac": mac, "delivery": "best-effort"}}
        scenario = locmesh.Scenario(**tables).replace({"protocol.pause": 10.0})
        return lambda: locmesh.run(scenario).summary.frames

    schedules = ("minimal", "receiver", "sender")
    found = Rates(
        {"csma": frames(PLAIN_CSMA)} | {name: frames({"model": "tsch", "schedule": name}) for name in schedules}, 5
    )
    for name in schedules:
        detail = f"{1e6 / found[name]:.1f} against {1e6 / found['csma']:.1f} µs"
        show(f"cost of a frame: TSCH, {name} / CSMA-CA", detail, found.ratio("csma", name), most=1.5)


def locate() -> None:
    if not locating.LAB.exists():
        print("locate and fusion / scipy: skipped, since the recordings are not in ../shared/data")
        return
    for row in locating.rows():
        show(*row)


def scale() -> None:
    def measure(heads: int, repeats: int, delivery: str = "best-effort") -> list[float]:
        return apart(
            f"locmesh.run(locmesh.Scenario(**{ring('j-admm', 3, 1)}))\n"
            f"t0 = time.process_time(); scenario = locmesh.Scenario(**{ring('j-admm', heads, 50, delivery)})\n"
            f"t1 = time.process_time(); n = sum(locmesh.run(scenario).summary.messages for _ in range({repeats}))\n"
            "t2 = time.process_time(); out = [(t2 - t1) / n * 1e6, peak(), t1 - t0]"
        )

    small, middle, large = measure(100, 20), measure(1_000, 1), measure(10_000, 1)
    show(
        "cost of a message: 10,000 heads / 100",
        f"{large[0]:.1f} against {small[0]:.1f} µs",
        large[0] / small[0],
        most=2.5,
    )
    show("peak memory at 10,000 heads, GB", "", large[1] / 1024, most=1)
    show("  with reliable delivery", "", measure(10_000, 1, "reliable")[1] / 1024, most=1)
    show(
        "set-up of a head: 10,000 heads / 1,000",
        f"{large[2]:.2f} s against {middle[2]:.3f} s in all",
        large[2] / middle[2] / 10,
    )


def fusion() -> None:
    def trials(heads: int, runs: int) -> Callable[[], float]:
        """Both sizes have two trials to a run, so that what a run costs only once weighs alike."""
        tables = {"event": {"position": [250, 250]}, "field": {"clusters": heads}, "protocol": {"name": "fusion"}}
        scenario = locmesh.Scenario(trials=2, **tables)
        return lambda: sum(locmesh.run(scenario).summary.trials for _ in range(runs))

    found = Rates({"100": trials(100, 10), "1,000": trials(1_000, 1)}, 15)
    detail = f"{1e3 / found['1,000']:.0f} against {1e3 / found['100']:.1f} ms"
    show("time of fusion: 1,000 heads / 100", detail, found.ratio("100", "1,000"), most=12)


def sweep() -> None:
    def on(jobs: int, trials: int) -> float:
        scenario = f"locmesh.load('paper', {{'protocol.solver': 'newton', 'trials': {trials}}})"
        vary = {"protocol.name": ["gs-admm", "j-admm"], "network.loss": [0.0, 0.3]}
        return sum(apart(f"out = [row['trials'] for row in locmesh.sweep({scenario}, {vary}, jobs={jobs}).rows]"))

    def halves() -> float:
        with ThreadPoolExecutor(2) as both:
            return sum(both.map(on, (1, 1), (500, 500)))

    found = Rates({"one": lambda: on(1, 1_000), "two": lambda: on(2, 1_000), "halves": halves}, 2, 0, time.perf_counter)
    detail = f"{found['two']:.0f} against {found['one']:.0f} trials a second"
    show("sweep of 4,000 trials: two cores / one", detail, found.ratio("two", "one"), 1.7)
    show("  two unrelated processes with half each / one", "what the machine allows", found.ratio("halves", "one"))


def start() -> None:
    def launch(*command: str | Path) -> Callable[[], float]:
        return lambda: bool(subprocess.run(command, stdout=subprocess.DEVNULL, check=True))

    program = Path(sys.executable).with_name("locmesh")
    found = Rates(
        {"help": launch(program, "--help"), "numpy": launch(sys.executable, "-c", "import numpy")},
        11,
        clock=time.perf_counter,
    )
    detail = f"{1e3 / found['help']:.0f} against {1e3 / found['numpy']:.0f} ms"
    show("time of locmesh --help / import numpy", detail, found.ratio("numpy", "help"), most=3)


def memory() -> None:
    early, late = apart(
        "from speed import *\nsolver, out = Solver.registry['picos']().__local__(READINGS, np.ones(3)), []\n"
        "for n in range(1, 10_001):\n    solver.solve(0.002, CENTRES[n % 20])\n"
        "    if n in (1_000, 10_000): out.append(peak())"
    )
    show("memory: 10,000 PICOS solves / 1,000", f"{late:.0f} against {early:.0f} MB", late / early)

    few, many = (
        apart(
            f"locmesh.sweep(locmesh.load('paper', {{'trials': {n}}}), {{'protocol.name': ['fusion']}}); out = [peak()]"
        )[0]
        for n in (10_000, 100_000)
    )
    show("memory: sweep of 100,000 trials / 10,000", f"{many:.0f} against {few:.0f} MB", many / few)

    with tempfile.TemporaryDirectory() as folder:
        short, long = (_locate(Path(folder), events) for events in (3_000, 30_000))
    show("time: locate 30,000 events / 3,000", f"{long[0]:.0f} against {short[0]:.1f} s", long[0] / short[0])
    show("memory: locate 30,000 events / 3,000", f"{long[1]:.0f} against {short[1]:.0f} MB", long[1] / short[1])


def _locate(folder: Path, events: int) -> list[float]:
    random = np.random.default_rng(1)
    sensors = random.uniform(0, 30, (8, 2))
    ranges = np.linalg.norm(random.uniform(0, 30, (events, 1, 2)) - sensors, axis=2) + random.normal(
        0, 0.1, (events, 8)
    )
    files = [str(folder / name) for name in ("sensors.csv", "ranges.csv")]
    Path(files[0]).write_text(
        "sensor,cluster,x,y\n" + "".join(f"S{k},C{k // 4},{x},{y}\n" for k, (x, y) in enumerate(sensors))
    )
    Path(files[1]).write_text(
        "event,sensor,range\n" + "".join(f"{e},S{k},{r:.3f}\n" for (e, k), r in np.ndenumerate(ranges))
    )
    return apart(f"t = time.process_time(); locmesh.locate(*{files}); out = [time.process_time() - t, peak()]")


PARTS = {
    "step": step,
    "ring": rings,
    "air": air,
    "tsch": tsch,
    "locate": locate,
    "scale": scale,
    "fusion": fusion,
    "sweep": sweep,
    "help": start,
    "memory": memory,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    print(f"The simulator is interpreted, because {hindrance()}." if hindrance() else "The simulator is compiled.")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
