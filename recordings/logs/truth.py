"""The table of true positions."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from statistics import median

import numpy as np

from locmesh.recordings.logs.events import Event
from locmesh.scenarios.tables.finding import Kind, find_table
from locmesh.scenarios.tables.headings import TIMES
from locmesh.scenarios.tables.hints import Hints
from locmesh.scenarios.tables.matching import inexact, match_ids
from locmesh.scenarios.tables.positions import expected_headings, take_positions, weight
from locmesh.scenarios.tables.quantities import Floats
from locmesh.scenarios.tables.quoting import all_quoted, counted, quoted
from locmesh.scenarios.tables.required import lacking
from locmesh.scenarios.tables.sensors import Sensors
from locmesh.scenarios.tables.table import Column, Table
from locmesh.scenarios.tables.times import read_times, stated_power

LONGEST_GAP = 20
"""The truth is not interpolated across more than so many of its usual steps, unless it has not moved."""

Times = Sequence[Decimal | None]
Strand = tuple[list[tuple[int, Decimal | None]], list[Event]]
"""One tag's rows of the truth, each with its time, and that tag's events."""


@dataclass(frozen=True)
class Truth:
    positions: Floats
    """A row for each event, of NaN if it has none. In the sensors' coordinates, but perhaps without their z or alt."""
    notes: list[str]


def read_truth(
    data: bytes, name: str, sensors: Sensors, events: Sequence[Event], times: Times = (), hints: Hints | None = None
) -> Truth:
    """`times` are those of the events. If the truth has times too, it is interpolated to them."""
    dimensions = sensors.positions.shape[1]
    expected = expected_headings("event", sensors.geodetic, dimensions)
    table = find_table(data, name, Kind("truth", "tru(th|e)|reference", expected, weight), hints or Hints())
    values = take_positions(table, sensors.geodetic, dimensions, expected)
    given = np.isfinite(values).sum(axis=1) > 0
    timed = {event: time for event, time in zip(events, times, strict=False) if time is not None}
    matches, labels, strands = _events_of_rows(table, events, timed, expected)

    found: dict[Event, Floats] = {}
    for stamps, own in strands:
        known = [(time, values[row]) for row, time in stamps if time is not None and given[row]]
        found |= _interpolated(known, {event: timed[event] for event in own if event in timed})
    rows: dict[Event, int] = {}
    for index, matched in enumerate(matches):
        for event in matched if given[index] else ():
            first = rows.setdefault(event, index)
            if first != index and not (
                np.array_equal(values[first], values[index]) or (event.span and event.span[0] < event.span[1])
            ):
                cause = f"event {quoted(event.name)} is already in row {table.rows[first].number}, at another position"
                raise table.error(table.rows[index].number, cause)
    if found:
        table.note(f"the truth is interpolated to the times of {counted(len(found), 'event')}")
    elif unknown := [label for label, matched in zip(labels, matches, strict=False) if not matched]:
        table.note(f"ignored {counted(len(unknown), 'event')} not among the ranges: {all_quoted(unknown)}")
    if without := [event.name for event in events if event not in rows and event not in found]:
        table.note(f"no true position for {counted(len(without), 'event')}: {all_quoted(without)}")
    positions = np.vstack([values, np.full(values.shape[1], np.nan)])[[rows.get(event, -1) for event in events]]
    for number, event in enumerate(events if found else ()):
        positions[number] = found.get(event, positions[number])
    return Truth(positions, table.closing_notes())


def _interpolated(known: list[tuple[Decimal, Floats]], wanted: dict[Event, Decimal]) -> dict[Event, Floats]:
    """For the events whose time is none of the `known` ones, but is between two or just beyond the ends."""
    if any(b[0] < a[0] for a, b in pairwise(known)) and any(b < a for a, b in pairwise(wanted.values())):
        return {}  # both clocks start again, and a time does not say in which run it is
    places = dict(reversed(known))
    if len(stamps := sorted(places)) < 2:
        return {}
    step, found = median(b - a for a, b in pairwise(stamps)), {}
    for event, time in wanted.items():
        index = min(max(bisect_right(stamps, time), 1), len(stamps) - 1)
        before, after = stamps[index - 1], stamps[index]
        is_near = min(abs(time - before), abs(time - after)) <= step / 2
        start, end = event.span or (time, time)
        if end - start < step / 10 and (start <= before <= end or start <= after <= end):
            continue  # a sparse truth has a row for this very event, and does not say how the tag moved between
        is_bridged = after - before <= LONGEST_GAP * step or np.array_equal(places[before], places[after])
        if time not in places and (is_near or (before < time < after and is_bridged)):
            found[event] = places[before] + float((time - before) / (after - before)) * (places[after] - places[before])
    return found


