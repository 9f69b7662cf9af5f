"""A sweep's folder: what it is a sweep of, and who may write to it."""

import json
import math
import sqlite3
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from locmesh.scenarios.errors import InputError, listed
from locmesh.scenarios.keys.dotted import flattened
from locmesh.scenarios.results.migrations import restore_defaults
from locmesh.scenarios.results.provenance import SIGNATURES
from locmesh.scenarios.results.storage import DATABASE, LOCK, POOLED, REPORT, SUMMARY, SWEEP, TRIALS, read_json
from locmesh.scenarios.results.writer import OVERWRITE_HINT, OutputWriter
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.sweeps.grid import Grid
from locmesh.scenarios.sweeps.numbering import Vary, missing, numbers
from locmesh.scenarios.sweeps.store import Store, open_store
from locmesh.version import VERSION

FORMAT = 4
RESUMES = "finished trials are kept, and the same command resumes"


class SweepMismatchError(InputError):
    """The directory holds a sweep that the requested one cannot resume."""

    def __init__(self, message: str) -> None:
        super().__init__(f"{message}; to start anew, {OVERWRITE_HINT}, which discards its trials")


@contextmanager
def lock_directory(directory: Path) -> Iterator[bool]:
    """Exclude other sweeps from `directory`. Yields false if its file system has no locks."""
    lockable = _has_locks(directory)
    try:
        lock = FileLock(directory / LOCK).acquire(timeout=0) if lockable else nullcontext()
    except Timeout:
        raise InputError(f"{directory}: another sweep is running in this folder") from None
    with lock:
        yield lockable


def discard_sweep(directory: Path, writer: OutputWriter) -> None:
    with lock_directory(directory):
        writer.remove_files(directory / name for name in SIGNATURES["sweep"])


@contextmanager
def claim(folder: Path, writer: OutputWriter, grid: Grid, tell: Callable[[str], None]) -> Iterator[Store]:
    """Take the folder for this sweep, unless it holds another or is in use. `writer` has reserved its files."""
    with lock_directory(folder) as lockable:
        if not lockable:
            tell(f"{folder} is on a file system without locks, so see to it that no other sweep runs in it")
        if (folder / SWEEP).exists():
            _check_resumable(folder, grid)
            writer.remove_obsolete_files()
        elif found := [name for name in (DATABASE, SUMMARY, TRIALS, POOLED) if (folder / name).exists()]:
            raise SweepMismatchError(f"{folder}: holds {found[0]} but no {SWEEP} to say of what")
        else:
            writer.remove_obsolete_files()
            writer.remove_files([folder / REPORT])
            write_manifest(folder, writer, grid, {"summary": None})
        try:
            with open_store(folder / DATABASE, numbers(_grids(_read(folder)), grid.vary), lock=lockable) as store:
                yield store
        except sqlite3.OperationalError as error:
            raise OSError(f"{folder / DATABASE}: {error}; {RESUMES}") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{folder / DATABASE}: is damaged: {error}; delete it to run the trials again") from None


def extend(folder: Path, writer: OutputWriter, grid: Grid, store: Store) -> None:
    """Note the values and the code that are new to the folder. Until their trials are done it opens as it was."""
    manifest, wanted = _read(folder), _identity(grid)
    grids, before = _grids(manifest), manifest.get("added_contents", {})
    if any(wanted["contents"].get(name) != digest for name, digest in before.items()):  # as when a plug-in was mended
        every = {number for vary in grids for number in numbers(grids, vary)}
        store.forget(every.difference(numbers(grids, manifest["vary"])))
    added = {name: digest for name, digest in wanted["contents"].items() if name not in manifest["contents"]}
    if (new := [wanted["vary"]] * (wanted["vary"] not in grids)) or added != before:
        _write(folder, writer, manifest | {"grids": grids + new, "added_contents": added})


@contextmanager
def reading(folder: Path, vary: Vary) -> Iterator[Store]:
    """The trials of a finished sweep, for its figures."""
    try:
        with open_store(folder / DATABASE, numbers(_grids(_read(folder)), vary), lock=False, write=False) as store:
            yield store
    except sqlite3.Error as error:
        raise InputError(f"{folder / DATABASE}: {error if (folder / DATABASE).exists() else 'is missing'}") from None


def _grids(manifest: dict[str, Any]) -> list[Vary]:
    return manifest.get("grids") or [manifest["vary"]]


def _read(folder: Path) -> dict[str, Any]:
    return read_json(folder / SWEEP, FORMAT)


