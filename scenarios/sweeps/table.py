"""A finished sweep's tables."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.migrations import list_differences, restore_defaults
from locmesh.scenarios.results.storage import POOLED, SUMMARY, SWEEP, TRIALS, read_json, write_csv
from locmesh.scenarios.results.writer import OutputWriter
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.sweeps.figures import Figures
from locmesh.scenarios.sweeps.folder import FORMAT
from locmesh.scenarios.sweeps.grid import Grid
from locmesh.scenarios.sweeps.overview import get_target, sweep_rows
from locmesh.scenarios.sweeps.pooling import pooled_rows, pools
from locmesh.scenarios.sweeps.store import Store
from locmesh.scenarios.sweeps.upgrading import read_warnings, upgraded
from locmesh.scenarios.sweeps.warnings import MESSAGES, summarize_warnings
from locmesh.scenarios.wording import printable
from locmesh.version import VERSION

if TYPE_CHECKING:
    import pandas

HEADS_IN_A_CELL = 500
"""With more heads `err_rmse_by_head` would overflow a spreadsheet's cell, and is left to sweep.json."""
ROWS_SHOWN = 100
UNLISTED = ("errors", "has_truth", "radio_on", MESSAGES)
"""What a stored trial holds only for the summary's sake."""


@dataclass(frozen=True, repr=False)
class SweepResult:
    """What `sweep` found."""

    folder: Path
    """Where its trials are kept."""
    scenario: dict[str, Any]
    """The keys that all combinations start from, as they were given, and the defaults that have changed since."""
    vary: dict[str, list[Any]]
    """The values of each varied key."""
    rows: list[dict[str, Any]]
    """Those of summary.csv."""
    pooled: list[dict[str, Any]] | None = None
    """Where `seed` is varied, those of pooled.csv: a row for each combination of the other keys."""
    sites: list[dict[str, Any]] = field(default_factory=list)
    """Where the event is moved, the sensors for its map."""
    notes: list[str] = field(default_factory=list)
    """What was guessed or ignored on the way."""
    version: str | None = VERSION
    """Of the locmesh that made it. Those before 0.3.0 did not say."""
    other_versions: list[str | None] = field(default_factory=list)
    """Of those that made some of its trials, before it was resumed."""
    warnings: list[str] = field(default_factory=list)
    """A message for the unconverged trials, with advice, and one for each kind of warning."""

    def to_pandas(self, *, trials: bool = False) -> pandas.DataFrame:
        """summary.csv as a DataFrame, or with `trials`, trials.csv."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas, which is not installed") from None
        if trials:
            return pandas.read_csv(self.folder / TRIALS)
        return pandas.DataFrame(self.rows)

    def __repr__(self) -> str:
        rows = overview(self)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += [f"warning: {printable(warning)}" for warning in self.warnings]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def line(row: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        header, *rows = overview(self)
        warnings = "".join(f"<p>warning: {html.escape(printable(warning))}</p>" for warning in self.warnings)
        return f"<table>{line(header, 'th')}{''.join(line(row, 'td') for row in rows)}</table>{warnings}"


def overview(sweep: SweepResult) -> list[list[str]]:
    """A header and the first rows, as text."""
    rows = sweep_rows(list(sweep.vary), sweep.rows[:ROWS_SHOWN], get_target(sweep.scenario, sweep.vary))
    if len(sweep.rows) > ROWS_SHOWN:
        rows.append([f"and {len(sweep.rows) - ROWS_SHOWN:,} more"] + [""] * (len(rows[0]) - 1))
    return rows


def write_tables(folder: Path, writer: OutputWriter, grid: Grid, store: Store) -> dict[str, Any]:
    """Write the tables in the grid's order, whatever order the trials ran in. Returns the summaries and warnings."""
    summaries: list[dict[str, Any]] = []
    shapes = {tuple(row): None for index, trials in enumerate(grid.trials) for row in store.rows(index, trials)}
    stored = [key for shape in sorted(shapes, key=len, reverse=True) for key in shape]  # older rows have fewer fields
    columns = [key for key in dict.fromkeys(["trial", "status", "err_rmse", *stored]) if key not in UNLISTED]

    def trial_rows() -> Iterator[list[Any]]:
        yield [*grid.vary, *columns]
        for index, point in enumerate(grid.points()):
            figures = Figures(plan_of(grid.base).given, point)
            for number, row in enumerate(store.rows(index, grid.trials[index])):
                figures.add(row)
                errors = [error for error in row["errors"].values() if error is not None]
                rms = (sum(error**2 for error in errors) / len(errors)) ** 0.5 if errors else None
                cells = {"trial": number, "err_rmse": rms} | row | {"warnings": " ".join(row["warnings"])}
                for key in ("battery_used", "battery_per_day"):
                    cells[key] = max((row.get(key) or {}).values(), default=None)
                yield [*point.values(), *map(cells.get, columns)]
            summaries.append(point | figures.row())

    with writer.open_text(folder / TRIALS) as file:
        write_csv(file, trial_rows())
    _write_summary(writer, folder / SUMMARY, summaries)
    findings = {"summary": summaries, "warnings": summarize_warnings(grid.vary, summaries, store)}
    if not pools(grid.vary):
        return findings
    pooled = pooled_rows(plan_of(grid.base).given, grid.vary, summaries, store)
    _write_summary(writer, folder / POOLED, pooled)
    return findings | {"pooled": pooled}


def _write_summary(writer: OutputWriter, path: Path, rows: list[dict[str, Any]]) -> None:
    with writer.open_text(path) as file:
        write_csv(file, [rows[0], *map(_cells, rows)])


def _cells(row: dict[str, Any]) -> list[Any]:
    crowded = len(row["err_rmse_by_head"]) > HEADS_IN_A_CELL
    return list((row | {"err_rmse_by_head": None} if crowded else row).values())


def read_sweep(folder: Path) -> SweepResult:
    manifest = read_json(folder / SWEEP, FORMAT)
    if absent := {"given", "vary", "summary"} - manifest.keys():
        raise InputError(f"{folder / SWEEP}: is damaged: it lacks {min(absent)!r}")
    if manifest["summary"] is None:
        raise InputError(f"{folder}: the sweep is unfinished; the command that began it resumes it")
    if not (manifest["summary"] and manifest["vary"]):
        raise InputError(f"{folder / SWEEP}: is damaged: it has no combinations")
    rows, pooled = upgraded(folder, manifest)
    lists = {key: manifest.get(key, []) for key in ("sites", "notes", "other_versions")}
    vary = manifest["vary"]
    version = manifest.get("version")
    scenario = restore_defaults(manifest["given"], vary, version)
    warnings = read_warnings(folder, manifest)
    warnings += [f"version: {message}" for message in list_differences(scenario, vary, version)]
    return SweepResult(folder, scenario, vary, rows, pooled, version=version, warnings=warnings, **lists)
