"""How long the network takes to forget its state. Warm-ups and the discount scale with it.

A station's workload is close to a reflected Brownian motion with drift load - 1 and some variance
v per unit of time, which relaxes in about 2 v / (1 - load)^2. Congestion passes from station to
station, so their times are added. It is an order of magnitude: a poor policy can be far slower.

    relaxation time = the longest journey + the sum over stations of T

A journey is the mean service, on all its visits, that a job of some class has before it. At a
station, let w[j] be the time that all its servers together spend on a job of class j under the load
plan, and later[j] the mean of that time over the job's later visits. With f[j] the class's flow,

    load = sum of f w,    v = sum of 2 f w (w + later),    T = 2 v / (1 - load)^2,

where v is the arrival rate times the mean square of the work that an arrival brings. T is infinite
at a load of 1 or more. If some of the station's classes have a capacity or abandon, T is at most

    the sum over them of min(room^2 / v, room / |1 - load|, 1 / abandonment rate)
        + 2 v (rest / load) / (1 - rest)^2,

where room = capacity * w, and rest is the other classes' load, or _THROTTLED_LOAD if that is less.
The three times are those to cross the room by noise, to cross it by drift, and to lose patience.
`relaxation_events` is the relaxation time times `event_rate`.
"""

import numpy as np

from qnet.arrays import Floats
from qnet.model.network import Network
from qnet.model.planning.load import Plan, mean_visits

# Where losses upstream decide a station's true load, the plan does not know it.
_THROTTLED_LOAD = 0.95


def event_rate(network: Network) -> float:
    """Arrivals and departures from classes, per unit of time, if no job is lost."""
    return float(network.arrival_rates.sum() + network.flows.sum())


def relaxation_events(network: Network, plan: Plan) -> float:
    _, journey, congestion = _times(network, plan)
    return float((journey + sum(congestion)) * event_rate(network))


def slowest_part(network: Network, plan: Plan) -> str:
    """What the relaxation time is mostly due to, as a clause for a message."""
    work, journey, congestion = _times(network, plan)
    if journey >= max(congestion):
        name = network.class_names[work.sum(axis=0).argmax()]
        return f'class "{name}" is slow beside the other events'
    s = int(np.argmax(congestion))
    name = network.class_names[(network.flows * work[s] ** 2).argmax()]
    return (
        f'class "{name}" at station "{network.station_names[s]}" '
        f"(load {plan.station_loads[s]:.4g}) is slow to settle"
    )


def stable_backlog(network: Network, plan: Plan) -> float:
    """The jobs in service, and generously those that slow services can hold up in a stable network.

    It is five times Cobham's queues, with each class last and behind its station's slowest job.
    """
    stations, used = network.activity_station, plan.efforts > 0
    slowest = np.zeros(network.n_stations)
    np.maximum.at(slowest, stations[used], 1 / network.activity_rates[used])
    loads, servers = plan.station_loads[stations], network.servers[stations]
    idle = 1 - np.where(loads < 1, loads, _THROTTLED_LOAD)
    waits = slowest[stations] / (servers * idle * (idle + plan.efforts / servers))
    return float(network.servers.sum() + 5 * (plan.efforts * network.activity_rates) @ waits)


def _times(network: Network, plan: Plan) -> tuple[Floats, float, list[float]]:
    """The work [S, J] of a job, the longest journey, and each station's relaxation time."""
    visits = mean_visits(network)
    effort = np.zeros_like(network.service_rates)
    effort[network.activity_station, network.activity_class] = plan.efforts
    reached = network.flows > 0
    work = np.divide(effort, network.flows, out=np.zeros_like(effort), where=reached)
    journey = (visits @ work.sum(axis=0))[reached].max()
    congestion = [
        _station_time(network, work[s] / network.servers[s], visits)
        for s in range(network.n_stations)
    ]
    return work, journey, congestion


def _station_time(network: Network, work: Floats, visits: Floats) -> float:
    """`work` is the time that the whole station spends on a job of each class."""
    later = network.routing @ (visits @ work)
    variance = float(network.flows @ (2 * work * (work + later)))
    load = float(network.flows @ work)
    unchecked = 2 * variance / (1 - load) ** 2 if load < 1 else np.inf
    limited = network.self_limiting & (work > 0)
    if load < 1 and not limited.any():
        return unchecked
    # A queue with impatience or a capacity forgets once it has turned over, or been crossed.
    with np.errstate(divide="ignore"):
        room = network.capacities[limited] * work[limited]
        crossing = np.minimum(room**2 / variance, room / abs(1 - load))
        limit = np.minimum(crossing, 1 / network.abandonment_rates[limited]).sum()
    rest = min(float(network.flows @ (work * ~limited)), _THROTTLED_LOAD)
    return float(min(unchecked, limit + 2 * variance * rest / load / (1 - rest) ** 2))
