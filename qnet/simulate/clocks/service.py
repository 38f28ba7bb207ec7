"""Which jobs are in service. A policy changes only the counts, and the jobs are moved to match.

Within a class the oldest job that waits starts first, and the youngest in service is interrupted
first.
"""

import math
from typing import Any

from qnet.arrays import Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.state import Part, State, assign
from qnet.policies.allocator import has_own_moves
from qnet.policies.shortlist import Shortlist
from qnet.simulate.clocks.jobs import World, bring, seat, take_out
from qnet.simulate.clocks.ledger import enter, enter_outcome
from qnet.simulate.clocks.queues import Queues
from qnet.simulate.clocks.timing import Timing


@inline
def follow_counts(
    model: Dynamics, world: World, shortlist: Shortlist, state: State, listed: Part
) -> bool:
    """Move jobs until each slot has as many as its count. Returns whether any was moved."""
    timing, clocks, queues = world.timing, world.clocks, world.clocks.queues
    unequal, made = clocks.due, shortlist.made[0]
    if made == NONE:
        emptying, filling = _list_unequal(model, world, shortlist, state, listed)
    else:
        enter_outcome(world.ledger, model, state, made, clocks.status[0].now)
        emptying, filling, unequal[0], shortlist.made[0] = 0, 1, model.outcomes[made].target, NONE
        for _ in range(-model.outcomes[made].leavers):
            bring(world, timing.holders[unequal[0]].queue - timing.first_queue, math.inf)
    moved, may_swap = emptying + filling > 0, emptying > 0 and model.flexible
    while emptying or filling or may_swap:
        if emptying:
            emptying -= 1
            slot = unequal[len(unequal) - 1 - emptying]
            n, target = queues.youngest[slot], timing.holders[slot].queue
            emptying += queues.sizes[slot] - 1 > state.slots[slot]
        elif filling:
            target = unequal[filling - 1]
            n = queues.oldest[timing.holders[target].queue]
            filling -= queues.sizes[target] + 1 >= state.slots[target]
        else:
            n = _out_of_turn(model, timing, queues, shortlist, listed)
            if n == NONE:
                break
            unequal[0], filling = queues.jobs[n].slot, 1
            target = timing.holders[unequal[0]].queue
        last = NONE
        for _ in range(timing.holders[target].jobs):  # a batch takes the next in its queue too
            mate = n if last == NONE else queues.oldest[timing.holders[target].queue]
            take_out(timing.holders, clocks, mate)
            if last != NONE:
                queues.jobs[last].mate = mate
            last = mate
        seat(world, n, target, queues.jobs[n].key)
        clocks.status[0].last_started = n
    return moved


@inline
def _list_unequal(
    model: Dynamics, world: World, shortlist: Shortlist, state: State, listed: Part
) -> tuple[int, int]:
    """After plain moves: how many slots have too many jobs, and too few. Each end of `due` names
    one kind.
    """
    timing, due, now, over, under = world.timing, world.clocks.due, world.clocks.status[0].now, 0, 0
    for i in range(listed.last * (not has_own_moves(model.moves))):
        a = shortlist.activities[i]
        slot = timing.first_busy + a
        short = state.busy[a] - world.clocks.queues.sizes[slot]
        if short:
            due[under if short > 0 else len(due) - 1 - over] = slot
            over, under = over + (short < 0), under + (short > 0)
            queue, free = timing.holders[slot].queue, timing.first_free + model.activity_station[a]
            for changed in (slot, queue, free):
                enter(world.ledger, changed, state.slots[changed], now)
    return over, under


@inline
def _out_of_turn(
    model: Dynamics, timing: Timing, queues: Queues, shortlist: Shortlist, listed: Part
) -> int:
    """A job in service that is younger than one of its class that another station put down."""
    for position in range(listed.last):
        a = shortlist.activities[position]
        j = model.activity_class[a]
        if a != model.class_activities[model.class_start[j]]:  # once for each class
            continue
        n = NONE
        for i in range(model.class_start[j], model.class_start[j + 1]):
            other = queues.youngest[timing.first_busy + model.class_activities[i]]
            n = other if _ticket(queues.jobs, other) > _ticket(queues.jobs, n) else n
        if (
            NONE
            < _ticket(queues.jobs, queues.oldest[timing.first_queue + j])
            < _ticket(queues.jobs, n)
        ):
            return n
    return NONE


@inline
def _ticket(jobs: Any, n: int) -> int:
    return NONE if n == NONE else jobs[n].ticket


@inline
def interrupt_overtime(
    model: Dynamics, timing: Timing, queues: Queues, state: State, next_out: Ints
) -> None:
    """Stop the youngest jobs at each station that is serving more than it has servers on shift.

    Only the counts change. `next_out` [A] is scratch.
    """
    for s in range(len(state.free)):
        first, last = model.station_start[s], model.station_start[s + 1]
        for a in range(first, last):
            next_out[a] = queues.youngest[timing.first_busy + a]
        while state.free[s] < min(state.servers[s], 0):  # more may be down than are on shift
            best = first
            for a in range(first, last):
                younger = _ticket(queues.jobs, next_out[a]) > _ticket(queues.jobs, next_out[best])
                best = a if younger else best
            assign(model, state, best, -1.0)
            next_out[best] = queues.jobs[next_out[best]].older
