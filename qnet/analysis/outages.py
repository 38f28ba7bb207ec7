"""What set-ups and failures cost a station, from the rates alone."""

from collections.abc import Sequence

import numpy as np

from qnet.analysis.load import Plan
from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.model.distributions import Distribution
from qnet.model.network import Network

_LEAST_SLACK = 0.05  # where losses decide a station's true load


def slack(plan: Plan) -> Floats:
    """[S]: the share of the time that is left for set-ups."""
    return np.where(plan.station_loads < 1, 1 - plan.station_loads, _LEAST_SLACK)


def cycle_times(network: Network, plan: Plan) -> Floats:
    """[S]: the least mean time in which a server can go round the families, and keep up."""
    analysis, cycles = analysis_of(network), np.zeros(network.n_stations)
    for s, families in enumerate(analysis.station_families):
        own = (network.activities_of(s, classes) for classes in families.values())
        cycles[s] = sum(analysis.setup_times[activities].max() for activities in own)
    return cycles / slack(plan)


def run_lengths(network: Network, plan: Plan) -> Floats:
    """[S]: the jobs that a server must do between two set-ups, on average, to keep up."""
    analysis = analysis_of(network)
    families = [len(own) or 1 for own in analysis.station_families]
    return cycle_times(network, plan) * analysis.effective.max(axis=1) / families


def loads_with_setups(network: Network, plan: Plan) -> Floats:
    """[S]: the loads if each job, or each full batch, needed its longest set-up."""
    analysis = analysis_of(network)
    longer = 1 + analysis.setup_times * analysis.activity_rates
    work = network.skills.with_values(plan.efforts * longer).sum(axis=1)
    switches = np.array([bool(families) for families in analysis.station_families])
    return np.where(switches, work / analysis.mean_servers, plan.station_loads)


def spreads(distributions: Sequence[Distribution], least_cv: float = 1.0) -> Floats:
    """The mean of what is left of each time, over its mean. By default at least 1."""
    return np.array(
        [(1 + max(distribution.cv, least_cv) ** 2) / 2 for distribution in distributions]
    )


def arrival_spreads(network: Network, least_cv: float = 1.0) -> Floats:
    """[J]: the spread of single arrivals that vary as much, with any groups and busy days."""
    analysis, period = analysis_of(network), network.period
    own = spreads(analysis.arrival_distributions, least_cv) * (1 + analysis.companions / 2)
    days = period.demand_cv**2 * period.length * float(period.day) / 2 if period else 0.0
    return own + days * analysis.arrival_rates.sum() * (analysis.arrival_rates > 0)


def downtime_variances(network: Network) -> Floats:
    """[S], per unit of time, of the time that a whole station loses."""
    analysis = analysis_of(network)
    squares = 2 * spreads(analysis.repair_distributions) * analysis.repair_times**2
    return analysis.failure_rates * analysis.availability * squares / analysis.mean_servers
