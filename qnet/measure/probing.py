"""Ask a policy what it would do in states that a run may never reach.

The spec alone cannot say whether a slow job holds up the quick ones, or whether a class is left
to starve: that is the policy's choice. One that goes by age, or draws for itself, cannot be asked.
"""

import itertools
from functools import cached_property

import numpy as np

from qnet.analysis.load import jobs_to_fill, usable_servers
from qnet.analysis.network import analysis_of
from qnet.arrays import Bools, Floats
from qnet.deadline import seconds_left
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle

LEVELS = np.array([0, 1, 2, 3, 5, 8, 13, 21, 34, 55])  # jobs of the slow class
_DEPTHS = 8.0 ** -np.arange(8)  # shares of the backlog that could build up
_MOST_JOBS = 1e9
_MOST_PAIRS = 1000
_MOST_WORK = 2e7  # pairs, times activities, times servers: a few seconds


class Probe:
    def __init__(self, network: Network, policy: Policy, common: Bools) -> None:
        """`common` are the classes that usually have jobs."""
        self._network, self._policy = network, policy
        servers = usable_servers(network)
        self._filling = jobs_to_fill(network, servers) + 2.0
        work = network.n_activities * servers.sum()
        can_ask = not (policy.by_age or policy.own_draws)
        self.most_pairs = can_ask * int(np.clip(_MOST_WORK / work, 1, _MOST_PAIRS))
        self._crowd = self._filling * common * ~analysis_of(network).never_waits

    def setback(self, slow: int, quick: int, need: float, backlog: float) -> tuple[int, float]:
        """The fewest slow jobs that may keep `quick` from the service rate that it needs, and how
        much of the possible `backlog` the policy then lets build up. (0, 0.0) if none do.
        """
        shape = 2, len(LEVELS), len(_DEPTHS), self._network.n_classes
        jobs, queues = np.zeros(shape), self._filling[quick] + backlog * _DEPTHS
        jobs[1] = self._crowd
        jobs[..., slow], jobs[..., quick] = LEVELS[:, None], queues
        rates = self._service_rates(jobs.reshape(-1, shape[-1]), quick).reshape(shape[:-1])
        usual = np.minimum(rates[:, :1], need)
        lost = np.divide(usual - rates, usual, out=np.zeros_like(rates), where=usual > 0)
        built = np.minimum(backlog * lost, 8 * queues).max(axis=(0, 2))
        for (fewer, _), amount in zip(itertools.pairwise(LEVELS), built[1:], strict=True):
            if amount > 1e-9 * backlog:
                return int(fewer) + 1, float(built.max())
        return 0, 0.0

    def comes_last(self, j: int) -> bool:
        """Whether one job of the class may go unserved while the others have long queues."""
        if seconds_left() <= 0:
            return True
        jobs = 1000 * self._crowd[None]
        jobs[:, j] = 1
        return not self._service_rates(jobs, j)[0]

    def _service_rates(self, jobs: Floats, j: int) -> Floats:
        network = self._network
        analysis = analysis_of(network)
        states = np.minimum(
            jobs, np.minimum(analysis.capacities, analysis.longest_queues.clip(1, _MOST_JOBS))
        ).astype(np.int64)
        idle = np.zeros((len(states), network.n_activities), np.int64)
        own = analysis.effective_rates * (network.activity_class == j)
        return self._oracle.ask(states, idle, _best_staffed(network)) @ own

    @cached_property
    def _oracle(self) -> Oracle:
        """Most networks raise no question, and are spared compiling it."""
        return Oracle(self._network, self._policy)


def _best_staffed(network: Network) -> float:
    """The time of the period at which the stations are nearest to their most servers."""
    if network.period is None:
        return 0.0
    analysis = analysis_of(network)
    shares = np.sqrt(analysis.interval_servers / analysis.servers)
    return float(network.period.starts[shares.sum(axis=1).argmax()])
