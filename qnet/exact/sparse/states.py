"""The states that can be reached from the empty network, found by a breadth-first search.

A decision is taken one server at a time, so no joint action is ever listed. A *position* is a state
or a decision under way: a move leads from one position to another, and an event from a position
where the decision may end to a state. Without preemption every position is a state. With it the
states are the positions with no busy server, and they are numbered first.

A position is kept as a row: the busy servers, and then the other slots of `state_slots`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.exact.budget import Budget
from qnet.exact.finite import Edge, FiniteModel
from qnet.exact.generator import SLOTS_CHUNK
from qnet.exact.size import TooManyStatesError
from qnet.exact.sparse.row_index import ABSENT, RowIndex, Rows, lexicographic_order
from qnet.model.rows import Change
from qnet.model.table import PRESENT, Table
from qnet.policies.lookup import state_slots
from qnet.policies.policy import Policy
from qnet.policies.query import mean_decisions

_UNBOUNDED = 10_000  # an added slot with no known limit, once it has grown by so much


def row_slots(table: Table) -> Ints:
    return np.array([*table.busy, *(slot for slot in state_slots(table) if slot not in table.busy)])


class Reachable:
    def __init__(self, model: FiniteModel) -> None:
        """It has only the empty network, until it is searched."""
        self.model, self.columns = model, row_slots(model.table)
        self.index, self._initial = RowIndex(len(self.columns)), model.table.initial()
        self.index.add(self.rows_of(self._initial[None]))
        self.doomed: RowIndex | None = None  # positions from which no policy escapes a deadlock
        self.start, self.valid = 0, np.ones(1, np.bool_)

    def slots(self, states: Ints) -> Floats:
        """Of any positions."""
        return self.slots_of(self.index.rows[states])

    def number(self, slots: Floats) -> Ints:
        return self.find(self.rows_of(slots))

    def after(self, states: Ints, change: Change) -> Ints:
        return self.find(self.released(self.changed(self.index.rows[states], change)))

    def find(self, rows: Rows) -> Ints:
        numbers = self.index.find(rows)
        assert ABSENT not in numbers, "the search is closed under events and moves"
        return numbers

    def rows_of(self, slots: Floats) -> Rows:
        return slots[:, self.columns].astype(np.int32, order="C")

    def slots_of(self, rows: Rows) -> Floats:
        table, slots = self.model.table, np.empty((len(rows), len(self._initial)), order="F")
        slots[:] = self._initial
        slots[:, self.columns] = rows
        slots[:, PRESENT] = slots[:, table.jobs].sum(axis=1)
        slots[:, table.waiting], slots[:, table.free] = (
            slots[:, table.jobs],
            slots[:, table.servers],
        )
        for n in *table.busy, *table.added:
            if (j := table.slots[n].job_class) is not None:
                slots[:, table.waiting[j]] -= slots[:, n]
        for busy, (s, _) in zip(table.busy, table.activities, strict=True):
            slots[:, table.free[s]] -= slots[:, busy]
        return slots

    def changed(self, rows: Rows, change: Change) -> Rows:
        return rows + np.array([change.get(slot, 0) for slot in self.columns.tolist()], np.int32)

    def released(self, rows: Rows) -> Rows:
        """In place. Under preemption an event takes every move back."""
        if self.model.table.preemptive:
            rows[:, : len(self.model.table.busy)] = 0
        return rows

    def events(self, rows: Rows, slots: Floats) -> Iterator[Rows]:
        for edge, own, _ in self.model.events(slots):
            yield self.released(self.changed(rows[own], edge.change))

    def moves(self, slots: Floats) -> tuple[list[tuple[Edge, Ints]], Bools]:
        """Each move with the positions that have it, and where a decision may end."""
        model, may_end = self.model, np.ones(len(slots), np.bool_)
        possible, network = model.possible_moves(slots), model.original
        is_forced = network.unlimited[network.activity_station] | (not model.table.idling)
        for (a, _), own in zip(model.moves, possible, strict=True):
            may_end[own] &= a < len(is_forced) and not is_forced[a]
        moves = [(edge, own) for (_, edge), own in zip(model.moves, possible, strict=True)]
        if self.doomed is None:
            return moves, may_end
        rows, doomed = self.rows_of(slots), self.doomed
        for edge, own, _ in model.events(slots):
            may_end[own] &= doomed.find(self.changed(rows[own], edge.change)) == ABSENT
        is_safe = (
            doomed.find(self.changed(rows[own], edge.change)) == ABSENT for edge, own in moves
        )
        return [
            (edge, own[safe]) for (edge, own), safe in zip(moves, is_safe, strict=True)
        ], may_end


def under_any_policy(
    model: FiniteModel, most: int, budget: Budget, doomed: RowIndex | None = None
) -> Reachable:
    """That keeps clear of the `doomed` positions."""
    space = Reachable(model)
    space.doomed = doomed

    def successors(rows: Rows, slots: Floats) -> Iterator[Rows]:
        moves, may_end = space.moves(slots)
        yield from (space.changed(rows[own], edge.change) for edge, own in moves if len(own))
        yield from space.events(rows[may_end], slots[may_end])

    return _search(space, successors, most, budget)


def under_policy(model: FiniteModel, policy: Policy, most: int, budget: Budget) -> Reachable:
    """It has no decision under way, so all its positions are states."""
    space = Reachable(model)
    nodes = RowIndex(len(space.columns))

    def successors(rows: Rows, slots: Floats) -> Iterator[Rows]:
        slots = mean_decisions(model.network, policy, slots).slots
        if not model.table.preemptive:  # many states share a node, whose events are needed once
            known = nodes.count
            nodes.add(space.rows_of(slots))
            yield (rows := nodes.rows[known:])
            slots = space.slots_of(rows)
        elif model.table.junctions:
            yield (rows := space.released(space.rows_of(slots)))
        yield from space.events(rows, slots)

    return _search(space, successors, most, budget)


def _search(
    space: Reachable,
    successors: Callable[[Rows, Floats], Iterator[Rows]],
    most: int,
    budget: Budget,
) -> Reachable:
    index, table, done = space.index, space.model.table, 0
    while len(rows := index.rows[done : done + SLOTS_CHUNK]):
        slots = space.slots_of(rows)
        _check_counts(space, slots)
        for found in successors(rows, slots):
            index.add(found)
            if index.count > most:
                raise TooManyStatesError(space.model.original, most, "more than memory holds")
        done += len(rows)
        budget.report(f"{index.count:,} states found", routine=True)
        budget.check_time()
    # Sweeps converge sooner, and stay in the cache, when neighbours have nearby numbers.
    order = budget.wait_for(lambda: lexicographic_order(index.rows))
    index.renumber(order)
    under_way = index.rows[:, : len(table.busy)].any(axis=1).sum() if table.preemptive else 0
    space.start, space.valid = int(order.argmin()), np.ones(index.count - under_way, np.bool_)
    return space


def _check_counts(space: Reachable, slots: Floats) -> None:
    """Either fault would keep the search going until memory is full."""
    table = space.model.table
    negative = slots.min(axis=0) < 0
    negative[list(table.declared_sums)] = False
    negative[[*table.free, *table.servers]] &= not table.ring  # a job or repair may outlast a shift
    if negative.any():
        name = table.slots[np.flatnonzero(negative)[-1]].name  # a sum would come first
        raise ValueError(f'the table of transitions is unsound: "{name}" can fall below 0')
    for n, slot in ((n, table.slots[n]) for n in table.added):
        unlimited = slot.job_class is None and np.isinf(slot.most)
        if unlimited and slots[:, n].max() > slot.initial + _UNBOUNDED:
            cause = f'since "{slot.name}" has no limit'
            raise TooManyStatesError(space.model.original, space.index.count - 1, cause)
