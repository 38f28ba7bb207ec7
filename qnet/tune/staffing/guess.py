"""A first staffing from Erlang's delay formula. It decides nothing, and only saves simulation."""

import bisect
import math

import numpy as np
from scipy.special import gammaln, pdtr

from qnet.arrays import Floats, Ints
from qnet.tune.staffing.pool import Pool


def first_guess(pool: Pool, level: float) -> Ints:
    """Enough for the classes that only the pool serves, and for all its classes with help."""
    network, times = pool.network, pool.service_times
    others = np.arange(network.n_stations) != pool.station
    shared = (network.service_rates[others] > 0).any(axis=0) & (times > 0)
    helping = others & network.service_rates[:, shared].any(axis=1)
    help_on_shift = pool.period.interval_servers[:, helping].sum(axis=1)
    needed = np.maximum(
        _as_one_queue(pool, times * ~shared, level),
        _as_one_queue(pool, times, level) - help_on_shift,
    )
    staffing = np.zeros(pool.blocks, np.int64)
    np.maximum.at(staffing, pool.block_of, needed)
    return pool.keeping_up(staffing)


def _as_one_queue(pool: Pool, times: Floats, level: float) -> Ints:
    """[I], for the classes that have a time here."""
    network = pool.network
    if not (work := network.flows @ times):
        return np.zeros(len(pool.flows), np.int64)
    mean_time = work / network.flows[times > 0].sum()
    target = network.target_waits[times > 0].min() / mean_time
    loads = _lagged(pool.flows @ times, pool.period.durations / mean_time)
    return np.array([erlang_c_servers(load, min(target, 1e3), level) for load in loads])


def _lagged(loads: Floats, durations: Floats) -> Floats:
    """The mean busy servers of an unlimited pool in each interval. Times are in mean services."""
    busy, means = loads @ durations / durations.sum(), np.zeros(len(loads))
    for i in 2 * [*range(len(loads))]:
        settled = -math.expm1(-durations[i]) * (loads[i] - busy)
        means[i], busy = loads[i] - settled / durations[i], busy + settled
    return means * (loads > 0)


def erlang_c_servers(load: float, target: float, level: float) -> int:
    """The target wait is in mean service times."""

    def reaches(servers: int) -> bool:
        full = math.exp(servers * math.log(load) - load - gammaln(servers + 1))
        waits = full / (full + (1 - load / servers) * pdtr(servers - 1, load))
        return bool(1 - waits * math.exp((load - servers) * target) >= level)

    if load <= 0:
        return 0
    least = math.floor(load) + 1
    return bisect.bisect_left(range(2 * least + 100), True, lo=least, key=reaches)
