"""What each reader gives: cells of text, with any title rows still on top."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from qnet.errors import InputError

MAX_BYTES, MAX_ROWS, MAX_CELLS = 500_000_000, 5_000_000, 30_000_000
TOP = 1000  # rows, by which the headings are found and the columns are judged


@dataclass(frozen=True)
class Grid:
    origin: str  # what messages call it
    top: list[list[str]]
    load: Callable[[Sequence[int]], list[pl.Series]]  # whole columns, null beyond a row's end
    separator: str = ""
    is_headed: bool = False  # its first row is known to be the headings


def past_limit(origin: str, limit: int, what: str) -> InputError:
    amount = f"{limit // 10**6} MB, unpacked" if what == "bytes" else f"{limit:,} {what}"
    return InputError(
        f"{origin}: it is past the limit of {amount}; export a shorter stretch of time"
    )
