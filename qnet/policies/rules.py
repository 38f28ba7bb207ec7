"""The classic rules. Each is a scorer, and a function that builds it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qnet.analysis.load import plan_load
from qnet.analysis.network import MOST_FAMILY_STARTS, analysis_of
from qnet.arrays import Floats
from qnet.compiled.kernel import inline
from qnet.errors import InputError, UnstableError
from qnet.matrix import Sparse
from qnet.model.dynamics import Dynamics
from qnet.model.network import Network
from qnet.model.state import Part, State, next_batch, ticket_place
from qnet.policies.junctions import TIE
from qnet.policies.orders import read_order, scores_by
from qnet.policies.policy import PerNetwork, Policy, Scores, after, scores_for
from qnet.policies.routes import ROUTES
from qnet.settings import numbers, whole
from qnet.spec.faults import named
from qnet.warning import CodedWarning


class Threshold(NamedTuple):
    """One set of fixed scores while a class has at most `level` jobs, and another above."""

    watch: int
    level: float
    below: Floats  # [A]
    above: Floats  # [A]

    def watched(self, network: Network) -> Sparse:
        stations, shape = np.arange(network.n_stations), network.skills.shape
        return Sparse.of(stations, 0 * stations + self.watch, math.isfinite(self.level), shape)


@scores_for(Threshold)
def _threshold(
    scorer: Threshold, model: Dynamics, state: State, part: Part, scores: Scores
) -> None:
    fixed = scorer.above if state.jobs[scorer.watch] > scorer.level else scorer.below
    for a in range(part.first, part.last):
        scores.values[a] = fixed[a]


class ByBatch(NamedTuple):
    """By tier, and then by a product that counts each job of the batch."""

    tiers: Floats  # [A]
    products: Floats  # [A], below 1 even for a full batch

    def watched(self, network: Network) -> Sparse:
        return _nothing_watched(network)


@scores_for(ByBatch)
def _by_tier(scorer: ByBatch, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    for a in range(part.first, part.last):
        batch = next_batch(model.moves, state, model.activity_class[a])
        scores.values[a] = scorer.tiers[a] + scorer.products[a] * batch


class Kanban(NamedTuple):
    """Fixed scores, but no work on a class that feeds another which is at its limit."""

    scores: Floats  # [A]
    limits: Floats  # [J], jobs; infinite where there is none
    routes: Any = ROUTES

    def watched(self, network: Network) -> Sparse:
        fed = network.skills.times(feeds(network))
        return fed.where(np.isfinite(self.limits)[fed.columns])


@scores_for(Kanban)
def _kanban(scorer: Kanban, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    for a in range(part.first, part.last):
        j = model.activity_class[a]
        scores.values[a] = scorer.scores[a]
        for route in range(scorer.routes.start[j], scorer.routes.start[j + 1]):
            k = scorer.routes.job_class[route]
            if k != j and state.jobs[k] >= scorer.limits[k]:
                scores.limits[a] = 0.0


def _service_rates(network: Network) -> Floats:
    return analysis_of(network).activity_rates.copy()


class Pressure(NamedTuple):
    """mu (v - `downstream` times the mean of v over where the job goes next).

    Here v = weight (jobs - target), for each class.
    """

    weights: Floats  # [J]
    targets: Floats  # [J]
    downstream: float
    routes: Any = ROUTES
    service_rates: Any = PerNetwork(_service_rates)

    def watched(self, network: Network) -> Sparse:
        return (
            network.skills.times(feeds(network)) if self.downstream else _nothing_watched(network)
        )


@scores_for(Pressure)
def _pressure(scorer: Pressure, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    routes, a = scorer.routes, part.first
    while a < part.last:
        j = model.activity_class[a]
        own, onward = _excess(scorer, state, j), 0.0
        for route in range(routes.start[j], routes.start[j + 1] if scorer.downstream else 0):
            onward += routes.probability[route] * _excess(scorer, state, routes.job_class[route])
        pressure = own - scorer.downstream * onward
        pressure = 0.0 if abs(pressure) <= TIE * abs(own) else pressure
        rate = scorer.service_rates[a] * next_batch(model.moves, state, j)
        scores.values[a] = _break_tie(rate * pressure, j)
        a = after(scores, a)


@inline
def _excess(scorer: Pressure, state: State, j: int) -> float:
    return scorer.weights[j] * (state.jobs[j] - scorer.targets[j])


@inline
def _break_tie(score: float, j: int) -> float:
    return score - TIE * j * abs(score)


class Proportional(NamedTuple):
    """Weights in proportion to the jobs that a server could take."""

    def watched(self, network: Network) -> Sparse:
        return _nothing_watched(network)


@scores_for(Proportional)
def _proportional(
    scorer: Proportional, model: Dynamics, state: State, part: Part, scores: Scores
) -> None:
    for a in range(part.first, part.last):
        scores.values[a] = math.log(max(state.waiting[model.activity_class[a]], 1.0))


class Oldest(NamedTuple):
    """The class whose first waiting job has the earliest ticket."""

    def watched(self, network: Network) -> Sparse:
        return _nothing_watched(network)


@scores_for(Oldest)
def _oldest(scorer: Oldest, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    for s in range(part.first_station, part.last_station):
        if state.free[s] > 0:
            a = max(model.station_start[s], part.first)
            while a < min(model.station_start[s + 1], part.last):
                j = model.activity_class[a]
                place = ticket_place(state.tickets, j, int(state.jobs[j] - state.waiting[j]))
                scores.values[a] = -state.tickets.rings[j, place]
                a = after(scores, a)


def _nothing_watched(network: Network) -> Sparse:
    return Sparse.of_entries((), network.skills.shape)


def fixed_order(name: str, scores: Floats, **options: object) -> Policy:
    return Policy(name, Threshold(0, math.inf, scores, scores), options=options)


def fcfs(network: Network) -> Policy:
    return Policy("fcfs", Oldest(), by_age=True)


def lbfs(network: Network) -> Policy:
    return fixed_order("lbfs", network.activity_class.astype(np.float64))


def fbfs(network: Network) -> Policy:
    return fixed_order("fbfs", -network.activity_class.astype(np.float64))


def pr(network: Network) -> Policy:
    return Policy("pr", Proportional(), decisions="held", randomised=True)


def priority(network: Network, order: Sequence[str]) -> Policy:
    return fixed_order("priority", read_order(network, order, "--order"), order=list(order))


def kanban(network: Network, order: Sequence[str], limits: Mapping[str, int]) -> Policy:
    if not network.idling:
        raise InputError(
            "kanban rests servers that have work; add idling: true to the spec, or use priority"
        )
    scorer = Kanban(read_order(network, order, "--order"), _read_limits(network, limits))
    if circle := deadlocked(network, scorer.limits):
        names = [network.class_names[j] for j in circle]
        raise UnstableError(
            f"kanban is unstable with these --limits: {named('class', names)} feed each other, so "
            "once all are at their limits none is served again; drop one of their limits",
            {"growing_classes": names},
        )
    counts = {name: whole(limit) for name, limit in limits.items()}
    return Policy("kanban", scorer, options={"order": list(order), "limits": counts})


def _read_limits(network: Network, limits: Mapping[str, int]) -> Floats:
    if not isinstance(limits, Mapping):
        raise InputError(f"--limits must map classes to numbers of jobs, not be {limits!r}")
    most = np.full(network.n_classes, math.inf)
    for name, limit in limits.items():
        j = network.class_index(name, "--limits")
        if type(whole(limit)) is not int or not 1 <= limit <= 10**9:
            raise InputError(f"--limits: {name} must be a whole number, 1 to 1e9; it is {limit}")
        if j not in feeds(network).columns:
            raise InputError(f'--limits: no other class feeds "{name}"; drop its limit')
        if j not in holds_back(network).columns:
            raise InputError(
                f'--limits: only unlimited stations feed "{name}", and no job waits at one; '
                "drop its limit"
            )
        most[j] = limit
    return most


def deadlocked(network: Network, limits: Floats) -> list[int]:
    """Classes that feed each other in a circle and can all be at their limits for good, if any."""
    analysis = analysis_of(network)
    stuck = np.isfinite(limits) & (limits <= analysis.capacities) & analysis.reached
    stuck &= (analysis.abandonment_rates == 0) & ~analysis.never_waits
    links = feeds(network)
    links = links.where(stuck[links.rows] & stuck[links.columns]).csr()
    _, labels = connected_components(links, connection="strong")
    sizes = np.bincount(labels)
    return np.flatnonzero(labels == sizes.argmax()).tolist() if sizes.max() > 1 else []


def feeds(network: Network) -> Sparse:
    """[j, k]: whether serving class j can add a job to another class k."""
    links = analysis_of(network).links
    return links.where(links.rows != links.columns)


def holds_back(network: Network) -> Sparse:
    """[j, k]: whether a limit on class k can keep a server from class j."""
    links, can_wait = feeds(network), ~analysis_of(network).unlimited @ network.skills > 0
    return links.where(can_wait[links.rows])


def cmu(network: Network) -> Policy:
    analysis = analysis_of(network)
    products = analysis.delay_costs[network.activity_class] * analysis.activity_rates
    policy = fixed_order("cmu", products * (1 - TIE * network.activity_class))
    return _warn_if_blind(network, _by_batch(network, policy, products), analysis.delay_costs)


def exhaustive(network: Network) -> Policy:
    """A server's own family while that has work, and then as cmu."""
    analysis = analysis_of(network)
    may_stop = analysis.failure_rates.any() or analysis.has_shifts.any()
    if network.preemptive and may_stop:
        raise InputError(
            "exhaustive keeps a server to its family, which has no meaning where a failure or the "
            'end of a shift takes its job away; give the spec "preemptive: false", or use cmu'
        )
    if analysis.family_starts > MOST_FAMILY_STARTS:
        raise InputError(
            f"exhaustive takes each class with no family as one, so servers would have "
            f"{analysis.family_starts:,} ways to start, past the limit of {MOST_FAMILY_STARTS:,}; "
            "give classes families, or use cmu --keep-setup"
        )
    return replace(cmu(network), name="exhaustive", by_family=True)


