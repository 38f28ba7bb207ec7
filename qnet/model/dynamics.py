"""The network's Markov decision process, laid out for compiled loops.

The state is the jobs x[j] of each class, waiting or in service. Without preemption it also holds
the allocation y[a], which a decision can then only add to. Under y the events are:

    an arrival to class j          at rate arrival_rates[j]
    a completion on activity a     at rate service_rates[a] * y[a]
    an abandonment from class j    at rate abandonment_rates[j] * (x[j] - jobs of j in service)

A completed job first leaves its class and then follows a route. A job that comes to a full class,
from outside or inside, is lost. The uniformized MDP is this generator over the uniformization rate.

Ragged lists are stored flat: the items of row i are `start[i]` up to `start[i + 1]`.
"""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.model.network import Network

UNLIMITED = 2**62  # the capacity of a class that has none
OUTSIDE = -1  # where arrivals come from and departures go


class Dynamics(NamedTuple):
    # [J]
    arrival_rates: Floats
    holding_costs: Floats
    capacities: Ints
    rejection_costs: Floats
    abandonment_rates: Floats
    abandonment_costs: Floats
    # [S]
    servers: Ints
    # [A]
    service_rates: Floats
    activity_class: Ints
    activity_station: Ints
    # A station's activities are consecutive.
    station_start: Ints
    # A class's activities, the fastest first.
    class_start: Ints
    class_activities: Ints
    # A class's routes. Their probabilities sum to 1, since leaving is a route to OUTSIDE.
    route_start: Ints
    route_class: Ints
    route_probability: Floats
    # A group is a set of stations linked by shared classes. Groups never compete for a job.
    group_start: Ints
    group_activities: Ints
    total_arrival_rate: float
    quadratic: bool
    preemptive: bool
    idling: bool
    flexible: bool
    impatient: bool


def dynamics_of(network: Network) -> Dynamics:
    """Every array is a fresh, writable copy, so that each kernel is compiled for one type."""
    classes, stations = network.activity_class, network.activity_station
    leaving = 1.0 - network.routing.sum(axis=1, keepdims=True)
    routes = np.hstack([network.routing, np.where(leaving > 1e-12, leaving, 0.0)])
    source, target = np.nonzero(routes)
    groups = activity_groups(network)
    return Dynamics(
        arrival_rates=network.arrival_rates.copy(),
        holding_costs=network.holding_costs.copy(),
        capacities=np.minimum(network.capacities, UNLIMITED).astype(np.int64),
        rejection_costs=network.rejection_costs.copy(),
        abandonment_rates=network.abandonment_rates.copy(),
        abandonment_costs=network.abandonment_costs.copy(),
        servers=network.servers.copy(),
        service_rates=network.activity_rates.copy(),
        activity_class=classes.copy(),
        activity_station=stations.copy(),
        station_start=starts(stations, network.n_stations),
        class_start=starts(classes, network.n_classes),
        class_activities=np.lexsort((-network.activity_rates, classes)),
        route_start=starts(source, network.n_classes),
        route_class=np.where(target == network.n_classes, OUTSIDE, target),
        route_probability=routes[source, target],
        group_start=starts(groups, int(groups.max()) + 1),
        group_activities=np.argsort(groups, kind="stable"),
        total_arrival_rate=float(network.arrival_rates.sum()),
        quadratic=bool(network.quadratic),
        preemptive=bool(network.preemptive),
        idling=bool(network.idling),
        flexible=network.flexible,
        impatient=bool(network.abandonment_rates.any()),
    )


def activity_groups(network: Network) -> Ints:
    """The group of each activity: its connected component in the graph of stations and classes."""
    label = np.arange(network.n_stations)
    for serving in network.service_rates.T > 0:
        label[np.isin(label, label[serving])] = label[serving].min()
    return np.unique(label[network.activity_station], return_inverse=True)[1]


def starts(rows: Ints, n_rows: int) -> Ints:
    return np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=n_rows))])
