"""Times that a log gives as plain numbers, with either decimal mark."""

import re

import numpy as np
import pandas as pd

from qnet.arrays import Floats
from qnet.errors import InputError
from qnet.logs.sheet import Sheet
from qnet.spec.faults import quoted

_NUMBER = re.compile(r"[-+]?[\d.,'’\s]*\d\.?([eE][-+]?\d+)?")
_DOTTED_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d{1,4}")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d ?[0-2]\d([0-5]\d){1,2}(\.0)?")
_SPACES = dict.fromkeys(map(ord, " '’\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"))


def looks_plain(sample: pd.Series) -> bool:
    if all(_COMPACT_DATE.fullmatch(str(cell)) for cell in sample):
        return False
    if sample.dtype != object:
        return sample.dtype.kind != "M"
    plain = [bool(_NUMBER.fullmatch(text) and not _DOTTED_DATE.fullmatch(text)) for text in sample]
    return bool(np.mean(plain) > 0.5)


def plain_numbers(sheet: Sheet, roles: list[str]) -> dict[str, Floats]:
    """NaN for what is no number."""
    cells = {role: sheet.column(role) for role in roles}
    texts = [column.dropna().to_numpy() for column in cells.values() if column.dtype == object]
    marks = _marks(np.concatenate(texts).tolist(), sheet) if texts else {}
    numbers = {}
    for role, column in cells.items():
        if column.dtype == object:
            column = pd.Series([text and text.translate(marks) for text in column], dtype=object)
        values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        numbers[role] = np.where(np.abs(values) < 1e15, values, np.nan)
    return numbers


def _marks(texts: list[str], sheet: Sheet) -> dict[int, str | None]:
    """What to make of points and commas. One parts thousands if it always stands as that would."""
    marks: dict[int, str | None] = {**_SPACES, ord(","): "."}
    for mark, other in (",", "."), (".", ","):
        grouped = re.compile(rf"-?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
        marked = [text for text in texts if mark in text and _NUMBER.fullmatch(text)]
        if not marked or not all(map(grouped.fullmatch, marked)):
            continue
        if len(marked) < len(texts) or any(other in x or x.count(mark) > 1 for x in marked):
            marks[ord(mark)] = None
        elif mark == "," and sheet.separator != ";":  # semicolons go with decimal commas
            raise InputError(
                f"{sheet.origin}: the comma in times such as {quoted(marked[0])} may mark decimals "
                "or thousands; save them with a decimal point, and nothing between thousands"
            )
    return marks
