"""How the error falls, and the heads' disagreement, or a figure of the protocol's own."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from locmesh.plots import progress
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
from locmesh.plots.style import GREY, INK, PALE, PAPER, POSTERIOR, canvas, choice, log_scale, nothing
from locmesh.plots.style import label as as_text
from locmesh.plots.subjects import expect_either
from locmesh.plots.words import fault_words
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.curves import AXES, DISTANCES, Curve, curve
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.result import Result, first_run
from locmesh.scenarios.results.shares import some
from locmesh.scenarios.sweeps.folder import reading
from locmesh.scenarios.sweeps.table import SweepResult
from locmesh.scenarios.wording import figure

AXIS_WORDS = {
    "round": "round",
    "time": "virtual time (s)",
    "messages": "messages sent in the network",
    "bytes": "bytes sent in the network",
    "payload": "payload sent in the network (bytes)",
    "energy": "energy spent sending and receiving (J)",
}
DISTANCE_WORDS = {
    "error": "RMS error (m)",
    "spread": "RMS distance from the heads' mean (m)",
    "gap": "RMS distance from the best fit (m)",
}
MARKS = 12
ROWS, ROW = 6, 0.065
"""How many rows the faults' names may take, and each row's share of the height."""
NO_CURVES = "an earlier release ran its trials, and kept no curves; run the sweep again into another folder"


def convergence(
    result: Result | SweepResult,
    ax: Axes | None = None,
    *,
    against: str = "round",
    measure: str = "error",
    disagreement: bool = True,
    where: Where = None,
    label: str | None = None,
) -> Axes:
    """A measure against "round", "time", "messages", "bytes", "payload" or "energy".

    The measure is the RMS "error", with its bound; the heads' RMS distance from their mean, "spread", or from the best
    fit, "gap"; or the mean of a figure that they logged. A sweep gets a curve for each combination that `where` leaves.

    A run's first trial has its faults marked. With `disagreement`, its error comes with its spread. Without, the curve
    is named `label` or for the protocol, so that several can share the axes.
    """
    expect_either("convergence", result, where, label)
    choice("against", against, AXES)
    ax, title = canvas(ax), None
    if isinstance(result, SweepResult):
        lack, title = _of_sweep(result, ax, against, measure, where)
    else:
        lack = _of_run(result, ax, against, measure, disagreement and measure == "error" and not label, label)
    if not any(len(np.asarray(line.get_xdata())) for line in drawn_on(ax)):
        return nothing(ax, lack)

    if measure == "error":
        add_bounds(ax, vertical=False)
    _fit_axes(ax, against, measure)
    for line, drawn in drawn_on(ax).items():
        spread_markers(ax, line, drawn.whole_from)
    if isinstance(result, Result) and result.trials[first_run(result)].history:
        _mark_faults(ax, result.trials[first_run(result)], against)
    add_names(ax, title)
    return ax


def _of_sweep(sweep: SweepResult, ax: Axes, against: str, measure: str, where: Where) -> tuple[str, str | None]:
    """Returns what to say if nothing was drawn, and the legend's title."""
    combinations, title = combinations_of(sweep, ax, where)
    with reading(sweep.folder, sweep.vary) as store:
        sums = [progress.of_points(store, combination.points) for combination in combinations]
    if not any(sums) and any(c.row.get("payload") is None and c.row["messages"] is not None for c in combinations):
        raise InputError(f"plots.convergence: {sweep.folder}: {NO_CURVES}")
    choice("measure", measure, [*DISTANCES, *dict.fromkeys(name for own in sums for _, name in own if name)])
    for combination, own in zip(combinations, sums, strict=True):
        row, found = combination.row, curve(own, against, measure)
        remark = _remark(found, row["trials"], row["diverged"]) + describe_unconverged(row)
        if not own and row.get("payload") is None and row["messages"] is not None:
            remark = ": run by an earlier release"
        _draw(ax, found, Drawn(combination.name, combination.pen, remark, row["crlb"]), against != "round", measure)
    moving = any(row.get("tracking_rmse") for row in sweep.rows) and measure == "error"
    ax.set_ylabel("RMS error of an estimate when it is made (m)" if moving else _words(measure))
    metered = against != "energy" or any(c.row["energy"] is not None for c in combinations)
    return (
        f"no trial has a value for the {as_text(measure)}" if metered else "this radio has no figures for energy",
        title,
    )


