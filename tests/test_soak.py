"""Random graphs, protocols, radios, losses and faults. `make soak` runs many; a slice and each past find run here.

python tests/test_soak.py [COUNT [FIRST]] runs that many schedules, and prints each that fails as a scenario file.
"""

import inspect
import math
import signal
import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from random import Random

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

import locmesh
from locmesh.pages.repeat import toml

TREES = ["fusion", "central", "ppm"]
PROTOCOL_CLASSES = [getattr(locmesh.protocols, name) for name in locmesh.protocols.__all__]
PROTOCOLS = [protocol.name for protocol in PROTOCOL_CLASSES if not inspect.isabstract(protocol)]
PROTOCOLS += TREES * 2 + ["fusion"] * 3
TAKE_ARRIVALS = ["fusion", "central", "gs-admm", "j-admm"]
PACE = {"ideal": 1, "802.15.4": 1, "lora": 300}
"""How much later than on a fast radio the faults come."""
LOSSES = [0, 0, 0.1, 0.3, {"model": "bursty", "rate": 0.3, "burst": 10}, {"model": "bursty", "rate": 0.1, "burst": 3}]
DELAYS = [0.01, 0.01, {"model": "uniform", "low": 0.002, "high": 0.02}, {"model": "exponential", "mean": 0.01}]
MACS = {
    "ideal": ["none"],
    "802.15.4": ["none", "csma", "csma", "aloha", "tsch", "tsch", "lpl"],
    "lora": ["none", "none", "aloha", "lpl"],
}
PATIENCE = 900
"""Seconds of CPU after which a schedule counts as endless. A congested TSCH network of 86 heads takes 300."""


def draw(seed):
    random = Random(seed)
    heads, axes = round(3 * (100 / 3) ** random.random() ** 2.5), random.choice([2, 2, 3])
    radio = random.choice(list(PACE))
    tables = {
        "seed": seed,
        "record": "final",
        "event": {"position": [round(random.uniform(-200, 700)) for _ in range(axes)]},
        "field": {"clusters": heads, "size": [500] * axes},
        "network": {
            "topology": random.choice(["disk"] * 5 + ["ring", "line", "star", "complete"] * (heads <= 12)),
            "radio": radio,
            "mac": {"model": random.choice(MACS[radio]), "jitter": random.choice([0, 0, 0.05 * PACE[radio]])},
            "delay": random.choice(DELAYS),
            "loss": random.choice(LOSSES),
            "duplicate": random.choice([0, 0, 0.1]),
            "delivery": random.choice(["reliable", "best-effort"]),
            "broadcast": random.random() < 0.3,
        },
        "protocol": {"name": random.choice(PROTOCOLS), "solver": "newton", "rounds": random.randint(2, 12)},
    }
    pace = PACE[radio] * (20 if radio != "lora" and tables["network"]["mac"]["model"] in ("tsch", "lpl") else 1)
    draw_conditions(random, tables, pace)
    try:
        links = locmesh.Scenario(**tables).to_dict()["network"]["links"]
    except locmesh.InputError as error:  # too weak a radio for this field, and the error says what power would do
        tables["network"]["radio"] = {"model": radio, "power": float(str(error).split(" = ")[1].split()[0]) + 6}
        links = locmesh.Scenario(**tables).to_dict()["network"]["links"]
    lasting = random.random() < 0.25
    faults = [draw_fault(random, heads, axes, links, pace, lasting) for _ in range(random.choice([0, 1, 1, 2, 3, 5]))]
    draw_penalty(random, tables["protocol"])
    return tables | {"faults": faults}


def draw_penalty(random, protocol):
    """Set an ADMM's `rho`. With "auto", `rounds` may also exceed the warm start, or let the heads stop themselves."""
    if not protocol["name"].endswith("admm"):
        return
    protocol["rho"] = "auto" if protocol["name"].startswith("auto") else random.choice(["auto", 0.001])
    if protocol["rho"] == "auto":
        protocol["rounds"] = random.choice([protocol["rounds"], 20, 60])


