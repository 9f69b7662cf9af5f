import errno
import io
import sys

import pytest

import locmesh
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.tables.grid import Row, Rows, Stored
from locmesh.scenarios.trials.running import SLOW_HINT, SLOW_SOLVES, picos_solves

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.fixture
def locate(cli, sample):
    files = [f"--{file.stem}={file}" for file in sample]
    return lambda *more: cli("locate", *files, *more)


def no_room(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    "settings", [["event.noise=0.01"], ["protocol.name=j-admm", "protocol.rho=1e-3", "protocol.rounds=1"]]
)
def test_outlines_give_the_same_words_as_whole_trials(locate, tmp_path, settings):
    flags = [f"--set={setting}" for setting in settings]
    (_, rows, words), (_, _, whole) = locate(*flags), locate(*flags, "--out=kept")
    assert "have this kind" in words
    assert ("from the best fit" in words) == ("protocol.name=j-admm" in settings)
    assert words.splitlines() == whole.splitlines()[:-1]
    assert rows == (tmp_path / "kept" / "positions.csv").read_text()


def test_times_with_no_answer_are_headed_as_in_the_stored_table(cli, tmp_path):
    (tmp_path / "s.csv").write_text("sensor,x,y\nA,0,0\nB,60,0\nC,0,80\nD,60,80\n")
    for last, column in (("", "offset"), ("2,A,5.1\n2,B,5.1\n2,C,5.1\n2,D,5.1\n", "emitted")):
        (tmp_path / "a.csv").write_text("event,sensor,time\n1,A,0.5\n" + last)
        _, rows, _ = cli("locate", "--sensors=s.csv", "--arrivals=a.csv", "--out=kept")
        assert rows.startswith(f"event,x,y,{column},")
        assert rows == (tmp_path / "kept" / "positions.csv").read_text()


def test_results_are_shown_though_they_cannot_be_saved(cli, locate, monkeypatch):
    for command in (locate, lambda *more: cli("run", "paper", "--set=protocol.name=fusion", *more)):
        _, shown, words = command()
        monkeypatch.setattr("os.fsync", no_room)
        assert command("--out=full") == (1, shown, f"{words}error: full/result.json: No space left on device\n")


def test_results_are_saved_though_they_cannot_be_shown(locate, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdout", type("Full", (io.StringIO,), {"write": no_room})())
    assert locate("--out=kept")[0] == 1
    assert len(locmesh.read(tmp_path / "kept").trials) == 30


def test_only_the_users_own_settings_are_said_to_have_no_effect(cli, locate):
    assert "no effect" not in locate()[2]
    assert "event.speed has no effect" in locate("--set=event.speed=1500")[2]
    assert "protocol.rho has no effect" in cli("run", "paper", "--set=protocol.name=ppm", "--set=protocol.rho=2")[2]


def test_the_hint_at_newton_counts_the_size_of_the_solves():
    def is_slow(name, heads, sensors):
        keys = {"protocol.name": name, "protocol.solver": "picos", "protocol.rounds": 5, "trials": 1}
        scenario = locmesh.load("field", keys | {"field.clusters": heads, "field.sensors": sensors})
        return picos_solves(plan_of(scenario)) > SLOW_SOLVES

    assert [is_slow("central", 10, 3), is_slow("central", 300, 3)] == [False, True]
    assert [is_slow("j-admm", 1, 3), is_slow("j-admm", 1, 300)] == [False, True]


def test_locate_hints_at_newton_too(locate, monkeypatch):
    monkeypatch.setattr("locmesh.recordings.locating.each_trial", no_room)
    for solver in ("picos", "newton"):
        words = locate("--set=protocol.name=j-admm", f"--set=protocol.solver={solver}")[2]
        assert (SLOW_HINT in words) == (solver == "picos")


def test_packed_rows_come_back_as_they_went_in():
    given = [Row(1, ["a", ""]), Row(2, ["a\0b", "c"]), Row(5, [Stored("1.5"), "d"]), Row(6, [""]), Row(7, ["x"] * 99)]
    rows = Rows(given)
    assert list(rows) == rows[:] == given
    assert rows.widths() == [2, 2, 2, 1, 99]
    assert [type(cell) for cell in rows.column(0)] == [str, str, Stored, str, str]
