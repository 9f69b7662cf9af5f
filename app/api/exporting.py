"""The formats of `--figure` and `--table`, and a result's main figure in each."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.result import Result

if TYPE_CHECKING:
    from locmesh.scenarios.sweeps.table import SweepResult

FIGURE_METADATA: dict[str, dict[str, Any]] = {
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None, "Creator": None},
    ".png": {},
}
"""The formats, each with the metadata that would keep two copies of a figure from being the same."""
TABLE_SUFFIXES = (".tex", ".md", ".csv")


def check_suffix(flag: str, path: Path, suffixes: Sequence[str]) -> Path:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag}: {path} should end in {', '.join(suffixes[:-1])} or {suffixes[-1]}")
    return path


def render_figure(result: Result | SweepResult, suffix: str, axis: str | None) -> bytes:
    import matplotlib

    from locmesh.plots.panels import overview, study

    drawn = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "locmesh", "svg.fonttype": "none", "pdf.fonttype": 42}):
        figure = overview(result) if isinstance(result, Result) else study(result, x=axis)
        box = "tight" if isinstance(result, Result) else None
        figure.savefig(drawn, format=suffix[1:], dpi=200, metadata=FIGURE_METADATA[suffix], bbox_inches=box)
    return drawn.getvalue()
