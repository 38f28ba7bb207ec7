"""An index: one weighted sum of a job's features, with the highest served first.

The weights of a job's wait and lateness are never below 0, so no score falls as a job waits.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.matrix import Sparse
from qnet.model.dynamics import Dynamics
from qnet.model.network import Network
from qnet.model.state import (
    Part,
    State,
    can_start,
    competes,
    conditions_of,
    is_new,
    is_set_up,
    next_batch,
)
from qnet.model.table import PRESENT
from qnet.policies.ages import due_date, edd, in_arrival_order, operation_due_date, work_left
from qnet.policies.features import AGES, Reading, features_of, for_class
from qnet.policies.junctions import Dispatching
from qnet.policies.levelled import FALLBACK
from qnet.policies.policy import (
    PerNetwork,
    Policy,
    Scores,
    after,
    hands_over_for,
    routes_for,
    score,
    score_options,
    scores_for,
)

_LOGS = np.log1p(np.arange(256))
_FINE = 0.1  # of a service or of an allowance: a time below this hardly counts


@dataclass(frozen=True)
class Index:
    weights: Mapping[str, float]  # by feature; a rule file may give one for each activity
    biases: Floats  # [A]
    by_age: bool = False  # it reads the first jobs' times, and then interrupts none
    dispatching: Dispatching = Dispatching()
    handover: float = math.inf  # with more jobs present, levelled pressure takes over


class Rows(NamedTuple):
    """A ragged row for each activity."""

    start: Ints
    columns: Ints
    weights: Floats


class Terms(NamedTuple):
    """An index on one network. The arrays are [A]."""

    fixed: Floats
    queue: Floats
    jobs: Rows
    hunger: Rows
    congestion: Rows
    set_up: Floats
    fill: Floats
    new: Floats
    bulks: Floats
    slowness: Floats  # [S]
    batch_sizes: Floats
    logs: Floats
    work: Floats  # [S], scratch: each is worked out once in a decision
    stamps: Ints  # [S + 1]: the decision for which it was, and then the present one
    ages: Any  # None, or AgeTerms


class AgeTerms(NamedTuple):
    waited: Floats
    urgency: Floats
    behind: Floats
    wait_units: Floats
    work_left: Floats  # [2 J]
    allowance_unit: float


class Indexed(NamedTuple):
    terms: Any
    handover: float
    fallback: Any = FALLBACK

    def watched(self, network: Network) -> Sparse:
        return features_of(network).watched


def index_policy(network: Network, index: Index, name: str = "the index") -> Policy:
    scorer = Indexed(PerNetwork(partial(_terms, index)), float(index.handover))
    policy = Policy(name, scorer, unrestrained=True, dispatching=index.dispatching)
    policy = replace(policy, has_fallback=index.handover < math.inf, bulks=_bulks)
    return reading_ages(network, policy) if index.by_age else policy


def _bulks(network: Network) -> Floats:
    return features_of(network).bulks


def reading_ages(network: Network, policy: Policy) -> Policy:
    """Each class's queue is then in order of due date, if there are any."""
    order = edd(network).queue_order if analysis_of(network).has_targets else in_arrival_order()
    return replace(policy, by_age=True, queue_order=order)


def _terms(index: Index, network: Network) -> Terms:
    features, analysis, size = features_of(network), analysis_of(network), network.n_activities
    zeros, fixed = np.zeros(size), index.biases.copy()
    for name in *network.class_names, *network.products:
        if for_class(name) in index.weights:
            own = np.isin(network.activity_class, network.classes_named(name, "score"))
            fixed += index.weights[for_class(name)] * own

    def summed(reading: Reading, columns: int = 1) -> Sparse:
        parts = [
            (own.rows, own.columns, (index.weights.get(name, 0.0) + zeros)[own.rows] * own.values)
            for name, (reads, own) in features.by_name.items()
            if reads == reading
        ]
        rows, places, values = map(np.concatenate, zip(*parts, strict=True))
        return Sparse.of(rows, places, values, (size, columns))

    def rows(reading: Reading, columns: int) -> Rows:
        own = summed(reading, columns)
        return Rows(own.start, own.columns, own.values)

    return Terms(
        fixed=summed("one").sum(axis=1) + fixed,
        queue=summed("queue").sum(axis=1),
        jobs=rows("jobs", network.n_classes),
        hunger=rows("hunger", network.n_stations),
        congestion=rows("congestion", network.n_stations),
        set_up=summed("set_up").sum(axis=1),
        fill=summed("fill").sum(axis=1),
        new=summed("new").sum(axis=1),
        bulks=features.bulks,
        slowness=features.slowness,
        batch_sizes=analysis.largest_batches[network.activity_class],
        logs=_LOGS,
        work=np.zeros(network.n_stations),
        stamps=np.zeros(network.n_stations + 1, np.int64),
        ages=_age_terms(network, *(summed(age).sum(axis=1) for age in AGES))
        if index.by_age
        else None,
    )


