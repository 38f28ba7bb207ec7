"""Times and rates that name their unit, such as `20 s` and `120/h`, in the spec's `time_unit`.

The arithmetic is exact, so `20 s` in a spec in minutes is the very number that `1/3` is.
"""

import re
from fractions import Fraction

from qnet.errors import InputError
from qnet.spec.faults import quoted
from qnet.spec.limits import MAX_WORD
from qnet.spec.scalars import DECIMAL, exact, in_scale, parse_number, refusal

_SPELLINGS = {
    1: "s sec secs second seconds",
    60: "min mins minute minutes",
    3600: "h hr hrs hour hours",
    86_400: "d day days",
    604_800: "w wk wks week weeks",
}
_SECONDS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_AMOUNT = rf"(?P<amount>[-+]?{DECIMAL}(?:\s*/\s*{DECIMAL})??)"
_UNIT = r"(?P<unit>(?![eE]$)[^\W\d_]+)\.?"
_TIME = re.compile(rf"{_AMOUNT}\s*{_UNIT}")
_RATE = re.compile(rf"{_AMOUNT}\s*(?:/|(?i:per)\s)\s*(?P<span>{DECIMAL})?\s*{_UNIT}")
_SEVERAL_WORDS = re.compile(r"[-+]?\.?[0-9][^,]*(?:[^\W\d_]{2}|[ 0-9][a-df-zA-DF-Z])[^,]*")
_CLOCK = re.compile(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9]))?(?:\s*[^\W\d_]+)?")


class NoTimeUnit(InputError):
    """A value names its unit, but there is none to convert it to."""


def parse_time(value: str | float, place: str, time_unit: str | None) -> float:
    """A time of 0 or more that was given at `place`, such as an option, in `time_unit`."""
    allowed = "a time of 0 or more"
    if (time := time_of(str(value), place, time_unit, allowed)) < 0:
        raise refusal(str(value), place, f"it must be {allowed}")
    return time


def time_of(text: str, place: str, time_unit: str | None, allowed: str) -> float:
    """As `parse_number`, with or without a unit. `1/3 h` is 20 minutes."""
    if time := _match(_TIME, text):
        amount = exact(time["amount"], place, allowed)
        return in_scale(amount * _length(time, place, time_unit), text, place)
    if _match(_RATE, text):
        raise refusal(text, place, "that is a rate, and it must be a time, such as 4.5 min")
    if clock := _match(_CLOCK, text):
        raise refusal(text, place, _readings(clock, time_unit))
    if text.strip().casefold() in _SECONDS:
        raise refusal(text, place, f"say how many, as in 1 {text.strip()}")
    return _plain(text, place, allowed, "90 min")


def rate_of(text: str, place: str, time_unit: str | None, allowed: str) -> float:
    """As `parse_number`, with or without a unit. `50/30 min` is 50 in every 30 minutes."""
    if rate := _match(_RATE, text):
        if not (span := Fraction(rate["span"] or 1)):
            raise refusal(text, place, f"that divides by zero, and it must be {allowed}")
        amount = exact(rate["amount"], place, allowed) / span
        return in_scale(amount / _length(rate, place, time_unit), text, place)
    if (time := _match(_TIME, text)) and time["unit"].casefold() in _SECONDS:
        typed, unit = time["amount"], time["unit"]
        cure = f"write {typed}/{unit} for so many in each, or 1/{typed} {unit} for one in so long"
        raise refusal(text, place, f"that is a time, and it must be a rate: {cure}")
    if _match(_CLOCK, text):
        raise refusal(text, place, "that is a time, and it must be a rate, such as 1/4.5 min")
    return _plain(text, place, allowed, "120/h")


def _match(pattern: re.Pattern[str], text: str) -> re.Match[str] | None:
    return pattern.fullmatch(text.strip()) if len(text) <= MAX_WORD else None


def _plain(text: str, place: str, allowed: str, example: str) -> float:
    if _match(_SEVERAL_WORDS, text):
        raise refusal(text, place, f"write one number and at most one unit, such as {example}")
    return parse_number(text, place, allowed)


def _length(given: re.Match[str], place: str, time_unit: str | None) -> Fraction:
    """Of the unit that was typed, in the spec's."""
    if (seconds := _SECONDS.get(given["unit"].casefold())) is None:
        cure = "write s, min, h, d or w, or a plain number in the spec's own unit of time"
        raise refusal(given.string, place, f"{quoted(given['unit'])} is not a known unit; {cure}")
    if (own := seconds_in(time_unit)) is None:
        cause = "the spec has no time_unit"
        if time_unit:
            cause = f"time_unit {quoted(time_unit)} is not a known unit"
        raise NoTimeUnit(
            f"{place} is {quoted(given.string)}, but {cause}; set time_unit to second, minute, "
            "hour, day or week, or write plain numbers, all in one unit of time"
        )
    return Fraction(seconds, own)


def seconds_in(time_unit: str | None) -> int | None:
    return _SECONDS.get((time_unit or "").strip().casefold())


def _readings(clock: re.Match[str], time_unit: str | None) -> str:
    first, second = int(clock[1]), int(clock[2])
    needs = "" if seconds_in(time_unit) else ", with a time_unit such as minute"
    if clock[3]:
        return (
            f"write one number and its unit: {3600 * first + 60 * second + int(clock[3])} s{needs}"
        )
    total = 60 * first + second
    return (
        f"that is either {first} min {second} s or {first} h {second} min; "
        f"write {total} s or {total} min{needs}"
    )
