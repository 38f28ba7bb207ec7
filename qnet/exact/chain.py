"""The Markov chain of one policy on a finite state space.

Its *nodes* are the states just after a decision. With preemption those are all the states. Without
it an event leads to a state with a free server, which the policy at once turns into a node.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qnet.arrays import Floats, Ints
from qnet.exact.states import StateSpace

_CHUNK = 2**15


@dataclass(frozen=True, eq=False)
class Choices:
    """What a policy does in every state."""

    nodes: Ints  # [N], the state of each node
    node_of: Ints  # [states], where the decision leads; meaningless in an invalid state
    allocations: NDArray[Any]  # [N, A]


@dataclass(frozen=True, eq=False)
class Chain:
    rates: sparse.csr_array  # [N, N], from row to column, with an empty diagonal
    exit_rates: Floats  # [N]
    costs: Floats  # [N], per unit of time
    start: int  # the empty network


def chunks(count: int) -> Iterator[slice]:
    """Pieces that keep numpy's temporaries small and its calls short."""
    return (slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK))


def preemptive_choices(allocations: NDArray[Any]) -> Choices:
    states = np.arange(len(allocations))
    return Choices(states, states, allocations)


def non_preemptive_choices(space: StateSpace, patterns: Ints) -> Choices:
    """From the pattern that the decision leaves in each state."""
    after = (patterns.reshape(-1, space.box) * space.box + np.arange(space.box)).ravel()
    is_node = np.zeros(space.size, np.bool_)
    is_node[after[space.valid]] = True
    nodes = np.flatnonzero(is_node)
    return Choices(nodes, (np.cumsum(is_node) - 1)[after], space.busy[nodes // space.box])


def chain_of(space: StateSpace, choices: Choices) -> Chain:
    count = len(choices.nodes)
    rows, exit_rates, costs = [], np.zeros(count), np.zeros(count)
    for part in chunks(count):
        states, allocations = choices.nodes[part], choices.allocations[part]
        rates, reached = map(
            np.column_stack, zip(*_events(space, states, allocations), strict=True)
        )
        targets = choices.node_of[np.where(rates > 0, reached, 0)]
        moves = (rates > 0) & (targets != np.arange(part.start, part.stop)[:, None])
        starts = np.append(0, np.cumsum(moves.sum(axis=1))).astype(np.int32)
        entries = (rates[moves], targets[moves].astype(np.int32), starts)
        rows.append(sparse.csr_array(entries, shape=(len(states), count)))
        exit_rates[part] = (rates * moves).sum(axis=1)
        costs[part] = _cost_rates(space, space.jobs_in(states), allocations)
    return Chain(sparse.vstack(rows, format="csr"), exit_rates, costs, int(choices.node_of[0]))


def loss_rates(space: StateSpace, jobs: Ints, allocations: Floats) -> Floats:
    """The rate [N, J] at which jobs come to a full class."""
    network = space.network
    moves = (network.routing - np.diag(network.routing.diagonal()))[network.activity_class]
    routed = np.einsum("na,aj->nj", allocations * network.activity_rates, moves)
    return (network.arrival_rates + routed) * (jobs == space.caps)


def _abandonment_rates(space: StateSpace, jobs: Ints, allocations: Floats) -> Floats:
    waiting = jobs.astype(np.float64)
    for a, j in enumerate(space.network.activity_class):
        waiting[:, j] -= allocations[:, a]
    return space.network.abandonment_rates * np.maximum(waiting, 0.0)


def _cost_rates(space: StateSpace, jobs: Ints, allocations: Floats) -> Floats:
    network = space.network
    return (
        (jobs**2 if network.quadratic else jobs) * network.holding_costs
        + _abandonment_rates(space, jobs, allocations) * network.abandonment_costs
        + loss_rates(space, jobs, allocations) * network.rejection_costs
    ).sum(axis=1)


def _events(space: StateSpace, states: Ints, allocations: Floats) -> Iterator[tuple[Floats, Ints]]:
    """Each kind of event: its rate in these states, and the states that it leads to."""
    network, jobs, patterns = space.network, space.jobs_in(states), states // space.box
    entering = np.where(jobs < space.caps, space.strides, 0)
    abandoning = _abandonment_rates(space, jobs, allocations)
    for j in np.flatnonzero(network.arrival_rates):
        yield np.full(len(states), network.arrival_rates[j]), states + entering[:, j]
    for j in np.flatnonzero(network.abandonment_rates):
        yield abandoning[:, j], states - space.strides[j]
    for a, j in enumerate(network.activity_class):
        completing = network.activity_rates[a] * allocations[:, a]
        departed = states + (space.finished[patterns, a] - patterns) * space.box - space.strides[j]
        for k in np.flatnonzero(network.routing[j]):
            entered = departed + (space.strides[j] if k == j else entering[:, k])
            yield completing * network.routing[j, k], entered
        if (leaving := 1 - network.routing[j].sum()) > 1e-12:
            yield completing * leaving, departed
