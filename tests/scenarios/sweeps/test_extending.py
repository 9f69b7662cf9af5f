"""Values that are added to a finished sweep."""

import pytest
from matplotlib.figure import Figure

import locmesh
from locmesh import plots

PLUGIN = """
import locmesh

class Guess(locmesh.Protocol, name="guess"):
    async def run(self, head):
        head.report(head.start + SHIFT)
"""


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("locmesh.api.outputs.write_report", lambda *_: None)


@pytest.fixture
def sweep(cli):
    def run(out, *words):
        settings = ["--set", "trials=3", "--set", "protocol.solver=newton", "--set", "protocol.rounds=4"]
        return cli("sweep", "paper", *settings, "--jobs", 1, "--out", out, *words)

    return run


def curves(folder):
    ax = plots.convergence(locmesh.read(folder), Figure().add_subplot(), against="payload")
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def test_only_the_new_combinations_run_and_the_tables_are_those_of_a_fresh_sweep(sweep, tmp_path):
    assert sweep("s", "--vary", "protocol.name=j-admm,fusion", "--vary", "network.loss=0,0.2")[0] == 0
    assert sweep("s", "--vary", "protocol.name=j-admm,fusion", "--vary", "network.loss=0:0.2:0.1")[0] == 0
    wider = ["--vary", "network.loss=0.2,0.1,0", "--vary", "protocol.name=dapa,fusion,j-admm"]
    assert "kept 18 finished trials in s; 9 to run" in sweep("s", *wider)[2]
    assert sweep("fresh", *wider)[0] == 0
    for name in ("summary.csv", "trials.csv"):
        assert (tmp_path / "s" / name).read_bytes() == (tmp_path / "fresh" / name).read_bytes()
    assert curves("s") == curves("fresh")

    status, _, errors = sweep("s", "--vary", "protocol.name=dapa,fusion,j-admm", "--vary", "network.loss=0,0.5")
    assert (status, "also varies network.loss over [0.2, 0.1], and values can only be added" in errors) == (2, True)


def test_a_plugin_that_is_added_can_be_mended_and_the_finished_sweep_stays_open(sweep, tmp_path):
    assert sweep("s", "--vary", "protocol.name=fusion")[0] == 0
    before, wider = locmesh.read("s"), ["--plugin", "p.py", "--vary", "protocol.name=guess,fusion"]
    (tmp_path / "p.py").write_text(PLUGIN.replace("SHIFT", "CALLS.pop()") + "CALLS = [1e3] * 4")
    with pytest.raises(IndexError):  # in its second trial
        sweep("s", *wider)
    assert (locmesh.read("s"), next(iter(curves("s")))) == (before, "fusion")

    (tmp_path / "p.py").write_text(PLUGIN.replace("SHIFT", "0"))
    assert "kept 3 finished trials in s; 3 to run" in sweep("s", *wider)[2]
    assert locmesh.read("s").rows[0]["err_rmse"] < 300
    (tmp_path / "p.py").write_text(PLUGIN.replace("SHIFT", "1"))
    assert "Guess has changed" in sweep("s", *wider)[2]