def _has_locks(folder: Path) -> bool:
    """Tried on a file that nobody else can hold, so that a refusal has only one meaning."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def is_foreign(folder: Path) -> bool:
    """Return whether another version of locmesh wrote the sweep, so that its trials may differ from this one's."""
    manifest = _read(folder)
    return (manifest["format"], manifest.get("version")) != (FORMAT, VERSION)


def get_unset_former_defaults(folder: Path, grid: Grid) -> dict[str, Any]:
    """Return the defaults that the stored trials ran with, that have changed since, and that `grid` does not set."""
    given = flattened(plan_of(grid.base).given)
    return {key: value for key, value in _get_restored_defaults(_read(folder)).items() if key not in given}


def _get_restored_defaults(manifest: dict[str, Any]) -> dict[str, Any]:
    given = flattened(manifest["given"])
    restored = flattened(restore_defaults(manifest["given"], manifest["vary"], manifest.get("version")))
    return {key: value for key, value in restored.items() if key not in given}


def take_over(folder: Path, writer: OutputWriter, grid: Grid) -> None:
    """Record that this version made all stored trials, with the keys of `grid`."""
    changes = {"format": FORMAT, "version": VERSION, "other_versions": [], "given": _identity(grid)["given"]}
    _write(folder, writer, _read(folder) | changes)


def write_manifest(folder: Path, writer: OutputWriter, grid: Grid, findings: dict[str, Any]) -> None:
    """The summary among the `findings` is None while the sweep is unfinished."""
    before = _read(folder) if (folder / SWEEP).exists() else {}
    grids = before.get("grids", [])
    _write(folder, writer, {"format": FORMAT, "version": VERSION, "grids": grids, **_identity(grid), **findings})


def _write(folder: Path, writer: OutputWriter, manifest: dict[str, Any]) -> None:
    with writer.open_text(folder / SWEEP) as file:
        json.dump(manifest, file, allow_nan=False, default=str)


def _identity(grid: Grid) -> dict[str, Any]:
    """The keys as the user gave them. Filled-in defaults would tie a folder to one version's set of keys."""
    given = {key: value for key, value in plan_of(grid.base).given.items() if key != "sweep"}
    if "script" in given:
        given["script"] = getattr(given["script"], "__name__", "script")
    identity: dict[str, Any] = json.loads(json.dumps({"given": given, "vary": grid.vary}, default=str))
    return identity | {"contents": grid.contents}


def _check_resumable(directory: Path, grid: Grid) -> None:
    try:
        _check_same(directory, _read(directory), grid)
    except InputError as error:
        raise SweepMismatchError(str(error)) from None


def _check_same(folder: Path, stored: dict[str, Any], grid: Grid) -> None:
    """The sweep may have gained values, and the files and code that only those use."""
    wanted = _identity(grid)
    if not all(isinstance(stored.get(part), dict) for part in wanted):
        raise InputError(f"{folder / SWEEP}: is damaged: it does not say what the sweep is of")
    before, now = (flattened(side["given"]) for side in (stored, wanted))
    free = {"trials", "record", *wanted["vary"]}
    free |= {key for key, value in _get_restored_defaults(stored).items() if now.get(key) == value}
    if stored["vary"].keys() != wanted["vary"].keys():
        varied = "; ".join(f"{key} over {json.dumps(values)}" for key, values in stored["vary"].items())
        reason = f"it varies {varied}"
    elif lost := {key: gone for key, had in stored["vary"].items() if (gone := missing(had, wanted["vary"][key]))}:
        values = "; ".join(f"{key} over {json.dumps(gone)}" for key, gone in lost.items())
        reason = f"it also varies {values}, and values can only be added"
    elif keys := [key for key in before | now if key not in free and before.get(key) != now.get(key)]:
        reason = f"it differs in {listed(keys)}"
    elif changed := _changed(stored, grid):
        reason = f"{listed(changed)} has changed"
    else:
        return
    raise InputError(f"{folder}: holds another sweep: {reason}")


def _changed(stored: dict[str, Any], grid: Grid) -> list[str]:
    """The files and pieces of code that the stored combinations would now run differently with."""
    places, old = numbers([stored["vary"]], grid.vary), math.prod(map(len, stored["vary"].values()))
    used = [name for name, points in grid.uses.items() if any(places[point] < old for point in points)]
    names = dict.fromkeys([*stored["contents"], *used])
    return [name for name in names if stored["contents"].get(name) != grid.contents.get(name)]
