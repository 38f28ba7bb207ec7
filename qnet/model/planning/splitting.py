"""The best split at junctions: the one with which the stations' loads are most even.

The unknowns of a linear program are the flow through each activity and to each destination, and the
top load. The stations that its dual proves to be at the top keep that load, and the rest are solved
again.
"""

from dataclasses import replace

import numpy as np

from qnet.arrays import Bools, Floats
from qnet.errors import InputError
from qnet.model.network import Network

_ROUNDS = 50  # the loads below so many levels are as even as they happen to be
_ZERO = 1e-9
_HOPELESS = 1e12  # times the least work; the solver takes no larger a number


def with_best_split(network: Network) -> Network:
    """The junctions' shares, and the arrivals and routing that follow from them."""
    if not network.junctions:
        return network
    shares = best_shares(network, network.entry_rates, network.onward)
    split = split_matrix(network, shares)
    rates, shapes = network.entry_rates, network.entry_shapes
    streams = (np.flatnonzero(rates * column).tolist() or [j] for j, column in enumerate(split.T))
    junctions = zip(network.junctions, shares, strict=True)
    return replace(
        network,
        junctions=tuple(replace(each, shares=tuple(own.tolist())) for each, own in junctions),
        arrival_rates=rates @ split,
        routing=network.onward @ split,
        # Time scales and tails go by the most variable of a class's streams.
        arrival_shapes=tuple(max((shapes[p] for p in own), key=lambda s: s.cv) for own in streams),
        period=network.period and replace(network.period, split=tuple(map(tuple, split.tolist()))),
    )


def split_matrix(network: Network, shares: list[Floats]) -> Floats:
    """[places, J]: where the jobs that come to each place end up."""
    split = np.eye(network.n_places, network.n_classes)
    for g in reversed(range(len(shares))):
        split[network.n_classes + g] = shares[g] @ split[list(network.junctions[g].destinations)]
    return split


def best_shares(network: Network, rates: Floats, onward: Floats) -> list[Floats]:
    """For these arrivals [places] and this routing [J, places]. With no flow they are equal."""
    sizes = [len(junction.destinations) for junction in network.junctions]
    flows = (
        _best_flows(network, rates / rates.sum(), onward) if rates.any() else np.ones(sum(sizes))
    )
    parts = np.split(np.where(flows > _ZERO * flows.max(), flows, 0.0), np.cumsum(sizes)[:-1])
    return [own / own.sum() if own.any() else np.full(len(own), 1 / len(own)) for own in parts]


def _best_flows(network: Network, rates: Floats, onward: Floats) -> Floats:
    """To each destination of each junction."""
    from qnet.model.planning.linear_program import linear_program, solved  # slow to import

    places, stations = np.eye(network.n_places), network.activity_station
    served = places[network.activity_class] - onward[network.activity_class]
    sent = [
        places[network.n_classes + g] - places[to]
        for g, junction in enumerate(network.junctions)
        for to in junction.destinations
    ]
    balance = np.vstack([served, *sent, 0 * rates]).T
    times = 1 / (network.effective_activity_rates * network.mean_servers[stations])
    times = np.minimum(times / times.min(), _HOPELESS) / np.median(times / times.min())
    loads = np.zeros((network.n_stations, balance.shape[1]))
    loads[stations, np.arange(len(stations))] = times * ~network.unlimited[stations]
    unsettled, tops = _affected(network), np.full(network.n_stations, np.inf)
    costs, flows = np.eye(balance.shape[1])[-1], None
    for _ in range(_ROUNDS):
        loads[:, -1], tops[unsettled] = -1.0 * unsettled, 0.0
        lower = np.append(rates, np.full(network.n_stations, -np.inf))
        solver = linear_program(costs, np.vstack([balance, loads]), lower, np.append(rates, tops))
        if not solved(solver):
            break
        flows, duals = map(np.array, ((s := solver.getSolution()).col_value, s.row_dual))
        at_top = unsettled & (np.abs(duals[network.n_places :]) > _ZERO)
        tops[at_top], unsettled = flows[-1] * (1 + _ZERO / 100), unsettled & ~at_top
        if not (at_top.any() and unsettled.any()):
            break
    if flows is None:
        raise InputError(
            "the best split at the junctions cannot be computed, because the rates span too many "
            "orders of magnitude; leave the slowest destinations out of send_to"
        )
    return flows[network.n_activities : -1]


def _affected(network: Network) -> Bools:
    """[S]: the stations whose load can depend on a split."""
    classes = network.reach_from(network.behind[network.n_classes :].sum(axis=0) > 0)
    groups = network.activity_groups
    linked = np.isin(groups, groups[classes[network.activity_class]])
    return np.isin(np.arange(network.n_stations), network.activity_station[linked])
