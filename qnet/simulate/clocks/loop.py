"""The clock simulator's event loop.

A step is a decision, the time until the next entry of the calendar, and all that happens at that
instant. With a period the loop stops only at the end of one, and with a horizon only at the end of
a replication. CYCLES counts those.
"""

import math
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats
from qnet.compiled.kernel import inline, short_loops_kernel
from qnet.compiled.random import Stream
from qnet.model.dynamics import NONE, NOTHING, Dynamics
from qnet.model.events import draw_outcome, past_guards
from qnet.model.state import State, copy, is_initial
from qnet.model.table import ONE
from qnet.policies.policy import hands_over
from qnet.simulate.clocks.calendar import cancel
from qnet.simulate.clocks.deciding import Decider, decide
from qnet.simulate.clocks.due_dates import charge_all
from qnet.simulate.clocks.jobs import FIRST_SOURCE, HORIZON, STAGE_END, World, alight, happen
from qnet.simulate.clocks.keys import CLOCK, OUTCOME, branch, keyed, next_key
from qnet.simulate.clocks.ledger import post
from qnet.simulate.clocks.opening import Opening
from qnet.simulate.clocks.schedule import (
    begin,
    end_stage,
    has_run_on,
    look_afresh,
    pass_horizon,
    restart_clock,
)
from qnet.simulate.clocks.sources import renew, set_paces, transition_of
from qnet.simulate.clocks.timing import AWAY, WORK
from qnet.simulate.markov import StoppingRule, Trace
from qnet.simulate.totals import (
    ARRIVALS,
    CYCLES,
    EVENTS,
    FALLBACK,
    STEPS,
    TIME,
    Tallies,
    add_counters,
)

_ROUNDING = 1e-13  # of the clock's reading


class ClockSimulator(NamedTuple):
    model: Dynamics
    decider: Decider
    world: World
    horizon: float
    opening: Opening


@short_loops_kernel
def run_clocks(
    simulator: ClockSimulator,
    state: State,
    rng: Stream,
    tallies: Tallies,
    stop: StoppingRule,
    trace: Trace,
) -> bool:
    """Add to the tallies until it stops. False: it stopped early, for want of rows for jobs, or
    after a replication that may have ended in a deadlock.

    Only the policy draws from `rng`. In the trace, the place of the slot ONE holds the time that
    each state lasted.
    """
    model, control, world = simulator.model, simulator.decider.control, simulator.world
    counts, status, row, is_stale = tallies.counts, world.clocks.status[0], 0, True
    is_local = control.allocator.shortlist.by_station
    while True:
        goes_on = (counts[stop.counter] < stop.target or not status.may_stop) and (
            counts[STEPS] < stop.most_steps
        )
        stops = (
            not goes_on or status.is_stuck or world.clocks.queues.spare[-1] <= world.timing.most_new
        )
        if stops or not status.running:
            _post(world, state, tallies)
        if stops:
            return not goes_on
        if not status.running:
            begin(world, simulator.opening, state, simulator.horizon)
        # The fallback rule reads every count, so from its start to its end all stations decide.
        is_over = is_local and control.has_fallback and hands_over(control.scorer, model, state)
        if is_stale or is_over:
            look_afresh(model, world, state)
        if trace.before and row < len(trace.slots):
            copy(state.slots, trace.slots[row])
        decide(model, simulator.decider, world, state, rng)
        set_paces(world)
        time = max(world.clocks.calendar.times[0] - status.now, 0.0)
        if row < len(trace.slots):
            if not trace.before:
                copy(state.slots, trace.slots[row])
            trace.slots[row, ONE], row = time, row + 1
        if status.interval != NONE:
            counts[TIME] += time
            if control.has_fallback:
                counts[FALLBACK] += hands_over(control.scorer, model, state) * time
        is_stale = _step(model, world, state, tallies, simulator.horizon) | is_over


