"""The jobs behind the counts: who comes and who leaves, and the clocks of each."""

import math
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints, Records
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, uniform
from qnet.model.dependents import Dependents
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.events import add
from qnet.model.state import State, conditions_of, is_due
from qnet.policies.ages import rank_of
from qnet.policies.policy import QueueOrder
from qnet.simulate.clocks.calendar import Calendar, book, cancel, doubled_calendar, new_calendar
from qnet.simulate.clocks.draws import draw
from qnet.simulate.clocks.due_dates import ends_lead_time, stop_lead_time, take_due_date
from qnet.simulate.clocks.keys import CLOCK, UNIT, branch, key_visit, keyed
from qnet.simulate.clocks.ledger import (
    Ledger,
    Pending,
    enter,
    enter_down,
    new_ledger,
    new_pending,
    put,
)
from qnet.simulate.clocks.marks import Marks, mark, new_marks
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
    DUE_JOBS,
    GAVE_UP,
    SERVED,
    TURNED_AWAY,
    Record,
    note_journey,
    note_visit,
    note_wait,
    notes,
)
from qnet.simulate.clocks.timing import AWAY, PATIENCE, WORK, Timing
from qnet.simulate.clocks.workloads import Workloads

# The calendar's owners are these two, then the sources, then the jobs.
STAGE_END, HORIZON, FIRST_SOURCE = range(3)

_STATUS = [
    ("now", "f8"),
    ("seed", "u8"),
    ("release", "f8"),  # when the last job would have come, in a steady flow
    ("period_start", "f8"),
    ("demand", "f8"),  # the factor on the arrival rates
    ("demand_key", "u8"),
    ("stage", "i8"),
    ("interval", "i8"),  # NONE past the horizon
    ("late_interval", "i8"),  # the one in force, past the horizon too
    ("tickets", "i8"),
    ("decisions", "i8"),
    ("last_started", "i8"),  # the job that riders join
    ("unfinished", "i8"),  # jobs that came before the horizon
    ("steps_left", "i8"),  # in which they may finish
    ("unmatched", "?"),  # the counts have changed, and the jobs are yet to follow
    ("running", "?"),  # False: the clocks are yet to be set
    ("is_stuck", "?"),  # the last replication's jobs did not all leave
    ("may_stop", "?"),  # no period or replication is under way
]


class Clocks(NamedTuple):
    """All that a chain remembers beyond its slots."""

    status: Records  # [1]
    calendar: Calendar
    queues: Queues
    means: Floats  # [sources], at which their clocks are running
    due: Ints  # scratch, with a place for each owner, and so for each activity
    dice: Stream  # scratch
    brought: Ints  # [J], the jobs so far that came by no stream


class World(NamedTuple):
    """What it takes to move a job."""

    timing: Timing
    clocks: Clocks
    record: Record
    order: QueueOrder
    ledger: Ledger
    dependents: Dependents
    disturbed: Pending  # the parts that are to decide
    arriving: Pending  # the junctions that have jobs
    triggered: Pending  # the triggers that may be due
    marks: Marks


def new_clocks(model: Dynamics, timing: Timing, rng: Stream) -> Clocks:
    """Chains with equal streams meet the same jobs."""
    reserved = FIRST_SOURCE + len(timing.sources)
    rows, status = 2 * reserved + len(model.activity_class) + 64, np.zeros(1, _STATUS)
    status["may_stop"], status["demand"] = True, 1.0
    status["seed"] = np.random.SeedSequence(rng.tolist()).generate_state(1, np.uint64)
    queues = new_queues(
        len(model.initial), rows, reserved, max(timing.holders["clock"].max() + 1, AWAY)
    )
    means, due = np.zeros(len(timing.sources)), np.zeros(rows, np.int64)
    return Clocks(
        status,
        new_calendar(rows),
        queues,
        means,
        due,
        rng.copy(),
        np.zeros(len(timing.visits), np.int64),
    )


def new_world(
    model: Dynamics,
    timing: Timing,
    clocks: Clocks,
    record: Record,
    order: QueueOrder,
    dependents: Dependents,
    workloads: Workloads | None,
) -> World:
    sizes = (
        len(dependents.parts),
        timing.holders["junction"].max() + 1,
        timing.woken.max(initial=0) + 1,
    )
    disturbed, arriving, triggered = map(new_pending, sizes)
    ledger, marks = new_ledger(timing, workloads), new_marks(model)
    return World(
        timing, clocks, record, order, ledger, dependents, disturbed, arriving, triggered, marks
    )


