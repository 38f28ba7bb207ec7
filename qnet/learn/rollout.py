"""Advance many chains on the workers, and evaluate the critic at each state that they visit."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Floats, Singles
from qnet.compiled.kernel import inline, kernel
from qnet.compiled.random import Stream, uniform
from qnet.learn.critic import ValueFunction, compile_critic
from qnet.learn.default.advantages import Workspace, add_advantages, new_workspace
from qnet.learn.drift import Lookahead, holding_cost, new_lookahead, value_and_drift
from qnet.model.dynamics import Dynamics, dynamics_of
from qnet.model.network import Network
from qnet.model.state import State, can_start, copy, empty_state, release, restore
from qnet.parallel.workers import Workers
from qnet.policies.counts import fill_counts
from qnet.policies.neural import has_choice
from qnet.policies.policy import Control, Policy, hands_over
from qnet.simulate.events import apply, event_at, total_rate
from qnet.simulate.markov import (
    STEPS,
    StoppingRule,
    Totals,
    Trace,
    as_totals,
    new_trace,
    run,
    totals_width,
)


class Chains(NamedTuple):
    """Many chains, each just before a decision."""

    jobs: Floats  # [chains, J]
    allocation: Floats  # [chains, A]
    rngs: NDArray[np.uint64]  # [chains, 4]


class Visits(NamedTuple):
    """A row for each step of each chain."""

    counts: Singles  # [steps, counts]
    times: Floats  # the mean time until the next event
    costs: Floats  # the rate of holding cost
    values: Floats  # h
    drifts: Floats  # of h, with the costs of losses


class Choices(NamedTuple):
    """A row for each decision that was examined.

    Those with nothing to choose have no weight, and nor have those that the fallback rule makes.
    """

    counts: Singles  # [decisions, counts]
    available: NDArray[np.bool_]  # [decisions, A]
    # Each times its probability. With idling there is also a column for the resting of each group.
    advantages: Singles  # [decisions, A]
    weights: Singles
    spread: Singles  # the mean squared advantage


@dataclass(frozen=True)
class Schedule:
    """What each chain does in an iteration."""

    burn_in: int  # events that are not recorded, and let the chain catch up with the policy
    steps: int
    stride: int  # every so many steps, the decision is examined
    floor: float = 0.0  # on the probability of a good option, as the weight of its advantage
    spacing: int = 1  # events in a step


def walk(
    network: Network, policy: Policy, chains: Chains, burn_in: int, steps: int, spacing: int = 1
) -> tuple[Chains, Trace]:
    dynamics = dynamics_of(network)
    chains, trace = deepcopy(chains), new_trace(network, len(chains.jobs) * steps)
    totals = as_totals(network, np.zeros(totals_width(network)))
    state = empty_state(dynamics)
    _walk(dynamics, policy.control(network), state, totals, chains, burn_in, spacing, trace)
    return chains, trace


@kernel
def _walk(
    network: Dynamics,
    control: Control,
    state: State,
    totals: Totals,
    chains: Chains,
    burn_in: int,
    spacing: int,
    trace: Trace,
) -> None:
    steps = len(trace.jobs) // len(chains.jobs)
    for c in range(len(chains.jobs)):
        restore(network, state, chains.jobs[c], chains.allocation[c])
        for length, recorded in ((burn_in, 0), (steps * spacing, steps)):
            rows = slice(c * steps, c * steps + recorded)
            stop = StoppingRule(STEPS, totals.counts[STEPS] + length, 0.0, 0, np.inf, spacing)
            part = Trace(trace.jobs[rows], trace.allocation[rows])
            run(network, control, state, chains.rngs[c], totals, stop, part)
        copy(state.jobs, chains.jobs[c])
        copy(state.allocation, chains.allocation[c])


def gather(
    network: Network,
    policy: Policy,
    value: ValueFunction,
    chains: Chains,
    schedule: Schedule,
    workers: Workers,
) -> tuple[Chains, Visits, Choices]:
    """Each chain has its own random stream, so how they are split among workers changes nothing."""
    units = [(network, policy, value, part, schedule) for part in split(chains, workers.count)]
    chains, visits, choices = map(_joined, zip(*workers.map(roll_out, units), strict=True))
    return chains, visits, choices


def split(chains: Chains, most_parts: int) -> list[Chains]:
    parts = (np.array_split(array, min(most_parts, len(array))) for array in chains)
    return [Chains(*part) for part in zip(*parts, strict=True)]


def _joined(parts: Sequence[Any]) -> Any:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def roll_out(
    network: Network, policy: Policy, value: ValueFunction, chains: Chains, schedule: Schedule
) -> tuple[Chains, Visits, Choices]:
    chains, trace = walk(
        network, policy, chains, schedule.burn_in, schedule.steps, schedule.spacing
    )
    examined = schedule.steps // schedule.stride
    visits, choices, _ = evaluate_critic(
        network, policy, value, trace, chains.rngs, examined, schedule.floor
    )
    return chains, visits, choices


def evaluate_critic(
    network: Network,
    policy: Policy,
    value: ValueFunction,
    trace: Trace,
    rngs: NDArray[np.uint64],
    examined: int = 0,
    floor: float = 0.0,
) -> tuple[Visits, Choices, Floats]:
    """The trace holds equal runs of steps, one for each stream, and `examined` decisions of each
    get advantages. The last result is each step's indices [steps, A].
    """
    dynamics, size = dynamics_of(network), len(value.quadratic)
    ahead = new_lookahead(dynamics, compile_critic(network, value), policy.control(network))
    steps, n = len(trace.jobs), examined * len(rngs)
    visits = Visits(np.zeros((steps, size), np.float32), *np.zeros((4, steps)))
    rests = (len(dynamics.group_start) - 1) * network.idling
    choices = Choices(
        np.zeros((n, size), np.float32),
        np.zeros((n, network.n_activities), np.bool_),
        np.zeros((n, network.n_activities + rests), np.float32),
        *np.zeros((2, n), np.float32),
    )
    state, indices = empty_state(dynamics), np.empty((steps, network.n_activities))
    _evaluate_critic(
        dynamics,
        ahead,
        new_workspace(dynamics, floor),
        state,
        trace,
        rngs,
        visits,
        choices,
        indices,
    )
    return visits, choices, indices


@kernel
def _evaluate_critic(
    network: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    trace: Trace,
    rngs: NDArray[np.uint64],
    visits: Visits,
    choices: Choices,
    indices: Floats,
) -> None:
    steps, examined, row = len(trace.jobs) // len(rngs), len(choices.weights) // len(rngs), 0
    for t in range(len(trace.jobs)):
        rng = rngs[t // steps]
        restore(network, state, trace.jobs[t], trace.allocation[t])
        visits.times[t] = 1.0 / total_rate(network, state)
        visits.costs[t] = holding_cost(network, state)
        visits.values[t], visits.drifts[t] = value_and_drift(network, ahead, state, rng)
        copy(ahead.critic.anchor, visits.counts[t])
        copy(ahead.indices, indices[t])
        if row < (t + 1) * examined // steps:
            _reach_decision(network, state, row % examined % 2 == 0, rng)
            if has_choice(network, state) and not hands_over(ahead.control.scorer, network, state):
                # An index is a rate, and counts for as long as the state lasts.
                choices.weights[row] = visits.times[t] if network.preemptive else 1.0
                _examine(network, ahead, work, state, choices, row, rng)
            row += 1


@inline
def _reach_decision(network: Dynamics, state: State, may_stay: bool, rng: Stream) -> None:
    """Without preemption a decision follows an event, or else is the last one to keep resting."""
    if network.preemptive:
        release(network, state)
    elif not (may_stay and has_choice(network, state)):
        point = uniform(rng) * total_rate(network, state)
        apply(network, state, event_at(network, state, point, rng))


@inline
def _examine(
    network: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    choices: Choices,
    row: int,
    rng: Stream,
) -> None:
    fill_counts(network, ahead.critic.counter, state, choices.counts[row])
    for a in range(len(state.allocation)):
        choices.available[row, a] = can_start(network, state, a)
    work.spread[0] = work.spread[1] = 0.0
    add_advantages(network, ahead, work, state, choices.advantages[row], rng)
    choices.spread[row] = work.spread[0] / max(work.spread[1], 1.0)
