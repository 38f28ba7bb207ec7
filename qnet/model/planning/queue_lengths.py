"""How long the queues are likely to get, from the rates alone. These are first guesses."""

import math

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.model.network import Network
from qnet.model.planning.load import plan_load, usable_servers
from qnet.model.planning.outages import cycle_times
from qnet.model.planning.timescale import event_rate, relaxation_events

_LARGEST_CAP = 10**15
_LONG_QUEUE = 32
_THROTTLED_LOAD = 0.9  # a guess for a station that keeps up only because other classes lose jobs


def servers_for(network: Network) -> Ints:
    """The jobs of each class with which none of the servers that can take it runs short."""
    return network.servers @ (network.service_rates > 0) * network.largest_batches.astype(np.int64)


def likely_jobs(network: Network, tolerance: float, share: float) -> Floats:
    """[J]: the jobs in service, and this share of the queue that the tolerance calls for."""
    depth = math.log(100 / tolerance)  # tails are followed down to exp(-depth)
    plan = plan_load(network)
    offered = np.bincount(network.activity_class, plan.efforts, network.n_classes)
    busy = offered + np.sqrt(2 * depth * offered) + 1
    in_service = np.minimum(servers_for(network), busy * network.largest_batches)
    queues = _likely_queues(network, plan.station_loads, depth)
    if network.machine_keys:  # jobs pile up while a server is away, or holds a batch
        away = cycle_times(network, plan) / 2 + network.repair_times
        pauses = np.where(network.service_rates > 0, away[:, None], np.inf).min(axis=0)
        queues = queues + (network.flows * pauses + network.largest_batches - 1) * depth / 2
    return np.minimum(np.ceil(in_service + np.maximum(share * queues, 2)), _LARGEST_CAP)


def _likely_queues(network: Network, station_loads: Floats, depth: float) -> Floats:
    """A station's backlog gathers in its cheapest class. The others get a shorter queue."""
    able = network.service_rates > 0
    loads = (able * station_loads[:, None]).max(axis=0)
    loads = np.where((loads >= 1) & ~network.self_limiting, _THROTTLED_LOAD, loads)
    own_loads = np.minimum(network.flows / (network.mean_servers @ network.effective_rates), loads)
    urgency = np.where(able, network.delay_costs * network.effective_rates, np.inf)
    cheapest = np.isin(np.arange(network.n_classes), urgency.argmin(axis=1)[able.any(axis=1)])
    backlog, alone = _queue(network, loads, depth), _queue(network, own_loads, depth)
    return np.where(cheapest, backlog, np.sqrt(backlog * alone))


def _queue(network: Network, loads: Floats, depth: float) -> Floats:
    """The length of a single queue at this load that is reached with probability exp(-depth)."""
    loads = np.maximum(loads, 1e-12)
    patient = depth / np.maximum(-np.log(loads), 1 / _LARGEST_CAP)
    rates = network.abandonment_rates
    crowd = network.flows / np.where(rates > 0, rates, 1.0)  # the queue if nobody were served
    impatient = crowd * np.maximum(1 - 1 / loads, 0) + np.sqrt(2 * depth * crowd) + depth / 4
    return np.minimum(
        np.minimum(patient, network.capacities), np.where(rates > 0, impatient, np.inf)
    )


def long_queues(network: Network) -> Floats:
    """Lengths [J] that no passing congestion explains: the arrivals while the network relaxes."""
    relaxation = 0.0
    if rate := event_rate(network):  # or else all jobs come by a feature
        relaxation = relaxation_events(network, plan_load(network)) / rate
    in_service = usable_servers(network) @ (network.service_rates > 0) * network.largest_batches
    return np.maximum(network.flows * relaxation / 2, _LONG_QUEUE) + in_service
