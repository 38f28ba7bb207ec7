"""An index as the vector that the search moves, and the indices from which it may start."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.matrix import grouped
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.features import AGES, PER_TIME, Feature, features_of
from qnet.policies.index import Index
from qnet.policies.policy import Policy
from qnet.policies.rules import Kanban, Threshold

_MOST_BIASES = 40  # activities; with more, a run cannot tell what each one's own weight does
_STAYING, _WORKING = 4.0, 3.0  # first weights, enough to keep a set-up and not to rest


class Space:
    """The weights that matter on this network, and on a small one a bias for each activity."""

    def __init__(self, network: Network, like: Index, only: list[str] | None = None) -> None:
        self._like, self.names = like, only or _that_matter(network, like.by_age)
        self._biases = network.n_activities * (network.n_activities <= _MOST_BIASES and not only)
        is_age = [name.removesuffix(PER_TIME) in AGES for name in self.names]
        self.least = np.append(np.where(is_age, 0.0, -np.inf), np.full(self._biases, -np.inf))

    def vector(self, index: Index) -> Floats:
        weights = [index.weights.get(name, 0.0) for name in self.names]
        return np.append(weights, index.biases[: self._biases])

    def index(self, vector: Floats) -> Index:
        weights, biases = np.split(np.maximum(vector, self.least), [len(self.names)])
        named = {**self._like.weights, **dict(zip(self.names, weights.tolist(), strict=True))}
        return replace(
            self._like, weights=named, biases=biases if self._biases else self._like.biases
        )


def _that_matter(network: Network, by_age: bool) -> list[str]:
    """Of features that are equal here, only the first."""
    names: dict[Hashable, str] = {}
    for name, feature in features_of(network).by_name.items():
        reads, own = feature
        if _matters(network, feature) and (by_age or reads not in AGES):
            entries = (each.tobytes() for each in (own.rows, own.columns, own.values.round(6)))
            names.setdefault((reads, *entries), name)
    return list(names.values())


def _matters(network: Network, feature: Feature) -> bool:
    """What is fixed, and alike at each station, orders nothing unless servers compete or rest."""
    if feature.reads != "one" or network.idling or network.flexible or network.competes:
        return len(feature.multiples) > 0
    values, stations = feature.multiples.sum(axis=1), network.activity_station
    return bool((np.diff(values)[np.diff(stations) == 0].round(6) != 0).any())


def first_indices(network: Network, rules: list[Policy]) -> list[Index]:
    """Indices near to the classic rules, on the routes, limits and batches of the best of these."""
    analysis, best = analysis_of(network), rules[0] if rules else Policy("none", None)
    keeps = best.by_family or best.dispatching.keep_setup
    common = {"constant": _WORKING * network.idling, "set_up": _STAYING * keeps, "fill": 1.0}
    common |= (
        {"new": -_WORKING / 2 if network.idling else -2 * _STAYING}
        if analysis.release_rates.any()
        else {}
    )
    dispatching = replace(best.dispatching, keep_setup=False)  # which the weight now decides
    reads_ages = not analysis.targets.in_counts or not (
        network.preemptive or table_of(network.for_costs).markov
    )
    level = Index(common, np.zeros(network.n_activities), reads_ages, dispatching)
    formulas = [
        {"jobs": 1.0, "speed": 1.0, "cost": 1.0},  # maxweight
        {"jobs" + PER_TIME: 1.0, "jobs_1" + PER_TIME: -1.0, "cost": 1.0},  # maxpressure
        {"speed": 1.0, "cost": 1.0},  # cmu
        {"work_left": -2.0},
    ]
    ahead = {"jobs": 0.5, "speed": 1.0, "cost": 1.0, "hunger_1": 2.0, "hunger_2": 1.0}
    formulas += [ahead | {"waited": 0.5} if reads_ages else ahead]  # least work in the next queue
    pressure = {"jobs" + PER_TIME: 1.5, "jobs_1" + PER_TIME: -2.0, "speed": 1.0, "cost": 1.0}
    formulas += [pressure | {"feeding_1": 2.0, "feeding_2": 1.0}]  # and keep the bottlenecks fed
    formulas += [{"waited": 1.0}] * reads_ages + [{"urgency": 1.0}] * (
        reads_ages and analysis.has_targets
    )
    if reads_ages and analysis.has_due_dates:
        # Lateness has no bound, so it takes more to keep a set-up. The second is odd with a pull
        # towards the end, which sets off waves unless jobs also keep away from congestion.
        steady = {"behind": 1.0, "cost": 1.0, "set_up": 2 * _STAYING * keeps}
        formulas += [steady, steady | {"work_left": -2.2, "congestion": -4.2, "jobs": 0.5}]
    indices = [replace(level, weights=common | formula) for formula in formulas]
    if (ranks := _best_order(network, rules)) is not None:
        indices.insert(0, replace(level, biases=ranks))
        indices += [replace(level, weights=common | {"waited": 0.5}, biases=ranks)] * reads_ages
    if reads_ages and network.preemptive:
        indices += [replace(index, by_age=False) for index in indices[:4]]
    return indices


def _best_order(network: Network, rules: list[Policy]) -> Floats | None:
    """[A]: places in the best fixed order, at most 1 apart, so that the search can swap them."""
    for rule in rules:
        if isinstance(scorer := rule.scorer, Threshold | Kanban):
            scores = scorer.below if isinstance(scorer, Threshold) else scorer.scores
            places = np.zeros(len(scores))
            for own in grouped(network.contests[network.activity_station]):
                ranks = rankdata(scores[own], "dense") - 1
                places[own] = ranks * min(1.0, 4 / max(ranks.max(), 1))
            return places
    return None
