"""A result's summary as a table for a paper: LaTeX, Markdown or CSV."""

import io
import re
from collections.abc import Callable
from typing import Any

from locmesh.scenarios.results.result import Result, central_method
from locmesh.scenarios.results.shares import in_share, percent, share_covered
from locmesh.scenarios.results.storage import write_csv
from locmesh.scenarios.results.summary import digest
from locmesh.scenarios.sweeps.figures import Figures
from locmesh.scenarios.sweeps.overview import COLUMNS, format_header, get_target, settings_of
from locmesh.scenarios.sweeps.pooling import SEED
from locmesh.scenarios.sweeps.store import Row
from locmesh.scenarios.sweeps.table import SweepResult
from locmesh.scenarios.trials.shortfall import is_unconverged
from locmesh.scenarios.wording import figure, printable

HEADINGS = {"verdict": "verdict", "met": "met", "answered": "answered", "err_rmse": "RMSE, m"}
HEADINGS |= {key: words for key, (words, _) in COLUMNS.items()}
HEADINGS |= {"energy": "energy, J", "listening": "listening, J", "payload": "payload, bytes"}
USUAL = {"answered": 1, "met": None, "target_share": None}
"""A column that has only this value, or by default only 0, is left out."""
NOTE = "In brackets, 95% confidence intervals."

_LATEX = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}", "`": r"\textasciigrave{}",
    "[": "{[}", "*": "{*}", "–": "--",  # after \\ a bracket or a star would be read as its argument
}  # fmt: skip


def tabulated(result: Result | SweepResult, suffix: str) -> str:
    """A row for each combination, with any seeds pooled; or one for a run."""
    if isinstance(result, SweepResult):
        keys, rows = [key for key in result.vary if key != SEED or not result.pooled], result.pooled or result.rows
        target = get_target(result.scenario, result.vary)
    else:
        figures = Figures(result.scenario)
        for trial in result.trials:
            figures.add(digest(trial, trial.deployment is not None) | {"unconverged": is_unconverged(trial)})
        method = central_method(result) or result.scenario["protocol"]["name"]
        keys, rows = ["protocol.name"], [{"protocol.name": method} | figures.row()]
        rows[0]["target_share"] = result.summary.target_share  # None where no heads were simulated
        target = get_target(result.scenario, ())
    fields = [key for key in HEADINGS if any(row.get(key) not in (None, USUAL.get(key, 0)) for row in rows)]
    headers = {field: format_header(field, HEADINGS[field], target) for field in fields}
    return WRITERS[suffix](keys, headers, rows)


def _cells(keys: list[str], fields: dict[str, str], rows: list[Row]) -> list[list[str]]:
    def cell(row: Row, field: str) -> str:
        if field == "verdict" or row.get(field) is None:
            return row.get(field) or "–"
        text: Callable[[Any], str] = percent if field in ("answered", "met", "target_share") else figure
        low, high = (row.get(f"{field}_{end}") for end in ("low", "high"))
        interval = "" if low is None or text(low) == text(high) else f" ({text(low)}–{text(high)})"
        return text(row.get(field)) + interval + in_share(row, field)

    body = [[*own, *(cell(row, f) for f in fields)] for own, row in zip(settings_of(keys, rows), rows, strict=True)]
    return [[*map(printable, keys), *fields.values()], *body]


def _latex(keys: list[str], fields: dict[str, str], rows: list[Row]) -> str:
    def text(cell: str) -> str:
        return "".join(_LATEX.get(char, char) + "{}" * (cell[n : n + 2] == "--") for n, char in enumerate(cell))

    header, *body = (" & ".join(map(text, line)) + r" \\" for line in _cells(keys, fields, rows))
    columns = "l" * len(keys) + "r" * len(fields)
    start = [rf"% Needs \usepackage{{booktabs}}. {NOTE}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    return "\n".join([*start, header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def _markdown(keys: list[str], fields: dict[str, str], rows: list[Row]) -> str:
    header, *body = ([re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", c) for c in line] for line in _cells(keys, fields, rows))
    rule = ["---"] * len(keys) + ["---:"] * len(fields)
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, rule, *body)) + f"\n{NOTE}\n"


def _csv(keys: list[str], fields: dict[str, str], rows: list[Row]) -> str:
    """All digits, and a column for each end of an interval and for the share of trials that a figure covers."""
    columns: dict[str, list[Any]] = {key: [row[key] for row in rows] for key in [*keys, "trials"]}
    for field in fields:
        names = [name for name in (field, f"{field}_low", f"{field}_high") if name in rows[0]]
        columns |= {name: [row.get(name) for row in rows] for name in names}
        if any(in_share(row, field) for row in rows):
            columns[f"{field}_share"] = [share_covered(row, field) for row in rows]
    text = io.StringIO()
    write_csv(text, [columns, *zip(*columns.values(), strict=True)])
    return text.getvalue()


WRITERS = {".tex": _latex, ".md": _markdown, ".csv": _csv}
