"""Tune the terms of a rule: its route at junctions, its limits on admission, its least batches,
whether it keeps its set-ups, and whether the dearest products come first.

All simple rules race under each route, with and without a first guess at the limits. The winner's
numbers are then changed one at a time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.analysis.unavoidable import is_overloaded
from qnet.arrays import Floats
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.dispatching import ROUTES, with_dispatching
from qnet.policies.junctions import Dispatching, usual_limits
from qnet.policies.policy import Policy
from qnet.tune.climbing import changed, climb
from qnet.tune.coinciding import behaviour
from qnet.tune.search import DISPATCHING, Search

_FACTORS = 0.5, 0.7, 0.85, 1.2, 1.5, 2.5
_MUCH = 2.0
_LONGEST = 10**4  # of a first guess at a limit


def has_dispatching(network: Network) -> bool:
    analysis = analysis_of(network)
    choices = analysis.destinations, analysis.refusing.any(), _batched(network), _dearest(network)
    return any(choices) or analysis.has_setups


def tune_dispatching(search: Search, simple: Sequence[Policy]) -> Policy:
    """The best of these rules, on its best dispatching options."""
    network, places, batched = search.network, _refusing(search.network), _batched(search.network)
    guess = _first_limits(search)
    rules = list(
        {behaviour(network, rule): rule for rule in reversed(simple) if not rule.by_family}.values()
    )
    analysis = analysis_of(network)
    routes = ROUTES[::-1] if analysis.destinations else ROUTES[:1]  # the likeliest first
    keeping = [True, False] if analysis.has_setups else [False]
    limits = [guess, np.full(len(places), math.inf)][: 1 + bool(places)]
    fewest = analysis.least_batches
    sizes = [fewest[batched], np.maximum(np.ceil(analysis.largest_batches * 0.6), fewest)[batched]]
    points = [np.append(own, least) for own in limits for least in sizes[: 1 + bool(batched)]]

    def build(rule: Policy, point: Floats) -> Policy:
        admit = {p: int(n) for p, n in zip(places, point, strict=False) if n < math.inf}
        least = {
            j: int(n) for j, n in zip(batched, point[len(places) :], strict=True) if n > fewest[j]
        }
        return with_dispatching(
            network, rule, replace(rule.dispatching, admit=admit, least_batch=least)
        )

    def neighbours(point: Floats) -> list[Floats]:
        moves = [(i, n) for i in range(len(places)) for n in _near(point[i], guess[i], math.inf)]
        for i, j in enumerate(batched, len(places)):
            moves += [
                (i, n) for n in _near(point[i], 1, analysis.largest_batches[j]) if n >= fewest[j]
            ]
        others = (changed(point, i, n) for i, n in search.shuffled(DISPATCHING, moves))
        return [own for own in others if not admits_too_much(network, build(rule, own))]

    firsts = dict.fromkeys([_dearest(network), ()])
    every = [
        Dispatching(route, keep_setup=keeps, first=first)
        for route in routes
        for keeps in keeping
        for first in firsts
    ]
    routed = [
        replace(rule, dispatching=dispatching) for dispatching in every for rule in reversed(rules)
    ]
    starts = [(rule, point) for rule in routed for point in points]
    starts = [start for start in starts if not admits_too_much(network, build(*start))]
    rule, point = search.rank(DISPATCHING, starts, lambda start: build(*start), 0.4)[0]
    return build(rule, climb(search, DISPATCHING, point, neighbours, lambda own: build(rule, own)))


def admits_too_much(network: Network, rule: Policy) -> bool:
    """More than any order of service could keep up with. A short race cannot see that."""
    return bool(analysis_of(network).refusing.any()) and _is_overloaded(
        network, frozenset(rule.dispatching.admit)
    )


@lru_cache(64)
def _is_overloaded(network: Network, limited: frozenset[int]) -> bool:
    return is_overloaded(network, np.isin(np.arange(network.n_places), list(limited)))


def _refusing(network: Network) -> list[int]:
    return np.flatnonzero(analysis_of(network).refusing).tolist()


def _dearest(network: Network) -> tuple[int, ...]:
    """The steps of the products whose jobs cost most to keep waiting, if any cost much less."""
    costs = {
        steps: analysis_of(network).delay_costs[list(steps)].mean()
        for steps in network.products.values()
    }
    dear = [steps for steps, cost in costs.items() if _MUCH * cost > max(costs.values())]
    return tuple(sorted(j for steps in dear for j in steps)) if len(dear) < len(costs) else ()


def _batched(network: Network) -> list[int]:
    analysis = analysis_of(network)
    return np.flatnonzero(
        (analysis.largest_batches > analysis.least_batches) & network.idling
    ).tolist()


def _first_limits(search: Search) -> Floats:
    """The jobs in service, and the queue that is best for a single server at a load of 1."""
    network, table = search.network, table_of(search.network)
    served = np.bincount(network.activity_class, search.plan.efforts) / max(search.plan.load, 1)
    analysis = analysis_of(network)
    queues = np.sqrt(2 * usual_limits(network, analysis.queueing_costs)).clip(0, _LONGEST)
    places = table.option_places
    in_service = analysis.behind @ (served * analysis.largest_batches)
    return np.ceil([in_service[p] + queues[places.index(p)] for p in _refusing(network)])


def _near(count: float, guess: float, most: float) -> list[float]:
    middle = guess if count == math.inf else count
    counts = {middle + step for step in (-2, -1, 0, 1, 2)} | {round(middle * f) for f in _FACTORS}
    return [n for n in sorted((counts | {most}) - {count}) if 0 <= n <= most]