@inline
def _step(model: Dynamics, world: World, state: State, tallies: Tallies, horizon: float) -> bool:
    """Go to the next instant at which something happens, and let it.

    Returns whether anything may have changed anywhere.
    """
    status, counts = world.clocks.status[0], tallies.counts
    status.now = max(world.clocks.calendar.times[0], status.now)
    n_due, others = _collect(model, world, state)
    _happen_all(model, world, state, counts, n_due)
    counts[STEPS] += 1
    if others:
        _post(world, state, tallies)
    if others & 1 << STAGE_END:
        end_stage(model, world, state)
    if others & 1 << HORIZON:
        pass_horizon(world)
    if horizon < math.inf:
        status.may_stop = status.interval == NONE and has_run_on(world)
        counts[CYCLES] += status.may_stop
    elif len(world.timing.stages):
        status.may_stop = others & 1 << STAGE_END and status.stage == 0
        counts[CYCLES] += status.may_stop
    else:
        counts[CYCLES] += is_initial(model, state)
    return others != 0 or not status.running


@inline
def _collect(model: Dynamics, world: World, state: State) -> tuple[int, int]:
    """Take all that is due off the calendar, and draw the outcomes.

    Returns how many are listed in `due`, and a bit for each other owner whose time has come.
    """
    timing, calendar, queues = world.timing, world.clocks.calendar, world.clocks.queues
    now, n_due, others = world.clocks.status[0].now, 0, 0
    last = now + timing.tie + _ROUNDING * now
    while n_due + others == 0 or (timing.tie and calendar.size[0] and calendar.times[0] <= last):
        n = calendar.owners[0]
        cancel(calendar, n)
        if n < FIRST_SOURCE:
            others |= 1 << n
            continue
        owner, source, alone = queues.jobs[n], n - FIRST_SOURCE, False
        key, purpose = owner.key, OUTCOME
        if source < len(timing.sources):
            t, alone = transition_of(model, world, state, source), timing.sources[source].rate > 0
        else:
            t, clock = timing.holders[owner.slot].transition, timing.holders[owner.slot].clock
            key = key if clock < AWAY else next_key(owner)
            queues.left[n, clock], purpose = NONE, CLOCK + queues.left.shape[1] + clock
            if timing.has_riders and clock == WORK:
                alight(world, n)
        owner.outcome = NOTHING
        if t != NONE and not (alone and n_due):
            owner.outcome = _outcome_of(model, t, world.clocks.dice, key, purpose)
        world.clocks.due[n_due], n_due = n, n_due + 1
        if alone:  # it may befall any job, so it happens by itself
            break
    if now > timing.longest_reading:
        restart_clock(world)
    return n_due, others


@inline
def _outcome_of(model: Dynamics, t: int, dice: Stream, key: np.uint64, purpose: int) -> int:
    if model.transitions[t].last == model.transitions[t].first + 1:
        return model.transitions[t].first
    return draw_outcome(model, t, keyed(dice, key, purpose))


@inline
def _happen_all(model: Dynamics, world: World, state: State, counts: Floats, n_due: int) -> None:
    """An outcome that would turn a job away lets the others go first, since they may make room."""
    due, jobs, sources = world.clocks.due, world.clocks.queues.jobs, len(world.timing.sources)
    may_wait, is_closed = True, world.timing.closes and world.clocks.status[0].interval == NONE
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
            may_wait, is_job = True, n >= FIRST_SOURCE + sources
            key = next_key(jobs[n]) if is_job else branch(jobs[n].key, 0)
            if outcome != NOTHING or is_job:
                happen(model, world, state, n if is_job else NONE, outcome, key)
            if not is_job:
                renew(world, n - FIRST_SOURCE)
            if world.clocks.status[0].interval != NONE:
                counts[EVENTS] += outcome != NOTHING
                counts[ARRIVALS] += model.outcomes[outcome].arrival
        may_wait, n_due = kept < n_due, kept


@inline
def _post(world: World, state: State, tallies: Tallies) -> None:
    """Past the horizon, all is dropped."""
    status = world.clocks.status[0]
    post(world.ledger, state, tallies, world.record, status.interval, status.now)
    jobs, unpaid = world.clocks.queues.jobs, world.ledger.unpaid
    charge_all(world.timing, jobs, unpaid, state.counters, status.now)
    add_counters(state, tallies, 1.0 * (status.interval != NONE))
