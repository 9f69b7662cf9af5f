"""The ranges of each event, from one file or several."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from locmesh.recordings.logs.differences import with_references
from locmesh.recordings.logs.entries import INDEX, Indices, picked
from locmesh.recordings.logs.events import Event, Grouping
from locmesh.recordings.logs.identifying import identify
from locmesh.recordings.logs.lazy import Lazy
from locmesh.recordings.logs.log import Log, read_log
from locmesh.recordings.logs.measured import RANGE, Quantity
from locmesh.recordings.logs.tags import refuse_unnamed_tags
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.tables.hints import Hints
from locmesh.scenarios.tables.quantities import Floats
from locmesh.scenarios.tables.quoting import counted, quoted
from locmesh.scenarios.tables.sensors import Sensors
from locmesh.scenarios.tables.table import are_few
from locmesh.scenarios.tables.times import exact

AGREE = 0.05
"""Repeated ranges are of one point if they typically differ from their median by less than this share of it."""


@dataclass(frozen=True)
class Reading:
    """What was measured of one event."""

    sensors: Indices  # ascending indices into Sensors
    values: Floats  # in metres or, for times, in seconds after `origin`
    noise: Floats  # in metres, and NaN where not given
    origin: Decimal = Decimal(0)  # the earliest arrival
    timing_noise: Floats | None = None  # in seconds, and NaN where not given; None for ranges
    speed: float | None = None  # m/s
    temperature: float | None = None  # °C
    kinds: Indices | None = None  # where logs of several kinds are joined, that of each value


@dataclass(frozen=True)
class Stamped:
    """Every value of a log, with its repeats."""

    events: Indices
    sensors: Indices
    values: Floats
    noise: Floats
    lags: Floats  # the seconds after its event's first time
    kinds: Indices | int = 0  # where logs of several kinds are joined, that of each value


@dataclass(frozen=True)
class Ranges:
    """The arrays have an item for each value in the logs, by event and then by sensor."""

    sensors: Sensors  # named as the logs number them, if they had no names
    events: list[Event]
    logs: list[Log]
    notes: list[str]
    quantity: Quantity
    event: Indices
    sensor: Indices
    entry: Indices  # counts through the entries of all logs
    numbers: dict[str, Floats]  # as in `Entries`

    @property
    def value(self) -> Floats:
        return self.numbers["value"]

    @property
    def timed(self) -> bool:
        return "whole" in self.numbers

    def without(self, unwanted: NDArray[np.bool_]) -> "Ranges":
        if not unwanted.any():
            return self
        arrays = {name: getattr(self, name)[~unwanted] for name in ("event", "sensor", "entry")}
        return replace(self, **arrays, numbers=_each_picked(self.numbers, ~unwanted))

    def source(self, index: int) -> tuple[Log, int, str]:
        """The log, the row and the cell that a range came from."""
        entry = int(self.entry[index])
        for log in self.logs:
            if entry < len(log.entries.rows):
                break
            entry -= len(log.entries.rows)
        number, cells = log.table.rows[log.entries.rows[entry]]
        return log, number, cells[log.entries.columns[entry]]

    def stamped(self) -> tuple[list[Decimal | None], Stamped]:
        """Each event's first time, or None if it lacks one; and each value with its own."""
        stamps: list[Decimal | None] = []
        for log in self.logs:
            clock = log.stamps()
            stamps += [clock[row] for row in log.entries.rows.tolist()]
        own = list(zip(self.event.tolist(), [stamps[entry] for entry in self.entry.tolist()], strict=True))
        starts = [event.span and event.span[0] for event in self.events]
        for event, time in own:
            start = starts[event]
            starts[event] = time if start is None else start if time is None else min(start, time)
        lags = np.array([0.0 if time is None else float(time - (starts[event] or 0)) for event, time in own])
        return starts, Stamped(self.event, self.sensor, self.value, self.numbers["noise"], lags)

    def firsts(self) -> Indices:
        """Where the ranges of each sensor in each event begin."""
        new = np.ones(len(self.event), bool)
        new[1:] = (self.event[1:] != self.event[:-1]) | (self.sensor[1:] != self.sensor[:-1])
        return np.flatnonzero(new).astype(INDEX)

    def readings(self) -> Sequence[Reading]:
        """One for each event, with the median of a sensor's repeats. They share their bias, so its noise stays."""
        firsts = self.firsts()
        sensors = self.sensor[firsts]
        bounds = np.searchsorted(self.event[firsts], np.arange(len(self.events) + 1, dtype=INDEX))
        if not self.quantity.absolute:  # a later arrival at one sensor is an echo
            parts = ({name: values[firsts[a:b]] for name, values in self.numbers.items()} for a, b in pairwise(bounds))
            events = zip(self.events, pairwise(bounds), parts, strict=True)
            return [_arrivals(event, sensors[a:b], part) for event, (a, b), part in events]
        values = self.value
        if period := self.quantity.period:  # 359° and 1° are near each other
            values = values - period * np.round(
                (values - np.repeat(values[firsts], np.diff(firsts, append=len(values)))) / period
            )
        ranges, noise = _medians(values, firsts), _medians(self.numbers["noise"], firsts)

        def reading(event: int) -> Reading:
            own = slice(bounds[event], bounds[event + 1])
            return Reading(sensors[own], ranges[own], noise[own])

        return Lazy(len(self.events), reading)


