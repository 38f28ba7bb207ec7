"""What a policy sees of the network. Counts are floats, since effort may be shared."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import Dynamics


class State(NamedTuple):
    jobs: Floats  # [J], waiting or in service
    waiting: Floats  # [J]
    allocation: Floats  # [A]
    free: Floats  # [S], servers
    # For rules that go by age: a ring per class of its jobs' tickets, oldest first from `head`.
    tickets: Ints  # [J, a power of two], or [J, 0] where nobody asks
    head: Ints  # [J]


def empty_state(network: Dynamics, ring: int = 0) -> State:
    n_classes = len(network.arrival_rates)
    return State(
        jobs=np.zeros(n_classes),
        waiting=np.zeros(n_classes),
        allocation=np.zeros(len(network.service_rates)),
        free=network.servers.astype(np.float64),
        tickets=np.zeros((n_classes, ring), np.int64),
        head=np.zeros(n_classes, np.int64),
    )


@inline
def assign(network: Dynamics, state: State, activity: int, servers: float) -> None:
    """Put servers on an activity, or take them off it if the number is negative."""
    state.allocation[activity] += servers
    state.waiting[network.activity_class[activity]] -= servers
    state.free[network.activity_station[activity]] -= servers


@inline
def release(network: Dynamics, state: State) -> None:
    """Take every server off its job."""
    for a in range(len(state.allocation)):
        j, s = network.activity_class[a], network.activity_station[a]
        state.allocation[a] = 0.0
        state.waiting[j] = state.jobs[j]
        state.free[s] = network.servers[s]


@inline
def restore(network: Dynamics, state: State, jobs: NDArray[Any], allocation: NDArray[Any]) -> None:
    """Set the state from the two arrays that define it."""
    for j in range(len(jobs)):
        state.jobs[j] = jobs[j]
    release(network, state)
    for a in range(len(allocation)):
        assign(network, state, a, allocation[a])


@inline
def copy_state(source: State, target: State) -> None:
    """All but the tickets."""
    copy(source.jobs, target.jobs)
    copy(source.waiting, target.waiting)
    copy(source.allocation, target.allocation)
    copy(source.free, target.free)


@inline
def can_start(network: Dynamics, state: State, activity: int) -> bool:
    return (state.waiting[network.activity_class[activity]] > 0) & (
        state.free[network.activity_station[activity]] > 0
    )


@inline
def ticket_slot(state: State, j: int, position: int) -> int:
    """Where the ring keeps the ticket of the job that has `position` older jobs in its class."""
    return (state.head[j] + position) & (state.tickets.shape[1] - 1)


@inline
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(len(source)):
        target[i] = source[i]
