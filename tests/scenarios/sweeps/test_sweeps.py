import csv
import errno
import os
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

import locmesh

pytestmark = pytest.mark.usefixtures("blank_figures")

VARY = {"protocol.name": ["j-admm", "fusion"], "network.loss": [0, 0.3]}
SHORT = {"trials": 120, "protocol.rounds": 8}
SWEEP = [sys.executable, "-m", "locmesh", "sweep", "paper", "--set", "protocol.solver=newton", "--set", "trials=120"]
SWEEP += ["--set", "protocol.rounds=8", "--vary", "protocol.name=j-admm,fusion", "--vary", "network.loss=0,0.3"]

PLUGIN = """
import locmesh

class Gossip(locmesh.Protocol, name="gossip"):
    pull: float = 0.01

    async def run(self, head):
        estimate = head.start
        for _ in head.rounds():
            estimate = await head.solve(self.pull, estimate)
            head.report(estimate)
            head.tell_neighbours(estimate)
            heard = await head.hear_from(head.neighbours)
            estimate = sum(heard.values(), estimate) / (len(heard) + 1)
"""


def tables(folder):
    return [(folder / name).read_bytes() for name in ("summary.csv", "trials.csv")]


def stored(folder):
    try:
        with closing(sqlite3.connect(f"file:{folder / 'trials.sqlite'}?mode=ro", uri=True)) as database:
            return database.execute("SELECT count(*) FROM trials").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def whole(paper, tmp_path_factory):
    return locmesh.sweep(paper(SHORT), VARY, out=tmp_path_factory.mktemp("whole"), jobs=1)


def test_each_row_is_the_summary_of_that_run(paper, whole):
    summary = locmesh.run(paper(SHORT | {"protocol.name": "j-admm", "network.loss": 0.3})).to_dict()["summary"]
    row = whole.rows[1]
    assert {key: row[key] for key in summary} == summary
    assert row["latency_low"] < row["latency"] < row["latency_high"]
    assert row["err_rmse"] == whole.rows[0]["err_rmse"]  # the trials are paired
    written = list(csv.DictReader((whole.folder / "summary.csv").read_text().splitlines()))
    assert list(written[1])[:3] == ["protocol.name", "network.loss", "err_rmse"]
    assert float(written[1]["err_rmse"]) == row["err_rmse"]
    assert (whole.to_pandas().shape[0], whole.to_pandas(trials=True).shape[0]) == (4, 480)
    assert locmesh.read(whole.folder) == whole


