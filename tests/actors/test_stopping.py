"""Heads that stop by a count, on a graph that a fault has made wider than the count allows for."""

import pytest

import locmesh


@pytest.mark.parametrize("name", ["gs-admm", "j-admm"])
def test_heads_that_miss_the_end_stop_one_after_another(name):
    scenario = locmesh.Scenario(
        event={"position": [200, 300]},
        field={"clusters": 12},
        network={"topology": "ring"},
        faults=[{"kind": "crash", "head": "H2", "at": 0.3}],
        protocol={"name": name, "solver": "newton", "rho": 0.3, "rounds": 3000, "tolerance": 0.1},
    )
    trial = locmesh.run(scenario).trials[0]
    last = {track[-1].round for head, track in trial.history.items() if head != "H2"}
    assert len(last) > 2
    assert max(last) < 200
    assert trial.status == "finished"


@pytest.mark.parametrize(("until", "split"), [(0.2, False), (5.0, True), (None, False)])
def test_a_part_that_stops_before_a_partition_heals_is_named(until, split):
    scenario = locmesh.Scenario(
        event={"position": [200, 300]},
        field={"clusters": 6},
        network={"topology": "complete", "retries": 3},
        faults=[{"kind": "partition", "groups": [["H1", "H2"]], "at": 0, "until": until}],
        protocol={"name": "auto-j-admm", "solver": "newton"},
    )
    trial = locmesh.run(scenario).trials[0]
    assert any(warning.startswith("split: ") for warning in trial.warnings) == split
    assert (trial.spread < 0.1 * trial.crlb) == (until == 0.2)
