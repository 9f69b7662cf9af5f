"""Marks for what covers only some of the trials, so that a figure says so wherever it is pasted."""

from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from locmesh.plots.style import GREY, RED
from locmesh.plots.words import ERRORS
from locmesh.scenarios.results.shares import percent, share_covered, some
from locmesh.scenarios.sweeps.store import Row

WRITTEN = 60
"""Of more points than this that cover only some trials, the shares are given as a range."""
HALO = [withStroke(linewidth=2, foreground="white")]
HEADS_MISSING = "some heads have no answer"
UNCONVERGED = "some trials have not converged"


class Spot(NamedTuple):
    """A point of a sweep's figure."""

    x: float
    y: float
    colour: str
    share: float
    """Of the trials that it covers. At 0 it has no value, and so no `y`."""
    lacks_heads: bool
    diverged: bool
    """Whether some of its trials did. They ended early, which makes them look cheap."""
    unconverged: bool
    """Whether some of its trials have not converged to the best fit."""


def spot(x: float, y: float, colour: str, row: Row, *measures: str) -> Spot:
    share = min(share_covered(row, measure) for measure in measures)
    if not share:
        return Spot(x, y, colour, share, lacks_heads=False, diverged=False, unconverged=False)
    return Spot(x, y, colour, share, lacks_heads(row, *measures), bool(row["diverged"]), is_affected(row, *measures))


def is_affected(row: Row, *measures: str) -> bool:
    """Return whether `row` has unconverged trials, and one of `measures` is no bound and so depends on them."""
    return bool(row.get("unconverged")) and not set(measures) <= {"crlb", "tracking_bound"}


def mark_unconverged(ax: Axes, points: list[tuple[float, float]], size: float) -> None:
    """Draw a diamond of area `size`, in points squared, around each of `points`."""
    if points:
        xs, ys = zip(*points, strict=True)
        ax.scatter(
            xs, ys, size, marker="D", facecolor="none", edgecolor="red", linewidth=0.7, label=UNCONVERGED, zorder=4
        )


def describe_unconverged(row: Row) -> str:
    """Return the suffix for the legend entry of a combination's curve."""
    return f", {row['unconverged']:,} unconverged" if row.get("unconverged") else ""


def lacks_heads(row: Row, *measures: str) -> bool:
    return bool(row["partial"]) and any(measure in (*ERRORS, "spread", "inc_rmse") for measure in measures)


def mark_spots(ax: Axes, spots: list[Spot]) -> None:
    """Ring the points that cover only some trials, and write the share by each. Call it once the axes are set."""
    ax.autoscale_view()  # or the limits are not yet those that the shares are placed by
    partly, empty = [s for s in spots if 0 < s.share < 1], [s for s in spots if not s.share]
    if lacking := [s for s in spots if s.lacks_heads]:
        xs, ys = [s.x for s in lacking], [s.y for s in lacking]
        ax.scatter(xs, ys, 170, marker="s", facecolor="none", edgecolor=GREY, linewidth=0.6, label=HEADS_MISSING)
    if cut_short := [s for s in spots if s.diverged]:
        xs, ys = [s.x for s in cut_short], [s.y for s in cut_short]
        ax.scatter(xs, ys, 60, RED, marker="x", linewidth=1, label="some trials diverged", zorder=5)
    mark_unconverged(ax, [(s.x, s.y) for s in spots if s.unconverged], 95)
    if empty:
        ax.plot([], [], " ", label="0%: no trial has a value")
    if partly:
        xs, ys, words = [s.x for s in partly], [s.y for s in partly], "covers only this share of the trials"
        if len(partly) > WRITTEN:
            words = f"covers {share_range([s.share for s in partly])} of the trials"
        ax.scatter(xs, ys, 120, facecolor="none", edgecolor=GREY, linewidth=0.8, label=words)

    to_axes, taken = ax.transScale + ax.transLimits, list[tuple[float, float]]()
    for s in partly * (len(partly) <= WRITTEN) + empty[:: len(empty) // WRITTEN + 1]:
        x, y = to_axes.transform((s.x, s.y if s.share else ax.get_ylim()[0]))
        step = 0.05 if y < 0.12 else -0.05
        y = max(y, 0) + (1.3 if s.share else 0.6) * step
        while any(abs(x - a) < 0.09 and abs(y - b) < 0.045 for a, b in taken):
            y += step
        if 0 < y < 1:
            taken.append((x, y))
            ax.text(
                x, y, percent(s.share), color=s.colour, size="x-small", ha="center", va="center",
                transform=ax.transAxes, path_effects=HALO, zorder=6,
            )  # fmt: skip


def share_range(shares: list[float]) -> str:
    return " to ".join(dict.fromkeys(percent(pick(shares)) for pick in (min, max)))


def mark_share(ax: Axes, words: str, number: int, total: int, kind: str) -> None:
    """An entry in the legend of a result's figure, unless it covers all. `kind` is the result's."""
    if number < total:
        ax.plot([], [], " ", label=f"{words} {some(number, total, 'events' if kind == 'locate' else 'trials')}")
