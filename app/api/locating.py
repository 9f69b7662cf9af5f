"""`locmesh.locate`."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from locmesh import terminal
from locmesh.api.outputs import File, Outputs, list_result_files
from locmesh.api.running import hint_at_speed
from locmesh.recordings import locating
from locmesh.recordings.kinds import quantity_of
from locmesh.recordings.learnt import recall
from locmesh.recordings.recording import Logs
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.origin import find_named_files
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.tables.hints import Codes, Columns, Hints
from locmesh.scenarios.tables.sources import STANDARD_INPUT, Source, is_path, several
from locmesh.scenarios.trials.pool import check_jobs

LARGE = 2_000_000
"""Logs of so many bytes take more than a moment to read."""


def locate(
    sensors: Source | None = None,
    ranges: Source | Iterable[Source] = (),
    truth: Source | None = None,
    *,
    arrivals: Source | Iterable[Source] = (),
    bearings: Source | Iterable[Source] = (),
    strengths: Source | Iterable[Source] = (),
    readings: Mapping[str, Source | Iterable[Source]] | None = None,
    column: Columns | None = None,
    no_range: Codes | None = None,
    window: float | None = None,
    track: bool = False,
    network: bool | None = None,
    learn: bool = True,
    learnt: Result | File | None = None,
    jobs: int = 1,
    settings: Mapping[str, Any] | None = None,
    out: File | None = None,
    figure: File | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> Result:
    """Locate each event in one table of ranges or several. Without `sensors`, they must hold the positions too.

    A table is a path, an open file, a DataFrame or an array. A bare array of ranges has a column for each sensor.
    `arrivals`, `bearings` and `strengths` are tables of those, and `readings` has tables by the name of any model.
    All kinds combine, by the names of their events.
    `column`, `no_range` and `window` are the command's flags, as in `column={"range": "Raw_cm"}, no_range=[0, 65535]`.
    With `track`, each tag's whole recording is smoothed, and the trials have a `time` and a `velocity`.
    `network` says whether the heads and their messages are simulated. Without them, each event is fitted directly,
    which is faster. By default they are for ranges alone, for arrivals alone, and where a setting is about them.
    With `learn=False`, one noise is estimated and no more. `jobs` is a number of processes, and changes no result.
    `learnt` is an earlier result or its folder, whose noise, calibration and, by default, sensors are taken over.
    `settings` are dotted keys, as for `Scenario.replace`. `figure` is a file for the main figure.
    `overwrite` also replaces files that were edited, that locmesh did not write, or that another command wrote.
    """
    check_jobs(jobs)
    outputs = Outputs(out, figure, overwrite=overwrite)
    hints = Hints.of(column, no_range, window, track, network)
    logs = logs_of(ranges, arrivals, bearings, strengths, (readings or {}).items())
    job = prepare(sensors, logs, truth, hints, learn, settings, outputs, progress, learnt)
    with terminal.progress_bar("events", progress) as advance:
        result = job.solve(advance if progress else None, jobs)
    with outputs.log_changes(progress):
        outputs.save_result(result)
    return result


def logs_of(ranges: Any, arrivals: Any, bearings: Any, strengths: Any, readings: Iterable[tuple[str, Any]]) -> Logs:
    """The files of each kind, from the arguments of `locate`."""
    files: dict[str, list[Source]] = {}
    for name, own in (
        ("range", ranges),
        ("arrival", arrivals),
        ("bearing", bearings),
        ("strength", strengths),
        *readings,
    ):
        files.setdefault(name.casefold(), []).extend(several(own))
    if not any(files.values()):
        raise InputError(
            "ranges: no file is given; give --ranges or --arrivals, or --bearings, --strengths or --readings"
        )
    return {quantity_of(name): own for name, own in files.items() if own}


def prepare(
    sensors: Source,
    logs: Logs,
    truth: Source,
    hints: Hints,
    learn: bool,
    settings: Mapping[str, Any] | None,
    outputs: Outputs,
    progress: bool,
    learnt: Result | File | None = None,
) -> locating.Job:
    """Read the files, and reserve `outputs`."""
    files = [file for own in logs.values() for file in own]
    inputs = [*_identify_files([sensors, *files, truth]), *find_named_files(settings or {}, Path())]
    if learnt is not None and not isinstance(learnt, Result):
        inputs.append(Path(learnt) / storage.RESULT)
    outputs.reserve_files("locate", [storage.RESULT, storage.POSITIONS, storage.REPORT], inputs, replaces_result=False)
    given: list[tuple[str, Any]] = [("sensors", sensors), ("learnt", learnt)]
    if learnt is not None:
        known, settings = recall(learnt, settings or {})
        sensors = known if sensors is None else sensors
    size = sum(os.path.getsize(log) for log in files if is_path(log) and os.path.isfile(log))
    with _waiting(f"reading {size / 1e6:,.0f} MB") if progress and size > LARGE else nullcontext():
        job = locating.prepare(sensors, logs, truth, settings or {}, hints, learn)
    # Whether there is a GeoJSON file depends on the sensors' coordinates, which are known only at this point.
    outputs.reserve_files("locate", [storage.POSITIONS, *list_result_files(job.plan)], job.plan.origin.paths)
    if progress and job.has_heads:
        hint_at_speed(job.plan)
    given += [*((kind.noun, file) for kind, own in logs.items() for file in own), ("truth", truth)]
    if not all(file is None or is_path(file) for _, file in given):
        return job
    named = [[role, os.fspath(file)] for role, file in given if file is not None]
    return replace(job, options=job.options | {"files": named})


def _identify_files(sources: Iterable[Source]) -> list[File | int]:
    """Return the path or the file descriptor of each source that has one."""
    files: list[File | int] = []
    for source in sources:
        if is_path(source):
            files.append(source)
        stream = sys.stdin if is_path(source) and os.fspath(source) == STANDARD_INPUT else source
        with suppress(AttributeError, OSError, TypeError, ValueError):
            files.append(stream.fileno())
    return files


@contextmanager
def _waiting(work: str) -> Iterator[None]:
    """Signs of life from work whose end cannot be foreseen."""
    console, began, done = Console(stderr=True), time.monotonic(), threading.Event()
    if console.is_terminal or console.is_jupyter:
        with Progress(SpinnerColumn(), TextColumn(work), TimeElapsedColumn(), console=console, transient=True) as bar:
            bar.add_task(work)
            yield
        return

    def log() -> None:
        while not done.wait(terminal.LOG_SECONDS):
            print(f"{work}: {time.monotonic() - began:,.0f} s so far", file=sys.stderr)

    print(work, file=sys.stderr)
    threading.Thread(target=log, daemon=True).start()
    try:
        yield
    finally:
        done.set()
