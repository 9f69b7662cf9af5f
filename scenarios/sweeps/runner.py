"""Runs the trials that a sweep's folder still lacks."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results import curves
from locmesh.scenarios.results.storage import DATABASE, REPORT
from locmesh.scenarios.results.summary import digest
from locmesh.scenarios.results.writer import OutputWriter
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.sweeps.failure import Failure
from locmesh.scenarios.sweeps.folder import (
    SweepMismatchError,
    claim,
    extend,
    get_unset_former_defaults,
    is_foreign,
    take_over,
    write_manifest,
)
from locmesh.scenarios.sweeps.grid import Grid, point_name
from locmesh.scenarios.sweeps.recheck import difference
from locmesh.scenarios.sweeps.sites import sites_of
from locmesh.scenarios.sweeps.store import Store
from locmesh.scenarios.sweeps.table import SweepResult, read_sweep, write_tables
from locmesh.scenarios.sweeps.warnings import record_diagnostics
from locmesh.scenarios.trials.measuring import measure
from locmesh.scenarios.trials.pool import Batch, Series, Workers, check_jobs, local_workers
from locmesh.scenarios.trials.running import SLOW_HINT, SLOW_SOLVES, Progress
from locmesh.scenarios.trials.trial import simulate
from locmesh.scenarios.wording import count

Wanted = Iterable[tuple[int, Iterable[int]]]
"""Points of the grid by their place in it, each with the trials to run."""


class Finished(NamedTuple):
    """What the store keeps of a batch of trials, up to the first that raised an exception."""

    rows: list[str]
    sums: curves.Sums
    failure: Failure | None


Run = Callable[[Wanted, int], Iterator[tuple[int, Batch, Finished]]]


def sweep(
    grid: Grid,
    folder: Path,
    writer: OutputWriter,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
    tell: Callable[[str], None],
) -> SweepResult:
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs and --scheduler exclude each other: a cluster has its own workers")
    if jobs is not None:
        check_jobs(jobs)
    with claim(folder, writer, grid, tell) as store, ExitStack() as stack:
        workers = cache(lambda: stack.enter_context(_hire(jobs, scheduler, tell)))
        run = partial(_run, grid, workers, progress)
        if is_foreign(folder):
            _rerun_stored_trials(folder, grid, store, run, tell)
            take_over(folder, writer, grid)
        writer.mark_written(folder / DATABASE)
        extend(folder, writer, grid, store)
        for note in grid.notes:
            tell(note)
        gaps = [store.gaps(point, trials) for point, trials in enumerate(grid.trials)]
        total, missing = sum(grid.trials), sum(len(gap) for point in gaps for gap in point)
        if missing < total:
            tell(f"kept {total - missing:,} finished trials in {folder}; {missing:,} to run")
        if grid.picos_solves * missing / total > SLOW_SOLVES:
            tell(SLOW_HINT)
        for point, batch, finished in run(((n, chain(*own)) for n, own in enumerate(gaps) if own), missing):
            store.add(point, batch.items, finished.rows, finished.sums)
        stack.close()
        writer.remove_files([folder / REPORT])  # it shows the earlier tables
        findings = write_tables(folder, writer, grid, store)
        write_manifest(folder, writer, grid, findings | {"sites": sites_of(grid), "notes": grid.notes})
    return read_sweep(folder)


def run_batch(plan: Plan, trials: list[int]) -> Finished:
    rows, progress, failure = [], list[curves.Progress](), None
    try:
        for trial in trials:
            outcome = simulate(trial, measure(plan, trial), detailed=False, progress=progress)
            row = digest(outcome, plan.redrawn) | record_diagnostics(plan, outcome)
            rows.append(json.dumps(row, allow_nan=False))
    except Exception as error:
        failure = Failure(error)
    axes = [axis for axis in curves.AXES if axis != "energy" or plan.wiring.radio.send_current is not None]
    return Finished(rows, curves.summed(progress, axes), failure)


def _hire(jobs: int | None, scheduler: str | None, tell: Callable[[str], None]) -> AbstractContextManager[Workers]:
    if scheduler is None:
        from loky import cpu_count

        return local_workers(jobs or cpu_count())
    try:
        from locmesh.scenarios.sweeps.cluster import cluster_workers
    except ImportError:
        raise InputError(
            "--scheduler: needs Dask; install locmesh with its extra, as in pip install '.[cluster]'"
        ) from None
    return cluster_workers(scheduler, tell)


def _run(
    grid: Grid, workers: Callable[[], Workers], progress: Progress, wanted: Wanted, total: int
) -> Iterator[tuple[int, Batch, Finished]]:
    """Each batch as it is done, with its point and its trials' figures. An exception in a trial ends it."""
    if not total:
        return
    settings, points = list(grid.points()), WeakKeyDictionary[Series, int]()

    def batches() -> Iterator[Batch]:
        for point, trials in wanted:
            plan = plan_of(grid.base.replace(settings[point]))
            series = Series(plan, run_batch, trials, point_name(settings[point]))
            points[series] = point
            yield from series

    done, work = 0, workers()
    progress(done, total)
    for batch, finished in work(batches()):
        number = len(finished.rows)
        yield points[batch.series], replace(batch, items=batch.items[:number]), finished
        if finished.failure is not None:
            raise finished.failure.placed(batch.items[number], batch.series.name)
        progress(done := done + number, total)


def _rerun_stored_trials(folder: Path, grid: Grid, store: Store, run: Run, tell: Callable[[str], None]) -> None:
    """Replace the trials of another version by this version's, or raise and change nothing if any of them differs.

    All are run, since a sample would miss a change of behaviour that affects few trials.
    """
    stored_trials = [store.list_trials(point) for point in range(len(grid.trials))]
    total = sum(map(len, stored_trials))
    if total:
        tell(f"another release made {folder}; running its {count(total, 'trial')} again to see that none has changed")
    # One trial of each point first, so that a refusal comes soon.
    parts = (slice(1), slice(1, None))
    schedule = [(point, trials[part]) for part in parts for point, trials in enumerate(stored_trials) if trials[part]]
    with store.replace_contents() as replacement:
        for point, batch, finished in run(schedule, total):
            for trial, row in zip(batch.items, finished.rows, strict=True):
                change = difference(store.row(point, trial), json.loads(row))
                if change is not None:
                    raise _build_refusal(folder, grid, f"in trial {trial} of {batch.series.name}, {change}")
            replacement.add(point, batch.items, finished.rows, finished.sums)


def _build_refusal(folder: Path, grid: Grid, change: str) -> InputError:
    message = f"{folder}: another release made this sweep, and its trials now come out differently: {change}."
    message += " It still opens"
    former_defaults = get_unset_former_defaults(folder, grid)
    if former_defaults:
        message += f". To resume it, set the defaults of that release: {point_name(former_defaults)}"
    return SweepMismatchError(message)
