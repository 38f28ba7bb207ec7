"""The memory and time of the sparse solver, before it has searched.

Take a station with n servers, and a class with cap N. If b servers are on the class, its jobs can
be any of N - b + 1 numbers, or just b if none may wait. So with

    P(z) = product over the station's classes of the sum over b of (N - b + 1) z^b,

the coefficient of z^k counts the ways to have k servers busy. A decision may end with any k where
servers may idle. Otherwise it ends with k = n, or with no job waiting; an event then leaves one
server free, or one job waiting, at up to two stations. Stations that share a class are counted as
if they were independent. A ring multiplies all by its stages, and further modes and junctions by
a rough factor. Other added slots, and guards, are left out, so the search has a limit of its own.
"""

import math
from fractions import Fraction

import numpy as np

from qnet.arrays import Ints
from qnet.exact.size import MOST_ENTRIES, Size, count_events, generator_bytes, optimising_seconds
from qnet.exact.sparse.states import row_slots
from qnet.model.features import table_of
from qnet.model.network import Network

_SECONDS_PER_EDGE = 6e-7  # to search, and to build the matrices of both prices


def sparse_size(network: Network, caps: Ints, optimises: bool = True) -> Size:
    """To follow one policy under preemption takes only the states, and not the other positions."""
    table, events = table_of(network), count_events(network)
    states, seconds = math.prod(int(cap) + 1 for cap in caps) * (len(table.ring) or 1), math.inf
    if states <= MOST_ENTRIES:  # or else it is hopeless, and the polynomials may be vast
        cells = states * _modes(network)
        ends, positions = _per_cell(network, caps) if optimises or not table.preemptive else (1, 1)
        states, edges = math.ceil(cells * Fraction(positions)), cells * ends * events
    if states <= MOST_ENTRIES:
        nodes = cells if table.preemptive else cells * ends
        seconds = optimising_seconds(network, caps, nodes, sweep_seconds(states, edges))
        seconds += _SECONDS_PER_EDGE * (states + edges)
    # The rows are copied as they grow, and each move takes two numbers.
    own_bytes = 12 * len(row_slots(table)) + 8 * len(table.moves)
    return Size(states, events, generator_bytes(network) + own_bytes, seconds)


def sweep_seconds(positions: float, events: float) -> float:
    return 5e-6 + 8e-9 * positions + 1e-9 * events


def _modes(network: Network) -> int:
    table = table_of(network)
    modes = np.bincount([mode.station for mode in table.modes])
    plain = 1 + np.count_nonzero(network.service_rates, axis=1)
    ways = np.prod((modes / plain) ** np.minimum(network.servers, 2))
    return math.ceil(min(ways, MOST_ENTRIES) * (1 + len(table.junctions)))


def _per_cell(network: Network, caps: Ints) -> tuple[float, float]:
    """For each vector of jobs, the mean numbers of ends of decisions and of positions."""
    table, ends, every, unsettled = table_of(network), 1.0, 1.0, 0.0
    for s, (servers, rates) in enumerate(
        zip(network.servers.tolist(), network.service_rates, strict=True)
    ):
        ways, none_waiting = np.ones(1), np.ones(1)
        for cap in caps[rates > 0].tolist():
            busy = np.arange(min(servers, cap) + 1)
            ways = np.convolve(ways, (cap - busy + 1) / (cap + 1))[: servers + 1]
            none_waiting = np.convolve(none_waiting, np.full(len(busy), 1 / (cap + 1)))[:servers]
        may_rest = table.idling and not network.unlimited[s]
        own = float(ways.sum() if may_rest else ways[servers:].sum() + none_waiting.sum())
        ends, every = ends * own, every * float(ways.sum())
        unsettled += float(ways[servers - 1 : servers].sum() + none_waiting.sum()) / own
    return ends, every if table.preemptive else min(every, ends * (1 + 2 * unsettled))
