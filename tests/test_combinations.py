"""Scenarios drawn at random over all the keys. Each runs or is refused in words, and none crashes or hangs.

python tests/test_combinations.py [COUNT [FIRST]] runs that many, prints each that fails, and counts the refusals.
"""

import inspect
import json
import re
import signal
import sys
import traceback
from collections import Counter
from random import Random
from tempfile import TemporaryDirectory

import pytest

import locmesh
from locmesh.pages.repeat import toml

PROTOCOL_CLASSES = [getattr(locmesh.protocols, name) for name in locmesh.protocols.__all__]
PROTOCOLS = [protocol.name for protocol in PROTOCOL_CLASSES if not inspect.isabstract(protocol)]
PROTOCOLS += ["fusion", "fusion", "central", "kalman"]
MEASURES = [
    *["range"] * 6,
    "arrival",
    "arrival",
    "bearing",
    {"model": "strength", "exponent": 2.5},
    {"model": "strength", "known": False},
    ["arrival", "bearing"],
    ["range", "strength"],
    ["bearing", "elevation"],
]
MACS = {
    "ideal": ["none"] * 9 + ["csma"],
    "802.15.4": ["none", "csma", "aloha", "lpl", "tsch", {"model": "tsch", "schedule": "sender", "beacons": False}],
    "lora": ["none", "aloha", "lpl", {"model": "aloha", "overlap": "capture", "margin": 3}],
}
SECONDS = 60
REPORTED = 8
"""One scenario in so many writes its report too."""


def draw(seed):
    random = Random(seed)

    def some(chance, **choices):
        return {key: random.choice(values) for key, values in choices.items() if random.random() < chance}

    def place():
        return [round(random.uniform(-0.3, 1.3) * size) for size in sizes]

    heads, radio = random.randint(1, 7), random.choice(["ideal", "802.15.4", "802.15.4", "lora"])
    sizes = [random.choice([30, 300])] * random.choice([1, 2, 2, 2, 2, 2, 2, 3, 3])
    pace, names = 100 if radio == "lora" else 1, [f"H{k + 1}" for k in range(heads)]
    event = {"measure": random.choice(MEASURES), "position": place()}
    event |= some(
        0.12,
        noise=[0, 0.01, 3],
        bias=[0.5],
        missing=[0.2, 1],
        outliers=[0.2],
        reach=[sizes[0]],
        target=[5],
        speed=[1500, 3e8],
        per_day=[10],
        distribution=["laplace", "uniform", "student"],
        prior=["sensors", {"centre": place(), "spread": 50}],
        position=[{"low": [0] * len(sizes), "high": sizes}],
    )
    event |= some(0.04, noise_per_metre=[0.01], timing_noise=[1e-3], calibration=[{"offset": 0.1}, {"skew": 2}])
    event |= some(0.3 * (len(sizes) == 3), height=[2])
    if random.random() < 0.1:
        event |= {"position": None, "area": [[0, 0], [sizes[0], 0], [0, sizes[0]]]}
    if random.random() < 0.3:
        event |= {"interval": 0.2 * pace, "duration": 0.7 * pace}
        event |= some(0.5, velocity=[[3 / pace] * len(sizes)], wander=[0, 1 / pace])
        event |= some(0.2, path=[[[0, *place()], [0.3 * pace, *place()], [0.3 * pace, *place()]]])
    wall = {"from": [sizes[0] / 2, 0], "to": [sizes[0] / 2, sizes[0]], "excess": 1, "blocks": 0.3, "attenuation": 5}
    site = some(0.1, survey_error=[1], false_readings=[0.1], told=[False], walls=[[wall]])
    site |= some(0.04, clock_error=[1e-3], cluster_clock_error=[0.01, 10], facing_error=[3], speed_error=[5], wind=[4])
    network = {"radio": radio, "mac": random.choice(MACS[radio])}
    network |= some(
        0.2,
        topology=["line", "ring", "star", "complete", "grid", {"model": "random", "probability": 0.6}],
        delay=[0, 0.05, {"model": "exponential", "mean": 0.01}],
        loss=[0.2, {"model": "bursty", "rate": 0.2, "burst": 4}],
        delivery=["best-effort"],
        broadcast=[True],
        reports=[True],
        gateway=names,
    )
    network |= some(0.08, duplicate=[0.2], activation=[0.5], retries=[2], path_loss=[{"exponent": 2}], rejoin=[1])
    network |= some(0.2 * (radio != "ideal"), battery=[0.01, 1e4], load_current=[1e-3])
    network |= some(0.03, rotation=[True], report_window=[0.1], patience=[pace], reach=[2 * sizes[0]])
    protocol = {"name": random.choice(PROTOCOLS), "solver": "newton", "rounds": random.randint(1, 8)}
    protocol |= some(
        0.12,
        start=[place()],
        compute_time=[0.01 * pace],
        tolerance=[0.1],
        precision=["float32"],
        robust=[True, "both"],
        rho=[0.1],
        passes=[3],
        wander=[0, 10],
        timeout=[pace],
    )
    kinds = {
        "crash": {"head": random.choice(names)},
        "lie": {"head": random.choice(names), "offset": [5] * len(sizes)},
        "jam": {"position": place(), "radius": sizes[0] / 2},
        "partition": {"groups": [names[:1]]},
    }
    faults = [
        {"kind": kind, "at": pace * random.choice([0, 0.02, 0.3]), **kinds[kind], **some(0.7, until=[pace * 0.5])}
        for kind in kinds
        if random.random() < 0.08
    ]
    field = {"clusters": heads, "sensors": random.choice([1, 3, 3, 5]), "size": sizes} | some(0.15, redraw=[True])
    tables = {"seed": seed, "event": event, "site": site, "field": field, "network": network, "protocol": protocol}
    tables |= some(0.2, trials=[2], record=["final", "frames"])
    tables |= some(0.1, clusters=[{"H1": {"compute_time": 0.02}}, {"H1": {"facing": 30, "bias": 1}}])
    tables |= some(0.1, require=[{"error": 5}, {"latency": 9}, {"days": 30}])
    if protocol["name"].endswith("admm"):
        protocol["rho"] = random.choice(["auto", "auto", 0.001, 0.1])
        protocol["rounds"] *= random.choice([1, 5])  # the warm start of rho = "auto" takes up to 12 rounds
    return tables | {"faults": faults}


