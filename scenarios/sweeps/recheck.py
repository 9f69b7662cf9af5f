"""Compares a trial that another version stored with the same trial as this version runs it."""

import math
from typing import Any

from locmesh.scenarios.sweeps.store import Row
from locmesh.scenarios.sweeps.warnings import MESSAGES

SOLVED = ("error", "errors", "residual", "uncertainty", "disagreement", "spread", "tracking_rmse", "shortfall")
CVXOPT = {"rel_tol": 1e-3, "abs_tol": 5e-3}
"""Its answers, and so the figures in `SOLVED`, differ by this much between processors."""


def difference(before: Row, now: Row) -> str | None:
    """The first one, in words."""
    for key, old in before.items():
        if key == MESSAGES:
            continue
        pairs = {key: (old, now[key])}
        if isinstance(old, dict) and isinstance(now[key], dict):
            pairs = {f"{key} of head {head!r}": (old.get(head), now[key].get(head)) for head in old | now[key]}
        for name, (was, new) in pairs.items():
            if not _same(was, new, CVXOPT if key in SOLVED else {"rel_tol": 1e-6}):
                return f"{name} was {_shown(was)} and is now {_shown(new)}"
    return None


def _same(was: Any, now: Any, tolerance: dict[str, float]) -> bool:
    if isinstance(was, float) and isinstance(now, float):
        return math.isclose(was, now, **tolerance)
    return sorted(was) == sorted(now) if isinstance(was, list) else bool(was == now)


def _shown(value: Any) -> str:
    if value is None or isinstance(value, list):
        return ", ".join(value or ["none"])
    return f"{value:.7g}" if isinstance(value, float) else str(value)
