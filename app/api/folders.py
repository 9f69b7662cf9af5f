"""Folders of results: reading one, and making its report."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from locmesh.api.outputs import File, Outputs
from locmesh.scenarios.errors import InputError, nearest
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.provenance import get_command
from locmesh.scenarios.results.result import Result

if TYPE_CHECKING:
    from locmesh.scenarios.sweeps.table import SweepResult


def read(folder: File) -> Result | SweepResult:
    """What an earlier `out` holds."""
    from locmesh.scenarios.sweeps.table import read_sweep

    path = Path(folder)
    if os.path.exists(path / storage.SWEEP):
        return read_sweep(path)
    if not os.path.exists(path / storage.RESULT):
        cause = f"holds neither {storage.RESULT} nor {storage.SWEEP}" if os.path.isdir(path) else "is not a folder"
        raise InputError(f"{path}: {cause}; give the folder that --out named")
    return storage.read_result(path / storage.RESULT)


def report(
    folder: File,
    *,
    axis: str | None = None,
    figure: File | None = None,
    table: File | None = None,
    overwrite: bool = False,
) -> Path:
    """Make a folder's report again from its stored results, and return the report's path.

    `figure` is a file for the main figure, and `table` one for the summary. `axis` is the varied key to draw against.
    `overwrite` also replaces files that were edited, that locmesh did not write, or that another command wrote.
    """
    return rebuild_report(Path(folder), axis, Outputs(folder, figure, table, overwrite))


def rebuild_report(directory: Path, axis: str | None, outputs: Outputs) -> Path:
    result = read(directory)
    if not isinstance(result, Result):
        check_axis(result.vary, axis)
    elif axis is not None:
        raise InputError(f"--axis: is for a sweep, and {directory} holds none")
    command = get_command(result.kind, result.options) if isinstance(result, Result) else "sweep"
    inputs = [directory / name for name in (storage.RESULT, storage.SWEEP, storage.DATABASE)]
    outputs.reserve_files(command, [storage.REPORT], inputs, replaces_result=False)
    outputs.save_views(result, axis)
    return directory / storage.REPORT


def check_axis(varied: Collection[str], axis: str | None) -> None:
    if axis is not None and axis not in varied:
        raise InputError(f"--axis: the sweep does not vary {axis!r}; {nearest(axis, varied)}")
