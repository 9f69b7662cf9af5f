"""Arrivals that are given as differences from a reference sensor, whose own zero the file may leave out."""

import re

import numpy as np

from locmesh.recordings.logs.entries import Indices
from locmesh.scenarios.tables.headings import SENSOR
from locmesh.scenarios.tables.matching import match_sensors, unknown_sensor
from locmesh.scenarios.tables.notation import is_number
from locmesh.scenarios.tables.quantities import Floats
from locmesh.scenarios.tables.quoting import quoted
from locmesh.scenarios.tables.required import sample
from locmesh.scenarios.tables.sensors import Sensors
from locmesh.scenarios.tables.table import Table, are_few

_REFERENCE = re.compile(f"(?:{SENSOR})?(?:ref|reference|master)(?:{SENSOR})?(?:id|name)?")


def read_references(table: Table, sensors: Sensors) -> Floats:
    """For each row the index of its reference sensor, or NaN."""
    found = table.candidates("reference") or [c for c in table.left() if _REFERENCE.fullmatch(c.heading.key)]
    column = table.take_one(found, "reference")
    if column is None:
        _refuse_pairs(table, sensors)
        return np.full(len(table.rows), np.nan)
    names = table.cells(column)
    known = match_sensors(set(names) - {""}, sensors.names)
    if any(unknown := [bool(name) and name not in known for name in names]):
        first = unknown.index(True)
        if not are_few(sum(unknown), len(names)):
            raise table.error(table.rows[first].number, f"in {column}, {unknown_sensor(names[first], sensors.names)}")
        table.skip(unknown, f"{quoted(names[first])} in {column} is not among the sensors")
    return np.array([known.get(name, np.nan) for name in table.cells(column)], np.float64)


def _refuse_pairs(table: Table, sensors: Sensors) -> None:
    """Two columns of sensors mean differences, and only the user knows which is taken from which."""
    found = []
    for column in table.left():
        cells = set(sample(table, column))
        hinted = re.search(f"{SENSOR}|id", column.heading.key) or not any(map(is_number, cells))
        if cells and hinted and column.heading.role != "event" and cells <= set(sensors.names):
            found.append(column)
    if len(found) == 2 and "sensor" not in table.named and not table.has("sensor"):
        first, second = found
        if all(a != b for a, b in zip(table.cells(first), table.cells(second), strict=True)):
            cause = f"{first} and {second} both name sensors; if each value is the arrival at the second less that at"
            flags = f"{table.flag('sensor', second)} {table.flag('reference', first)}"
            raise table.error(table.heading_row, f"{cause} the first, add {flags}, or else swap the two")


def with_references(sensors: Indices, numbers: dict[str, Floats]) -> tuple[Indices, dict[str, Floats]] | None:
    """One event's differences as arrivals on one clock. None if they do not tie all its sensors together."""
    given = ~np.isnan(numbers["reference"]) & (numbers["reference"] != sensors)
    references = numbers["reference"][given].astype(np.intp)
    if len(named := set(references.tolist())) <= 1 and named <= set(sensors[~given].tolist()):  # on the same clock
        return sensors, numbers
    every = np.union1d(sensors, references)
    own = np.searchsorted(every, sensors)
    pairs = np.zeros((len(sensors), len(every)))
    pairs[np.arange(len(sensors)), own] = 1
    pairs[given, np.searchsorted(every, references)] -= 1
    if not np.isin(sensors[~given], references).all() or np.linalg.matrix_rank(pairs[given]) < len(every) - 1:
        return None
    spread = {}
    for name, values in numbers.items():  # a reference that has no row is taken to be like the first that has
        spread[name] = np.full(len(every), values[0])
        spread[name][own] = values
    spread["value"] = np.linalg.lstsq(pairs[given], (numbers["value"] + numbers.get("whole", 0))[given])[0]
    spread["value"] -= spread["value"][np.searchsorted(every, references[0])]
    return every, spread | ({"whole": np.zeros(len(every))} if "whole" in numbers else {})
