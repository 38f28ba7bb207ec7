"""Which jobs are in service. A policy changes only the counts, and the jobs are moved to match.

Within a class the oldest job that waits starts first, and the youngest in service is interrupted
first.
"""

from typing import Any

from qnet.arrays import Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.state import State, assign
from qnet.simulate.clocks.jobs import Floor, put_in, take_out
from qnet.simulate.clocks.queues import Queues
from qnet.simulate.clocks.record import note_wait
from qnet.simulate.clocks.timing import WORK, Timing


@inline
def follow_counts(model: Dynamics, floor: Floor, state: State) -> bool:
    """Move jobs until each slot has as many as its count. Returns whether any was moved.

    The slots are gone through twice: for jobs to interrupt, and then for jobs to start.
    """
    timing, clocks, queues = floor.timing, floor.clocks, floor.clocks.queues
    slots, status, turn = timing.beyond_queues, clocks.status[0], 0
    moved = interrupted = False
    while True:
        while turn < len(slots) and queues.sizes[slots[turn]] <= state.slots[slots[turn]]:
            turn += 1
        while len(slots) <= turn < 2 * len(slots):
            if queues.sizes[slots[turn - len(slots)]] < state.slots[slots[turn - len(slots)]]:
                break
            turn += 1
        if turn < len(slots):
            n, interrupted = queues.youngest[slots[turn]], True
            target = timing.holders[slots[turn]].queue
        elif turn < 2 * len(slots):
            target = slots[turn - len(slots)]
            n = queues.oldest[timing.holders[target].queue]
        else:
            n = _out_of_turn(model, timing, queues) if interrupted and model.flexible else NONE
            if n == NONE:
                return moved
            target, turn = timing.holders[queues.jobs[n].slot].queue, len(slots)
        take_out(timing.holders, clocks, n)
        put_in(timing.holders, clocks, n, target)
        job, moved = queues.jobs[n], True
        if job.decision != NONE and timing.holders[target].clock == WORK:
            waited = job.decision != status.decisions
            note_wait(floor.record, job, status.now - job.arrived, waited, True)
            job.decision = NONE


@inline
def _out_of_turn(model: Dynamics, timing: Timing, queues: Queues) -> int:
    """A job in service that is younger than one of its class that another station put down."""
    for j in range(len(timing.job_shapes)):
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
        while state.free[s] < 0:
            best = first
            for a in range(first, last):
                younger = _ticket(queues.jobs, next_out[a]) > _ticket(queues.jobs, next_out[best])
                best = a if younger else best
            assign(model, state, best, -1.0)
            next_out[best] = queues.jobs[next_out[best]].older


@inline
def show_oldest(rings: Ints, timing: Timing, queues: Queues) -> None:
    """For a rule that goes by age. Each ring has one place, for the first job that waits."""
    for j in range(len(rings)):
        rings[j, 0] = _ticket(queues.jobs, queues.oldest[timing.first_queue + j])
