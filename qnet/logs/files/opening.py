"""Each kind of file goes to its reader, by its first bytes and whatever its name."""

import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import polars as pl
from python_calamine import CalamineError

from qnet.errors import InputError
from qnet.logs.files import grid
from qnet.logs.files.delimited import delimited_grids
from qnet.logs.files.frames import frame_grid
from qnet.logs.files.grid import Grid, past_limit
from qnet.logs.files.workbooks import refuse_vast_sheets, workbook_grids
from qnet.logs.files.xes import xes_frame
from qnet.spec.decoding import decode, read_bytes

DAMAGE = (
    *(OSError, EOFError, zlib.error, BadZipFile, RuntimeError),
    *(CalamineError, ParseError, pl.exceptions.PolarsError),
)


def grids_of(log: Any, sheet: str | None) -> list[Grid]:
    """The ways in which it might be a table: one for each sheet, or for each separator."""
    if not isinstance(log, str | Path):
        return [frame_grid(log, "log")]
    path, origin = Path(log).expanduser(), str(log)
    read_bytes(path, 0)  # to name a missing file, before its size is asked
    if path.stat().st_size > grid.MAX_BYTES:
        raise past_limit(origin, grid.MAX_BYTES, "bytes")
    try:
        return _by_kind(read_bytes(path, grid.MAX_BYTES + 1), origin, sheet)
    except DAMAGE as error:
        raise damaged(origin, error) from None


def damaged(origin: str, error: Exception) -> InputError:
    cause = str(error).partition("\n")[0]
    return InputError(f"{origin}: cannot be read ({cause}); export it again, with no password")


def _by_kind(data: bytes, origin: str, sheet: str | None) -> list[Grid]:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(grid.MAX_BYTES + 1)
    elif data.startswith(b"PK\3\4"):
        data = _unzipped(data, origin)
    if len(data) > grid.MAX_BYTES:
        raise past_limit(origin, grid.MAX_BYTES, "bytes")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        if data.startswith(b"PK"):
            refuse_vast_sheets(_archive(data, origin), origin)
        return workbook_grids(data, origin, sheet)
    if sheet is not None:
        raise InputError(f"{origin}: this is no workbook, so it has no --sheet; drop the option")
    if data.startswith(b"PAR1"):
        return [frame_grid(pl.scan_parquet(data), origin)]
    if re.match(rb"\W*<(\?xml|log\b|!--)", data[:200].replace(b"\0", b"")):
        return [frame_grid(xes_frame(data, origin), origin)]
    text = decode(data, f"{origin}: this is a binary file of an unknown kind; save the log as CSV")
    if re.match(r"\s*\[?\s*\{\s*\"", text):
        raise InputError(f"{origin}: this is JSON; export the log as CSV")
    del data
    return delimited_grids(text, origin)


def _unzipped(data: bytes, origin: str) -> bytes:
    """Its one file. A workbook is left whole."""
    archive = _archive(data, origin)
    names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return data
    if len(names) != 1:
        raise InputError(f"{origin}: it holds {len(names)} files; unpack it, and name one")
    return archive.read(names[0])


def _archive(data: bytes, origin: str) -> ZipFile:
    archive = ZipFile(io.BytesIO(data))
    if sum(each.file_size for each in archive.infolist()) > grid.MAX_BYTES:
        raise past_limit(origin, grid.MAX_BYTES, "bytes")
    return archive
