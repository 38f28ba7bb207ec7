"""The log's own waits, abandonment and utilisation, with intervals by batches of time."""

from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.estimate import Estimate
from qnet.logs.estimates.model import Model
from qnet.logs.estimates.pattern import Pattern
from qnet.logs.estimates.window import SLOTS
from qnet.logs.sums import sums_by
from qnet.logs.visits import RARE, Visits
from qnet.measure.intervals import ratio_estimate

_BATCHES = 20
_LEAST_REPEATS = 5  # of a day or a week, for batches to hold whole ones


@dataclass(frozen=True)
class Waits:
    """Times are in the spec's unit."""

    visits: int
    mean_wait: Estimate
    abandoned_share: Estimate
    service_level: Estimate | None


def observed_waits(model: Model, classes: list[int], target_wait: float | None) -> Waits | None:
    """None if the log shows too few of them."""
    visits = with_known_waits(model, classes)
    batches = _batches(model, visits.arrival)
    counts = sums_by(batches)
    if len(batches) < RARE or np.count_nonzero(counts) < 2:
        return None
    in_time = visits.served & (visits.wait <= (target_wait or 0.0) + 1e-6)
    wait, lost, level = (
        ratio_estimate(sums_by(batches, amounts)[counts > 0], counts[counts > 0])
        for amounts in (visits.wait / model.unit, visits.abandoned, in_time)
    )
    return Waits(len(batches), wait, lost, None if target_wait is None else level)


def observed_utilisation(model: Model, pool: int) -> Estimate | None:
    """The busy servers, over those that the spec has on duty. None if the log lacks many jobs."""
    if any(pool in own.service.means and own.service.is_cut for own in model.classes.values()):
        return None
    window, roster = model.window, model.stations[pool].roster
    busy = busy_time(model, pool)
    on_duty = window.exposure * roster.pattern.cells(roster.servers, len(busy))
    batches = _batches(model, (window.edges[:-1] + window.edges[1:]) / 2)
    work, room = (sums_by(batches, cells.ravel()) for cells in (busy, on_duty))
    return ratio_estimate(work[work + room > 0], room[work + room > 0]) if room.any() else None


def busy_time(model: Model, pool: int) -> Floats:
    """[days, SLOTS]"""
    own = model.visits.only(model.pools.of_visit == pool)
    return model.window.open_time(own.start, own.end) * ~model.closed[pool]


def waits_by_part(model: Model, pattern: Pattern) -> Floats:
    """The mean wait of the jobs that came in each part of the period. NaN: hardly any did."""
    visits = with_known_waits(model, list(model.classes))
    parts = model.window.slot(visits.arrival) // (SLOTS // pattern.parts) % pattern.size
    counts, sums = (np.bincount(parts, each, pattern.size) for each in (None, visits.wait))
    return np.where(counts >= 10, sums / np.maximum(counts, 1) / model.unit, np.nan)


def with_known_waits(model: Model, classes: list[int]) -> Visits:
    counted = model.counted
    is_known = ~np.isnan(counted.wait) & (counted.served | ~counted.is_open)
    return counted.only(np.isin(counted.job_class, classes, kind="table") & is_known)


def _batches(model: Model, times: Floats) -> Ints:
    """Of whole periods where the log has enough, so that the pattern is not taken for noise."""
    window = model.window
    span = window.end - window.start
    steps = [days * window.day for days in (model.days, min(model.days, 1))]
    step = next((step for step in steps if 0 < step <= span / _LEAST_REPEATS), span / _BATCHES)
    count = round(span / step)
    whole = np.clip((times - window.start) // step, 0, count - 1).astype(np.int64)
    return whole * min(count, _BATCHES) // count
