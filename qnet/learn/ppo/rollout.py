"""Advance many chains on the workers, and evaluate the critic at each state that they visit."""

import pickle
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.analysis.deadlock import are_deadlocked, deadlock_error, deadlock_in, possible_deadlock
from qnet.arrays import Floats, Singles
from qnet.compiled.kernel import inline, kernel, short_loops_kernel
from qnet.compiled.random import Stream, uniform
from qnet.learn.ppo.critic import ValueFunction, compile_critic
from qnet.learn.ppo.default.advantages import Workspace, add_advantages, new_workspace
from qnet.learn.ppo.default.junction_advantages import add_option_advantages, bring_job
from qnet.learn.ppo.drift import (
    Lookahead,
    holding_cost,
    new_lookahead,
    value_and_drift,
    without_costs,
)
from qnet.model.dynamics import Dynamics, dynamics_of
from qnet.model.events import add, outcome_at, total_rate
from qnet.model.network import Network
from qnet.model.state import State, can_start, copy, new_state, whole
from qnet.parallel.workers import Workers
from qnet.policies.allocator import dispatch, release
from qnet.policies.counts import count_size, fill_counts, output_size
from qnet.policies.neural import activity_offset, has_choice
from qnet.policies.policy import Policy, hands_over
from qnet.simulate.markov import Simulator, StoppingRule, Trace, new_simulator, new_trace, run
from qnet.simulate.totals import STEPS, Tallies, no_totals


class Chains(NamedTuple):
    """Many chains, each just before a decision."""

    slots: Floats  # [chains, slots]
    rngs: NDArray[np.uint64]  # [chains, 4]


class Valued(NamedTuple):
    """A row for each step of each chain."""

    counts: Singles  # [steps, counts]
    times: Floats  # the mean time until the next event
    costs: Floats  # the rate of holding cost
    values: Floats  # h
    drifts: Floats  # of h, with the costs of events


class Choices(NamedTuple):
    """A row for each decision that was examined.

    Those with nothing to choose have no weight, and nor have those that the fallback rule makes.
    """

    counts: Singles  # [decisions, the counts that a policy sees]
    available: NDArray[np.bool_]  # [decisions, A + R]: the activities, and the junctions' options
    offsets: Singles  # what their scores add to the network's outputs
    # Each times its probability. With idling there is also a column for the resting of each group.
    advantages: Singles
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
    simulator = new_simulator(network, replace(policy, has_fallback=False))  # no share is wanted
    chains, trace = deepcopy(chains), new_trace(network, len(chains.slots) * steps, spacing)
    _walk(simulator, new_state(simulator.model), no_totals(network).tallies, chains, burn_in, trace)
    if possible_deadlock(network) and (dead := are_deadlocked(network, chains.slots)).any():
        cause = "PPO cannot learn where its trials deadlock, so drop --algorithm ppo"
        raise deadlock_error(cause, deadlock_in(network, chains.slots[dead.argmax()]))
    return chains, trace


@short_loops_kernel
def _walk(
    simulator: Simulator, state: State, tallies: Tallies, chains: Chains, burn_in: int, trace: Trace
) -> None:
    steps = len(trace.slots) // len(chains.slots)
    for c in range(len(chains.slots)):
        copy(chains.slots[c], state.slots)
        for length, recorded in ((burn_in, 0), (steps * trace.spacing, steps)):
            stop = StoppingRule(STEPS, tallies.counts[STEPS] + length, np.inf)
            own = Trace(trace.slots[c * steps : c * steps + recorded], trace.spacing, False, 0)
            run(simulator, state, chains.rngs[c], tallies, stop, own)
        copy(state.slots, chains.slots[c])


def gather(
    network: Network,
    policy: Policy,
    value: ValueFunction,
    chains: Chains,
    schedule: Schedule,
    workers: Workers,
) -> tuple[Chains, Valued, Choices]:
    """Each chain has its own random stream, so how they are split among workers changes nothing."""
    units = [(network, policy, value, part, schedule) for part in split(chains, workers.count)]
    chains, visits, choices = map(joined, zip(*workers.map(roll_out, units), strict=True))
    return chains, visits, choices


def walk_ahead(
    network: Network, policy: Policy, chains: Chains, schedule: Schedule, workers: Workers
) -> None:
    """Have the workers make and keep the walks of a `gather` that is to come."""
    if workers.are_steady:
        units = [(network, policy, part, schedule) for part in split(chains, workers.count)]
        workers.map(_keep_walk, units)


_kept: dict[tuple[Network, bytes], tuple[Chains, Trace]] = {}  # the last in this process


def _keep_walk(network: Network, policy: Policy, chains: Chains, schedule: Schedule) -> None:
    walked = _scheduled_walk(network, policy, chains, schedule)
    _kept.clear()
    _kept[network, pickle.dumps((policy, chains, schedule))] = walked


def _scheduled_walk(
    network: Network, policy: Policy, chains: Chains, schedule: Schedule
) -> tuple[Chains, Trace]:
    kept = _kept.pop((network, pickle.dumps((policy, chains, schedule))), None) if _kept else None
    return kept or walk(network, policy, chains, schedule.burn_in, schedule.steps, schedule.spacing)