def doubled(clocks: Clocks) -> Clocks:
    calendar, queues = doubled_calendar(clocks.calendar), doubled_queues(clocks.queues)
    return clocks._replace(calendar=calendar, queues=queues, due=np.tile(clocks.due, 2))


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
def disturb(model: Dynamics, world: World, state: State, row: int) -> None:
    for i in range(world.dependents.start[row], world.dependents.start[row + 1]):
        put(world.disturbed, world.dependents.affected[i])
    _wake(conditions_of(model.moves), world, state, row)


@inline
def _wake(conditions: Any, world: World, state: State, row: int) -> None:
    if conditions is None:
        return
    for i in range(world.timing.wake_start[row], world.timing.wake_start[row + 1]):
        if is_due(conditions.triggers[world.timing.woken[i]], state):
            put(world.triggered, world.timing.woken[i])


@inline
def _change(model: Dynamics, world: World, state: State, row: int) -> None:
    """The counts, with the ledger and all that depends on them."""
    holders, status, outcome = world.timing.holders, world.clocks.status[0], model.outcomes[row]
    for i in range(model.changes.shape[1]):
        entry = model.changes[row, i]
        if not entry.amount:
            break
        state.slots[entry.index] += entry.amount
        enter(world.ledger, entry.index, state.slots[entry.index], status.now)
    add(model.counts, row, 1.0, state.counters)
    disturb(model, world, state, row)
    if len(world.timing.down_slots):
        s = max(holders[max(outcome.source, 0)].down_at, holders[max(outcome.target, 0)].down_at)
        if s != NONE:
            enter_down(world.ledger, world.timing, state, s, status.interval, status.now)


@inline
def happen(model: Dynamics, world: World, state: State, n: int, row: int, key: np.uint64) -> None:
    """Apply an outcome that is past its guards. It befalls job n, or if NONE any that it could.

    Whatever it leaves to chance follows from the key.
    """
    outcome, clocks, record = model.outcomes[row], world.clocks, world.record
    queues, status, holders = clocks.queues, clocks.status[0], world.timing.holders
    _change(model, world, state, row)
    if outcome.source != NONE:
        if n == NONE:
            point = uniform(keyed(clocks.dice, key, UNIT)) * queues.sizes[outcome.source]
            n = job_at(queues, outcome.source, int(point))
        take_out(holders, clocks, n)
    elif outcome.joins != NONE or outcome.sent:
        for i in range(max(outcome.sent, 1)):  # those that come together are mates until then
            n, mate = _new_row(queues, status, status.interval, branch(key, i)), n
            status.release += world.timing.mean_gap
            queues.jobs[n].mate, queues.jobs[n].release = mate, status.release
    if outcome.target != NONE:
        n = _change_mode(world, state, n, outcome, key)
    if outcome.turned_away != NONE:
        interval = status.interval if n == NONE else _interval_for(status, queues.jobs[n])
        if notes(record, interval):
            record.sums[interval, outcome.turned_away, TURNED_AWAY] += 1
            is_due = n == NONE and world.timing.visits[outcome.turned_away].lead_time < math.inf
            record.sums[interval, outcome.turned_away, DUE_JOBS] += is_due
        if n != NONE:
            take_due_date(world.timing, queues.jobs[n], outcome.turned_away)
    left = max(outcome.leavers + outcome.parked, outcome.sent, 1)
    while n != NONE:
        mate, queues.jobs[n].mate = queues.jobs[n].mate, NONE
        _pass_on(model, world, state, n, row, left)
        n, left = mate, left - 1
    status.tickets += 2 * (outcome.parked > 0)


@inline
def _change_mode(world: World, state: State, n: int, outcome: Any, key: np.uint64) -> int:
    """A server goes into the outcome's target, or job n joins a batch there.

    Returns job n, unless it is taken along.
    """
    holders, jobs, slot = world.timing.holders, world.clocks.queues.jobs, outcome.target
    if holders[slot].rides:
        first = jobs[world.clocks.status[0].last_started]
        jobs[n].slot, jobs[n].mate, first.mate = slot, first.mate, n
        if holders[first.slot].waits:
            _hold_rider(world, state, slot, 1.0)
        else:
            _begin_service(world, n)
        return NONE
    server, n = n, NONE
    if holders[slot].jobs == 0:
        n, server = server, _new_row(world.clocks.queues, world.clocks.status[0], NONE, key)
    seat(world, server, slot, key)
    rider = jobs[server].mate if world.timing.has_riders else NONE
    while rider != NONE and holders[jobs[rider].slot].rides:
        held = 1.0 * holders[slot].waits - holders[outcome.source].waits
        _hold_rider(world, state, jobs[rider].slot, held)
        rider = jobs[rider].mate
    return n


