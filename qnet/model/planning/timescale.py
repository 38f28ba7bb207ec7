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

A time that varies more than an exponential one has a spread (1 + cv^2) / 2 above 1, which is its
mean residual over its mean. The spread multiplies a service's w^2 in v and its part of the journey,
and the time to lose patience. An arrival stream adds 2 (spread - 1) rate (w + later)^2 to v, and
(spread - 1) / rate to the journey. Less variable times count as exponential.

A batch of b jobs multiplies the spread by b. Downtime adds its own variance to v. A station with
set-ups goes round its families in a cycle, and forgets in 2 / (1 - load) of those.

With a period, all that is for the mean rates and servers. To it is added the longest T that a
station has in its busiest interval, up to one period.

`relaxation_events` is the relaxation time times `event_rate`.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qnet.arrays import Floats
from qnet.model.network import Network
from qnet.model.planning.load import (
    Plan,
    interval_flows,
    interval_loads,
    mean_visits,
    plan_load,
    usable_servers,
)
from qnet.model.planning.outages import cycle_times, downtime_variances, repair_spreads, slack
from qnet.model.shapes import Shape

# Where losses upstream decide a station's true load, the plan does not know it.
_THROTTLED_LOAD = 0.95


def event_rate(network: Network) -> float:
    """Arrivals, departures from classes, failures and repairs, if no job is lost."""
    outages = 2 * network.mean_servers @ (network.failure_rates * network.availability)
    return float(network.arrival_rates.sum() + network.flows.sum() + outages)


def relaxation_events(network: Network, plan: Plan) -> float:
    _, journey, congestion = _times(network, plan)
    peak, _ = _peak_memory(network)
    return float((journey + sum(congestion) + peak) * event_rate(network))


def turnover_events(network: Network) -> float:
    """Where every class loses patience, no job stays much longer than this. Otherwise infinite."""
    patience = _patience(network)[network.flows > 0].max()
    visits = mean_visits(network).sum(axis=1).max()
    return float((visits * patience + longest_journey(network)) * event_rate(network))


@lru_cache(4)
def longest_journey(network: Network) -> float:
    return _times(network, plan_load(network))[1]


def slowest_part(network: Network, plan: Plan) -> str:
    """What the relaxation time is mostly due to, as a clause for a message."""
    work, journey, congestion = _times(network, plan)
    peak, s = _peak_memory(network)
    if peak > max(journey, *congestion):
        return f'station "{network.station_names[s]}" is slow to recover from the period\'s peak'
    if journey >= max(congestion):
        slow = work.sum(axis=0) * _service_spreads(network) + _lulls(network)
        return f'class "{network.class_names[slow.argmax()]}" is slow beside the other events'
    s = int(np.argmax(congestion))
    variances = plan.flows * work[s] ** 2 * _service_spreads(network)
    return (
        f'class "{network.class_names[variances.argmax()]}" at station '
        f'"{network.station_names[s]}" (load {plan.station_loads[s]:.4g}) is slow to settle'
    )


def stable_backlog(network: Network, plan: Plan) -> float:
    """The jobs in service, and generously those that can be held up in a stable network.

    It is five times Cobham's queues, with each class last and behind its station's slowest job,
    and the most variable arrivals and services everywhere, since variation passes downstream.
    With a period, a job may also wait that long at each visit: a stable station clears its fluid
    backlog once in every period, but perhaps just as the next station closes.
    """
    stations, used = network.activity_station, plan.efforts > 0
    slowest = np.zeros(network.n_stations)
    np.maximum.at(slowest, stations[used], 1 / network.effective_activity_rates[used])
    loads, servers = plan.station_loads[stations], network.mean_servers[stations]
    idle = 1 - np.where(loads < 1, loads, _THROTTLED_LOAD)
    waits = slowest[stations] / (servers * idle * (idle + plan.efforts / servers))
    waits *= ~network.unlimited[stations]
    bursts = 2 * (_spreads(network.arrival_shapes) - 1) * (network.arrival_rates > 0)  # jobs
    waits *= _service_spreads(network)[network.flows > 0].max(initial=1) + bursts.max() / 2
    queues = 5 * (plan.efforts * network.effective_activity_rates) @ waits + 5 * bursts.sum()
    fluid = network.period.length * network.flows.sum() if network.period else 0.0
    stops = cycle_times(network, plan) + network.repair_times * repair_spreads(network)
    queues += 5 * (plan.efforts * network.effective_activity_rates) @ stops[stations]
    return float(usable_servers(network).sum() * network.largest_batches.max() + queues + fluid)


