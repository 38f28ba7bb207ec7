"""The table in a file: its sheet or separator, and the row of its headings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_high
from typing import Any

import numpy as np
import polars as pl

from qnet.arrays import Bools, Ints
from qnet.errors import InputError
from qnet.logs.files.contents import Kind, is_data, kind_of, mended
from qnet.logs.files.grid import TOP, Grid
from qnet.logs.files.opening import DAMAGE, damaged, grids_of
from qnet.warning import CodedWarning, Warnings

_TITLE_ROWS = 100  # that may come before the headings


@dataclass(frozen=True, eq=False)
class Cells:
    """Some columns of a table, without its empty rows. An empty cell is null."""

    columns: dict[str, pl.Series]
    lines: Ints  # each row's number as a spreadsheet shows it, or its position in a data frame
    misshapen: Bools  # it has more cells than there are headings


@dataclass(frozen=True, eq=False)
class Table:
    grid: Grid
    skipped: int  # rows before the first of data
    headings: list[str]  # empty strings if it has none
    warnings: Warnings = ()

    @property
    def place(self) -> str:
        return self.grid.origin + f":{max(self.skipped, 1)}" * (not self.grid.is_headed)

    def sample(self, i: int) -> list[str]:
        """The first cells of a column that are not empty."""
        cells = (row[i].strip() for row in self.grid.top[self.skipped :] if i < len(row))
        return [cell for cell in cells if cell]

    def kinds(self) -> list[Kind]:
        return [kind_of(self.sample(i)) for i in range(len(self.headings))]

    def cells(self, wanted: Mapping[str, int]) -> Cells:
        grid, beyond = self.grid, [len(self.headings)] * bool(self.grid.separator)
        try:
            loaded = grid.load([*wanted.values(), *beyond])
        except DAMAGE as error:
            raise damaged(grid.origin, error) from None
        frame = pl.DataFrame(dict(zip([*wanted, "beyond"], loaded, strict=False)))[self.skipped :]
        frame = frame.select(pl.all().str.strip_chars().replace("", None))
        used = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        frame, rows = frame.filter(used), np.flatnonzero(used.to_numpy())
        if not len(rows):
            raise _no_rows(grid)
        return Cells(
            {role: frame[role] for role in wanted},
            rows + (0 if grid.is_headed else self.skipped + 1),
            frame["beyond"].is_not_null().to_numpy() if beyond else np.zeros(len(rows), np.bool_),
        )


def read_table(log: Any, sheet: str | None, known: Callable[[Sequence[str]], int]) -> Table:
    """`known` counts the headings in a row that have a role."""
    grids = grids_of(log, sheet)
    found = [(*_heading_row(grid, known), grid) for grid in grids if any(map(_filled, grid.top))]
    if not found:
        raise InputError(
            f"{grids[0].origin if grids else log}: the file is empty; check the export"
        )
    merit, row, grid = max(found, key=lambda each: each[0])
    warnings = []
    if rivals := [g.origin for m, _, g in found if m == merit and g.origin != grid.origin]:
        cause = f"{grid.origin} was read, and not {', '.join(rivals)}"
        warnings.append(CodedWarning("sheet_assumed", cause, "--sheet names another"))
    if not grid.is_headed and is_data(grid.top[row]):
        return Table(grid, row, [""] * max(map(len, grid.top)), tuple(warnings))
    if len(grid.top) < TOP and not any(map(_filled, grid.top[row + 1 :])):
        raise _no_rows(grid)
    width = max((i + 1 for i, cell in enumerate(grid.top[row]) if cell.strip()), default=0)
    headings = [" ".join(mended(cell).split()) for cell in grid.top[row]]
    return Table(grid, row + 1, headings[: None if grid.is_headed else width], tuple(warnings))


def _heading_row(grid: Grid, known: Callable[[Sequence[str]], int]) -> tuple[tuple[int, int], int]:
    """The row with the most known headings, or else the first that is about as wide as most are."""
    if grid.is_headed:
        return (0, 0), 0
    counts = [0 if is_data(row) else known(row) for row in grid.top[:_TITLE_ROWS]]
    widths = list(map(_filled, grid.top))
    usual = median_high(filter(None, widths))
    best = counts.index(max(counts))
    if counts[best] > 1 and median_high(filter(None, widths[best:])) > 1:
        return (counts[best], 0), best
    return (0, usual), next(i for i, width in enumerate(widths) if width > 0.6 * usual)


def _no_rows(grid: Grid) -> InputError:
    return InputError(f"{grid.origin}: there are headings but no rows; check the export")


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)
