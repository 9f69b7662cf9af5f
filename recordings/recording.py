"""The user's files, read together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from locmesh.recordings.codes import without_codes
from locmesh.recordings.kinds import Key, joined
from locmesh.recordings.logs.events import Event
from locmesh.recordings.logs.measured import RANGE, Quantity
from locmesh.recordings.logs.ranges import Ranges, Reading, Stamped, read_ranges
from locmesh.recordings.logs.truth import read_truth
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.tables import Sensors, read_sensors
from locmesh.scenarios.tables.hints import Hints
from locmesh.scenarios.tables.quoting import counted
from locmesh.scenarios.tables.sensors import sensors_in_logs
from locmesh.scenarios.tables.sources import Source, read_source
from locmesh.solvers.readings import Array

File = Source
Logs = Mapping[Quantity, Sequence[File]]
"""The files of each kind of reading."""

_FLAT, _GEODETIC = ("x", "y", "z"), ("lat", "lon", "alt")


@dataclass(frozen=True)
class Recording:
    sensors: Sensors
    events: list[Event]
    readings: Sequence[Reading]
    truths: Array | None
    """As in `Truth`; None if no event has one."""
    notes: list[str]
    timed: bool
    """Whether the readings are in seconds, and not in metres. Of several kinds, that is the arrivals."""
    quantities: tuple[Quantity, ...] = (RANGE,)
    times: Sequence[Decimal | None] = ()
    """Of the events, in seconds. They are read only for a track or a truth."""
    stamped: Stamped | None = None
    """For a track through readings that can be taken one at a time."""


def read_recording(sensors: File | None, logs: Logs, truth: File | None, hints: Hints, at_height: bool) -> Recording:
    """`at_height` says that the events' height is fixed, so that the sensors need one too."""
    heard = _read_kinds(
        sensors, logs, hints, hints.track or truth is not None
    )  # their tables are let go before the truth's is read
    notes, truths = heard.notes, None
    table = with_altitude(heard.sensors, notes) if at_height else heard.sensors
    if truth is not None:
        name, data = read_source(truth, "truth", _GEODETIC if table.geodetic else _FLAT)
        known = read_truth(data, name, table, heard.events, heard.times, hints)
        notes, truths = notes + known.notes, None if np.isnan(known.positions).all() else known.positions
    hints.check_all_found()
    return replace(heard, sensors=table, truths=truths, notes=list(dict.fromkeys(notes)))


def sensors_from(source: Source | Sensors, hints: Hints) -> Sensors:
    if isinstance(source, Sensors):
        return source
    name, data = read_source(source, "sensors", _FLAT)
    return read_sensors(data, name, hints)


def with_altitude(table: Sensors, notes: list[str]) -> Sensors:
    if not (table.geodetic and table.positions.shape[1] == 2):
        return table
    notes.append("the sensors have no altitude, so event.height counts from theirs, taken as 0")
    return replace(table, positions=np.pad(table.positions, [(0, 0), (0, 1)]))


def with_usable_noise(table: Sensors, quantities: Iterable[Quantity], notes: list[str]) -> Sensors:
    if all(quantity.is_length for quantity in quantities) or np.isnan(table.noise).all():
        return table
    notes.append("the sensors' noise is a length, and is ignored; give each log a column 'noise'")
    return replace(table, noise=np.full(len(table.names), np.nan))


def _read_kinds(sensors: File | None, logs: Logs, hints: Hints, with_times: bool) -> Recording:
    parts: dict[Quantity, Recording] = {}
    is_ordered = not (sensors is None or isinstance(sensors, Sensors))
    for quantity, files in logs.items():
        heard = parts[quantity] = _read_logs(sensors, is_ordered, files, hints, quantity, with_times)
        sensors = replace(heard.sensors, notes=[])
    notes = [note for part in parts.values() for note in part.notes]
    heard = replace(heard, sensors=with_usable_noise(heard.sensors, logs, notes))
    if len(parts) == 1:
        return replace(heard, notes=notes)
    timed = any(part.timed for part in parts.values())
    known = {
        e[:2]: t for part in parts.values() for e, t in zip(part.events, part.times, strict=False) if t is not None
    }
    each = {quantity.noun: (part.events, part.readings) for quantity, part in parts.items()}
    events, readings, said = joined(each, known if hints.track else None)
    times = [known.get(event[:2]) for event in events]
    stamped = _all_stamped(list(parts.values()), events, known) if hints.track else None
    return Recording(heard.sensors, events, readings, None, notes + said, timed, tuple(parts), times, stamped)


def _all_stamped(parts: list[Recording], events: list[Event], times: Mapping[Key, Decimal]) -> Stamped | None:
    """`events` and their `times` are those of the kinds together."""
    numbers, columns = {event[:2]: number for number, event in enumerate(events)}, []
    for kind, part in enumerate(parts):
        if (own := part.stamped) is None or None in part.times:
            return None
        keys = [event[:2] for event in part.events]
        shifts = np.array([float((time or 0) - times[key]) for key, time in zip(keys, part.times, strict=True)])
        joint, kinds = np.array([numbers[key] for key in keys])[own.events], np.full(len(own.events), kind)
        columns.append((joint, own.sensors, own.values, own.noise, own.lags + shifts[own.events], kinds))
    return Stamped(*map(np.concatenate, zip(*columns, strict=True)))


def _read_logs(
    sensors: File | None, is_ordered: bool, ranges: Sequence[File], hints: Hints, quantity: Quantity, with_times: bool
) -> Recording:
    """`is_ordered` says that the sensors are in the order of the user's table, which a result does not keep."""
    site = None if sensors is None else sensors_from(sensors, hints)
    files: Iterable[tuple[str, bytes]] = _files(ranges, site.names if site and is_ordered else [], quantity)
    if site is None:
        site = sensors_in_logs(files := list(files), hints)  # a pipe can be read only once
    heard = read_ranges(files, site, hints, quantity)
    notes = [*heard.sensors.notes, *heard.notes]
    heard, codes = without_codes(heard, settled=bool(hints.no_range))
    notes += [*codes, *_on_negatives(heard)]
    times, stamped = heard.stamped() if with_times else ([], None)
    readings = (heard := replace(heard, logs=[])).readings()
    if heard.timed and with_times:  # with no other clock, an event's time is that of its first arrival
        times = [reading.origin if time is None else time for time, reading in zip(times, readings, strict=True)]
    stamped = stamped if hints.track and quantity.absolute else None
    return Recording(heard.sensors, heard.events, readings, None, notes, heard.timed, (quantity,), times, stamped)


def _files(sources: Sequence[File], names: list[str], quantity: Quantity) -> Iterator[tuple[str, bytes]]:
    """`names` head the columns of a bare array."""
    seen = set()
    for number, source in enumerate(sources, 1):
        what = f"{quantity.noun}s" + f" {number}" * (len(sources) > 1)
        name, data = read_source(source, what, names, exactly=True)
        if (name, hash(data)) in seen:
            raise InputError(f"{name}: is given twice for the {quantity.noun}s")
        seen.add((name, hash(data)))
        yield name, data


def _on_negatives(ranges: Ranges) -> list[str]:
    if ranges.quantity is not RANGE or not (negative := int((ranges.value < 0).sum())):
        return []
    log, row, cell = ranges.source(int(ranges.value.argmin()))
    kept = f"kept {counted(negative, 'negative range')}, down to {ranges.value.min():g} m in row {row}"
    return [f"{log.table.name}: {kept}; if that stands for no range, add --no-range {cell}"]
