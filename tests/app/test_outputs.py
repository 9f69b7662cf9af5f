"""No command loses a file: inputs, users' files, edits and other commands' results."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import locmesh
from locmesh.scenarios.sweeps.folder import lock_directory

STORED = Path(__file__).parents[1] / "stored"
SENSORS = "sensor,x,y\nA,0,0\nB,10,0\nC,0,10\nD,10,10\n"
SCENARIO = 'sensors = "sensors.csv"\n[event]\nposition = [3, 4]\n[protocol]\nname = "fusion"\n'
SITE = """trials = 80
require = { error = 5 }
event = { area = [[0, 0], [100, 0], [100, 100], [0, 100]], noise = 0.3 }
protocol = { name = "fusion" }
"""
COMMANDS = {
    "run": ["run", "s.toml"],
    "locate": ["locate", "--sensors", "sensors.csv", "--ranges", "ranges.csv"],
    "sweep": ["sweep", "s.toml", "--vary", "seed=1,2", "--jobs", "1"],
    "plan": ["plan", "site.toml"],
}
RUN = COMMANDS["run"]
SWEEP = COMMANDS["sweep"]
FILE_NAMES = {
    "run": {"result.json", "report.html"},
    "locate": {"result.json", "positions.csv", "report.html"},
    "sweep": {"sweep.json", "trials.sqlite", "trials.csv", "summary.csv", "pooled.csv", "report.html"},
    "plan": {"sensors.csv", "scenario.toml", "result.json", "report.html"},
}


@pytest.fixture(autouse=True)
def input_files(tmp_path, monkeypatch):
    """Creates the inputs in the working directory, and skips the rendering of reports, which other tests cover."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("locmesh.pages.render.render", lambda result, axis: f"<p>{result!r}</p>")
    Path("sensors.csv").write_text(SENSORS)
    Path("ranges.csv").write_text("event,sensor,range\n1,A,5\n1,B,8.06\n1,C,6.71\n1,D,9.22\n")
    Path("s.toml").write_text(SCENARIO)
    Path("site.toml").write_text(SITE)


def read_tree():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*") if path.name != ".lock"}


def list_visible_names(directory):
    return {name for name in os.listdir(directory) if not name.startswith(".")}


def append_line(path):
    with open(path, "a") as file:
        file.write("\n")


def assert_refused(cli, arguments, *expected_messages):
    tree = read_tree()
    status, output, errors = cli(*arguments)
    assert (status, output) == (2, ""), errors
    assert [message for message in expected_messages if message not in errors] == []
    assert read_tree() == tree


@pytest.mark.parametrize("command", COMMANDS)
def test_command_names_its_files_and_repeats_in_a_moved_directory(cli, command):
    errors = cli(*COMMANDS[command], "--out", "first")[2]
    note = errors.splitlines()[-1].removeprefix("note: wrote ").removesuffix(" in first")
    assert set(note.replace(" and", ",").split(", ")) == list_visible_names("first") == FILE_NAMES[command]
    shutil.copytree("first", "copy", copy_function=shutil.copyfile)
    shutil.rmtree("first")
    assert cli(*COMMANDS[command], "--out", "copy")[0] == 0
    assert cli("report", "copy")[0] == 0
    assert list_visible_names("copy") == FILE_NAMES[command]


@pytest.mark.parametrize("command", COMMANDS)
def test_foreign_and_edited_files_need_overwrite(cli, command):
    arguments = [*COMMANDS[command], "--out", "o"]
    Path("o").mkdir()
    for name in [*FILE_NAMES[command], "notes.txt"]:
        Path("o", name).write_text("mine")
    assert_refused(cli, arguments, "--overwrite", *(f"{name}: exists" for name in FILE_NAMES[command]))
    assert cli(*arguments, "--overwrite")[0] == 0
    assert [path.name for path in Path("o").iterdir() if path.read_bytes() == b"mine"] == ["notes.txt"]
    for name in FILE_NAMES[command] - {"trials.sqlite"}:
        content = Path("o", name).read_bytes()
        append_line(Path("o", name))
        assert_refused(cli, arguments, f"{name}: was edited")
        Path("o", name).write_bytes(content)


@pytest.mark.parametrize(
    ("first", "second"), [("locate", "run"), ("run", "sweep"), ("sweep", "run"), ("sweep", "locate"), ("run", "plan")]
)
def test_result_of_another_command_needs_overwrite_and_leaves_no_stale_file(cli, first, second):
    cli(*COMMANDS[first], "--out", "o")
    assert_refused(cli, [*COMMANDS[second], "--out", "o"], f"is a result of locmesh {first}")
    status, _, errors = cli(*COMMANDS[second], "--out", "o", "--overwrite")
    assert status == 0
    assert list_visible_names("o") == FILE_NAMES[second]
    removal_note = errors.partition("note: removed")[2].partition("\n")[0]
    assert all(name in removal_note for name in FILE_NAMES[first] - FILE_NAMES[second])