def _by_batch(network: Network, policy: Policy, products: Floats, tiers: Any = 0.0) -> Policy:
    """With batches the order is no longer fixed."""
    if analysis_of(network).largest_batches.max() == 1:
        return policy
    return replace(policy, scorer=_batch_scorer(network, products, tiers))


def _batch_scorer(network: Network, products: Floats, tiers: Any = 0.0) -> ByBatch:
    most = (
        2 * (products * analysis_of(network).largest_batches[network.activity_class]).max() or 1.0
    )
    return ByBatch(tiers + 0 * products, products * (1 - TIE * network.activity_class) / most)


def order_of(network: Network, policy: Policy) -> Floats:
    """The scores of a rule that is a fixed order, or that is one while its batches are full."""
    if isinstance(scorer := policy.scorer, ByBatch):
        return (
            scorer.tiers
            + scorer.products * analysis_of(network).largest_batches[network.activity_class]
        )
    return scorer.below


def cmu_theta(network: Network) -> Policy:
    """After Atar, Giat and Shimkin. Classes that never abandon come first."""
    analysis = analysis_of(network)
    theta = analysis.abandonment_rates[network.activity_class]
    products = analysis.queueing_costs[network.activity_class] * analysis.activity_rates
    patient = theta == 0
    policy = fixed_order("cmu-theta", scores_by(1.0 * patient, products / (theta + patient)))
    return _by_batch(network, policy, products / (theta + patient), patient)


