"""The load of the jobs that cannot be lost, which decides whether any policy can keep up."""

import numpy as np

from qnet.analysis.load import ROUNDING, Plan, plan_load
from qnet.analysis.network import Analysis, analysis_of
from qnet.analysis.resources import resource_loads
from qnet.analysis.splitting import best_passing, split_matrix
from qnet.analysis.traffic import Traffic
from qnet.arrays import Bools, Floats
from qnet.matrix import reachable
from qnet.model.network import Network


def is_overloaded(network: Network, refusing: Bools | None = None) -> bool:
    full = 1 - ROUNDING
    return (
        _top_load(network, plan_load(network)) >= full
        and _top_load(network, unavoidable_plan(network, refusing)) >= full
    )


def _top_load(network: Network, plan: Plan) -> float:
    return float(resource_loads(network, plan.flows).max(initial=plan.load))


def unavoidable_plan(network: Network, refusing: Bools | None = None) -> Plan:
    """For the jobs that cannot be lost, if a policy may refuse them at these places."""
    analysis = analysis_of(network)
    if not (analysis.may_lose_jobs or len(analysis.transfers) or analysis.release_rates.any()):
        return plan_load(network)
    kept = _kept(analysis, analysis.refusing if refusing is None else refusing)
    return plan_load(network, _least_flows(analysis, kept))


def _kept(analysis: Analysis, refusing: Bools) -> Bools:
    """[places]: where a job that comes must be served."""
    n, roomy = analysis.network.n_classes, np.isinf(analysis.capacities)
    kept, sheds = ~refusing, refusing.copy()
    kept[:n] &= ~analysis.self_limiting | (analysis.never_waits & roomy)
    kept[:n] &= ~reachable(~kept[:n], analysis.transfers.times(analysis.behind).T)
    sheds[:n] |= analysis.abandonment_rates > 0
    for place, destinations in reversed(analysis.destinations.items()):
        sheds[place] |= sheds[destinations].any()
        # It loses no job to a full class while another has room.
        kept[place] = not sheds[place] and roomy[analysis.behind.row(place)].any()
    return kept


def _least_flows(analysis: Analysis, kept: Bools) -> Floats:
    rates, onward = (
        (analysis.entry_rates - analysis.release_rates) * kept,
        analysis.onward.where(kept[analysis.onward.columns]),
    )
    if not (analysis.destinations or len(analysis.transfers)):
        return np.maximum(Traffic(onward).flows(rates), 0.0) * kept
    split = split_matrix(best_passing(analysis, rates, onward), analysis.network.n_classes)
    return np.maximum(Traffic(onward.times(split)).flows(rates @ split), 0.0)