def draw_conditions(random, tables, pace):
    network, chance = tables["network"], random.random()
    if network["mac"]["model"] == "tsch":
        network["mac"] |= {
            "schedule": random.choice(["minimal", "receiver", "sender"]),
            "beacons": random.random() < 0.7,
        }
    if random.random() < 0.2:
        network["gateway"] = "H1"
    if chance < 0.15 and tables["protocol"]["name"] not in ("ppm", "ponlm", "dapa"):
        velocity = [5 / pace] * len(tables["event"]["position"])
        tables["event"] |= {"velocity": velocity, "interval": 0.2 * pace, "duration": pace}
    elif chance < 0.3 and network["mac"]["model"] != "none":
        network["reports"] = True
    if "duration" not in tables["event"] and tables["protocol"]["name"] in TAKE_ARRIVALS and random.random() < 0.25:
        tables["event"] |= {"measure": "arrival", "noise": 0.3}
    if network["radio"] != "ideal" and network["topology"] == "disk" and random.random() < 0.2:
        del network["topology"]
        network["path_loss"] = {
            "at_one_metre": 82 if network["radio"] == "lora" else 40,
            "shadowing": random.choice([0, 4]),
        }
    if random.random() < 0.1 and network["radio"] != "ideal":
        tables["clusters"] = {"H2": {"battery": 0.02 * pace * random.random() + 1e-3}}


def draw_fault(random, heads, axes, links, pace, lasting):
    names = [f"H{number + 1}" for number in range(heads)]
    fault = random.choice(
        [
            {"kind": "crash", "head": random.choice(names)},
            {"kind": "cut", "link": random.choice(links), "one_way": random.random() < 0.3},
            {"kind": "lie", "head": random.choice(names), "offset": [1] * axes},
            {"kind": "jam", "position": [random.randrange(500) for _ in range(axes)], "radius": 200},
            {"kind": "partition", "groups": [random.sample(names, random.randint(1, heads - 1))]},
        ]
    )
    fault["at"] = round(pace * random.choice([0, 0.1, 0.1, 1, 5]) * random.random(), 4)
    if not (lasting and random.random() < 0.5):
        fault["until"] = round(fault["at"] + pace * 0.01 * 2000 ** random.random(), 4)
    return fault


def check(tables):
    result = locmesh.run(locmesh.Scenario(**tables))
    trial, graph = result.trials[0], nx.Graph(result.scenario["network"]["links"])
    assert trial.status not in ("stalled", "failed", "diverged"), trial.warnings
    assert trial.traffic.messages <= most_messages(tables, graph), trial.traffic
    for counter in ["messages", "delivered"] + ["dropped"] * (not trial.traffic.reports):
        links = [link for shares in trial.traffic_by_link.values() for link in shares.values()]
        assert sum(getattr(link, counter) for link in links) == getattr(trial.traffic, counter)
        assert all(0 <= link.delivered <= link.messages for link in links)
    if tables["seed"] % 4 == 0:
        again = locmesh.run(locmesh.Scenario(**tables | {"record": "frames"})).trials[0]
        unrecorded = replace(again, frames=[], history={}, history_costs={}, logs={}, velocities={})
        assert unrecorded == trial, "the seed does not repeat"
        sizes = {row.frame: row.bytes for row in again.frames}
        assert (len(sizes), sum(sizes.values())) == (trial.traffic.frames, trial.traffic.bytes)
        assert sum(row.arrival is None for row in again.frames) == trial.traffic.dropped
    if not trial.warnings and not any("from the best fit" in note for note in result.notes):
        check_accuracy(result.scenario, trial)
    if trial.track:
        assert math.isfinite(trial.tracking_rmse or 0)
    elif all("until" in fault for fault in tables["faults"]) and not trial.down:
        check_agreement(tables, trial)


def check_accuracy(scenario, trial):
    """An answer that is given without a word is within ten bounds of scipy's best fit to its own readings.

    Those of a head that went down may be part of it, or not. A moving event's are not kept, so its way stands in.
    """
    answers = np.array([point for name, point in trial.estimates.items() if trial.errors[name] is not None])
    if not len(answers):
        return
    timed, gaps = scenario["event"]["measure"] == "arrival", []
    for clusters in (scenario["clusters"], [c for c in scenario["clusters"] if c["name"] not in trial.down]):
        sensors = np.concatenate([cluster["sensors"] for cluster in clusters])
        values = np.concatenate([trial.ranges[cluster["name"]] for cluster in clusters])

        def residuals(point, sensors=sensors, values=values):
            errors = (values - np.linalg.norm(sensors - point, axis=1)) / scenario["event"]["noise"]
            return errors - timed * errors.mean()

        fit = min((least_squares(residuals, start) for start in (trial.truth, answers[0])), key=lambda fit: fit.cost)
        bound = math.sqrt(np.linalg.pinv(fit.jac.T @ fit.jac).trace())
        fits = fit.x + np.linspace(np.subtract(trial.track[0][1:], trial.truth), 0, 2000) if trial.track else [fit.x]
        gaps.append(cdist(answers, fits).min(axis=1) / bound)
    assert np.min(gaps, axis=0).max() < 10, f"{np.min(gaps, axis=0).max():.3g} bounds off, and nothing says so"


