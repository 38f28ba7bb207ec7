"""Which rules are one and the same on a given network.

Every rule that reads no times takes a class's jobs in order of arrival, and the end of a shift
interrupts the same jobs under each. So rules that give the same counts also give the same figures
per job, for any shapes.
"""

from collections.abc import Hashable

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.model.network import Network
from qnet.policies.orders import station_orders
from qnet.policies.policy import Policy
from qnet.policies.rules import ByBatch, Kanban, Oldest, Pressure, Proportional, Threshold


def behaviour(network: Network, policy: Policy) -> Hashable:
    """Policies for which this is equal decide alike in every state. Others may, too."""
    return _scheduling(network, policy), policy.dispatching, policy.by_family


def _scheduling(network: Network, policy: Policy) -> Hashable:
    scorer = policy.scorer
    if policy.queue_order:
        return policy
    if (scores := _fixed_scores(network, policy)) is not None:
        return station_orders(network, scores)
    if isinstance(scorer, Pressure):
        return tuple(scorer.weights), tuple(scorer.targets), _looks_downstream(network, scorer)
    if isinstance(scorer, ByBatch):
        return tuple(scorer.tiers - scorer.tiers.min()), tuple(scorer.products), ByBatch
    return policy


def _fixed_scores(network: Network, policy: Policy) -> Floats | None:
    """Those of the fixed order that the policy amounts to, if it does."""
    scorer, limited = policy.scorer, network.ordered[network.activity_station]
    stations = network.contests[network.activity_station]
    has_choice = (np.bincount(stations[limited]) > 1).any()
    if isinstance(scorer, Kanban):
        return scorer.scores if np.isinf(scorer.limits).all() else None
    if isinstance(scorer, Threshold):
        alike = station_orders(network, scorer.below) == station_orders(network, scorer.above)
        return scorer.below if alike else None
    if isinstance(scorer, Oldest) and network.preemptive and network.flexible:
        return None  # the others move a job to a faster server when one comes free
    if isinstance(scorer, ByBatch | Oldest | Proportional | Pressure) and not has_choice:
        return np.zeros(network.n_activities)
    if isinstance(scorer, Pressure) and not _looks_downstream(network, scorer):
        counts = np.sign(scorer.weights[network.activity_class])
        if np.bincount(stations, counts * limited).max() <= 1 and not scorer.targets.any():
            return counts  # no station weighs one queue against another
    return None


def _looks_downstream(network: Network, scorer: Pressure) -> bool:
    return bool(scorer.downstream and (analysis_of(network).routing @ scorer.weights).any())
