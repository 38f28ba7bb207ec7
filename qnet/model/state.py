"""A state as kernels see it. Counts are floats, since a server's effort may be shared."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Floats, Ints, Records
from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE, Dynamics, Moves
from qnet.model.table import PRESENT

ISSUED, LONGEST, MARGIN = range(3)


class Tickets(NamedTuple):
    """The order of arrival, for rules that go by age."""

    rings: Ints  # [J, a power of two]: each class's tickets, oldest first from `head`
    head: Ints  # [J]
    # The tickets ISSUED so far, the LONGEST that any class has been, and the most that a step adds.
    marks: Ints


class Ages(NamedTuple):
    """The first waiting job of each class, for policies that go by its times."""

    first: Ints  # [J]: its row, if there is one
    jobs: Records  # each has the times `arrived`, `entered` and `due`, a `rank` and a `ticket`
    now: Floats  # [1]


class State(NamedTuple):
    slots: Floats
    # Views of the slots, so a State must not be pickled or copied.
    jobs: Floats
    servers: Floats
    waiting: Floats
    busy: Floats
    free: Floats
    counters: Floats  # those that are tallied; outcomes only add to them
    tickets: Any  # or None where nobody asks
    ages: Any  # likewise


class Part(NamedTuple):
    """Consecutive stations that share no job with any other, and their activities."""

    first_station: int
    last_station: int  # one beyond, as in a range
    first: int
    last: int


def new_state(
    model: Dynamics,
    slots: Floats | None = None,
    tickets: Tickets | None = None,
    ages: Ages | None = None,
) -> State:
    """A view of these slots, or of the empty network's."""
    slots = model.initial.copy() if slots is None else slots
    j, s, a = len(model.class_start) - 1, len(model.station_start) - 1, len(model.activity_class)
    views = np.split(slots, np.cumsum([PRESENT + 1, j, s, j, a, s]))[1:-1]
    return State(slots, *views, np.zeros(model.n_counters), tickets, ages)  # type: ignore[call-arg]


def new_tickets(n_classes: int, largest_batch: int = 1) -> Tickets:
    rings = np.zeros((n_classes, 32 << largest_batch.bit_length()), np.int64)
    return Tickets(rings, np.zeros(n_classes, np.int64), np.array([0, 0, largest_batch + 1]))


@inline
def whole(state: State) -> Part:
    return Part(0, len(state.free), 0, len(state.busy))


@inline
def is_initial(model: Dynamics, state: State) -> bool:
    """Whether the network is empty, with the slots that features added as they began."""
    if state.slots[PRESENT] != 0:
        return False
    same = True
    first = PRESENT + 1 + 2 * len(state.jobs) + 2 * len(state.free) + len(state.busy)
    for slot in range(first, len(state.slots)):
        same &= state.slots[slot] == model.initial[slot]
    return same


@inline
def assign(model: Dynamics, state: State, activity: int, servers: float) -> None:
    """Make the plain move so many times, or take it back if the number is negative."""
    state.busy[activity] += servers
    state.waiting[model.activity_class[activity]] -= servers
    state.free[model.activity_station[activity]] -= servers


@inline
def can_start(model: Dynamics, state: State, activity: int) -> bool:
    return (startable(model.moves, state, model.activity_class[activity]) > 0) & (
        state.free[model.activity_station[activity]] > 0
    )


@inline
def startable(moves: Any, state: State, j: int) -> float:
    """The class's jobs that wait or are at hand, if they would do for a move. Otherwise 0."""
    if moves is None:
        return state.waiting[j]
    return _startable(moves.conditions, state, j, moves.least_jobs[j])


@inline
def _startable(conditions: Any, state: State, j: int, least: float) -> float:
    if conditions is None:
        return state.waiting[j] * (state.waiting[j] > least - 1)
    own = conditions.classes[j]
    jobs = state.waiting[j] + own.at_hand
    if jobs <= 0 or batch_pool(conditions, state, j) < least:
        return 0.0
    for i in range(own.first, own.last):
        need = conditions.needs[i]
        if state.slots[need.slot] < need.least and (
            need.unless == NONE or not state.slots[need.unless]
        ):
            return 0.0
    return jobs


@inline
def conditions_of(moves: Any) -> Any:
    if moves is None:
        return None
    return moves.conditions


@inline
def batch_pool(conditions: Any, state: State, j: int) -> float:
    """All the jobs that a start of the class could draw on."""
    if conditions is None:
        return state.waiting[j]
    return state.slots[conditions.classes[j].pool] + conditions.classes[j].at_hand


@inline
def at_hand(conditions: Any, j: int) -> float:
    if conditions is None:
        return 0.0
    return conditions.classes[j].at_hand


@inline
def is_new(conditions: Any, state: State, j: int) -> bool:
    """Whether a start of the class would only bring new jobs."""
    return at_hand(conditions, j) > 0 and state.waiting[j] <= 0


@inline
def competes(conditions: Any) -> bool:
    """Whether any two stations want the same units."""
    if conditions is None:
        return False
    return conditions.competes


@inline
def is_due(trigger: Any, state: State) -> bool:
    return state.slots[trigger.slot] >= trigger.least and state.slots[trigger.also] > 0


@inline
def is_set_up(moves: Any, state: State, activity: int) -> bool:
    """Whether the station has set-ups, and a server that could start without one."""
    if moves is None:
        return False
    return moves.set_up_for[activity] != NONE and state.slots[moves.set_up_for[activity]] > 0


@inline
def next_batch(moves: Any, state: State, j: int) -> float:
    """The jobs that a start would take."""
    if moves is None:
        return 1.0
    return max(
        min(batch_pool(moves.conditions, state, j), moves.batch_sizes[j]), moves.least_jobs[j]
    )


@inline
def jobs_behind(moves: Moves, state: State, option: int) -> float:
    jobs = 0.0
    for i in range(moves.options[option].first, moves.options[option].last):
        jobs += state.jobs[moves.behind[i]]
    return jobs


@inline
def ticket_place(tickets: Tickets, j: int, position: int) -> int:
    """Where the ring keeps the ticket of the job that has `position` older jobs in its class."""
    return (tickets.head[j] + position) & (tickets.rings.shape[1] - 1)


@inline
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(len(source)):
        target[i] = source[i]