@pytest.mark.parametrize("path", ["sensors.csv", "new/../sensors.csv", "soft.csv", "hard.csv", "alias/sensors.csv"])
@pytest.mark.parametrize("arguments", [RUN, [*SWEEP, "--out", "o"]], ids=["run", "sweep"])
def test_no_alias_of_an_input_is_replaced(cli, arguments, path):
    os.symlink("sensors.csv", "soft.csv")
    os.link("sensors.csv", "hard.csv")
    os.symlink(".", "alias")
    assert_refused(cli, [*arguments, "--table", path, "--overwrite"], "is an input")


def test_scenario_plugin_and_unread_named_files_are_inputs(cli):
    Path("plugin.py").write_text("VALUE = 1\n")
    Path("other.csv").write_text(SENSORS)
    os.link("plugin.py", "plugin.md")
    os.link("s.toml", "s.md")
    arguments = [*RUN, "--plugin", "plugin.py", "--set", "sensors=other.csv", "--overwrite"]
    for name in ("plugin.md", "s.md", "other.csv", "sensors.csv"):
        assert_refused(cli, [*arguments, "--table", name], "is an input")


def test_input_is_protected_after_a_change_of_working_directory(tmp_path, monkeypatch):
    scenario = locmesh.load("s.toml")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    with pytest.raises(locmesh.InputError, match="is an input"):
        locmesh.run(scenario.replace({"seed": 2}), table=tmp_path / "sensors.csv", overwrite=True)


def test_locate_protects_learnt_result_open_files_and_standard_input(cli, monkeypatch):
    cli(*COMMANDS["locate"], "--out", "o")
    assert_refused(cli, [*COMMANDS["locate"], "--learnt", "o", "--out", "o", "--overwrite"], "result.json: is an input")
    shutil.copy("ranges.csv", "o/positions.csv")
    with open("o/positions.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        for source in (file, "-", "o/positions.csv"):
            with pytest.raises(locmesh.InputError, match=r"positions\.csv: is an input"):
                locmesh.locate("sensors.csv", source, out="o", overwrite=True)


def test_overwriting_a_plan_with_its_run_keeps_the_design(cli):
    cli(*COMMANDS["plan"], "--out", "o")
    assert_refused(cli, ["plan", "o/scenario.toml", "--out", "o", "--overwrite"], "scenario.toml: is an input")
    assert_refused(cli, ["run", "o/scenario.toml", "--out", "o"], "is a result of locmesh plan")
    assert cli("run", "o/scenario.toml", "--out", "o", "--overwrite")[0] == 0
    assert list_visible_names("o") == FILE_NAMES["plan"]


def test_export_belongs_to_its_command_and_to_report(cli):
    assert cli(*RUN, "--out", "o", "--table", "t.md")[2].endswith("wrote result.json and report.html in o, and t.md\n")
    assert cli("report", "o", "--table", "t.md")[2].endswith("wrote report.html in o, and t.md\n")
    assert_refused(cli, [*SWEEP, "--out", "s", "--table", "t.md"], "is a result of locmesh run --table")
    append_line("t.md")
    append_line("o/report.html")
    assert_refused(cli, ["report", "o", "--table", "t.md"], "t.md: was edited", "report.html: was edited")
    Path("f.svg").write_text("mine")
    assert_refused(cli, [*RUN, "--figure", "f.svg"], "f.svg: exists")
    cli(*SWEEP, "--out", "s")
    assert_refused(cli, [*SWEEP, "--out", "s2", "--table", "s/summary.csv"], "is a result of locmesh sweep;")


def test_export_follows_a_link_and_a_result_file_does_not(cli):
    Path("o").mkdir()
    Path("mine.html").write_text("mine")
    os.symlink("../mine.html", "o/report.html")
    os.symlink("target.md", "link.md")
    assert_refused(cli, [*RUN, "--out", "o"], "is a symbolic link")
    assert cli(*RUN, "--out", "o", "--table", "link.md", "--overwrite")[0] == 0
    assert Path("mine.html").read_text() == "mine"
    assert "| fusion |" in Path("target.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "expected_message"),
    [
        (["--table", "directory.csv"], "is a directory"),
        (["--table", "s.toml/t.csv"], "s.toml: is a file"),
        (["--table", "x" * 250 + ".csv"], "cannot be written"),
        (["--table", "o.csv", "--out", "o.csv"], "is a directory that --out needs"),
    ],
)
def test_unwritable_path_is_refused_before_the_work(cli, arguments, expected_message):
    Path("directory.csv").mkdir()
    assert_refused(cli, [*RUN, *arguments, "--overwrite"], expected_message)


def test_stale_file_is_removed_unless_edited(cli):
    cli(*RUN, "--set", "record=frames", "--out", "o")
    assert "note: removed frames.csv in o" in cli(*RUN, "--out", "o")[2]
    assert list_visible_names("o") == FILE_NAMES["run"]
    cli(*RUN, "--set", "record=frames", "--out", "o")
    append_line("o/frames.csv")
    assert "frames.csv belongs to an earlier result" in cli(*RUN, "--out", "o", "--overwrite")[2]
    assert Path("o/frames.csv").read_text().endswith("\n\n")


def test_edit_made_during_the_work_is_backed_up():
    scenario = locmesh.load("s.toml")
    locmesh.run(scenario, table="t.md")

    async def edit_table(sim):
        Path("t.md").write_text("mine")

    locmesh.run(scenario.replace({"script": edit_table}), table="t.md")
    assert [path.read_text() for path in Path().glob("t.md.*.bak")] == ["mine"]


@pytest.mark.parametrize("rename_count", range(6))
def test_interrupted_save_leaves_a_consistent_directory_that_needs_no_flag(monkeypatch, rename_count):
    scenario = locmesh.load("s.toml")
    locmesh.run(scenario, out="o")
    remaining_renames = iter(range(rename_count))
    replace = Path.replace

    def replace_until_interrupted(source, target):
        if next(remaining_renames, None) is None:
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_until_interrupted)
        with pytest.raises(KeyboardInterrupt):
            locmesh.run(scenario.replace({"seed": 7}), out="o")
    assert json.loads(Path("o/result.json").read_text())["trials"]
    Path("o/.result.json.99999999.part").write_text("left by a killed process")
    locmesh.run(scenario, out="o")
    assert list_visible_names("o") == FILE_NAMES["run"]
    assert list(Path("o").glob(".*.part")) == []


