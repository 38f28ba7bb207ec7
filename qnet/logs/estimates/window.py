"""The stretch of a log that its ends do not distort, cut into days and each day into slots.

A job that was under way when the log began looks like an arrival in mid-route, and one that was
under way when it ended looks like an early exit, or is missing. So a margin is left at each end.
A "day" is the user's period if there is one, and a twentieth of the log if there is no clock.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError
from qnet.logs.clock import DAY, Clock
from qnet.logs.sums import sums_by
from qnet.logs.visits import Visits
from qnet.warning import CodedWarning, Warnings

SLOTS = 48  # in a day
_MOST_DAYS = 20_000
_MOST_MARGIN = 0.2  # of the log, at each end
_BUSY_DAY = 15  # visits, so many that a day with none was no ordinary one


@dataclass(frozen=True, eq=False)
class Window:
    start: float
    end: float
    day: float
    zero: float  # the start of the first day, which is a Monday
    exposure: Floats  # [days, SLOTS]: the time that is counted in each slot. Days fill whole weeks
    cycles: tuple[int, ...]  # the lengths in days with which a pattern may repeat
    warnings: Warnings

    @cached_property
    def length(self) -> float:
        return float(self.exposure.sum())

    @cached_property
    def edges(self) -> Floats:
        return self.zero + self.day / SLOTS * np.arange(self.exposure.size + 1)

    def slot(self, times: Floats) -> Ints:
        slots = np.floor((times - self.zero) / self.day * SLOTS + 1e-9)
        return slots.clip(0, self.exposure.size - 1).astype(np.int64)

    def holds(self, times: Floats) -> Bools:
        inside = (times >= self.start) & (times < self.end)
        return inside & (self.exposure.ravel()[self.slot(np.where(inside, times, self.start))] > 0)

    def counts(self, times: Floats) -> Floats:
        """[days, SLOTS]"""
        counts = np.bincount(self.slot(times[self.holds(times)]), minlength=self.exposure.size)
        return counts.reshape(-1, SLOTS).astype(np.float64)

    def open_time(self, starts: Floats, ends: Floats) -> Floats:
        """[days, SLOTS]: the time that these stretches spend in each."""
        width, size, within = self.day / SLOTS, self.exposure.size, np.zeros(self.exposure.size)
        known = ~np.isnan(starts + ends)
        for times, sign in (starts, 1), (ends, -1):
            places = (times[known].clip(self.start, self.end) - self.zero) / width
            slots = places.astype(np.int64).clip(0, size - 1)
            within += sign * (
                sums_by(slots, None, size).cumsum() - sums_by(slots, places - slots, size)
            )
        return width * within.round(9).clip(0).reshape(-1, SLOTS) * (self.exposure > 0)

    def since(self, time: float) -> "Window":
        later = np.diff(self.edges.clip(time, self.end)).reshape(-1, SLOTS)
        return replace(self, start=time, exposure=np.minimum(self.exposure, later))


class Stretch(NamedTuple):
    """The part of a log to fit, and the times at which so many jobs were seen in all of it."""

    start: float
    end: float
    seen: Floats
    jobs: Floats | None  # None: one at each
    warnings: list[CodedWarning]


def window_of(
    stretch: Stretch, clock: Clock, period: float | None, patterns: bool, origin: str
) -> Window:
    start, end, warnings = stretch.start, stretch.end, list(stretch.warnings)
    if end - start <= clock.tick:
        raise InputError(f"{origin}: all its jobs arrive at one time; check the columns of times")
    repeats = period is not None or (clock.in_seconds and clock.tick < DAY)
    day = period or (DAY if clock.in_seconds else (end - start) / 20)
    if (end - start) / day > _MOST_DAYS:
        unit, cure = ("periods", "--period") if period else ("days", "the times and --unit")
        raise InputError(
            f"{origin}: it spans over the limit of {_MOST_DAYS:,} {unit}; check {cure}"
        )
    zero = 7 * day * np.floor(start / (7 * day))
    days = 7 * int((end - zero) // (7 * day) + 1)
    edges = zero + day / SLOTS * np.arange(days * SLOTS + 1)
    exposure = np.diff(edges.clip(start, end)).reshape(days, SLOTS)
    cycles = () if not (patterns and repeats) else (1,) if period else (1, 7)
    if clock.in_seconds and not period:
        if missing := _missing_days(stretch, zero, exposure):
            exposure[missing] = 0.0
            first = f", from {clock.date(zero + DAY * missing[0])}" * clock.dated
            warnings.append(
                CodedWarning(
                    "days_left_out",
                    "days with no rows, on weekdays that are usually busy, were left out as "
                    f"holidays or gaps in the log: {len(missing)}{first}",
                )
            )
        if not exposure.reshape(-1, 7, SLOTS).any(axis=(0, 2)).all():
            cycles = cycles[:1]
        if end - start < DAY / 4:  # too little of a day to say what the rest is like
            cycles = ()
    return Window(start, end, day, zero, exposure, cycles, tuple(warnings))


def stretch_of(visits: Visits) -> Stretch:
    firsts, is_flat = np.flatnonzero(visits.first), bool(visits.first.all())
    opened = visits.seen[firsts]
    lead_times = np.maximum.reduceat(np.fmax(visits.end, visits.seen), firsts) - opened
    start, end = float(opened.min()), float(opened.max()) + visits.clock.tick
    if len(opened) < 100 or (is_flat and visits.clock.in_seconds and end - start < 2 * DAY):
        return Stretch(start, end + (end - start) / len(opened), visits.seen, None, [])
    stays = np.fmax(visits.end, visits.seen) - visits.seen
    stay, lead_time = (float(np.quantile(each, 0.9999)) for each in (stays, lead_times))
    most = _MOST_MARGIN * (end - start)
    if is_flat and visits.is_open.any():  # then it lacks at most those who were waiting
        lead_time = float(np.nanmax(visits.wait, initial=0.0))
    unfinished = float(np.mean(lead_times > most))
    warning = CodedWarning(
        "short_log",
        f"the log is short beside its cases, {unfinished:.0%} of which last over a fifth of it, so "
        "its ends may cut routes short; a longer log would settle that",
    )
    # Before the first end, it may have only those who were still there when it began.
    inner = max(start + min(stay, most), np.nanmin(visits.end)), end - min(lead_time, most)
    kept = np.mean((opened >= inner[0]) & (opened < inner[1]))
    start, end = inner if kept > 0.3 else (start, end + 1e-6)
    return Stretch(start, end, visits.seen, None, [warning] * (unfinished > 0.02 and not is_flat))


def _missing_days(stretch: Stretch, zero: float, exposure: Floats) -> list[int]:
    days = np.floor((stretch.seen - zero) / DAY).clip(-1, len(exposure)).astype(np.int64)
    counts = sums_by(days + 1, stretch.jobs, len(exposure) + 2)[1:-1]
    missing = _long_gaps(counts)
    whole = (exposure.sum(axis=1) > 0.999 * DAY) & ~np.isin(np.arange(len(counts)), missing)
    for weekday in range(7):
        own = np.flatnonzero(whole & (np.arange(len(counts)) % 7 == weekday))
        busy = counts[own][counts[own] > 0]
        if len(busy) >= len(own) / 4 > 0 and np.median(busy) >= _BUSY_DAY:
            missing += own[counts[own] == 0].tolist()
    return sorted(missing)


def _long_gaps(counts: Floats) -> list[int]:
    """The days of any fortnight or more with no rows, as between two exports."""
    used = np.flatnonzero(counts)
    if np.median(counts[used]) < _BUSY_DAY:
        return []
    return [day for a, b in pairwise(used.tolist()) if b - a > 14 for day in range(a + 1, b)]
