"""Tune whichever of the threshold rule's options were left out.

The candidates pair a sensible priority order with the same order after one class has moved to the
front or the back, at all its stations or at one, and watch a class that is near the one that moved.
A race at a few levels picks one. Its level is then refined: by exact costs where the system is
small, or else by another race.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.deadline import Deadline
from qnet.errors import NotConvergedError, UnstableError
from qnet.exact.evaluate import exact_cost
from qnet.exact.solve import estimated_seconds
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.orders import Orders, scores_in, station_orders, write_order
from qnet.policies.policy import Policy
from qnet.policies.rules import Threshold, threshold
from qnet.tune.priority import distinct, index_orders, tune_priority
from qnet.tune.search import Search

_EXACT_SECONDS = 5.0  # for one solve; a search takes about ten evaluations, each of them cheaper
_EVALUATIONS = 10
_MOST_MOVERS = 64  # which already give more candidates than a race takes


class _Candidate(NamedTuple):
    watch: int
    level: int
    below: Orders
    above: Orders

    def policy(self) -> Policy:
        orders = scores_in(self.below), scores_in(self.above)
        return Policy("threshold", Threshold(self.watch, float(self.level), *orders))


def tune_threshold(search: Search, given: dict[str, Any]) -> Policy:
    network = search.network
    blank: dict[str, Any] = {"watch": network.class_names[0], "level": 0, "below": (), "above": ()}
    checked = threshold(network, **blank | given)
    if len(given) == 4:
        return checked
    candidates = _candidates(search, given, checked.scorer)
    best = search.rank("threshold", candidates, _Candidate.policy, 0.75)[0]
    if "level" not in given and best.below != best.above:
        best = _refined(search, best)
    found: dict[str, Any] = {
        "watch": network.class_names[best.watch],
        "level": best.level,
        "below": write_order(network, scores_in(best.below)),
        "above": write_order(network, scores_in(best.above)),
    }
    return threshold(network, **found | given)


def _candidates(search: Search, given: dict[str, Any], typed: Threshold) -> list[_Candidate]:
    """Those that act alike appear once. Plain orders come first, then the changes to each."""
    network = search.network
    sides = {side: getattr(typed, side) for side in ("below", "above") if side in given}
    bases = [*sides.values()] or [tune_priority(search, {}).scorer.below, *index_orders(network)]
    fixed: dict[str, Any] = {side: station_orders(network, order) for side, order in sides.items()}
    fixed |= {"watch": typed.watch} if "watch" in given else {}
    levels = _levels(search) if "level" not in given else [[given["level"]]] * network.n_classes
    plain, switching = list[_Candidate](), []
    for base in distinct(network, bases):
        own = []
        for shape in itertools.takewhile(
            lambda _: not plain or search.can_race("threshold"), _shapes(search, base)
        ):
            shape = shape._replace(**fixed)
            if shape.below == shape.above:
                watch = fixed.get("watch", 0)
                plain.append(shape._replace(watch=watch, level=levels[watch][0]))
            else:
                own += [shape._replace(level=level) for level in levels[shape.watch]]
        switching += search.shuffled("threshold", own)
    return list(dict.fromkeys(plain + switching))


def _shapes(search: Search, base: Floats) -> Iterator[_Candidate]:
    network = search.network
    order = station_orders(network, base)
    yield _Candidate(0, 0, order, order)
    classes = network.activity_class
    everywhere = [classes == j for j in range(network.n_classes)]
    at_one_station = list(np.eye(len(classes), dtype=bool)[np.bincount(classes)[classes] > 1])
    if len(every := everywhere + at_one_station) > _MOST_MOVERS:
        every = search.shuffled("threshold", every)[:_MOST_MOVERS]
    for movers, end in itertools.product(every, (math.inf, -math.inf)):
        moved, j = station_orders(network, np.where(movers, end, base)), classes[movers][0]
        for k in _near(network, j):
            yield _Candidate(k, 0, order, moved)
            yield _Candidate(k, 0, moved, order)


def _near(network: Network, j: int) -> list[int]:
    """The class, its rivals for a server, and the classes that any of them feed."""
    stations = np.isin(network.contests, network.contests[network.skills.T.row(j)])
    rivals = stations @ network.skills
    return np.flatnonzero(rivals + rivals @ analysis_of(network).links).tolist()


def _levels(search: Search) -> list[list[int]]:
    """For each class, a few queue lengths on top of the jobs that it usually has in service."""
    in_service = np.bincount(search.network.activity_class, search.plan.efforts).astype(int)
    longest = max(3.0, 1 / max(1 - search.plan.load, 0.05))
    queues = [queue for queue in (0, 1, 3, 7, 15) if queue <= longest]
    return np.add.outer(in_service, queues).tolist()


def _refined(search: Search, best: _Candidate) -> _Candidate:
    def at(level: int) -> _Candidate:
        return best._replace(level=level)

    affordable = search.work_left("threshold") / _EVALUATIONS
    markov = table_of(search.network).markov  # or else an exact cost would be another system's
    markov &= (
        search.dispatching.route != "planned" and not search.network.per_job
    )  # as with a horizon
    markov &= analysis_of(search.system).targets.in_counts
    if markov and estimated_seconds(search.network) <= min(_EXACT_SECONDS, affordable):
        return at(_descend(lambda level: _exact(search, at(level)), best.level))
    usual = min(_levels(search)[best.watch][0], best.level)
    queue = best.level - usual
    nearby = usual + np.linspace(queue / 2 - usual**0.5, 2 * queue + 2, 7).astype(int)
    levels = dict.fromkeys([best.level, *nearby.tolist()])
    return search.rank("threshold", list(map(at, levels)), _Candidate.policy)[0]


def _exact(search: Search, candidate: _Candidate) -> float:
    search.progress(f"tuning threshold: exact cost of level {candidate.level}")
    policy = replace(candidate.policy(), dispatching=search.dispatching)
    try:
        with Deadline(max(search.seconds_left("threshold") / _EVALUATIONS, 1.0)):
            return exact_cost(search.network, policy, threads=search.workers.count).average_cost
    except (UnstableError, NotConvergedError):
        return math.inf


def _descend(cost: Callable[[int], float], level: int) -> int:
    """Walk downhill, in steps that halve whenever neither neighbour is lower."""
    cost, step = cache(cost), max(1, level // 3)
    while step:
        moves = (move for move in (level + step, level - step) if move >= 0)
        better = next((move for move in moves if cost(move) < cost(level) * (1 - 1e-5)), None)
        level, step = (level, step // 2) if better is None else (better, step)
    return level
