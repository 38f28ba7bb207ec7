"""Tune a fixed order for each station.

If the orders are few, all are raced. Otherwise the best of the textbook orders is improved by
moving one class at a time within one station.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.model.network import Network
from qnet.policies import rules
from qnet.policies.orders import Orders, scores_by, scores_in, station_orders, write_order
from qnet.policies.policy import Policy
from qnet.tune.climbing import changed, climb
from qnet.tune.search import Search

_FEW = 128


def tune_priority(search: Search, given: dict[str, Any]) -> Policy:
    network = search.network
    if "order" in given:
        return rules.priority(network, given["order"])
    if "priority" not in search.tuned:
        scores = tune_order(search, "priority", partial(rules.fixed_order, "priority"))
        search.tuned["priority"] = rules.priority(network, write_order(network, scores))
    return search.tuned["priority"]


def tune_order(search: Search, rule: str, build: Callable[[Floats], Policy]) -> Floats:
    """The scores with which `build` makes the cheapest policy."""
    network = search.network
    textbook = rules.cmu_theta, rules.specialist, rules.planned, rules.cmu, rules.lbfs, rules.fbfs
    starts = [
        *(rules.order_of(network, each(network)) for each in textbook),
        *index_orders(network),
    ]
    listed = station_orders(network, np.zeros(network.n_activities))
    if math.prod(math.factorial(len(order)) for order in _choices(network, listed)) <= _FEW:
        options = (
            itertools.permutations(order) if matters else [order]
            for order, matters in zip(listed, network.ordered, strict=True)
        )
        every = map(scores_in, itertools.product(*options))
        return search.rank(rule, distinct(network, [*starts, *every]), build)[0]
    start = search.rank(rule, distinct(network, starts), build, 0.3)[0]
    return climb(search, rule, start, partial(_moves, search, rule), build)


def index_orders(network: Network) -> list[Floats]:
    """Of classes: by c mu, the last first, and by c over all the work that a job has left."""
    analysis = analysis_of(network)
    service = 1 / analysis.effective.max(axis=0)
    remaining = analysis.traffic.ahead(service)
    costs = analysis.queueing_costs
    keys = costs / service, np.arange(network.n_classes, dtype=float), costs / remaining
    return [scores_by(key[network.activity_class]) for key in keys]


def distinct(network: Network, scores: Iterable[Floats]) -> list[Floats]:
    return list(map(scores_in, dict.fromkeys(station_orders(network, each) for each in scores)))


def _choices(network: Network, orders: Orders) -> Orders:
    """Those that matter: an unlimited station serves all its classes at once."""
    return tuple(itertools.compress(orders, network.ordered))


def _moves(search: Search, rule: str, scores: Floats) -> list[Floats]:
    """Each activity, put in each other place at its station. The shortest moves come first."""
    moves = []
    for order in _choices(search.network, station_orders(search.network, scores)):
        if not order:
            continue
        levels = scores[list(order)]
        gaps = np.convolve([levels[0] + 1, *levels, levels[-1] - 1], [0.5, 0.5], "valid")
        for place, a in enumerate(order):
            moves += [(place - to, a, gaps[to]) for to in range(place)]
            # One place down is the same as the next one's move up.
            moves += [(to - place, a, gaps[to + 1]) for to in range(place + 2, len(order))]
    moves = sorted(search.shuffled(rule, moves), key=lambda move: move[0])
    return [changed(scores, a, score) for _, a, score in moves]
