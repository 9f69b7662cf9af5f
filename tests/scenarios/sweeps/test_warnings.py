"""A sweep's warnings, unconverged trials and cost to reach the target, in each of its outputs."""

import csv
import html
import re

import numpy as np
import pytest

import locmesh
from locmesh.plots.gaps import UNCONVERGED
from locmesh.scenarios.scenario import plan_of

CHANGES = {"protocol.rho": 0.001, "protocol.rounds": 50, "event.noise": 0.002, "event.target": 2.0, "trials": 4}
NAMES = ["j-admm", "fusion"]


@pytest.fixture(scope="module")
def sweep(paper):
    return locmesh.sweep(paper(CHANGES), {"protocol.name": NAMES}, jobs=1)


@pytest.fixture(scope="module")
def runs(paper):
    return [locmesh.run(paper(CHANGES | {"protocol.name": name})) for name in NAMES]


@pytest.fixture(scope="module")
def far_count(runs):
    return sum(trial.shortfall > 5 for trial in runs[0].trials)


def get_marked_points(ax):
    return [point for marks in ax.collections if marks.get_label() == UNCONVERGED for point in marks.get_offsets()]


def test_trials_without_a_warning_count_as_unconverged(paper):
    scenario = paper(CHANGES | {"protocol.name": "j-admm", "event.noise": 0.01})
    trials = locmesh.run(scenario).trials
    far_trials = [trial for trial in trials if trial.shortfall > 5]
    assert far_trials
    assert not any(trial.warnings for trial in trials)
    sweep = locmesh.sweep(scenario, {"network.loss": [0]}, jobs=1)
    (warning,) = sweep.warnings
    assert sweep.rows[0]["unconverged"] == len(far_trials)
    assert warning.startswith(f"unconverged: {len(far_trials)} of 4 trials have not converged")
    assert warning.endswith(plan_of(scenario).profile.advice)


def test_liars_do_not_make_trials_unconverged(paper):
    lie = {"kind": "lie", "at": 0, "head": "A", "offset": [30, 0]}
    sweep = locmesh.sweep(
        paper({"protocol.name": "fusion", "protocol.robust": False, "faults": [lie]}), {"seed": [1]}, jobs=1
    )
    assert sweep.to_pandas(trials=True)["shortfall"][0] > 5
    assert sweep.rows[0]["unconverged"] == 0


def test_command_prints_each_kind_once_with_its_message(cli, paper):
    changes = {"protocol.solver": "newton", "protocol.name": "j-admm", "protocol.rounds": 5, "trials": 2}
    flags = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    _, _, errors = cli("sweep", "paper", *flags, "--vary", "protocol.gamma=0,5", "--jobs", 1, "--out", "out")
    trials = locmesh.run(paper(changes | {"protocol.gamma": 0})).trials
    kinds = re.findall(r"^warning: (\w+):", errors, re.M)
    assert sorted(kinds) == sorted({"unconverged", *(warning.kind for trial in trials for warning in trial.warnings)})
    (message,) = [warning for warning in trials[0].warnings if warning.kind == "gamma"]
    assert f"{message} (trial 0 of protocol.gamma=0); 2 of 4 trials, all with protocol.gamma=0, have this" in errors


def test_report_and_repr_have_the_warnings(sweep, far_count, blank_figures):
    assert sweep.warnings[0].startswith(
        f'unconverged: {far_count} of 8 trials, all with protocol.name="j-admm", have not'
    )
    page = html.unescape(locmesh.report(sweep.folder).read_text("utf-8"))
    assert f"{far_count} of 8 trials, in 1 of 2 combinations, have not converged" in page
    assert "messages to target" in page
    for warning in sweep.warnings:
        assert warning in page
        assert warning in repr(sweep)


def test_figures_mark_only_unconverged_points(sweep, far_count):
    row = sweep.rows[0]
    assert np.allclose(get_marked_points(locmesh.plots.trend(sweep)), [[0, row["err_rmse"]]])
    assert np.allclose(get_marked_points(locmesh.plots.trade_off(sweep)), [[row["messages"], row["err_rmse"]]])
    assert get_marked_points(locmesh.plots.trend(sweep, measure="crlb")) == []
    for plot in (locmesh.plots.errors, locmesh.plots.convergence):
        labels = plot(sweep).get_legend_handles_labels()[1]
        assert [label for label in labels if "unconverged" in label] == [f"j-admm, {far_count} unconverged"]


def test_map_marks_unconverged_positions(paper):
    scenario = paper(CHANGES | {"protocol.name": "j-admm", "protocol.rounds": 3, "trials": 1})
    sweep = locmesh.sweep(scenario, {"event.position.0": [0, 50], "event.position.1": [150, 200]}, jobs=1)
    assert np.allclose(get_marked_points(locmesh.plots.coverage(sweep)), [[0, 150], [0, 200], [50, 150], [50, 200]])


def test_tables_have_the_cost_to_reach_the_target(sweep, runs, tmp_path, blank_figures):
    locmesh.report(sweep.folder, table=tmp_path / "table.csv")
    exported_rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    header, *lines = (re.split(r"  +", line) for line in repr(sweep).splitlines()[:3])
    for run, exported, cells in zip(runs, exported_rows, lines, strict=True):
        printed = dict(zip(header, cells, strict=True))
        assert printed["within target (2 m)"] == "100%"
        for name, column in (("time", "time to target, s"), ("messages", "messages to target")):
            expected = np.mean([getattr(trial.target, name) for trial in run.trials])
            assert float(exported[f"target_{name}"]) == pytest.approx(expected)
            assert float(printed[column]) == pytest.approx(expected, rel=5e-3)
