"""The servers that a pool has on duty, from a log that shows only the busy ones.

While a job waits, all who are on duty are busy; and no job starts beyond their number. If one
roster, the same each day or week, obeys both nearly always, it is *pinned* by the log.

Otherwise the roster is an average. A server is then present while it works, and through short
pauses. But some who are present take no job even while one waits: they are on a break, or at work
that the log does not show. So those present are scaled by the share of them who are busy then.
Neither way looks at how long the waits are, which leaves those to check the fit.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.clock import DAY
from qnet.logs.estimates.arrivals import Arrivals
from qnet.logs.estimates.hours import Hours
from qnet.logs.estimates.pattern import STEADY, Pattern, find_pattern
from qnet.logs.estimates.window import SLOTS, Window
from qnet.logs.sums import level_at, sums_by
from qnet.logs.visits import Visits

Basis = Literal["pinned", "average", "peak", "named", "reported", "assumed"]

_LEAST_EVIDENCE = 20  # moments at which the pool was full
_MOST_MISFITS = 0.1  # of those
_OVERTIME = 0.1  # the cost of a moment with too many busy, which the end of a shift explains
_CHANGE = 2.5  # the misfits that a change of shift must remove
_LONGEST_PAUSE = DAY / 4


@dataclass(frozen=True, eq=False)
class Roster:
    pattern: Pattern
    servers: Ints  # in each part of it
    basis: Basis
    evidence: int  # moments at which a job waited

    def has_room(self, own: Visits, times: Floats, window: Window) -> Bools:
        """Whether fewer of the pool's `own` services are under way than it has servers."""
        on_duty = self.pattern.cells(self.servers, 7).ravel()[window.slot(times) % (7 * SLOTS)]
        return level_at(own.start, own.end, times) < on_duty


def fit_roster(
    own: Visits,
    asking: Visits,
    window: Window,
    arrivals: Arrivals,
    closed: Bools,
    load: float | None,
) -> Roster:
    """`own` are the pool's services, and `asking` all visits to the classes that it can serve.

    Its work is put down in the `closed` slots. `load` is given if the log cuts many services off.
    """
    grace = _grace(own)
    queued = asking.only(asking.wait > grace)
    moments = np.append(queued.arrival + grace, _straight_on(own, window)), own.start
    full, starts = (np.sort(times[window.holds(times)]) for times in moments)
    full = full[~closed.ravel()[window.slot(full)]]
    roster, is_shown = _by_waits(own, queued, full, starts, window, arrivals.pattern, grace)
    names = len(np.unique(own.server[own.server >= 0]))
    if roster.basis == "peak" and own.clock.in_seconds and own.service.mean() > DAY and names:
        # Those who hold a job for days are beds or machines, and work no shifts.
        roster = Roster(STEADY, np.array([max(names, roster.servers.max())]), "named", len(full))
    if load is not None and not is_shown:  # the log may end before they fill up
        least = math.ceil(load + (0 if roster.basis == "named" else 3) * load**0.5 + 1e-9)
        roster = replace(roster, servers=np.maximum(roster.servers, least))
    by_slot = roster.pattern.cells(roster.servers, roster.pattern.days).ravel().astype(np.int64)
    by_names = not is_shown and roster.basis == "pinned"
    servers = Hours(own, queued, closed, window, arrivals).applied(by_slot, by_names)
    return shortest(Pattern(*_table(servers).shape), servers, roster.basis, len(full))


