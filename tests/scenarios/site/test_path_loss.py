import math
import re
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import norm

import locmesh

RADIO = {"radio": "802.15.4", "path_loss": {"at_one_metre": 55, "exponent": 2.4}}


def row_of(*places, **network):
    """Heads on a line, at these distances from the first."""
    clusters = [{"position": [x, 0], "sensors": [[x - 3, 0], [x + 3, 1], [x, 4]]} for x in places]
    return locmesh.Scenario(
        event={"position": [20, 30]},
        clusters=clusters,
        network=RADIO | network,
        protocol={"name": "j-admm", "rho": 1e-3, "solver": "newton"},
    )


def field(heads, seed=1, **network):
    keys = {"event": {"position": [50, 50]}, "field": {"clusters": heads, "size": [150, 150]}}
    return locmesh.Scenario(seed=seed, network=RADIO | network, protocol={"name": "fusion"}, **keys)


def test_links_reach_as_far_as_the_sensitivity_and_the_output_says_how_far():
    result = locmesh.run(row_of(0, 46, 47))  # 0 dBm falls to -95 dBm at 46.4 m
    assert result.scenario["network"]["links"] == [["A", "B"], ["B", "C"]]
    assert any("0 dBm" in note and "46.4 m" in note for note in result.notes)


def test_the_default_reach_is_named(paper):
    result = locmesh.run(paper({"network.topology": "disk"}))
    reach = math.dist([0, -15], [95 / 3, 35 / 3])  # from B's centroid to C's
    assert result.notes == [f"network.reach is {reach:.1f} m, the least that joins all heads"]


def test_shadowing_has_its_deviation_and_does_not_change_with_the_power():
    def links(power):
        radio = {"model": "802.15.4", "power": power}
        described = field(150, radio=radio, path_loss={"shadowing": 8}).to_dict()
        return {tuple(link) for link in described["network"]["links"]}, described["clusters"]

    found, clusters = links(0)
    margins = {
        (a["name"], b["name"]): 40 - 24 * math.log10(math.dist(a["position"], b["position"]))
        for a, b in combinations(clusters, 2)
    }
    for low, high in ((-12, -6), (-2, 2), (6, 12)):
        pairs = [pair for pair, margin in margins.items() if low < margin < high]
        expected = np.mean([norm.cdf(margins[pair] / 8) for pair in pairs])
        assert np.mean([pair in found for pair in pairs]) == pytest.approx(expected, abs=0.035)
    assert found < links(3)[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("topology", [None, "ring"])
def test_a_graph_in_pieces_names_the_least_power_that_joins_it(seed, topology):
    def at(power):
        return field(
            25, seed, radio={"model": "802.15.4", "power": power}, path_loss={"shadowing": 4}, topology=topology
        )

    with pytest.raises(locmesh.InputError, match="at -15 dBm the graph is in pieces: no path joins 'H") as error:
        at(-15)
    needed = float(re.search(r"power = (\S+) would", str(error.value))[1])
    at(needed)
    with pytest.raises(locmesh.InputError, match="in pieces"):
        at(needed - 0.11)


def test_a_redrawn_field_in_pieces_costs_one_trial():
    redrawn = {"clusters": 18, "size": [150, 150], "redraw": True}
    keys = {"event": {"position": [50, 50]}, "network": RADIO, "protocol": {"name": "fusion"}}
    summary = locmesh.run(locmesh.Scenario(trials=20, field=redrawn, **keys)).summary
    assert 0 < summary.disconnected < 20
    assert summary.no_answer == 0


@pytest.mark.parametrize("mac", ["none", {"model": "aloha", "jitter": 1}])
def test_a_link_at_the_sensitivity_loses_one_frame_of_20_bytes_in_a_hundred(mac):
    scenario = row_of(0, 46.41, mac=mac, delivery="best-effort").replace({"protocol.rounds": 2500, "record": "frames"})
    fates = [row.fate for row in locmesh.run(scenario).trials[0].frames]
    assert fates.count("lost") / len(fates) == pytest.approx(1 - 0.99 ** (41 / 20), abs=0.006)
    assert locmesh.run(row_of(0, 30, delivery="best-effort")).summary.lost == 0


def test_a_listed_link_that_is_too_weak_gets_a_warning():
    warnings = locmesh.run(row_of(0, 30, 60, topology="complete")).trials[0].warnings
    assert any(text.startswith("weak:") and text.endswith("A–C") for text in warnings)


@pytest.mark.parametrize(("far", "heard"), [(15, 0), (20, 1)])  # 4.2 and 7.2 dB weaker than the near one
def test_the_nearer_of_two_senders_captures_the_receiver(far, heard):
    scenario = row_of(0, 10, 10 + far, mac={"model": "aloha", "jitter": 0}, delivery="best-effort", topology="line")
    first = locmesh.run(scenario.replace({"protocol.name": "central", "record": "frames"})).trials[0].frames[:2]
    assert {row.sender: row.fate == "received" for row in first} == {"A": heard, "C": False}


def test_carrier_sense_goes_by_power_and_not_by_links():
    def collisions(**mac):
        scenario = row_of(0, 15, 30, mac={"model": "csma", **mac}, topology="line")
        return locmesh.run(scenario.replace({"trials": 3})).summary.retries

    assert collisions(threshold=-86) > 1.5 * collisions()  # A and C hear each other at -90.5 dBm


def test_a_radio_without_a_power_is_refused():
    with pytest.raises(locmesh.InputError, match=r"network\.radio\.power: is missing"):
        row_of(0, 10, radio={"model": "custom", "bit_rate": 1e5})


def test_a_redrawn_ring_that_is_too_weak_keeps_the_links_that_faults_name():
    scenario = locmesh.Scenario(
        event={"position": [50, 50]},
        field={"clusters": 5, "redraw": True},
        network=RADIO | {"topology": "ring"},
        faults=[{"kind": "cut", "link": ["H5", "H1"], "at": 0}],
    )
    assert locmesh.run(scenario).trials[0].status == "disconnected"
