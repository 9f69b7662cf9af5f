"""Repeating and extending a sweep that another version of locmesh made."""

import json
import sqlite3
from contextlib import closing

import pytest

import locmesh
from locmesh.scenarios.results.migrations import list_differences, restore_defaults

pytestmark = pytest.mark.usefixtures("blank_figures")

VARY = {"network.loss": [0, 0.3]}
FORMER_DEFAULTS = {"protocol.rho": 0.001, "protocol.rounds": 50, "network.mac": "none", "network.delay": 0.01}


@pytest.fixture
def run_sweep(paper):
    def run(directory, changes, vary=VARY):
        return locmesh.sweep(paper({"protocol.name": "fusion"} | changes), vary, out=directory, jobs=1)

    return run


def convert_to_format_3(directory, unset_keys=()):
    """Rewrite a sweep as 0.3.0 would have stored it, had `unset_keys` been left at their defaults."""
    manifest = json.loads((directory / "sweep.json").read_text())
    del manifest["warnings"]
    for row in manifest["summary"]:
        del row["unconverged"]
    for key in unset_keys:
        table_name, name = key.split(".")
        del manifest["given"][table_name][name]
    (directory / "sweep.json").write_text(json.dumps(manifest | {"format": 3, "version": "0.3.0"}))
    for output_record in directory.glob(".*.locmesh"):  # 0.3.0 kept no record of its outputs
        output_record.unlink()
    new_fields = "'$.shortfall', '$.unconverged', '$.warning_messages'"
    execute_sql(directory, f"UPDATE trials SET figures = json_remove(figures, {new_fields})")


def execute_sql(directory, statement, *parameters):
    with closing(sqlite3.connect(directory / "trials.sqlite")) as database, database:
        database.execute(statement, parameters)


def read_files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def test_unchanged_sweep_extends_to_the_tables_of_a_fresh_one(run_sweep, tmp_path):
    run_sweep(tmp_path / "old", {"trials": 2})
    convert_to_format_3(tmp_path / "old")
    extended = run_sweep(tmp_path / "old", {"trials": 3})
    fresh = run_sweep(tmp_path / "new", {"trials": 3})
    assert extended.version == locmesh.__version__
    for name in ("summary.csv", "trials.csv"):
        assert read_files(extended.folder)[name] == read_files(fresh.folder)[name]


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [("crlb", "0.124", "crlb was 0.124"), ("residual", "null", "residual was none"), ("warnings", '["x"]', "was x")],
)
def test_change_in_any_one_trial_refuses_extension(run_sweep, tmp_path, field, value, message):
    sweep = run_sweep(tmp_path / "old", {"trials": 30})
    errors = sweep.to_pandas(trials=True).query("`network.loss` == 0.3 and trial >= 10").set_index("trial")["error"]
    trial_index = int(errors.idxmin())  # neither among the first trials nor among the worst
    convert_to_format_3(sweep.folder)
    statement = "UPDATE trials SET figures = json_set(figures, ?, json(?)) WHERE point = 1 AND trial = ?"
    execute_sql(sweep.folder, statement, f"$.{field}", value, trial_index)
    files_before = read_files(sweep.folder)
    with pytest.raises(locmesh.InputError, match=f"trial {trial_index} of network.loss=0.3, .*{message} and is now"):
        run_sweep(sweep.folder, {"trials": 31})
    assert read_files(sweep.folder) == files_before


def test_trials_outside_the_grid_are_not_taken_over(run_sweep, tmp_path):
    directory = run_sweep(tmp_path / "old", {"trials": 1}).folder
    convert_to_format_3(directory)
    execute_sql(directory, "INSERT INTO trials SELECT 2, 0, json_set(figures, '$.crlb', 9.0) FROM trials LIMIT 1")
    run_sweep(directory, {"trials": 1})
    extended = run_sweep(directory, {"trials": 1}, {"network.loss": [0, 0.3, 0.1]})
    assert extended.rows[2]["crlb"] == extended.rows[0]["crlb"]


def test_former_defaults_repeat_and_extend_a_sweep(run_sweep, tmp_path):
    changes = {"protocol.name": "j-admm", "network.radio": "802.15.4", "trials": 1}
    original = run_sweep(tmp_path / "old", changes | FORMER_DEFAULTS)
    convert_to_format_3(original.folder, FORMER_DEFAULTS)
    stored = locmesh.read(original.folder)
    assert stored.scenario == original.scenario
    assert "mac = &#34;none&#34;" in locmesh.report(stored.folder).read_text("utf-8")

    with pytest.raises(locmesh.InputError, match=r"defaults of that release: .*protocol\.rho=0\.001"):
        run_sweep(stored.folder, changes | dict.fromkeys(FORMER_DEFAULTS))
    extended = locmesh.sweep(locmesh.Scenario(**stored.scenario), stored.vary, out=stored.folder, jobs=1)
    assert extended.rows == original.rows


@pytest.mark.parametrize(
    ("scenario", "vary", "expected"),
    [
        ({}, {}, {"rho": 0.001, "rounds": 50}),
        ({"protocol": {"rho": 0.1}}, {}, {"rho": 0.1, "rounds": 50}),
        ({"event": {"measure": "bearing"}}, {}, {"rho": 0.5, "rounds": 300}),
        ({"event": {"prior": "sensors"}}, {}, {"rho": 0.5, "rounds": 300}),
        ({}, {"protocol.rho": [0.1, 1]}, {"rounds": 50}),
        ({}, {"protocol.name": ["J-ADMM", "fusion"]}, {"rho": 0.001, "rounds": 50, "robust": False}),
    ],
)
def test_restore_defaults_sets_those_of_0_3(scenario, vary, expected):
    restored = restore_defaults(scenario, vary, "0.3.0")
    assert restored["protocol"] == expected
    assert list_differences(restored, vary, "0.3.0") == []
    assert restore_defaults(scenario, vary, locmesh.__version__) == scenario


@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        ({"event.measure": ["range", "arrival"]}, '0.001 with event.measure="range"; 0.5 with event.measure="arrival"'),
        ({"protocol": [{"name": "j-admm"}]}, 'it was 0.001 with protocol={"name": "j-admm"}'),
        ({"network.mac": ["none", "csma"]}, 'it was 0.01 with network.mac="none".'),
        ({"protocol.name": ["auto-j-admm"]}, "auto-j-admm was another algorithm in locmesh 0.3.0"),
    ],
)
def test_what_cannot_be_restored_is_reported(vary, expected):
    restored = restore_defaults({"network": {"radio": "802.15.4"}}, vary, "0.3.0")
    assert expected in "\n".join(list_differences(restored, vary, "0.3.0"))
