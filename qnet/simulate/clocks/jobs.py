"""The jobs behind the counts: who comes, who is served, who leaves, and the clocks of each.

Policies and outcomes change only the counts. Afterwards the jobs are moved to match them: the
oldest that waits starts first, and the youngest in service is interrupted first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Ints, Records
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, uniform
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.events import change
from qnet.model.state import State, assign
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
    ("running", "?"),  # False: the clocks are yet to be set
    ("may_stop", "?"),  # no period or replication is under way
]


class Clocks(NamedTuple):
    """All that a chain remembers beyond its slots."""

    status: Records  # [1]
    calendar: Calendar
    queues: Queues
    due: Ints  # scratch, for the owners whose clocks run out together


class Floor(NamedTuple):
    """What it takes to move a job."""

    timing: Timing
    clocks: Clocks
    record: Record


def new_clocks(model: Dynamics, timing: Timing) -> Clocks:
    reserved = FIRST_STREAM + len(timing.streams)
    rows, status = 4 * reserved + 32, np.zeros(1, _STATUS)
    status["may_stop"] = True
    queues = new_queues(len(model.initial), rows, reserved)
    return Clocks(status, new_calendar(rows), queues, np.zeros(rows, np.int64))


def doubled(clocks: Clocks) -> Clocks:
    calendar, queues = doubled_calendar(clocks.calendar), doubled_queues(clocks.queues)
    return Clocks(clocks.status, calendar, queues, np.tile(clocks.due, 2))


@inline
def start_clock(clocks: Clocks, n: int, clock: int, rate: float) -> None:
    time = clocks.queues.left[n, clock] / rate if rate else math.inf
    book(clocks.calendar, n, clocks.status[0].now + time)


@inline
def stop_clock(clocks: Clocks, n: int, clock: int, rate: float) -> None:
    place = clocks.calendar.places[n]
    if place != NONE and rate:
        time = clocks.calendar.times[place] - clocks.status[0].now
        clocks.queues.left[n, clock] = max(time, 0.0) * rate
    cancel(clocks.calendar, n)


@inline
def happen(model: Dynamics, floor: Floor, state: State, n: int, row: int, rng: Stream) -> None:
    """Apply an outcome that is past its guards. It befalls job n, or if NONE any that it could."""
    outcome, queues, status = model.outcomes[row], floor.clocks.queues, floor.clocks.status[0]
    change(model, state, row)
    if n == NONE and outcome.source != NONE:
        n = job_at(queues, outcome.source, int(uniform(rng) * queues.sizes[outcome.source]))
    if outcome.leaves != NONE:
        goes_on = outcome.joins != NONE or outcome.turned_away != NONE
        ending = SERVED if not outcome.from_queue else NONE if goes_on else GAVE_UP
        _end_visit(floor, n, ending)
        if outcome.joins == NONE:
            _depart(floor, n, ending == SERVED and not goes_on)
    elif n != NONE:
        _move(floor, n, floor.timing.holders[outcome.source].queue)
    if outcome.turned_away != NONE and notes(floor.record, status.interval):
        floor.record.sums[status.interval, outcome.turned_away, TURNED_AWAY] += 1
    if outcome.joins != NONE:
        if outcome.leaves == NONE:
            n = _enter(floor.clocks, outcome.joins)
        _begin_visit(floor, n, outcome.joins, _first_queue(state) + outcome.joins, rng)


@inline
def _first_queue(state: State) -> int:
    return 2 + len(state.jobs) + len(state.servers)


@inline
def _enter(clocks: Clocks, j: int) -> int:
    n, status = take_row(clocks.queues), clocks.status[0]
    job = clocks.queues.jobs[n]
    job.first_class, job.first_interval, job.entered = j, status.interval, status.now
    status.unfinished += status.interval != NONE
    return n


@inline
def _depart(floor: Floor, n: int, completed: bool) -> None:
    job, status = floor.clocks.queues.jobs[n], floor.clocks.status[0]
    if completed:
        note_journey(floor.record, job, status.now)
    status.unfinished -= job.first_interval != NONE
    free_row(floor.clocks.queues, n)


@inline
def _begin_visit(floor: Floor, n: int, j: int, queue: int, rng: Stream) -> None:
    """Its times are drawn now, so that other policies and other staffing meet the same jobs."""
    job, status = floor.clocks.queues.jobs[n], floor.clocks.status[0]
    job.job_class, job.interval, job.arrived, job.waited = j, status.interval, status.now, 0.0
    job.ticket, job.decision = status.tickets, status.decisions
    status.tickets += 1
    for clock in range(2):
        if floor.timing.job_shapes[j, clock] != NONE:
            time = draw(floor.timing.shapes, floor.timing.job_shapes[j, clock], rng)
            floor.clocks.queues.left[n, clock] = time
    _put_in(floor, n, queue)


@inline
def _end_visit(floor: Floor, n: int, ending: int) -> None:
    job, now = floor.clocks.queues.jobs[n], floor.clocks.status[0].now
    _take_out(floor, n)
    if job.decision != NONE:
        note_wait(floor.record, job, now - job.arrived, True, False)
    note_visit(floor.record, job, now, ending)


@inline
def _take_out(floor: Floor, n: int) -> None:
    job = floor.clocks.queues.jobs[n]
    holder = floor.timing.holders[job.slot]
    stop_clock(floor.clocks, n, holder.clock, holder.rate)
    unlink(floor.clocks.queues, n)
    if holder.clock != WORK:
        job.waited += floor.clocks.status[0].now - job.moved


@inline
def _put_in(floor: Floor, n: int, slot: int) -> None:
    holder = floor.timing.holders[slot]
    link(floor.clocks.queues, n, slot)
    floor.clocks.queues.jobs[n].moved = floor.clocks.status[0].now
    if holder.transition != NONE:
        start_clock(floor.clocks, n, holder.clock, holder.rate)


@inline
def _move(floor: Floor, n: int, slot: int) -> None:
    job, status = floor.clocks.queues.jobs[n], floor.clocks.status[0]
    _take_out(floor, n)
    _put_in(floor, n, slot)
    if job.decision != NONE and floor.timing.holders[slot].clock == WORK:
        waited = job.decision != status.decisions
        note_wait(floor.record, job, status.now - job.arrived, waited, True)
        job.decision = NONE


@inline
def follow_counts(model: Dynamics, floor: Floor, state: State) -> bool:
    """Move jobs until each slot has as many as its count. Returns whether any was started."""
    queues, holders, slots = floor.clocks.queues, floor.timing.holders, floor.timing.beyond_queues
    interrupted = started = False
    for slot in slots:
        started |= queues.sizes[slot] < state.slots[slot]
        while queues.sizes[slot] > state.slots[slot]:
            _move(floor, queues.youngest[slot], holders[slot].queue)
            interrupted = True
    for slot in slots[: len(slots) * started]:
        while queues.sizes[slot] < state.slots[slot]:
            _move(floor, queues.oldest[holders[slot].queue], slot)
    if interrupted and model.flexible:
        _serve_oldest(model, floor, state)
    return started


@inline
def _serve_oldest(model: Dynamics, floor: Floor, state: State) -> None:
    """A job that was interrupted takes over from a younger one of its class at another station."""
    queues = floor.clocks.queues
    for j in range(len(state.jobs)):
        queue = _first_queue(state) + j
        while queues.sizes[queue]:
            own = model.class_activities[model.class_start[j] : model.class_start[j + 1]]
            n = NONE
            for a in own:
                n = _younger(queues, n, queues.youngest[_first_busy(state) + a])
            if _younger(queues, n, queues.oldest[queue]) != n:
                break
            slot = queues.jobs[n].slot
            _move(floor, n, queue)
            _move(floor, queues.oldest[queue], slot)


@inline
def _first_busy(state: State) -> int:
    return _first_queue(state) + len(state.waiting)


@inline
def _younger(queues: Queues, n: int, other: int) -> int:
    if n == NONE or (other != NONE and queues.jobs[other].ticket > queues.jobs[n].ticket):
        return other
    return n


@inline
def interrupt_overtime(model: Dynamics, floor: Floor, state: State) -> None:
    """Take the youngest jobs from each station that has more in service than servers on shift."""
    queues = floor.clocks.queues
    for s in range(len(state.free)):
        while state.free[s] < 0:
            n = NONE
            for a in range(model.station_start[s], model.station_start[s + 1]):
                n = _younger(queues, n, queues.youngest[_first_busy(state) + a])
            slot = queues.jobs[n].slot
            assign(model, state, slot - _first_busy(state), -1.0)
            _move(floor, n, floor.timing.holders[slot].queue)
    if model.flexible:
        _serve_oldest(model, floor, state)


@inline
def show_oldest(tickets: Any, clocks: Clocks, state: State) -> None:
    """For a rule that goes by age. Each ring has one place, for the first job that waits."""
    for j in range(len(state.jobs)):
        n = clocks.queues.oldest[_first_queue(state) + j]
        tickets.rings[j, 0] = 0 if n == NONE else clocks.queues.jobs[n].ticket


@inline
def clear(floor: Floor) -> None:
    """Send every job away. One that is being recorded counts as if its stay ended now."""
    queues = floor.clocks.queues
    for slot in range(len(queues.sizes)):
        while queues.sizes[slot]:
            n = queues.oldest[slot]
            job = queues.jobs[n]
            _end_visit(floor, n, NONE)
            if notes(floor.record, job.first_interval):
                floor.record.sums[job.first_interval, job.first_class, CUT_SHORT] += 1
            _depart(floor, n, True)
