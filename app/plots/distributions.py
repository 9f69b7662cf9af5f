"""The share of estimates within each distance of the truth."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from matplotlib.axes import Axes

from locmesh.plots.comparing import (
    Drawn,
    add_bounds,
    add_curve,
    add_names,
    combinations_of,
    drawn_on,
    next_pens,
    spread_markers,
)
from locmesh.plots.gaps import describe_unconverged
from locmesh.plots.roles import Where
from locmesh.plots.style import BOUND, GREY, INK, canvas, legend, log_scale, nothing
from locmesh.plots.subjects import expect_either
from locmesh.scenarios.results.curves import added, counted
from locmesh.scenarios.results.headline import bound_words
from locmesh.scenarios.results.result import Result, central_method
from locmesh.scenarios.results.shares import some
from locmesh.scenarios.sweeps.folder import reading
from locmesh.scenarios.sweeps.table import SweepResult
from locmesh.scenarios.wording import figure

AT_ONCE = 50_000


def errors(
    result: Result | SweepResult, ax: Axes | None = None, *, where: Where = None, label: str | None = None
) -> Axes:
    """The share of estimates within each distance of the truth, and the bound on their RMS error.

    A sweep gets a curve for each combination that `where` leaves. A run's is named `label` or for the protocol, and
    while it is alone on the axes its median, 95th percentile and RMS are marked.
    """
    expect_either("errors", result, where, label)
    ax, title = canvas(ax), None
    for drawn in drawn_on(ax).values():
        while drawn.marks:
            drawn.marks.pop().remove()
    if isinstance(result, SweepResult):
        combinations, title = combinations_of(result, ax, where)
        with reading(result.folder, result.vary) as store:
            for one in combinations:
                trials = (row for point in one.points for row in store.rows(point, result.rows[point]["trials"]))
                remark = _over(one.row["covered"].get("err_rmse"), one.row["trials"], "trials")
                remark += describe_unconverged(one.row)
                _draw(ax, _known(row["errors"] for row in trials), Drawn(one.name, one.pen, remark, one.row["crlb"]))
    else:
        s, protocol = result.summary, central_method(result) or result.scenario["protocol"]["name"]
        remark = _over(s.covered.get("err_rmse"), s.trials, "events" if result.kind == "locate" else "trials")
        drawn = Drawn(label or protocol, next_pens(ax, [protocol])[0], remark, s.crlb)
        _draw(ax, _known(trial.errors for trial in result.trials), drawn)

    curves = [points for line in drawn_on(ax) if len(points := np.asarray(line.get_xydata()))]
    if not curves:
        return nothing(ax, "no estimate has a truth to compare with")
    alone = isinstance(result, Result) and len(drawn_on(ax)) == 1
    if isinstance(result, Result) and alone:
        _mark(ax, result)
    add_bounds(
        ax,
        True,
        f"its {BOUND} {bound_words(result.summary)}" if isinstance(result, Result) and alone else f"{BOUND} on the RMS",
    )
    typical = [points[np.searchsorted(points[:, 1], 50), 0] for points in curves]
    typical += [drawn.bound for drawn in drawn_on(ax).values() if drawn.bound]
    ax.autoscale(axis="x")
    if max(points[-1, 0] for points in curves) > 20 * min(typical) and min(points[0, 0] for points in curves) > 0:
        log_scale(ax, "x")
    else:
        ax.set(xscale="linear", xlim=(0, None))
        ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel="distance from the truth (m)", ylabel="estimates within it (%)", ylim=(0, 102))
    for line in drawn_on(ax):
        spread_markers(ax, line)
    legend(ax) if alone else add_names(ax, title)
    return ax


def _over(covered: int | None, total: int, things: str) -> str:
    return "" if covered is None else f", over {some(covered, total, things)}"


def _known(trials: Iterable[dict[str, float | None]]) -> Iterator[float]:
    return (error for heads in trials for error in heads.values() if error is not None)


def _draw(ax: Axes, values: Iterator[float], drawn: Drawn) -> None:
    table = np.zeros((0, 2))
    while len(part := np.fromiter(islice(values, AT_ONCE), np.float64)):
        table = added(table, counted(part)) if len(table) else counted(part)
    if not len(table):
        drawn.remark, drawn.bound = ": no value", None
        add_curve(ax, np.zeros(0), np.zeros(0), drawn)
        return
    x, shares = np.append(table[0, 0], table[:, 0]), np.append(0, 100 * table[:, 1] / table[-1, 1])
    add_curve(ax, x, shares, drawn, drawstyle="steps-post")


def _mark(ax: Axes, result: Result) -> None:
    (drawn,), s = drawn_on(ax).values(), result.summary
    for words, value, colour, dashes in (
        ("median", s.err_median, GREY, "--"),
        ("95% within", s.err_p95, GREY, "-."),
        ("RMS", s.err_rmse, INK, "-"),
    ):
        text = f"{words} {figure(value, 'm')}"
        drawn.marks.append(ax.axvline(value or 0, color=colour, linestyle=dashes, linewidth=1, label=text))
