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

A batch of b jobs multiplies the spread by b, and groups of b that of their stream by (1 + b) / 2.
Downtime adds its own variance to v. A station with
set-ups goes round its families in a cycle, and forgets in 2 / (1 - load) of those.

A resource adds the T of a station with as many servers as it has units. A station's T is at least
half the time between two stops for the same maintenance. Delays are part of the journey.

With a period, all that is for the mean rates and servers. To it is added the longest T that a
station has in its busiest interval, up to one period.

`relaxation_events` is the relaxation time times `event_rate`.

That is generous, and on a large network far too much so. `settling_events` is then a first guess
for a run to confirm: the longer of the journey and the slowest station's T, with every time as
variable as it really is, and with a station's classes losing patience side by side.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnet.analysis.load import Plan, interval_loads, plan_load, usable_servers
from qnet.analysis.network import analysis_of
from qnet.analysis.outages import arrival_spreads, cycle_times, downtime_variances, slack, spreads
from qnet.analysis.resources import holding_times, resource_loads, units_of
from qnet.arrays import Floats
from qnet.matrix import Sparse
from qnet.model.network import Network

# Where losses upstream decide a station's true load, the plan does not know it.
_THROTTLED_LOAD = 0.95
_AFFORDABLE = 2**15  # events; up to here a run just takes the generous time


class _Times(NamedTuple):
    work: Sparse  # [S, J]: the time that a server spends on a job, on average over all its class's
    journey: float  # the longest
    congestion: Floats  # [S], each station's relaxation time


def event_rate(network: Network) -> float:
    """Arrivals, ends of services and delays, failures and repairs, if no job is lost."""
    analysis = analysis_of(network)
    outages = 2 * analysis.mean_servers @ (analysis.failure_rates * analysis.availability)
    arrivals = analysis.arrival_rates.sum() - analysis.release_rates.sum()
    return float(arrivals + analysis.flows.sum() + analysis.flows @ (analysis.delays > 0) + outages)


def relaxation_events(network: Network, plan: Plan | None = None) -> float:
    _, journey, congestion = _times(network, plan or plan_load(network), True)
    return float((journey + congestion.sum() + _peak_memory(network)[0]) * event_rate(network))


def settling_events(network: Network, plan: Plan | None = None) -> float:
    if (generous := relaxation_events(network, plan)) <= _AFFORDABLE:
        return generous
    _, journey, congestion = _times(network, plan or plan_load(network), False)
    time = max(journey, congestion.max() + _peak_memory(network)[0])
    return float(np.clip(time * event_rate(network), _AFFORDABLE, generous))


def turnover_events(network: Network) -> float:
    """Where every class loses patience, no job stays much longer than this. Otherwise infinite."""
    analysis = analysis_of(network)
    patience = _patience(network)[analysis.flows > 0].max()
    visits = analysis.traffic.ahead(np.ones(network.n_classes)).max()
    return float((visits * patience + longest_journey(network)) * event_rate(network))


def longest_journey(network: Network) -> float:
    return _times(network, plan_load(network), True).journey


def slowest_part(network: Network, plan: Plan) -> str:
    """What the relaxation time is mostly due to, as a clause for a message."""
    is_generous = relaxation_events(network, plan) <= _AFFORDABLE
    work, journey, congestion = _times(network, plan, is_generous)
    peak, s = _peak_memory(network)
    if peak > max(journey, congestion.max()):
        return f'station "{network.station_names[s]}" is slow to recover from the period\'s peak'
    if journey >= congestion.max():
        slow = work.sum(axis=0) * _service_spreads(network) + _lulls(network)
        if slow.max() < journey / 10:
            return "a job's way through the network is long"
        return f'class "{network.class_names[slow.argmax()]}" is slow beside the other events'
    classes = work.row(s := int(congestion.argmax()))
    variances = (plan.flows * _service_spreads(network))[classes] * work.row_values(s) ** 2
    return (
        f'class "{network.class_names[classes[variances.argmax()]]}" at station '
        f'"{network.station_names[s]}" (load {plan.station_loads[s]:.4g}) is slow to settle'
    )


