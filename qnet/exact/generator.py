"""The Markov chain of one policy on a finite state space, read from the table.

A *state* is where a decision begins, and a *node* is where it ends. Under preemption a state has
every server free, and its node is the same with the policy's allocation, once any job at a junction
has gone on. Without preemption the nodes are some of the states.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qnet.arrays import Bools, Floats, Ints
from qnet.exact.finite import FiniteModel, cost_of
from qnet.model.rows import Change

_CHUNK = 2**15
SLOTS_CHUNK = 2**13  # for whole rows of slots, which should stay in the cache


class StateSpace(Protocol):
    """A numbering of the states of a finite model."""

    @property
    def model(self) -> FiniteModel: ...

    @property
    def start(self) -> int:
        """The empty network."""

    @property
    def valid(self) -> Bools:
        """[states]: which of the numbers stand for a state."""

    def slots(self, states: Ints) -> Floats:
        """[N, slots]"""

    def number(self, slots: Floats) -> Ints:
        """The inverse of `slots`."""

    def after(self, states: Ints, change: Change) -> Ints:
        """The states to which an outcome leads from these, or from their nodes."""


@dataclass(frozen=True, eq=False)
class Actions:
    """What a policy does in every state."""

    nodes: Ints  # [N], the state of each node
    node_of: Ints  # [states], where the decision leads; meaningless in an invalid state
    allocations: NDArray[Any] | None = None  # [N, A], under preemption
    counted: Floats | None = None  # [states, tallied counters], by moves that are not plain
    first_moves: Ints | None = (
        None  # [states], the number of a move or -1, where a solver chose those
    )

    def slots(self, space: StateSpace, part: slice) -> Floats:
        """Those of these nodes."""
        slots, table = space.slots(self.nodes[part]), space.model.table
        if self.allocations is not None:
            for a, servers in enumerate(self.allocations[part].T):
                for slot, amount in table.start(a).change.items():
                    slots[:, slot] += amount * servers
        return slots

    def costs(self, model: FiniteModel, prices: Floats | None) -> Floats | None:
        """[states]: what each decision costs, if any can."""
        if self.counted is None:
            return None
        return np.einsum("nc,c->n", self.counted, [cost_of(c, prices) for c in model.tallied])


@dataclass(frozen=True, eq=False)
class Generator:
    rates: sparse.csr_array  # [N, N], from row to column, with an empty diagonal
    exit_rates: Floats  # [N]
    costs: Floats  # [N], per unit of time, with those of events and of the decisions after them
    start: int  # the empty network


def chunks(count: int, size: int = _CHUNK) -> Iterator[slice]:
    """Pieces that keep numpy's temporaries small and its calls short."""
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def preemptive_actions(allocations: NDArray[Any]) -> Actions:
    states = np.arange(len(allocations))
    return Actions(states, states, allocations)


def non_preemptive_actions(
    space: StateSpace, after: Ints, counted: Floats | None = None
) -> Actions:
    """From the state that the decision leaves in each state."""
    is_node = np.zeros(len(after), np.bool_)
    is_node[after[space.valid]] = True
    return Actions(np.flatnonzero(is_node), (np.cumsum(is_node) - 1)[after], None, counted)


def routed_actions(
    space: StateSpace, after: Ints, allocations: NDArray[Any], counted: Floats | None
) -> Actions:
    """Under preemption: from the state that the junctions leave, and the allocation there."""
    actions = non_preemptive_actions(space, after, counted)
    return replace(actions, allocations=allocations[actions.nodes])


def generator_of(space: StateSpace, actions: Actions, prices: Floats | None = None) -> Generator:
    return rates_out(space, actions, np.arange(len(actions.nodes)), len(actions.nodes), prices)


def rates_out(
    space: StateSpace, actions: Actions, own: Ints, columns: int, prices: Floats | None
) -> Generator:
    """A row for each node. Columns are as in `node_of`, and a row's `own` column is left out."""
    model, count = space.model, len(actions.nodes)
    blocks, exit_rates, costs = [], np.zeros(count), np.zeros(count)
    decision_costs = actions.costs(model, prices)
    for part in chunks(count, SLOTS_CHUNK):
        states, slots = actions.nodes[part], actions.slots(space, part)
        costs[part] = model.holding_costs(slots)
        entries = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        for edge, rows, rates in model.events(slots):
            reached = space.after(states[rows], edge.change)
            if cost := sum(cost_of(counter, prices) for counter in edge.counters):
                costs[part][rows] += rates * cost
            if decision_costs is not None:
                costs[part][rows] += rates * decision_costs[reached]
            entries.append((rows, actions.node_of[reached], rates))
        rows, targets, rates = map(np.concatenate, zip(*entries, strict=True))
        away = np.flatnonzero(targets != own[part][rows])
        places = rows[away].astype(np.int32), targets[away].astype(np.int32)
        blocks.append(sparse.csr_array((rates[away], places), shape=(len(states), columns)))
        exit_rates[part] = np.bincount(places[0], rates[away], len(states))
    start = int(actions.node_of[space.start])
    return Generator(sparse.vstack(blocks, format="csr"), exit_rates, costs, start)
