"""A sweep's finished trials, and the sums of their curves.

SQLite's journal keeps them whole through a kill or a full disk.
"""

import json
import sqlite3
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from locmesh.scenarios.results.curves import Sums, added

Row = dict[str, Any]


class Store:
    """A `point` is a combination's place in the grid."""

    def __init__(self, database: sqlite3.Connection, numbers: Sequence[int]) -> None:
        """`numbers` has the number under which each point is kept."""
        self._database, self._numbers = database, numbers

    def add(self, point: int, trials: Iterable[int], rows: list[str], sums: Sums) -> None:
        """`rows` are the trials' figures as JSON."""
        number = self._numbers[point]
        with self._database as database:
            entries = ((number, trial, row) for trial, row in zip(trials, rows, strict=True))
            if database.executemany("INSERT OR IGNORE INTO trials VALUES (?, ?, ?)", entries).rowcount < len(rows):
                return  # they are in the sums already
            before = self.sums(point)
            for key, table in sums.items():
                total = added(before[key], table) if key in before else table
                entry = (number, *key, total.shape[1], total.astype("<d").tobytes())
                database.execute("INSERT OR REPLACE INTO curves VALUES (?, ?, ?, ?, ?)", entry)

    def sums(self, point: int) -> Sums:
        """Over all its trials, but for those that a release before format 3 ran."""
        if not self._database.execute("SELECT 1 FROM sqlite_master WHERE name = 'curves'").fetchone():
            return {}
        query = "SELECT axis, name, width, sums FROM curves WHERE point = ?"
        found = self._database.execute(query, (self._numbers[point],))
        return {(axis, name): np.frombuffer(sums, "<d").reshape(-1, width) for axis, name, width, sums in found}

    @contextmanager
    def replace_contents(self) -> Iterator["Store"]:
        """Yield an empty temporary store, whose contents replace all of this one's unless the block raises."""
        with closing(sqlite3.connect("")) as database:
            _create_tables(database)
            yield Store(database, self._numbers)
            database.backup(self._database)

    def forget(self, numbers: Iterable[int]) -> None:
        """All that is kept under these numbers."""
        with self._database as database:
            for number in numbers:
                database.execute("DELETE FROM trials WHERE point = ?", (number,))
                database.execute("DELETE FROM curves WHERE point = ?", (number,))

    def gaps(self, point: int, trials: int) -> list[range]:
        """The trials that have yet to be run."""
        gaps, expected = [], 0
        for (trial,) in self._select("trial", point, trials):
            if trial > expected:
                gaps.append(range(expected, trial))
            expected = trial + 1
        return [*gaps, range(expected, trials)] if expected < trials else gaps

    def rows(self, point: int, trials: int) -> Iterator[Row]:
        """Of the first so many trials."""
        return (_completed(json.loads(row)) for (row,) in self._select("figures", point, trials))

    def list_trials(self, point: int) -> list[int]:
        """Return the indices of all stored trials, also of those that a lower `trials` leaves out of the tables."""
        return [trial for (trial,) in self._select("trial", point, sys.maxsize)]

    def row(self, point: int, trial: int) -> Row:
        query = "SELECT figures FROM trials WHERE point = ? AND trial = ?"
        return dict(json.loads(self._database.execute(query, (self._numbers[point], trial)).fetchone()[0]))

    def _select(self, columns: str, point: int, trials: int) -> sqlite3.Cursor:
        query = f"SELECT {columns} FROM trials WHERE point = ? AND trial < ? ORDER BY trial"
        return self._database.execute(query, (self._numbers[point], trials))


@contextmanager
def open_store(path: Path, numbers: Sequence[int], *, lock: bool, write: bool = True) -> Iterator[Store]:
    address = f"{path.resolve().as_uri()}?mode={'rwc' if write else 'ro'}&nolock={int(not lock)}"
    with closing(sqlite3.connect(address, uri=True)) as database:
        if write and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            _create_tables(database)
        yield Store(database, numbers)


def _create_tables(database: sqlite3.Connection) -> None:
    database.executescript(
        "BEGIN;"
        "CREATE TABLE trials (point INTEGER, trial INTEGER, figures TEXT, PRIMARY KEY (point, trial)) WITHOUT ROWID;"
        "CREATE TABLE curves"
        " (point INTEGER, axis TEXT, name TEXT, width INTEGER, sums BLOB, PRIMARY KEY (point, axis, name));"
        "COMMIT;"
    )


def _completed(row: Row) -> Row:
    """With the newer fields that follow from those of format 1."""
    if "spread" not in row:
        row["spread"] = None if row["disagreement"] is None else row["disagreement"] / row["answers"]
    return row | {key: 0 for key in ("collisions", "access_failures", "reports") if key not in row}