def _age_terms(network: Network, waited: Floats, urgency: Floats, behind: Floats) -> AgeTerms:
    analysis, services = analysis_of(network), features_of(network).station_times
    times = np.append(analysis.targets.lead_times, analysis.targets.waits)
    times = times[(times > 0) & (times < math.inf)]
    return AgeTerms(
        waited=waited.clip(0.0),
        urgency=urgency.clip(0.0),
        behind=behind.clip(0.0),
        wait_units=_FINE * services,
        work_left=work_left(network),
        allowance_unit=_FINE * float((times if len(times) else services).mean()),
    )


@hands_over_for(Indexed)
def _hands_over(scorer: Indexed, model: Dynamics, state: State) -> bool:
    return state.slots[PRESENT] > scorer.handover


@routes_for(Indexed)
def _route(scorer: Indexed, model: Dynamics, state: State, scores: Scores, values: Floats) -> bool:
    if state.slots[PRESENT] > scorer.handover:
        return score_options(scorer.fallback, model, state, scores, values)
    return False


@scores_for(Indexed)
def _indexed(scorer: Indexed, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    if state.slots[PRESENT] > scorer.handover:
        score(scorer.fallback, model, state, part, scores)
        return
    open_to, a = 0, part.first
    begin_scoring(scorer.terms)
    while a < part.last:
        open_to, a = open_to + can_start(model, state, a), after(scores, a)
    has_rivals = model.idling or model.flexible or competes(conditions_of(model.moves))
    is_free, a = open_to == 1 and not has_rivals, part.first
    while a < part.last:
        if can_start(model, state, a):
            scores.values[a] = 0.0 if is_free else score_of(scorer.terms, model, state, scores, a)
        a = after(scores, a)


@inline
def begin_scoring(terms: Terms) -> None:
    """The state may have changed since the last call of `score_of`."""
    terms.stamps[-1] += 1


@inline
def score_of(terms: Terms, model: Dynamics, state: State, scores: Scores, a: int) -> float:
    j = model.activity_class[a]
    total = terms.fixed[a] + terms.queue[a] * _log(terms, state.waiting[j])
    for i in range(terms.jobs.start[a], terms.jobs.start[a + 1]):
        total += terms.jobs.weights[i] * _log(terms, state.jobs[terms.jobs.columns[i]])
    for i in range(terms.hunger.start[a], terms.hunger.start[a + 1]):
        work = _work(scores.work, terms, model, state, terms.hunger.columns[i])
        total += terms.hunger.weights[i] / (1 + work)
    for i in range(terms.congestion.start[a], terms.congestion.start[a + 1]):
        s = terms.congestion.columns[i]
        work = _work(scores.work, terms, model, state, s) * terms.slowness[s]
        total += terms.congestion.weights[i] * (math.sqrt(1 + work) - 1)
    return total + _for_moves(model.moves, terms, state, a, j) + _for_age(terms.ages, state, a, j)


@inline
def _log(terms: Terms, jobs: float) -> float:
    return terms.logs[int(jobs)] if jobs < len(terms.logs) else math.log1p(jobs)


@inline
def _work(kept: Floats | None, terms: Terms, model: Dynamics, state: State, s: int) -> float:
    if kept is not None:
        return kept[s]
    if terms.stamps[s] != terms.stamps[-1]:
        work = 0.0
        for b in range(model.station_start[s], model.station_start[s + 1]):
            work += terms.bulks[b] * state.jobs[model.activity_class[b]]
        terms.work[s], terms.stamps[s] = work, terms.stamps[-1]
    return terms.work[s]


@inline
def _for_moves(moves: Any, terms: Terms, state: State, a: int, j: int) -> float:
    if moves is None:
        return 0.0
    fill = next_batch(moves, state, j) / terms.batch_sizes[a] - 1
    total = terms.set_up[a] * is_set_up(moves, state, a) + terms.fill[a] * fill
    return total + terms.new[a] * is_new(moves.conditions, state, j)


@inline
def _for_age(terms: AgeTerms | None, state: State, a: int, j: int) -> float:
    if terms is None:
        return 0.0
    if state.waiting[j] <= 0:  # a job that is only at hand has no age
        return 0.0
    job, now = state.ages.jobs[state.ages.first[j]], state.ages.now[0]
    total = terms.waited[a] * math.log1p(max(now - job.arrived, 0.0) / terms.wait_units[a])
    if terms.urgency[a] > 0 and due_date(job) < math.inf:
        due = due_date(job) - terms.work_left[j] * (job.due < math.inf)
        total += terms.urgency[a] * math.asinh((now - due) / terms.allowance_unit)
    if terms.behind[a] > 0 and job.due < math.inf:
        late = now - operation_due_date(job, terms.work_left)
        total += terms.behind[a] * late / terms.allowance_unit
    return total
