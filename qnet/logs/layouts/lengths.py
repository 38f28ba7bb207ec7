"""Columns that hold lengths of time: waits, services and wrap-up."""

import math
import re
from functools import partial

import numpy as np
import pandas as pd

from qnet.arrays import Floats
from qnet.errors import InputError
from qnet.logs.clock import HOUR
from qnet.logs.layouts.headings import UNITS, words
from qnet.logs.layouts.numbers import plain_numbers
from qnet.logs.layouts.sheet import Sheet, by_value
from qnet.logs.layouts.times import unit_of
from qnet.logs.options import FitOptions
from qnet.spec.faults import listed, quoted
from qnet.warning import CodedWarning

_OF_CALLS = {
    "talk",
    "talking",
    "aht",
    "asa",
    "acw",
    "wrap",
    "ring",
    "ringing",
    "handle",
    "agent",
    "call",
    "cct",
}


def read_lengths(
    sheet: Sheet, how: FitOptions, in_seconds: bool
) -> tuple[dict[str, Floats], list[CodedWarning]]:
    """By role, in the unit of the log's times."""
    roles: list[str] = ["wait", "mean wait", "duration", "whole", "hold", "wrap"]
    roles += ["abandoned"] * (sheet.layout == "visits" and sheet.kinds.get("abandoned") != "text")
    roles = [role for role in roles if sheet.kinds.get(role, "stamp") != "stamp"]
    plain = [role for role in roles if sheet.kinds[role] in ("number", "empty")]
    lengths = plain_numbers(sheet, plain)
    stated = {role: _stated_unit(sheet.headings[role]) for role in roles}
    if not in_seconds and (len(plain) < len(roles) or any(stated.values())):
        raise InputError(
            f"{sheet.origin}: its lengths have a unit, and its times none; give --unit"
        )
    if not in_seconds:
        return lengths, []
    short = [role for role in roles if sheet.column(role).str.contains(r"^\d+:\d\d$").any()]
    unsaid = [
        role for role in (*plain, *short) if not stated[role] and sheet.kinds[role] != "empty"
    ]
    unit, warnings = unit_of(how), []
    if unsaid and unit is None:
        unit, names = (
            _likely_unit(sheet, unsaid, stated, lengths),
            listed([quoted(sheet.headings[role]) for role in unsaid]),
        )
        name = next(
            name for name in ("seconds", "minutes", "hours", "days", "ms") if UNITS[name] == unit
        )
        form = "minutes and seconds" if set(unsaid) <= set(short) and unit < HOUR else name
        warnings.append(
            CodedWarning("times_assumed", f"{names}: taken to be in {form}", "--unit sets that")
        )
    for role in roles:
        size = stated[role] or unit or 1.0
        if role in plain:
            lengths[role] = np.round(size * lengths[role], 6)
        else:
            lengths[role] = by_value(sheet.column(role), partial(_seconds, unit=size))
    return lengths, warnings


def _stated_unit(heading: str) -> float | None:
    return next((UNITS[word] for word in words(heading) if word in UNITS), None)


def _likely_unit(
    sheet: Sheet, unsaid: list[str], stated: dict[str, float | None], numbers: dict[str, Floats]
) -> float:
    """That of the other lengths, or else seconds if calls then take as long as calls do."""
    if len(units := {unit for unit in stated.values() if unit}) == 1:
        return units.pop()
    service = numbers.get("duration", numbers.get(unsaid[0], np.zeros(0)))
    is_long = not (service > 0).any() or 20 <= np.median(service[service > 0]) < HOUR
    if is_long and _OF_CALLS & {word for name in sheet.headings.values() for word in words(name)}:
        return 1.0
    names = listed([quoted(sheet.headings[role]) for role in unsaid])
    example = quoted(sheet.column(unsaid[0]).drop_nulls()[0])
    cure = ', or if they differ put each unit in its heading, as in "Talk (min)"' * (
        len(unsaid) > 1
    )
    raise InputError(
        f"{sheet.origin}: {names}: lengths such as {example} are of no stated unit; give --unit s, "
        f"min, h or d{cure}"
    )


def _seconds(text: str, unit: float) -> float:
    """The unit settles whether 3:20 is in hours or in minutes."""
    if clock := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?", text):
        minutes = 60 * int(clock[1]) + int(clock[2])
        if clock[3] is None and unit < HOUR:
            return minutes
        return 60 * minutes + float((clock[3] or "0").replace(",", "."))
    if not re.search("[A-Za-z]", text):
        return 0.0 if text == "0" else math.nan
    try:
        return float(
            pd.Timedelta(re.sub(r"(?<=[\d ])(d|mins|secs|hrs)\b", _spelt, text)).total_seconds()
        )
    except (ValueError, OverflowError):
        return math.nan


def _spelt(unit: re.Match[str]) -> str:
    return {"d": "days", "mins": "min", "secs": "s", "hrs": "h"}[unit[1]]
