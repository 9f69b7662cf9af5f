"""A measure over the places that a sweep moved the event to."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from locmesh.plots.gaps import HALO, HEADS_MISSING, is_affected, lacks_heads, mark_unconverged
from locmesh.plots.roles import POSITION, Where, column, free_keys, plane, select
from locmesh.plots.style import FAINT, INK, RED, canvas, choice, legend, nothing
from locmesh.plots.subjects import expect
from locmesh.plots.words import ERRORS, MEASURES, is_geodetic
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.shares import percent, share_covered
from locmesh.scenarios.sweeps.store import Row
from locmesh.scenarios.sweeps.table import SweepResult
from locmesh.scenarios.wording import figure
from locmesh.solvers.readings import Array

WRITTEN = 8
"""A map with more places than this to a side marks the shares of trials by `BANDS`."""
BANDS = (("under 50%", 0, 0.5, "x"), ("50% to 90%", 0.5, 0.9, "+"), ("90% or more, not all,", 0.9, 1, "_"))


def coverage(sweep: SweepResult, ax: Axes | None = None, *, measure: str = "err_rmse", where: Where = None) -> Axes:
    """A map of a measure, with the sensors on it. An error and its bound, "crlb", share one scale of colours."""
    expect("coverage", sweep, SweepResult)
    choice("measure", measure, list(MEASURES))
    if (found := plane(sweep, where)) is None:
        raise InputError(f"plots.coverage: needs a sweep that varies both {POSITION}.0 and {POSITION}.1")
    keys, axes = found
    rows = select(sweep, None, where, [key for key in free_keys(sweep, None, where) if key not in keys])
    ax, values = canvas(ax), column(rows, measure)
    if np.isnan(values).all():
        return nothing(ax, f"no trial has a value for the {MEASURES[measure].words}")
    places = np.array([[row[key] for key in keys] if len(keys) > 1 else np.take(row[POSITION], axes) for row in rows])
    sites = [site for site in sweep.sites if all(rows[0].get(key, v) == v for key, v in site["where"].items())]
    names, aspect = ["x (m)", "y (m)", "z (m)"], 1.0
    if is_geodetic(sweep):
        names = ["latitude (°)", "longitude (°)", "altitude (m)"]
        if axes == [0, 1]:
            axes, places, aspect = [1, 0], places[:, ::-1], 1 / math.cos(math.radians(places[:, 0].mean()))

    (xs, across), (ys, up) = (np.unique(side, return_inverse=True) for side in places.T)
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[up, across] = values
    ax.grid(False)
    ax.pcolormesh(xs, ys, np.isnan(grid), shading="nearest", cmap="Greys", vmin=0, vmax=3, rasterized=True)
    norm = _scale(select(sweep, None, None, []) + rows, measure)
    shown = np.maximum(grid, norm.vmin or 0)
    mesh = ax.pcolormesh(xs, ys, shown, shading="nearest", cmap="viridis", norm=norm, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=str(MEASURES[measure]))
    if isinstance(norm, LogNorm):
        bar.locator = LogLocator(subs=(1, 2, 5) if (norm.vmax or 0) < 300 * (norm.vmin or 0) else (1,))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.formatter = FuncFormatter(lambda value, _: figure(value))

    _mark_gaps(ax, places, rows, measure, max(grid.shape) <= WRITTEN)
    if measure in ERRORS and np.nanmax(values) > np.nanmin(values):
        x, y = places[np.nanargmax(values)]
        ax.plot(x, y, "o", color=RED, markerfacecolor="none", markersize=10, label="the largest", clip_on=False)
    walls = sweep.scenario.get("site", {}).get("walls", ())
    if (
        walls
        and sorted(axes) == [0, 1]
        and not any(key == "site" or key.startswith("site.walls") for key in sweep.vary)
    ):
        ends = [np.array([wall["from"], wall["to"]])[:, axes] for wall in walls]
        ax.add_collection(LineCollection(ends, colors=RED, linewidths=2, label="wall"), autolim=False)
    if sites and sites[0]["sensors"] and all(site["sensors"] == sites[0]["sensors"] for site in sites):
        x, y = np.array(sites[0]["sensors"])[:, axes].T
        size, edge = (28, 0.7) if len(x) < 100 else (9, 0.3)
        ax.scatter(
            x, y, s=size, c="white", marker="^", edgecolor=INK, linewidth=edge, label="sensor", rasterized=len(x) > 600
        )
    ax.set(
        xlabel=names[axes[0]], ylabel=names[axes[1]], aspect=aspect if "°" not in names[0] or 2 not in axes else "auto"
    )
    ax.ticklabel_format(useOffset=False, scilimits=(-5, 9))
    ax.locator_params(axis="x", nbins=5)
    ax.margins(0.02)
    legend(ax)
    return ax


def _scale(rows: list[Row], measure: str) -> Normalize:
    """Over the whole sweep, so that its maps can be compared."""
    kin = ("err_rmse", "crlb", measure) if measure in (*ERRORS, "crlb") else (measure,)
    values = np.concatenate([column(rows, key) for key in kin])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high > 8 * low > 0:
        return LogNorm(max(low, 1e-7 * high), high)
    return Normalize(low if high > 1.01 * low else 0, high or 1)


def _mark_gaps(ax: Axes, places: Array, rows: list[Row], measure: str, roomy: bool) -> None:
    """A place whose value covers only some trials must not look sound. A `roomy` map has each share written on it."""
    shares = np.array([share_covered(row, measure) for row in rows])
    if not shares.all():
        ax.scatter([], [], s=40, c=FAINT, marker="s", label="no value")
    partly = (shares > 0) & (shares < 1)
    if roomy and partly.any():
        ax.scatter([], [], s=40, c=INK, marker=r"$\%$", linewidth=0, label="share of the trials covered")
        for (x, y), share in zip(places[partly], shares[partly], strict=True):
            ax.annotate(
                percent(share), (x, y), (0, -8), textcoords="offset points", size="xx-small", ha="center", va="center",
                path_effects=HALO,
            )  # fmt: skip
    elif not roomy:
        for words, low, high, marker in BANDS:
            if (within := partly & (shares >= low) & (shares < high)).any():
                x, y = places[within].T
                ax.scatter(x, y, s=12, c="red", marker=marker, linewidth=0.7, label=f"covers {words} of trials")
    affected = (shares > 0) & np.array([is_affected(row, measure) for row in rows])
    mark_unconverged(ax, places[affected].tolist(), 30 if roomy else 10)
    if (lacking := (shares > 0) & np.array([lacks_heads(row, measure) for row in rows])).any():
        x, y = places[lacking].T
        ax.scatter(x, y, s=40, marker="s", facecolor="none", edgecolor="red", linewidth=0.6, label=HEADS_MISSING)
