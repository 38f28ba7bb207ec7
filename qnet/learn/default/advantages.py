"""The advantages of every option in a decision, by what the critic expects each to cost.

A randomised decision is a sequence of draws within each group of stations. An activity is drawn in
proportion to exp(score) and gets all the servers that it can use, then another, until none is left
or resting is drawn. At each draw every option is tried, and the decision completed in one common
order. Its advantage is its cost less the mean over the options, and

    advantages[a] = the sum over draws of probability[a] * advantage[a]

is the gradient of the decision's expected cost in the scores. So a slow server that leaves a job to
a faster one has the advantage of what the other saves. For a lone server that can be interrupted
there is one draw, and an option's cost is its index.

That gradient vanishes for an option that the policy has ruled out, however good it turns out to be.
So a better-than-average option counts as having a probability of at least `floor`.
"""

import math
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Singles
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream
from qnet.learn.critic import value_change
from qnet.learn.drift import Lookahead
from qnet.model.dynamics import Dynamics
from qnet.model.state import State, assign, copy, copy_state, restore
from qnet.policies.allocator import (
    allocate,
    collect_bids,
    draw_order,
    is_lone_server,
    match,
    one_at_a_time,
)

REST = -1


class Workspace(NamedTuple):
    """Scratch space, each [A], and two running sums."""

    scores: Floats
    order: Floats  # the scores with noise
    limits: Floats
    before: Floats  # the allocation before the decision
    costs: Floats
    weights: Floats
    noise: Stream  # so that all options meet the same later draws
    spread: Floats  # the sum of squared advantages, and their number
    floor: float


def new_workspace(network: Dynamics, floor: float) -> Workspace:
    arrays = np.zeros((6, len(network.service_rates)))
    return Workspace(*arrays, np.zeros(4, np.uint64), np.zeros(2), float(floor))  # type: ignore[call-arg]


@inline
def add_advantages(
    network: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    advantages: Singles,
    rng: Stream,
) -> None:
    """`state` awaits a decision, and is left as it was. The critic's anchor is near it."""
    bids, groups = ahead.control.bids, len(network.group_start) - 1
    collect_bids(network, ahead.control, state)
    copy(bids.scores, work.scores)
    copy(bids.limits, work.limits)
    copy(state.allocation, work.before)
    if not network.preemptive or _has_several_draws(network):
        for group in range(groups):
            draw_order(network, ahead.control, state, group, rng)
        copy(bids.scores, work.order)
    for group in range(groups):
        if network.preemptive and is_lone_server(network, group):
            copy(ahead.indices, work.costs)
            _add_draw(network, ahead, work, state, group, 0.0, advantages)
        else:
            _add_sequence(network, ahead, work, state, group, advantages, rng)
            restore(network, state, state.jobs, work.before)


@inline
def _has_several_draws(network: Dynamics) -> bool:
    several = False
    for group in range(len(network.group_start) - 1):
        several |= not is_lone_server(network, group)
    return several


@inline
def _room(network: Dynamics, work: Workspace, state: State, a: int) -> float:
    jobs = state.waiting[network.activity_class[a]]
    servers = state.free[network.activity_station[a]]
    return min(jobs, servers, work.limits[a] - state.allocation[a])


@inline
def _add_sequence(
    network: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    group: int,
    advantages: Singles,
    rng: Stream,
) -> None:
    first, last = network.group_start[group], network.group_start[group + 1]
    while True:
        drawn, options = _next_in_order(network, work, state, group)
        if options + network.idling < 2:
            return
        rest_cost = 0.0
        for i in range(first, last + network.idling):
            a = network.group_activities[i] if i < last else REST
            if a == REST or _room(network, work, state, a) > 0:
                cost = _cost_of(network, ahead, work, state, group, a, rng)
                if a == REST:
                    rest_cost = cost
                else:
                    work.costs[a] = cost
        _add_draw(network, ahead, work, state, group, rest_cost, advantages)
        if network.idling and work.order[drawn] < 0:
            return
        assign(network, state, drawn, _room(network, work, state, drawn))


@inline
def _next_in_order(network: Dynamics, work: Workspace, state: State, group: int) -> tuple[int, int]:
    """The first activity that still has room, and how many have."""
    best, options = REST, 0
    for i in range(network.group_start[group], network.group_start[group + 1]):
        a = network.group_activities[i]
        if _room(network, work, state, a) > 0:
            options += 1
            if best == REST or work.order[a] > work.order[best]:
                best = a
    return best, options


@inline
def _cost_of(
    network: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    group: int,
    option: int,
    rng: Stream,
) -> float:
    trial, bids = ahead.trial, ahead.control.bids
    copy_state(state, trial)
    if option != REST:
        assign(network, trial, option, _room(network, work, state, option))
    for a in range(len(trial.allocation)):
        bids.scores[a], bids.committed[a] = work.order[a], trial.allocation[a]
        bids.limits[a] = trial.allocation[a] + _room(network, work, trial, a)
    if option == REST:
        for i in range(network.group_start[group], network.group_start[group + 1]):
            bids.limits[network.group_activities[i]] = 0.0
    match(network, ahead.control, trial)
    cost, started = 0.0, False
    for a in range(len(trial.allocation)):
        cost += trial.allocation[a] * ahead.indices[a]
        started |= trial.allocation[a] > work.before[a]
    if network.preemptive:
        return cost
    if started and one_at_a_time(ahead.control):
        copy(rng, work.noise)
        allocate(network, ahead.control, trial, work.noise)
    return value_change(network, ahead.critic, trial)


@inline
def _add_draw(
    network: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    group: int,
    rest_cost: float,
    advantages: Singles,
) -> None:
    members = range(network.group_start[group], network.group_start[group + 1])
    weight = 1.0 if network.idling else 0.0
    mean, options = weight * rest_cost, weight
    for i in members:
        a = network.group_activities[i]
        work.weights[a] = 0.0
        if _room(network, work, state, a) > 0:
            work.weights[a] = math.exp(min(max(work.scores[a], -100.0), 100.0))
            weight += work.weights[a]
            mean += work.weights[a] * work.costs[a]
            options += 1
    if options < 2:
        return
    mean /= weight
    for i in members:
        a = network.group_activities[i]
        if work.weights[a] > 0:
            _enter(work, advantages, a, work.weights[a] / weight, work.costs[a] - mean)
    if network.idling:
        _enter(work, advantages, len(work.costs) + group, 1 / weight, rest_cost - mean)


@inline
def _enter(
    work: Workspace, advantages: Singles, option: int, probability: float, advantage: float
) -> None:
    advantages[option] += advantage * (
        max(probability, work.floor) if advantage < 0 else probability
    )
    work.spread[0] += advantage**2
    work.spread[1] += 1
