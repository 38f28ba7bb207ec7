"""The rules that go by a job's age or its due date, and the order that they give a class's queue.

A job gets a *rank* as it joins a class, and waits behind those with a lower one. A scorer sees the
first job of each queue, in `state.ages`.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.compiled.kernel import inline
from qnet.errors import InputError
from qnet.matrix import Sparse
from qnet.model.dynamics import Dynamics
from qnet.model.network import Network
from qnet.model.state import Part, State, can_start, competes, conditions_of
from qnet.policies.policy import Policy, QueueOrder, Scores, after, scores_for
from qnet.settings import numbers

# What a rank is: nothing, so that jobs wait in order of arrival; or one of these times.
ARRIVAL, ENTRY, DUE_DATE, OPERATION_DUE_DATE, RELEASE = range(5)
# What a server takes the least of.
_RANK, _WEIGHTED_WAIT, _CRITICAL_RATIO, _FIXED = range(4)


def in_arrival_order() -> QueueOrder:
    return QueueOrder(ARRIVAL, np.zeros(0), np.zeros(0))


@inline
def rank_of(order: QueueOrder, job: Any) -> float:
    """A job with no target comes after those with one, and a target wait of 0 before them."""
    j = job.job_class
    if order.kind == ARRIVAL:
        return 0.0
    if order.kind == ENTRY:
        return job.entered
    if order.kind == RELEASE:
        return job.release - order.times[j]
    if job.due == math.inf:
        return job.arrived + order.times[j] if order.times[j] else -math.inf
    if order.kind == DUE_DATE:
        return job.due
    return operation_due_date(job, order.work)


@inline
def operation_due_date(job: Any, work: Floats) -> float:
    """When its step would end, at a steady pace through its `work_left`."""
    done = 1 - work[len(work) // 2 + job.job_class] / work[job.first_class]
    return job.entered + (job.due - job.entered) * min(max(done, 0.0), 1.0)


@inline
def due_date(job: Any) -> float:
    """Of a job that is ranked by it. With only a target wait, it is the end of that."""
    return job.due if job.due < math.inf else max(job.rank, job.arrived)


class ByAge(NamedTuple):
    """Ties go to the job that came first."""

    measure: int
    amounts: Floats  # [J]: rates, remaining work or fixed keys

    def watched(self, network: Network) -> Sparse:
        return Sparse.of_entries((), network.skills.shape)


@scores_for(ByAge)
def _by_age(scorer: ByAge, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    """The score is minus the number of jobs that come before."""
    keys, listed, jobs, first = (
        scores.scratch[0],
        scores.scratch[1],
        state.ages.jobs,
        state.ages.first,
    )
    for s in range(part.first_station, part.last_station):
        a, last = _rivals(conditions_of(model.moves), model, part, s)
        count = 0
        while a < last:
            j = model.activity_class[a]
            if state.waiting[j] > 0 and can_start(model, state, a):
                keys[count], listed[count] = _key(scorer, jobs[first[j]], j, state.ages.now[0]), a
                count += 1
            a = a + 1 if competes(conditions_of(model.moves)) else after(scores, a)
        for i in range(count):
            a, before = int(listed[i]), 0.0
            ticket = jobs[first[model.activity_class[a]]].ticket
            for k in range(count):
                other = jobs[first[model.activity_class[int(listed[k])]]]
                before += keys[k] < keys[i] or (keys[k] == keys[i] and other.ticket < ticket)
            if model.activity_station[a] == s:
                scores.values[a] = -before


@inline
def _rivals(conditions: Any, model: Dynamics, part: Part, s: int) -> tuple[int, int]:
    """The span of the activities that compete with the station's, for a server or a unit."""
    own = max(model.station_start[s], part.first), min(model.station_start[s + 1], part.last)
    if conditions is None:
        return own
    return (conditions.contests[s, 0], conditions.contests[s, 1]) if conditions.competes else own


@inline
def _key(scorer: ByAge, job: Any, j: int, now: float) -> float:
    if scorer.measure == _RANK:
        return job.rank
    amount = scorer.amounts[j]
    if scorer.measure == _CRITICAL_RATIO:
        return (job.due - now) / amount
    if scorer.measure == _FIXED:
        return amount
    if 0 < amount < math.inf:
        return amount * (job.arrived - now)
    return -math.inf if amount else math.inf


def _rule(
    name: str, order: QueueOrder, measure: int = _RANK, amounts: Any = (), **options: Any
) -> Policy:
    scorer = ByAge(measure, np.array(amounts, np.float64))
    return Policy(name, scorer, by_age=True, queue_order=order, options=options)


def longest_waiting(network: Network) -> Policy:
    """As fcfs, for a question that gives the waits."""
    return _rule("fcfs", in_arrival_order(), _WEIGHTED_WAIT, np.ones(network.n_classes))


