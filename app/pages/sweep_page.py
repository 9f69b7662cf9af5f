"""The report of a sweep."""

import math
from typing import Any

import numpy as np

from locmesh import plots
from locmesh.pages.parts import ROWS, Page, Picture, Section, picture
from locmesh.pages.repeat import build_repeat_section
from locmesh.pages.verdict import describe_convergence, map_verdict, passing, verdict
from locmesh.plots import panels
from locmesh.plots.curves import NO_CURVES
from locmesh.plots.roles import POSITION, column, combinations, is_pooled, plane, roles, select
from locmesh.plots.words import MEASURES, named, varied
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.shares import percent, share_covered
from locmesh.scenarios.sweeps.overview import get_target, setting, sweep_rows
from locmesh.scenarios.sweeps.pooling import SEED
from locmesh.scenarios.sweeps.store import Row
from locmesh.scenarios.sweeps.table import SweepResult
from locmesh.scenarios.wording import count, figure

CAPTIONS = {
    "met": "The share of all events that meet the requirements",
    "answered": "How often some head has an answer",
    "tracking_rmse": "How far the heads are from the moving event, over the second half of its way",
    "err_rmse": "How far the heads' final estimates are from the truth",
    "latency": "The time until the last head has its final estimate",
    "latency_p95": "The latency that 95% of the answers stay within",
    "alarm": "The time until the gateway has its final answer",
    "days": "How long the first battery to be spent lasts",
    "energy": "The energy that all heads spend sending and receiving",
    "total_energy": "The energy of all heads, with what they spend listening until the last has its estimate",
    "lifetime": "How many events the heads locate before the first battery is spent, leaving out the time between them",
    "messages": "The messages that the protocol sends",
    "collisions": "The receptions that are lost because frames overlap",
    "access_failures": "The frames that are given up because the channel stays busy",
    "frames": "The frames on the air, with retries, acknowledgements and probes",
    "bytes": "The bytes on the air",
    "payload": "The bytes of the messages' fields alone",
    "err_median": "The error that half of the estimates stay within",
    "err_p95": "The error that 95% of the estimates stay within",
    "spread": "How far the heads disagree",
    "target_share": "How often all heads end within the target",
    "target_time": "The time until all heads stay within the target, in the trials that get there",
    "target_messages": "The messages until all heads stay within the target, in the trials that get there",
    "target_total_energy": "The energy until all heads stay within the target, in the trials that get there",
}
INTERVALS = (
    "Bands and bars are 95% confidence intervals, and are missing where the trials are too few for one."
    " Lines that coincide hide one another. A percentage is the share of trials that a point covers, if not all."
)
CURVES = 8
MAPS = {
    "met": "The share of events at each place that meet the requirements.",
    "answered": "How often some head has an answer, for an event at each place.",
    "err_rmse": "The RMS error for an event at each place.",
    "crlb": "The least RMS error that these sensors allow there, on the same scale.",
    "latency": "The time until the last head has its final estimate, for an event at each place.",
    "messages": "The messages sent for an event at each place.",
}
DOUBTS = {
    "stalled": "stalled",
    "diverged": "diverged",
    "no_answer": "gave no answer, and are in no error figure",
    "partial": "left some head without an answer",
    "disconnected": "had a field in pieces, and are in no figure",
}


def sweep_page(sweep: SweepResult, axis: str | None = None) -> Page:
    """`axis` is the varied key to draw against."""
    mapped, rest = axis is None and plane(sweep) is not None, panels.panel_keys(sweep, axis)
    rows, pooled = select(sweep, axis, None, []), is_pooled(sweep, axis)
    keys = [key for key in sweep.vary if key != SEED or not pooled]
    fixings, wanted = combinations(sweep, rest, panels.ROWS)
    sections: list[Section] = []
    for where in fixings if len(rows) > 1 else ():
        pictures, text = _maps(sweep, where) if mapped else _trends(sweep, axis, where)
        if pictures and not mapped and not sections:
            text = f"{INTERVALS} {text}"
        sections.append(Section(named(where, rest) or "Results", text.strip(), pictures))
    sections += [] if mapped else [_curves(sweep, axis, fixings[0])]

    listed, shown = rows[:ROWS], f"The first {ROWS} of {len(rows):,} combinations. " * (len(rows) > ROWS)
    if mapped and shown:
        listed = sorted(rows, key=lambda row: -math.inf if row["err_rmse"] is None else -row["err_rmse"])[:ROWS]
        shown = f"The {ROWS} of {len(rows):,} with the largest errors, the worst first. "
    files = "pooled.csv has every measure, and summary.csv each seed." if pooled else "summary.csv has every measure."
    table = sweep_rows(keys, listed, get_target(sweep.scenario, sweep.vary))
    sections += [Section("Table", shown + files, table=table), build_repeat_section(sweep)]
    total = sum(row["trials"] for row in sweep.rows)
    counts = {how: sum(row.get(key) or 0 for row in sweep.rows) for key, how in DOUBTS.items()}
    warnings = [f"{n:,} of {total:,} trials {how}" for how, n in counts.items() if n] + sweep.warnings
    notes = [f"figures and the table pool the {len(set(sweep.vary[SEED]))} seeds"] if pooled else []
    notes += sweep.notes
    if len(fixings) < wanted:
        notes.append(f"figures are drawn for {len(fixings)} of the {wanted:,} combinations of {', '.join(rest)}")
    facts = [(key, _values(values)) for key, values in sweep.vary.items()]
    title = f"Sweep of {count(len(sweep.rows), 'combination')}, {count(total, 'trial')}"
    answer = (
        map_verdict(rows, rest, [key for key in keys if key.startswith(POSITION)]) if mapped else verdict(rows, keys)
    )
    return Page(title, describe_convergence(rows) + passing(rows, keys) + answer, warnings, notes, facts, sections)


