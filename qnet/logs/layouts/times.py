"""From a log's columns of times to numbers."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import polars as pl

from qnet.arrays import Bools, Floats
from qnet.errors import InputError
from qnet.logs.clock import DAY, HOUR, MONDAY, Clock
from qnet.logs.layouts.dates import read_clocks, read_dates, settled_order
from qnet.logs.layouts.headings import TIME_ROLES
from qnet.logs.layouts.numbers import plain_numbers
from qnet.logs.layouts.sheet import Sheet, is_unreadable
from qnet.logs.layouts.zones import leads_in, zones_of
from qnet.logs.options import FitOptions
from qnet.settings import option_name
from qnet.spec.faults import quoted
from qnet.spec.units import seconds_in
from qnet.warning import CodedWarning, unused_option

_TICKS = DAY, 3600, 900, 300, 60, 1, 0.001
_UNIX = datetime(1970, 1, 1)
_SERIAL = "a spreadsheet's dates", "d", "1899-12-30"
_EPOCHS = (
    _SERIAL,
    ("Unix times", "s", "1970-01-01"),
    ("Unix times in milliseconds", "ms", "1970-01-01"),
)
# Programs write a date before or after these for "never".
_REAL = tuple((datetime(year, 1, 3) - MONDAY).total_seconds() for year in (1970, 2099))


@dataclass(frozen=True, eq=False)
class Times:
    """By role. An instant is in UTC if its lead is known, and NaN if there is none."""

    instants: dict[str, Floats]
    leads: dict[str, Floats]  # of the local clock on those
    unreadable: Bools
    in_seconds: bool
    dated: bool
    is_utc: bool
    warnings: list[CodedWarning]

    def clock(self, times: Floats) -> Clock:
        return Clock(self.in_seconds, self.dated, _tick(times, self.in_seconds), self.is_utc)


def read_times(sheet: Sheet, how: FitOptions) -> Times:
    roles = [role for role in TIME_ROLES if role in sheet.cells]
    roles += [role for role in ("wrap", "abandoned") if sheet.kinds.get(role) == "stamp"]
    numbers = [role for role in roles if sheet.kinds[role] == "number" and not how.date_format]
    dates = [role for role in roles if role not in numbers and sheet.kinds[role] != "empty"]
    if numbers and dates:
        raise InputError(
            f"{sheet.origin}: {quoted(sheet.headings[dates[0]])} holds dates, but "
            f"{quoted(sheet.headings[numbers[0]])} holds plain numbers; name a column of dates "
            f"with --{numbers[0]}, or one of lengths with --wait or --duration"
        )
    if numbers:
        plain, assumed = plain_numbers(sheet, roles), []
        if not (how.unit or how.origin) and (epoch := _epoch(plain)):
            name, unit, origin = epoch
            how, cause = replace(how, unit=unit, origin=origin), f"the times were taken as {name}"
            assumed = [CodedWarning("times_assumed", cause, "--unit and --origin say otherwise")]
        read, warnings = _numbers(plain, how)
        warnings += assumed
    else:
        read, warnings = _dates(sheet, roles, how)
    local, leads = (np.array(each) for each in zip(*read, strict=True))
    unread = [
        is_unreadable(sheet.column(role), row) for role, row in zip(roles, local, strict=True)
    ]
    if not numbers:
        _add_days(sheet, roles, local)
    in_seconds = not numbers or how.unit is not None
    dated = how.origin is not None if numbers else _has_dates(sheet, roles)
    _blank_placeholders(local, dated)
    leads[np.isnan(local)] = np.nan
    is_utc = how.zone is None and not np.nansum(np.abs(leads)) and not np.isnan(leads).all()
    if how.zone is None:
        _refuse_unlike_zones(sheet, roles, local, leads)
        leads = np.where(np.isnan(leads), _usual(leads), leads)
        instants = local - leads
    elif dated:
        unstated, own = zones_of(how.zone)
        if unstated == own and np.isnan(leads).all():
            cause = f"the times state no zone, so they were read as those of {own}"
            warnings.append(CodedWarning("times_assumed", cause, f"for UTC, give --zone UTC,{own}"))
        instants = local - np.where(np.isnan(leads), leads_in(unstated, local, True), leads)
        leads = leads_in(own, instants, False)
    else:
        raise InputError("--zone needs dates; give --unit and --origin too, or drop it")
    when, ahead = (dict(zip(roles, each, strict=True)) for each in (instants, leads))
    return Times(when, ahead, np.any(unread, axis=0), in_seconds, dated, is_utc, warnings)


def unit_of(how: FitOptions) -> float | None:
    """In seconds."""
    if how.unit is None:
        return None
    if not (size := 0.001 if how.unit.casefold() == "ms" else seconds_in(how.unit)):
        raise InputError(f"--unit is {quoted(how.unit)}; write ms, s, min, h, d or w")
    return size


def _epoch(plain: dict[str, Floats]) -> tuple[str, str, str] | None:
    """Numbers that count from a well-known date fall in a few years of this century."""
    values = np.array([*plain.values()])
    if not (values > 0).any():
        return None
    low, high = np.quantile(values[values > 0], [0.01, 0.99], method="nearest")
    for name, unit, origin in _EPOCHS:
        zero, size = _origin(origin), unit_of(FitOptions(unit=unit)) or 1.0
        first, last = ((datetime(year, 1, 1) - zero).total_seconds() for year in (2000, 2050))
        if first < size * low <= size * high < min(last, size * low + (last - first) / 5):
            return name, unit, origin
    return None


def _numbers(
    plain: dict[str, Floats], how: FitOptions
) -> tuple[list[tuple[Floats, Floats]], list[CodedWarning]]:
    values, warnings = np.array([*plain.values()]), []
    never = (values <= 0) & (values < np.fmax.accumulate(values))  # such as 0, or -1
    if (size := unit_of(how)) is None:
        if how.origin is not None:
            raise InputError("--origin needs --unit, to say what the log's numbers count")
        cause = (
            "the times are plain numbers, so the spec is in their unit, and no pattern of the "
            "day was looked for"
        )
        cure = "give --unit and --origin, such as --unit s --origin 1970-01-01"
        warnings.append(CodedWarning("times_assumed", cause, cure))
    else:
        zero = (_origin(how.origin) - MONDAY).total_seconds()
        values = _snapped(np.round(zero + size * values, 6))
        if how.origin is None:
            cause = "time 0 was taken as a Monday's midnight"
            warnings.append(CodedWarning("times_assumed", cause, "--origin sets it"))
    values[never] = -np.inf
    if how.dates:
        warnings.append(unused_option("--dates", "since the times are plain numbers"))
    lead = 0.0 if _origin(how.origin) == _UNIX else np.nan
    return [(each, np.full(len(each), lead)) for each in values], warnings


def _snapped(values: Floats) -> Floats:
    """A third of an hour, written as 0.3333, is still 20 minutes."""
    known = values[~np.isnan(values)]
    for tick in 60, 1:
        if len(known) > 20 and np.abs(known - tick * np.round(known / tick)).max() < tick / 15:
            return tick * np.round(values / tick)
    return values


def _origin(text: str | None) -> datetime:
    try:
        return MONDAY if text is None else datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        cure = 'write the date of time 0, such as 1970-01-01 or "2024-03-04 08:00"'
        raise InputError(f"--origin is {quoted(str(text))}; {cure}") from None


def _dates(
    sheet: Sheet, roles: list[str], how: FitOptions
) -> tuple[list[tuple[Floats, Floats]], list[CodedWarning]]:
    clocks = [role for role in roles if sheet.kinds[role] == "clock"]
    dated = [role for role in roles if role not in clocks]
    dated += [f"{role} date" for role in clocks if f"{role} date" in sheet.cells]
    order, warnings = how.dates or "day-first", list[CodedWarning]()
    if not (how.dates or how.date_format):
        order, warnings = settled_order([sheet.column(role) for role in dated], sheet.origin)
    days = {}
    for role in dated:
        # A report may give each date only once, above its intervals.
        cells = sheet.column(role).forward_fill() if role.endswith("date") else sheet.column(role)
        days[role] = read_dates(cells, order, how.date_format)
        if sheet.kinds[role] == "number" and _epoch(plain_numbers(sheet, [role])) == _SERIAL:
            serials = cells.cast(pl.Float64, strict=False).to_numpy()
            days[role][0][:] = DAY * serials + (_origin(_SERIAL[2]) - MONDAY).total_seconds()
        if how.date_format and np.isnan(days[role][0]).all() and len(cells := cells.drop_nulls()):
            raise InputError(
                f"{sheet.origin}: --date-format is {quoted(how.date_format)}, which does not read "
                f'{quoted(cells[0])}; write it with strptime\'s codes, as in "%d/%m/%Y %H:%M"'
            )
        if role.endswith("date") and np.isnan(days[role][0]).all() and cells.count():
            raise InputError(
                f"{sheet.origin}: {quoted(sheet.headings[role])} holds no dates that qnet can "
                f"read, such as {quoted(cells.drop_nulls()[0])}; give their --date-format, or "
                "add a column with the year, the month and the day"
            )
    read = []
    for role in roles:
        times, leads = read_clocks(sheet.column(role)) if role in clocks else days[role]
        if role in clocks:
            is_never = role != roles[0] and np.mean(times == 0) > 0.01 > np.mean(
                times % HOUR == 1800
            )
            day = days[f"{role} date"][0] // DAY * DAY if f"{role} date" in days else 0.0
            times = (
                np.where((times == 0) & is_never & (np.sum(times == 0) > 4), -np.inf, times) + day
            )
        read.append((times, leads))
    if not dated:
        _refuse_several_days(sheet, read[0][0])
        warnings.append(
            CodedWarning(
                "times_assumed",
                "the times have no date, so all were taken to be of one day",
                "--date names a column of dates",
            )
        )
    has_lengths = any(
        sheet.kinds.get(role) in ("number", "clock") for role in ("wait", "duration", "wrap")
    )
    idle = [key for key in ("origin", "unit")[: 2 - has_lengths] if getattr(how, key)]
    return read, warnings + [
        unused_option(option_name(key), "since the log has dates") for key in idle
    ]


def _has_dates(sheet: Sheet, roles: list[str]) -> bool:
    return any(sheet.kinds[role] != "clock" or f"{role} date" in sheet.cells for role in roles)


def _refuse_several_days(sheet: Sheet, clocks: Floats) -> None:
    steps = np.diff(clocks[np.isfinite(clocks)])
    if (steps < -4 * HOUR).any():
        raise InputError(
            f"{sheet.origin}: its times have no date, and go back, as those of several days do; "
            "name a column of whole dates with --date, or add one"
        )


@np.errstate(invalid="ignore")
def _add_days(sheet: Sheet, roles: list[str], local: Floats) -> None:
    """A time of day with no date of its own is the first such after the time before it.

    If that would make a far longer step than any within a day, the time is just out of order.
    """
    latest, seen = np.full(local.shape[1], np.nan), set[str | None]()
    for role, times in zip(roles, local, strict=True):
        date = sheet.headings.get(f"{role} date")
        if sheet.kinds[role] == "clock" and (date in seen or date is None):
            days = np.ceil((latest - HOUR - times) / DAY)
            times += DAY * np.where(np.isfinite(days), days, 0.0)
            steps = times - latest
            within = steps[np.isfinite(steps) & (times // DAY == latest // DAY)]
            longest = max(DAY / 2, 1.5 * np.quantile(np.append(within, 0.0), 0.999))
            times -= DAY * (steps > longest)
        latest = np.where(np.isfinite(times), times, latest)
        seen.add(date)


def _blank_placeholders(local: Floats, dated: bool) -> None:
    local[np.isinf(local)] = np.nan
    unreal = (local < _REAL[0]) | (local > _REAL[1])
    if dated and unreal[0].mean() < 0.9:
        local[unreal] = np.nan


def _usual(leads: Floats) -> float:
    stated = leads[~np.isnan(leads)]
    return (
        float(np.quantile(stated[:: len(stated) // 999 + 1], 0.5, method="lower"))
        if len(stated)
        else 0.0
    )


def _refuse_unlike_zones(sheet: Sheet, roles: list[str], local: Floats, leads: Floats) -> None:
    stated = np.nan_to_num(leads, nan=DAY)
    for i in range(1, len(roles)):
        both = ~np.isnan(local[0] + local[i])
        if np.sum(both & (stated[0] != stated[i])) > both.sum() / 2:
            first, other = (quoted(sheet.headings[roles[n]]) for n in (0, i))
            raise InputError(
                f"{sheet.origin}: {first} and {other} are in different time zones, or only one "
                "states its own; give --zone with the local one, such as --zone Europe/Berlin"
            )


def _tick(times: Floats, in_seconds: bool) -> float:
    known = np.sort(times[~np.isnan(times)])
    known = known[:: max(len(known) // 20_000, 1)]
    for tick in _TICKS if in_seconds else (1, 0.1, 0.01):
        if (
            len(known)
            and np.mean(np.abs(known / tick - np.round(known / tick)) * tick < 1e-6) > 0.99
        ):
            return float(tick)
    return 0.0
