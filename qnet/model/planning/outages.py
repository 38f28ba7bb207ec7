"""What set-ups and failures cost a station, from the rates alone."""

import numpy as np

from qnet.arrays import Floats
from qnet.model.network import Network
from qnet.model.planning.load import Plan

_LEAST_SLACK = 0.05  # where losses decide a station's true load


def slack(plan: Plan) -> Floats:
    """[S]: the share of the time that is left for set-ups."""
    return np.where(plan.station_loads < 1, 1 - plan.station_loads, _LEAST_SLACK)


def cycle_times(network: Network, plan: Plan) -> Floats:
    """[S]: the least mean time in which a server can go round the families, and keep up."""
    cycles = np.zeros(network.n_stations)
    for s, families in enumerate(network.station_families):
        cycles[s] = sum(network.setup_times[s, classes].max() for classes in families.values())
    return cycles / slack(plan)


def run_lengths(network: Network, plan: Plan) -> Floats:
    """[S]: the jobs that a server must do between two set-ups, on average, to keep up."""
    rates = network.effective_rates.max(axis=1)
    return cycle_times(network, plan) * rates / [len(own) or 1 for own in network.station_families]


def loads_with_setups(network: Network, plan: Plan) -> Floats:
    """[S]: the loads if each job, or each full batch, needed a set-up."""
    stations, classes = network.activity_station, network.activity_class
    longer = 1 + network.setup_times[stations, classes] * network.activity_rates
    work = np.bincount(stations, plan.efforts * longer, network.n_stations)
    switches = np.array([bool(families) for families in network.station_families])
    return np.where(switches, work / network.mean_servers, plan.station_loads)


def repair_spreads(network: Network) -> Floats:
    """[S]: the mean of what is left of a repair, over its mean; at least an exponential time's."""
    return np.array([(1 + max(shape.cv, 1.0) ** 2) / 2 for shape in network.repair_shapes])


def downtime_variances(network: Network) -> Floats:
    """[S], per unit of time, of the time that a whole station loses."""
    squares = 2 * repair_spreads(network) * network.repair_times**2
    return network.failure_rates * network.availability * squares / network.mean_servers
