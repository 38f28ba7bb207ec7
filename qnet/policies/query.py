"""Ask a policy what it does in given states."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.compiled.kernel import short_loops_kernel
from qnet.compiled.random import Purpose, Stream, stream
from qnet.errors import InputError
from qnet.model.dynamics import Dynamics, dynamics_of
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import State, copy, new_state, whole
from qnet.policies.allocator import allocate, dispatch
from qnet.policies.policy import Control, Policy, hands_over

_MOST_JOINT_DRAWS = 256


class Decided(NamedTuple):
    slots: Floats  # [N, slots], just after the decision
    counters: Floats  # [N, tallied counters], what its moves added


def mean_decisions(network: Network, policy: Policy, states: Floats) -> Decided:
    """For a randomised policy, the shared effort that has the same long-run averages."""
    if policy.by_age:
        raise InputError(
            f"{policy.name} depends on the order of arrival, not on the state alone; "
            "use --method batch-means"
        )
    if policy.own_draws:
        raise InputError(
            f"{policy.name} draws random numbers, so it has no exact cost; use --method batch-means"
        )
    if policy.terms.route == "planned":
        raise InputError(
            "--route planned draws random numbers, so it has no exact cost; "
            "use --method batch-means"
        )
    draws = policy.decisions != "greedy"
    if draws and policy.has_fallback and table_of(network).junctions:
        raise InputError(
            "a policy that draws at junctions has no exact cost; use --decisions greedy"
        )
    if draws and (network.flexible or not network.preemptive or network.servers.max() > 1):
        raise InputError(
            "a randomised policy has no exact cost with pools, flexible servers or "
            "non-preemptive service; use --method batch-means"
        )
    decided = Oracle(network, policy, shared=draws).decide(states)
    if policy.decisions == "held":
        _weigh_by_sojourn(network, decided.slots)
    return decided


class Oracle:
    """A policy made ready for many questions. It is greedy, unless lone servers share effort."""

    def __init__(self, network: Network, policy: Policy, shared: bool = False) -> None:
        self._table, self._model = table_of(network), dynamics_of(network)
        self._control = replace(policy, decisions="redrawn" if shared else "greedy").control(
            network
        )
        self._state = new_state(self._model)
        self._rng = stream(0, Purpose.CHARTING)  # never drawn from

    def decide(self, states: Floats) -> Decided:
        counters = np.zeros((len(states), len(self._state.counters)))
        decided = Decided(np.array(states, np.float64, order="C"), counters)
        _allocate_each(self._model, self._control, self._state, decided, self._rng)
        return decided

    def ask(self, jobs: Ints, busy: Ints, time: float = 0.0) -> Floats:
        """The servers on each activity [N, A] after the decision, given jobs and busy servers."""
        return self._table.servers_on(self.decide(self._table.states(jobs, busy, time)).slots)

    def hands_over(self, states: Floats) -> Bools:
        """Whether the policy leaves each of these states to the fallback rule."""
        result, states = np.zeros(len(states), np.bool_), np.array(states, np.float64, order="C")
        _hands_over_each(self._model, self._control, self._state, states, result)
        return result


@short_loops_kernel
def _hands_over_each(
    model: Dynamics, control: Control, state: State, states: Floats, result: Bools
) -> None:
    for n in range(len(states)):
        copy(states[n], state.slots)
        result[n] = hands_over(control.scorer, model, state)


@short_loops_kernel
def _allocate_each(
    model: Dynamics, control: Control, state: State, decided: Decided, rng: Stream
) -> None:
    for n in range(len(decided.slots)):
        copy(decided.slots[n], state.slots)
        copy(decided.counters[n], state.counters)
        dispatch(model.moves, model, control, state, rng)
        allocate(model, control, state, whole(state), rng)
        copy(state.slots, decided.slots[n])
        copy(state.counters, decided.counters[n])


def _weigh_by_sojourn(network: Network, states: Floats) -> None:
    """A draw that is held until the next event lasts longer the slower it makes the network."""
    table = table_of(network)
    shares, rates = states[:, table.busy], table.slot_rates()
    moves = np.zeros((network.n_activities, len(rates)))
    for a, move in enumerate(moves):
        move[list(table.start(a).change)] = list(table.start(a).change.values())
    options: list[list[tuple[list[int], Floats]]] = []
    for s in range(network.n_stations):
        own = np.flatnonzero(network.activity_station == s).tolist()
        resting = np.maximum(1 - shares[:, own].sum(axis=1), 0.0)
        options.append([([a], shares[:, a]) for a in own] + ([([], resting)]))
    if math.prod(map(len, options)) > _MOST_JOINT_DRAWS:
        raise InputError("too many joint draws for an exact cost; use --method batch-means")
    states[:, table.busy] = 0.0
    states[:, table.waiting], states[:, table.free] = (
        states[:, table.jobs],
        states[:, table.servers],
    )
    idle_rate, added_rate = states @ rates, moves @ rates
    effort, time = np.zeros_like(shares), np.zeros(len(states))
    for draw in itertools.product(*options):
        served = [a for activities, _ in draw for a in activities]
        probability = np.prod([share for _, share in draw], axis=0)
        rate = np.where(probability > 0, idle_rate + added_rate[served].sum(), 1.0)
        time += probability / rate
        effort[:, served] += (probability / rate)[:, None]
    states += (effort / time[:, None]) @ moves
    np.maximum(states, 0.0, out=states)  # against rounding
