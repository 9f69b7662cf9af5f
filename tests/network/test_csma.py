import json
import runpy
from pathlib import Path

import pytest

from locmesh.network.macs import Csma

TESTS = Path(__file__).parents[1]
NS3 = json.loads((TESTS / "reference" / "csma.json").read_text())
SHARES = ("delivery", "access_failure", "no_ack", "duplicates", "false_success")

measure = runpy.run_path(str(TESTS.parent / "benchmarks" / "contention.py"))["measure"]


@pytest.mark.parametrize("name", NS3["experiments"])
def test_every_figure_of_ns3(name):
    """Shares hold to 2 points, and times and transmissions to 5%, plus the 95% intervals of both samples."""
    experiment = NS3["experiments"][name]
    theirs = dict(experiment["figures"])
    ours = measure(NS3["topologies"][experiment["topology"]], experiment, theirs.pop("runs") // 5)
    for figure, (expected, interval) in theirs.items():
        value, error = ours[figure]
        allowed = 0.02 if figure in SHARES else 0.05 * expected
        assert value == pytest.approx(expected, abs=allowed + interval + 2 * error), figure


@pytest.mark.parametrize(
    ("name", "runs", "delivery"), [("hidden/acked", 2000, 0.65), ("exchange/grid5x5/acked", 60, 0.68)]
)
def test_delivery_falls_if_no_frame_survives_an_overlap(name, runs, delivery):
    """The figures are those of an independent model of the same rules."""
    experiment = NS3["experiments"][name]
    value, error = measure(NS3["topologies"][experiment["topology"]], experiment, runs, Csma(overlap="none"))[
        "delivery"
    ]
    assert value == pytest.approx(delivery, abs=0.02 + 2 * error)