def stable_backlog(network: Network, plan: Plan) -> float:
    """The jobs in service, and generously those that can be held up in a stable network.

    It is five times Cobham's queues, with each class last and behind its station's slowest job,
    and the most variable arrivals and services everywhere, since variation passes downstream.
    With a period, a job may also wait that long at each visit: a stable station clears its fluid
    backlog once in every period, but perhaps just as the next station closes.
    """
    analysis, stations = analysis_of(network), network.activity_station
    slowest = network.skills.with_values((plan.efforts > 0) / analysis.effective_rates).max(axis=1)
    loads, servers = plan.station_loads[stations], analysis.mean_servers[stations]
    idle = 1 - np.where(loads < 1, loads, _THROTTLED_LOAD)
    waits = slowest[stations] / (servers * idle * (idle + plan.efforts / servers))
    waits *= ~analysis.unlimited[stations]
    bursts = 2 * (arrival_spreads(network) - 1) * (analysis.arrival_rates > 0)  # jobs
    waits *= _service_spreads(network)[analysis.flows > 0].max(initial=1) + bursts.max() / 2
    stops = (
        cycle_times(network, plan)
        + _maintenance_times(network, plan)[0]
        + analysis.repair_times * spreads(analysis.repair_distributions)
    )
    queues = 5 * (plan.efforts * analysis.effective_rates) @ (waits + stops[stations])
    fluid = network.period.length * analysis.flows.sum() if network.period else 0.0
    in_service = usable_servers(network).sum() * analysis.largest_batches.max()
    in_service += 5 * analysis.flows @ analysis.delays
    return float(in_service + queues + 5 * bursts.sum() + fluid)


def _service_spreads(network: Network, least_cv: float = 1.0) -> Floats:
    analysis = analysis_of(network)
    return spreads(analysis.service_distributions, least_cv) * analysis.largest_batches


def _lulls(network: Network) -> Floats:
    """[J]: how much longer than in a Poisson stream the next arrival is away."""
    analysis = analysis_of(network)
    rates = analysis.arrival_rates
    return (arrival_spreads(network) - 1) / np.where(rates > 0, rates, np.inf)


def _work(network: Network, plan: Plan) -> Floats:
    """[A]"""
    flows = plan.flows[network.activity_class]
    return np.divide(plan.efforts, flows, out=np.zeros(len(flows)), where=flows > 0)


@lru_cache(16)
def _times(network: Network, plan: Plan, generous: bool) -> _Times:
    analysis, work = analysis_of(network), network.skills.with_values(_work(network, plan))
    steps = _service_spreads(network) if generous else _service_spreads(network, 0.0).clip(1.0)
    journeys = analysis.traffic.ahead(work.sum(axis=0) * steps + analysis.delays) + _lulls(network)
    servers = np.where(analysis.unlimited, np.inf, analysis.mean_servers)
    whole = work.with_values(work.values / servers[work.rows])
    demand = analysis.arrival_rates, plan.flows, downtime_variances(network)
    congestion = _station_times(network, whole, *demand, generous)
    cycles = 2 * cycle_times(network, plan) / slack(plan)
    congestion[plan.station_loads.argmax()] += _resource_time(network, plan)
    congestion = np.maximum(congestion + cycles, _maintenance_times(network, plan)[1] / 2)
    return _Times(work, journeys[analysis.flows > 0].max(initial=0.0), congestion)


def _resource_time(network: Network, plan: Plan) -> float:
    """As if each were a station."""
    loads = np.minimum(resource_loads(network, plan.flows), _THROTTLED_LOAD)
    holding = (
        own @ plan.flows / (plan.flows[own > 0].max(initial=0) or 1)
        for own in holding_times(network)
    )
    return float(
        4 * (loads / (1 - loads) ** 2) @ np.divide([*holding], [*units_of(network).values()])
    )


def _maintenance_times(network: Network, plan: Plan) -> Floats:
    """[2, S]: a station's longest stop, and the longest time until one of a kind comes again."""
    analysis, times = analysis_of(network), np.zeros((2, network.n_stations))
    served = network.skills.with_values(plan.efforts * analysis.effective_rates).sum(axis=1)
    for s, plans in analysis.maintenance.items():
        gaps = (
            each.every / analysis.servers[s] + each.after_jobs / (served[s] or np.inf)
            for each in plans
        )
        times[:, s] = max(each.takes for each in plans), max(gaps)
    return times


