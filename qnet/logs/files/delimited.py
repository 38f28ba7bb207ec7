"""Text with commas, semicolons, tabs or bars between its cells."""

import csv
import io
import re
from collections.abc import Sequence
from functools import partial
from itertools import islice

import pandas as pd
import polars as pl

from qnet.errors import InputError
from qnet.logs.files import grid
from qnet.logs.files.grid import TOP, Grid, past_limit

_CHUNK = 50_000  # rows


def delimited_grids(text: str, origin: str) -> list[Grid]:
    """One for each separator. Commas come last, since they may mark decimals."""
    if text.count("\n") > grid.MAX_ROWS + TOP:
        raise past_limit(origin, grid.MAX_ROWS, "rows")
    head, data = text[: csv.field_size_limit()], text.removesuffix("\x1a").encode()
    grids = []
    for mark in "\t;|,":
        rows = csv.reader(io.StringIO(head), delimiter=mark, skipinitialspace=True)
        top = list(islice(rows, TOP))
        top = top[: -1 if len(head) < len(text) and len(top) > 2 else None]
        grids.append(Grid(origin, top, partial(_columns, data, mark, origin), mark))
    return grids


def _columns(data: bytes, mark: str, origin: str, wanted: Sequence[int]) -> list[pl.Series]:
    ruler = mark.join(map(str, range(max(wanted) + 1))).encode()  # so that rows may be shorter
    data, used = b"\n".join([ruler, data]), sorted(set(wanted))
    # Polars is seven times as fast, but only pandas takes the quotes that people type.
    whole = _quoted(data, mark, used, origin) if b'"' in data else _plain(data, mark, used)
    return [whole[str(i)] for i in wanted]


def _plain(data: bytes, mark: str, used: list[int]) -> pl.DataFrame:
    return pl.read_csv(
        data, separator=mark, columns=used, infer_schema=False, truncate_ragged_lines=True
    )


def _quoted(data: bytes, mark: str, used: list[int], origin: str) -> pl.DataFrame:
    try:
        chunks = [
            pl.DataFrame([pl.Series(name, chunk[name].tolist(), pl.String) for name in chunk])
            for chunk in pd.read_csv(
                io.BytesIO(data),
                sep=mark,
                usecols=used,
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=_CHUNK,
            )
        ]
    except pd.errors.ParserError as error:
        if row := re.search(r"inside string starting at row (\d+)", str(error)):
            raise InputError(
                f"{origin}:{row[1]}: a quote opens here and never closes; close it or delete it"
            ) from None
        raise InputError(f"{origin}: cannot be read as CSV ({error}); export it again") from None
    return pl.concat(chunks)
