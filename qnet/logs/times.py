"""From a log's columns of times to numbers: seconds on the local clock, since a Monday's midnight.

Plain numbers of no known unit stay as they are.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
import pandas as pd

from qnet.arrays import Bools, Floats
from qnet.errors import InputError
from qnet.logs.columns import TIME_ROLES
from qnet.logs.numbers import looks_plain, plain_numbers
from qnet.logs.sheet import Sheet
from qnet.spec.faults import quoted
from qnet.spec.units import seconds_in
from qnet.warning import CodedWarning, Warnings, unused_option

DAY = 86_400
MONDAY = datetime(1970, 1, 5)

Order = Literal["day-first", "month-first", "year-first"]
_NAMED_DATES = "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %d %Y", "%d %B %Y", "%B %d, %Y"
_CLOCKS = "%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M:%S %p", "%I:%M %p", "%I:%M%p"
_ZONE = re.compile(r"(.*:\d\d(?:[.,]\d+)?(?: [AP]M)?) ?(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)", re.I)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2")
_SHORT_DATE = re.compile(r"(\d\d)([./-])\d\d?\2(\d\d?)\b")
_COMPACT = "%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d %H%M%S", "%Y%m%d %H:%M:%S"
_MOST_TRIES = 12  # at finding a format for what is left of a column
_TICKS = DAY, 3600, 900, 300, 60, 1, 0.001


@dataclass(frozen=True)
class Clock:
    in_seconds: bool  # or else in the log's own unit
    dated: bool
    tick: float  # to which the times were rounded; 0 if they were not

    def date(self, time: float) -> str:
        return f"{MONDAY + timedelta(seconds=time):%Y-%m-%d}"


@dataclass(frozen=True, eq=False)
class Times:
    values: dict[str, Floats]  # by role; NaN where there is none
    unreadable: Bools
    clock: Clock
    warnings: Warnings


def read_times(sheet: Sheet, unit: str | None, origin: str | None, order: Order | None) -> Times:
    roles, step = [role for role in TIME_ROLES if role in sheet.cells], len(sheet.lines) // 999 + 1
    samples = {role: sheet.column(role, step).dropna() for role in roles}
    plain = {role: looks_plain(sample) for role, sample in samples.items() if len(sample)}
    if len(set(plain.values())) > 1:
        number, date = (next(r for r in plain if plain[r] is kind) for kind in (True, False))
        raise InputError(
            f"{sheet.origin}: {quoted(sheet.headings[date])} holds dates, but "
            f"{quoted(sheet.headings[number])} holds plain numbers, perhaps durations; name a "
            f"column of dates with --{number}"
        )
    if dated := not any(plain.values()):
        values, warnings = _dates(sheet, roles, order)
        idle = [name for name, given in (("--unit", unit), ("--origin", origin)) if given]
        warnings += [unused_option(name, "since the log has dates") for name in idle]
    else:
        values, warnings = _scaled(plain_numbers(sheet, roles), unit, origin)
    unread = [sheet.column(role).notna().to_numpy() & np.isnan(values[role]) for role in roles]
    in_seconds = dated or unit is not None
    clock = Clock(in_seconds, dated or origin is not None, _tick(values, in_seconds))
    return Times(values, np.any(unread, axis=0), clock, tuple(warnings))


def _scaled(
    numbers: dict[str, Floats], unit: str | None, origin: str | None
) -> tuple[dict[str, Floats], list[CodedWarning]]:
    if unit is None:
        if origin is not None:
            raise InputError("--origin needs --unit, to say what the log's numbers count")
        return numbers, [
            CodedWarning(
                "times_assumed",
                "the times are plain numbers, so the spec is in their unit, and no pattern of "
                "the day was looked for; give --unit and --origin, such as --unit s --origin "
                "1970-01-01",
            )
        ]
    if not (size := 0.001 if unit.casefold() == "ms" else seconds_in(unit)):
        raise InputError(f"--unit is {quoted(unit)}; write ms, s, min, h, d or w")
    zero = 0.0 if origin is None else _origin(origin)
    values = {role: np.round(zero + size * each, 6) for role, each in numbers.items()}
    known = np.concatenate([each[~np.isnan(each)] for each in values.values()])
    for tick in 60, 1:  # a third of an hour, written as 0.3333, is still 20 minutes
        if len(known) > 20 and np.abs(known - tick * np.round(known / tick)).max() < tick / 15:
            values = {role: tick * np.round(each / tick) for role, each in values.items()}
            break
    return values, [
        CodedWarning("times_assumed", "time 0 was taken as a Monday's midnight; --origin sets it")
    ] * (origin is None)


def _origin(text: str) -> float:
    try:
        return (datetime.fromisoformat(text).replace(tzinfo=None) - MONDAY).total_seconds()
    except ValueError:
        cure = 'write the date of time 0, such as 1970-01-01 or "2024-03-04 08:00"'
        raise InputError(f"--origin is {quoted(text)}; {cure}") from None


def _tick(values: dict[str, Floats], in_seconds: bool) -> float:
    known = np.concatenate([each[~np.isnan(each)] for each in values.values()])
    known = np.sort(known)[:: max(len(known) // 20_000, 1)]
    for tick in _TICKS if in_seconds else (1, 0.1, 0.01):
        if (
            len(known)
            and np.mean(np.abs(known / tick - np.round(known / tick)) * tick < 1e-6) > 0.99
        ):
            return float(tick)
    return 0.0


def _dates(
    sheet: Sheet, roles: list[str], order: Order | None
) -> tuple[dict[str, Floats], list[CodedWarning]]:
    """One column's text at a time, to save memory."""
    texts = (each.dropna() for each in map(sheet.column, roles) if each.dtype == object)
    order, warnings = (order, []) if order else _settled_order(texts, sheet.origin)
    formats = list(_formats(order))
    parsed = [_local_times(sheet.column(role), formats) for role in roles]
    local, offsets = (np.array(each) for each in zip(*parsed, strict=True))
    if len(np.unique(offsets[~np.isnan(offsets)])) > 1:
        local = _on_one_clock(local, offsets)
    return dict(zip(roles, local, strict=True)), warnings


