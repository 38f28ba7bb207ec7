"""Credit for a decision: the gradient, in the scores, of what the critic expects it to cost.

A randomised decision is a sequence of draws within each group of stations. An activity is drawn in
proportion to exp(score) and gets all the servers that it can use, then another, until none is left
or resting is drawn. At each draw every option is tried, and the decision completed in one common
order. Its advantage is its cost less the mean over the options, and

    credit[a] = the sum over draws of probability[a] * advantage[a].

So a slow server that leaves a job to a faster one is credited with what the other gains. For a lone
server that can be interrupted there is one draw, and an option's cost is its index.

That gradient vanishes for an option that the policy has ruled out, however good it turns out to be.
So a better-than-average option counts as having a probability of at least `floor`.
"""

import math
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Singles
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream
from qnet.learn.critic import gain_at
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


class Ledger(NamedTuple):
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


def new_ledger(network: Dynamics, floor: float) -> Ledger:
    arrays = np.zeros((6, len(network.service_rates)))
    return Ledger(*arrays, np.zeros(4, np.uint64), np.zeros(2), float(floor))  # type: ignore[call-arg]


@inline
def assign_credit(
    network: Dynamics, ahead: Lookahead, ledger: Ledger, state: State, credit: Singles, rng: Stream
) -> None:
    """`state` awaits a decision, and is left as it was. The critic's anchor is near it."""
    bids, groups = ahead.control.bids, len(network.group_start) - 1
    collect_bids(network, ahead.control, state)
    copy(bids.scores, ledger.scores)
    copy(bids.limits, ledger.limits)
    copy(state.allocation, ledger.before)
    if not network.preemptive or _has_several_draws(network):
        for group in range(groups):
            draw_order(network, ahead.control, state, group, rng)
        copy(bids.scores, ledger.order)
    for group in range(groups):
        if network.preemptive and is_lone_server(network, group):
            copy(ahead.indices, ledger.costs)
            _credit_draw(network, ahead, ledger, state, group, 0.0, credit)
        else:
            _credit_sequence(network, ahead, ledger, state, group, credit, rng)
            restore(network, state, state.jobs, ledger.before)


@inline
def _has_several_draws(network: Dynamics) -> bool:
    several = False
    for group in range(len(network.group_start) - 1):
        several |= not is_lone_server(network, group)
    return several


@inline
def _room(network: Dynamics, ledger: Ledger, state: State, a: int) -> float:
    jobs = state.waiting[network.activity_class[a]]
    servers = state.free[network.activity_station[a]]
    return min(jobs, servers, ledger.limits[a] - state.allocation[a])


@inline
def _credit_sequence(
    network: Dynamics,
    ahead: Lookahead,
    ledger: Ledger,
    state: State,
    group: int,
    credit: Singles,
    rng: Stream,
) -> None:
    first, last = network.group_start[group], network.group_start[group + 1]
    while True:
        drawn, options = _next_in_order(network, ledger, state, group)
        if options + network.idling < 2:
            return
        rest_cost = 0.0
        for i in range(first, last + network.idling):
            a = network.group_activities[i] if i < last else REST
            if a == REST or _room(network, ledger, state, a) > 0:
                cost = _cost_of(network, ahead, ledger, state, group, a, rng)
                if a == REST:
                    rest_cost = cost
                else:
                    ledger.costs[a] = cost
        _credit_draw(network, ahead, ledger, state, group, rest_cost, credit)
        if network.idling and ledger.order[drawn] < 0:
            return
        assign(network, state, drawn, _room(network, ledger, state, drawn))


@inline
def _next_in_order(network: Dynamics, ledger: Ledger, state: State, group: int) -> tuple[int, int]:
    """The first activity that still has room, and how many have."""
    best, options = REST, 0
    for i in range(network.group_start[group], network.group_start[group + 1]):
        a = network.group_activities[i]
        if _room(network, ledger, state, a) > 0:
            options += 1
            if best == REST or ledger.order[a] > ledger.order[best]:
                best = a
    return best, options


@inline
def _cost_of(
    network: Dynamics,
    ahead: Lookahead,
    ledger: Ledger,
    state: State,
    group: int,
    option: int,
    rng: Stream,
) -> float:
    trial, bids = ahead.trial, ahead.control.bids
    copy_state(state, trial)
    if option != REST:
        assign(network, trial, option, _room(network, ledger, state, option))
    for a in range(len(trial.allocation)):
        bids.scores[a], bids.committed[a] = ledger.order[a], trial.allocation[a]
        bids.limits[a] = trial.allocation[a] + _room(network, ledger, trial, a)
    if option == REST:
        for i in range(network.group_start[group], network.group_start[group + 1]):
            bids.limits[network.group_activities[i]] = 0.0
    match(network, ahead.control, trial)
    cost, started = 0.0, False
    for a in range(len(trial.allocation)):
        cost += trial.allocation[a] * ahead.indices[a]
        started |= trial.allocation[a] > ledger.before[a]
    if network.preemptive:
        return cost
    if started and one_at_a_time(ahead.control):
        copy(rng, ledger.noise)
        allocate(network, ahead.control, trial, ledger.noise)
    return gain_at(network, ahead.critic, trial)


@inline
def _credit_draw(
    network: Dynamics,
    ahead: Lookahead,
    ledger: Ledger,
    state: State,
    group: int,
    rest_cost: float,
    credit: Singles,
) -> None:
    members = range(network.group_start[group], network.group_start[group + 1])
    weight = 1.0 if network.idling else 0.0
    mean, options = weight * rest_cost, weight
    for i in members:
        a = network.group_activities[i]
        ledger.weights[a] = 0.0
        if _room(network, ledger, state, a) > 0:
            ledger.weights[a] = math.exp(min(max(ledger.scores[a], -100.0), 100.0))
            weight += ledger.weights[a]
            mean += ledger.weights[a] * ledger.costs[a]
            options += 1
    if options < 2:
        return
    mean /= weight
    for i in members:
        a = network.group_activities[i]
        if ledger.weights[a] > 0:
            _enter(ledger, credit, a, ledger.weights[a] / weight, ledger.costs[a] - mean)
    if network.idling:
        _enter(ledger, credit, len(ledger.costs) + group, 1 / weight, rest_cost - mean)


@inline
def _enter(
    ledger: Ledger, credit: Singles, option: int, probability: float, advantage: float
) -> None:
    credit[option] += advantage * (max(probability, ledger.floor) if advantage < 0 else probability)
    ledger.spread[0] += advantage**2
    ledger.spread[1] += 1
