"""Which command wrote a file, and whether the file has been edited since.

Each output has a hidden record beside it, which maps the SHA-256 of its content to the command that wrote it.
A record holds no path and no time, so it stays valid in a copied or moved directory. Since each file has its own,
commands that write different files in one directory need no lock.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from locmesh.scenarios.results import storage

SIGNATURE_BYTES = 65_536
_REPORT = {storage.REPORT: rb"(?s)<!doctype html>.*locmesh</title>"}
_GEOJSON = re.escape(storage.GEOJSON_PREFIX.encode())
_TRIAL_FILES = {storage.RESULT: rb"", storage.FRAMES: rb"trial,frame,time,sender,"}
_SUMMARY = rb".*,err_rmse,"
SIGNATURES = {
    "run": _TRIAL_FILES | _REPORT | {storage.MAP: _GEOJSON},
    "locate": _TRIAL_FILES | _REPORT | {storage.MAP: _GEOJSON, storage.POSITIONS: rb".*,status,residual,uncertainty,"},
    "plan": _TRIAL_FILES | _REPORT | {storage.DESIGN: _GEOJSON},
    "sweep": _REPORT
    | {storage.SWEEP: rb"", storage.DATABASE: rb"", storage.JOURNAL: rb"", storage.TRIALS: rb".*,trial,status,"}
    | {storage.SUMMARY: _SUMMARY, storage.POOLED: _SUMMARY},
}
"""For each command, the files of its result, each with a pattern for how the file starts.

A plan's scenario and sensor table are absent, because users edit them and other commands read them.
"""


@dataclass(frozen=True)
class Provenance:
    """What is known of an existing file."""

    command: str | None
    """The command that wrote it, or None if locmesh did not."""
    is_edited: bool = False
    is_recorded: bool = True
    """If false, `command` is inferred from the content, and edits cannot be detected."""


def compute_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def get_command(kind: str, options: dict[str, Any]) -> str:
    """Return the command that made a result with this `kind` and these `options`."""
    return "plan" if "plan" in options else kind


def get_record_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.locmesh")


def read_record(path: Path) -> dict[str, str]:
    """Return the commands by digest for the output `path`: two if a write was interrupted, none without a record."""
    return _read_object(get_record_path(path))


def find_provenance(path: Path, digest: str) -> Provenance:
    """Return the provenance of the regular file `path`, whose content has the SHA-256 `digest`."""
    record = read_record(path)
    if digest in record:
        return Provenance(record[digest])
    if record:
        return Provenance(next(iter(record.values())), is_edited=True)
    return Provenance(_infer_command(path), is_recorded=False)


def _infer_command(path: Path) -> str | None:
    """Recognize a file without a record, such as one from before 0.4.0, by the result in its directory."""
    if not any(path.name in signatures for signatures in SIGNATURES.values()):
        return None
    command = _read_stored_command(path.parent)
    signature = SIGNATURES.get(str(command), {}).get(path.name)
    if signature is None:
        return None
    with path.open("rb") as file:
        return command if re.match(signature, file.read(SIGNATURE_BYTES)) else None


def _read_stored_command(directory: Path) -> str | None:
    if {"format", "given", "vary"} <= _read_object(directory / storage.SWEEP).keys():
        return "sweep"
    result = _read_object(directory / storage.RESULT)
    if not {"format", "kind", "scenario", "trials"} <= result.keys():
        return None
    return get_command(str(result["kind"]), result.get("options") or {})


def _read_object(path: Path) -> dict[str, Any]:
    """Return the JSON object in `path`, or an empty one if the file is missing or holds anything else."""
    if not path.is_file():
        return {}
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}
