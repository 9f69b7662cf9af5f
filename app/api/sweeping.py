"""`locmesh.sweep`."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from locmesh import terminal
from locmesh.api.folders import check_axis
from locmesh.api.outputs import File, Outputs
from locmesh.scenarios.loading import load
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.writer import OutputWriter
from locmesh.scenarios.scenario import Scenario, plan_of

if TYPE_CHECKING:
    from locmesh.scenarios.sweeps.grid import Grid
    from locmesh.scenarios.sweeps.table import SweepResult


def sweep(
    scenario: Scenario | File,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: File | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    axis: str | None = None,
    figure: File | None = None,
    table: File | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> SweepResult:
    """Run every combination of `vary` and the scenario's [sweep] table, or resume that in `out`.

    Without `out`, the trials go to a temporary folder that lasts as long as the result. `axis` is the varied key
    that the report draws against, `figure` a file for the main figure, and `table` one for the summary.
    `overwrite` also replaces files that were edited, that locmesh did not write, or that another command wrote.
    That includes a different sweep in `out`; the same sweep is still resumed.
    """
    outputs = Outputs(out, figure, table, overwrite)
    with outputs.log_changes(progress):
        return run_sweep(scenario, vary or {}, outputs, jobs, scheduler, axis, progress)


def run_sweep(
    scenario: Scenario | File,
    vary: Mapping[str, Iterable[Any]],
    outputs: Outputs,
    jobs: int | None,
    scheduler: str | None,
    axis: str | None,
    progress: bool,
) -> SweepResult:
    from locmesh.scenarios.sweeps.folder import RESUMES
    from locmesh.scenarios.sweeps.grid import make_grid
    from locmesh.scenarios.sweeps.pooling import pools
    from locmesh.scenarios.trials.pool import WorkerError

    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    grid = make_grid(scenario, vary)
    check_axis(grid.vary, axis)
    names = [storage.SWEEP, storage.DATABASE, storage.JOURNAL, storage.TRIALS, storage.SUMMARY, storage.REPORT]
    if pools(grid.vary):
        names.append(storage.POOLED)
    outputs.reserve_files("sweep", names, plan_of(scenario).origin.paths)
    if outputs.directory is None:
        directory = Path(tempfile.mkdtemp(prefix="locmesh-"))
        try:
            writer = OutputWriter()
            writer.reserve_paths({directory / name: "sweep" for name in names})
            result = _run_trials(grid, directory, writer, jobs, scheduler, progress)
        except BaseException:
            shutil.rmtree(directory, ignore_errors=True)
            raise
        weakref.finalize(result, shutil.rmtree, directory, ignore_errors=True)
    else:
        try:
            result = _run_trials(grid, outputs.directory, outputs.writer, jobs, scheduler, progress)
        except WorkerError as error:
            raise WorkerError(f"{error}; {RESUMES}") from None
    outputs.save_views(result, axis)
    return result


def _run_trials(
    grid: Grid, directory: Path, writer: OutputWriter, jobs: int | None, scheduler: str | None, progress: bool
) -> SweepResult:
    from locmesh.scenarios.sweeps import runner
    from locmesh.scenarios.sweeps.folder import SweepMismatchError, discard_sweep

    tell = terminal.note if progress else lambda text: None
    with terminal.progress_bar("trials", progress) as advance:
        try:
            return runner.sweep(grid, directory, writer, jobs, scheduler, advance, tell)
        except SweepMismatchError:
            if not writer.overwrite:
                raise
        tell(f"--overwrite: discarding the other sweep in {directory}")
        discard_sweep(directory, writer)
        return runner.sweep(grid, directory, writer, jobs, scheduler, advance, tell)
