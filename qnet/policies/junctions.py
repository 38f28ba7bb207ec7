"""Decisions at junctions, and the terms on which a rule makes those and starts its batches.

A junction takes its option of the highest score, but never a full destination while another has
room. A rule's score for a destination is bias - (its jobs + 1) * weight, or by `pools.py`.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, gumbel
from qnet.model.dynamics import NONE, Moves
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import State, jobs_behind
from qnet.policies.pools import Pools, cost_of_joining, no_pools, pools_of

Route = Literal["shortest-delay", "shortest-queue", "planned", "least-cost"]
# Products that are equal on paper may differ by rounding, and differently in another unit of time.
# A handicap of this relative size for each place down the list gives such ties to the first.
TIE = 1e-12
NEVER = -1e300  # a score


class Dispatcher(NamedTuple):
    """Terms as kernels take them. Most arrays are [R], for the options of all junctions."""

    values: Floats  # the scores
    biases: Floats
    weights: Floats
    admit: Floats  # for a refusal: the jobs behind its junction from which it is chosen
    draws: bool
    pools: Pools  # empty unless the route reads them
    least_batches: Floats  # [J]
    keeps_setup: bool


@dataclass(frozen=True)
class Dispatching:
    route: Route = "shortest-delay"
    admit: dict[int, int] = field(default_factory=dict)  # by place
    least_batch: dict[int, int] = field(default_factory=dict)  # by class
    keep_setup: bool = False  # jobs that need no set-up come first
    first: tuple[int, ...] = ()  # and then these classes

    def __hash__(self) -> int:
        counts = map(frozenset, (self.admit.items(), self.least_batch.items()))
        return hash((self.route, self.keep_setup, self.first, *counts))

    def least_batches(self, network: Network) -> Floats:
        """[J]: the spec's own, or where they are higher the rule's."""
        least = np.ones(network.n_classes)
        least[list(self.least_batch)] = list(self.least_batch.values())
        return np.maximum(least, analysis_of(network).least_batches)

    def dispatcher(self, network: Network) -> Dispatcher:
        table = table_of(network)
        values, biases, weights, admit = np.zeros((4, len(table.options)))
        if self.route == "planned":
            shares = planned_shares(network)
            biases = np.log(shares, out=np.full(len(shares), NEVER), where=shares > 0)
        else:
            rates = option_rates(network) if self.route == "shortest-delay" else 1.0
            weights = (1 + TIE * np.arange(len(weights))) / rates
        analysis = analysis_of(network)
        if self.route == "shortest-delay":  # at an unlimited station, the delay is the service
            fastest = analysis.services.where(analysis.unlimited[network.activity_station]).max(
                axis=0
            )
            for r, option in enumerate(table.options):
                if rate := fastest[list(option.classes)].max():
                    biases[r], weights[r] = -(1 + TIE * r) / rate, 0.0
        admit[:] = [self.admit.get(place or 0, math.inf) for place in table.option_places]
        least = self.least_batches(network)
        draws, pools = (
            self.route == "planned",
            pools_of(network) if self.route == "least-cost" else no_pools(),
        )
        return Dispatcher(values, biases, weights, admit, draws, pools, least, self.keep_setup)


def option_rates(network: Network) -> Floats:
    """[R]: the total service rate of the classes behind each option."""
    rates = analysis_of(network).total_rates
    return np.array([rates[list(option.classes)].sum() for option in table_of(network).options])


def planned_shares(network: Network) -> Floats:
    """[R]. The load plan refuses nobody."""
    shares: list[float] = []
    for _, place, options in table_of(network).junctions:
        own = (
            analysis_of(network).shares_at(place) if place and place >= network.n_classes else [1.0]
        )
        shares += [*own, 0.0][: len(options)]
    return np.array(shares)


def usual_limits(network: Network, costs: Floats) -> Floats:
    """[R]: for a refusal, the queue at which a job's own wait costs as much as refusing it.

    That is Naor's limit for selfish jobs, which the best limit does not pass.
    """
    table, rates = table_of(network), option_rates(network)
    prices = analysis_of(network).refusal_costs[[place or 0 for place in table.option_places]]
    least = np.array([costs[list(option.classes)].min() for option in table.options])
    return np.divide(prices * rates, least, out=np.full(len(rates), np.inf), where=least > 0)


@inline
def score_by_dispatching(moves: Moves, dispatcher: Dispatcher, state: State, junction: Any) -> None:
    for r in range(junction.first, junction.last):
        jobs = jobs_behind(moves, state, r)
        dispatcher.values[r] = dispatcher.biases[r] - (jobs + 1) * dispatcher.weights[r]
        if moves.options[r].refuses:
            dispatcher.values[r] = math.inf if jobs >= dispatcher.admit[r] else -math.inf
        elif len(dispatcher.pools.times):
            dispatcher.values[r] = -_least_cost(moves, dispatcher.pools, state, r) * (1 + TIE * r)


@inline
def _least_cost(moves: Moves, pools: Pools, state: State, option: int) -> float:
    """Of the classes behind the option that have room."""
    least = -NEVER
    for i in range(moves.options[option].first, moves.options[option].last):
        j = moves.behind[i]
        if has_room(moves, state, j):
            least = min(least, cost_of_joining(pools, state, j))
    return least


@inline
def best_option(
    moves: Moves, values: Floats, state: State, junction: Any, draws: bool, rng: Stream
) -> int:
    best, highest, crowded = NONE, -math.inf, all_full(moves, state, junction)
    for r in range(junction.first, junction.last):
        if is_open(moves, state, r, crowded):
            value = values[r] + (gumbel(rng) if draws else 0.0)
            if best == NONE or value > highest:
                best, highest = r, value
    return best


@inline
def is_open(moves: Moves, state: State, option: int, crowded: bool) -> bool:
    """`crowded`: no destination of its junction has room."""
    return crowded or moves.options[option].refuses or _leads_to_room(moves, state, option)


@inline
def all_full(moves: Moves, state: State, junction: Any) -> bool:
    room = False
    for r in range(junction.first, junction.last):
        room |= _leads_to_room(moves, state, r)
    return not room


@inline
def _leads_to_room(moves: Moves, state: State, option: int) -> bool:
    room = False
    for i in range(moves.options[option].first, moves.options[option].last):
        room |= has_room(moves, state, moves.behind[i])
    return room


@inline
def has_room(moves: Moves, state: State, j: int) -> bool:
    """Both the class, and any buffer at its station."""
    return state.jobs[j] < moves.room[j] and _fits_buffer(moves.conditions, state, j)


@inline
def _fits_buffer(conditions: Any, state: State, j: int) -> bool:
    if conditions is None:
        return True
    rooms = conditions.classes[j].rooms
    return max(state.slots[rooms[0]], state.slots[rooms[1]]) > 0
