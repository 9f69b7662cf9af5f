"""The columns that give a position."""

import numpy as np
from numpy.typing import NDArray

from locmesh.scenarios.tables.headings import parse_heading
from locmesh.scenarios.tables.qualified import suggests
from locmesh.scenarios.tables.quantities import Floats, refuse
from locmesh.scenarios.tables.table import Column, Table

COORDINATES = ("x", "y", "z", "depth", "lat", "lon")


def is_geodetic(table: Table) -> bool:
    if table.has("lat") and table.has("lon"):
        return "x" not in table.named
    return not table.has("x") and bool(table.candidates("lat") or table.candidates("lon"))


def take_height(table: Table, first: Column) -> Column | None:
    """The third coordinate. Its heading may be loose only if that of the `first` one is, as in x_local and z_local."""
    by_depth = "depth" in table.named or not table.candidates("z", loose=False)
    if by_depth and (depth := table.take_if_filled("depth")):
        return depth
    return table.take_if_filled("z", loose=parse_heading(first.heading.text).role is None)


def note_likely_height(table: Table) -> None:
    """For a table with no third coordinate, but a column that may be one."""
    for column in table.left():
        role = "depth" if {"depth", "down"} & set(column.heading.parts) else "z"
        if (role == "depth" or suggests(column.heading, "z")) and not table.is_empty(column):
            table.note(f"the sensors are taken as level; if {column} is their {role}, add {table.flag(role, column)}")
            return


def upward(table: Table, axes: list[Column], positions: Floats) -> Floats:
    """The positions with heights in place of depths."""
    last = axes[-1]
    if last.heading.role != "depth":
        return positions
    if "depth" not in table.named and (positions[:, -1] < 0).any() and not (positions[:, -1] > 0).any():
        cause = f"{last} is negative; give {table.flag('z', last)} if it counts upward"
        raise table.error(table.heading_row, f"{cause}, or {table.flag('depth', last)} if downward")
    table.note(f"{last} counts downward, so the height is its negative")
    return positions * [1, 1, -1] + 0.0


def check_positions(table: Table, axes: list[Column], positions: Floats, needed: NDArray[np.bool_]) -> None:
    """Every row that is `needed` has all its coordinates, and degrees lie on the Earth."""
    for column, values in zip(axes, positions.T, strict=True):
        refuse(table, column, np.isnan(values) & needed, "leaves the position incomplete; give a number")
        if column.heading.role == "lat":
            refuse(table, column, np.abs(values) > 90, "is not between -90 and 90; are lat and lon swapped?")
        if column.heading.role == "lon":
            refuse(table, column, (values < -180) | (values > 360), "is not between -180 and 360")
