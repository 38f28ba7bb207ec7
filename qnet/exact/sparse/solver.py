"""The optimum over the reachable states, and its policy as a list of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.exact.budget import Budget
from qnet.exact.finite import FiniteModel
from qnet.exact.generator import chunks
from qnet.exact.optimise import FiniteOptimum, Solver, optimise
from qnet.exact.sparse.deadlocks import doomed_positions, refuse_deadlock
from qnet.exact.sparse.row_index import ABSENT
from qnet.exact.sparse.size import sparse_size
from qnet.exact.sparse.states import Reachable, under_any_policy, under_policy
from qnet.exact.sparse.sweeper import SparseSweeper
from qnet.policies.lookup import SparseLookup, state_slots
from qnet.policies.policy import Policy


def following(policy: Policy) -> Solver:
    """For the cost of this policy, which needs only the states that it reaches."""

    def space(model: FiniteModel, budget: Budget) -> Reachable:
        reached = under_policy(model, policy, _most_states(model), budget)
        refuse_deadlock(reached, policy.name)
        return reached

    return replace(SPARSE, size=partial(sparse_size, optimises=False), space=space)


def _space(model: FiniteModel, budget: Budget) -> Reachable:
    space = under_any_policy(model, _most_states(model), budget)
    doomed = doomed_positions(space)
    return space if doomed is None else under_any_policy(model, _most_states(model), budget, doomed)


def _most_states(model: FiniteModel) -> int:
    return sparse_size(model.original, model.caps).most_states


def _optimum(
    space: Reachable, budget: Budget, smaller: FiniteOptimum | None, prices: Floats | None
) -> FiniteOptimum:
    sweeper = SparseSweeper(space, prices, budget)
    if smaller and isinstance(smaller.space, Reachable):
        _start_from(smaller.space, smaller.relative_values, space, sweeper.values)
    return optimise(sweeper, budget, prices)


def _start_from(smaller: Reachable, known: Floats, space: Reachable, values: Floats) -> None:
    """Each state takes the value of the nearest within the smaller caps, or else the greatest."""
    caps, greatest = smaller.model.caps, known.max()
    for part in chunks(len(values)):
        rows = space.index.rows[part].copy()
        rows[:, -len(caps) :] = np.minimum(rows[:, -len(caps) :], caps)
        nearest = smaller.index.find(rows)
        values[part] = np.where(nearest == ABSENT, greatest, known[nearest])


def _lookup(space: Reachable, optimum: FiniteOptimum, edges: Ints, reach: Ints) -> SparseLookup:
    table, actions, rows = space.model.table, optimum.actions, space.index.rows
    inner = np.flatnonzero((rows[: len(space.valid), -len(edges) :] <= edges).all(axis=1))
    busy, slots = rows[:, : len(table.busy)], state_slots(table)
    if actions.allocations is not None:
        allocations = actions.allocations[actions.node_of[inner]]
    elif actions.first_moves is None or table.plain:
        allocations = busy[actions.nodes[actions.node_of[inner]]]
    else:  # the order of such moves can matter, and the allocator asks again after each
        allocations = busy[inner] + (actions.first_moves[inner, None] == np.arange(len(table.busy)))
    if table.junctions and actions.first_moves is not None:
        options = np.maximum(actions.first_moves[inner] - len(table.busy), 0)
        allocations = np.column_stack([allocations, options])
    states = np.ascontiguousarray(rows[inner, -len(slots) :])
    return SparseLookup(np.ascontiguousarray(allocations, np.int32), edges, reach, states, slots)


SPARSE = Solver(sparse_size, _space, _optimum, _lookup)