def held_as(tables):
    """`kalman` sums over a tree as `fusion` does, and is `fusion` where the event stands still."""
    return {"kalman": "fusion"}.get(name := tables["protocol"]["name"], name)


def most_messages(tables, graph):
    name, rounds, lives = held_as(tables), tables["protocol"]["rounds"], 1 + len(tables["faults"])
    heads, links = len(graph), graph.number_of_edges()
    lives += "clusters" in tables  # a battery
    if "duration" in tables["event"]:  # six measurements, or rounds of at least two milliseconds
        rounds, lives = tables["event"]["duration"] / 0.002, lives + 5 * (name in TREES)
    if name not in TREES:
        return lives * rounds * 2 * links
    hops = 2 * nx.diameter(graph)  # a repaired tree is deeper than the first
    work = {
        "fusion": 40 * heads if "measure" in tables["event"] else 10 * heads,
        "central": hops * heads,
        "ppm": rounds * hops * heads,
    }[name]
    repeats = 0 if tables["network"]["delivery"] == "reliable" else 100 * heads
    return lives * (25 * links + 2 * work + repeats)


def check_agreement(tables, trial):
    name, reliable = held_as(tables), tables["network"]["delivery"] == "reliable"
    estimates = list(trial.estimates.values())
    apart = math.inf if None in estimates else max(math.dist(estimates[0], other) for other in estimates)
    if trial.status == "undetermined":
        assert [text for text in trial.warnings if text.startswith("reports")]
    elif name == "fusion" or (name in TREES and reliable):  # the other two do not repeat a lost answer
        assert apart == 0, trial.warnings
        assert not [text for text in trial.warnings if text.startswith(("split", "abandoned"))]
        assert name != "fusion" or trial.liars or trial.shortfall < 1
    elif apart > 2 * max(1, trial.uncertainty or 0) and not trial.liars:
        assert [text for text in trial.warnings if text.startswith(("unsettled", "unanswered"))]


@pytest.mark.parametrize("seed", range(40))
def test_a_slice(seed):
    check(draw(seed))


def find(name, heads, faults=(), **network):
    return {
        "seed": 4,
        "record": "final",
        "event": {"position": [200, 300]},
        "field": {"clusters": heads},
        "network": {"radio": "802.15.4", "delay": 0.01, "delivery": "best-effort", **network},
        "protocol": {"name": name, "solver": "newton", "rounds": 5},
        "faults": list(faults),
    }


DEAF = {"kind": "jam", "position": [250, 250], "radius": 200, "at": 0}
FINDS = {
    "hidden terminals repeat in step": find("fusion", 6, topology="star", mac="csma"),
    "with no carrier sense all repeat in step": find("fusion", 3, topology="complete", mac="aloha"),
    "deaf heads repeat their wave to all": find("fusion", 7, [DEAF], topology="complete", mac="csma", broadcast=True),
}
FINDS |= {
    file.stem: {"faults": []} | tomllib.loads(file.read_text())
    for file in sorted(Path(__file__).with_name("soak").glob("*.toml"))
}


@pytest.mark.parametrize("name", FINDS)
def test_what_the_soak_has_found(name):
    check(FINDS[name])


def soak(count=10_000, first=0):
    def give_up(*_):
        raise TimeoutError("the trial does not end")

    signal.signal(signal.SIGPROF, give_up)
    failed = 0
    for seed in range(first, first + count):
        tables = draw(seed)
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            check(tables)
        except Exception as error:
            failed += 1
            print(f"# schedule {seed}: {type(error).__name__}: {str(error)[:300]!r}\n{toml(tables)}\n", flush=True)
        if (seed + 1) % 500 == 0:
            print(f"{seed + 1 - first:,} of {count:,}", file=sys.stderr)
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{count - failed} passed, {failed} failed")
    return failed


if __name__ == "__main__":
    sys.exit(bool(soak(*map(int, sys.argv[1:]))))
