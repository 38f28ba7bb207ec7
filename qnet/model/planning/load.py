"""The static planning problem: the least load at which the stations can carry the flows.

Where a class has one station, the traffic equations settle its work. Where servers are flexible,
a linear program makes the top load least; the stations that its dual proves to be at the top are
set aside, and the rest are solved again. That gives the lexicographic min-max of the loads.

With a period, rates and servers are their means over it. An unlimited station has a load of 0, so
the plan gives it all of every class that it can serve, and it is in no linear program.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.model.network import Network
from qnet.model.planning.min_max import Split, least_top_load, loads_of, weighted_work

ROUNDING = 1e-9  # loads that differ by less than this fraction are equal


@dataclass(frozen=True, eq=False)
class Plan:
    """How the stations would carry the flows if no job were lost and nothing were random."""

    load: float
    station_loads: Floats  # [S], per server
    efforts: Floats  # [A], the mean number of servers on each activity
    bottleneck: Ints  # the stations at the top load
    prices: Floats  # [J], the bottleneck's work per job served; prices @ flows == load


def plan_load(network: Network, flows: Floats | None = None) -> Plan:
    """The plan for `flows`, which by default are the network's nominal flows."""
    flows = network.flows if flows is None else flows
    speeds = network.service_rates * network.mean_servers[:, None]
    given_away = _unlimited_shares(network)
    kept = ~given_away.any(axis=0)
    work = np.divide(flows * kept, speeds, out=np.full(speeds.shape, np.inf), where=speeds > 0)
    shares, weights = _most_even(work) if network.flexible else _only_split(work)
    station_loads = loads_of(work, shares)
    load = float(station_loads.max())
    served = (np.where(kept, shares, given_away) * flows)[
        network.activity_station, network.activity_class
    ]
    return Plan(
        load=load,
        station_loads=station_loads,
        efforts=served / network.activity_rates,
        bottleneck=np.flatnonzero((station_loads >= load * (1 - ROUNDING)) & (load > 0)),
        prices=_prices(speeds, flows * kept, weights, load) * kept,
    )


def mean_visits(network: Network) -> Floats:
    """[j, k]: the services in class k that a job of class j has before it."""
    return np.linalg.inv(np.eye(network.n_classes) - network.routing).astype(np.float64)


def most_flows(network: Network) -> Floats:
    """An upper bound on each class's completions, given that some classes shed jobs.

    Each round lowers the flows and leaves a bound, so stopping early is safe.
    """
    most = np.where(network.self_limiting, network.mean_servers @ network.service_rates, np.inf)
    flows = np.minimum(network.flows, most)
    for _ in range(1000):
        before, flows = flows, np.minimum(network.arrival_rates + flows @ network.routing, most)
        if (flows >= before * (1 - ROUNDING)).all():
            break
    return flows


def _unlimited_shares(network: Network) -> Floats:
    """[S, J]: 1 at the fastest unlimited station of each class that has one."""
    rates = network.service_rates * network.unlimited[:, None]
    return (np.arange(network.n_stations)[:, None] == rates.argmax(axis=0)) * np.sign(rates)


def _only_split(work: Floats) -> Split:
    """Stations that tie for the top load share the dual equally."""
    shares = np.isfinite(work).astype(np.float64)
    loads = loads_of(work, shares)
    top = loads >= loads.max() * (1 - ROUNDING)
    return Split(shares, top / top.sum())


def _most_even(work: Floats) -> Split:
    """The lexicographic min-max shares, with the dual of the top load."""
    shares, weights = np.zeros_like(work), np.zeros(len(work))
    unplaced = (work.min(axis=0) > 0).astype(np.float64)  # the share of each class
    unsettled = np.isfinite(work)
    top = 0.0
    while groups := list(linked_groups(unsettled & (unplaced > 0))):
        for stations, classes in groups:
            block = np.ix_(stations, classes)
            part = work[block] * unplaced[classes]
            split = _only_split(part) if len(stations) == 1 else least_top_load(part)
            if (load := loads_of(part, split.shares).max()) > top * (1 + ROUNDING):
                top, weights = load, np.zeros(len(work))
                weights[stations] = split.weights
            settled = split.weights > ROUNDING
            shares[block] = split.shares * unplaced[classes] * settled[:, None]
            unplaced[classes] *= split.shares[~settled].sum(axis=0)
            unsettled[stations[settled]] = False
    return Split(shares, weights)


def linked_groups(able: Bools) -> Iterator[tuple[Ints, Ints]]:
    """The stations and the classes of each connected part of the graph `able[s, j]`."""
    label = np.arange(len(able))
    for serving in able.T[able.sum(axis=0) > 1]:
        label[np.isin(label, label[serving])] = label[serving].min()
    for group in sorted(set(label[able.any(axis=1)].tolist())):
        stations = np.flatnonzero(label == group)
        yield stations, np.flatnonzero(able[stations].any(axis=0))


def _prices(speeds: Floats, flows: Floats, weights: Floats, load: float) -> Floats:
    # A station that is next to useless for a class has a dual weight that rounds to nothing.
    useful = speeds > ROUNDING * speeds.max(axis=0)
    times = np.divide(1.0, speeds, out=np.full(speeds.shape, np.inf), where=useful)
    prices = weighted_work(times, weights)
    total = prices @ flows
    return prices * (load / total) if total > 0 else prices