def split(chains: Chains, most_parts: int) -> list[Chains]:
    parts = (np.array_split(array, min(most_parts, len(array))) for array in chains)
    return [Chains(*part) for part in zip(*parts, strict=True)]


def joined(parts: Sequence[Any]) -> Any:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def roll_out(
    network: Network, policy: Policy, value: ValueFunction, chains: Chains, schedule: Schedule
) -> tuple[Chains, Valued, Choices]:
    chains, trace = _scheduled_walk(network, policy, chains, schedule)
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
    priced: bool = True,
) -> tuple[Valued, Choices, Floats]:
    """The trace holds equal runs of steps, one for each stream, and `examined` decisions of each
    get advantages. The last result is each step's indices [steps, A]. Unless `priced`, the drifts
    are of h alone.
    """
    dynamics, size = dynamics_of(network), len(value.quadratic)
    ahead = new_lookahead(network, compile_critic(network, value), policy.control(network))
    if not priced:
        dynamics, ahead = without_costs(dynamics, ahead)
    steps, n = len(trace.slots), examined * len(rngs)
    visits = Valued(np.zeros((steps, size), np.float32), *np.zeros((4, steps)))
    rests = (len(dynamics.group_start) - 1) * network.idling
    outputs = output_size(network)
    choices = Choices(
        np.zeros((n, count_size(network)), np.float32),
        np.zeros((n, outputs), np.bool_),
        np.zeros((n, outputs), np.float32),
        np.zeros((n, outputs + rests), np.float32),
        *np.zeros((2, n), np.float32),
    )
    state, indices = new_state(dynamics), np.empty((steps, network.n_activities))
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
    model: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    trace: Trace,
    rngs: NDArray[np.uint64],
    visits: Valued,
    choices: Choices,
    indices: Floats,
) -> None:
    steps, examined, row = len(trace.slots) // len(rngs), len(choices.weights) // len(rngs), 0
    for t in range(len(trace.slots)):
        rng = rngs[t // steps]
        copy(trace.slots[t], state.slots)
        visits.times[t] = 1.0 / total_rate(model, state, 0, len(model.transitions))
        visits.costs[t] = holding_cost(ahead.pricing, state)
        visits.values[t], visits.drifts[t] = value_and_drift(model, ahead, state, rng)
        copy(ahead.critic.anchor, visits.counts[t])
        copy(ahead.indices, indices[t])
        if row < (t + 1) * examined // steps:
            turn, time = row % examined, visits.times[t]
            work.spread[0] = work.spread[1] = 0.0
            if not _examine_junction(
                model.moves, model, ahead, work, state, choices, row, time, rng
            ):
                copy(trace.slots[t], state.slots)
                _reach_decision(model, ahead, state, turn % 2 == 0, rng)
                if has_choice(model, state) and not hands_over(ahead.control.scorer, model, state):
                    # An index is a rate, and counts for as long as the state lasts.
                    choices.weights[row] = time if model.preemptive else 1.0
                    _examine(model, ahead, work, state, choices, row, rng)
            choices.spread[row] = work.spread[0] / max(work.spread[1], 1.0)
            row += 1


@inline
def _examine_junction(
    moves: Any,
    model: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    choices: Choices,
    row: int,
    time: float,
    rng: Stream,
) -> bool:
    """Half of the rows are for the junctions, where they have a choice. Returns if this one is."""
    if moves is None:
        return False
    if len(moves.options) == len(moves.junctions) or uniform(rng) < 0.5:
        return False
    rate, scorer = bring_job(model, state, rng), ahead.control.scorer
    if rate == 0 or hands_over(scorer, model, state):
        return False
    fill_counts(scorer.inputs, state, choices.counts[row])
    own = choices.available[row], choices.offsets[row], choices.advantages[row]
    scale = rate if model.preemptive else 1.0
    if add_option_advantages(model, ahead, work, state, own, scale, rng):
        choices.weights[row] = time * rate / scale
    return True


@inline
def _reach_decision(
    model: Dynamics, ahead: Lookahead, state: State, may_stay: bool, rng: Stream
) -> None:
    """Without preemption a decision follows an event, or else is the last one to keep resting."""
    if model.preemptive:
        release(None, model, state, whole(state))
    elif not (may_stay and has_choice(model, state)):
        last = len(model.transitions)
        point = uniform(rng) * total_rate(model, state, 0, last)
        add(model.changes, outcome_at(model, state, 0, last, point, rng), 1.0, state.slots)
        dispatch(model.moves, model, ahead.control, state, rng)


@inline
def _examine(
    model: Dynamics,
    ahead: Lookahead,
    work: Workspace,
    state: State,
    choices: Choices,
    row: int,
    rng: Stream,
) -> None:
    fill_counts(ahead.control.scorer.inputs, state, choices.counts[row])
    for a in range(len(state.busy)):
        choices.available[row, a] = can_start(model, state, a)
        choices.offsets[row, a] = activity_offset(ahead.control.scorer, model, state, a)
    add_advantages(model, ahead, work, state, choices.advantages[row], rng)
