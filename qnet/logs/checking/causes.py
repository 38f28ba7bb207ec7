"""What a log shows that a spec cannot say, each of which can make the two differ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats
from qnet.logs.clock import DAY
from qnet.logs.estimates.model import Model
from qnet.logs.visits import RARE, Visits
from qnet.spec.faults import named, quoted

_NIGHT = 8 * 3600
_BOOKING = 300  # seconds, of which the times of appointments are a multiple
_SAMPLE = 20_000


@dataclass(frozen=True)
class Cause:
    text: str
    grave: bool  # so that it is told even if the simulation agrees with the log
    shortens: bool = False  # it explains only a simulation that waits less than the log


def likely_causes(model: Model) -> list[Cause]:
    finders = (
        _booked,
        _overlaps,
        _nights,
        _idle_servers,
        _overtaking,
        _parallel_steps,
        _delays,
        _long_services,
        _days,
        _rosters,
    )
    return [cause for find in finders for cause in find(model)]


def _booked(model: Model) -> Iterator[Cause]:
    """Appointments are at round times, or each is as far after the last as that one takes."""
    visits = model.counted.only(model.counted.first & model.counted.served)
    if len(visits.seen) < RARE:
        return
    is_fine = visits.clock.in_seconds and np.mean(visits.end % _BOOKING == 0) < 0.6
    is_round = is_fine and np.mean(visits.seen % _BOOKING == 0) > 0.8
    own = visits.only(np.argsort(visits.job_class, kind="stable")[:_SAMPLE])
    same = (own.job_class[1:] == own.job_class[:-1]) & ~np.isnan(own.arrival[1:])
    gaps, times = np.diff(own.seen)[same], own.service[:-1][same]
    fits = np.sum((gaps > times) & (gaps < 1.5 * times))
    by_chance = np.sum((gaps > np.roll(times, 7)) & (gaps < 1.5 * np.roll(times, 7)))
    if is_round or fits > max(1.5 * by_chance, 0.4 * len(gaps), 10):
        yield Cause(
            "booked arrivals: jobs come at round times, or as the one before them ends, as to "
            "appointments. A spec's jobs come at random, and so wait far longer",
            True,
        )


def _overlaps(model: Model) -> Iterator[Cause]:
    visits = model.visits
    overlapping = visits.freed > visits.start + visits.clock.tick
    if (share := overlapping.sum() / visits.served.sum()) > 0.02:
        worst = visits.server_names[np.bincount(visits.server[overlapping]).argmax()]
        yield Cause(
            f"overlapping work: {share:.0%} of services began while their server had another job, "
            f"most often {quoted(worst)}. A spec's server has one job at a time, so each job in "
            "hand was counted as a server",
            share > 0.05,
        )


def _nights(model: Model) -> Iterator[Cause]:
    """A roster that the log pins has its nights in the spec already."""
    visits = model.visits
    loose = [p for p, station in model.stations.items() if station.roster.basis != "pinned"]
    own = visits.only(np.isin(model.pools.of_visit, loose) & (visits.wait > 0))
    if not visits.clock.in_seconds or not len(own.wait):
        return
    if (share := _time_away(visits, own) / own.wait.sum()) > 0.2:
        yield Cause(
            f"nights and days off: for {share:.0%} of the waiting, the server who took the job was "
            "away for 8 hours or more. The log shows no regular shifts, so the spec has only an "
            "average of them; put the true ones in servers",
            True,
        )


def _time_away(visits: Visits, waited: Visits) -> float:
    """The servers' timelines are laid end to end, so that one sum of absences does for all."""
    zero, span = visits.seen.min(), 2 * (np.nanmax(visits.end) - visits.seen.min())
    back, waited = visits.start - visits.freed >= _NIGHT, waited.only(waited.server >= 0)
    if not back.any():
        return 0.0
    ends = np.array([visits.freed[back], visits.start[back]])
    times = np.sort(ends - zero + span * visits.server[back], axis=None)
    away = np.append(0.0, np.cumsum(np.diff(times) * (np.arange(1, len(times)) % 2)))
    before, after = (
        np.interp(each - zero + span * waited.server, times, away)
        for each in (waited.arrival, waited.start)
    )
    return float(np.sum(after - before))