def test_failed_report_leaves_no_report_of_the_earlier_result(cli, monkeypatch):
    cli(*RUN, "--out", "o")

    def fail_rendering(result, axis):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("locmesh.pages.render.render", fail_rendering)
    status, _, errors = cli(*RUN, "--set", "seed=7", "--out", "o")
    assert (status, list_visible_names("o")) == (1, {"result.json"})
    assert "note: wrote result.json in o" in errors


def test_replaced_file_keeps_its_permissions(cli):
    cli(*RUN, "--out", "o")
    Path("o/report.html").chmod(0o600)
    cli(*RUN, "--out", "o")
    assert Path("o/report.html").stat().st_mode & 0o777 == 0o600


def test_overwrite_resumes_the_same_sweep_and_discards_a_different_one(cli):
    cli(*SWEEP, "--out", "o")
    assert "kept 2 finished trials" in cli(*SWEEP, "--out", "o", "--overwrite")[2]
    arguments = ["sweep", "s.toml", "--vary", "event.noise=0.1,0.2", "--jobs", "1", "--out"]
    assert_refused(cli, [*arguments, "o"], "holds another sweep", "--overwrite")
    with lock_directory(Path("o")):
        assert_refused(cli, [*RUN, "--out", "o", "--overwrite"], "another sweep is running")
    assert cli(*arguments, "o", "--overwrite")[0] == 0
    cli(*arguments, "fresh")
    assert list_visible_names("o") == list_visible_names("fresh")
    assert Path("o/trials.csv").read_bytes() == Path("fresh/trials.csv").read_bytes()


@pytest.mark.parametrize("stored_format", [1, 2, 3])
def test_result_of_a_release_is_recognized_and_backed_up(cli, stored_format):
    shutil.copytree(STORED / f"format-{stored_format}" / "locate", "o")
    append_line("o/positions.csv")
    positions = Path("o/positions.csv").read_bytes()
    assert_refused(cli, [*RUN, "--out", "o"], "is a result of locmesh locate")
    Path("o/report.html").write_text("mine")
    assert_refused(cli, ["report", "o"], "report.html: exists")
    Path("o/report.html").write_text('<!doctype html>\n<html lang="en">\n<title>1 event · locmesh</title>', "utf-8")
    assert cli("report", "o")[0] == 0
    status, _, errors = cli(*COMMANDS["locate"], "--out", "o")
    (backup_path,) = Path("o").glob("positions.csv.*.bak")
    assert (status, backup_path.read_bytes(), backup_path.name in errors) == (0, positions, True)
