"""Times in a period, written and read as a clock shows them. A week starts on Monday.

Only a period of whole days has a time of day. In any other, `+01:30` is the time since its start.
"""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

from qnet.arrays import Ints
from qnet.errors import InputError
from qnet.model.network import Network
from qnet.model.period import Period
from qnet.spec.scalars import refusal
from qnet.spec.units import parse_time, seconds_in

_HOUR, _DAY = 3600, 86_400
_WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_UNITS = {_DAY: "d", _HOUR: "h", 60: "min", 1: "s"}
_CLOCK = re.compile(
    r"(?:(?:day\s*(?P<number>[0-9]{1,6})|(?P<weekday>[a-z]{3,9})),?\s+|(?P<since>\+))?"
    r"(?P<hours>[0-9]{1,2})(?=:|\s*[ap]\.?m)(?::(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9]))?)?"
    r"(?:\s*(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


def duration_text(time: float, time_unit: str | None) -> str:
    """In the largest unit of which it is a whole number, so that a third of a minute is 20 s."""
    if not (unit := seconds_in(time_unit)) or not time:
        return f"{time:g}"
    for size, name in _UNITS.items():
        if _whole(time * unit / size) and time * unit / size < 1000:
            return f"{time * unit / size:.0f} {name}"
    factor, name = handy_unit(time, time_unit)
    return f"{factor * time:.4g} {name}"


def handy_unit(time: float, time_unit: str | None) -> tuple[float, str]:
    """A unit for times up to this one, and how many of it make the spec's own."""
    if not (unit := seconds_in(time_unit)):
        return 1.0, time_unit or ""
    size = next((size for size in _UNITS if time * unit >= 2 * size), 1)
    return unit / size, _UNITS[size]


def clock_labels(network: Network, times: Iterable[float]) -> list[str]:
    """All in one form: 09:30, Tue 09:30, day 2 09:30, +01:30, or plain numbers."""
    assert network.period is not None
    times, unit, days = list(times), seconds_in(network.time_unit) or 0, whole_days(network)
    if not days and not _HOUR <= network.period.length * unit < _DAY:
        return [f"{time:g}" for time in times]
    moments = [round(time * unit) for time in times]
    form = "{:02}:{:02}:{:02}" if any(moment % 60 for moment in moments) else "{:02}:{:02}"
    labels = []
    for moment in moments:
        day, second = divmod(moment, _DAY) if days > 1 else (0, moment)
        clock = form.format(second // _HOUR, second // 60 % 60, second % 60)
        name = _WEEKDAYS[day % 7][:3] if days == 7 else f"day {day + 1}"
        labels.append(f"{name} {clock}" if days > 1 else clock if days else f"+{clock}")
    return labels


def whole_days(network: Network) -> int:
    """The days in the period, or 0 if that is no whole number."""
    days = network.period.length * (seconds_in(network.time_unit) or 0) if network.period else 0
    return round(days / _DAY) if _whole(days / _DAY) else 0


def time_in_period(value: object, place: str, network: Network) -> float:
    """A time since the period began, or what `clock_labels` writes. Later periods repeat it."""
    assert network.period is not None
    return time_since_start(value, place, network) % network.period.length


def exact_label(network: Network, time: float) -> str:
    """As a clock shows it, if that reads back as the same time; or else as a number."""
    label = clock_labels(network, [time])[0]
    with suppress(InputError):
        if math.isclose(time_since_start(label, "", network), time, rel_tol=1e-13):
            return label
    return f"{time:.15g}"


def time_since_start(value: object, place: str, network: Network) -> float:
    """It may be past the period's end."""
    text, unit, days = str(value).strip(), seconds_in(network.time_unit), whole_days(network)
    clock = _CLOCK.fullmatch(text)
    if not (clock and unit and (days or clock["since"])):
        return parse_time(text, place, network.time_unit)
    minutes, seconds = (int(clock[part] or 0) for part in ("minutes", "seconds"))
    second = _HOUR * _hours(clock, place) + 60 * minutes + seconds
    if not clock["since"]:
        if second > _DAY:
            raise refusal(text, place, "that is no time of day; write one from 00:00 to 24:00")
        second += _DAY * _day(clock, place, days)
    return second / unit


def interval_at(period: Period, time: float) -> int:
    """A time that rounding has left just short of an interval is in it."""
    late = (time + 1e-12 * period.length) % period.length
    return int(period.starts.searchsorted(late, "right")) - 1


def on_shift(network: Network, time: float) -> Ints:
    """[S]: the servers at this time."""
    period = network.period
    return period.interval_servers[interval_at(period, time)] if period else network.servers


def _hours(clock: re.Match[str], place: str) -> int:
    hours = int(clock["hours"])
    if not clock["half"]:
        return hours
    if clock["since"] or not 1 <= hours <= 12:
        raise refusal(clock.string, place, "AM and PM go with a time of day from 1:00 to 12:59")
    return hours % 12 + 12 * (clock["half"].lower() == "p")


def _day(clock: re.Match[str], place: str, days: int) -> int:
    if clock["number"] and 1 <= int(clock["number"]) <= days:
        return int(clock["number"]) - 1
    if clock["weekday"] and days == 7:
        for day, name in enumerate(_WEEKDAYS):
            if name.startswith(clock["weekday"].capitalize()):
                return day
    time = clock.string[clock.start("hours") :]
    if days == 1:
        if clock["number"] or clock["weekday"]:
            raise refusal(clock.string, place, f"the period is one day; write just {time}")
        return 0
    first, last = ("Mon", "Sun") if days == 7 else ("day 1", f"day {days}")
    cure = f'the period has {days} days; say which, from "{first} {time}" to "{last} {time}"'
    raise refusal(clock.string, place, cure)


def _whole(number: float) -> bool:
    return math.isclose(number, round(number), rel_tol=1e-9)
