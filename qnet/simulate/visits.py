"""Where the system spends its time under a policy: a thinned sample of one simulated chain."""

from dataclasses import dataclass, replace

import numpy as np

from qnet.arrays import Floats, Ints, Singles
from qnet.compiled.random import Purpose, stream
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import relaxation_events
from qnet.model.table import ONE
from qnet.policies.policy import Policy
from qnet.simulate.markov import StoppingRule, new_trace
from qnet.simulate.simulation import Simulation, new_chain
from qnet.simulate.totals import STEPS, no_totals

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
    network = network.for_costs
    if policy.decisions == "redrawn":  # shared effort is not a state that a map can show
        policy = replace(policy, decisions="held")
    wanted = _RELAXATIONS * relaxation_events(network, plan_load(network)) / _STRETCH
    stretches = int(np.clip(wanted, _LEAST_STRETCHES, _MOST_STRETCHES))
    table, slots = table_of(network), _trace(network, policy, seed, stretches)
    times = slots[:, ONE].astype(np.float64) if table.clocked else 1 / (slots @ table.slot_rates())
    queues = slots[:, table.jobs if table.preemptive else table.waiting].astype(np.int64)
    return Occupation(queues, slots[:, table.busy].astype(np.int64), times / times.sum())


def _trace(network: Network, policy: Policy, seed: int, stretches: int) -> Singles:
    """States are kept at random: every k-th would fall in step with a periodic chain."""
    chain = new_chain(network, policy, stream(seed, Purpose.CHARTING))
    simulation, stop = (
        Simulation(network, policy, chain),
        StoppingRule(STEPS, np.inf, float(_STRETCH)),
    )
    trace, rng = new_trace(network, _STRETCH), np.random.default_rng(seed)
    warm_up, kept = stretches // 10, []
    for _ in range(warm_up + stretches):
        simulation.run(no_totals(network).tallies, stop, trace)
        kept.append(trace.slots[rng.integers(_STRETCH, size=_KEPT // stretches)])
    return np.concatenate(kept[warm_up:])