def _events_of_rows(
    table: Table, events: Sequence[Event], timed: dict[Event, Decimal], expected: str
) -> tuple[Sequence[Sequence[Event]], list[str], list[Strand]]:
    """The events that each row gives the position of, the rows' labels, and the strands if the rows have times."""
    strands: dict[str | None, list[Event]] = defaultdict(list)
    for event in events:
        strands[event.tag].append(event)
    tag, clocks = table.take("tag") if any(strands) else None, table.candidates("time")
    column = _event_column(table, events) or (None if tag else table.take("tag", loose=False))
    if not column and not tag:
        # A table of sensors, given by mistake, could have as many rows as there are events.
        if len(table.rows) != len(events) or table.has("sensor"):
            raise lacking(table, ["event"], expected)
        if len(events) > 1:
            table.note("no column names the events, so the rows are matched to them in order")
        return [[event] for event in events], [], []

    ids = table.ids(column, "event") if column else []
    is_clock = bool(timed) and column is not None and column.index in (clock.index for clock in clocks)
    spanned = is_clock or any(event.span for event in events)
    times = read_times(ids, stated_power(column.heading)).seconds if column and spanned else [None] * len(ids)
    if tag:
        tags, known = table.ids(tag, "tag"), [name for name in strands if name]
        index_of = match_ids(tags, known)
        members = defaultdict(list)
        for row, name in enumerate(tags):
            members[known[index_of[name]] if name in index_of else ""].append(row)
        parts = [(rows, strands.get(name, [])) for name, rows in members.items()]
    else:
        if len({event.name for event in events}) < len(events):
            cause = "events of several tags share a name, and no column names the tag; add --column truth.tag=HEADING"
            raise table.error(table.heading_row, cause)
        parts = [(list(range(len(ids))), list(events))]

    found: list[Sequence[Event]] = [()] * len(table.rows)
    for rows, own in parts:
        # With no column for the event, each tag stands still.
        matches: Sequence[Sequence[Event]] = [own] * len(rows)
        if column:
            labels, stamps = [ids[row] for row in rows], [times[row] for row in rows]
            by_time = _match_times(labels, stamps, own, timed) if is_clock else None
            matches = by_time or _match(table, labels, stamps, own)
        for row, matched in zip(rows, matches, strict=True):
            found[row] = matched
    is_one_track = is_clock and (tag is not None or len(strands) == 1)
    return found, ids or tags, [([(row, times[row]) for row in rows], own) for rows, own in parts if is_one_track]


def _event_column(table: Table, events: Sequence[Event]) -> Column | None:
    clocks = table.candidates("time")
    named = table.candidates("event")
    timed = any(event.span for event in events)
    if clocks and not table.has("event") and (not named or (timed and named[0].heading.key not in TIMES)):
        return table.claim(clocks[0], "event") if timed or len(table.rows) != len(events) else None
    return table.take("event")


def _match_times(
    ids: list[str], times: list[Decimal | None], events: list[Event], timed: dict[Event, Decimal]
) -> list[list[Event]] | None:
    """For events that have both a name and a time, since the event "5" need not be the one at 5 s.

    None if the names are times after all, or the events are not on the truth's clock.
    """
    stamps, at = sorted({time for time in times if time is not None}), defaultdict[Decimal | None, list[Event]](list)
    if len(stamps) < 2 or any(event.span or event not in timed for event in events):
        return None
    known, step = match_ids(ids, [event.name for event in events]), median(b - a for a, b in pairwise(stamps))
    pairs = zip(ids, times, strict=True)
    gaps = [abs(time - timed[events[known[name]]]) for name, time in pairs if name in known and time is not None]
    if (gaps and median(gaps) < step / 2) or not any(stamps[0] <= timed[event] <= stamps[-1] for event in events):
        return None
    for event in events:
        at[timed[event]].append(event)
    return [at[time] for time in times]


def _match(table: Table, ids: list[str], times: list[Decimal | None], events: list[Event]) -> list[Sequence[Event]]:
    """By name or else by a time between the first and the last of an event's ranges."""
    names = [event.name for event in events]
    known = match_ids(ids, names)
    if words := inexact(known, names):
        table.note(words)
    spans = sorted((event for event in events if event.span), key=_span)

    def during(time: Decimal | None) -> Sequence[Event]:
        index = -1 if time is None else bisect_right(spans, time, key=lambda event: _span(event)[0]) - 1
        return (spans[index],) if time is not None and index >= 0 and time <= _span(spans[index])[1] else ()

    return [(events[known[name]],) if name in known else during(time) for name, time in zip(ids, times, strict=True)]


def _span(event: Event) -> tuple[Decimal, Decimal]:
    assert event.span is not None
    return event.span
