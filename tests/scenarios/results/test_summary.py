"""The summary's figures, against the trials that they are taken of."""

import numpy as np
import pytest

import locmesh

SMALL = {"trials": 4, "field.clusters": 5, "clusters": None}


def test_tracking_is_the_rms_over_trials_and_leads_the_headline():
    result = locmesh.run(locmesh.load("moving", {"trials": 3, "field.clusters": 4, "event.duration": 1}))
    assert result.summary.tracking_rmse == pytest.approx(np.sqrt(np.mean([t.tracking_rmse**2 for t in result.trials])))
    assert [line.split()[0] for line in repr(result).splitlines()[:3]] == ["scenario", "noise", "tracking"]


def drains(result):
    """Joules, by trial and head."""
    return np.array([[share.energy + share.listening for share in t.traffic_by_head.values()] for t in result.trials])


def test_lifetime_is_the_battery_over_the_mean_drain_of_the_first_head_to_run_out():
    result = locmesh.run(locmesh.load("battery", SMALL | {"network.loss": 0.2, "clusters.H3.battery": 5}))
    assert result.summary.lifetime == pytest.approx(5 / drains(result)[:, 2].mean())
    assert result.summary.lifetime_head == "H3"
    assert result.summary.total_energy == pytest.approx(drains(result).sum(axis=1).mean())


def test_lifetime_over_redrawn_fields_follows_each_fields_busiest_head():
    scenario = locmesh.load("battery", SMALL | {"field.redraw": True})
    result, (row,) = locmesh.run(scenario), locmesh.sweep(scenario, {"event.noise": [0.05]}, jobs=1).rows
    assert result.summary.lifetime == pytest.approx(20_000 / drains(result).max(axis=1).mean())
    assert row["lifetime_low"] < row["lifetime"] == result.summary.lifetime < row["lifetime_high"]
    assert result.summary.lifetime_head is None


def test_lifetime_pooled_over_seeds_follows_each_fields_busiest_head():
    study = locmesh.sweep(locmesh.load("battery", SMALL), {"seed": [1, 2, 3]}, jobs=1)
    assert study.pooled[0]["lifetime"] == pytest.approx(1 / np.mean([1 / row["lifetime"] for row in study.rows]))


def test_a_battery_that_runs_out_leaves_no_lifetime():
    assert locmesh.run(locmesh.load("battery", SMALL | {"clusters.H3.battery": 1e-4})).summary.lifetime is None


def test_collisions_show_in_the_summary_the_table_and_the_frames(cli, tmp_path):
    shared = ["zigbee", "--set", "protocol.rounds=10", "--set", "network.topology=line"]
    status, out, _ = cli("run", *shared, "--out", "r")
    collided = (tmp_path / "r/frames.csv").read_text().count(",collided,")
    assert (status, collided > 0, f"{collided} collisions" in out) == (0, True, True)
    assert ">collided</text>" in (tmp_path / "r/report.html").read_text("utf-8")
    table = repr(locmesh.sweep(locmesh.Scenario(**locmesh.read("r").scenario), {"seed": [1]}, jobs=1))
    header, row = (line.split("  ") for line in table.splitlines())
    assert dict(zip(*([c.strip() for c in line if c] for line in (header, row)), strict=True))["collisions"] == str(
        collided
    )


def test_the_spread_of_the_first_format_follows_from_its_sum_over_pairs(request):
    result = locmesh.read(request.config.rootpath / "tests/stored/format-1/run")
    points = [np.array([point for point in trial.estimates.values() if point]) for trial in result.trials]
    assert result.summary.spread == pytest.approx(np.sqrt(np.mean([side.var(axis=0).sum() for side in points])))
