"""The stages of the period, the horizon, and the start of a run.

A replication goes on past its horizon, unmeasured, until the jobs that came before it
have left: to drop them would be to drop the longest waits. Jobs go on coming meanwhile, unless the
network is overloaded, in which case some of the earlier ones might never leave.
"""

import math

from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE, NOTHING, Dynamics
from qnet.model.events import add
from qnet.model.state import State, copy
from qnet.policies.ages import ARRIVAL
from qnet.simulate.clocks.calendar import book
from qnet.simulate.clocks.draws import draw
from qnet.simulate.clocks.jobs import FIRST_SOURCE, HORIZON, STAGE_END, World, bring, clear, disturb
from qnet.simulate.clocks.keys import CLOCK, branch, keyed
from qnet.simulate.clocks.ledger import enter_all, put
from qnet.simulate.clocks.marks import mark_all
from qnet.simulate.clocks.opening import Opening
from qnet.simulate.clocks.service import interrupt_overtime
from qnet.simulate.clocks.sources import renew, set_mean

_RUN_ON, _LEAST_RUN_ON = 10, 10**6  # times the steps within the horizon, and steps


@inline
def begin(world: World, opening: Opening, state: State, horizon: float) -> None:
    """At the start of the period."""
    calendar, status = world.clocks.calendar, world.clocks.status[0]
    for place in range(calendar.size[0]):
        calendar.places[calendar.owners[place]] = NONE
    calendar.size[0] = 0
    copy(opening.slots, state.slots)
    _shift_ledger(world)
    status.now = status.period_start = status.release = 0.0
    status.stage = status.interval = status.decisions = status.unfinished = 0
    status.running, status.unmatched = True, False
    if horizon < math.inf:
        book(calendar, HORIZON, horizon)
    if len(world.timing.stages):
        book(calendar, STAGE_END, world.timing.stages[0].end)
    status.seed = branch(status.seed, 0)  # each replication has its own
    status.demand_key = branch(status.seed, 1)
    _draw_demand(world)
    for source in range(len(world.timing.sources)):
        row = world.clocks.queues.jobs[FIRST_SOURCE + source]
        row.identity, row.laps = branch(status.seed ^ world.timing.sources[source].name, 0), 0
        world.clocks.means[source] = math.inf
        renew(world, source)
        world.clocks.queues.left[FIRST_SOURCE + source, 0] *= opening.left[source]
    for j in range(len(world.clocks.brought)):
        world.clocks.brought[j] = 0
    for j in opening.jobs:
        bring(world, j, world.timing.visits[j].initial_due)


@inline
def look_afresh(model: Dynamics, world: World, state: State) -> None:
    """Take it that anything may have changed."""
    timing, status = world.timing, world.clocks.status[0]
    enter_all(world.ledger, timing, state, status.interval, status.now)
    disturb(model, world, state, NOTHING)
    mark_all(world.marks)
    for t in range(len(world.triggered.listed) * (len(timing.woken) > 0)):
        put(world.triggered, t)
    for slot in range(len(state.slots)):
        if timing.holders[slot].junction != NONE and state.slots[slot] > 0:
            put(world.arriving, timing.holders[slot].junction)
    for stream in range(timing.stream_means.shape[1]):
        first = model.transitions[timing.members[timing.sources[stream].first]].first
        factor = status.demand if model.outcomes[first].arrival else 1.0
        set_mean(world, stream, timing.stream_means[_in_force(world), stream] / factor)


@inline
def _draw_demand(world: World) -> None:
    timing, status = world.timing, world.clocks.status[0]
    if timing.demand != NONE:
        status.demand_key = branch(status.demand_key, 0)
        dice = keyed(world.clocks.dice, status.demand_key, CLOCK)
        status.demand = draw(timing.distributions, timing.demand, dice)


@inline
def _in_force(world: World) -> int:
    stages = world.timing.stages
    return stages[world.clocks.status[0].stage].interval if len(stages) else 0


@inline
def end_stage(model: Dynamics, world: World, state: State) -> None:
    timing, clocks, status = world.timing, world.clocks, world.clocks.status[0]
    add(timing.stage_changes, status.stage, 1.0, state.slots)
    if model.preemptive:
        interrupt_overtime(model, timing, clocks.queues, state, clocks.due)
        status.unmatched = True
    status.stage = (status.stage + 1) % len(timing.stages)
    if status.stage == 0:
        status.period_start = status.now
    if timing.stages[status.stage].new_demand:
        _draw_demand(world)
    book(clocks.calendar, STAGE_END, status.period_start + timing.stages[status.stage].end)
    status.late_interval = _in_force(world)
    if status.interval != NONE:
        status.interval = status.late_interval


@inline
def pass_horizon(world: World) -> None:
    status = world.clocks.status[0]
    status.late_interval, status.interval = _in_force(world), NONE
    status.steps_left = (_LEAST_RUN_ON + _RUN_ON * status.decisions) * (len(world.record.sums) > 0)


@inline
def has_run_on(world: World) -> bool:
    """Counts a step past the horizon. Returns whether the replication is over."""
    status = world.clocks.status[0]
    status.steps_left -= 1
    if status.unfinished == 0 or status.steps_left <= 0:
        status.is_stuck = (
            world.timing.may_deadlock and status.unfinished > 0 and len(world.record.sums) > 0
        )
        clear(world, status.now)
        status.running = False
    return not status.running


@inline
def restart_clock(world: World) -> None:
    """Make the present time 0, so that a long run loses no digits."""
    calendar, status, jobs = world.clocks.calendar, world.clocks.status[0], world.clocks.queues.jobs
    for place in range(calendar.size[0]):
        calendar.times[place] -= status.now
    for n in range(len(jobs)):
        jobs[n].arrived -= status.now
        jobs[n].entered -= status.now
        jobs[n].moved -= status.now
        jobs[n].due -= status.now
        jobs[n].paid_until -= status.now
        jobs[n].release -= status.now
        jobs[n].rank -= status.now * (world.order.kind != ARRIVAL)
    status.release -= status.now
    status.period_start -= status.now
    _shift_ledger(world)
    status.now = 0.0


@inline
def _shift_ledger(world: World) -> None:
    for n in range(len(world.ledger.lines)):
        world.ledger.lines[n].since -= world.clocks.status[0].now
