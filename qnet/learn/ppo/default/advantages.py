"""The advantages of every option in a decision, by what the critic expects each to cost.

A randomised decision is a sequence of draws within each group of stations. An activity is drawn in
proportion to exp(score) and gets all the servers that it can use, then another, until none is left
or resting is drawn. At each draw every option is tried, and the decision completed in one common
order. Its advantage is its cost less the mean over the options, and

    advantages[a] = the sum over draws of probability[a] * advantage[a]

is the gradient of the decision's expected cost in the scores. So a slow server that leaves a job to
a faster one has the advantage of what the other saves. For a lone server that can be interrupted
there is one draw, and an option's cost is its index. A decision with many options has many draws
too, and then only a random sample of them is tried, each weighted by one over its chance.

That gradient vanishes for an option that the policy has ruled out, however good it turns out to be.
So a better-than-average option counts as having a probability of at least `floor`.
"""

import math
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Singles
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, uniform
from qnet.learn.ppo.drift import Lookahead, trial_cost
from qnet.model.dynamics import Dynamics
from qnet.model.state import State, assign, can_start, copy, startable, whole
from qnet.policies.allocator import (
    allocate,
    decides_in_turns,
    draw_order,
    has_own_moves,
    is_lone_server,
    make_move,
    match,
    open_decision,
)
from qnet.policies.policy import score

REST = -1
_MANY = 14  # options. The work of trying them all at every draw grows as their square


class Workspace(NamedTuple):
    """Scratch space, mostly [A], and two running sums."""

    scores: Floats
    order: Floats  # the scores with noise
    limits: Floats
    before: Floats  # the busy servers before the decision
    costs: Floats
    weights: Floats
    option_costs: Floats  # [R], for the junctions
    option_scores: Floats
    noise: Stream  # so that all options meet the same later draws
    spread: Floats  # the sum of squared advantages, and their number
    floor: float


def new_workspace(model: Dynamics, floor: float) -> Workspace:
    options = len(model.moves.options) if model.moves else 0
    arrays = *np.zeros((6, len(model.activity_class))), *np.zeros((2, options))
    return Workspace(*arrays, np.zeros(4, np.uint64), np.zeros(2), float(floor))  # type: ignore[call-arg]


@inline
def add_advantages(
    model: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    advantages: Singles,
    rng: Stream,
) -> None:
    """`state` awaits a decision, and is left as it was. The critic's anchor is near it."""
    scores, groups = ahead.control.allocator.scores, len(model.group_start) - 1
    if open_decision(model, ahead.control.allocator, state, whole(state)):
        score(ahead.control.scorer, model, state, whole(state), scores)
    copy(scores.values, work.scores)
    copy(scores.limits, work.limits)
    copy(state.busy, work.before)
    if not model.preemptive or _has_several_draws(model, state):
        for group in range(groups):
            draw_order(model, ahead.control.allocator, state, group, rng)
        copy(scores.values, work.order)
    for group in range(groups):
        if model.preemptive and is_lone_server(model, state, group):
            copy(ahead.indices, work.costs)
            _add_draw(model, ahead, work, state, group, 0.0, advantages, 1.0)
        else:
            _add_sequence(model, ahead, work, state, group, advantages, rng)
            for a in range(len(state.busy)):
                assign(model, state, a, work.before[a] - state.busy[a])


@inline
def _has_several_draws(model: Dynamics, state: State) -> bool:
    several = False
    for group in range(len(model.group_start) - 1):
        several |= not is_lone_server(model, state, group)
    return several


@inline
def _room(model: Dynamics, work: Workspace, state: State, a: int) -> float:
    jobs = startable(model.moves, state, model.activity_class[a])
    servers = state.free[model.activity_station[a]]
    return can_start(model, state, a) * min(jobs, servers, work.limits[a] - state.busy[a])