def _spreads(shapes: Sequence[Shape]) -> Floats:
    return np.array([(1 + max(shape.cv, 1.0) ** 2) / 2 for shape in shapes])


def _service_spreads(network: Network) -> Floats:
    return _spreads(network.service_shapes) * network.largest_batches


def _lulls(network: Network) -> Floats:
    """[J]: how much longer than in a Poisson stream the next arrival is away."""
    rates = network.arrival_rates
    return (_spreads(network.arrival_shapes) - 1) / np.where(rates > 0, rates, np.inf)


def _work(network: Network, plan: Plan) -> Floats:
    """[S, J]: the time that a server of each station spends on a job, on average over all jobs."""
    effort = np.zeros_like(network.effective_rates)
    effort[network.activity_station, network.activity_class] = plan.efforts
    return np.divide(effort, plan.flows, out=np.zeros_like(effort), where=plan.flows > 0)


def _times(network: Network, plan: Plan) -> tuple[Floats, float, list[float]]:
    """The work [S, J] of a job, the longest journey, and each station's relaxation time."""
    visits, work = mean_visits(network), _work(network, plan)
    journeys = visits @ (work.sum(axis=0) * _service_spreads(network)) + _lulls(network)
    demand = network.arrival_rates, plan.flows
    servers = np.where(network.unlimited, np.inf, network.mean_servers)
    downtimes, cycles = downtime_variances(network), 2 * cycle_times(network, plan) / slack(plan)
    congestion = [
        _station_time(network, work[s] / servers[s], visits, *demand, downtimes[s]) + cycles[s]
        for s in range(network.n_stations)
    ]
    return work, journeys[network.flows > 0].max(), congestion


@lru_cache(4)
def _peak_memory(network: Network) -> tuple[float, int]:
    """The longest time for which a station remembers its busiest interval, and that station."""
    if (period := network.period) is None:
        return 0.0, 0
    loads, flows, visits = interval_loads(network), interval_flows(network), mean_visits(network)
    busiest = np.where(np.isfinite(loads), loads, 0.0).argmax(axis=0)
    plans = {i: plan_load(network, flows[i], period.interval_servers[i]) for i in set(busiest)}
    times = np.zeros(network.n_stations)
    for s, i in enumerate(busiest):
        if 0 < loads[i, s] < np.inf:
            work = _work(network, plans[i])[s] / period.interval_servers[i, s]
            piles_up = flows[i] @ (work * ~network.self_limiting) >= 1
            demand = period.interval_rates[i], flows[i]
            times[s] = np.inf if piles_up else _station_time(network, work, visits, *demand)
        # Jobs that come while nobody is on shift stay until they lose patience.
        stranded = flows[np.isinf(loads[:, s])].any(axis=0) & (network.effective_rates[s] > 0)
        times[s] = _patience(network)[stranded].max(initial=times[s])
    return min(float(times.max()), period.length), int(times.argmax())


def _patience(network: Network) -> Floats:
    with np.errstate(divide="ignore"):
        return _spreads(network.patience_shapes) / network.abandonment_rates


def _station_time(
    network: Network,
    work: Floats,
    visits: Floats,
    arrival_rates: Floats,
    flows: Floats,
    downtime: float = 0.0,
) -> float:
    """`work` is the time that the whole station spends on a job of each class."""
    later = network.routing @ (visits @ work)
    exponential = float(flows @ (2 * work * (work + later)))
    variance = (
        exponential
        + downtime
        + 2
        * float(
            flows @ ((_service_spreads(network) - 1) * work**2)
            + arrival_rates @ ((_spreads(network.arrival_shapes) - 1) * (work + later) ** 2)
        )
    )
    load = float(flows @ work)
    unchecked = 2 * variance / (1 - load) ** 2 if load < 1 else np.inf
    limited = network.self_limiting & (work > 0)
    if load < 1 and not limited.any():
        return unchecked
    # A queue with impatience or a capacity forgets once it has turned over, or been crossed.
    with np.errstate(divide="ignore"):
        room = network.capacities[limited] * work[limited]
        crossing = np.minimum(room**2 / exponential, room / abs(1 - load))
        limit = np.minimum(crossing, _patience(network)[limited]).sum()
    rest = min(float(flows @ (work * ~limited)), _THROTTLED_LOAD)
    return float(min(unchecked, limit + 2 * variance * rest / load / (1 - rest) ** 2))
