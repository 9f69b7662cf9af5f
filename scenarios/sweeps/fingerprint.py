"""Tells whether two processes would run a trial with the same code."""

import hashlib
from importlib import import_module
from pathlib import Path
from typing import Any

from locmesh.scenarios.trials.pool import Outcome, work_packed

PACKAGES = ("actors", "network", "scenarios", "solvers")


def _read() -> dict[str, str]:
    digests = {}
    for package in PACKAGES:
        root = Path(import_module(f"locmesh.{package}").__path__[0])
        for path in sorted(root.rglob("*.py")):
            if all(part.isidentifier() for part in path.relative_to(root).with_suffix("").parts):  # no editor's copy
                source = path.read_bytes().replace(b"\r\n", b"\n")
                digests[f"{package}/{path.relative_to(root).as_posix()}"] = hashlib.sha256(source).hexdigest()
    return digests


# Read on import: a worker that is upgraded and not restarted still runs its old code.
_DIGESTS = _read()
OURS = hashlib.sha256(repr(sorted(_DIGESTS.items())).encode()).hexdigest()


def digests() -> dict[str, str]:
    """Of each source file that trials depend on."""
    return _DIGESTS


def work_if_same(theirs: str, *batch: Any) -> Outcome | None:
    """A worker may be replaced at the same address, so each batch checks again."""
    return work_packed(*batch) if theirs == OURS else None