def _by_waits(
    own: Visits,
    queued: Visits,
    full: Floats,
    starts: Floats,
    window: Window,
    demand: Pattern,
    grace: float,
) -> tuple[Roster, bool]:
    """With whether jobs waited behind busy servers often enough to show their number."""
    at_full, at_starts = (level_at(own.start, own.end, times) for times in (full, starts))
    width = int(max(at_full.max(initial=1), at_starts.max(initial=1))) + 1
    fulls = _histogram(full, at_full, width, window)
    begun = _histogram(starts, at_starts.clip(1), width, window)
    telling, is_shown = (
        len(full) >= _LEAST_EVIDENCE,
        bool(np.count_nonzero(at_full) >= _LEAST_EVIDENCE),
    )
    if telling and len(starts):
        servers, misfits = _pinned(fulls, begun, window, demand)
        if misfits <= _MOST_MISFITS * len(full) and servers.any():
            return Roster(Pattern(*_table(servers).shape), servers, "pinned", len(full)), is_shown
    pattern = find_pattern(window.counts(starts), window).finer(demand)
    on_duty = _on_duty(
        own, full if telling and _waits_are_queues(own, queued, grace) else None, window
    )
    servers = _rounded(pattern.rates(on_duty, window.exposure))
    if not telling:  # so that the spec makes no waits that the log does not have
        servers = np.maximum(servers, _peaks(begun, pattern))
    elif (own.server < 0).all():  # no pause can be seen, and only the moments of waiting tell
        busy = sums_by(window.slot(full), at_full, window.exposure.size).reshape(-1, SLOTS)
        when_full = np.round(pattern.rates(busy, window.counts(full))).astype(np.int64)
        servers = np.maximum(servers, np.where(when_full, when_full, _peaks(begun, pattern)))
    servers = _carried_on(servers, pattern.totals(window.exposure) > 0)
    return Roster(pattern, servers, "average" if telling else "peak", len(full)), is_shown


def _straight_on(own: Visits, window: Window) -> Floats:
    """Where arrivals are unknown: a job that starts as a server comes free must have waited."""
    if not np.isnan(own.arrival).any():
        return np.zeros(0)
    by_chance = own.clock.tick * len(own.end) / window.length > 0.05
    follows = own.start == own.freed if by_chance else np.isin(own.start, own.end[own.service > 0])
    return own.start[np.isnan(own.arrival) & follows]


def _peaks(begun: Floats, pattern: Pattern) -> Ints:
    width = begun.shape[1]
    seen = begun.reshape(-1, pattern.size, SLOTS // pattern.parts, width).any(axis=(0, 2))
    return (seen * np.arange(width)).max(axis=1)


def _grace(own: Visits) -> float:
    """A wait that even a job with a free server has, as while a phone rings."""
    waits = own.wait[own.freed < own.arrival]
    usual = 2 * float(np.median(waits)) if len(waits) else 0.0
    return min(usual, 0.1 * float(own.service.mean()))


def _histogram(times: Floats, busy: Ints, width: int, window: Window) -> Floats:
    """[the slots of a week, width]: how often so many were busy."""
    cells = window.slot(times) % (7 * SLOTS) * width + busy
    return sums_by(cells, size=7 * SLOTS * width).reshape(-1, width)


def _pinned(fulls: Floats, begun: Floats, window: Window, demand: Pattern) -> tuple[Ints, float]:
    """The servers in each slot with the fewest misfits and changes, and those misfits."""

    def above(counts: Floats) -> Floats:
        return counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)

    misfits = fulls.cumsum(axis=1) - fulls + above(begun)  # [slots, servers]
    costs = misfits + _OVERTIME * above(fulls) + 1e-6 * np.arange(fulls.shape[1])
    repeated = [days for days in window.cycles if days <= demand.days or window.length > 13 * DAY]
    change, found = _CHANGE + fulls.sum() / 2000, []
    for pattern in (STEADY, *(Pattern(days, SLOTS) for days in repeated)):
        servers = _cheapest_path(
            costs.reshape(-1, pattern.size, costs.shape[1]).sum(axis=0), change
        )
        week = np.arange(len(costs)), np.resize(servers, len(costs))
        cost = costs[week].sum() + change * np.count_nonzero(servers != np.roll(servers, 1))
        found.append((round(cost, 2), servers, float(misfits[week].sum())))
    return min(found, key=lambda each: each[0])[1:]


