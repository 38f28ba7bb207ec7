"""The load of the jobs that cannot be lost, which decides whether any policy can keep up."""

import numpy as np

from qnet.arrays import Floats
from qnet.model.network import Network
from qnet.model.planning.load import ROUNDING, Plan, plan_load
from qnet.model.planning.splitting import best_shares, split_matrix


def is_overloaded(network: Network) -> bool:
    full = 1 - ROUNDING
    return plan_load(network).load >= full and unavoidable_plan(network).load >= full


def unavoidable_plan(network: Network) -> Plan:
    """The plan for the jobs that cannot be lost."""
    return (
        plan_load(network, _least_flows(network)) if network.may_lose_jobs else plan_load(network)
    )


def _least_flows(network: Network) -> Floats:
    kept = ~network.self_limiting | (network.never_waits & np.isinf(network.capacities))
    kept &= ~network.may_reject
    if not network.junctions:
        through = np.eye(network.n_classes) - (network.routing * kept).T
        return np.maximum(np.linalg.solve(through, network.arrival_rates * kept), 0.0) * kept
    sheds = np.append(
        network.may_reject | (network.abandonment_rates > 0),
        np.zeros(len(network.junctions), np.bool_),
    )
    kept = np.append(kept, np.zeros(len(network.junctions), np.bool_))
    for p, junction in reversed(list(enumerate(network.junctions, network.n_classes))):
        sheds[p] = junction.may_reject or sheds[list(junction.destinations)].any()
        # It loses no job to a full class while another has room.
        kept[p] = not sheds[p] and np.isinf(network.capacities[network.behind[p]]).any()
    rates, onward = network.entry_rates * kept, network.onward * kept
    split = split_matrix(network, best_shares(network, rates, onward))
    through = np.eye(network.n_classes) - (onward @ split).T
    return np.maximum(np.linalg.solve(through, rates @ split), 0.0)
