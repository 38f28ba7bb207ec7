"""Levelled pressure: the rule to which learned and tabled policies hand over, far from home.

Back-pressure is stable only if a server may rest when its pressure is negative. This rule first
moves jobs back upstream, on paper, until no pressure is negative. With weights w from the costs,

    levelled = jobs + (I - P') moved,    with the moved >= 0 that makes w . levelled^2 least,
    pressure = (I - P) (w * levelled) >= 0,
    score = mu * pressure + bias.

Then no service raises w . levelled^2, and a class has pressure only if it has that many real jobs.
So the rule is stable at any load below 1, whatever the weights and the bias; docs/stability.md has
the proof. The bias is a priority by cost, which decides until the pressures are far apart.

At a junction it sends a job where w * levelled is least, or refuses it if levelled is past a limit.
A server stays with its family until another's score leads by a margin, which grows as the square
root of the jobs: without bound, so that set-ups become rare, but more slowly than the pressures.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.load import ROUNDING, jobs_to_fill, plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.outages import run_lengths
from qnet.arrays import Bools, Floats
from qnet.compiled.kernel import inline
from qnet.model.dynamics import Dynamics
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import Part, State, conditions_of, is_new, is_set_up, next_batch
from qnet.policies.junctions import has_room, usual_limits
from qnet.policies.policy import PerNetwork, Scores, routes_for, scores_for
from qnet.policies.routes import Routes, routes_of

_CLOSE_ENOUGH = 1e-3  # jobs; a bounded error in the pressures does not affect stability
_OVER_RELAXATION = 1.5
_FULL = 1e15  # jobs, as which a class with no room counts
# The proof allows any value of these. They were chosen on the shipped specs and on random networks.
_HEAD_START = 3.0  # jobs' worth of pressure in the bias; at 10, bottlenecks begin to starve
_WIDEST_RATIO = 100.0  # of two weights; queues that must grow further apart are slow to settle
_LONGEST_ADMITTED = 1000.0  # a queue, where the costs call for no limit
_LONG_QUEUE = 10.0  # jobs, at which a quadratic cost is compared with the costs of losses
# A class that costs nothing counts as this share of the cheapest other.
_FREE_WEIGHT, _FREE_PRIORITY = 0.1, 1e-9


class Levelled(NamedTuple):
    """None of these has a unit."""

    weights: Floats  # [J]
    speeds: Floats  # [A]: mu, or 0 where the bias alone decides
    bias: Floats  # [A]
    routes: Routes
    margins: Floats  # [A]: the square of the margin, for each unit of w . levelled
    limits: Floats  # [R], for the refusals


@lru_cache(16)
def levelled_scorer(network: Network) -> Levelled:
    costs, classes = marginal_costs(network), network.activity_class
    analysis = analysis_of(network)
    weights, speeds = _weights(network, costs), _relative(analysis.effective_rates, 0.0)
    rest = routes_of(network), _margins(network), _limits(network, costs)
    if network.quadratic:  # the pressure is itself the marginal cost, so no fixed priority is right
        return Levelled(weights, speeds, np.zeros(len(speeds)), *rest)
    # The priority is c mu, with all the work that a job has left in place of its next service.
    work = 1 / analysis.total_rates
    share = work / analysis.traffic.ahead(work)
    alone = _needs_no_pressure(network)
    bias = _HEAD_START * share * np.where(alone, _relative(costs, _FREE_PRIORITY), weights)
    return Levelled(weights, speeds * ~alone[classes], speeds * bias[classes], *rest)


FALLBACK = PerNetwork(levelled_scorer)


def _margins(network: Network) -> Floats:
    if not analysis_of(network).has_setups:
        return np.zeros(network.n_activities)
    return (1 + run_lengths(network, plan_load(network)))[network.activity_station]


def _limits(network: Network, costs: Floats) -> Floats:
    filling = jobs_to_fill(network)
    room = [filling[list(option.classes)].max() for option in table_of(network).options]
    return np.minimum(usual_limits(network, costs), _LONGEST_ADMITTED) + room


def marginal_costs(network: Network) -> Floats:
    """What one more waiting job costs in a unit of time.

    A full class loses its whole flow, and each of its places is charged a part of that.
    """
    analysis = analysis_of(network)
    return (
        analysis.holding_costs * (2 * _LONG_QUEUE if network.quadratic else 1)
        + analysis.waiting_costs
        + analysis.impatience_costs
        + analysis.rejection_costs * analysis.flows / analysis.capacities
    )


def _weights(network: Network, costs: Floats) -> Floats:
    # A job weighs no less than it will later, or it would pile up before a dear step that starves.
    for _ in range(network.n_classes):
        costs, before = np.maximum(costs, analysis_of(network).routing @ costs), costs
        if np.array_equal(costs, before):
            break
    weights = _relative(costs, _FREE_WEIGHT)
    return weights ** (math.log(_WIDEST_RATIO) / math.log(max(1 / weights.min(), _WIDEST_RATIO)))


def _relative(values: Floats, zero: float) -> Floats:
    """Shares of the largest, with `zero` times the least of the others in place of a 0."""
    values = np.where(values > 0, values, zero * min(values[values > 0], default=1.0))
    return values / values.max()


def _needs_no_pressure(network: Network) -> Bools:
    """The classes of each station that shares nothing, and is stable in any order of work."""
    analysis = analysis_of(network)
    able, paths, stations = network.skills, analysis.paths, network.activity_station
    if analysis.destinations or analysis.refusing.any():  # pressure decides who comes to a station
        return np.zeros(network.n_classes, np.bool_)
    homes = stations[able.argmax(axis=0)]
    tied = (able.sum(axis=0) > 1) | (analysis.largest_batches > 1)
    crossing = paths.where(homes[paths.rows] != homes[paths.columns])
    tied[crossing.rows] = tied[crossing.columns] = True
    work = able.with_values(1 / analysis.effective_rates) @ analysis.flows
    alone = (able @ tied == 0) & [not families for families in analysis.station_families]
    alone &= (work / analysis.mean_servers < 1 - ROUNDING) | (able @ ~analysis.self_limiting == 0)
    return alone[homes]


@scores_for(Levelled)
def _levelled(scorer: Levelled, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    values, moved = scores.scratch[0], scores.scratch[1]
    _level(scorer, state, values, moved)
    for a in range(len(scores.values)):
        j = model.activity_class[a]
        pressure = _pressure(scorer.routes, values, j)
        if moved[j] > 0 or pressure < 4 * _CLOSE_ENOUGH * scorer.weights[j]:
            pressure = 0.0
        # Where resting is allowed, a class with no pressure is left waiting.
        rests = model.idling and scorer.speeds[a] > 0 and pressure == 0
        if is_new(conditions_of(model.moves), state, j):
            scores.values[a] = -1.0  # after all that wait, if at all
            continue
        scores.values[a] = -1.0 if rests else scorer.speeds[a] * pressure + scorer.bias[a]
        if not rests:
            scores.values[a] = _for_machines(model.moves, scorer, state, scores, a, j)


@inline
def _for_machines(
    moves: Any, scorer: Levelled, state: State, scores: Scores, a: int, j: int
) -> float:
    if moves is None:
        return scores.values[a]
    total = 0.0
    for k in range(len(state.jobs) * is_set_up(moves, state, a)):
        total += scores.scratch[0, k]
    fill = next_batch(moves, state, j) / moves.batch_sizes[j]
    return scores.values[a] * fill + math.sqrt(scorer.margins[a] * max(total, 0.0))


@routes_for(Levelled)
def _route(scorer: Levelled, model: Dynamics, state: State, scores: Scores, values: Floats) -> bool:
    weighted, moves = scores.scratch[0], model.moves
    _level(scorer, state, weighted, scores.scratch[1])
    for r in range(len(values)):
        least, shortest = math.inf, math.inf
        for i in range(moves.options[r].first, moves.options[r].last):
            k = moves.behind[i]
            if has_room(moves, state, k):
                least = min(least, weighted[k])
                shortest = min(shortest, weighted[k] / scorer.weights[k])
        values[r] = -min(least, _FULL)
        if moves.options[r].refuses:
            values[r] = _FULL if shortest >= scorer.limits[r] else -2 * _FULL
    return True


@inline
def _level(scorer: Levelled, state: State, values: Floats, moved: Floats) -> None:
    """Writes w * levelled into `values`."""
    weights = scorer.weights
    for j in range(len(weights)):
        values[j], moved[j] = weights[j] * state.jobs[j], 0.0
    while _sweep(scorer.routes, weights, values, moved) > _CLOSE_ENOUGH:
        pass


@inline
def _pressure(routes: Routes, values: Floats, j: int) -> float:
    pressure = values[j]
    for route in range(routes.start[j], routes.start[j + 1]):
        pressure -= routes.probability[route] * values[routes.job_class[route]]
    return pressure


@inline
def _sweep(routes: Routes, weights: Floats, values: Floats, moved: Floats) -> float:
    """One pass of projected over-relaxation. Returns the largest move, in the norm."""
    largest = 0.0
    for j in range(len(weights)):
        own, curvature = range(routes.start[j], routes.start[j + 1]), weights[j]
        for route in own:
            k, probability = routes.job_class[route], routes.probability[route]
            curvature += weights[k] * probability * (probability - 2 * (k == j))
        move = max(-_OVER_RELAXATION * _pressure(routes, values, j) / curvature, -moved[j])
        moved[j] += move
        values[j] += weights[j] * move
        for route in own:
            k = routes.job_class[route]
            values[k] -= weights[k] * routes.probability[route] * move
        largest = max(largest, abs(move) * (curvature / weights[j]) ** 0.5)
    return largest
