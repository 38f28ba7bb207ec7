"""Dates and times of day, in the forms that a column's own cells show."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from qnet.arrays import Floats
from qnet.errors import InputError
from qnet.logs.clock import MONDAY
from qnet.logs.files.contents import CLOCK, COMPACT, MONTH
from qnet.logs.layouts.sheet import by_value
from qnet.logs.layouts.zones import ZONE, lead_of
from qnet.logs.options import Order
from qnet.spec.faults import quoted
from qnet.warning import CodedWarning

_DAY_AND_MONTH = re.compile(r"(?:[A-Za-z]+,? )?(\d\d?)([./-]) ?(\d\d?)\2")
_SHORT_DATE = re.compile(r"(\d\d)([./-])\d\d?\2(\d\d?)\b")
_PART = re.compile(
    rf"(?P<month>{MONTH})|(?P<weekday>\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*)|\d+|%", re.I
)
_FIELDS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
_MOST_TRIES = 24  # at finding a format for what is left of a column
_ZERO = (MONDAY - MONDAY.replace(day=1)).total_seconds()  # in Unix time


def settled_order(columns: Sequence[pl.Series], origin: str) -> tuple[Order, list[CodedWarning]]:
    """A number above 12 can only be a day. Dates with dots have the day first the world over."""
    texts: list[str] = []
    for column in (each.drop_nulls() for each in columns):
        if column.gather_every(len(column) // 999 + 1).str.contains(r"^\D*\d\d?[./-] ?\d").any():
            texts += column.filter(column.str.head(12).is_first_distinct()).to_list()
    short = [match for text in sorted(texts) if (match := _SHORT_DATE.match(text))]
    if len({match[3] for match in short}) > len({match[1] for match in short}):
        raise InputError(
            f"{origin}: dates such as {quoted(short[-1].string)} seem to have the year first, "
            "since their last number changes most; give --dates year-first, or another order"
        )
    found = [match for text in sorted(texts) if (match := _DAY_AND_MONTH.match(text))]
    found = [
        match for match in found if not re.search(r"\b(18|19|99)99\b|\b19[06][09]\b", match.string)
    ]
    days = [match.string for match in found if int(match[1]) > 12 >= int(match[3])]
    months = [match.string for match in found if int(match[3]) > 12 >= int(match[1])]
    cure = "give --dates day-first or --dates month-first"
    if days and months:
        both = f"{quoted(days[0])} has the day first, and {quoted(months[0])} the month"
        raise InputError(f"{origin}: {both}; mend the dates, or {cure}")
    if days or months or all(int(match[1]) == int(match[3]) for match in found):
        return "month-first" if months else "day-first", []
    doubt = f"dates such as {quoted(found[-1].string)} could have the day or the month first"
    if any(match[2] != "." for match in found):
        raise InputError(f"{origin}: {doubt}; {cure}")
    return "day-first", [
        CodedWarning("times_assumed", f"{doubt}, and were read as day first; --dates settles it")
    ]


def read_dates(cells: pl.Series, order: Order, given: str | None) -> tuple[Floats, Floats]:
    """The times as the clock showed them, and that clock's lead on UTC where it is stated.

    `given` is the user's format, of the whole or of the date alone.
    """
    times, leads = np.full((2, len(cells)), np.nan)
    rows, rng = np.flatnonzero(cells.is_not_null().to_numpy()), np.random.default_rng(0)
    left = cells.drop_nulls()
    for _ in range(_MOST_TRIES):
        if not len(rows):
            break
        example: str = left[int(rng.integers(len(rows)))]
        read, lead = _read_like(example, left, order, given)
        done = ~np.isnan(read)
        times[rows[done]], leads[rows[done]] = read[done], lead[done]
        if not done.any():
            done = (left.str.contains("[1-9]").not_() | (left == example)).to_numpy()
        rows, left = rows[~done], left.filter(~done)
    return times, leads


def read_clocks(cells: pl.Series) -> tuple[Floats, Floats]:
    """Seconds since midnight. Of a range, such as 08:00-08:30, it is the start."""
    sample = cells.gather_every(len(cells) // 999 + 1)
    if not sample.str.contains(":").any():
        cells = (
            cells.str.zfill(4).str.replace(r"^(\d\d)(\d\d)$", "${1}:${2}").str.replace("^24", "00")
        )
    elif sample.str.contains(r"[-–]|to|^24:").any():
        cells = cells.str.replace(r" ?(-|–|to) ?\d.*", "").str.replace("^24:", "00:")
    cells = pl.select(pl.when(cells.str.contains(r"\d:\d\d")).then(cells)).to_series()
    return read_dates(f"{MONDAY:%Y-%m-%d} " + cells, "year-first", None)


def _read_like(
    example: str, cells: pl.Series, order: Order, given: str | None
) -> tuple[Floats, Floats]:
    leads, is_like = np.full(len(cells), np.nan), np.ones(len(cells), np.bool_)
    if zone := ZONE.search(example):
        size = len(zone["zone"])
        ends = cells.str.tail(size)
        if ends.n_unique() < 1000:
            leads = by_value(ends, lead_of)
            is_like = leads != np.inf
        example, cells = example[:-size], cells.str.head(-size)
    if (clock := CLOCK.search(example)) and re.search(r",\d|\.m", clock[0], re.IGNORECASE):
        cells = cells.str.replace(r"(:\d\d),(\d)", "${1}.${2}").str.replace(r"(?i)\.m\.?", "m")
    if not re.search("%[YyFDs]", form := _format(example, order, given)):
        return np.full(len(cells), np.nan), leads
    try:
        dates = cells.str.to_datetime(form, time_unit="us", strict=False, cache=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):  # no format of a whole date
        return np.full(len(cells), np.nan), leads
    times = (dates.to_physical() - int(1e6 * _ZERO)).to_numpy() / 1e6
    return np.where(is_like, times, np.nan), leads


def _format(example: str, order: Order, given: str | None) -> str:
    """In the dialect of Polars."""
    if given and re.search("%[HIT]", given):
        return re.sub(r" ?%[zZ]$|Z$", "", re.sub("[.,]%f", "%.f", given))
    if not given and (compact := COMPACT.fullmatch(example)):
        time = compact["clock"] or ""
        return "%Y%m%d" + time.rstrip("0123456789") + "%H%M%S"[: len(time.strip(" T"))]
    if (clock := CLOCK.search(example)) is None:
        return given or _date_format(example, order)
    mark, half = ":" if ":" in clock[0] else ".", clock["half"] or ""
    digits = len(clock["part"] or ".") - 1  # Polars is six times as fast with a fixed number
    part = f".%{digits}f" if digits in (3, 6, 9) else "%.f" * bool(digits)
    form = f"{'%I' if half else '%H'}{mark}%M" + f"{mark}%S{part}" * bool(clock["seconds"])
    form += (" %p" if half.startswith(" ") else "%p") * bool(half)
    before, after = example[: clock.start()], example[clock.end() :]
    if given:
        return given + before[len(before.rstrip(" ,T")) :] + form
    return _date_format(f"{before}\0{after}", order).replace("\0", form)


def _date_format(text: str, order: Order) -> str:
    numbers = re.findall(r"\d+", text)
    fields = list("ymd" if numbers and len(numbers[0]) == 4 else _FIELDS[order])
    if re.search(MONTH, text, re.IGNORECASE):
        fields.remove("m")

    def field(part: re.Match[str]) -> str:
        if part.lastgroup or part[0] == "%":
            return {"month": "%B", "weekday": "%A", None: "%%"}[part.lastgroup]
        if len(part[0]) == 8:
            return "%Y%m%d"
        letter = fields.pop(0) if fields else "d"
        return "%Y" if letter == "y" and len(part[0]) > 2 else f"%{letter}"

    return _PART.sub(field, text)
