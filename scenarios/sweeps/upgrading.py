"""The summaries of a sweep that an earlier release stored, with the newer fields that can be derived."""

import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.shares import some
from locmesh.scenarios.results.storage import DATABASE
from locmesh.scenarios.results.summary import DERIVED, TRAFFIC
from locmesh.scenarios.sweeps.figures import Figures
from locmesh.scenarios.sweeps.folder import reading
from locmesh.scenarios.sweeps.pooling import pooled_rows, pools
from locmesh.scenarios.sweeps.store import Row, Store, open_store
from locmesh.scenarios.sweeps.warnings import summarize_warnings

FIELDS = [field + end for field in DERIVED for end in ("", "_low", "_high")]
OF_ALL_RUN = (*TRAFFIC, "total_energy", "lifetime", "target_share", "crlb", "tracking_rmse")
OF_ANSWERS = ("err_rmse", "err_median", "err_p95", "inc_rmse", "spread", "latency", "timeout_latency", "rounds")


def upgraded(folder: Path, manifest: dict[str, Any]) -> tuple[list[Row], list[Row] | None]:
    """The rows of the summary, and the pooled ones. What was stored stays as it is."""
    rows, pooled = _derive_format_3_fields(folder, manifest)
    return list(map(_add_format_4_fields, rows)), pooled and list(map(_add_format_4_fields, pooled))


def _add_format_4_fields(row: Row) -> Row:
    """Earlier formats did not store whether a trial converged."""
    return row | {"unconverged": row.get("unconverged")}


def _derive_format_3_fields(folder: Path, manifest: dict[str, Any]) -> tuple[list[Row], list[Row] | None]:
    rows, pooled = manifest["summary"], manifest.get("pooled")
    if "covered" in rows[0]:
        return rows, pooled
    opening = open_store(folder / DATABASE, range(len(rows)), lock=False, write=False)
    with suppress(sqlite3.Error, TypeError), opening as store:
        if not any(store.gaps(point, row["trials"]) for point, row in enumerate(rows)):
            rows = [_joined(row, _tallied(store, point, row["trials"])) for point, row in enumerate(rows)]
            if not pools(manifest["vary"]):
                return rows, None
            anew = pooled_rows(manifest["given"], manifest["vary"], rows, store)
            return rows, list(map(_joined, pooled, anew)) if pooled else anew  # format 1 pooled nothing
    return list(map(_from_counts, rows)), pooled and list(map(_from_counts, pooled))


def read_warnings(directory: Path, manifest: dict[str, Any]) -> list[str]:
    """Return the sweep's warnings. Before format 4 they follow from its trials, or without those from its counts."""
    if "warnings" in manifest:
        return list(manifest["warnings"])
    rows = manifest["summary"]
    warned_count = sum(row["warned"] for row in rows)
    if not warned_count:
        return []
    with suppress(InputError), reading(directory, manifest["vary"]) as store:
        return summarize_warnings(manifest["vary"], rows, store)
    return [f"{some(warned_count, sum(row['trials'] for row in rows))} have warnings, which trials.csv names"]


def _tallied(store: Store, point: int, trials: int) -> Row:
    figures = Figures()
    for trial in store.rows(point, trials):
        figures.add(trial)
    return figures.row()


def _joined(stored: Row, anew: Row) -> Row:
    return stored | {key: anew[key] for key in FIELDS if key in anew and key not in stored}


def _from_counts(row: Row) -> Row:
    """For a folder that has lost its trials."""
    ran = row["trials"] - (row.get("disconnected") or 0)
    answered, reached = ran - row["no_answer"], round((row["target_share"] or 0) * ran)
    numbers = {key: reached for key in row if key.startswith("target_") and not key.endswith(("_low", "_high"))}
    numbers |= dict.fromkeys(OF_ALL_RUN, ran) | dict.fromkeys(OF_ANSWERS, answered)
    covered = {key: number for key, number in numbers.items() if row.get(key) is not None and number < row["trials"]}
    return {"answered": answered / row["trials"], "latency_p95": None, "diverged": 0, "covered": covered} | row
