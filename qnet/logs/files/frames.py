"""The data frames of pandas, Polars and Arrow. Times keep their zones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from qnet.errors import InputError
from qnet.logs.files import grid
from qnet.logs.files.grid import TOP, Grid, past_limit


def frame_grid(frame: Any, origin: str) -> Grid:
    if isinstance(frame, pd.DataFrame):
        if any(frame.index.names):
            frame = frame.reset_index(drop=bool(set(frame.index.names) & set(frame.columns)))
        labels, rows, column = [str(label) for label in frame.columns], len(frame), _of_pandas
    elif isinstance(frame, pl.LazyFrame) or hasattr(frame, "__arrow_c_stream__"):
        frame = frame if isinstance(frame, pl.LazyFrame) else pl.DataFrame(frame).lazy()
        labels, column = frame.collect_schema().names(), _of_polars
        rows = frame.select(pl.len()).collect().item()
    else:
        raise InputError(f"a log is a path or a data frame, and not a {type(frame).__name__}")
    if rows > grid.MAX_ROWS:
        raise past_limit(origin, grid.MAX_ROWS, "rows")

    def load(wanted: Sequence[int]) -> list[pl.Series]:
        return [pl.concat([pl.Series([labels[i]]), column(frame, i).alias("")]) for i in wanted]

    top = (column(frame.head(TOP), i).fill_null("") for i in range(len(labels)))
    return Grid(origin, [labels, *map(list, zip(*top, strict=True))], load, is_headed=True)


def _of_polars(frame: pl.LazyFrame, i: int) -> pl.Series:
    return _as_text(frame.select(pl.nth(i)).collect().to_series())


def _of_pandas(frame: pd.DataFrame, i: int) -> pl.Series:
    column = frame.iloc[:, i]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        local = column.dt.tz_localize(None)
        leads = (local - column.dt.tz_convert(None)).dt.total_seconds().fillna(0) // 60
        codes, minutes = pd.factorize(leads.astype(np.int64))
        zones = [f"{'+-'[int(n < 0)]}{abs(n) // 60:02}:{abs(n) % 60:02}" for n in minutes]
        return _of_pandas(local.to_frame(), 0) + pl.Series(zones, dtype=pl.String).gather(codes)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufMm":
        is_time = column.dtype.kind in "Mm"
        return _as_text(pl.Series((column.dt.as_unit("us") if is_time else column).to_numpy()))
    texts = pl.Series([str(cell) for cell in column.tolist()], dtype=pl.String)
    return texts.scatter(np.flatnonzero(column.isna()), None)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        return (column.dt.total_microseconds() / 1e6).cast(pl.String) + " s"
    if column.dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        return pl.Series([None] * len(column), dtype=pl.String)
    if column.dtype.is_float():  # pandas makes 7.0 of the 7 in a column with blanks
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)
