"""A network with a cap on every class, and its table laid out for many states at a time."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.exact.job_classes import job_classes
from qnet.model.dynamics import tallied_counters
from qnet.model.features import table_of
from qnet.model.features.finite_room import LOSS, with_caps
from qnet.model.network import Network
from qnet.model.rows import Change, Counter, Guard, Outcome
from qnet.model.table import ONE

_Test = tuple[int, float, bool]  # a slot, a limit, and whether the count must be below it


class Edge(NamedTuple):
    """One outcome of a transition or a move, and the counts at which its guards lead to it."""

    tests: tuple[_Test, ...]
    change: Change  # with the sums
    counters: tuple[Counter, ...]
    driver: int
    rate: float  # for each unit in the driver, with the outcome's probability

    def possible(self, slots: Floats) -> Ints:
        """The rows of `slots` [N, slots] that have this edge."""
        found = slots[:, self.driver] > 0
        for slot, limit, below in self.tests:
            found &= slots[:, slot] < limit if below else slots[:, slot] >= limit
        return np.flatnonzero(found)


class FiniteModel:
    """A job that comes to a class at its cap is lost, and counted as a LOSS."""

    def __init__(self, original: Network, caps: Ints) -> None:
        classes = job_classes(original)
        lowered = caps < classes.most
        self.original, self.caps = original, caps
        self.cut = lowered & classes.fed  # the classes whose cap can change anything
        self.network = with_caps(original, {j: caps[j] for j in np.flatnonzero(lowered).tolist()})
        self.table = table = table_of(self.network)
        self.tallied = tallied_counters(table)
        self.transitions = [
            edge
            for driver, rate, outcomes, *_ in table.transitions
            for probability, row in outcomes
            for edge in self._edges(row, (), driver, rate * probability)
        ]
        clear = tuple((junction.slot, 1, True) for junction in table.junctions)
        self.moves = [  # with their activities, or after those their options and then triggers
            (a, edge)
            for a, (s, _) in enumerate(table.activities)
            for edge in self._edges(table.moves[a], ((table.free[s], 1, False), *clear))
        ]
        numbers = itertools.count(len(table.activities))
        for g, (slot, _, options) in enumerate(table.junctions):
            for option, r in zip(options, numbers, strict=False):
                edges = self._edges(option.row, ((slot, 1, False), *clear[:g]))
                self.moves += [(r, edge) for edge in edges]
        for trigger, r in zip(table.triggers, numbers, strict=False):
            self.moves += [(r, edge) for edge in self._edges(trigger.row, clear)]

    def possible_moves(self, slots: Floats) -> list[Ints]:
        """For each move, the rows of `slots` that have it. A full destination may be closed."""
        table, none_due, due = self.table, np.ones(len(slots), np.bool_), []
        for each in table.triggers:
            due.append(none_due & (slots[:, each.slot] >= each.least) & (slots[:, each.also] > 0))
            none_due &= ~due[-1]
        is_open = [none_due & table.can_take(slots, j) for _, j in table.activities]
        for _, _, options in table.junctions:
            own = [np.any([self._has_room(slots, j) for j in o.classes], axis=0) for o in options]
            crowded = ~np.any(own, axis=0)
            is_open += [
                has | crowded | (o.place is None) for o, has in zip(options, own, strict=True)
            ]
        is_open += due
        return [own[is_open[r][own]] for r, edge in self.moves for own in [edge.possible(slots)]]

    def _has_room(self, slots: Floats, j: int) -> Bools:
        rooms = self.table.rooms.get(self.original.buffer_of.get(j, -1), [ONE])
        return (slots[:, self.table.jobs[j]] < self.table.room[j]) & (
            slots[:, rooms].max(axis=1) > 0
        )

    def events(self, slots: Floats) -> Iterator[tuple[Edge, Ints, Floats]]:
        """Each edge of a transition, the rows of `slots` that have it, and its rate in those."""
        for edge in self.transitions:
            if len(rows := edge.possible(slots)):
                yield edge, rows, edge.rate * slots[:, edge.driver][rows]

    def holding_costs(self, slots: Floats) -> Floats:
        """[N], for each unit of time."""
        costs, table = np.zeros(len(slots)), self.table
        for n, slot in enumerate(table.slots):
            if slot.cost:
                costs += slot.cost * slots[:, n]
        for j in np.flatnonzero(table.squared_costs):
            costs += table.squared_costs[j] * slots[:, table.jobs[j]] ** 2
        return costs

    def _edges(
        self, row: Outcome | Guard, tests: tuple[_Test, ...], driver: int = ONE, rate: float = 0.0
    ) -> Iterator[Edge]:
        if isinstance(row, Outcome):
            yield Edge(tests, self.table.effect(row), self.table.counts(row), driver, rate)
        else:
            for side, below in (row.below, True), (row.otherwise, False):
                yield from self._edges(side, (*tests, (row.slot, row.limit, below)), driver, rate)


def cost_of(counter: Counter, prices: Floats | None) -> float:
    """`prices` [J] are those of a job lost at a cap. With none, losses are free."""
    return counter.cost if prices is None or counter.name != LOSS else prices[counter.job_class]
