"""The caps, memory and time that a network is likely to need, from its parameters alone.

The times are those of one core of a current server, to within a factor of about three. They choose
between methods, so they are formulas and not measurements: a result never depends on the clock.
"""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from qnet.arrays import Floats, Ints
from qnet.exact.budget import DEFAULT_MINUTES
from qnet.exact.states import count_patterns, count_states, servers_for
from qnet.exact.transport import MOST_NODES
from qnet.model.network import Network
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import event_rate, relaxation_events

_LONGEST_FACTORISATION = 10.0  # seconds; it cannot be cut short, and a longer one takes gigabytes
_MOST_ENTRIES = 2**31  # of a sparse matrix with 32-bit indices
_LARGEST_CAP = 10**15
_LONG_QUEUE = 32
_THROTTLED_LOAD = 0.9  # a guess for a station that keeps up only because other classes lose jobs


def likely_caps(network: Network, tolerance: float, share: float = 1.0) -> Ints:
    """Caps for the jobs in service and this share of the queue that the tolerance calls for."""
    depth = math.log(100 / tolerance)  # tails are followed down to exp(-depth)
    plan = plan_load(network)
    offered = np.bincount(network.activity_class, plan.efforts, network.n_classes)
    in_service = np.minimum(servers_for(network), offered + np.sqrt(2 * depth * offered) + 1)
    queues = _likely_queues(network, plan.station_loads, depth)
    caps = np.minimum(np.ceil(in_service + np.maximum(share * queues, 2)), network.capacities)
    return np.where(network.flows > 0, np.minimum(caps, _LARGEST_CAP), 0).astype(np.int64)


def _likely_queues(network: Network, station_loads: Floats, depth: float) -> Floats:
    """A station's backlog gathers in its cheapest class. The others get a shorter queue."""
    able = network.service_rates > 0
    loads = (able * station_loads[:, None]).max(axis=0)
    loads = np.where((loads >= 1) & ~network.self_limiting, _THROTTLED_LOAD, loads)
    own_loads = np.minimum(network.flows / (network.servers @ network.service_rates), loads)
    urgency = np.where(able, network.holding_costs * network.service_rates, np.inf)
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
    relaxation = relaxation_events(network, plan_load(network)) / event_rate(network)
    return np.maximum(network.flows * relaxation / 2, _LONG_QUEUE) + servers_for(network)


def sweep_rate(finite: Network) -> float:
    """A little above the greatest total rate, so that every policy's chain is aperiodic."""
    rates = finite.service_rates
    service = np.minimum(finite.servers * rates.max(axis=1), rates @ finite.capacities).sum()
    return 1.05 * (
        finite.arrival_rates.sum() + service + finite.abandonment_rates @ finite.capacities
    )


def sweep_seconds(finite: Network) -> float:
    """One Bellman backup of every state."""
    caps = finite.capacities
    seconds = 4e-10 * (finite.n_classes + finite.n_activities + _events(finite) + 2)
    if finite.preemptive:
        scarce = 1 - np.prod(1 - np.minimum(servers_for(finite) - 1, caps) / (caps + 1))
        seconds += scarce * finite.n_activities * (5e-8 if finite.flexible else 1e-8)
    return float(seconds * count_states(finite, caps))


def factorising_seconds(caps: Ints, nodes: float) -> float:
    """Sparse LU is dominated by the dense block of a cut across the longest axis."""
    second, longest = np.sort(np.append(caps + 1.0, 1.0))[-2:]
    cut = nodes / longest
    seconds = 1e-6 * nodes * (0.7 + 0.15 * math.sqrt(cut)) + 1e-9 * cut**3 * longest / second
    return float(seconds) if seconds <= _LONGEST_FACTORISATION else math.inf


def balancing_seconds(finite: Network, nodes: float) -> float:
    """Gauss-Seidel sweeps for a stationary law."""
    return 0.05 + 1.5e-9 * _events(finite) * nodes * likely_sweeps(finite)


def box_seconds(network: Network, caps: Ints) -> float:
    """Optimising on one box, by the faster method."""
    if count_states(network, caps) > _MOST_ENTRIES:
        return math.inf
    finite, nodes = (
        replace(network, capacities=caps.astype(np.float64)),
        likely_nodes(network, caps),
    )
    sweeping = likely_sweeps(finite) * sweep_seconds(finite) + balancing_seconds(finite, nodes)
    return min(sweeping, 12 * factorising_seconds(caps, nodes) + 200 * sweep_seconds(finite))


def obstacle(network: Network, caps: Ints, minutes: float) -> str | None:
    """Why a box with these caps is out of reach, if it is."""
    states = count_states(network, caps)
    count = f"{states:,}" if states < 10**12 else f"10^{math.log10(states):.0f}"
    if states * _events(network) > _MOST_ENTRIES:
        return f"{count} states, far more than memory holds"
    needed, usable = states * (250 + 12 * _events(network)), 0.8 * _memory_bytes()
    if needed > usable:
        return f"{count} states and {needed / 1e9:.1f} GB, where {usable / 1e9:.1f} GB are usable"
    if network.n_stations + network.n_classes > MOST_NODES:
        return f"{count} states of more than {MOST_NODES} stations and classes"
    # An estimate is too rough to refuse a short run by: that one is tried, and ends with bounds.
    if (seconds := box_seconds(network, caps)) > 60 * max(minutes, DEFAULT_MINUTES):
        return f"{count} states and some {seconds / 60:.0f} minutes, more than --minutes allows"
    return None


def likely_sweeps(finite: Network) -> float:
    """With extrapolation, a few times the steps that it takes to serve a full box."""
    caps = finite.capacities
    busy = np.minimum(finite.servers[:, None], np.maximum(caps, 1))
    rates = (busy * finite.service_rates).sum(axis=0) + finite.abandonment_rates * caps / 2
    return float(50 + 3 * sweep_rate(finite) * (caps / rates).sum())


def likely_nodes(network: Network, caps: Ints) -> float:
    """Without preemption, most decisions leave no server free."""
    if network.preemptive:
        return count_states(network, caps)
    skills = np.maximum(np.count_nonzero(network.service_rates, axis=1), 1)
    full = np.prod(skills / (network.servers + skills))
    return float(count_states(network, caps) * max(full, 1 / count_patterns(network, caps)))


def _events(network: Network) -> int:
    """The most transitions out of a state."""
    routes = np.count_nonzero(network.routing, axis=1) + (network.routing.sum(axis=1) < 1)
    outside = np.count_nonzero(network.arrival_rates) + np.count_nonzero(network.abandonment_rates)
    return int(outside + routes[network.activity_class].sum())


def _memory_bytes() -> int:
    """The machine's memory, or the container's if that is less."""
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int((Path("/sys/fs/cgroup") / name).read_text()))
    return min(limits)