def test_raising_trials_adds_only_the_new_ones(cli, tmp_path, whole):
    fewer = [word.replace("trials=120", "trials=45") for word in SWEEP[3:]]
    assert cli(*fewer, "--out", "s", "--jobs", 2)[0] == 0
    status, _, errors = cli(*SWEEP[3:], "--out", "s", "--jobs", 1)
    assert (status, "kept 180 finished trials in s; 300 to run" in errors) == (0, True)
    assert tables(tmp_path / "s") == tables(whole.folder)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes_and_a_running_one_is_left_alone(cli, tmp_path, whole, blow):
    folder = tmp_path / "s"
    with subprocess.Popen(
        [*SWEEP, "--out", folder, "--jobs", "2"], stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        wait_for(lambda: stored(folder) > 10)
        os.killpg(process.pid, signal.SIGSTOP)
        assert "another sweep is running" in cli(*SWEEP[3:], "--out", folder)[2]
        os.killpg(process.pid, blow)
        os.killpg(process.pid, signal.SIGCONT)
        errors = process.communicate()[1]
    expected_note = f"note: wrote sweep.json and trials.sqlite in {folder}".encode()
    assert blow == signal.SIGKILL or (process.returncode, errors.strip()) == (130, expected_note)
    assert "unfinished" in cli("report", folder)[2]
    assert "kept " in cli(*SWEEP[3:], "--out", folder, "--jobs", 1)[2]
    assert tables(folder) == tables(whole.folder)


def test_a_full_disk_loses_no_finished_trial(cli, tmp_path, whole):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    done = subprocess.run([*SWEEP, "--out", "s", "--jobs", "1"], capture_output=True, text=True, preexec_fn=small_disk)
    assert (done.returncode, "the same command resumes" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
    assert "kept " in cli(*SWEEP[3:], "--out", "s", "--jobs", 1)[2]
    assert tables(tmp_path / "s") == tables(whole.folder)


@pytest.mark.parametrize(
    ("changes", "vary", "reason"),
    [({"seed": 2}, VARY, "it differs in seed"), ({}, {"network.loss": [0.1]}, "it varies protocol.name over")],
)
def test_a_folder_of_another_sweep_is_refused(paper, whole, changes, vary, reason):
    before = tables(whole.folder)
    with pytest.raises(locmesh.InputError, match=reason):
        locmesh.sweep(paper(SHORT | changes), vary, out=whole.folder)
    with pytest.raises(locmesh.InputError, match="is a result of locmesh sweep"):
        locmesh.run(paper(), out=whole.folder)
    assert tables(whole.folder) == before


def test_a_changed_plugin_makes_another_sweep(cli, tmp_path):
    arguments = [
        "sweep",
        "paper",
        "--plugin",
        "p.py",
        "--set",
        "protocol.name=gossip",
        "--set",
        "protocol.solver=newton",
    ]
    for text, status in ((PLUGIN, 0), (PLUGIN.replace("0.01", "0.02"), 2)):
        (tmp_path / "p.py").write_text(text)
        result = cli(*arguments, "--vary", "seed=1,2", "--out", "s", "--jobs", 2)
        assert result[0] == status
    assert "Gossip has changed" in result[2]


def test_the_whole_grid_is_checked_first(paper, tmp_path):
    with pytest.raises(locmesh.InputError, match=r"network\.loss: .*\(at network\.loss=30\)"):
        locmesh.sweep(paper(), {"network.loss": [0, 30]}, out=tmp_path / "s")
    assert not (tmp_path / "s").exists()
    with pytest.raises(locmesh.InputError, match="cannot vary together"):
        locmesh.sweep(paper(), {"protocol.rho": [1, 2], "protocol": [{"name": "ppm"}]})


def test_trials_without_an_answer_are_counted(paper):
    crash = [{"kind": "crash", "head": "B", "at": 0}]
    rows = locmesh.sweep(paper({"protocol.name": "central", "trials": 3}), {"faults": [[], crash]}, jobs=1).rows
    assert [(row["trials"], row["no_answer"], row["err_rmse"] is None) for row in rows] == [(3, 0, False), (3, 3, True)]


def test_a_sweep_table_gives_the_grid_and_set_pins_a_key():
    scenario = locmesh.load("loss-study", {"trials": 1, "protocol.name": "fusion"})
    assert list(locmesh.sweep(scenario, {"network.loss": [0.2]}, jobs=1).vary.items()) == [
        ("network.delivery", ["reliable", "best-effort"]),
        ("network.loss", [0.2]),
    ]


def test_a_class_and_a_script_from_python_reach_the_workers(paper):
    class Guess(locmesh.Protocol):
        shift: float = 0

        async def run(self, head):
            head.report(head.start + self.shift)

    async def script(sim):
        sim.crash("A")

    rows = locmesh.sweep(paper({"protocol.name": "guess", "script": script}), {"protocol.shift": [0, 195]}, jobs=2).rows
    assert [row["err_rmse"] for row in rows] == pytest.approx([200.0625, 200.0625], abs=1e-3)
    assert rows[0]["err_rmse_by_head"]["A"] is None


@pytest.mark.parametrize(
    ("death", "cause"), [("os.kill(os.getpid(), 9)", "was killed (SIGKILL)"), ("os.abort()", "ended with SIGABRT")]
)
def test_a_dead_worker_is_one_line(tmp_path, death, cause):
    (tmp_path / "p.py").write_text(PLUGIN.replace("estimate = head.start", f"import os; {death}"))
    command = [*SWEEP[:5], "--plugin", "p.py", "--vary", "protocol.name=gossip", "--out", "s", "--jobs", "2"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    line, *more = (line for line in done.stderr.splitlines() if not line.startswith("note: "))
    assert not more, done.stderr
    assert (done.returncode, cause in line, line.endswith("the same command resumes")) == (1, True, True)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(cli, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    status, _, errors = cli("sweep", "paper", "--vary", "protocol.name=fusion", "--out", "s", "--jobs", 1)
    assert (status, "without locks" in errors, "is running" in errors) == (0, True, False)


FRAGILE = """
import locmesh

class Odd(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")

class Fragile(locmesh.Protocol, name="fragile"):
    flaw: str = "sound"
    async def run(self, head):
        if self.flaw != "sound" and head.ranges[0] == WHEN:
            raise {"key": KeyError("gone"), "file": FileNotFoundError("gone"), "odd": Odd(1, 2)}[self.flaw]
        head.report(head.start)
"""


@pytest.mark.parametrize(("jobs", "flaw"), [(1, "key"), (1, "file"), (2, "odd")])
def test_an_exception_in_a_protocol_stops_a_sweep_and_says_where(paper, tmp_path, jobs, flaw):
    fourth = locmesh.run(paper({"trials": 4, "protocol.name": "fusion"})).trials[3].ranges["A"][0]
    (tmp_path / "fragile.py").write_text(FRAGILE.replace("WHEN", repr(fourth)))
    words = f"sweep paper --plugin fragile.py --set protocol.name=fragile --set trials=6 --out out --jobs {jobs}"
    command = [sys.executable, "-m", "locmesh", *words.split(), "--vary", f"protocol.flaw=sound,{flaw}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert 'fragile.py", line 12, in run' in done.stderr
    assert f'The sweep stopped in trial 3 of protocol.flaw="{flaw}".' in done.stderr
    if jobs == 1:
        with closing(sqlite3.connect(tmp_path / "out/trials.sqlite")) as database:
            assert database.execute("SELECT count(*) FROM trials").fetchone() == (6 + 3,)


def test_a_setting_without_effect_gets_a_note_only_if_no_combination_uses_it():
    def notes(vary):
        return " ".join(locmesh.sweep(scenario, vary, jobs=1).notes)

    tables = {"event": {"position": [0, 0]}, "field": {"clusters": 3}}
    scenario = locmesh.Scenario(**tables, protocol={"name": "j-admm", "rho": 0.01, "rounds": 2, "solver": "newton"})
    assert "protocol.rho" not in notes({"protocol.name": ["j-admm", "fusion"]})
    assert "protocol.rho" in notes({"protocol.name": ["central", "fusion"]})
    assert notes({"protocol.name": ["fusion"], "protocol.rho": [0.1, 1]}).count("protocol.rho") == 1
