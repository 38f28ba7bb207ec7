"""The jobs behind the counts: who comes and who leaves, and the clocks of each."""

import math
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints, Records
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
from qnet.simulate.clocks.timing import REPAIR, WORK, Timing

# The calendar's owners are these three, then the streams, then the jobs.
STAGE_END, HORIZON, MEMORYLESS, FIRST_STREAM = range(4)

_STATUS = [
    ("now", "f8"),
    ("period_start", "f8"),
    ("stage", "i8"),
    ("interval", "i8"),  # NONE past the horizon
    ("last_interval", "i8"),  # the one in which the horizon fell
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
    queues, status, holders = clocks.queues, clocks.status[0], floor.timing.holders
    change(model, state, row)
    if outcome.source != NONE:
        if n == NONE:
            n = job_at(queues, outcome.source, int(uniform(rng) * queues.sizes[outcome.source]))
        take_out(holders, clocks, n)
    elif outcome.joins != NONE or outcome.sent:
        n = _new_row(queues, status, status.interval)
    if outcome.target != NONE:
        n = _change_mode(floor, n, outcome.target, rng)
    if outcome.turned_away != NONE:
        interval = status.interval if n == NONE else _interval_for(status, queues.jobs[n])
        if notes(record, interval):
            record.sums[interval, outcome.turned_away, TURNED_AWAY] += 1
    left = max(outcome.leavers, 1)
    while n != NONE:
        mate, queues.jobs[n].mate = queues.jobs[n].mate, NONE
        _pass_on(floor, state, n, outcome, left, rng)
        n, left = mate, left - 1


@inline
def _change_mode(floor: Floor, n: int, slot: int, rng: Stream) -> int:
    """A server goes into this slot. Returns job n, unless the server takes it along."""
    timing, queues = floor.timing, floor.clocks.queues
    holder, server, n = timing.holders[slot], n, NONE
    if holder.jobs == 0:
        n, server = server, _new_row(queues, floor.clocks.status[0], NONE)
    if holder.clock == REPAIR:
        queues.left[server, REPAIR] = draw(timing.shapes, holder.shape, rng)
    seat(floor, server, slot)
    return n


@inline
def _pass_on(floor: Floor, state: State, n: int, outcome: Any, left: int, rng: Stream) -> None:
    """Job n, which is in no list, goes where the outcome takes it. It is one of `left` such."""
    timing, queues, status = floor.timing, floor.clocks.queues, floor.clocks.status[0]
    job, slot = queues.jobs[n], NONE
    if outcome.joins != NONE:
        slot = timing.first_queue + outcome.joins
    elif outcome.sent:
        slot = _junction_for(timing.junctions, queues.sizes, state.slots, left, rng)
    elif outcome.leaves == NONE:
        slot = timing.holders[outcome.source].queue
    if outcome.leaves != NONE:
        goes_on = slot != NONE or outcome.turned_away != NONE
        ending = SERVED if not outcome.from_queue else NONE if goes_on else GAVE_UP
        _end_visit(floor.record, job, status.now, ending)
        if ending == SERVED and not goes_on:
            note_journey(floor.record, job, status.now)
    if outcome.joins != NONE:
        _begin_visit(timing, queues, status, n, outcome.joins, rng)
    if slot == NONE:
        status.unfinished -= job.first_interval != NONE
        free_row(queues, n)
    else:
        put_in(timing.holders, floor.clocks, n, slot)


@inline
def _junction_for(slots: Ints, sizes: Floats, counts: Floats, left: int, rng: Stream) -> int:
    """The junctions that are short of their counts get that many of the jobs left, at random."""
    place = uniform(rng) * left if left > 1 else 0.0
    for slot in slots:
        place -= counts[slot] - sizes[slot]
        if place < 0:
            return slot
    return NONE


@inline
def _new_row(queues: Queues, status: Any, interval: int) -> int:
    n = take_row(queues)
    job = queues.jobs[n]
    job.first_class = job.mate = job.decision = NONE
    job.first_interval, job.entered, job.ticket = interval, status.now, status.tickets
    status.unfinished += interval != NONE
    return n


@inline
def _begin_visit(timing: Timing, queues: Queues, status: Any, n: int, j: int, rng: Stream) -> None:
    """Its times are drawn now, so that other policies and other staffing meet the same jobs."""
    job = queues.jobs[n]
    job.job_class, job.arrived, job.waited = j, status.now, 0.0
    job.interval = _interval_for(status, job)
    job.ticket, job.decision = status.tickets, status.decisions
    job.first_class = j if job.first_class == NONE else job.first_class
    status.tickets += 1
    for clock in range(timing.job_shapes.shape[1]):
        if timing.job_shapes[j, clock] != NONE:
            queues.left[n, clock] = draw(timing.shapes, timing.job_shapes[j, clock], rng)


@inline
def _interval_for(status: Any, job: Any) -> int:
    """A job that entered before the horizon counts at every step, however late it comes to it."""
    is_late = status.interval == NONE and job.first_interval != NONE
    return status.last_interval if is_late else status.interval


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
    while holder.clock != WORK and n != NONE:
        clocks.queues.jobs[n].waited += clocks.status[0].now - job.moved
        n = clocks.queues.jobs[n].mate


@inline
def put_in(holders: Records, clocks: Clocks, n: int, slot: int) -> None:
    link(clocks.queues, n, slot)
    clocks.queues.jobs[n].moved = clocks.status[0].now
    if holders[slot].transition != NONE:
        start_clock(clocks, n, holders[slot].clock, holders[slot].mean)


@inline
def seat(floor: Floor, n: int, slot: int) -> None:
    """Put a job and its mates in a slot. If service begins for the first time, their waits end."""
    status = floor.clocks.status[0]
    put_in(floor.timing.holders, floor.clocks, n, slot)
    while n != NONE and floor.timing.holders[slot].clock == WORK:
        job = floor.clocks.queues.jobs[n]
        if job.decision != NONE:
            waited = job.decision != status.decisions
            note_wait(floor.record, job, status.now - job.arrived, waited, True)
        job.decision, n = NONE, job.mate


@inline
def clear(holders: Records, queues: Queues, record: Record, now: float) -> None:
    """Send every job away. One that is being recorded counts as if its stay ended now."""
    for slot in range(len(queues.sizes)):
        n = queues.oldest[slot]
        queues.oldest[slot], queues.youngest[slot], queues.sizes[slot] = NONE, NONE, 0.0
        while n != NONE:
            unit = queues.jobs[n]
            while n != NONE:
                if holders[slot].queue != NONE:
                    queues.jobs[n].waited += (holders[slot].clock != WORK) * (now - unit.moved)
                    _cut_short(record, queues.jobs[n], now)
                free_row(queues, n)
                n = queues.jobs[n].mate
            n = unit.younger


@inline
def _cut_short(record: Record, job: Any, now: float) -> None:
    _end_visit(record, job, now, NONE)
    note_journey(record, job, now)
    if notes(record, job.first_interval):
        record.sums[job.first_interval, job.first_class, CUT_SHORT] += 1
