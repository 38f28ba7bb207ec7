"""How long the queues are likely to get, from the rates alone. These are first guesses."""

import math

import numpy as np

from qnet.analysis.load import jobs_to_fill, plan_load, usable_servers
from qnet.analysis.network import analysis_of
from qnet.analysis.outages import cycle_times
from qnet.analysis.timescale import event_rate, relaxation_events
from qnet.arrays import Floats
from qnet.model.network import Network

_LARGEST_CAP = 10**15
_LONG_QUEUE = 32
_THROTTLED_LOAD = 0.9  # a guess for a station that keeps up only because other classes lose jobs


def likely_jobs(network: Network, tolerance: float, share: float) -> Floats:
    """[J]: the jobs in service, and this share of the queue that the tolerance calls for."""
    depth = math.log(100 / tolerance)  # tails are followed down to exp(-depth)
    plan = plan_load(network)
    offered = np.bincount(network.activity_class, plan.efforts, network.n_classes)
    busy = offered + np.sqrt(2 * depth * offered) + 1
    analysis = analysis_of(network)
    in_service = np.minimum(jobs_to_fill(network), busy * analysis.largest_batches)
    queues = _likely_queues(network, plan.station_loads, depth)
    if analysis.has_machines:  # jobs pile up while a server is away, or holds a batch
        away = cycle_times(network, plan) / 2 + analysis.repair_times
        pauses = network.skills.with_values(away[network.activity_station]).min(axis=0)
        queues = queues * (1 + analysis.companions.max() / 2)
        queues = queues + (analysis.flows * pauses + analysis.largest_batches - 1) * depth / 2
    return np.minimum(np.ceil(in_service + np.maximum(share * queues, 2)), _LARGEST_CAP)


def _likely_queues(network: Network, station_loads: Floats, depth: float) -> Floats:
    """A station's backlog gathers in its cheapest class. The others get a shorter queue."""
    able, (stations, classes) = network.skills, network.activities
    loads = able.with_values(station_loads[stations]).max(axis=0)
    analysis = analysis_of(network)
    loads = np.where((loads >= 1) & ~analysis.self_limiting, _THROTTLED_LOAD, loads)
    own_loads = np.minimum(analysis.flows / analysis.total_rates, loads)
    urgency = analysis.delay_costs[classes] * analysis.effective_rates
    least = able.with_values(-urgency).argmax(axis=1)[able.sum(axis=1) > 0]
    cheapest = np.isin(np.arange(network.n_classes), classes[least])
    backlog, alone = _queue(network, loads, depth), _queue(network, own_loads, depth)
    return np.where(cheapest, backlog, np.sqrt(backlog * alone))


def _queue(network: Network, loads: Floats, depth: float) -> Floats:
    """The length of a single queue at this load that is reached with probability exp(-depth)."""
    loads = np.maximum(loads, 1e-12)
    patient = depth / np.maximum(-np.log(loads), 1 / _LARGEST_CAP)
    analysis = analysis_of(network)
    rates = analysis.abandonment_rates
    crowd = analysis.flows / np.where(rates > 0, rates, 1.0)  # the queue if nobody were served
    impatient = crowd * np.maximum(1 - 1 / loads, 0) + np.sqrt(2 * depth * crowd) + depth / 4
    return np.minimum(
        np.minimum(patient, analysis.capacities), np.where(rates > 0, impatient, np.inf)
    )


def long_queues(network: Network) -> Floats:
    """Lengths [J] that no passing congestion explains: the arrivals while the network relaxes."""
    relaxation = 0.0
    if rate := event_rate(network):  # or else all jobs come by a feature
        relaxation = relaxation_events(network, plan_load(network)) / rate
    in_service = jobs_to_fill(network, usable_servers(network))
    return np.maximum(analysis_of(network).flows * relaxation / 2, _LONG_QUEUE) + in_service