def refusal(tables, out=None):
    """None if it runs, and gives strict JSON and a headline."""
    try:
        result = locmesh.run(locmesh.Scenario(**tables), out=out)
    except locmesh.InputError as error:
        return str(error)
    json.dumps(result.to_dict(), allow_nan=False)
    assert "scenario" in repr(result)
    return None


@pytest.mark.parametrize("seed", range(60))
def test_a_random_scenario_runs_or_is_refused_by_its_key(seed):
    if (words := refusal(draw(seed))) is not None:
        assert re.match(r"(event|site|network|protocol|faults|clusters|require|field)\b[\w.]*[:,] ", words)


def test_a_report_says_so_if_only_a_liar_answers(tmp_path, blank_figures):
    faults = [{"kind": "lie", "at": 0, "head": "H1", "offset": [1, 1]}]
    refusal(
        {"event": {"position": [9, 9]}, "field": {"clusters": 1}, "protocol": {"name": "fusion"}, "faults": faults},
        tmp_path,
    )
    assert "Only heads that lied have an answer" in (tmp_path / "report.html").read_text("utf-8")


def main(count, first):
    def too_long(*_):
        raise TimeoutError(f"still running after {SECONDS} s")

    signal.signal(signal.SIGALRM, too_long)
    refusals, failures = Counter(), 0
    for seed in range(first, first + count):
        signal.alarm(SECONDS)
        try:
            with TemporaryDirectory() as folder:
                words = refusal(draw(seed), None if seed % REPORTED else folder)
            refusals[re.sub(r"\d[\d.,e+-]*", "N", words or "ran")] += 1
        except Exception:
            failures += 1
            print(f"# seed {seed}\n{toml(draw(seed))}{traceback.format_exc(-3)}", flush=True)
    for words, number in sorted(refusals.items()):
        print(f"{number:5}  {words}")
    print(f"{failures} of {count} failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*[*map(int, sys.argv[1:]), *[3000, 0][len(sys.argv) - 1 :]]))
