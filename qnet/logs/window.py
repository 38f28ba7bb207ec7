"""The stretch of a log that its ends do not distort, cut into days and each day into slots.

A job that was under way when the log began looks like an arrival in mid-route, and one that was
under way when it ended looks like an early exit, or is missing. So a margin is left at each end.
A "day" is the user's period if there is one, and a twentieth of the log if there is no clock.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError
from qnet.logs.sums import level_at
from qnet.logs.times import DAY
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
        times = np.unique(np.append(starts, ends))
        areas = np.append(0.0, np.cumsum(level_at(starts, ends, times[:-1]) * np.diff(times)))
        within = np.diff(np.interp(self.edges.clip(self.start, self.end), times, areas))
        return within.reshape(-1, SLOTS) * (self.exposure > 0)


def window_of(visits: Visits, period: float | None, patterns: bool, origin: str) -> Window:
    start, end, warnings = _trimmed(visits)
    if end - start <= visits.clock.tick:
        raise InputError(f"{origin}: all its jobs arrive at one time; check the columns of times")
    repeats = period is not None or (visits.clock.in_seconds and visits.clock.tick < DAY)
    day = period or (DAY if visits.clock.in_seconds else (end - start) / 20)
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
    if visits.clock.in_seconds and not period:
        if missing := _missing_days(visits, zero, exposure):
            exposure[missing] = 0.0
            first = f", from {visits.clock.date(zero + DAY * missing[0])}" * visits.clock.dated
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


def _trimmed(visits: Visits) -> tuple[float, float, list[CodedWarning]]:
    firsts = np.flatnonzero(visits.first)
    opened = visits.seen[firsts]
    lead_times = np.maximum.reduceat(np.fmax(visits.end, visits.seen), firsts) - opened
    start, end = float(opened.min()), float(opened.max()) + visits.clock.tick
    if len(opened) < 100 or (
        visits.first.all() and visits.clock.in_seconds and end - start < 2 * DAY
    ):
        return start, end + (end - start) / len(opened), []
    stays = np.fmax(visits.end, visits.seen) - visits.seen
    stay, lead_time = (float(np.quantile(each, 0.9999)) for each in (stays, lead_times))
    most = _MOST_MARGIN * (end - start)
    unfinished = float(np.mean(lead_times > most))
    warning = CodedWarning(
        "short_log",
        f"the log is short beside its cases, {unfinished:.0%} of which last over a fifth of it, so "
        "its ends may cut routes short; a longer log would settle that",
    )
    inner = start + min(stay, most), end - min(lead_time, most)
    kept = np.mean((opened >= inner[0]) & (opened < inner[1]))
    return *(inner if kept > 0.3 else (start, end + 1e-6)), [warning] * (unfinished > 0.02)


def _missing_days(visits: Visits, zero: float, exposure: Floats) -> list[int]:
    days = ((visits.seen - zero) // DAY).astype(np.int64)
    counts = np.bincount(days[(days >= 0) & (days < len(exposure))], minlength=len(exposure))
    missing = _long_gaps(counts)
    whole = (exposure.sum(axis=1) > 0.999 * DAY) & ~np.isin(np.arange(len(counts)), missing)
    for weekday in range(7):
        own = np.flatnonzero(whole & (np.arange(len(counts)) % 7 == weekday))
        busy = counts[own][counts[own] > 0]
        if len(busy) >= len(own) / 4 > 0 and np.median(busy) >= _BUSY_DAY:
            missing += own[counts[own] == 0].tolist()
    return sorted(missing)


def _long_gaps(counts: Ints) -> list[int]:
    """The days of any fortnight or more with no rows, as between two exports."""
    used = np.flatnonzero(counts)
    if np.median(counts[used]) < _BUSY_DAY:
        return []
    return [day for a, b in pairwise(used.tolist()) if b - a > 14 for day in range(a + 1, b)]