def _each_picked(numbers: dict[str, Floats], index: Any) -> dict[str, Floats]:
    return {name: picked(values, index) for name, values in numbers.items()}


def _joined(arrays: list[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _arrivals(event: Event, sensors: Indices, numbers: dict[str, Floats]) -> Reading:
    if (tied := with_references(sensors, numbers)) is None:
        raise InputError(f"event {quoted(event.name)}: its differences do not tie all its sensors to one reference")
    sensors, numbers = tied
    values, origin = numbers["value"], Decimal(0)
    if "whole" in numbers and len(values):
        whole, fraction = min(zip(numbers["whole"].tolist(), values.tolist(), strict=True))
        values, origin = (numbers["whole"] - whole) + (values - fraction), exact(whole, fraction)
    given = [numbers[name][~np.isnan(numbers[name])].tolist() for name in ("speed", "temperature")]
    speed, temperature = (median(column) if column else None for column in given)
    return Reading(sensors, values, numbers["noise"], origin, numbers["timing_noise"], speed, temperature)


def read_ranges(
    files: Iterable[tuple[str, bytes]], sensors: Sensors, hints: Hints | None = None, quantity: Quantity = RANGE
) -> Ranges:
    """`files` has the name and the content of each."""
    hints = hints or Hints()
    logs = [read_log(name, data, sensors, hints, quantity) for name, data in files]
    logs, sensors, heard = identify(logs, sensors)
    starts = np.cumsum([0, *(len(log.labels) for log in logs)]).tolist()
    rows = _joined(
        [log.entries.rows + start if start else log.entries.rows for log, start in zip(logs, starts, strict=False)]
    )
    if other := next((log for log in logs if log.entries.numbers.keys() != logs[0].entries.numbers.keys()), None):
        raise InputError(f"{logs[0].file}, {other.file}: one holds times and the other lengths; give one kind")
    numbers = {name: _joined([log.entries.numbers[name] for log in logs]) for name in logs[0].entries.numbers}
    lengths = numbers["value"] if quantity is RANGE else np.broadcast_to(np.nan, len(rows))
    grouping = Grouping(logs, rows, heard, lengths, sensors)
    earliest = [] if quantity.absolute else [numbers[name] for name in ("value", "whole") if name in numbers]
    noun = quantity.noun
    notes = [note for log in logs for note in log.table.closing_notes()]
    notes += [f"{log.table.name}: no row holds {_a(noun)}" for log in logs if not len(log.entries.rows)]

    def grouped(apart: bool) -> Ranges:
        events, event_of = grouping.events(hints.window, apart)
        order = np.lexsort((*earliest, heard, event_of[rows])).astype(INDEX)
        arrays = event_of[rows][order], heard[order], order, _each_picked(numbers, order)
        return Ranges(sensors, events, logs, notes + grouping.notes, quantity, *arrays)

    ranges = grouped(apart := _overlap_in_time(logs))
    if not apart and len(logs) > 1:
        discordant, beside = _discord(ranges, hints) is not None, _of_different_sensors(logs)
        if discordant and not beside:
            ranges = grouped(apart := True)
        elif beside and hints.window is None and (discordant or len(ranges.firsts()) < 2 * len(ranges.events)):
            _refuse_separate_clocks(logs)
    if quantity is RANGE and hints.window is None and any(log.table.left() for log in logs):
        ends = np.cumsum([len(log.entries.rows) for log in logs])
        for log, events in zip(logs, np.split(ranges.event[np.argsort(ranges.entry)], ends), strict=False):
            refuse_unnamed_tags(log, events)
    if apart:
        ranges.notes.append("the files have the same sensors at the same events, so each file is taken as one tag")
    if (index := _discord(ranges, hints)) is not None:
        raise _not_one_point(ranges, index)
    if not ranges.events:
        raise InputError(f"{logs[0].table.name}: no row holds {_a(noun)}")
    if (repeats := len(ranges.value) - len(ranges.firsts())) and not (hints.track and quantity.absolute):
        used = "median" if quantity.absolute else "earliest"
        ranges.notes.append(f"{counted(repeats, noun)} came again in one event; each sensor's {used} is used")
    return ranges


def _a(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def _overlap_in_time(logs: list[Log]) -> bool:
    """Whether two files follow one tag from one sensor at once, as a file for each tag does."""
    spans = []
    for log in logs if len(logs) > 1 else ():
        if times := [time for time in log.seconds if time is not None]:
            pairs = {(log.tags[row], name) for row, name in zip(log.entries.rows, log.entries.sensors, strict=True)}
            spans.append((min(times), max(times), pairs))
    spans.sort(key=lambda span: span[0])
    return any(b[0] < a[1] and a[2] & b[2] for index, a in enumerate(spans) for b in spans[index + 1 :])


def _of_different_sensors(logs: list[Log]) -> bool:
    sensors = [set(log.entries.sensors) for log in logs]
    return sum(map(len, sensors)) == len(set().union(*sensors))


def _refuse_separate_clocks(logs: list[Log]) -> None:
    clocks = [(log, [time for time in log.seconds if time is not None]) for log in logs]
    spans = [(min(times), max(times), log.file) for log, times in clocks if times]
    if spans and (first := min(spans, key=lambda span: span[1]))[1] < (last := max(spans))[0]:
        cause = "the times of one end before those of the other begin, so their rows cannot be paired"
        raise InputError(f"{first[2]}, {last[2]}: {cause}; put the files on one clock, or give each an event column")


def _medians(values: Floats, firsts: Indices) -> Floats:
    """Of each run of values, ignoring NaN."""
    if len(firsts) == len(values):
        return values
    run = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(values)))
    ordered = values[np.lexsort((values, run))]
    counts = np.maximum(np.add.reduceat(~np.isnan(values), firsts, dtype=np.intp), 1)
    middle: Floats = (ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2
    return middle


def _discord(ranges: Ranges, hints: Hints) -> int | None:
    """A repeated range, if repeats are usual, differ too much for one point, and nothing says that they are of one."""
    firsts = ranges.firsts()
    if hints.window is not None or all(log.basis == "point" for log in ranges.logs) or len(firsts) == len(ranges.value):
        return None
    if not ranges.quantity.absolute and any(c.heading.key == "phase" for log in ranges.logs for c in log.table.left()):
        return None  # a seismic wave's later phases
    if not ranges.quantity.is_length:  # such readings scatter widely even at one point
        return None
    sizes = np.diff(firsts, append=len(ranges.value))
    middle = np.repeat(_medians(ranges.value, firsts), sizes)
    off = np.abs(ranges.value - middle) > AGREE * np.abs(middle)
    if not ranges.quantity.absolute:
        off = np.repeat(sizes > 1, sizes)
    split = np.add.reduceat(off, firsts, dtype=np.intp) * 2 >= sizes
    if 2 * split.sum() < (sizes > 1).sum() or (are_few(int(split.sum()), len(firsts)) and len(ranges.logs) == 1):
        return None
    return int(firsts[split.argmax()]) + 1


def _not_one_point(ranges: Ranges, index: int) -> InputError:
    (log, row, _), (_, earlier, _) = ranges.source(index), ranges.source(index - 1)
    table, sensor, event = log.table, ranges.sensors.names[ranges.sensor[index]], ranges.events[ranges.event[index]]
    cause = f"sensor {quoted(sensor)} has a second {table.noun} in event {quoted(event.name)}, after row {earlier}"
    cells = [cells for number, cells in table.rows if number in (row, earlier)]
    differing = [column for column in table.left() if cells[0][column.index] != cells[-1][column.index]]
    role = "tag" if log.column else "event"
    fixes = [f"if some column tells them apart, add --column {role}=HEADING"]
    if differing:
        column = min(differing, key=lambda column: len(set(table.cells(column))))
        fixes = [f"if {column} tells them apart, add {table.flag(role, column)}"]
    if log.column:
        one = "point" if ranges.quantity.absolute else "event"
        fixes.append(f"if they are of one {one}, add {table.flag('event', log.column)}")
    return table.error(row, f"{cause}, and such repeats differ widely; {'; '.join(fixes)}")
