"""Policies that look their allocation up in a table: over a box of states, or over a list of them.

Just outside the table they act as at the nearest state inside, which continues the switching
curves. Far outside they follow levelled pressure. They therefore differ from that rule in finitely
many states, and are stable whenever that rule is.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import Dynamics
from qnet.model.rows import Outcome
from qnet.model.state import Part, State
from qnet.model.table import Table
from qnet.policies.levelled import FALLBACK
from qnet.policies.policy import (
    Policy,
    Scores,
    hands_over_for,
    routes_for,
    score,
    score_options,
    scores_for,
)


class Lookup(NamedTuple):
    allocations: NDArray[np.int32]  # [rows, A], by pattern of busy servers, then by jobs in C order
    edges: Ints  # [J], the most jobs that have a row
    reach: Ints  # [J], the most jobs at which the table is used
    place_values: Ints  # [A], weights that turn the busy servers into one number
    patterns: Ints  # those numbers, ascending; with preemption only 0
    fallback: Any = FALLBACK


class SparseLookup(NamedTuple):
    """A state that is not listed cannot occur, and is left to the fallback rule."""

    # [rows, A]; if moves are not plain, with only the next one made. With junctions, a last column
    # has the option for a job that is at one.
    allocations: NDArray[np.int32]
    edges: Ints
    reach: Ints
    states: NDArray[np.int32]  # [rows, K], in lexicographic order
    slots: Ints  # [K], those that `states` gives
    fallback: Any = FALLBACK


def lookup_policy(table: Lookup | SparseLookup) -> Policy:
    return Policy("optimal", table, unrestrained=True, has_fallback=True)


def state_slots(table: Table) -> Ints:
    """The slots from which all others follow when a decision begins. The jobs come last."""
    changed = {
        slot for row in table.rows() if isinstance(row, Outcome) for slot in table.effect(row)
    }
    servers = [slot for slot in table.servers if slot in changed]
    return np.array(
        [*(() if table.preemptive else table.busy), *servers, *table.added, *table.jobs]
    )


@scores_for(Lookup)
def _table(scorer: Lookup, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    _follow(scorer, _row(scorer, model, state), model, state, part, scores)


@scores_for(SparseLookup)
def _list(scorer: SparseLookup, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    _follow(scorer, _listed_row(scorer, model, state), model, state, part, scores)


@routes_for(SparseLookup)
def _route(
    scorer: SparseLookup, model: Dynamics, state: State, scores: Scores, values: Floats
) -> bool:
    row = _listed_row(scorer, model, state)
    if row < 0:
        return score_options(scorer.fallback, model, state, scores, values)
    for r in range(len(values)):
        values[r] = r == scorer.allocations[row, len(scores.values)]
    return True


@inline
def _follow(
    table: Any, row: int, model: Dynamics, state: State, part: Part, scores: Scores
) -> None:
    if row < 0:
        score(table.fallback, model, state, part, scores)
    else:
        for a in range(len(scores.values)):
            scores.values[a] = 1.0
            scores.limits[a] = min(scores.limits[a], table.allocations[row, a])


@hands_over_for(SparseLookup)
def _is_not_listed(scorer: SparseLookup, model: Dynamics, state: State) -> bool:
    return _listed_row(scorer, model, state) < 0


@hands_over_for(Lookup)
def _hands_over(scorer: Lookup, model: Dynamics, state: State) -> bool:
    return _row(scorer, model, state) < 0


@inline
def _row(table: Lookup, model: Dynamics, state: State) -> int:
    """The row to follow in this state, or -1 if there is none."""
    row = 0 if model.preemptive else _pattern(table, state)
    for j in range(len(table.edges)):
        if row < 0 or state.jobs[j] > table.reach[j]:
            return -1
        row = row * (table.edges[j] + 1) + min(int(state.jobs[j]), table.edges[j])
    return row


@inline
def _pattern(table: Lookup, state: State) -> int:
    key = 0
    for a in range(len(table.place_values)):
        key += table.place_values[a] * int(state.busy[a])
    return place_of(table.patterns, key)


@inline
def _listed_row(table: SparseLookup, model: Dynamics, state: State) -> int:
    """The row to follow in this state, or -1 if there is none."""
    for j in range(len(table.edges)):
        excess = state.jobs[j] - table.edges[j]
        if state.jobs[j] > table.reach[j] or (excess > 0 and excess > _surplus(model, state, j)):
            return -1
    low, high = 0, len(table.states)
    while low < high:
        middle = (low + high) // 2
        difference = _compared(table, middle, state)
        if difference == 0:
            return middle
        low, high = (middle + 1, high) if difference < 0 else (low, middle)
    return -1


@inline
def _surplus(model: Dynamics, state: State, j: int) -> float:
    """The waiting jobs that no free server could take. Only these can be left out of account."""
    surplus = state.jobs[j] if model.preemptive else state.waiting[j]
    idle = state.servers if model.preemptive else state.free  # even before they are released
    for i in range(model.class_start[j], model.class_start[j + 1]):
        surplus -= idle[model.activity_station[model.class_activities[i]]]
    return surplus


@inline
def _compared(table: SparseLookup, row: int, state: State) -> float:
    """The first difference between a row and the state, with its jobs held to the edges."""
    first_job = len(table.slots) - len(table.edges)
    for i in range(len(table.slots)):
        count = state.slots[table.slots[i]]
        if i >= first_job:
            count = min(count, table.edges[i - first_job])
        if table.states[row, i] != count:
            return table.states[row, i] - count
    return 0.0


@inline
def place_of(keys: NDArray[Any], key: Any) -> int:
    """Where the key is among ascending keys, or -1."""
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low if keys[low] == key else -1
