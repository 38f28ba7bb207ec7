"""The classic rules. Each is a scorer, and a function that builds it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qnet.compiled.kernel import inline
from qnet.errors import InputError
from qnet.model.arrays import Floats
from qnet.model.dynamics import OUTSIDE, Dynamics
from qnet.model.network import Network
from qnet.policies.policy import Bids, Policy, scores_for
from qnet.policies.state import State, ticket_slot
from qnet.settings import numbers

# Products that are equal on paper may differ by rounding, and differently in another unit of time.
# A handicap of this relative size for each place down the list gives such ties to the first.
TIE = 1e-12


class Threshold(NamedTuple):
    """One set of fixed scores while a class has at most `level` jobs, and another above."""

    watch: int
    level: float
    below: Floats  # [A]
    above: Floats  # [A]


@scores_for(Threshold)
def _threshold(scorer: Threshold, network: Dynamics, state: State, bids: Bids) -> None:
    scores = scorer.above if state.jobs[scorer.watch] > scorer.level else scorer.below
    for a in range(len(scores)):
        bids.scores[a] = scores[a]


class Pressure(NamedTuple):
    """mu (v - `downstream` times the mean of v over where the job goes next).

    Here v = weight (jobs - target), for each class.
    """

    weights: Floats  # [J]
    targets: Floats  # [J]
    downstream: float


@scores_for(Pressure)
def _pressure(scorer: Pressure, network: Dynamics, state: State, bids: Bids) -> None:
    for a in range(len(bids.scores)):
        j = network.activity_class[a]
        own, onward = _excess(scorer, state, j), 0.0
        for route in range(network.route_start[j], network.route_start[j + 1]):
            k = network.route_class[route]
            if k != OUTSIDE:
                onward += network.route_probability[route] * _excess(scorer, state, k)
        pressure = own - scorer.downstream * onward
        pressure = 0.0 if abs(pressure) <= TIE * abs(own) else pressure
        bids.scores[a] = _break_tie(network.service_rates[a] * pressure, j)


@inline
def _excess(scorer: Pressure, state: State, j: int) -> float:
    return scorer.weights[j] * (state.jobs[j] - scorer.targets[j])


@inline
def _break_tie(score: float, j: int) -> float:
    return score - TIE * j * abs(score)


class Proportional(NamedTuple):
    """Weights in proportion to the jobs that a server could take."""


@scores_for(Proportional)
def _proportional(scorer: Proportional, network: Dynamics, state: State, bids: Bids) -> None:
    for a in range(len(bids.scores)):
        bids.scores[a] = math.log(max(state.waiting[network.activity_class[a]], 1.0))


class Oldest(NamedTuple):
    """The class whose first waiting job has the earliest ticket."""


@scores_for(Oldest)
def _oldest(scorer: Oldest, network: Dynamics, state: State, bids: Bids) -> None:
    for s in range(len(state.free)):
        if state.free[s] > 0:
            for a in range(network.station_start[s], network.station_start[s + 1]):
                j = network.activity_class[a]
                slot = state.head[j]
                if state.jobs[j] > state.waiting[j]:
                    slot = ticket_slot(state, j, int(state.jobs[j] - state.waiting[j]))
                bids.scores[a] = -state.tickets[j, slot]


def _fixed(name: str, scores: Floats, **options: object) -> Policy:
    return Policy(name, Threshold(0, math.inf, scores, scores), options=options)


def _ranks(network: Network, order: Sequence[str], option: str) -> Floats:
    """Scores that put the named classes first, in order, and the rest after them as listed."""
    if isinstance(order, str) or not np.iterable(order):
        raise InputError(f"{option} must be a list of classes, not {order!r}")
    ranks = np.zeros(network.n_classes)
    for position, name in enumerate(order):
        j = network.class_index(name, option)
        if ranks[j]:
            raise InputError(f'{option}: class "{name}" is named twice; name each class once')
        ranks[j] = len(order) - position
    return ranks[network.activity_class]


def fcfs(network: Network) -> Policy:
    return Policy("fcfs", Oldest(), by_age=True)


def lbfs(network: Network) -> Policy:
    return _fixed("lbfs", network.activity_class.astype(np.float64))


def fbfs(network: Network) -> Policy:
    return _fixed("fbfs", -network.activity_class.astype(np.float64))


def pr(network: Network) -> Policy:
    return Policy("pr", Proportional(), decisions="held", randomised=True)


def priority(network: Network, order: Sequence[str]) -> Policy:
    return _fixed("priority", _ranks(network, order, "--order"), order=list(order))


def cmu(network: Network) -> Policy:
    products = network.holding_costs[network.activity_class] * network.activity_rates
    return _fixed("cmu", products * (1 - TIE * network.activity_class))


def maxweight(network: Network) -> Policy:
    return Policy(
        "maxweight", Pressure(network.holding_costs.copy(), np.zeros(network.n_classes), 0.0)
    )


def maxpressure(network: Network) -> Policy:
    return Policy(
        "maxpressure", Pressure(network.holding_costs.copy(), np.zeros(network.n_classes), 1.0)
    )


def target_pursuing(network: Network, weights: Sequence[float], targets: Sequence[float]) -> Policy:
    """The steepest descent of the sum of weight (jobs - target)^2."""
    scorer = Pressure(
        numbers(weights, network.n_classes, "--weights", "class"),
        numbers(targets, network.n_classes, "--targets", "class"),
        1.0,
    )
    options = {"weights": scorer.weights.tolist(), "targets": scorer.targets.tolist()}
    return Policy("target-pursuing", scorer, options=options)


def threshold(
    network: Network, watch: str, level: int, below: Sequence[str], above: Sequence[str]
) -> Policy:
    scorer = Threshold(
        network.class_index(watch, "--watch"),
        float(level),
        _ranks(network, below, "--below"),
        _ranks(network, above, "--above"),
    )
    options = {"watch": watch, "level": level, "below": list(below), "above": list(above)}
    return Policy("threshold", scorer, options=options)


SIMPLE_RULES: dict[str, Callable[[Network], Policy]] = {
    "fcfs": fcfs,
    "lbfs": lbfs,
    "fbfs": fbfs,
    "pr": pr,
    "cmu": cmu,
    "maxweight": maxweight,
    "maxpressure": maxpressure,
}


def simple_rules(network: Network) -> list[Policy]:
    """Every rule that takes no options."""
    return [rule(network) for rule in SIMPLE_RULES.values()]
