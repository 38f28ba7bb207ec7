"""The counts through which a neural network sees a state.

First come the waiting jobs of each class (all jobs, where service can be interrupted), then,
without preemption, the servers on each activity. The rest mark where the value function bends, and
are positive parts of sums of those: free servers, room left in a class, and a pool's spare servers
or excess jobs.
"""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import Dynamics, activity_groups, starts
from qnet.model.network import Network
from qnet.model.state import State, copy


class Counter(NamedTuple):
    """The derived counts. Each is its offset plus a ragged row of signed basic counts."""

    offsets: Floats
    start: Ints
    terms: Ints
    signs: Floats


def counter_for(network: Network) -> Counter:
    return as_counter(*derived_counts(network))


def as_counter(offsets: Floats, coefficients: Floats) -> Counter:
    rows, terms = np.nonzero(coefficients)
    return Counter(offsets, starts(rows, len(offsets)), terms.copy(), coefficients[rows, terms])


def derived_counts(network: Network) -> tuple[Floats, Floats]:
    """Their offsets [derived] and coefficients [derived, basic]."""
    classes = np.eye(network.n_classes)
    rows: list[tuple[float, Floats]] = []
    if network.preemptive:
        jobs = classes
        for stations in _pools(network):
            demand = network.service_rates[stations].any(axis=0) @ jobs
            servers = float(network.servers[stations].sum())
            rows += [(servers, -demand), (-servers, demand)]
    else:
        jobs = np.hstack([classes, classes[:, network.activity_class]])
        for s, servers in enumerate(network.servers):
            busy = np.concatenate([np.zeros(network.n_classes), network.activity_station == s])
            rows.append((servers, -busy))
    rows += [(room, -jobs[j]) for j, room in enumerate(network.capacities) if np.isfinite(room)]
    return (
        np.array([offset for offset, _ in rows], np.float64),
        np.array([row for _, row in rows], np.float64).reshape(len(rows), jobs.shape[1]),
    )


def count_size(network: Network) -> int:
    return sum(derived_counts(network)[1].shape)


def _pools(network: Network) -> list[Ints]:
    """Each station with several servers, and each group of stations that holds one."""
    pooled = network.servers > 1
    groups = activity_groups(network)
    linked = [np.unique(network.activity_station[groups == group]) for group in np.unique(groups)]
    alone = [np.array([s]) for s in np.flatnonzero(pooled)]
    return alone + [stations for stations in linked if len(stations) > 1 and pooled[stations].any()]


@inline
def fill_counts(network: Dynamics, counter: Counter, state: State, counts: Floats) -> None:
    n_classes, basic = len(state.jobs), len(counts) - len(counter.offsets)
    copy(state.jobs if network.preemptive else state.waiting, counts)
    for a in range(basic - n_classes):
        counts[n_classes + a] = state.allocation[a]
    for row in range(len(counter.offsets)):
        count = counter.offsets[row]
        for i in range(counter.start[row], counter.start[row + 1]):
            count += counter.signs[i] * counts[counter.terms[i]]
        counts[basic + row] = max(count, 0.0)
