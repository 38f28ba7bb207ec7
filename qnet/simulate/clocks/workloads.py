"""Each station's work as a running sum, so that a policy need not add up hundreds of classes."""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.matrix import Sparse
from qnet.model.features import table_of
from qnet.model.network import Network


class Workloads(NamedTuple):
    work: Floats  # [S]
    start: Ints  # of each slot's entries
    stations: Ints
    bulks: Floats


def new_workloads(network: Network, bulks: Floats) -> Workloads:
    table, (stations, classes) = table_of(network), network.activities
    shape = len(table.slots) + network.n_stations, network.n_stations  # a row for each ledger line
    own = Sparse.of(table.jobs.start + classes, stations, bulks, shape)
    return Workloads(np.zeros(network.n_stations), own.start, own.columns, own.values)


@inline
def add_work(workloads: Workloads | None, slot: int, change: float) -> None:
    if workloads is not None:
        for i in range(workloads.start[slot], workloads.start[slot + 1]):
            workloads.work[workloads.stations[i]] += workloads.bulks[i] * change
