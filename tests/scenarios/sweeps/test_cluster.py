"""Sweeps on a Dask scheduler in this process, with workers in processes of their own."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import locmesh
from locmesh.scenarios.keys.plugins import load_plugin

distributed = pytest.importorskip("distributed")

WORKER = """
import asyncio, sys, distributed
{}
async def main():
    async with distributed.Worker(sys.argv[1], name=sys.argv[2], host="127.0.0.1", nthreads=1, dashboard=False,
                                  dashboard_address="127.0.0.1:0") as worker:
        await worker.finished()
asyncio.run(main())
"""
NO_LOCMESH = """
class Without:
    def find_spec(self, name, *_):
        if name == "locmesh":
            raise ModuleNotFoundError("No module named 'locmesh'", name=name)
sys.meta_path.insert(0, Without())
"""
OTHER_VERSION = """
import distributed.versions as versions
real = versions.get_package_info
versions.get_package_info = lambda names: real(names) | {!r}
"""
PLUGIN = """
import os, locmesh

class Guess(locmesh.Protocol, name="far-guess"):
    async def run(self, head):
        for _ in head.rounds():
            head.tell_neighbours(head.start)
            await head.hear_from(head.neighbours)
            head.report(head.start)

class Deadly(locmesh.Protocol, name="deadly"):
    async def run(self, head):
        os._exit(1)

class Raising(locmesh.Protocol, name="raising"):
    async def run(self, head):
        raise KeyError("gone")
"""


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        self.dask = stack.enter_context(distributed.LocalCluster(n_workers=0, **options))
        self.address = self.dask.scheduler_address

    def join(self, name, preamble=""):
        command = [sys.executable, "-c", WORKER.format(preamble), self.address, name]
        process = self.stack.enter_context(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        self.stack.callback(process.kill)
        return process

    def sweep(self, scenario, vary, out):
        """In the background."""
        thread = ThreadPoolExecutor(1)
        self.stack.callback(thread.shutdown, wait=False)
        return thread.submit(locmesh.sweep, scenario, vary, out=out, scheduler=self.address)

    def wait_for_work(self, sweep):
        while not self.dask.scheduler.n_tasks > 4:
            assert not sweep.done(), sweep.result()
            time.sleep(0.01)


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "p.py").write_text(PLUGIN)
    load_plugin(tmp_path / "p.py")
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path / "elsewhere")


def failure(sweep):
    (line,) = str(sweep.exception(120)).splitlines()
    assert isinstance(sweep.exception(), OSError)
    assert line.endswith("the same command resumes")
    return line


def test_a_cluster_gets_plugin_and_trace_and_outlives_a_worker(paper, cluster, tmp_path, blank_figures):
    rows = "".join(f"2020-01-01,{a},{b},,0.8\n" for a, b in ("AB", "BA", "BC", "CB"))
    (tmp_path / "t.k7").write_text("{}\ndatetime,src,dst,channel,pdr\n" + rows)
    scenario = paper({"network.trace": str(tmp_path / "t.k7"), "trials": 100, "protocol.rounds": 2})
    vary = {"protocol.name": ["far-guess", "fusion"]}
    doomed, sweep = cluster.join("first"), cluster.sweep(scenario, vary, tmp_path / "far")
    cluster.wait_for_work(sweep)
    doomed.kill()
    assert not sweep.done()
    cluster.join("second")
    assert sweep.result(120).rows == locmesh.sweep(scenario, vary, jobs=1).rows


def test_a_late_worker_with_other_code_is_refused_and_stores_nothing(paper, cluster, tmp_path):
    copy = cluster.folder / "copy" / "locmesh"
    shutil.copytree(Path(locmesh.__file__).parent, copy)
    for package in ("actors", "network", "scenarios", "solvers"):
        shutil.copytree(sys.modules[f"locmesh.{package}"].__path__[0], copy / package, dirs_exist_ok=True)
    with (copy / "scenarios/site/seeds.py").open("a") as file:
        file.write("stream = lambda *key: Random(0)\n")

    scenario, vary = paper({"protocol.name": "fusion", "trials": 100}), {"event.noise": [0.1]}
    first, sweep = cluster.join("first"), cluster.sweep(scenario, vary, tmp_path / "s")
    cluster.wait_for_work(sweep)
    first.kill()
    cluster.join("late", f"sys.path.insert(0, {os.fspath(copy.parent)!r})")
    line = failure(sweep)
    assert line.startswith("the worker 'late' at tcp://127.0.0.1:")
    assert "other locmesh code: it differs in scenarios/site/seeds.py" in line
    resumed = locmesh.sweep(scenario, vary, out=tmp_path / "s", jobs=1)
    assert resumed.rows == locmesh.sweep(scenario, vary, jobs=1).rows


@pytest.mark.parametrize(
    ("preamble", "cause"),
    [
        (NO_LOCMESH, "has no locmesh"),
        (OTHER_VERSION.format({"python": "3.9.1.final.0"}), "runs Python 3.9, and this is Python 3.1"),
        (OTHER_VERSION.format({"distributed": "2020.1.0"}), "runs Dask 2020.1.0, and this is Dask"),
    ],
    ids=["locmesh", "Python", "Dask"],
)
def test_a_worker_with_other_software_is_refused(paper, cluster, tmp_path, preamble, cause):
    cluster.join("odd", preamble)
    assert cause in failure(cluster.sweep(paper(), {"seed": [1]}, tmp_path / "s"))


def test_a_trial_that_kills_workers_is_named(paper, cluster, tmp_path):
    for name in "abc":
        cluster.join(name)
    sweep = cluster.sweep(paper(), {"protocol.name": ["deadly"]}, tmp_path / "s")
    assert 'workers keep dying near trial 0 of protocol.name="deadly"' in failure(sweep)


def test_a_lost_scheduler(paper, cluster, tmp_path):
    sweep = cluster.sweep(paper(), {"seed": [1]}, tmp_path / "s")
    while len(cluster.dask.scheduler.clients) < 2 and not sweep.done():  # Dask counts one of its own
        time.sleep(0.01)
    cluster.dask.close()
    assert f"lost the connection to the scheduler at {cluster.address}" in failure(sweep)


def test_a_scheduler_with_another_dask_is_refused(paper, cluster, tmp_path):
    ours = distributed.versions.get_versions()
    theirs = ours | {"packages": ours["packages"] | {"distributed": "2020.1.0"}}
    cluster.dask.scheduler.handlers["versions"] = lambda: theirs
    line = failure(cluster.sweep(paper(), {"seed": [1]}, tmp_path / "s"))
    assert line.startswith(f"the scheduler at {cluster.address} runs Dask 2020.1.0, and this is Dask")


def test_an_exception_on_a_worker_comes_with_its_traceback_and_combination(paper, cluster, tmp_path):
    cluster.join("first")
    error = cluster.sweep(paper(), {"protocol.name": ["raising"]}, tmp_path / "s").exception(120)
    assert (type(error), error.__notes__) == (KeyError, ['The sweep stopped in trial 0 of protocol.name="raising".'])
    assert "p.py" in str(error.__cause__)
