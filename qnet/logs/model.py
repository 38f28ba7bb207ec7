"""All that is estimated from a log, before rounding. Times are in the log's unit."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Ints
from qnet.logs.arrivals import Arrivals, fit_arrivals
from qnet.logs.patience import Patience, fit_patience
from qnet.logs.pools import Pools, find_pools
from qnet.logs.preference import slowed
from qnet.logs.roster import Roster, fit_roster
from qnet.logs.routes import count_routes, counted_visits
from qnet.logs.services import Service, fit_service, uncensored
from qnet.logs.sums import sums_by
from qnet.logs.times import DAY
from qnet.logs.visits import RARE, Visits
from qnet.logs.window import Window
from qnet.spec.faults import listed, named, quoted
from qnet.warning import CodedWarning

_FEW = 100
_UNITS = (("day", DAY, 2 * DAY), ("hour", 3600, 7200), ("minute", 60, 30), ("second", 1, 0))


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
class Model:
    """Classes and stations have the numbers that they have in `visits` and `pools`."""

    visits: Visits
    counted: Visits  # those of the cases that began in the window
    window: Window
    pools: Pools
    arrivals: Arrivals
    classes: dict[int, JobClass]
    stations: dict[int, Station]
    time_unit: str | None  # the spec's
    unit: float  # its length

    def slowed(self, j: int) -> dict[int, float]:
        """The class's mean times that the spec moves a little, to keep the log's choice of pool."""
        means, visits, of_visit = self.classes[j].service.means, self.visits, self.pools.of_visit
        if len(means) == 1:
            return {}
        rows, size = (
            np.flatnonzero(visits.served & (visits.job_class == j)),
            len(self.pools.members),
        )
        passed_over = np.zeros((size, size))
        for q in means:
            own, roster = visits.only(of_visit == q), self.stations[q].roster
            free = roster.has_room(own, visits.start[rows], self.window)
            passed_over[:, q] = sums_by(of_visit[rows], free, size)
        return slowed(means, passed_over)

    @property
    def days(self) -> int:
        """In the period; 0 if nothing has a pattern."""
        patterns = [self.arrivals.pattern, *(s.roster.pattern for s in self.stations.values())]
        return max((each.days for each in patterns if each.size > 1), default=0)

    def warnings(self) -> Iterator[CodedWarning]:
        names = self.visits.class_names
        if rare := [each.name for each in self.classes.values() if each.visits < RARE]:
            yield CodedWarning(
                "few_rows",
                f"{named('class', rare)}: under {RARE} rows each, so the figures are rough",
            )
        if left_out := [name for j, name in enumerate(names) if j not in self.classes]:
            yield CodedWarning(
                "few_rows",
                f"{named('class', left_out)}: seen only at the ends of the log, and left out",
            )
        if favours := list(self._favours()):
            yield CodedWarning("few_rows", f"too seldom to count as a skill: {listed(favours, 4)}")
        if self.days and self.window.end - self.window.start < 1.5 * self.days * self.window.day:
            yield (
                CodedWarning(
                    "short_log",
                    "the log shows its period only once, so the spec repeats what may be chance, "
                    "and has no arrivals in hours that it does not cover",
                )
            )

    def _favours(self) -> Iterator[str]:
        for p, station in self.stations.items():
            counts = np.bincount(self.visits.job_class[self.pools.of_visit == p])
            for j in np.flatnonzero(counts * ~self.pools.skills[p, : len(counts)]):
                name = quoted(self.visits.class_names[j])
                yield f"{counts[j]:,} of class {name} at {quoted(station.name)}"


def fit_model(visits: Visits, window: Window) -> Model:
    rows = counted_visits(visits, window)
    counted, pools = visits.only(rows), find_pools(visits, window)
    arrivals, routes = fit_arrivals(visits, window), count_routes(counted)
    typical = float(np.nanmean(visits.service))
    instant = (min(typical, visits.clock.tick or typical) or window.length / len(rows)) / 10
    classes, whole = {}, uncensored(visits)
    for j in _in_order_of_flow(counted):
        own = rows[counted.job_class == j]
        timed = np.flatnonzero(whole & (visits.job_class == j))
        if len(timed) < _FEW:  # then the rows at the ends are worth more than their bias
            timed = np.flatnonzero(visits.served & (visits.job_class == j))
        skilled, tick = np.flatnonzero(pools.skills[:, j]), visits.clock.tick
        service = fit_service(visits.service[timed], pools.of_visit[timed], skilled, tick, instant)
        waited = own[~np.isnan(visits.wait[own])]
        patience = fit_patience(visits.wait[waited], visits.abandoned[waited], tick)
        classes[j] = JobClass(visits.class_names[j], len(own), service, patience, routes[j])
    used = list(dict.fromkeys(p for each in classes.values() for p in each.service.means))
    stations = {}
    for p, name in zip(used, _pool_names(visits, pools, used), strict=True):
        own, asking = pools.of_visit == p, pools.skills[p][visits.job_class]
        roster = fit_roster(visits.only(own), visits.only(asking), window, arrivals)
        members = sorted((visits.server_names[s] for s in pools.members[p]), key=_natural)
        stations[p] = Station(name, members, pools.merged[p], roster)
    unit = next(each[:2] for each in _UNITS if typical >= each[2])
    time_unit, length = unit if visits.clock.in_seconds else (None, 1)
    return Model(visits, counted, window, pools, arrivals, classes, stations, time_unit, length)


def _in_order_of_flow(visits: Visits) -> list[int]:
    """By the mean step at which cases first reach them, as `fbfs` and `lbfs` would want."""
    size, places = len(visits.class_names), np.arange(len(visits.case))
    steps = places - np.maximum.accumulate(places * visits.first)
    _, reached = np.unique(visits.case * size + visits.job_class, return_index=True)
    counts = np.bincount(visits.job_class[reached], minlength=size)
    stages = np.bincount(visits.job_class[reached], steps[reached], size) / np.maximum(counts, 1)
    return [j for j in np.argsort(stages, kind="stable").tolist() if counts[j]]


def _pool_names(visits: Visits, pools: Pools, used: list[int]) -> list[str]:
    """What its servers' names have in common, as "nurse" for nurse-1 and nurse-2."""
    names = []
    for p in used:
        members = [visits.server_names[s] for s in pools.members[p]]
        stems = {re.sub(r"[\W_]*\d+$", "", name) for name in members}
        if not members:
            own = [visits.class_names[j] for j in np.flatnonzero(pools.skills[p])]
            stems = {f"{own[0][:90]} pool" if len(used) > 1 else "servers"}
        names.append(members[0] if len(members) == 1 else stems.pop() if len(stems) == 1 else "")
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 and not re.fullmatch(r"pool\d+", name) else f"pool{i}"
        for i, name in enumerate(names, 1)
    ]


def _natural(name: str) -> tuple[int, str]:
    return len(name), name
