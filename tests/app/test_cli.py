import csv
import json
import signal
import subprocess
import sys

import pytest

import locmesh
from locmesh.scenarios.examples import bundled

FAST = ["--set", "protocol.solver=newton"]
PAPER = bundled()["paper"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("network.los=0.1", "network.los: unknown key; did you mean 'loss'?"),
        ("loss=0.1", "loss: unknown key; did you mean 'network.loss'?"),
        ("protocol.roh=1", "protocol.roh: unknown key; did you mean 'rho'?"),
        ("protocol.name=jadmm", "protocol.name: unknown protocol 'jadmm'; did you mean 'j-admm'?"),
        ("network.loss=30", "network.loss: should be less than or equal to 1, not 30 (for 30%, write 0.3)"),
        ("network.loss=true", "network.loss: should be a valid number, not True"),
        ("event.noise=nan", "event.noise: should be a finite number, not nan"),
        ("clusters.B.noise=-1", "clusters.B.noise: should be greater than or equal to 0"),
        ("clusters.B.noise=[1,2]", "clusters.B.noise: has 2 values for 3 sensors"),
        ("event.position=[1,2,3]", "event.position: has 3 coordinates, but the first sensor has 2"),
        ("clusters.B.sensors=[[0,0],[1]]", "clusters.B.sensors.1: has 1 coordinates"),
        ("clusters.B.name=A", "clusters: 2 clusters have the name 'A'"),
        ('network.links=[["A","B"],["B","Z"]]', "network.links.1: there is no head 'Z'"),
        ('network.links=[["A","B"]]', "network.links: the graph is in pieces: no path joins 'C' to 'A', 'B'"),
        ("protocol.rho=0", 'protocol.rho: should be "auto" or a number above 0 and at most 1e+12, not 0'),
        ("protocol.alpha=2", "protocol.alpha: should be less than 1"),
        ("protocol.start={low=[0,0],hihg=[1,1]}", "protocol.start.hihg: unknown key; did you mean 'high'?"),
        ('network.delay={model="uniform",low=2,high=1}', "network.delay: low (2) is above high (1)"),
        ('network.loss={model="bursty",rate=0.9,burst=2}', "network.loss: a rate of 0.9 needs a burst of at least 9"),
        ('network.radio={model="lora",spreading_factor=13}', "network.radio.spreading_factor: should be less than"),
        ('network.radio={model="custom",bit_rate=9,largest_frame=3}', "network.radio: a largest_frame of 3 bytes"),
        ('faults=[{kind="cut",link=["A","C"],at=1}]', "faults.0.link: there is no link between 'A' and 'C'"),
        ('faults=[{kind="crash",head="A",at=2,until=1}]', "faults.0: until (1) must be later than at (2)"),
        ("script=main", "script: should be an async function"),
        ("field.clusters=1000000", "field: 1,000,000 heads are over the limit of 100,000"),
        ("protocol.rounds=10000000", "protocol.rounds: should be less than or equal to 1000000"),
        ("trials=900000", "record: 135,000,000 entries of history are over the limit"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_cause(cli, tmp_path, setting, message):
    (tmp_path / "mine.toml").write_text(PAPER)
    status, out, errors = cli("run", "mine.toml", "--set", setting)
    assert (status, out) == (2, "")
    assert f"error: mine.toml: {message}" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "broken.toml"], "broken.toml: broken TOML: Invalid value (at line 2"),
        (["run", "papr"], "did you mean 'paper'?"),
        (["run", "absent.toml"], "absent.toml: "),
        (["run", "paper", "--set", "seed"], "expected KEY=VALUE"),
        (["run", "paper", "--out", "broken.toml"], "broken.toml: is a file, so it cannot be the directory"),
        (["run", "paper", "--plugin", "broken.toml"], "broken.toml, line 2: "),
        (["sweep", "paper", "--out", "s"], "nothing to vary"),
        (["sweep", "paper", "--out", "s", "--vary", "seed=1,,2"], "has an empty value"),
        (["report", "."], "holds neither result.json nor sweep.json"),
    ],
)
def test_other_mistakes(cli, tmp_path, arguments, message):
    (tmp_path / "broken.toml").write_text("seed = 1\ntrials = \n")
    status, _, errors = cli(*arguments)
    assert status == 2
    assert message in errors


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors(cli, tmp_path, encoding):
    text = "# Größe\n" + PAPER.replace("gs-admm", "GS-ADMM")
    (tmp_path / "w.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert cli("run", "w.toml", "--json", *FAST)[1] == cli("run", "paper", "--json", *FAST)[1]


@pytest.mark.parametrize("name", sorted(bundled().keys() - {"paper"}))
def test_each_example_prints_and_runs(cli, tmp_path, name):
    (tmp_path / "copy.toml").write_text(cli("examples", name)[1], encoding="utf-8")
    status, out, _ = cli("run", "copy.toml", "--set", "trials=1")
    assert (status, "latency" in out) == (0, True)
    assert name in cli("examples")[1]


@pytest.mark.usefixtures("blank_figures")
def test_json_is_strict_and_is_what_out_keeps_and_python_reads(cli, tmp_path):
    _, out, _ = cli("run", "crash", "--json", "--out", "r")
    data = json.loads(out, parse_constant=pytest.fail)
    assert out == (tmp_path / "r" / "result.json").read_text()
    assert data == locmesh.run("crash").to_dict() == locmesh.read("r").to_dict()
    frames = list(csv.DictReader((tmp_path / "r" / "frames.csv").read_text().splitlines()))
    assert sum(int(frame["bytes"]) for frame in frames) == data["summary"]["bytes"]

    cli("run", "paper", *FAST, "--out", "r")
    assert sorted(path.name for path in (tmp_path / "r").glob("[!.]*")) == ["report.html", "result.json"]


def test_a_newer_format_is_refused(cli, tmp_path):
    (tmp_path / "result.json").write_text('{"format": 99}')
    assert "has format 99" in cli("report", ".")[2]


def test_names_stay_text_in_the_terminal(cli):
    name = json.dumps("[red]x\x1b[2J")
    _, out, _ = cli("run", "paper", *FAST, "--set", f"clusters.A.name={name}", "--set", "network.topology=line")
    assert "[red]x\\x1b[2J" in out
    assert "\x1b" not in out


def test_a_plugin_through_an_entry_point(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import locmesh\nclass Idle(locmesh.Protocol):\n  async def run(self, head): head.report(head.start)"
    )
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[locmesh.plugins]\nmine = mine\n")
    command = [sys.executable, "-m", "locmesh", "run", "paper", "--set", "protocol.name=idle", "--json"]
    trial = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)["trials"][0]
    assert trial["position"] == pytest.approx([0, 0], abs=1e-9)


def test_ctrl_c_ends_quietly():
    command = [sys.executable, "-m", "locmesh", "run", "paper", "--set", "trials=1000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "protocol.solver=newton" in process.stderr.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(2)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == ("", 130)


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "locmesh", "--help"], capture_output=True, text=True
    )
    assert "locate" in done.stdout
    assert not [name for name in ("numpy", "picos", "numba", "matplotlib", "pydantic") if name in done.stderr]
