"""A first staffing from Erlang's delay formula. It decides nothing, and only saves simulation."""

import bisect
import math

import numpy as np

from qnet.analysis.erlang import delay_probability
from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Ints
from qnet.plan.pools import Pools


def first_guess(pools: Pools) -> Ints:
    return pools.keeping_up(np.concatenate([_at(pools, k) for k in range(len(pools.stations))]))


def _at(pools: Pools, k: int) -> Ints:
    """Enough for the classes that only this station serves, and for all its classes with help."""
    network, times = pools.network, pools.service_times[k]
    others = np.arange(network.n_stations) != pools.stations[k]
    shared = (others @ network.skills > 0) & (times > 0)
    helping = others & (network.skills @ shared > 0)
    help_on_shift = pools.analysis.interval_servers[:, helping].sum(axis=1)
    rivals = np.isin(pools.stations, np.flatnonzero(helping)).sum()  # which are staffed too
    needed = np.maximum(
        _as_one_queue(pools, times * ~shared),
        -((help_on_shift - rivals - _as_one_queue(pools, times)) // (1 + rivals)),
    )
    staffing = np.zeros(pools.blocks[k], np.int64)
    np.maximum.at(staffing, pools.block_of[k], needed)
    return staffing


def _as_one_queue(pools: Pools, times: Floats) -> Ints:
    """[I], for the classes that have a time here. A lead time is shared among a job's steps."""
    analysis, own = analysis_of(pools.network), times > 0
    if not (work := analysis.flows @ times):
        return np.zeros(len(pools.flows), np.int64)
    mean_time = work / analysis.flows[own].sum()
    whole = analysis.remaining_work + analysis.work_before
    waits = np.minimum(analysis.target_waits, (analysis.allowances / whole - 1) * mean_time)
    target = float(np.clip(waits[own].min() / mean_time, 0, 1e3))
    loads = _lagged(pools.flows @ times, pools.period.durations / mean_time)
    return np.array([erlang_c_servers(load, target, pools.levels.max()) for load in loads])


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
        waits = delay_probability(servers, load)
        return bool(1 - waits * math.exp((load - servers) * target) >= level)

    if load <= 0:
        return 0
    least = math.floor(load) + 1
    return bisect.bisect_left(range(2 * least + 100), True, lo=least, key=reaches)
