"""What the table says about each class of jobs: all that truncation needs to know of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qnet.arrays import Bools, Floats
from qnet.errors import InputError
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import Outcome, outcomes_of
from qnet.model.table import PRESENT, Table


@dataclass(frozen=True, eq=False)
class JobClasses:
    """Each array is [J], or [J, J]. Either side of a guard counts as possible."""

    most: Floats  # jobs; infinite where the table knows no limit
    fed: Bools  # whether jobs can come to it
    leads_to: Bools  # [j, k]: whether a job of class j is, or can give rise to, one of class k
    linear_costs: Floats  # of a job in a unit of time, in the dearest slot that it can be in
    squared_costs: Floats
    fees: Floats  # the size of the class's dearest counter, or of its reward
    leaving_rates: Floats  # at which a job leaves the queue without being served

    @property
    def self_limiting(self) -> Bools:
        """The classes whose queue stays finite even if nobody serves it."""
        return np.isfinite(self.most) | (self.leaving_rates > 0)


@lru_cache(16)
def job_classes(network: Network) -> JobClasses:
    table, n = table_of(network), network.n_classes
    counters = [c for row in table.rows() if isinstance(row, Outcome) for c in row.counts]
    costs = [slot.cost for slot in table.slots] + [c.cost for c in counters if c.name != "reward"]
    if min(*costs, *table.squared_costs) < 0:
        raise InputError("the exact methods cannot take a cost below 0; use simulation")
    fees, dearest, leaving_rates = np.zeros((3, n))
    for counter in counters:
        fees[counter.job_class] = max(fees[counter.job_class], abs(counter.cost))
    for slot in table.slots:
        if slot.job_class is not None:
            dearest[slot.job_class] = max(dearest[slot.job_class], slot.cost)
    links = np.zeros((n + 1, n + 1))  # the last is the world outside
    for driver, outcome in _outcomes(table):
        j = table.jobs.index(driver) if driver in table.jobs else table.slots[driver].job_class
        joined = [] if outcome.joins is None else [outcome.joins]
        for junction in (each for each in table.junctions if each.slot in outcome.change):
            joined += [k for option in junction.options for k in option.classes]
        if joined:
            links[next(end for end in (table.leaves(outcome), j, n) if end is not None), joined] = 1
    links[n, [*table.at_hand]] = 1
    for j, waiting in enumerate(table.waiting):
        for driver, rate, outcomes, *_ in table.transitions:
            for probability, row in outcomes if driver == waiting else ():
                if all(table.leaves(each) == j != each.joins for each in outcomes_of(row)):
                    leaving_rates[j] += rate * probability
    linked = np.isfinite(shortest_path(links))
    sums = [table.slots[jobs] for jobs in table.jobs]
    return JobClasses(
        most=np.array([min(slot.most, table.slots[PRESENT].most) for slot in sums], np.float64),
        fed=linked[n, :n],
        leads_to=linked[:n, :n],
        linear_costs=dearest + [slot.cost + table.slots[PRESENT].cost for slot in sums],
        squared_costs=table.squared_costs,
        fees=fees,
        leaving_rates=leaving_rates,
    )


def _outcomes(table: Table) -> Iterator[tuple[int, Outcome]]:
    """Every outcome, with a slot that must be above 0 for it to happen."""
    rows = [(driver, row) for driver, _, outcomes, *_ in table.transitions for _, row in outcomes]
    rows += [(each.also, each.row) for each in table.triggers]
    moves = zip(table.activities, table.moves, strict=True)
    for slot, row in *rows, *((table.waiting[j], move) for (_, j), move in moves):
        yield from ((slot, outcome) for outcome in outcomes_of(row))
