"""The clock simulator's event loop.

A step is a decision, the time until the next entry of the calendar, and all that happens at that
instant. With a period the loop stops only at the end of one, and with a horizon only at the end of
a replication. CYCLES counts those.
"""

import math
from typing import Any, NamedTuple

from qnet.arrays import Floats
from qnet.compiled.kernel import inline, short_loops_kernel
from qnet.compiled.random import Stream, uniform
from qnet.model.dynamics import NONE, NOTHING, Dynamics
from qnet.model.events import draw_outcome, past_guards, rate_of
from qnet.model.state import State, copy, is_initial, whole
from qnet.model.table import ONE
from qnet.policies.allocator import allocate, first_arriving, next_dispatch
from qnet.policies.policy import Control, hands_over
from qnet.simulate.clocks.calendar import book, cancel
from qnet.simulate.clocks.jobs import (
    FIRST_STREAM,
    HORIZON,
    MEMORYLESS,
    STAGE_END,
    Floor,
    happen,
)
from qnet.simulate.clocks.schedule import (
    begin,
    end_stage,
    has_run_on,
    pass_horizon,
    renew,
    restart_clock,
)
from qnet.simulate.clocks.service import follow_counts
from qnet.simulate.markov import StoppingRule, Trace
from qnet.simulate.totals import (
    ARRIVALS,
    CYCLES,
    EVENTS,
    FALLBACK,
    STEPS,
    Tallies,
    add_counters,
    add_sojourn,
)

_ROUNDING = 1e-13  # of the clock's reading


class ClockSimulator(NamedTuple):
    model: Dynamics
    control: Control
    floor: Floor
    horizon: float
    in_turns: bool  # a station's servers start one at a time
    held_back: Floats  # [S], scratch


@short_loops_kernel
def run_clocks(
    simulator: ClockSimulator,
    state: State,
    rng: Stream,
    tallies: Tallies,
    stop: StoppingRule,
    trace: Trace,
) -> bool:
    """Add to the tallies until it stops. False: it stopped early, for want of rows for jobs.

    In the trace, the place of the slot ONE holds the time that each state lasted.
    """
    model, control, floor = simulator.model, simulator.control, simulator.floor
    counts, status, row = tallies.counts, floor.clocks.status[0], 0
    while (counts[stop.counter] < stop.target or not status.may_stop) and (
        counts[STEPS] < stop.most_steps
    ):
        if floor.clocks.queues.spare[-1] <= len(floor.timing.streams) + 1:
            return False
        if not status.running:
            begin(model, floor, state, simulator.horizon, rng)
        if trace.before and row < len(trace.slots):
            copy(state.slots, trace.slots[row])
        _decide(simulator, state, rng)
        time = _time_to_next(model, floor, state, rng)
        if row < len(trace.slots):
            if not trace.before:
                copy(state.slots, trace.slots[row])
            trace.slots[row, ONE], row = time, row + 1
        if status.interval != NONE:
            _sojourn(floor, state, tallies, time)
            if control.has_fallback:
                counts[FALLBACK] += hands_over(control.scorer, model, state) * time
        _step(model, floor, state, tallies, simulator.horizon, rng)
    _take_counters(status.interval, state, tallies)
    return True


@inline
def _decide(simulator: ClockSimulator, state: State, rng: Stream) -> None:
    """A rule that goes by age sees only each class's first job, so its servers start in turns."""
    model, floor, again = simulator.model, simulator.floor, True
    status = floor.clocks.status[0]
    _dispatch(model.moves, simulator, state, rng)
    while again:
        held, decided = False, True
        if not status.unmatched:
            held = simulator.in_turns and _hold_back(state, simulator.held_back)
            decided = allocate(model, simulator.control, state, whole(state), rng)
            for s in range(len(state.free) * held):
                state.free[s] += simulator.held_back[s]
        moved = decided and follow_counts(model, floor, state)
        again, status.unmatched = status.unmatched or (held and moved), False
    status.decisions += 1


@inline
def _dispatch(moves: Any, simulator: ClockSimulator, state: State, rng: Stream) -> None:
    if moves is None:
        return
    model, floor = simulator.model, simulator.floor
    while first_arriving(moves, state) != NONE:
        row = next_dispatch(moves, model, simulator.control, state, rng)
        happen(
            model, floor, state, floor.clocks.queues.oldest[model.outcomes[row].source], row, rng
        )


@inline
def _hold_back(state: State, held_back: Floats) -> bool:
    waiting, held = 0.0, False
    for j in range(len(state.waiting)):
        waiting += state.waiting[j]
    for s in range(len(state.free) * (waiting > 1)):
        held_back[s] = max(state.free[s] - 1, 0.0)
        state.free[s] -= held_back[s]
        held |= held_back[s] > 0
    return held


@inline
def _time_to_next(model: Dynamics, floor: Floor, state: State, rng: Stream) -> float:
    calendar, now = floor.clocks.calendar, floor.clocks.status[0].now
    if len(floor.timing.memoryless):  # they share one clock, which is set afresh at each step
        cancel(calendar, MEMORYLESS)
        rate = _memoryless_rate(model, floor, state)
        if rate > 0:
            book(calendar, MEMORYLESS, now - math.log(1.0 - uniform(rng)) / rate)
    return max(calendar.times[0] - now, 0.0)