def _settled_order(columns: Iterable[pd.Series], origin: str) -> tuple[Order, list[CodedWarning]]:
    """A number above 12 can only be a day. Dates with dots have the day first the world over."""
    heads = {text[:8]: text for column in columns for text in column.to_numpy()}
    short = [match for head in sorted(heads) if (match := _SHORT_DATE.match(heads[head]))]
    if len({match[3] for match in short}) > len({match[1] for match in short}):
        raise InputError(
            f"{origin}: dates such as {quoted(short[-1].string)} seem to have the year first, "
            "since their last number changes most; give --dates year-first, or another order"
        )
    found = [match for head in sorted(heads) if (match := _DAY_AND_MONTH.match(heads[head]))]
    days = [match.string for match in found if int(match[1]) > 12 >= int(match[3])]
    months = [match.string for match in found if int(match[3]) > 12 >= int(match[1])]
    cure = "give --dates day-first or --dates month-first"
    if days and months:
        both = f"{quoted(days[0])} has the day first, and {quoted(months[0])} the month"
        raise InputError(f"{origin}: {both}; mend the dates, or {cure}")
    if days or months or not found:
        return "month-first" if months else "day-first", []
    doubt = f"dates such as {quoted(found[-1].string)} could have the day or the month first"
    if any(match[2] != "." for match in found):
        raise InputError(f"{origin}: {doubt}; {cure}")
    return "day-first", [
        CodedWarning("times_assumed", f"{doubt}, and were read as day first; --dates settles it")
    ]


def _formats(order: Order) -> Iterator[str]:
    first, second = ("%d", "%m") if order == "day-first" else ("%m", "%d")
    dates = [mark.join(["%Y", "%m", "%d"]) for mark in "-/."]
    if order == "year-first":
        dates += [mark.join(["%y", "%m", "%d"]) for mark in "-/."]
    else:
        dates += [mark.join([first, second, year]) for mark in "/.-" for year in ("%Y", "%y")]
    for date in (*dates, *_NAMED_DATES):
        yield from (date + gap + clock for gap in (" ", "T", ", ") for clock in _CLOCKS)
        yield date
    yield from _COMPACT


def _local_times(column: pd.Series, formats: list[str]) -> tuple[Floats, Floats]:
    """The times as the clock showed them, and that clock's lead on UTC where it is given."""
    times, offsets = np.full((2, len(column)), np.nan)
    if column.dtype.kind == "M":
        times = _seconds(column.dt.tz_localize(None))
        return times, times - _seconds(column.dt.tz_convert(None)) if column.dt.tz else offsets
    left, rng = column.dropna(), np.random.default_rng(0)
    left = left if left.dtype == object else left.map("{:.0f}".format).astype(object)
    for _ in range(_MOST_TRIES):
        if left.empty:
            break
        example = left.iloc[rng.integers(len(left))]
        if zoned := _ZONE.fullmatch(example):
            left, example = _without_zones(left, offsets), zoned[1]
        if form := next((each for each in formats if _reads(example, each)), None):
            read = _seconds(pd.to_datetime(left, format=form, errors="coerce", cache=False))
            times[left.index], left = read, left[np.isnan(read)]
        else:
            left = left[left != example]
    return times, offsets


def _reads(text: str, form: str) -> bool:
    try:
        # pandas takes nanoseconds too
        date = datetime.strptime(re.sub(r"([.,]\d{6})\d+", r"\1", text), form)
    except ValueError:
        return False
    return form not in _COMPACT or f"{date:{form}}" == text  # or 12 digits could pass for 14


def _without_zones(texts: pd.Series, offsets: Floats) -> pd.Series:
    """Notes each zone in `offsets`."""
    bare = []
    for row, text in zip(texts.index, texts.to_numpy(), strict=True):
        if zoned := _ZONE.fullmatch(text):
            text, sign, hours, minutes = zoned.groups("0")
            offsets[row] = (3600 * int(hours) + 60 * int(minutes)) * (-1 if sign == "-" else 1)
        bare.append(text)
    return pd.Series(bare, texts.index, dtype=object)


def _seconds(dates: pd.Series) -> Floats:
    since = dates.to_numpy("datetime64[us]") - np.datetime64(MONDAY, "us")
    return since / np.timedelta64(1, "s")


def _on_one_clock(local: Floats, offsets: Floats) -> Floats:
    """Both are [roles, rows]. Summer time moves the clock between rows, and never within one.

    Offsets that change more often than that are of different places, and the commonest is kept.
    """
    kinds, counts = np.unique(offsets[~np.isnan(offsets)], return_counts=True)
    usual = kinds[counts.argmax()]
    offsets = np.where(np.isnan(offsets), usual, offsets)
    utc, rows = local - offsets, np.arange(local.shape[1])
    known = ~np.isnan(utc)
    changes = np.count_nonzero(np.diff(offsets[known][np.argsort(utc[known])]))
    years = np.ptp(utc[known]) / (365 * DAY)
    return utc + (offsets[known.argmax(axis=0), rows] if changes <= 2 * years + 2 else usual)
