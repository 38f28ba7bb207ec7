"""All that is estimated, before rounding. Times are in the log's unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.logs.clock import DAY, Clock
from qnet.logs.estimates.arrivals import Arrivals
from qnet.logs.estimates.patience import Patience
from qnet.logs.estimates.pattern import hour_shift
from qnet.logs.estimates.roster import Roster
from qnet.logs.estimates.services import Service
from qnet.logs.estimates.window import Window
from qnet.spec.faults import quoted
from qnet.warning import CodedWarning

_UNITS = (("day", DAY, 2 * DAY), ("hour", 3600, 7200), ("minute", 60, 30), ("second", 1, 0))
_LEAST_DEMAND_CV = 0.02


@dataclass(frozen=True, eq=False)
class JobClass:
    name: str
    visits: int
    service: Service
    patience: Patience | None
    routes: Ints  # the services that led to each class, and last those that led out


@dataclass(frozen=True, eq=False)
class Station:
    name: str
    members: list[str]
    merged: bool
    roster: Roster


@dataclass(frozen=True, eq=False)
class Fitted:
    clock: Clock
    window: Window  # with a trend, only the latest part of the log
    began: float  # the start of the whole log's window
    arrivals: Arrivals
    classes: dict[int, JobClass]
    stations: dict[int, Station]
    typical_service: float
    shifted_from: float | None  # the day from which the pattern is an hour off

    @property
    def time_unit(self) -> str | None:
        """The spec's."""
        name = next(each[0] for each in _UNITS if self.typical_service >= each[2])
        return name if self.clock.in_seconds else None

    @property
    def unit(self) -> float:
        """Its length."""
        return next((length for name, length, _ in _UNITS if name == self.time_unit), 1)

    @property
    def days(self) -> int:
        """In the period; 0 if nothing has a pattern."""
        patterns = [self.arrivals.pattern, *(s.roster.pattern for s in self.stations.values())]
        days = (each.days for each in patterns if each.size > 1)
        return max(days, default=int(bool(self.demand_cv)))

    @property
    def demand_cv(self) -> float:
        """As the spec has it: only where the log has days, and they differ enough to matter."""
        is_long = self.clock.in_seconds and self.window.day > DAY  # than a spec draws it for
        cv = self.arrivals.day_cv * (bool(self.window.cycles) and not is_long)
        return min(cv, 1.0) if cv >= _LEAST_DEMAND_CV else 0.0

    def slowed(self, j: int) -> dict[int, float]:
        """The class's mean times that the spec moves a little, to keep the log's choice of pool."""
        return {}

    def at_recent_demand(self) -> Self:
        """With the mean rates of its window, in place of the latest, as the check needs them."""
        streams, time = {}, self.window.exposure
        for j, own in self.arrivals.streams.items():
            level = float((own.trend.levels * time).sum() / time.sum())
            rate = replace(own.rate, value=level * own.rate.value)
            streams[j] = (
                replace(own, rate=rate, rates=level * own.rates) if own.trend.change else own
            )
        return replace(self, arrivals=replace(self.arrivals, streams=streams))

    def trends(self) -> Iterator[str]:
        overall = self.arrivals.trend
        own = {
            f"the demand of {quoted(self.classes[j].name)}": each.trend
            for j, each in self.arrivals.streams.items()
            if each.trend.change != overall.change
        }
        for subject, trend in ({"demand": overall} | own).items():
            if abs(trend.change) > 0.05:
                when = "over the log"
                if trend.step is not None and self.clock.dated:
                    day = self.window.zero + self.window.day * trend.step
                    when = f"on about {self.clock.date(day)}"
                way = "rises" if trend.change > 0 else "falls"
                yield f"{subject} {way} by {abs(trend.change):.0%} {when}"

    def warnings(self) -> Iterator[CodedWarning]:
        if trends := list(self.trends()):
            cause = f"there is a trend: {'; '.join(trends)}. The spec is for the latest demand"
            yield CodedWarning("trend", cause)
        unstated = "" if self.clock.is_utc else "UTC,"
        cure = f"give --zone with the local one, such as --zone {unstated}America/New_York"
        if self.shifted_from is not None:
            cause = (
                "the day's pattern shifts by an hour on about "
                f"{self.clock.date(self.shifted_from)}, as summer time does to times in UTC, so "
                "the spec's hours are smeared"
            )
            yield CodedWarning("clock_shift", cause, cure)
        elif self.days and self.clock.is_utc:
            yield CodedWarning(
                "times_assumed", "the times are in UTC, and so are the spec's hours", cure
            )
        if (
            self.days
            and self.window.end - self.window.start < 1.5 * self.days * self.window.day
            and not trends
        ):
            yield CodedWarning(
                "short_log",
                "the log shows its period only once, so the spec repeats what may be chance, "
                "and has no arrivals in hours that it does not cover",
            )


def shifted_from(counts: dict[int, Floats], window: Window, clock: Clock) -> float | None:
    if not (clock.dated and window.cycles and window.day == DAY):
        return None
    day = hour_shift(np.sum([*counts.values()], axis=0), window)
    return None if day is None else window.zero + DAY * day


def latest_part(window: Window, arrivals: Arrivals) -> Window:
    """That whose servers and waits go with the latest demand: after a step, or the last third."""
    trends = [each.trend for each in arrivals.streams.values() if each.trend.change]
    if not trends:
        return window
    third = window.end - (window.end - window.start) / 3
    start = max(
        third if each.step is None else window.zero + window.day * each.step for each in trends
    )
    return window.since(max(min(start, window.end - 7 * window.day), window.start))