def _of_run(result: Result, ax: Axes, against: str, measure: str, with_spread: bool, name: str | None) -> str:
    """Returns what to say if nothing was drawn."""
    if result.scenario["record"] == "final":
        return 'record = "final" keeps no history'
    choice("measure", measure, [*DISTANCES, *dict.fromkeys(name for trial in result.trials for name in trial.logs)])
    if result.summary.payload is None and (against in AXES[3:] or measure == "gap"):
        lacking = f"the {against} until each estimate" if against in AXES[3:] else "the best fit"
        raise InputError(f"plots.convergence: an earlier release made this result, and did not keep {lacking}")
    if against == "energy" and result.summary.energy is None:
        return "this radio has no figures for energy"
    if not (sums := progress.of_run(result, against)):
        return "no estimates"

    protocol, found = result.scenario["protocol"]["name"], curve(sums, against, measure)
    (pen,), stepped = next_pens(ax, [protocol]), against != "round" and not result.trials[0].track
    spread = curve(sums, against, "spread") if with_spread else None
    remark = _remark(found or spread, len(result.trials), result.summary.diverged)
    if found is not None:
        pen |= {"marker": "o" if len(found.x) < 12 else "", "markersize": 3} if with_spread else {}
        _draw(
            ax,
            found,
            Drawn("error" if with_spread else name or protocol, pen, remark, result.summary.crlb),
            stepped,
            measure,
        )
        if (against, measure) == ("time", "error"):
            _draw_posterior_bound(ax, progress.trials_drawn(result))
    if spread is not None and result.trials[0].velocities:  # estimates that move on alike differ by rounding
        spread = spread._replace(y=np.where(spread.y < 1e-4, 0.0, spread.y))
    if spread is not None and (spread.y > 0).any():
        grey = pen | {"color": GREY, "linestyle": "--", "linewidth": 1, "marker": "o" * (len(spread.x) < 12)}
        _draw(ax, spread, Drawn("disagreement", grey, remark, None), stepped, "spread")
    ax.set_ylabel("RMS distance (m)" if with_spread else _words(measure))
    return (
        "no truth to compare with, and the heads agree" if with_spread else f"no trial has a {as_text(measure)} to draw"
    )


def _draw_posterior_bound(ax: Axes, trials: list[Trial]) -> None:
    """Over each interval between measurements, at the times at which all these trials have one."""
    bounds = [{row[0]: row[1] for row in trial.tracking_bounds or ()} for trial in trials]
    times = [time for time in bounds[0] if all(time in own for own in bounds)]
    if times and POSTERIOR not in (line.get_label() for line in ax.lines):
        roots = np.sqrt(np.mean([[own[time] ** 2 for time in times] for own in bounds], axis=0))
        ax.plot(times, roots, drawstyle="steps-post", color=INK, linewidth=1.2, label=POSTERIOR, zorder=4)


def _words(measure: str) -> str:
    return DISTANCE_WORDS.get(measure) or f"{as_text(measure)}, the mean over the heads"


def _remark(found: Curve | None, trials: int, diverged: int) -> str:
    if found is None:
        return ": no value"
    covered = int(found.trials[found.trials > 0][-1])
    share = f", over {some(covered, trials)}" if covered < trials else f", over {covered:,} trials" * (covered > trials)
    return ", by updates" * found.by_updates + share + f", {diverged:,} diverged" * bool(diverged)


