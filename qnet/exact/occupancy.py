"""The stationary means of a policy on a finite state space."""

from dataclasses import dataclass

import numpy as np

from qnet.arrays import Bools, Floats
from qnet.exact.balance import factored_stationary_law, swept_stationary_law
from qnet.exact.budget import Budget
from qnet.exact.chain import Choices, chain_of, chunks, loss_rates
from qnet.exact.size import balancing_seconds, factorising_seconds, likely_sweeps
from qnet.exact.states import StateSpace


@dataclass(frozen=True, eq=False)
class Occupancy:
    cost: float  # with the rejection costs of the space's own network
    marginals: tuple[Floats, ...]  # for each class, the probability of each number of jobs
    mean_busy: Floats  # [A]
    loss_rates: Floats  # [J]
    boundary_probability: float
    law: Floats  # the probability of each node

    @property
    def cap_probabilities(self) -> Floats:
        return np.array([law[-1] for law in self.marginals])

    def moment(self, power: int) -> Floats:
        return np.array([(law * np.arange(len(law)) ** power).sum() for law in self.marginals])


def occupancy(space: StateSpace, choices: Choices, cut: Bools, budget: Budget) -> Occupancy:
    """The boundary is where one of the classes marked in `cut` is at its cap."""
    chain = chain_of(space, choices)
    nodes = len(choices.nodes)
    if factorising_seconds(space.caps, nodes) <= balancing_seconds(space.network, nodes):
        law = factored_stationary_law(chain, budget)
    else:
        law = swept_stationary_law(chain, likely_sweeps(space.network), budget)
    marginals = tuple(np.zeros(cap + 1) for cap in space.caps)
    mean_busy, losses = np.zeros(space.network.n_activities), np.zeros(len(space.caps))
    boundary = 0.0
    for part in chunks(nodes):
        jobs, allocations = space.jobs_in(choices.nodes[part]), choices.allocations[part]
        for marginal, counts in zip(marginals, jobs.T, strict=True):
            marginal += np.bincount(counts, law[part], len(marginal))
        mean_busy += np.einsum("n,na->a", law[part], allocations)
        losses += np.einsum("n,nj->j", law[part], loss_rates(space, jobs, allocations))
        boundary += law[part][(jobs == space.caps)[:, cut].any(axis=1)].sum()
    return Occupancy(
        float((law * chain.costs).sum()), marginals, mean_busy, losses, float(boundary), law
    )
