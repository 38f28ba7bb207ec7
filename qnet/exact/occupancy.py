"""The stationary means of a policy on a finite state space."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats
from qnet.exact.balance import factored_stationary_law, swept_stationary_law
from qnet.exact.budget import Budget
from qnet.exact.generator import SLOTS_CHUNK, Actions, StateSpace, chunks, generator_of
from qnet.exact.size import balancing_seconds, factorising_seconds, likely_sweeps
from qnet.model.features.finite_room import LOSS
from qnet.model.table import Counter


@dataclass(frozen=True, eq=False)
class Occupancy:
    cost: float
    marginals: tuple[Floats, ...]  # for each class, the probability of each number of jobs
    mean_slots: Floats
    counts: dict[Counter, float]  # per unit of time, of the counters that are tallied
    boundary_probability: float  # that some class that is cut is at its cap
    law: Floats  # the probability of each node

    @property
    def cap_probabilities(self) -> Floats:
        return np.array([law[-1] for law in self.marginals])

    @property
    def loss_rates(self) -> Floats:
        return np.array([self.counts.get(Counter(LOSS, j), 0) for j in range(len(self.marginals))])

    @property
    def mean_squared_jobs(self) -> Floats:
        return np.array([(law * np.arange(len(law)) ** 2).sum() for law in self.marginals])


def occupancy(
    space: StateSpace, actions: Actions, budget: Budget, prices: Floats | None = None
) -> Occupancy:
    model, (law, cost) = space.model, _law_and_cost(space, actions, budget, prices)
    marginals = tuple(np.zeros(cap + 1) for cap in model.caps)
    mean_slots, boundary = np.zeros(len(model.table.slots)), 0.0
    counts: dict[Counter, float] = defaultdict(float)
    for part in chunks(len(law), SLOTS_CHUNK):
        slots, weights = actions.slots(space, part), law[part]
        jobs = slots[:, model.table.jobs].astype(np.int64)
        for marginal, own in zip(marginals, jobs.T, strict=True):
            marginal += np.bincount(own, weights, len(marginal))
        mean_slots += np.einsum("n,ns->s", weights, slots)
        boundary += weights[(jobs == model.caps)[:, model.cut].any(axis=1)].sum()
        for edge, rows, rates in model.events(slots):
            flows = weights[rows] * rates
            for counter in edge.counters:
                counts[counter] += flows.sum()
            if actions.counted is not None:
                counted = actions.counted[space.after(actions.nodes[part][rows], edge.change)]
                for counter, column in zip(model.tallied, counted.T, strict=True):
                    counts[counter] += (flows * column).sum()
    tallied = {counter: counts[counter] for counter in model.tallied}
    return Occupancy(cost, marginals, mean_slots, tallied, float(boundary), law)


def _law_and_cost(
    space: StateSpace, actions: Actions, budget: Budget, prices: Floats | None
) -> tuple[Floats, float]:
    network, caps, nodes = space.model.original, space.model.caps, len(actions.nodes)
    generator = generator_of(space, actions, prices)
    if factorising_seconds(caps, nodes) <= balancing_seconds(network, caps, nodes):
        law = factored_stationary_law(generator, budget)
    else:
        law = swept_stationary_law(generator, likely_sweeps(network, caps), budget)
    return law, float((law * generator.costs).sum())
