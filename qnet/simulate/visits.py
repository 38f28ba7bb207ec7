"""Where the system spends its time under a policy: a thinned sample of one simulated chain."""

from dataclasses import dataclass, replace

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.compiled.random import Purpose, stream
from qnet.model.dynamics import dynamics_of
from qnet.model.network import Network
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import relaxation_events
from qnet.policies.policy import Policy
from qnet.simulate.markov import (
    STEPS,
    StoppingRule,
    as_totals,
    new_chain,
    new_trace,
    run,
    seeded,
    totals_width,
)

_STRETCH = 20_000  # events
_RELAXATIONS = 400
_LEAST_STRETCHES, _MOST_STRETCHES = 20, 150
_KEPT = 150_000


@dataclass(frozen=True, eq=False)
class Occupation:
    queues: Ints  # [N, J]: the jobs that a decision can move; without preemption, those that wait
    allocation: Ints  # [N, A]
    weights: Floats  # [N], shares of the time

    def quantile(self, j: int, share: float) -> int:
        return int(
            np.quantile(self.queues[:, j], share, method="inverted_cdf", weights=self.weights)
        )


def sample_visits(network: Network, policy: Policy, seed: int) -> Occupation:
    if policy.decisions == "redrawn":  # shared effort is not a state that a map can show
        policy = replace(policy, decisions="held")
    wanted = _RELAXATIONS * relaxation_events(network, plan_load(network)) / _STRETCH
    stretches = int(np.clip(wanted, _LEAST_STRETCHES, _MOST_STRETCHES))
    jobs, allocation = _trace(network, policy, seed, stretches)
    waiting = jobs - allocation @ np.eye(network.n_classes, dtype=np.int64)[network.activity_class]
    services = allocation @ network.activity_rates
    times = 1 / (network.arrival_rates.sum() + services + waiting @ network.abandonment_rates)
    return Occupation(jobs if network.preemptive else waiting, allocation, times / times.sum())


def _trace(network: Network, policy: Policy, seed: int, stretches: int) -> tuple[Ints, Ints]:
    """States are kept at random: every k-th would fall in step with a periodic chain."""
    chain = new_chain(network, policy, stream(seed, Purpose.CHARTING))
    dynamics, control = dynamics_of(network), policy.control(network)
    totals = as_totals(network, np.zeros(totals_width(network)))
    trace, rng = new_trace(network, _STRETCH), np.random.default_rng(seed)
    warm_up, jobs, allocations = stretches // 10, [], []
    for _ in range(warm_up + stretches):
        with seeded(policy, chain):
            run(
                dynamics,
                control,
                chain.state,
                chain.rng,
                totals,
                StoppingRule(STEPS, np.inf),
                trace,
            )
        kept = rng.integers(_STRETCH, size=_KEPT // stretches)
        jobs.append(trace.jobs[kept].astype(np.int64))
        allocations.append(trace.allocation[kept].astype(np.int64))
    return np.concatenate(jobs[warm_up:]), np.concatenate(allocations[warm_up:])
