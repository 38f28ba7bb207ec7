"""What the table's rows do to a state: the rate of transitions, a draw of one, and its outcome."""

from typing import Any

from qnet.arrays import Records
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, uniform
from qnet.model.dynamics import NONE, NOTHING, Dynamics
from qnet.model.state import ISSUED, LONGEST, State, Tickets, ticket_place


@inline
def rate_of(model: Dynamics, state: State, t: int) -> float:
    """Servers on overtime take `free` below 0."""
    return model.transitions[t].rate * max(state.slots[model.transitions[t].driver], 0.0)


@inline
def total_rate(model: Dynamics, state: State, first: int, last: int) -> float:
    """Of the transitions from `first` up to `last`."""
    rate = 0.0
    for t in range(first, last):
        rate += rate_of(model, state, t)
    return rate


@inline
def outcome_at(
    model: Dynamics, state: State, first: int, last: int, point: float, rng: Stream
) -> int:
    """An outcome of the transition that covers the point, with their rates laid end to end."""
    for t in range(first, last):
        point -= rate_of(model, state, t)
        if point < 0:
            return past_guards(model, state, draw_outcome(model, t, rng))
    return NOTHING


@inline
def draw_outcome(model: Dynamics, t: int, rng: Stream) -> int:
    outcome, last = model.transitions[t].first, model.transitions[t].last - 1
    if outcome < last:
        point = uniform(rng) - model.outcomes[outcome].probability
        while point >= 0 and outcome < last:
            outcome += 1
            point -= model.outcomes[outcome].probability
    return outcome


@inline
def past_guards(model: Dynamics, state: State, outcome: int) -> int:
    """The outcome that this one comes to in this state."""
    while model.outcomes[outcome].guard != NONE:
        guard = model.outcomes[outcome]
        outcome = guard.below + (state.slots[guard.guard] >= guard.limit)
    return outcome


@inline
def apply(model: Dynamics, state: State, outcome: int, rng: Stream) -> None:
    """`outcome` is past its guards. `rng` is drawn from only to keep the order of arrival."""
    _move_tickets(state.tickets, state, model.outcomes[outcome], rng)
    change(model, state, outcome)


@inline
def change(model: Dynamics, state: State, outcome: int) -> None:
    add(model.changes, outcome, 1.0, state.slots)
    add(model.counts, outcome, 1.0, state.counters)


@inline
def add(entries: Records, row: int, times: float, target: Any) -> None:
    for i in range(entries.shape[1]):
        target[entries[row, i].index] += times * entries[row, i].amount


@inline
def _move_tickets(tickets: Tickets | None, state: State, outcome: Any, rng: Stream) -> None:
    """Jobs in service come first in their ring."""
    if tickets is None:
        return
    j, k, rings = outcome.leaves, outcome.joins, tickets.rings
    if k != NONE:
        rings[k, ticket_place(tickets, k, int(state.jobs[k]))] = tickets.marks[ISSUED]
        tickets.marks[ISSUED] += 1
        tickets.marks[LONGEST] = max(tickets.marks[LONGEST], int(state.jobs[k]) + 1)
    if outcome.from_queue:  # its time had no memory, so each waiting job is as likely to be the one
        last = int(state.jobs[j]) - (j != k)
        leaver = int(state.jobs[j]) - 1 - int(uniform(rng) * state.waiting[j])
        for position in range(leaver, last):
            behind = rings[j, ticket_place(tickets, j, position + 1)]
            rings[j, ticket_place(tickets, j, position)] = behind
    elif j != NONE:
        tickets.head[j] = ticket_place(tickets, j, outcome.leavers)
