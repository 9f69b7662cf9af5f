"""What users stored with a release has to open, whole, in every later one."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import locmesh
from locmesh.scenarios.keys.dotted import plain

FORMATS = sorted((Path(__file__).parents[2] / "stored").iterdir())
RESULT_FORMATS = [directory for directory in FORMATS if (directory / "run").is_dir()]
"""Format 4 changed only sweeps."""


@pytest.fixture(params=RESULT_FORMATS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def holds(whole, part):
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("kind", ["run", "locate"])
def test_a_result_opens_whole(stored, kind):
    data = json.loads((stored / kind / "result.json").read_text())
    del data["format"]
    assert holds(locmesh.read(stored / kind).to_dict(), data)
    assert "Where" in locmesh.report(stored / kind).read_text("utf-8")


@pytest.mark.parametrize(
    "folder", [path for later in FORMATS[1:] for path in sorted(later.glob("*-*"))], ids=lambda path: path.name
)
def test_what_later_formats_added_opens_whole(folder, tmp_path):
    opened = locmesh.read(shutil.copytree(folder, tmp_path / "copy"))
    if isinstance(opened, locmesh.Result):
        data, words = json.loads((folder / "result.json").read_text()), "The event&#39;s way"
        assert holds(opened.to_dict(), data | {"format": opened.to_dict()["format"]})
    else:
        data, words = json.loads((folder / "sweep.json").read_text()), "for an event at each place"
        assert holds([opened.rows, opened.pooled, opened.sites], [data["summary"], data["pooled"], data["sites"]])
    assert words in locmesh.report(tmp_path / "copy").read_text("utf-8")


def test_a_warning_of_a_removed_kind_opens(stored, blank_figures):
    path = stored / "run/result.json"
    data = json.loads(path.read_text())
    data["trials"][0]["warnings"] = ["rho: protocol.rho is too small"]
    path.write_text(json.dumps(data))
    assert [warning.kind for warning in locmesh.read(stored / "run").trials[0].warnings] == ["rho"]
    assert "protocol.rho is too small" in locmesh.report(stored / "run").read_text("utf-8")


def test_a_stored_scenario_runs(stored):
    stored_scenario = json.loads((stored / "run/result.json").read_text())["scenario"]
    repeated = locmesh.run(locmesh.Scenario(**locmesh.read(stored / "run").scenario))
    assert holds(repeated.scenario, plain(stored_scenario))  # a null is a default that was not filled in
    assert repeated.scenario["network"]["mac"] == stored_scenario["network"].get("mac", "none")


@pytest.mark.parametrize(
    "directory",
    [path.parent for version in FORMATS for path in sorted(version.glob("*/sweep.json"))],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
@pytest.mark.usefixtures("blank_figures")
def test_stored_sweep_opens_with_report_and_table(directory, tmp_path):
    manifest = json.loads((directory / "sweep.json").read_text())
    sweep = locmesh.read(shutil.copytree(directory, tmp_path / "copy"))
    assert holds([sweep.rows, sweep.scenario, sweep.vary], [manifest[key] for key in ("summary", "given", "vary")])
    assert bool(sweep.warnings) == any(row["warned"] for row in manifest["summary"])
    page = locmesh.report(sweep.folder, table=tmp_path / "table.csv").read_text("utf-8")
    assert f"Sweep of {len(sweep.rows)} combinations" in page
    table = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert [float(row["err_rmse"]) for row in table] == [row["err_rmse"] for row in sweep.pooled or sweep.rows]


@pytest.mark.parametrize("kind", ["run", "sweep"])
@pytest.mark.usefixtures("blank_figures")
def test_a_report_does_not_claim_an_earlier_releases_results(tmp_path, kind):
    folder = shutil.copytree(FORMATS[1] / kind, tmp_path / "old")
    assert locmesh.read(folder).version is None
    words = f"<dd>a locmesh before 0.3.0; this page by locmesh {locmesh.__version__}</dd>"
    page = locmesh.report(folder).read_text("utf-8")
    assert words in page
    assert f"made by a locmesh before 0.3.0, and locmesh {locmesh.__version__} may give other numbers" in page


def test_the_share_answered_and_the_latencys_tail_follow_from_stored_trials(stored):
    result, done = locmesh.read(stored / "run"), locmesh.read(stored / "sweep")
    assert result.summary.latency_p95 == pytest.approx(np.percentile([t.latency for t in result.trials], 95))
    latencies = done.to_pandas(trials=True).groupby("network.loss")["latency"]
    assert [row["latency_p95"] for row in done.rows] == pytest.approx(latencies.quantile(0.95))
    (stored / "sweep/trials.sqlite").unlink()
    bare = locmesh.read(stored / "sweep").rows
    assert [result.summary.answered, *(row["answered"] for row in done.rows + bare)] == [1] * 5