@inline
def _memoryless_rate(model: Dynamics, floor: Floor, state: State) -> float:
    rate = 0.0
    for t in floor.timing.memoryless:
        rate += max(rate_of(model, state, t), 0.0)
    return rate


@inline
def _sojourn(floor: Floor, state: State, tallies: Tallies, time: float) -> None:
    add_sojourn(state, tallies, time)
    if len(floor.record.integrals):
        integrals = floor.record.integrals[floor.clocks.status[0].interval]
        sums = len(state.slots) - len(integrals)
        integrals[0] += time
        for i in range(1, len(integrals)):
            integrals[i] += state.slots[sums + i] * time
        _add_down_on_shift(floor, state, time)


@inline
def _add_down_on_shift(floor: Floor, state: State, time: float) -> None:
    """Repairs go on off shift, where they cost nothing."""
    timing, interval, down = floor.timing, floor.clocks.status[0].interval, 0.0
    for mode in timing.down_modes:
        down += state.slots[mode.slot]
        if mode.is_last:
            lost, down = min(down, timing.on_shift[interval, mode.station]), 0.0
            floor.record.lost[interval, mode.station] += lost * time


@inline
def _step(
    model: Dynamics, floor: Floor, state: State, tallies: Tallies, horizon: float, rng: Stream
) -> None:
    """Go to the next instant at which something happens, and let it."""
    status, counts = floor.clocks.status[0], tallies.counts
    status.now = max(floor.clocks.calendar.times[0], status.now)
    n_due, others = _collect(model, floor, state, rng)
    _happen_all(model, floor, state, counts, n_due, rng)
    if others & 1 << STAGE_END:
        end_stage(model, floor, state)
    if others & 1 << HORIZON:
        _take_counters(status.interval, state, tallies)
        pass_horizon(floor)
    counts[STEPS] += 1
    if horizon < math.inf:
        status.may_stop = status.interval == NONE and has_run_on(floor)
        if status.interval == NONE:
            _take_counters(NONE, state, tallies)
        counts[CYCLES] += status.may_stop
    elif len(floor.timing.stages):
        status.may_stop = others & 1 << STAGE_END and status.stage == 0
        counts[CYCLES] += status.may_stop
    else:
        counts[CYCLES] += is_initial(model, state)


@inline
def _collect(model: Dynamics, floor: Floor, state: State, rng: Stream) -> tuple[int, int]:
    """Take all that is due off the calendar, and draw the outcomes.

    Returns how many are listed in `due`, and a bit for each other owner whose time has come.
    """
    timing, calendar, jobs = floor.timing, floor.clocks.calendar, floor.clocks.queues.jobs
    now, n_due, others = floor.clocks.status[0].now, 0, 0
    last = now + timing.tie + _ROUNDING * now
    while n_due + others == 0 or (timing.tie and calendar.size[0] and calendar.times[0] <= last):
        n = calendar.owners[0]
        cancel(calendar, n)
        if n < MEMORYLESS:
            others |= 1 << n
            continue
        if n == MEMORYLESS:
            t = _memoryless_transition(model, floor, state, rng)
        elif n < FIRST_STREAM + len(timing.streams):
            t = timing.streams[n - FIRST_STREAM].transition
        else:
            t = timing.holders[jobs[n].slot].transition
        jobs[n].outcome, floor.clocks.due[n_due] = draw_outcome(model, t, rng), n
        n_due += 1
        if n == MEMORYLESS:  # it may befall any job, so it happens by itself
            jobs[n].outcome = jobs[n].outcome if n_due == 1 else NOTHING
            break
    if now > timing.longest_reading:
        restart_clock(floor)
    return n_due, others


@inline
def _memoryless_transition(model: Dynamics, floor: Floor, state: State, rng: Stream) -> int:
    point, chosen = uniform(rng) * _memoryless_rate(model, floor, state), NONE
    for t in floor.timing.memoryless:
        if point >= 0 and rate_of(model, state, t) > 0:
            point, chosen = point - rate_of(model, state, t), t
    return chosen


@inline
def _happen_all(
    model: Dynamics, floor: Floor, state: State, counts: Floats, n_due: int, rng: Stream
) -> None:
    """An outcome that would turn a job away lets the others go first, since they may make room."""
    due, jobs, streams = floor.clocks.due, floor.clocks.queues.jobs, len(floor.timing.streams)
    may_wait, is_closed = True, floor.timing.closes and floor.clocks.status[0].interval == NONE
    while n_due:
        kept = 0
        for i in range(n_due):
            n = due[i]
            outcome = past_guards(model, state, jobs[n].outcome)
            if is_closed and model.outcomes[outcome].arrival:
                outcome = NOTHING
            if may_wait and n_due > 1 and model.outcomes[outcome].turned_away != NONE:
                due[kept], kept = n, kept + 1
                continue
            may_wait, is_job = True, n >= FIRST_STREAM + streams
            happen(model, floor, state, n if is_job else NONE, outcome, rng)
            if n >= FIRST_STREAM and not is_job:
                renew(floor, n - FIRST_STREAM, rng)
            if floor.clocks.status[0].interval != NONE:
                counts[EVENTS] += outcome != NOTHING
                counts[ARRIVALS] += model.outcomes[outcome].arrival
        may_wait, n_due = kept < n_due, kept


@inline
def _take_counters(interval: int, state: State, tallies: Tallies) -> None:
    """Past the horizon they are dropped."""
    add_counters(state, tallies, 1.0 * (interval != NONE))