def _idle_servers(model: Model) -> Iterator[Cause]:
    """Looks at the middle of each wait, weighted by its length."""
    visits, window = model.visits, model.window
    queued = visits.only((visits.wait > 0) & window.holds(visits.arrival))
    order = np.argsort(moments := queued.arrival + queued.wait / 2)
    queued, moments = queued.only(order), moments[order]
    free = np.zeros(len(moments), np.bool_)
    for p, station in model.stations.items():
        own, asks = visits.only(model.pools.of_visit == p), model.pools.skills[p][queued.job_class]
        free[asks] |= station.roster.has_room(own, moments[asks], window)
    if len(moments) and (share := queued.wait[free].sum() / queued.wait.sum()) > 0.2:
        yield Cause(
            f"time off that the log does not show: during {share:.0%} of the waiting, fewer "
            "servers were busy than the spec has on duty. Breaks, work after a job, travel or "
            "other duties would do that; lengthen the service times, or add a class for the delay",
            False,
            shortens=True,
        )


def _overtaking(model: Model) -> Iterator[Cause]:
    visits, jumped, chances = model.visits, np.zeros(len(model.visits.class_names)), 0
    for p in model.stations:
        asks = np.flatnonzero(model.pools.skills[p][visits.job_class] & ~np.isnan(visits.wait))
        asks = asks[np.argsort(visits.wait_end[asks])]
        own = visits.only(asks[model.pools.of_visit[asks] == p])
        oldest = _oldest_waiting(visits.only(asks), own)
        jumped += np.bincount(own.job_class[oldest < own.arrival], minlength=len(jumped))
        chances += int(np.sum(oldest < own.start))
    if chances >= 20 and (share := jumped.sum() / chances) > 0.1:
        favoured = quoted(visits.class_names[jumped.argmax()])
        yield Cause(
            f"the order of service is not first come, first served: in {share:.0%} of the choices "
            f"a later job went first, most often of class {favoured}. "
            "The check assumes fcfs; qnet baseline priority measures another order",
            False,
        )


def _oldest_waiting(queue: Visits, started: Visits) -> Floats:
    """At each start, the earliest arrival of the jobs that left the sorted queue later."""
    earliest = np.append(np.minimum.accumulate(queue.arrival[::-1])[::-1], np.inf)
    return earliest[queue.wait_end.searchsorted(started.start, "right")]


def _parallel_steps(model: Model) -> Iterator[Cause]:
    visits = model.visits
    early = ~visits.first & (visits.start < np.roll(visits.end, 1) - visits.clock.tick)
    if (share := early.sum() / max(np.sum(~visits.first), 1)) > 0.05:
        yield Cause(
            f"steps side by side: {share:.0%} of later steps began before the one before had "
            "ended. A spec takes a case's steps one after another",
            share > 0.2,
        )


def _delays(model: Model) -> Iterator[Cause]:
    visits = model.visits
    between = float(np.nansum((visits.arrival - np.roll(visits.end, 1))[~visits.first].clip(0)))
    if between and (share := between / (between + np.nansum(visits.end - visits.arrival))) > 0.2:
        yield Cause(
            f"delays between steps: {share:.0%} of a case's time passes between one step's end and "
            "the next one's arrival, and the spec leaves that out. If the rows of one case are "
            "really separate jobs, give --case none",
            True,
        )


def _long_services(model: Model) -> Iterator[Cause]:
    """The mean wait grows with the mean square of the service time."""
    visits = model.visits
    for j, own in model.classes.items():
        times = np.sort(visits.service[visits.served & (visits.job_class == j)])
        long = times[times > 10 * times[-len(times) // 100]] if len(times) >= 200 else times[:0]
        if 0 < len(long) <= 5 and (share := (long @ long) / (times @ times)) > 0.5:
            yield Cause(
                f"a few very long services: {len(long)} of class {quoted(own.name)}, up to "
                f"{long[-1] / times.mean():,.0f} times its mean, make {share:.0%} of its mean "
                "square, which drives the waits. Check that those rows were closed on time",
                True,
            )


def _days(model: Model) -> Iterator[Cause]:
    if (cv := model.arrivals.day_cv) > 0.05 and not model.demand_cv:
        by_day = model.visits.clock.in_seconds and model.window.day == DAY
        yield Cause(
            f"demand varies by {cv:.0%} from one {'day' if by_day else 'stretch of the log'} to "
            "another, beyond any pattern and beyond chance. The spec has the average, "
            "which waits less",
            cv > 0.25,
            shortens=True,
        )


def _rosters(model: Model) -> Iterator[Cause]:
    if names := [each.name for each in model.stations.values() if each.roster.basis != "pinned"]:
        yield Cause(
            f"the log does not settle how many were on duty at {named('station', names)}, so the "
            "spec has an estimate of those at work; compare it with the rota",
            True,
        )
