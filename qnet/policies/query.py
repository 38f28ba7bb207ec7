"""Ask a policy what it does in given states."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Bools, Floats, Ints
from qnet.compiled.kernel import inline, short_loops_kernel
from qnet.compiled.random import Purpose, Stream, stream
from qnet.errors import InputError
from qnet.model.dynamics import NONE, Dynamics, dynamics_of
from qnet.model.events import apply
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import Ages, State, can_start, copy, new_state, whole
from qnet.policies.ages import (
    Guesses,
    first_jobs,
    guess_ages,
    in_arrival_order,
    longest_waiting,
    usual_guesses,
)
from qnet.policies.allocator import first_arriving, follow_scores, next_immediate, open_decision
from qnet.policies.junctions import all_full, is_open
from qnet.policies.policy import Control, Policy, hands_over, score

_MOST_JOINT_DRAWS = 256


class Decided(NamedTuple):
    slots: Floats  # [N, slots], just after the decision
    counters: Floats  # [N, tallied counters], what its moves added


class Turn(NamedTuple):
    """One step of a decision: a job is sent on from a junction, or else the stations are scored."""

    scores: Floats  # [N, A + R], of the activities and options that are open; NaN for the others
    goes_on: Bools  # [N]; with no rows, the whole decision is made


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
    if policy.dispatching.route == "planned":
        raise InputError(
            "--route planned draws random numbers, so it has no exact cost; "
            "use --method batch-means"
        )
    draws = policy.decisions != "greedy"
    if draws and policy.has_fallback and table_of(network).junctions:
        raise InputError(
            "a policy that draws at junctions has no exact cost; use --decisions greedy"
        )
    if draws and (
        network.flexible or not network.preemptive or analysis_of(network).servers.max() > 1
    ):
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

    def __init__(
        self, network: Network, policy: Policy, shared: bool = False, seed: int = 0
    ) -> None:
        self.network = network = policy.system_for(network)
        self._table, self._model = table_of(network), dynamics_of(network)
        ages, self.interrupts = None, policy.interrupts(network)
        self.guesses: Guesses | None = None
        if policy.by_age:
            scorer = policy.scorer if policy.queue_order else longest_waiting(network).scorer
            self.guesses = usual_guesses(network, policy.queue_order or in_arrival_order())
            ages = Ages(np.arange(network.n_classes), first_jobs(network), np.zeros(1))
            policy = replace(policy, scorer=scorer)
        self._control = replace(policy, decisions="redrawn" if shared else "greedy").control(
            network
        )
        self._state = new_state(self._model, ages=ages)
        self._rng = stream(seed, Purpose.CHARTING)  # only for a route that is drawn

    def decide(self, states: Floats) -> Decided:
        return self._decide(states, Turn(np.zeros((0, 0)), np.zeros(0, np.bool_)))

    def take_turn(self, states: Floats) -> tuple[Floats, Turn]:
        """With the states after it."""
        scores = np.full((len(states), len(self._table.busy) + len(self._table.options)), np.nan)
        turn = Turn(scores, np.zeros(len(states), np.bool_))
        return self._decide(states, turn).slots, turn

    def _decide(self, states: Floats, turn: Turn) -> Decided:
        counters = np.zeros((len(states), len(self._state.counters)))
        decided = Decided(np.array(states, np.float64, order="C"), counters)
        _allocate_each(
            self._model, self._control, self._state, self.guesses, decided, turn, self._rng
        )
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
    model: Dynamics,
    control: Control,
    state: State,
    guesses: Guesses | None,
    decided: Decided,
    turn: Turn,
    rng: Stream,
) -> None:
    for n in range(len(decided.slots)):
        copy(decided.slots[n], state.slots)
        copy(decided.counters[n], state.counters)
        goes_on = True
        while goes_on:
            guess_ages(guesses, state)
            goes_on = _send(model.moves, model, control, state, turn, n, rng) or _start(
                model, control, state, turn, n, rng
            )
            if len(turn.goes_on):
                turn.goes_on[n], goes_on = goes_on, False
        copy(state.slots, decided.slots[n])
        copy(state.counters, decided.counters[n])


@inline
def _send(
    moves: Any, model: Dynamics, control: Control, state: State, turn: Turn, n: int, rng: Stream
) -> bool:
    """False: no junction has a job, and no trigger is due."""
    if moves is None:
        return False
    g, outcome = first_arriving(moves, state), next_immediate(moves, model, control, state, rng)
    if outcome == NONE:
        return False
    if g != NONE and len(turn.scores):
        junction = moves.junctions[g]
        for r in range(junction.first, junction.last):
            if is_open(moves, state, r, all_full(moves, state, junction)):
                turn.scores[n, len(state.busy) + r] = control.allocator.dispatcher.values[r]
    apply(model, state, outcome, rng)
    return True


@inline
def _start(
    model: Dynamics, control: Control, state: State, turn: Turn, n: int, rng: Stream
) -> bool:
    """Returns whether the scorer must be asked again."""
    allocator = control.allocator
    if not open_decision(model, allocator, state, whole(state)):
        return False
    score(control.scorer, model, state, whole(state), allocator.scores)
    for a in range(len(state.busy) if len(turn.scores) else 0):
        if can_start(model, state, a):
            turn.scores[n, a] = allocator.scores.values[a]
    return follow_scores(model, allocator, state, whole(state), rng)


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
