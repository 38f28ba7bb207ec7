"""The jobs behind the counts: who comes and who leaves, and the clocks of each."""

import math
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Ints, Records
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, uniform
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.events import change
from qnet.model.state import State
from qnet.simulate.clocks.calendar import Calendar, book, cancel, doubled_calendar, new_calendar
from qnet.simulate.clocks.draws import draw
from qnet.simulate.clocks.queues import (
    Queues,
    doubled_queues,
    free_row,
    job_at,
    link,
    new_queues,
    take_row,
    unlink,
)
from qnet.simulate.clocks.record import (
    CUT_SHORT,
    GAVE_UP,
    SERVED,
    TURNED_AWAY,
    Record,
    note_journey,
    note_visit,
    note_wait,
    notes,
)
from qnet.simulate.clocks.timing import WORK, Timing

# The calendar's owners are these three, then the streams, then the jobs.
STAGE_END, HORIZON, MEMORYLESS, FIRST_STREAM = range(4)

_STATUS = [
    ("now", "f8"),
    ("period_start", "f8"),
    ("stage", "i8"),
    ("interval", "i8"),  # NONE past the horizon
    ("tickets", "i8"),
    ("decisions", "i8"),
    ("unfinished", "i8"),  # jobs that came before the horizon
    ("steps_left", "i8"),  # in which they may finish
    ("unmatched", "?"),  # the counts have changed, and the jobs are yet to follow
    ("running", "?"),  # False: the clocks are yet to be set
    ("may_stop", "?"),  # no period or replication is under way
]


class Clocks(NamedTuple):
    """All that a chain remembers beyond its slots."""

    status: Records  # [1]
    calendar: Calendar
    queues: Queues
    due: Ints  # scratch, with a place for each owner and each slot


class Floor(NamedTuple):
    """What it takes to move a job."""

    timing: Timing
    clocks: Clocks
    record: Record


def new_clocks(model: Dynamics, timing: Timing) -> Clocks:
    reserved = FIRST_STREAM + len(timing.streams)
    rows, status = 4 * reserved + len(model.initial) + 32, np.zeros(1, _STATUS)
    status["may_stop"] = True
    queues = new_queues(len(model.initial), rows, reserved)
    return Clocks(status, new_calendar(rows), queues, np.zeros(rows, np.int64))


def doubled(clocks: Clocks) -> Clocks:
    calendar, queues = doubled_calendar(clocks.calendar), doubled_queues(clocks.queues)
    return Clocks(clocks.status, calendar, queues, np.tile(clocks.due, 2))


@inline
def start_clock(clocks: Clocks, n: int, clock: int, mean: float) -> None:
    """An infinite mean holds the clock still."""
    time = clocks.queues.left[n, clock] * mean if mean < math.inf else mean
    book(clocks.calendar, n, clocks.status[0].now + time)


@inline
def stop_clock(clocks: Clocks, n: int, clock: int, mean: float) -> None:
    place = clocks.calendar.places[n]
    if place != NONE and mean < math.inf:
        time = clocks.calendar.times[place] - clocks.status[0].now
        clocks.queues.left[n, clock] = max(time, 0.0) / mean
    cancel(clocks.calendar, n)


@inline
def happen(model: Dynamics, floor: Floor, state: State, n: int, row: int, rng: Stream) -> None:
    """Apply an outcome that is past its guards. It befalls job n, or if NONE any that it could."""
    outcome, clocks, record = model.outcomes[row], floor.clocks, floor.record
    queues, status, queue = clocks.queues, clocks.status[0], NONE
    change(model, state, row)
    if outcome.source != NONE:
        if n == NONE:
            n = job_at(queues, outcome.source, int(uniform(rng) * queues.sizes[outcome.source]))
        take_out(floor.timing.holders, clocks, n)
        queue = floor.timing.holders[outcome.source].queue
    if outcome.leaves != NONE:
        goes_on = outcome.joins != NONE or outcome.turned_away != NONE
        ending = SERVED if not outcome.from_queue else NONE if goes_on else GAVE_UP
        _end_visit(record, queues.jobs[n], status.now, ending)
        if ending == SERVED and not goes_on:
            note_journey(record, queues.jobs[n], status.now)
        if outcome.joins == NONE:
            status.unfinished -= queues.jobs[n].first_interval != NONE
            free_row(queues, n)
            queue = NONE
    if outcome.turned_away != NONE and notes(record, status.interval):
        record.sums[status.interval, outcome.turned_away, TURNED_AWAY] += 1
    if outcome.joins != NONE:
        if outcome.leaves == NONE:
            n = _enter(queues, status, outcome.joins)
        _begin_visit(floor.timing, queues, status, n, outcome.joins, rng)
        queue = floor.timing.first_queue + outcome.joins
    if queue != NONE:
        put_in(floor.timing.holders, clocks, n, queue)


@inline
def _enter(queues: Queues, status: Any, j: int) -> int:
    n = take_row(queues)
    job = queues.jobs[n]
    job.first_class, job.first_interval, job.entered = j, status.interval, status.now
    status.unfinished += status.interval != NONE
    return n


@inline
def _begin_visit(timing: Timing, queues: Queues, status: Any, n: int, j: int, rng: Stream) -> None:
    """Its times are drawn now, so that other policies and other staffing meet the same jobs."""
    job = queues.jobs[n]
    job.job_class, job.interval, job.arrived, job.waited = j, status.interval, status.now, 0.0
    job.ticket, job.decision = status.tickets, status.decisions
    status.tickets += 1
    for clock in range(timing.job_shapes.shape[1]):
        if timing.job_shapes[j, clock] != NONE:
            queues.left[n, clock] = draw(timing.shapes, timing.job_shapes[j, clock], rng)


@inline
def _end_visit(record: Record, job: Any, now: float, ending: int) -> None:
    if job.decision != NONE:
        note_wait(record, job, now - job.arrived, True, False)
    note_visit(record, job, now, ending)


@inline
def take_out(holders: Records, clocks: Clocks, n: int) -> None:
    job = clocks.queues.jobs[n]
    holder = holders[job.slot]
    stop_clock(clocks, n, holder.clock, holder.mean)
    unlink(clocks.queues, n)
    if holder.clock != WORK:
        job.waited += clocks.status[0].now - job.moved


@inline
def put_in(holders: Records, clocks: Clocks, n: int, slot: int) -> None:
    link(clocks.queues, n, slot)
    clocks.queues.jobs[n].moved = clocks.status[0].now
    if holders[slot].transition != NONE:
        start_clock(clocks, n, holders[slot].clock, holders[slot].mean)


@inline
def clear(holders: Records, queues: Queues, record: Record, now: float) -> None:
    """Send every job away. One that is being recorded counts as if its stay ended now."""
    for slot in range(len(queues.sizes)):
        n = queues.oldest[slot]
        queues.oldest[slot], queues.youngest[slot], queues.sizes[slot] = NONE, NONE, 0.0
        while n != NONE:
            job = queues.jobs[n]
            job.waited += (holders[slot].clock != WORK) * (now - job.moved)
            _end_visit(record, job, now, NONE)
            note_journey(record, job, now)
            if notes(record, job.first_interval):
                record.sums[job.first_interval, job.first_class, CUT_SHORT] += 1
            free_row(queues, n)
            n = job.younger
