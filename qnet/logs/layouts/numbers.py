"""Plain numbers, with either decimal mark."""

import numpy as np
import polars as pl

from qnet.arrays import Floats
from qnet.errors import InputError
from qnet.logs.layouts.sheet import Sheet
from qnet.spec.faults import quoted

_SPACES = r"[\s'’%]"


def plain_numbers(sheet: Sheet, roles: list[str], whole: bool = False) -> dict[str, Floats]:
    """The columns share their marks. NaN for what is no number."""
    cells = {role: sheet.column(role) for role in roles}
    texts = pl.concat([pl.Series(dtype=pl.String), *(each.alias("") for each in cells.values())])
    marks = _marks(texts.drop_nulls(), sheet, whole)
    numbers = {}
    for role, column in cells.items():
        values = column.cast(pl.Float64, strict=False)
        if "." in marks or values.null_count() > column.null_count():
            column = column.str.replace_all(_SPACES, "").str.replace_many(marks)
            values = column.cast(pl.Float64, strict=False)
        numbers[role] = np.where(np.abs(values.to_numpy()) < 1e15, values.to_numpy(), np.nan)
    return numbers


def _marks(texts: pl.Series, sheet: Sheet, whole: bool) -> dict[str, str]:
    """What to make of points and commas. One parts thousands if it always stands as that would."""
    marks = {",": "."}
    for mark, other in (",", "."), (".", ","):
        marked = texts.filter(texts.str.contains(mark, literal=True))
        grouped = rf"^-?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?$"
        if not marked.head(100).str.contains(grouped).any():
            continue
        marked = marked.filter(_are_numbers(marked))
        if not marked.str.contains(grouped).all():
            continue
        # With thousands, the numbers that lack the mark are those below 1,000, and not only 0.
        smaller = (_are_numbers(texts) & texts.str.contains("[1-9]")).sum() > len(marked)
        if whole or smaller or marked.str.contains(rf"\{other}|\{mark}.*\{mark}").any():
            marks[mark] = ""
        elif mark == "," and sheet.separator != ";":  # semicolons go with decimal commas
            raise InputError(
                f"{sheet.origin}: the comma in times such as {quoted(marked[0])} may mark decimals "
                "or thousands; save them with a decimal point, and nothing between thousands"
            )
    return marks


def _are_numbers(texts: pl.Series) -> pl.Series:
    return texts.str.contains(r"^[-+]?[\d.,]*\d$")