def oldest(network: Network) -> Policy:
    return _rule("oldest", in_arrival_order()._replace(kind=ENTRY))


def edd(network: Network) -> Policy:
    _need(analysis_of(network).has_targets, "edd", "a target_lead_time or a target_wait")
    return _rule("edd", _by_due_date(network, DUE_DATE))


def odd(network: Network) -> Policy:
    _need(analysis_of(network).has_due_dates, "odd", "a target_lead_time")
    return _rule("odd", _by_due_date(network, OPERATION_DUE_DATE))


def critical_ratio(network: Network) -> Policy:
    _need((analysis := analysis_of(network)).has_due_dates, "critical-ratio", "a target_lead_time")
    order = _by_due_date(network, DUE_DATE)._replace(times=np.full(network.n_classes, math.inf))
    return _rule("critical-ratio", order, _CRITICAL_RATIO, analysis.remaining_work)


def srpt(network: Network) -> Policy:
    work = analysis_of(network).remaining_work
    return _rule("srpt", in_arrival_order(), _FIXED, np.float32(work / work.max()))


def accumulating(network: Network, rates: Mapping[str, float] | None = None) -> Policy:
    """A class that `rates` leaves out comes last."""
    analysis = analysis_of(network)
    if rates is None:
        _need(analysis.has_target_waits, "accumulating", "a target_wait, or --rates")
        with np.errstate(divide="ignore"):
            return _rule(
                "accumulating", in_arrival_order(), _WEIGHTED_WAIT, 1 / analysis.targets.waits
            )
    if not isinstance(rates, Mapping):
        raise InputError(f"--rates must map classes to numbers, not be {rates!r}")
    for name, rate in rates.items():
        if not (isinstance(rate, Real) and 0 <= float(rate) <= 1e12):
            raise InputError(f'--rates: "{name}" is {rate!r}; give a number of 0 or more')
    given, own = np.array(list(rates.values()), np.float64), np.zeros(network.n_classes)
    own[[network.class_index(name, "--rates") for name in rates]] = given
    options = dict(zip(rates, given.tolist(), strict=True))
    return _rule("accumulating", in_arrival_order(), _WEIGHTED_WAIT, own, rates=options)


def fsmct(network: Network, remaining: Sequence[float]) -> Policy:
    """The least n / lambda - zeta, for the nth job to enter at a mean rate lambda, where zeta is
    the mean time that a job of the class has still to spend (Lu, Ramaswamy and Kumar, 1994).
    """
    times = numbers(remaining, network.n_classes, "--remaining", "class")
    return _rule("fsmct", QueueOrder(RELEASE, times, np.zeros(0)), remaining=times.tolist())


def work_left(network: Network) -> Floats:
    """[2 J]: at each class, and then after each."""
    analysis = analysis_of(network)
    return np.append(analysis.remaining_work, analysis.routing @ analysis.remaining_work)


def _by_due_date(network: Network, kind: int) -> QueueOrder:
    return QueueOrder(kind, analysis_of(network).targets.waits.copy(), work_left(network))


def _need(has: bool, name: str, key: str) -> None:
    if not has:
        raise InputError(f"{name} goes by targets, so it needs {key}; add one, or use another rule")


_FIRST_JOB = np.dtype(
    [
        *((name, "f8") for name in ("arrived", "entered", "due", "release", "rank")),
        *((name, "i8") for name in ("job_class", "first_class", "ticket")),
    ]
)


class Guesses(NamedTuple):
    """The ages of the first jobs, for a question that has only counts and some of the times.

    By Little's law, a first job has waited for about as long as its queue takes to arrive.
    """

    gaps: Floats  # [J], the time from one job in the queue to the next
    before: Floats  # the time from its entry until it joined the class
    allowances: Floats  # and from its entry until it is due
    order: QueueOrder


def usual_guesses(network: Network, order: QueueOrder) -> Guesses:
    analysis = analysis_of(network)
    flows = analysis.flows
    gaps = 1 / np.maximum(flows, 1e-9 * flows.max())
    return Guesses(gaps, analysis.work_before.copy(), analysis.allowances.copy(), order)


def first_jobs(network: Network) -> Any:
    jobs = np.zeros(network.n_classes, _FIRST_JOB)
    jobs["job_class"] = np.arange(network.n_classes)
    jobs["first_class"] = analysis_of(network).remaining_work.argmax()
    return jobs


@inline
def guess_ages(guesses: Guesses | None, state: State) -> None:
    if guesses is None:
        return
    for j in range(len(state.waiting)):
        job = state.ages.jobs[j]
        job.arrived = -state.waiting[j] * guesses.gaps[j]
        job.entered = job.release = job.arrived - guesses.before[j]
        job.due = job.entered + guesses.allowances[j]
        job.rank = rank_of(guesses.order, job)
        job.ticket = -np.float64(abs(job.arrived)).view(np.int64)  # the bits sort as the waits do
