"""The fit to a log of visits, with the visits themselves for its check."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from qnet.arrays import Bools
from qnet.logs.estimates.arrivals import Arrivals, fit_arrivals
from qnet.logs.estimates.closures import with_pauses
from qnet.logs.estimates.fitted import Fitted, JobClass, Station, latest_part, shifted_from
from qnet.logs.estimates.patience import fit_patience
from qnet.logs.estimates.pools import Pools, find_pools
from qnet.logs.estimates.preference import slowed
from qnet.logs.estimates.roster import fit_roster
from qnet.logs.estimates.routes import count_routes, counted_visits
from qnet.logs.estimates.services import Services
from qnet.logs.estimates.window import SLOTS, Window
from qnet.logs.sums import sums_by
from qnet.logs.visits import RARE, Visits
from qnet.spec.faults import listed, named, quoted
from qnet.warning import CodedWarning


@dataclass(frozen=True, eq=False)
class Model(Fitted):
    """Classes and stations have the numbers that they have in `visits` and `pools`."""

    visits: Visits
    counted: Visits  # those of the cases that began in the window
    outside: int  # visits that are too near the log's ends to count in rates and routes
    pools: Pools
    closed: dict[int, Bools]  # by pool: the slots [days, SLOTS] in which its work is put down

    def slowed(self, j: int) -> dict[int, float]:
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
        if paused := np.count_nonzero(self.visits.paused):
            which = named(
                "class",
                [names[j] for j in np.unique(self.visits.job_class[self.visits.paused > 0])],
            )
            cause = f"{paused:,} services of {which} span hours in which none ever starts or ends"
            yield CodedWarning(
                "closed_time", f"{cause}; that time was taken as closed, and not as service"
            )
        yield from super().warnings()

    def _favours(self) -> Iterator[str]:
        for p, station in self.stations.items():
            counts = np.bincount(self.visits.job_class[self.pools.of_visit == p])
            for j in np.flatnonzero(counts * ~self.pools.skills[p, : len(counts)]):
                name = quoted(self.visits.class_names[j])
                yield f"{counts[j]:,} of class {name} at {quoted(station.name)}"


def fit_model(visits: Visits, whole: Window) -> Model:
    visits, closures = with_pauses(visits, whole)
    counted, pools = visits.only(counted_visits(visits, whole)), find_pools(visits, whole)
    typical, tick = float(np.nanmean(visits.service)), visits.clock.tick
    instant = (min(typical, tick or typical) or whole.length / len(counted.case)) / 10
    services, routes, classes = Services(visits, pools, instant), count_routes(counted), {}
    for j in _in_order_of_flow(counted):
        own = counted.only(counted.job_class == j)
        waited = own.only(~np.isnan(own.wait))
        service = services.of_class(j, np.flatnonzero(pools.skills[:, j]))
        patience = fit_patience(waited.wait, waited.abandoned, tick)
        classes[j] = JobClass(visits.class_names[j], len(own.case), service, patience, routes[j])
    entries = counted.only(counted.first)
    counts = {j: whole.counts(entries.seen[entries.job_class == j]) for j in classes}
    counts = {j: cells for j, cells in counts.items() if cells.any()}
    middles = (whole.edges[:-1] + whole.day / SLOTS / 2).reshape(-1, SLOTS)
    truncated = [j for j in counts if classes[j].service.missing_after < math.inf]
    shown = {j: classes[j].service.chance_in_log(middles).clip(0.05) for j in truncated}
    arrivals = fit_arrivals(counts, whole, shown, entries)
    window = latest_part(whole, arrivals)
    used = list(dict.fromkeys(p for each in classes.values() for p in each.service.means))
    stations, closed, never = {}, {}, np.zeros(window.exposure.shape, np.bool_)
    for p, name in zip(used, _pool_names(visits, pools, used), strict=True):
        own, asking = (
            visits.only(pools.of_visit == p),
            visits.only(pools.skills[p][visits.job_class]),
        )
        shut = [closures[j] for j in np.flatnonzero(pools.skills[p]).tolist() if j in closures]
        closed[p] = np.all(shut or [never], axis=0)
        roster = fit_roster(
            own, asking, window, arrivals, closed[p], _cut_load(p, classes, arrivals, counted)
        )
        members = sorted((visits.server_names[s] for s in pools.members[p]), key=_natural)
        stations[p] = Station(name, members, pools.merged[p], roster)
    return Model(
        clock=visits.clock,
        window=window,
        began=whole.start,
        arrivals=arrivals,
        classes=classes,
        stations=stations,
        typical_service=typical,
        shifted_from=shifted_from(counts, whole, visits.clock),
        visits=visits,
        counted=counted if window is whole else visits.only(counted_visits(visits, window)),
        outside=len(visits.case) - len(counted.case),
        pools=pools,
        closed=closed,
    )


def _cut_load(
    p: int, classes: dict[int, JobClass], arrivals: Arrivals, counted: Visits
) -> float | None:
    """The mean busy servers of a pool whose services the log cuts off, and so shows too few of."""
    own = [each for each in classes.values() if p in each.service.means]
    if not any(each.service.is_cut for each in own):
        return None
    rate = sum(stream.rate.value for stream in arrivals.streams.values()) / counted.first.sum()
    return rate * sum(
        each.visits
        * (mean := each.service.means[p]).value
        * mean.count
        / sum(m.count for m in each.service.means.values())
        for each in own
    )


def _in_order_of_flow(visits: Visits) -> list[int]:
    """By the mean step at which cases first reach them, as `fbfs` and `lbfs` would want."""
    size, places = len(visits.class_names), np.arange(len(visits.case))
    steps = places - np.maximum.accumulate(places * visits.first)
    reached = pl.Series(visits.case * size + visits.job_class).arg_unique().to_numpy()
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
