"""The stationary means of a policy on a finite state space."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats
from qnet.errors import NotConvergedError
from qnet.exact.balance import factored_stationary_law, swept_stationary_laws
from qnet.exact.budget import Budget
from qnet.exact.finite import FiniteModel
from qnet.exact.generator import SLOTS_CHUNK, Actions, StateSpace, chunks, generator_of
from qnet.exact.size import balancing_seconds, factorising_seconds, likely_sweeps
from qnet.model.features.finite_room import LOSS
from qnet.model.rows import Counter

_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Occupancy:
    cost: float
    marginals: tuple[Floats, ...]  # for each class, the probability of each number of jobs
    mean_slots: Floats
    counts: dict[Counter, float]  # per unit of time, of the counters that are tallied
    boundary_probability: float  # that some class that is cut is at its cap
    law: Floats  # the probability of each node
    earned: float  # the rewards that were taken off the cost

    @property
    def cap_probabilities(self) -> Floats:
        return np.array([law[-1] for law in self.marginals])

    @property
    def size(self) -> float:
        """Of the cost: the sum of the absolute values of its parts."""
        return self.cost + 2 * self.earned

    @property
    def loss_rates(self) -> Floats:
        return np.array([self.counts.get(Counter(LOSS, j), 0) for j in range(len(self.marginals))])

    @property
    def mean_squared_jobs(self) -> Floats:
        return np.array([(law * np.arange(len(law)) ** 2).sum() for law in self.marginals])


def occupancy(
    space: StateSpace, actions: Actions, budget: Budget, prices: Floats | None = None
) -> Occupancy:
    """Raises NotConvergedError if no law can be found under which every count is in balance."""
    for law, cost in _laws_and_costs(space, actions, budget, prices):
        means, flows = _means(space, actions, law, cost)
        if not (name := _unbalanced(space.model, flows, budget.tolerance)):
            return means
    raise NotConvergedError(
        f'the flows into and out of "{name}" do not balance, so no exact figure can be trusted: '
        "its rates are too slow beside the fastest; give the slow and the fast classes a spec each",
        {"seconds": budget.seconds},
    )


def _means(
    space: StateSpace, actions: Actions, law: Floats, cost: float
) -> tuple[Occupancy, list[float]]:
    """And the flow along each edge of a transition."""
    model = space.model
    marginals = tuple(np.zeros(cap + 1) for cap in model.caps)
    mean_slots, boundary = np.zeros(len(model.table.slots)), 0.0
    counts: dict[Counter, float] = defaultdict(float)
    edge_flows: dict[int, float] = defaultdict(float)
    for part in chunks(len(law), SLOTS_CHUNK):
        slots, weights = actions.slots(space, part), law[part]
        jobs = np.minimum(
            slots[:, model.table.jobs].astype(np.int64), model.caps
        )  # releases pass a cap
        for marginal, own in zip(marginals, jobs.T, strict=True):
            marginal += np.bincount(own, weights, len(marginal))
        mean_slots += np.einsum("n,ns->s", weights, slots)
        boundary += weights[(jobs == model.caps)[:, model.cut].any(axis=1)].sum()
        for edge, rows, rates in model.events(slots):
            flows = weights[rows] * rates
            edge_flows[id(edge)] += flows.sum()
            for counter in edge.counters:
                counts[counter] += flows.sum()
            if actions.counted is not None:
                counted = actions.counted[space.after(actions.nodes[part][rows], edge.change)]
                for counter, column in zip(model.tallied, counted.T, strict=True):
                    counts[counter] += (flows * column).sum()
    earned = -sum(
        counter.cost * rate for counter, rate in counts.items() if counter.name == "reward"
    )
    tallied = {counter: counts[counter] for counter in model.tallied}
    means = Occupancy(cost, marginals, mean_slots, tallied, float(boundary), law, earned)
    return means, [edge_flows[id(edge)] for edge in model.transitions]


def _unbalanced(model: FiniteModel, flows: list[float], tolerance: float) -> str | None:
    """A count that does not fall as often as it rises. Far faster events hide that from a solver.

    One that has all but stopped is judged by its slowest rate.
    """
    table, moved = model.table, {slot for _, edge in model.moves for slot in edge.change}
    names = dict(zip(table.jobs, model.original.class_names, strict=True))
    names |= {slot: table.slots[slot].name for slot in table.added}
    for slot in sorted(names.keys() - moved):
        own = [n for n, edge in enumerate(model.transitions) if slot in edge.change]
        changes = np.array([model.transitions[n].change[slot] * flows[n] for n in own])
        scale = np.abs(changes).sum() + min((model.transitions[n].rate for n in own), default=0.0)
        if abs(changes.sum()) > max(tolerance / 10, _ROUNDING) * scale:
            return names[slot]
    return None


def _laws_and_costs(
    space: StateSpace, actions: Actions, budget: Budget, prices: Floats | None
) -> Iterator[tuple[Floats, float]]:
    network, caps, nodes = space.model.original, space.model.caps, len(actions.nodes)
    generator = generator_of(space, actions, prices)
    if factorising_seconds(caps, nodes) <= balancing_seconds(network, caps, nodes):
        laws = iter([factored_stationary_law(generator, budget)])
    else:
        laws = swept_stationary_laws(generator, likely_sweeps(network, caps), budget)
    return ((law, float((law * generator.costs).sum())) for law in laws)