@inline
def _hold_rider(world: World, state: State, riding: int, jobs: float) -> None:
    """While their server sets up or is down, riders count in the next slot."""
    for slot, amount in ((riding, -jobs), (riding + 1, jobs)):
        state.slots[slot] += amount
        enter(world.ledger, slot, state.slots[slot], world.clocks.status[0].now)


@inline
def alight(world: World, n: int) -> None:
    """Job n's service ends, and so now does that of each of its riders."""
    queues = world.clocks.queues
    while (
        queues.jobs[n].mate != NONE
        and world.timing.holders[queues.jobs[queues.jobs[n].mate].slot].rides
    ):
        rider = queues.jobs[n].mate
        queues.jobs[n].mate, queues.jobs[rider].mate = queues.jobs[rider].mate, NONE
        link(queues, rider, queues.jobs[rider].slot)
        book(world.clocks.calendar, rider, world.clocks.status[0].now)


@inline
def bring(world: World, j: int, due: float) -> None:
    """A new job joins the class's queue, by no outcome. With no target there, it is `due` then."""
    timing, clocks, status = world.timing, world.clocks, world.clocks.status[0]
    clocks.brought[j] += 1
    key = branch(status.seed ^ timing.visits[j].name, clocks.brought[j])
    n = _new_row(clocks.queues, status, status.interval, key)
    status.release += timing.mean_gap
    clocks.queues.jobs[n].release, clocks.queues.jobs[n].due = status.release, due
    _join(world, n, j)
    put_in(timing.holders, clocks, n, timing.first_queue + j)


@inline
def _join(world: World, n: int, j: int) -> None:
    job = world.clocks.queues.jobs[n]
    _begin_visit(world.timing, world.clocks, n, j)
    take_due_date(world.timing, job, j)
    job.rank = rank_of(world.order, job)


@inline
def _pass_on(model: Dynamics, world: World, state: State, n: int, row: int, left: int) -> None:
    """Job n, which is in no list, goes where the outcome takes it. It is one of `left` such."""
    timing, queues, status = world.timing, world.clocks.queues, world.clocks.status[0]
    job, outcome, slot = queues.jobs[n], model.outcomes[row], NONE
    if outcome.joins != NONE:
        slot = timing.first_queue + outcome.joins
    elif outcome.sent or outcome.parked:
        place = uniform(keyed(world.clocks.dice, job.key, UNIT)) * left if left > 1 else 0.0
        slot = _stop_for(model, world, state, row, place)
        if slot != NONE and timing.holders[slot].parks:
            # In order of their coming, and of a batch the one that keeps the server last.
            job.rank, job.passes, job.ticket = (
                0.0,
                0,
                status.tickets + timing.holders[slot].keeps_server,
            )
            seat(world, n, slot, job.key)
            return
    elif outcome.leaves == NONE:
        slot = timing.holders[outcome.source].queue
    if outcome.leaves != NONE:
        goes_on = slot != NONE or outcome.turned_away != NONE
        ending = SERVED if not outcome.from_queue else NONE if goes_on else GAVE_UP
        _end_visit(world.record, job, status.now, ending)
        if ending == SERVED and not goes_on:
            note_journey(world.record, job, status.now)
    if outcome.joins != NONE:
        job.passes = outcome.passes
        _join(world, n, outcome.joins)
    if slot == NONE:
        is_done = outcome.leaves != NONE and not outcome.from_queue and outcome.turned_away == NONE
        stop_lead_time(timing, world.record, world.ledger.unpaid, job, status.now, not is_done)
        status.unfinished -= job.first_interval != NONE
        free_row(queues, n)
    else:
        put_in(timing.holders, world.clocks, n, slot)
        if timing.holders[slot].clock == PATIENCE:
            mark(world.marks, model, job.job_class)


@inline
def _stop_for(model: Dynamics, world: World, state: State, row: int, place: float) -> int:
    """The junctions and parking slots that are short of their counts get the jobs, at random."""
    for i in range(model.changes.shape[1]):
        slot = model.changes[row, i].index
        holder = world.timing.holders[slot]
        if holder.junction != NONE or holder.parks:
            place -= state.slots[slot] - world.clocks.queues.sizes[slot]
            if place < 0:
                if not holder.parks:
                    put(world.arriving, holder.junction)
                return slot
    return NONE


