"""The workbooks of Excel and LibreOffice."""

import io
import re
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any
from zipfile import ZipFile

import polars as pl
from python_calamine import CalamineSheet, CalamineWorkbook

from qnet.errors import InputError, suggest
from qnet.logs.files import grid
from qnet.logs.files.grid import TOP, Grid, past_limit
from qnet.spec.faults import quoted

_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^/>]*>')  # with a value, beyond column Z
_ROW = re.compile(rb'<row r="(\d+)"')


def refuse_vast_sheets(archive: ZipFile, origin: str) -> None:
    """A sheet is read whole, up to its furthest cell, however few cells it has."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            text = archive.read(name)
            last = _ROW.match(text, max(text.rfind(b'<row r="'), 0))
            width = max(map(_column_number, set(_FAR_CELL.findall(text))), default=0)
            if last and int(last[1]) * width > grid.MAX_CELLS:
                raise past_limit(origin, grid.MAX_CELLS, "cells in a sheet")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def workbook_grids(data: bytes, origin: str, chosen: str | None) -> list[Grid]:
    """Of the sheet with that name or number, or else of all."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = book.sheet_names
    if chosen is not None:
        known = {str(n): name for n, name in enumerate(names, 1)}
        known |= {name.casefold(): name for name in names}
        if chosen.casefold() not in known:
            cure = suggest(chosen, names)
            raise InputError(f"{origin}: --sheet is {quoted(chosen)}, but there is none; {cure}")
        names = [known[chosen.casefold()]]
    grids = []
    for name in names:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        top = [list(map(_text, row)) for row in sheet.to_python(False, TOP)]
        place = f"{origin}[{name}]" if len(book.sheet_names) > 1 else origin
        grids.append(Grid(place, top, partial(_columns, sheet)))
    return grids


def _columns(sheet: CalamineSheet, wanted: Sequence[int]) -> list[pl.Series]:
    rows = sheet.to_python(False)
    return [
        pl.Series([_text(row[i]) if i < len(row) else None for row in rows], dtype=pl.String)
        for i in wanted
    ]


def _text(cell: Any) -> str:
    """A workbook holds each number as a float, and each time to about a millisecond."""
    match cell:
        case datetime() | time():
            return cell.isoformat(timespec="milliseconds")
        case timedelta():
            return f"{cell.total_seconds():.3f} s"
        case float() if cell.is_integer():
            return f"{cell:.0f}"
    return str(cell)
