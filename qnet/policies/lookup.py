"""A policy that looks its allocation up in a table over a box of states.

Just outside the box it acts as at the nearest state inside, which continues the switching curves.
Far outside it follows levelled pressure. It therefore differs from that rule in finitely many
states, and is stable whenever that rule is.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import Dynamics
from qnet.model.state import Part, State
from qnet.policies.levelled import FALLBACK
from qnet.policies.policy import Policy, Scores, hands_over_for, score, scores_for


class Lookup(NamedTuple):
    allocations: NDArray[np.int32]  # [rows, A], by pattern of busy servers, then by jobs in C order
    edges: Ints  # [J], the most jobs that have a row
    reach: Ints  # [J], the most jobs at which the table is used
    place_values: Ints  # [A], weights that turn the busy servers into one number
    patterns: Ints  # those numbers, ascending; with preemption only 0
    fallback: Any = FALLBACK


STORED_FIELDS = Lookup._fields[:-1]  # the fallback follows the spec that is run


def lookup_policy(table: Lookup) -> Policy:
    return Policy("optimal", table, unrestrained=True, has_fallback=True)


@scores_for(Lookup)
def _table(scorer: Lookup, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    row = _row(scorer, model, state)
    if row < 0:
        score(scorer.fallback, model, state, part, scores)
    else:
        for a in range(len(scores.values)):
            scores.values[a] = 1.0
            scores.limits[a] = min(scores.limits[a], scorer.allocations[row, a])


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
def place_of(keys: NDArray[Any], key: Any) -> int:
    """Where the key is among ascending keys, or -1."""
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low if keys[low] == key else -1