@inline
def _new_row(queues: Queues, status: Any, interval: int, key: np.uint64) -> int:
    n = take_row(queues)
    job = queues.jobs[n]
    job.first_class = job.mate = job.decision = job.level = NONE
    job.first_interval, job.entered, job.ticket = interval, status.now, status.tickets
    job.due_class, job.is_timed, job.due, job.rank = NONE, False, math.inf, 0.0
    job.passes = 0
    job.identity, job.key, job.events = branch(key, 0), branch(key, 1), 0
    for clock in range(AWAY, queues.left.shape[1]):
        queues.left[n, clock] = NONE
    status.unfinished += interval != NONE
    return n


@inline
def _begin_visit(timing: Timing, clocks: Clocks, n: int, j: int) -> None:
    queues, status, visit = clocks.queues, clocks.status[0], timing.visits[j]
    job = queues.jobs[n]
    key_visit(job, visit.level)
    job.job_class, job.arrived, job.waited = j, status.now, 0.0
    job.interval = _interval_for(status, job)
    job.ticket, job.decision = status.tickets, status.decisions
    job.first_class = j if job.first_class == NONE else job.first_class
    status.tickets += 1
    for clock in range(queues.left.shape[1]):
        queues.left[n, clock] = NONE
        if clock < AWAY and visit.distributions[clock] != NONE:
            dice = keyed(clocks.dice, job.key, CLOCK + clock)
            queues.left[n, clock] = draw(timing.distributions, visit.distributions[clock], dice)


@inline
def _interval_for(status: Any, job: Any) -> int:
    """A job that entered before the horizon counts at every step, however late it comes to it."""
    is_late = status.interval == NONE and job.first_interval != NONE
    return status.late_interval if is_late else status.interval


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
    while holder.waits and n != NONE:
        clocks.queues.jobs[n].waited += clocks.status[0].now - job.moved
        n = clocks.queues.jobs[n].mate


@inline
def put_in(holders: Records, clocks: Clocks, n: int, slot: int) -> None:
    link(clocks.queues, n, slot)
    clocks.queues.jobs[n].moved = clocks.status[0].now
    if holders[slot].transition != NONE:
        start_clock(clocks, n, holders[slot].clock, holders[slot].mean)


@inline
def seat(world: World, n: int, slot: int, key: np.uint64) -> None:
    """Put a job and its mates in a slot. If service begins for the first time, their waits end."""
    holder, left = world.timing.holders[slot], world.clocks.queues.left
    if holder.clock >= AWAY and holder.distribution != NONE and left[n, holder.clock] < 0:
        dice = keyed(world.clocks.dice, key, CLOCK + holder.clock)
        left[n, holder.clock] = draw(world.timing.distributions, holder.distribution, dice)
    put_in(world.timing.holders, world.clocks, n, slot)
    while n != NONE and holder.clock == WORK:
        _begin_service(world, n)
        n = world.clocks.queues.jobs[n].mate


@inline
def _begin_service(world: World, n: int) -> None:
    job, status = world.clocks.queues.jobs[n], world.clocks.status[0]
    if job.decision != NONE:
        waited = job.decision != status.decisions
        note_wait(world.record, job, status.now - job.arrived, waited, True)
    if ends_lead_time(world.timing, job):
        stop_lead_time(world.timing, world.record, world.ledger.unpaid, job, status.now, False)
    job.decision = NONE


@inline
def clear(world: World, now: float) -> None:
    """Send every job away. One that is being recorded counts as if its stay ended now."""
    holders, queues, record = world.timing.holders, world.clocks.queues, world.record
    for slot in range(len(queues.sizes)):
        n = queues.oldest[slot]
        queues.oldest[slot], queues.youngest[slot], queues.sizes[slot] = NONE, NONE, 0.0
        while n != NONE:
            unit = queues.jobs[n]
            while n != NONE:
                if holders[slot].queue != NONE:
                    queues.jobs[n].waited += holders[slot].waits * (now - unit.moved)
                    _cut_short(record, queues.jobs[n], now)
                stop_lead_time(world.timing, record, world.ledger.unpaid, queues.jobs[n], now, True)
                free_row(queues, n)
                n = queues.jobs[n].mate
            n = unit.younger


@inline
def _cut_short(record: Record, job: Any, now: float) -> None:
    _end_visit(record, job, now, NONE)
    note_journey(record, job, now)
    if notes(record, job.first_interval):
        record.sums[job.first_interval, job.first_class, CUT_SHORT] += 1
