"""What a paired run is taken to cost. No clock enters, so a seed fixes what it pays for."""

import math

import numpy as np

from qnet.analysis.load import plan_load
from qnet.model.network import Network
from qnet.policies.policy import Policy

_LEAST_WARM_UP, _WARM_UP_RELAXATIONS = 2**13, 4
_MOST_LOOKED_AT = 80


def event_seconds(network: Network, policy: Policy | None = None) -> float:
    """Nominal, for a paired run, and good to a factor of two. No policy means a fixed order."""
    groups, at_stations = (
        np.bincount(network.activity_groups),
        np.bincount(network.activity_station),
    )
    # Without preemption, a wide station looks only at the classes that have jobs.
    looks = (
        3 * groups @ groups
        if network.preemptive
        else at_stations @ np.minimum(at_stations, _MOST_LOOKED_AT)
    )
    looked_at = float(looks) / network.n_activities
    if policy and policy.watched(network) is None and policy.interrupts(network):
        looked_at = 8 * network.n_activities
    in_service = plan_load(network).efforts.sum()
    return float(120 + 35 * math.log2(2 + in_service) + 6 * looked_at) * 1e-9


def warm_up_events(relaxation: float) -> int:
    """Pairs start alike, so what is left of the start is mostly common to them."""
    return max(_LEAST_WARM_UP, math.ceil(_WARM_UP_RELAXATIONS * relaxation))
