"""What a policy decides in given states, turn by turn, for each station and junction."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Bools, Floats
from qnet.compiled.random import Stream
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.table import ONE
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle
from qnet.rule_files.lines import Decider
from qnet.simulate.visits import sample_states

_MOST_TURNS = 30  # of a decision; later ones are rare, and are left out
_MOST_SLOTS = 2 * 10**7  # in a sample


@dataclass(frozen=True, eq=False)
class Turns:
    """N turns of one decider, which has C choices."""

    slots: Floats  # [N, slots], before the turn
    scores: Floats  # [N, C]; NaN for a choice that was not open to it, and 0 for resting
    taken: Floats  # [N, C], servers or jobs
    most: Floats  # [N, C], that it would have taken as its first choice


def states_met(network: Network, policy: Policy, rng: Stream, count: int) -> Floats:
    """A sample of those in which it is asked to decide: one follows each event."""
    count = min(count, _MOST_SLOTS // len(table_of(network).slots))
    states = sample_states(network, policy, rng, count, before=True).astype(np.float64)
    states[:, ONE] = 1.0
    return states


def decisions(
    oracle: Oracle, states: Floats, deciders: Iterable[Decider]
) -> Iterator[tuple[Decider, Turns]]:
    before, after, scores, last = map(np.concatenate, zip(*_turns(oracle, states), strict=True))
    network, table = oracle.network, table_of(oracle.network)
    started = table.servers_on(after) - (0 if table.preemptive else table.servers_on(before))
    for decider in deciders:
        if decider.is_junction:
            kept, *arrays = _at_junction(junction_scores(network, decider, scores))
        else:
            kept, *arrays = _at_station(network, decider.index, before, scores, started, last)
        yield decider, Turns(before[kept], *(each[kept] for each in arrays))


def _turns(oracle: Oracle, slots: Floats) -> Iterator[tuple[Floats, Floats, Floats, Bools]]:
    """The slots before and after each turn, its scores, and whether it is the last."""
    for _ in range(_MOST_TURNS):
        after, turn = oracle.take_turn(slots)
        yield slots, after, turn.scores, ~turn.goes_on
        if not len(slots := after[turn.goes_on]):
            return


def junction_scores(network: Network, decider: Decider, scores: Floats) -> Floats:
    first = network.n_activities + table_of(network).option_places.index(decider.index)
    return scores[:, first : first + len(decider.choices(network))]


def highest(scores: Floats) -> Any:
    return np.nan_to_num(scores, nan=-np.inf).argmax(axis=1)


def _at_junction(scores: Floats) -> tuple[Any, Floats, Floats, Floats]:
    taken = np.eye(scores.shape[1])[highest(scores)]
    return ~np.isnan(scores).all(axis=1), scores, taken, np.ones_like(scores)


def _at_station(
    network: Network, s: int, before: Floats, scores: Floats, started: Floats, last: Bools
) -> tuple[Any, Floats, Floats, Floats]:
    """A job that a faster station takes is not open to this one, as under any rule."""
    table, classes = table_of(network), network.activity_class
    own = np.flatnonzero(network.activity_station == s)
    rank = np.argsort(-analysis_of(network).activity_rates, kind="stable").argsort()
    faster = (classes[:, None] == classes[own]) & (rank[:, None] < rank[own])
    queues = np.array(table.jobs if table.preemptive else table.waiting)[classes[own]]
    at_hand = np.isin(classes[own], list(table.at_hand))
    jobs = before[:, queues] + at_hand - started @ faster
    free = before[:, [(table.servers if table.preemptive else table.free)[s]]]
    taken, scores = started[:, own], np.where(jobs > 0, scores[:, own], np.nan)
    most = np.minimum(jobs, free if table.preemptive else 1)
    # Where a turn makes only one start, a station that has made none may yet do so.
    kept = ~np.isnan(scores).all(axis=1) & (taken.any(axis=1) | last)
    if not network.idling:
        return kept, scores, taken, most
    passes_over = (~np.isnan(scores) & (taken < jobs)).any(axis=1) & last
    resting = (free - taken.sum(axis=1, keepdims=True)) * passes_over[:, None]
    return kept, np.hstack([scores, 0 * free]), np.hstack([taken, resting]), np.hstack([most, free])
