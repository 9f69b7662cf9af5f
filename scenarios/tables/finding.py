"""Finding the table in a file: its sheet or separator, and its headings."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.tables import sizes
from locmesh.scenarios.tables.delimited import splittings
from locmesh.scenarios.tables.grid import Grid, Row, Rows, body_width
from locmesh.scenarios.tables.headings import Heading, parse_heading
from locmesh.scenarios.tables.hints import Choice, Hints
from locmesh.scenarios.tables.notation import is_number
from locmesh.scenarios.tables.quoting import all_quoted, quoted, rows_named
from locmesh.scenarios.tables.serial import keyed_grid, one_kind
from locmesh.scenarios.tables.slots import unfold_slots
from locmesh.scenarios.tables.table import Column, Table
from locmesh.scenarios.tables.tidying import tidy
from locmesh.scenarios.tables.workbook import is_workbook, sheets

_FRACTION = re.compile(r"-?\d+[.,]\d+")
_STAMP = re.compile(r"[\d./T -]*\d:\d\d:\d\d[\d.,:Z+ -]*")


@dataclass(frozen=True)
class Kind:
    """What a reader looks for."""

    name: str  # as --column calls the table
    sheet: str  # a pattern for the likely names of its sheet
    expected: str  # its usual headings, for messages
    weight: Callable[[Heading], float]  # how strongly a cell suggests the row of headings
    noun: str = "range"
    sensors: Sequence[str] | None = None  # that a log may name, if they are known


def find_table(data: bytes, name: str, kind: Kind, hints: Hints) -> Table:
    sizes.check(name, len(data), sizes.FILE_BYTES, "bytes")
    grids = sheets(data, name) if is_workbook(data) else splittings(data, name)
    if not any(grid.top for grid in grids):
        raise InputError(f"{name}: the file is empty; expected {kind.expected}")
    choices = [choice for choice in hints.choices if choice.is_for(kind.name)]
    grid, header = _choose(grids, kind, choices)
    notes: list[str] = []
    rows = Rows(grid.read(notes))
    header = header or rows[0]
    top = rows[: bisect_right(rows.numbers, header.number)]
    del rows[: len(top)]
    if others := [other.sheet for other in grids if other.sheet and other is not grid]:
        notes.append(f"{grid.name}: only this sheet is read, not {all_quoted(others)}")
    if grid.separator == " " and header.cells[0] == "#":
        header = Row(header.number, header.cells[1:])
    table = Table(
        name=grid.name,
        kind=kind.name,
        separator=grid.separator,
        above=[row for row in top if row.number < header.number + (not any(header.cells))],
        heading_row=header.number if any(header.cells) else 0,
        columns=[Column(index, parse_heading(cell)) for index, cell in enumerate(header.cells)],
        rows=rows,
        notes=notes,
        noun=kind.noun,
    )
    if table.above:
        numbers, start = [row.number for row in table.above], " ".join(filter(None, table.above[0].cells))
        table.note(
            f"ignored {rows_named(numbers)} above the {'headings' if table.heading_row else 'data'}: {quoted(start)}"
        )
    tidy(table, next((row.cells for row in top if row.number == table.heading_row), []))
    if kind.name == "ranges":
        unfold_slots(table, kind.sensors, {text.casefold() for choice in choices for text in _meant(choice)})
    for choice in sorted(choices, key=lambda choice: choice.table is None):
        if _name_column(table, choice):
            hints.found.add(choice)
    return table


def _choose(grids: list[Grid], kind: Kind, choices: list[Choice]) -> tuple[Grid, Row | None]:
    """The way to see the file, and its headings. Those of keyed lines are known only once all are read."""
    chosen = {choice.heading.casefold() for choice in choices if not choice.heading.isdecimal()}

    @cache
    def weigh(cell: str) -> float:
        return cell.casefold() in chosen or kind.weight(parse_heading(cell))

    known = _known_headings(grids, kind, choices, weigh)
    if kind.sensors is None or not grids[-1].lines:
        return known or _by_shape(grids)
    if keyed := keyed_grid(grids[-1], weigh, kind.sensors):
        grid, (number, cells) = known or (keyed[0], (0, []))
        plain = [row for row in grid.top if len(row.cells) == len(cells) and row.number not in keyed[1]]
        below = sum(row.number > number for row in plain)
        # Spaces also split a banner into headings, and lines of other kinds into its rows.
        if sum(line >= number for line in keyed[1]) > (min(below, 1) if grid.separator == " " else below):
            return keyed[0], None
    return known or _by_shape([one_kind(_by_shape(grids)[0], kind.sensors)])


def _known_headings(
    grids: list[Grid], kind: Kind, choices: list[Choice], weigh: Callable[[str], float]
) -> tuple[Grid, Row] | None:
    """The first of the rows that look most like headings."""
    by_number = any(choice.table and choice.heading[0].isdecimal() for choice in choices)

    def score(row: Row) -> float:
        if any(_FRACTION.fullmatch(cell) and not weigh(cell) for cell in row.cells):
            return 0
        weights = {cell: weigh(cell) for cell in row.cells}
        total = sum(weights.values())
        if not total:
            return 0
        strays = [cell for cell, weight in weights.items() if not weight and is_number(cell)]
        long = [cell for cell in strays if len(cell) > 2 or by_number]
        stamped = any(_STAMP.fullmatch(cell) for cell, weight in weights.items() if not weight)
        holds_data = len(long) >= total or (stamped and total < 2)
        holds_data |= len(row.cells) == 1 and bool(re.search(r"\s-?\d+\.\d+$", row.cells[0]))  # a line, not split
        return 0 if holds_data else total

    def rank(candidate: tuple[Grid, Row, float]) -> tuple[bool, bool, float]:
        grid, _, points = candidate
        named = bool(grid.sheet and re.search(kind.sheet, grid.sheet, re.IGNORECASE))
        # Spaces come last, since they also split any title into words.
        return points >= 2 and grid.separator != " ", points >= 2 and named, points

    widths = {grid.separator: body_width(grid.top) for grid in grids}
    whole = {(g.separator, number) for g in grids for number, cells in g.top if 1 < len(cells) == widths[g.separator]}

    def splits_badly(grid: Grid, row: Row) -> bool:
        """Whether another separator splits both this row and the data, where this one does not."""
        if grid.separator is None or (1 < len(row.cells) == widths[grid.separator] and grid.separator != " "):
            return False
        weaker = (grid.separator, " ") if widths[grid.separator] > 1 else (grid.separator,)
        return any((other, row.number) in whole for other in widths if other not in weaker)

    rows = [(grid, row) for grid in grids for row in grid.top if not splits_badly(grid, row)]
    candidates = [(grid, row, points) for grid, row in rows if (points := score(row))]
    return max(candidates, key=rank)[:2] if candidates else None


def _by_shape(grids: list[Grid]) -> tuple[Grid, Row]:
    """With no heading known: the row of text just above the numbers, or else empty headings above them."""

    def numbers(grid: Grid) -> tuple[bool, int]:
        found = sum(is_number(cell) for row in grid.top[-20:] for cell in row.cells[:50])
        # Commas and spaces also split a file at its decimal commas and after its separators.
        return bool(found) and grid.separator not in (",", " ") and body_width(grid.top) > 1, found

    grid = max((grid for grid in grids if grid.top), key=numbers)
    width = body_width(grid.top)
    full = [row for row in grid.top if len(row.cells) >= width] if grid.separator else grid.top
    first = next((index for index, row in enumerate(full) if any(map(is_number, row.cells))), 1)
    if first:
        return grid, full[first - 1]
    return grid, Row(full[0].number - 1, [""] * width)


def _meant(choice: Choice) -> tuple[str, str]:
    """The heading as given, and without a unit in brackets that may follow it."""
    return choice.heading, re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", choice.heading)


def _name_column(table: Table, choice: Choice) -> bool:
    """Give its role to the column that --column names, if this table has it."""
    for text in _meant(choice):
        found = [column for column in table.columns if column.heading.text == text]
        found = found or [column for column in table.columns if column.heading.text.casefold() == text.casefold()]
        if not found and text.isdecimal() and (choice.table or choice.role == "range" or not table.heading_row):
            found = table.columns[int(text) - 1 : int(text)] if int(text) else []
        if found:
            break
    else:
        table.unmet.append(choice)
        return False
    column = found[0].as_role(choice.role.partition(".")[0])
    if len(found) > 1:
        cause = f"{len(found)} columns have that heading; give its number, as in {table.flag(choice.role, column)}"
        raise table.error(table.heading_row, f"{choice}: {cause}")
    if text != choice.heading:
        column = Column(column.index, replace(column.heading, unit=parse_heading(choice.heading).unit))
    if table.named.setdefault(choice.role, column).index != column.index:
        return False
    if column.index in table.taken and [c.index for c in table.named.values()].count(column.index) > 1:
        raise table.error(table.heading_row, f"{choice}: another --column gives {column} another role")
    table.taken.add(column.index)
    return True
