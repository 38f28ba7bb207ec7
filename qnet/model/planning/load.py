"""The static planning problem: the least load at which the stations can carry the flows.

Where a class has one station, the traffic equations settle its work. Where servers are flexible,
a linear program makes the top load least; the stations that its dual proves to be at the top are
set aside, and the rest are solved again. That gives the lexicographic min-max of the loads.

Batches count as full, and a server's downtime as part of its work. Set-ups do not count, since a
policy can make them as rare as it likes. With a period, rates and servers are their means over it.
An unlimited station has a load of 0, so the plan gives it all of every class that it can serve, and
it is in no linear program.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.model.network import Network
from qnet.model.planning.alike import loads_alike
from qnet.model.planning.min_max import Split, least_top_load, loads_of, weighted_work

ROUNDING = 1e-9  # loads that differ by less than this fraction are equal
_TRIALS = 16


@dataclass(frozen=True, eq=False)
class Plan:
    """How the stations would carry the flows if no job were lost and nothing were random."""

    flows: Floats  # [J]
    load: float
    station_loads: Floats  # [S], per server
    efforts: Floats  # [A], the mean number of servers on each activity
    bottleneck: Ints  # the stations at the top load
    prices: Floats  # [J], the bottleneck's work per job served; prices @ flows == load


def plan_load(network: Network, flows: Floats | None = None, servers: Ints | None = None) -> Plan:
    """By default for the nominal flows and the mean servers. A class with none is left out."""
    flows = network.flows if flows is None else flows
    speeds = (
        network.effective_rates * (network.mean_servers if servers is None else servers)[:, None]
    )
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
        flows=flows,
        load=load,
        station_loads=station_loads,
        efforts=served / network.effective_activity_rates,
        bottleneck=np.flatnonzero((station_loads >= load * (1 - ROUNDING)) & (load > 0)),
        prices=_prices(speeds, flows * kept, weights, load) * kept,
    )


@lru_cache(4)
def interval_loads(network: Network) -> Floats:
    """[I, S]: the loads if each interval's rates and servers lasted. With no period, I is 1.

    A load is infinite where work comes, and nobody who could do it is on shift.
    """
    if network.period is None:
        return plan_load(network).station_loads[None]
    flows, servers = interval_flows(network), network.period.interval_servers
    able = (network.service_rates > 0).astype(np.float64)
    loads = np.zeros(servers.shape)
    if network.flexible:
        loads = _flexible_loads(network, flows, servers)
    else:
        work = flows / network.effective_rates.max(axis=0) @ able.T
        np.divide(work, servers, out=loads, where=(servers > 0) & ~network.unlimited)
    stranded = (flows > 0) & (servers @ able == 0)
    loads[stranded @ able.T > 0] = np.inf
    loads.flags.writeable = False
    return loads


def _flexible_loads(network: Network, flows: Floats, servers: Ints) -> Floats:
    """One program settles all the intervals that can share work in its way."""
    loads, left, programs = np.zeros(servers.shape), np.arange(len(servers)), 0
    while len(left):
        plan = plan_load(network, flows[left[0]], servers[left[0]])
        loads[left[0]], left, programs = plan.station_loads, left[1:], programs + 1
        # Trying the rest takes as long as a few programs, so it stops where it has not paid.
        if programs <= _TRIALS + (len(loads) - len(left)) / 3:
            loads[left], solved = loads_alike(network, plan.efforts, flows[left], servers[left])
            left = left[~solved]
    return loads


def interval_flows(network: Network) -> Floats:
    """[I, J]: the flows if each interval's arrival rates lasted."""
    if network.period is None:
        return network.flows[None]
    visits, reach = mean_visits(network), np.eye(network.n_classes) + network.routing > 0
    for _ in range(network.n_classes.bit_length()):
        reach = reach.astype(np.float64) @ reach > 0
    # Rounding must not bring work to a class that the arrivals cannot reach.
    return network.period.interval_rates @ np.where(reach, np.maximum(visits, 0.0), 0.0)


def offered_loads(network: Network, flows: Floats) -> Floats:
    """[S]: the servers that each station would keep busy if it took every job that it can."""
    work = flows[network.activity_class] / network.effective_activity_rates
    return np.bincount(network.activity_station, work, network.n_stations).astype(np.float64)


def usable_servers(network: Network) -> Floats:
    """[S]: the servers, but at an unlimited station a number that is seldom all busy."""
    offered = offered_loads(network, network.flows)
    return np.where(network.unlimited, np.ceil(offered + 5 * offered**0.5), network.servers)


def mean_visits(network: Network) -> Floats:
    """[j, k]: the services in class k that a job of class j has before it."""
    return np.linalg.inv(np.eye(network.n_classes) - network.routing).astype(np.float64)


def most_flows(network: Network) -> Floats:
    """An upper bound on each class's completions, given that some classes shed jobs.

    Each round lowers the flows and leaves a bound, so stopping early is safe.
    """
    most = np.where(network.self_limiting, network.mean_servers @ network.effective_rates, np.inf)
    flows = np.minimum(network.flows, most)
    for _ in range(1000):
        before, flows = flows, np.minimum(network.arrival_rates + flows @ network.routing, most)
        if (flows >= before * (1 - ROUNDING)).all():
            break
    return flows


def _unlimited_shares(network: Network) -> Floats:
    """[S, J]: 1 at the fastest unlimited station of each class that has one."""
    rates = network.effective_rates * network.unlimited[:, None]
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
    prices = np.where(useful.any(axis=0), weighted_work(times, weights), 0.0)
    total = prices @ flows
    return prices * (load / total) if total > 0 else prices
