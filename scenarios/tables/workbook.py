"""An xlsx workbook as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.tables import sizes
from locmesh.scenarios.tables.grid import TOP_ROWS, Grid, Row, Stored, Uncomputed
from locmesh.scenarios.tables.quoting import quoted
from locmesh.scenarios.tables.units import METRES

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes, name: str) -> list[Grid]:
    """The sheets that hold anything."""
    from openpyxl import load_workbook

    # openpyxl gives either formulas or their values, and a formula without a value looks like an empty cell.
    @cache
    def book(values: bool) -> Any:
        return load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)

    def rows(title: str, most: int | None = None) -> list[Row]:
        with _reading(name):
            found = _rows(book(False)[title], name, most)
            if any(isinstance(cell, Uncomputed) for row in found for cell in row.cells):
                _fill_in(found, book(True)[title], placeholders)
        return [row for row in found if any(row.cells)]

    def read(title: str, _notes: list[str]) -> list[Row]:
        return rows(title)

    with _reading(name):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            sizes.check(name, unpacked, sizes.UNPACKED_BYTES, "bytes once unpacked")
            placeholders = _placeholders(archive)
            if _STRICT in _settings(archive):
                data = _transitional(archive)
        titles = [sheet.title for sheet in book(False).worksheets]
    return [
        Grid(f"{name}, sheet {quoted(title)}" if titles[1:] else name, top, partial(read, title), sheet=title)
        for title in titles
        if (top := rows(title, TOP_ROWS))
    ]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage surfaces as whatever zipfile, zlib or the XML parser raises
        raise InputError(f"{name}: not an xlsx workbook, or a damaged one; save it as .xlsx or CSV") from error


def _rows(sheet: Any, name: str, most: int | None) -> list[Row]:
    sheet.reset_dimensions()  # some programs state a size that leaves rows out
    rows: list[Row] = []
    size = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        size += len(cells)
        sizes.check(name, number, sizes.ROWS, "rows")
        sizes.check(name, size, sizes.CELLS, "cells")
        if any(texts := [_text(cell) for cell in cells]):
            rows.append(Row(number, texts))
            if len(rows) == most:
                break
    return rows


def _placeholders(archive: zipfile.ZipFile) -> tuple[int | None, ...]:
    """What stands for no value. Libraries that compute nothing store 0 and ask for a recalculation."""
    return (None, 0) if b'fullCalcOnLoad="1"' in _settings(archive) else (None,)


def _settings(archive: zipfile.ZipFile) -> bytes:
    return archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """A workbook in Strict Open XML with the usual namespaces, the only ones that openpyxl knows."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            part = re.sub(re.escape(_STRICT) + rb"(\w+)/", _USUAL + rb"\1/2006/", archive.read(name))
            copy.writestr(name, part.replace(b' conformance="strict"', b""))
    return file.getvalue()


def _fill_in(rows: list[Row], sheet: Any, placeholders: tuple[int | None, ...]) -> None:
    """Replace formulas by their stored values."""
    sheet.reset_dimensions()
    by_number = dict(rows)
    for number, cells in enumerate(sheet.iter_rows(max_row=rows[-1].number), 1):
        texts = by_number.get(number, [])
        for index, text in enumerate(texts):
            cell = cells[index]
            if isinstance(text, Uncomputed) and (cell.value not in placeholders or cell.data_type == "str"):
                texts[index] = _text(cell)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "f":
        return Uncomputed(value if isinstance(value, str) else "=")
    if type(value) not in (int, float):
        return str(value).strip()
    digits, unit = _shown(cell.number_format)
    return Stored((f"{int(value):0{digits}}" if value % 1 == 0 else repr(value)) + unit)


@cache
def _shown(number_format: str) -> tuple[int, str]:
    """What a format adds to a number's meaning: the leading zeros of an id, or a unit."""
    if re.fullmatch("0+", number_format):
        return len(number_format), ""
    suffix = re.sub(r'[\\" ]', "", number_format.partition(";")[0]).lstrip("#0,.").removeprefix("General")
    return 1, f" {suffix}" if suffix in METRES else ""
