"""The columns of a log that have a role."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.files.contents import BLANKS, Kind
from qnet.logs.files.table import read_table
from qnet.logs.layouts.columns import Columns, Layout, count_known
from qnet.logs.layouts.headings import NAME_ROLES
from qnet.logs.options import FitOptions
from qnet.warning import Warnings

_SPELT = sorted(
    {form(word) for word in BLANKS for form in (str, str.upper, str.title)} | {"NaN", "NaT"}
)


@dataclass(frozen=True, eq=False)
class Sheet:
    origin: str  # what messages call it
    layout: Layout
    headings: dict[str, str]  # by role, as are the next two
    kinds: dict[str, Kind]
    cells: dict[str, pl.Series]
    lines: Ints
    misshapen: Bools  # a row has more cells than there are headings
    separator: str
    warnings: Warnings

    def names(self) -> dict[str, pl.Series]:
        return {role: self.cells[role] for role in NAME_ROLES if role in self.cells}

    def column(self, role: str) -> pl.Series:
        return without_blanks(self.cells[role])


def without_blanks(cells: pl.Series) -> pl.Series:
    """With null for the usual words for nothing."""
    if not (cells.str.len_bytes() < 5).any():
        return cells
    return pl.select(pl.when(~cells.is_in(_SPELT)).then(cells)).to_series()


def read_sheet(log: Any, how: FitOptions) -> Sheet:
    sheet = None if how.sheet is None else str(how.sheet)
    table = read_table(log, sheet, lambda row: count_known(row, how.chosen))
    columns = Columns(table, how.chosen)
    found = dict(sorted(columns.found.items(), key=lambda item: item[1]))
    cells = table.cells(found)
    return Sheet(
        table.grid.origin,
        columns.layout,
        {role: columns.headings[i] for role, i in found.items()},
        {role: columns.kinds[i] for role, i in found.items()},
        {role: _in_ascii(own, role) for role, own in cells.columns.items()},
        cells.lines,
        cells.misshapen,
        table.grid.separator,
        table.warnings,
    )


def _in_ascii(cells: pl.Series, role: str) -> pl.Series:
    """Some keyboards type wide digits. Names stay as they were typed."""
    if role in ("activity", "resource") or cells.str.len_bytes().equals(cells.str.len_chars()):
        return cells
    return cells.str.normalize("NFKC")


def numbered(cells: pl.Series) -> Ints:
    """Equal cells get one number, in the order of their first rows. A null gets -1."""
    known, codes = cells.is_not_null().to_numpy(), np.full(len(cells), -1)
    codes[known] = pd.factorize(cells.hash().to_numpy()[known])[0]
    return codes


def distinct(cells: pl.Series) -> tuple[Ints, list[str]]:
    """With the text of each number."""
    codes = numbered(cells)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return codes, cells.gather(firsts).to_list()


def by_value(cells: pl.Series, read: Callable[[str], float]) -> Floats:
    """For a column in which few texts recur. NaN for a null."""
    codes, texts = distinct(cells)
    return np.array([*map(read, texts), np.nan])[codes]


def is_unreadable(cells: pl.Series, values: Floats) -> Bools:
    """A word or a row of zeros that recurs stands for none. A spreadsheet's error does not."""
    unread = cells.is_not_null().to_numpy() & np.isnan(values)
    codes, texts = distinct(cells.filter(unread))
    is_word = np.array([not ({*text} & {*"#123456789"}) for text in texts], np.bool_)
    unread[unread] = ~(is_word & (np.bincount(codes, minlength=len(texts)) > 2))[codes]
    return unread