@inline
def _add_sequence(
    model: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    group: int,
    advantages: Singles,
    rng: Stream,
) -> None:
    chance = min((_MANY / max(_next_in_order(model, work, state, group)[1], 1)) ** 2, 1.0)
    while True:
        drawn, options = _next_in_order(model, work, state, group)
        if options + model.idling < 2:
            return
        if chance == 1 or uniform(rng) < chance:
            rest_cost = _try_options(model, ahead, work, state, group, rng)
            _add_draw(model, ahead, work, state, group, rest_cost, advantages, chance)
        if has_own_moves(model.moves) or (model.idling and work.order[drawn] < 0):
            return  # after such a move the scorer is asked again
        assign(model, state, drawn, _room(model, work, state, drawn))


@inline
def _try_options(
    model: Dynamics, ahead: Lookahead, work: Workspace, state: State, group: int, rng: Stream
) -> float:
    """Writes the activities' costs, and returns that of resting."""
    rest_cost, last = 0.0, model.group_start[group + 1]
    for i in range(model.group_start[group], last + model.idling):
        a = model.group_activities[i] if i < last else REST
        if a == REST or _room(model, work, state, a) > 0:
            cost = _cost_of(model, ahead, work, state, group, a, rng)
            if a == REST:
                rest_cost = cost
            else:
                work.costs[a] = cost
    return rest_cost


@inline
def _next_in_order(model: Dynamics, work: Workspace, state: State, group: int) -> tuple[int, int]:
    """The first activity that still has room, and how many have."""
    best, options = REST, 0
    for i in range(model.group_start[group], model.group_start[group + 1]):
        a = model.group_activities[i]
        if _room(model, work, state, a) > 0:
            options += 1
            if best == REST or work.order[a] > work.order[best]:
                best = a
    return best, options


@inline
def _cost_of(
    model: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    group: int,
    option: int,
    rng: Stream,
) -> float:
    trial, scores = ahead.trial, ahead.control.allocator.scores
    copy(state.slots, trial.slots)
    if option != REST:
        assign(model, trial, option, _room(model, work, state, option))
    for a in range(len(trial.busy)):
        scores.values[a], scores.committed[a] = work.order[a], trial.busy[a]
        scores.limits[a] = trial.busy[a] + _room(model, work, trial, a)
    if option == REST:
        for i in range(model.group_start[group], model.group_start[group + 1]):
            scores.limits[model.group_activities[i]] = 0.0
    match(model, ahead.control.allocator, trial, whole(trial))
    cost, started = 0.0, False
    for a in range(len(trial.busy)):
        cost += trial.busy[a] * ahead.indices[a]
        started |= trial.busy[a] > work.before[a]
    if model.preemptive:
        return cost
    if started and decides_in_turns(model, ahead.control.allocator):
        copy(rng, work.noise)
        copy(work.before, scores.committed)
        if option != REST:
            scores.values[option] = math.inf  # the move that is made first
        make_move(model.moves, model, ahead.control.allocator, trial, whole(trial), work.noise)
        allocate(model, ahead.control, trial, whole(trial), True, work.noise)
    return trial_cost(ahead)


@inline
def _add_draw(
    model: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    group: int,
    rest_cost: float,
    advantages: Singles,
    chance: float,
) -> None:
    members = range(model.group_start[group], model.group_start[group + 1])
    weight = 1.0 if model.idling else 0.0
    mean, options = weight * rest_cost, weight
    for i in members:
        a = model.group_activities[i]
        work.weights[a] = 0.0
        if _room(model, work, state, a) > 0:
            work.weights[a] = math.exp(min(max(work.scores[a], -100.0), 100.0))
            weight += work.weights[a]
            mean += work.weights[a] * work.costs[a]
            options += 1
    if options < 2:
        return
    mean /= weight
    for i in members:
        a = model.group_activities[i]
        if work.weights[a] > 0:
            enter(work, advantages, a, work.weights[a] / weight, work.costs[a] - mean, chance)
    if model.idling:
        rest = len(advantages) - (len(model.group_start) - 1) + group
        enter(work, advantages, rest, 1 / weight, rest_cost - mean, chance)


@inline
def enter(
    work: Workspace,
    advantages: Singles,
    option: int,
    probability: float,
    advantage: float,
    chance: float,
) -> None:
    advantages[option] += (
        advantage / chance * (max(probability, work.floor) if advantage < 0 else probability)
    )
    work.spread[0] += advantage**2
    work.spread[1] += 1
