"""The transitions of the network: their total rate, a draw of the next one, and its effect."""

from typing import NamedTuple

from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, uniform
from qnet.model.dynamics import OUTSIDE, Dynamics
from qnet.model.state import State, assign, ticket_slot

NO_ACTIVITY = -1


class Event(NamedTuple):
    """A job moves from a class to a class, either of which may be OUTSIDE."""

    source: int
    target: int
    activity: int  # the service that ends, if one does


@inline
def total_rate(network: Dynamics, state: State) -> float:
    rate = network.total_arrival_rate
    for a in range(len(state.allocation)):
        rate += network.service_rates[a] * state.allocation[a]
    if network.impatient:
        for j in range(len(state.waiting)):
            rate += network.abandonment_rates[j] * state.waiting[j]
    return rate


@inline
def event_at(network: Dynamics, state: State, point: float, rng: Stream) -> Event:
    """The event whose rate covers the point, with all rates laid end to end.

    Beyond the total rate it is a tick: from and to OUTSIDE.
    """
    if point < network.total_arrival_rate:
        for j in range(len(state.jobs)):
            point -= network.arrival_rates[j]
            if point < 0:
                return Event(OUTSIDE, j, NO_ACTIVITY)
        return Event(OUTSIDE, OUTSIDE, NO_ACTIVITY)  # by rounding only
    point -= network.total_arrival_rate
    for a in range(len(state.allocation)):
        point -= network.service_rates[a] * state.allocation[a]
        if point < 0:
            j = network.activity_class[a]
            return Event(j, _draw_route(network, j, rng), a)
    for j in range(len(state.waiting)):
        point -= network.abandonment_rates[j] * state.waiting[j]
        if point < 0:
            return Event(j, OUTSIDE, NO_ACTIVITY)
    return Event(OUTSIDE, OUTSIDE, NO_ACTIVITY)


@inline
def _draw_route(network: Dynamics, j: int, rng: Stream) -> int:
    route, last = network.route_start[j], network.route_start[j + 1] - 1
    if route < last:
        point = uniform(rng) - network.route_probability[route]
        while point >= 0 and route < last:
            route += 1
            point -= network.route_probability[route]
    return network.route_class[route]


@inline
def is_real(event: Event) -> bool:
    return event.source != OUTSIDE or event.target != OUTSIDE


@inline
def is_rejected(network: Dynamics, state: State, event: Event) -> bool:
    k = event.target
    return k != OUTSIDE and state.jobs[k] >= network.capacities[k] and k != event.source


@inline
def apply(network: Dynamics, state: State, event: Event) -> None:
    joins = event.target != OUTSIDE and not is_rejected(network, state, event)
    if event.activity != NO_ACTIVITY:
        assign(network, state, event.activity, -1.0)
    if event.source != OUTSIDE:
        state.jobs[event.source] -= 1
        state.waiting[event.source] -= 1
    if joins:
        state.jobs[event.target] += 1
        state.waiting[event.target] += 1


@inline
def move_tickets(network: Dynamics, state: State, event: Event, ticket: int, rng: Stream) -> None:
    """Keep the order of arrival, just before the event is applied. Jobs in service come first."""
    j, k = event.source, event.target
    if k != OUTSIDE and not is_rejected(network, state, event):
        state.tickets[k, ticket_slot(state, k, int(state.jobs[k]))] = ticket
    if event.activity != NO_ACTIVITY:
        state.head[j] = ticket_slot(state, j, 1)
    elif j != OUTSIDE:  # patience has no memory, so each waiting job is as likely to be the one
        last = int(state.jobs[j]) - 1
        for position in range(last - int(uniform(rng) * state.waiting[j]), last):
            behind = state.tickets[j, ticket_slot(state, j, position + 1)]
            state.tickets[j, ticket_slot(state, j, position)] = behind
