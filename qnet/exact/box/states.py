"""The states of a finite model, laid out for the box sweep.

The jobs x range over a *box* of cells, numbered in C order. Without preemption a state also has a
*pattern* of busy servers per activity, none with more than its class's cap; with preemption there
is one pattern, in which all are free. The number of a state is `pattern * cells + cell`, so an
event moves every state of a pattern by the same offset.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Bools, Floats, Ints
from qnet.exact.finite import FiniteModel
from qnet.model.network import Network
from qnet.model.rows import Change

Counts = NDArray[np.signedinteger[Any]]  # narrow, since there are some for every state


@dataclass(frozen=True, eq=False)
class Box:
    model: FiniteModel
    strides: Ints  # [J]
    jobs: Counts  # [J, cells]
    busy: Ints  # [P, A], in lexicographic order
    in_service: Ints  # [P, J]
    started: Ints  # [P, A], the pattern after one more server starts; -1 if none can
    finished: Ints  # [P, A], the pattern after one completes; the same pattern if none is busy
    valid: Bools  # [P * cells], no more jobs in service than in the system
    start: int = 0

    @property
    def network(self) -> Network:
        return self.model.original

    @property
    def caps(self) -> Ints:
        return self.model.caps

    @property
    def cells(self) -> int:
        return self.jobs.shape[1]

    @property
    def size(self) -> int:
        return len(self.valid)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.busy), *(self.caps + 1).tolist())

    def slots(self, states: Ints) -> Floats:
        patterns, cells = np.divmod(states, self.cells)
        busy = None if self.network.preemptive else self.busy[patterns]
        return self.model.table.states(self.jobs[:, cells].T, busy)

    def number(self, slots: Floats) -> Ints:
        table = self.model.table
        jobs, busy = (slots[:, own].astype(np.int64) for own in (table.jobs, table.busy))
        return self.pattern_of(busy) * self.cells + jobs @ self.strides

    def after(self, states: Ints, change: Change) -> Ints:
        table = self.model.table
        reached = states + int(self.strides @ [change.get(jobs, 0) for jobs in table.jobs])
        for a, busy in enumerate(table.busy):
            if busy in change and not table.preemptive:  # only the end of a service changes it
                shifts = (self.finished[:, a] - np.arange(len(self.busy))) * self.cells
                reached += shifts[states // self.cells]
        return reached

    def pattern_of(self, busy: Ints) -> Ints:
        """The pattern numbers of allocations [N, A]."""
        return np.searchsorted(self.busy @ place_values(self.busy), busy @ place_values(self.busy))


def box_of(model: FiniteModel) -> Box:
    network, caps = model.original, model.caps
    shape = (caps + 1).tolist()
    jobs = np.indices(shape, np.int16 if caps.max() < 2**15 - 1 else np.int32)
    jobs = jobs.reshape(len(caps), -1)
    busy = _patterns(network, caps)
    in_service = busy @ np.eye(len(caps), dtype=np.int64)[network.activity_class]
    valid = np.ones((len(busy), jobs.shape[1]), np.bool_)
    for j in range(len(caps)):
        valid &= jobs[j] >= in_service[:, j, None]
    own = np.arange(len(busy))[:, None]
    return Box(
        model=model,
        strides=np.array([math.prod(shape[j + 1 :]) for j in range(len(caps))]),
        jobs=jobs,
        busy=busy,
        in_service=in_service,
        started=_neighbours(busy, +1),
        finished=np.where(busy > 0, _neighbours(busy, -1), own),
        valid=valid.ravel(),
    )


def count_patterns(network: Network, caps: Ints) -> int:
    if network.preemptive:
        return 1
    return math.prod(itertools.starmap(_count_splits, _stations(network, caps)))


def count_states(network: Network, caps: Ints) -> int:
    """The size of the state space with these caps, without building it."""
    return count_patterns(network, caps) * math.prod(int(cap) + 1 for cap in caps)


def place_values(busy: Ints) -> Ints:
    """Weights [A] that turn each pattern into one number, and keep their order."""
    radices = (busy.max(axis=0) + 1).tolist()
    return np.array([math.prod(radices[a + 1 :]) for a in range(len(radices))], np.int64)


def _stations(network: Network, caps: Ints) -> list[tuple[int, list[int]]]:
    """Each station's servers, and the caps of the classes that it serves."""
    return [
        (servers, [int(cap) for cap in caps[rates > 0]])
        for servers, rates in zip(network.servers.tolist(), network.service_rates, strict=True)
    ]


def _patterns(network: Network, caps: Ints) -> Ints:
    if network.preemptive:
        return np.zeros((1, network.n_activities), np.int64)
    stations = itertools.starmap(_splits, _stations(network, caps))
    return np.array([sum(parts, ()) for parts in itertools.product(*stations)], np.int64)


def _splits(servers: int, caps: list[int]) -> list[tuple[int, ...]]:
    """The ways to put at most so many servers on activities with caps, in lexicographic order."""
    if not caps:
        return [()]
    first = range(min(servers, caps[0]) + 1)
    return [(n, *rest) for n in first for rest in _splits(servers - n, caps[1:])]


def _count_splits(servers: int, caps: list[int]) -> int:
    """By inclusion and exclusion over the sets of activities that pass their caps."""
    signs = Counter({servers: 1})  # by the servers left once such a set has taken its own
    for cap in caps:
        signs.subtract({left - cap - 1: sign for left, sign in signs.items() if left > cap})
    return sum(sign * math.comb(left + len(caps), left) for left, sign in signs.items())


def _neighbours(busy: Ints, change: int) -> Ints:
    keys = busy @ place_values(busy)
    wanted = keys[:, None] + change * place_values(busy)
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    exists = busy[found, np.arange(busy.shape[1])] == busy + change
    return np.where(exists & (keys[found] == wanted), found, -1)