@lru_cache(4)
def _peak_memory(network: Network) -> tuple[float, int]:
    """The longest time for which a station remembers its busiest interval, and that station."""
    if (period := network.period) is None:
        return 0.0, 0
    analysis, loads, (stations, classes) = (
        analysis_of(network),
        interval_loads(network),
        network.activities,
    )
    flows, times = analysis.interval_flows, np.zeros(network.n_stations)
    busiest = np.where(np.isfinite(loads), loads, 0.0).argmax(axis=0)
    for i in np.unique(busiest):
        own, servers = (
            (busiest == i) & (loads[i] > 0) & (loads[i] < np.inf),
            analysis.interval_servers[i],
        )
        work = _work(network, plan_load(network, flows[i], servers)) / servers[stations].clip(1)
        whole = network.skills.with_values(work).where(own[stations])
        piles_up = whole @ (flows[i] * ~analysis.self_limiting) >= 1
        demand = analysis.interval_rates[i], flows[i], np.zeros(len(times))
        times[own] = np.where(piles_up, np.inf, _station_times(network, whole, *demand, True))[own]
    # Jobs that come while nobody is on shift stay until they lose patience.
    stranded = (np.isinf(loads)[:, stations] & (flows[:, classes] > 0)).any(axis=0)
    stays = network.skills.with_values(_patience(network)[classes]).where(stranded)
    times = np.maximum(times, stays.max(axis=1))
    return min(float(times.max()), period.length), int(times.argmax())


def _patience(network: Network) -> Floats:
    analysis = analysis_of(network)
    with np.errstate(divide="ignore"):
        leaving = analysis.abandonment_rates + analysis.transfers.sum(axis=1)
        return spreads(analysis.patience_distributions) / leaving


def _station_times(
    network: Network,
    work: Sparse,
    arrival_rates: Floats,
    flows: Floats,
    downtimes: Floats,
    generous: bool,
) -> Floats:
    """[S]. `work` is the time that the whole station spends on a job of each class."""
    analysis, least_cv = analysis_of(network), 1.0 * generous
    bursts = arrival_rates * (arrival_spreads(network, least_cv) - 1)
    exponential, from_bursts = _with_later_work(network, work, flows, bursts)
    from_services = work.with_values(work.values**2) @ (
        flows * (_service_spreads(network, least_cv) - 1)
    )
    variances = (exponential + 2 * (from_services + from_bursts)).clip(0.0) + downtimes
    loads, patience = work @ flows, _patience(network)
    limited = analysis.self_limiting | np.isfinite(patience)
    own = work.where(limited[work.columns] & (work.values > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        unchecked = np.where(loads < 1, 2 * variances / (1 - loads) ** 2, np.inf)
        # A queue with impatience or a capacity forgets once it has turned over, or been crossed.
        room = analysis.capacities[own.columns] * own.values
        crossing = np.minimum(room**2 / exponential[own.rows], room / abs(1 - loads[own.rows]))
        limits = own.with_values(np.minimum(crossing, patience[own.columns]))
        rest = np.minimum(work @ (flows * ~limited), _THROTTLED_LOAD)
        checked = limits.sum(axis=1) if generous else limits.max(axis=1)
        checked += 2 * variances * rest / loads / (1 - rest) ** 2
    return np.where((loads < 1) & (own.sum(axis=1) == 0), unchecked, np.minimum(unchecked, checked))


def _with_later_work(
    network: Network, work: Sparse, flows: Floats, bursts: Floats
) -> tuple[Floats, Floats]:
    """For each station, the sums over classes of 2 f w (w + later) and of bursts (w + later)^2."""
    sums = np.zeros((2, network.n_stations))
    for part, block, total in analysis_of(network).traffic.ahead_by_row(work):
        own = total[part.columns, block.searchsorted(part.rows)]
        sums[0] += part.with_values(2 * part.values * own) @ flows
        sums[1, block] = bursts[bursts != 0] @ total[bursts != 0] ** 2
    return sums[0], sums[1]