def _trends(sweep: SweepResult, axis: str | None, where: dict[str, Any]) -> tuple[list[Picture], str]:
    rows, key = select(sweep, axis, where, []), roles(sweep, axis, where).x or SEED
    against = varied(sweep, key).words
    no_tail = np.allclose(column(rows, "latency_p95"), column(rows, "latency"), equal_nan=True)
    shown, steady = _worth_drawing(rows, [measure for measure in CAPTIONS if measure != "latency_p95" or not no_tail])
    if "frames" in shown and np.array_equal(column(rows, "frames"), column(rows, "messages"), equal_nan=True):
        shown.remove("frames")
    pictures = [
        picture(f"{CAPTIONS[measure]}, by {against}.", plots.trend, sweep, 3.9, measure=measure, x=axis, where=where)
        for measure in shown
    ]
    if {"err_rmse", "messages"} <= set(shown):
        caption = "Accuracy against messages, a point for each combination. Lower left is better."
        pictures.insert(3, picture(caption, plots.trade_off, sweep, 3.9, x=axis, where=where))
    if {"alarm", "days"} <= set(shown):
        caption = "The time to the alarm against battery life. Lower right is better."
        pictures.insert(
            0, picture(caption, plots.trade_off, sweep, 3.9, cost="days", measure="alarm", x=axis, where=where)
        )
    return pictures, steady


def _curves(sweep: SweepResult, axis: str | None, where: dict[str, Any]) -> Section:
    """For the first panel. Where that has too many combinations to tell apart, for the first value on its axis."""
    title, cast = "Curves", roles(sweep, axis, where)
    if cast.x and (cast.x == SEED or (cast.lines and len(select(sweep, axis, where, [])) > CURVES)):
        where = where | {cast.x: sweep.vary[cast.x][0]}
    rows, pictures = select(sweep, None, where, []), []
    text = f"With {named(where, list(where))}. " * bool(where)
    try:
        if any(row["err_rmse"] is not None for row in rows):
            caption = "The share of final estimates within each distance of the truth."
            pictures.append(picture(caption, plots.errors, sweep, 4.2, where=where))
        measure, words = ("error", "The RMS error") if pictures else ("gap", "The distance from the best fit")
        if all(row.get("payload") is None for row in rows) and any(row["messages"] is not None for row in rows):
            return Section(title, f"{text}The error by round is missing: {NO_CURVES}.", pictures)
        for against in ("round", "payload"):
            caption = f"{words} by {'round' if against == 'round' else 'the payload sent so far'}."
            pictures.append(
                picture(caption, plots.convergence, sweep, 4.2, against=against, measure=measure, where=where)
            )
    except InputError as error:
        return Section(title, f"These are drawn from the trials, which cannot be read: {error}.")
    return Section(title, f"{text}locmesh.plots.convergence draws other measures and axes.", pictures)


def _maps(sweep: SweepResult, where: dict[str, Any]) -> tuple[list[Picture], str]:
    rows = select(sweep, None, where, [])
    shown, steady = _worth_drawing(rows, list(MAPS))
    if factors := [row["err_rmse_high"] / row["err_rmse"] for row in rows if row["err_rmse_high"] and row["err_rmse"]]:
        steady += (
            f" A place's error is typically known to a factor of {figure(np.median(factors))}, at 95% confidence."
            " All places share their draws of the noise, so chance shows as a smooth pattern, and not as speckle."
        )
    return [picture(MAPS[measure], plots.coverage, sweep, 4, measure=measure, where=where) for measure in shown], steady


def _worth_drawing(rows: list[Row], measures: list[str]) -> tuple[list[str], str]:
    """Those that differ between the rows or leave trials out, and the error; and a sentence that gives the others."""
    shown, steady = [], []
    for measure in measures:
        values, (words, unit) = column(rows, measure), MEASURES[measure]
        if not (values > 1e-9).any() or (measure == "answered" and (values == 1).all()):
            continue
        partly = any(share_covered(row, measure) < 1 for row in rows)
        if measure == "err_rmse" or partly or not np.allclose(values, values[0], rtol=1e-4, atol=0):
            shown.append(measure)
        else:
            is_share = measure in ("met", "answered", "target_share")
            steady.append(f"{words} {percent(values[0]) if is_share else figure(values[0], unit)}")
    return shown, f"The same throughout: {'; '.join(steady)}." * bool(steady)


def _values(values: list[Any]) -> str:
    if len(values) <= 20:
        return ", ".join(map(setting, values))
    return f"{', '.join(map(setting, values[:4]))}, … {setting(values[-1])} ({len(values):,} values)"