def specialist(network: Network) -> Policy:
    j = network.activity_class
    analysis = analysis_of(network)
    relative_speeds = analysis.activity_rates / analysis.services.max(axis=0)[j]
    return fixed_order("specialist", scores_by(relative_speeds, analysis.queueing_costs[j]))


def planned(network: Network) -> Policy:
    analysis = analysis_of(network)
    served = plan_load(network).efforts * analysis.effective_rates
    flows = analysis.flows[network.activity_class]
    shares = np.divide(served, flows, out=np.zeros_like(served), where=flows > 0)
    return fixed_order("planned", scores_by(1 + shares))  # so that rounding near 0 is a tie too


def maxweight(network: Network) -> Policy:
    return _by_pressure(network, "maxweight", downstream=0.0)


def maxpressure(network: Network) -> Policy:
    return _by_pressure(network, "maxpressure", downstream=1.0)


def _by_pressure(network: Network, name: str, downstream: float) -> Policy:
    analysis = analysis_of(network)
    costs = analysis.delay_costs
    policy = Policy(name, Pressure(costs.copy(), np.zeros(network.n_classes), downstream))
    return _warn_if_blind(network, policy, costs + downstream * (analysis.routing @ costs))


def _warn_if_blind(network: Network, policy: Policy, seen_costs: Floats) -> Policy:
    """Where all the costs that a rule looks at are 0, only its way of breaking ties is left."""
    serves = network.skills
    chooses = (serves.sum(axis=1) > 1) & ~analysis_of(network).unlimited
    blind = chooses & (serves @ seen_costs == 0)
    if not blind.any():
        return policy
    stations = ", ".join(np.array(network.station_names)[blind])
    where = "here" if np.array_equal(blind, chooses) else f"at {stations}"
    warning = CodedWarning(
        "blind_rule",
        f"the rule looks only at holding costs, which are 0 {where}, so it just serves the classes "
        "in the listed order; try cmu-theta, or priority with no --order",
    )
    return replace(policy, warnings=(warning,))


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
        read_order(network, below, "--below"),
        read_order(network, above, "--above"),
    )
    options = {"watch": watch, "level": level, "below": list(below), "above": list(above)}
    return Policy("threshold", scorer, options=options)