def _draw(ax: Axes, found: Curve | None, drawn: Drawn, stepped: bool, measure: str) -> None:
    if found is None or (measure in DISTANCES and not (found.y > 0).any()):
        drawn.remark, drawn.bound = drawn.remark + ": 0 throughout" * (found is not None), None
        add_curve(ax, np.zeros(0), np.zeros(0), drawn)
        return
    y = np.where(found.y > 0, found.y, np.nan) if measure in DISTANCES else found.y
    steps = "steps-post" if stepped else "default"
    drawn.whole_from = first = int(np.argmax(found.heads >= found.heads[found.heads > 0][-1]))
    add_curve(ax, found.x, y, drawn, drawstyle=steps)
    if first:
        veil = {"color": "white", "alpha": 0.65, "linewidth": 1.9, "solid_capstyle": "butt"}
        ax.plot(found.x[: first + 1], y[: first + 1], drawstyle=steps, zorder=3, **veil)  # type: ignore[arg-type]
        if found.x[first] > 0.03 * found.x[-1]:
            ax.plot([], [], " ", label=PALE)


def _fit_axes(ax: Axes, against: str, measure: str) -> None:
    """To all curves, also those of earlier calls. The axis is logarithmic where they end far apart."""
    curves = {drawn.name: np.asarray(line.get_xydata()) for line, drawn in drawn_on(ax).items()}
    xs, ys = np.concatenate(list(curves.values())).T
    ends = [points[-1, 0] for points in curves.values() if len(points) and points[-1, 0] > 0]
    ax.autoscale()
    if ends and max(ends) > 8 * min(ends):
        least = xs[xs > 0].min()
        if xs.min() > 0:
            log_scale(ax, "x")
        else:  # the first estimates cost nothing
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.3)
            ax.set_xlim(-0.3 * 10 ** np.floor(np.log10(least)), 1.3 * max(ends))
    else:
        ax.set_xscale("linear")
        ax.locator_params(axis="x", nbins=6, integer=against not in ("time", "energy"))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: figure(value)))
    ax.set_xlabel(AXIS_WORDS[against])
    if measure not in DISTANCES and not np.nanmax(ys) > 20 * np.nanmin(ys) > 0:
        ax.set_yscale("linear")
        return
    log_scale(ax, "y")
    if "disagreement" in curves:  # agreement goes on to the last digit
        low, high = ax.get_ylim()
        floor = max(1e-9 * high, 1e-3 * np.nanmin(curves["error"][:, 1]) if len(curves.get("error", ())) else 0)
        bounds = [drawn.bound / 2 for drawn in drawn_on(ax).values() if drawn.bound]
        ax.set_ylim(max(low, min([floor, *bounds])), high)


def _mark_faults(ax: Axes, trial: Trial, against: str) -> None:
    """Their names go in rows above the curves, each row lower than the last, so that no line crosses one."""
    (left, right), marks = ax.get_xlim(), []
    for fault in trial.faults[:MARKS]:
        if (x := progress.place_at(trial, fault["time"])[AXES.index(against)]) <= right:
            marks.append((x, as_text(fault_words(fault), 24)))
    if marks and (first := min(marks)[0]) < left:  # a fault may come before the first estimate
        left = first - 0.05 * (right - first) if ax.get_xscale() == "linear" else first / 1.3 or left
    for number, (x, text) in enumerate(mark for mark in marks if mark[0] >= left):
        top = 1 - ROW * (number % ROWS)
        ax.axvline(x, ymax=top, color=GREY, linewidth=0.8, zorder=1)
        side = -1 if x > left + 0.7 * (right - left) else 1
        ax.annotate(
            text, (x, top), (3 * side, -1), ax.get_xaxis_transform(), "offset points",
            ha="right" if side < 0 else "left", va="top", size="small", zorder=6, bbox=PAPER,
        )  # fmt: skip
    if marks:
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        high = low + (high - low) / (1 - ROW * min(len(marks), ROWS))
        ax.set(xlim=(left, right), ylim=scale.inverted().transform(np.array([low, high])))