def _cheapest_path(costs: Floats, change: float) -> Ints:
    """Viterbi's, for costs [slots, levels]. It goes round three times, so that its ends meet."""
    totals = [costs[0]]
    for row in np.tile(costs, (3, 1))[1:]:
        totals.append(row + np.minimum(totals[-1], totals[-1].min() + change))
    path = [int(totals[-1].argmin())]
    for total in totals[-2::-1]:
        path.append(path[-1] if total[path[-1]] <= total.min() + change else int(total.argmin()))
    return np.array(path[::-1][len(costs) : 2 * len(costs)])


def _waits_are_queues(own: Visits, queued: Visits, grace: float) -> bool:
    """In a queue most waits end as a server comes free, and a job that finds nobody waiting often
    starts at once. That is not so where jobs wait for travel, or for the morning."""
    waited, known = own.wait > grace, ~np.isnan(own.wait)
    alone = known & (level_at(queued.arrival, queued.wait_end, own.arrival) == waited)
    if np.sum(alone & ~waited) < 0.3 * alone.sum():
        return False
    soon = np.abs(own.start - own.freed) <= max(own.clock.tick, 0.5 * own.service.mean())
    brief = own.wait[waited & soon & (own.wait < _longest_pause(own))].sum()
    return bool(brief > 0.5 * own.wait[waited].sum())


def _longest_pause(own: Visits) -> float:
    by_day = own.clock.in_seconds and own.service.mean() < DAY / 2
    return _LONGEST_PAUSE if by_day else np.inf


def _on_duty(own: Visits, full: Floats | None, window: Window) -> Floats:
    """[days, SLOTS]: server-time. Jobs that overlap on one server count as a server each."""
    pauses = own.start - own.freed
    usual = float(np.median(pauses[pauses > 0])) if (pauses > 0).any() else 0.0
    limit = min(max(8 * usual, 10 * float(own.service.mean())), _longest_pause(own))
    paused = (pauses > 0) & (pauses <= limit)
    since = np.where(paused, own.freed, own.start)
    present = window.open_time(since, own.end)
    if full is None:
        return present
    busy, there = (level_at(starts, own.end, full).sum() for starts in (own.start, since))
    at_work, work = present * busy / max(there, 1), window.open_time(own.start, own.end)
    # If they are hardly busier when a job waits than at other times, it is not waiting for them.
    tells = np.sum(present - at_work) < 0.9 * np.sum(present - work)
    return np.maximum(at_work, work) if tells else present


def _rounded(means: Floats) -> Ints:
    """The largest fractions are rounded up, so that no server-time is lost."""
    servers = np.floor(means).astype(np.int64)
    short = means.sum() - servers.sum()
    count = round(short) if len(means) == 1 and means[0] > 5 else int(np.ceil(short - 1e-6))
    servers[np.argsort(servers - means, kind="stable")[: max(count, not servers.any())]] += 1
    return servers


def _carried_on(servers: Ints, seen: Bools) -> Ints:
    """Through hours that the log does not cover, so that no job is stranded by its end."""
    covered = np.flatnonzero(seen)
    before = covered[covered.searchsorted(np.arange(len(seen)), "right") - 1]
    return np.where(servers > 0, servers, servers[before])


def _table(by_slot: Ints) -> Ints:
    """A row for each day."""
    return by_slot.reshape(-1, min(len(by_slot), SLOTS))


def shortest(pattern: Pattern, servers: Ints, basis: Basis, evidence: int) -> Roster:
    """The roster in the fewest parts that hold it."""
    table = servers.reshape(pattern.days, -1)
    table = table[:1] if (table == table[0]).all() else table
    changes = np.flatnonzero(np.diff(table, axis=1).any(axis=0)) + 1
    table = table[:, :: np.gcd.reduce([table.shape[1], *changes])]
    return Roster(Pattern(*table.shape), table.ravel(), basis, evidence)
