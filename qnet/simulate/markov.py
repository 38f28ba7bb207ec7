"""The Markov simulator's event loop.

Time is never drawn: a state counts for its mean holding time, 1 / (total event rate). That gives
the same long-run averages with less variance.

Where the network can be cut into parts, only those that depend on an event are looked at after it.
Where not, `parts` is None, and the compiler leaves their bookkeeping out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Floats, Singles
from qnet.compiled.kernel import inline, short_loops_kernel
from qnet.compiled.random import Stream, uniform
from qnet.model.dependents import dependents_of
from qnet.model.dynamics import NOTHING, Dynamics, dynamics_of
from qnet.model.events import apply, outcome_at, total_rate
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import LONGEST, MARGIN, Part, State, Tickets, copy, is_initial, whole
from qnet.policies.allocator import allocate
from qnet.policies.policy import Control, Policy, hands_over
from qnet.simulate.parts import Parts, new_parts, part_at, pass_time, set_rate, tally, tally_all
from qnet.simulate.totals import (
    ARRIVALS,
    CYCLES,
    EVENTS,
    FALLBACK,
    STEPS,
    TIME,
    Tallies,
    add_counters,
    add_sojourn,
)

_LEAST_TO_CUT = 16  # activities; with fewer, it is quicker to look at all than to find which


class Simulator(NamedTuple):
    """A network under a policy, ready to run in this process."""

    model: Dynamics
    control: Control
    parts: Any
    # [slots], or none. Steps then come at this rate for each unit, with or without an event.
    tick_rates: Floats


class StoppingRule(NamedTuple):
    counter: int  # the loop stops when this count of the totals
    target: float  # reaches this,
    most_steps: float = math.inf  # or when they have this many steps


class Trace(NamedTuple):
    """The state just after a decision, at the last of every so many steps."""

    slots: Singles  # [steps, slots]; with no rows, nothing is recorded
    spacing: int = 1
    before: bool = False  # the state just before that decision, in its place
    passed: int = 0  # steps that already count towards the first


def new_simulator(network: Network, policy: Policy, tick_rates: Floats | None = None) -> Simulator:
    table = table_of(network)
    may_cut = network.n_activities >= _LEAST_TO_CUT and not (table.junctions or table.triggers)
    watched = policy.watched(network) if may_cut else None
    dependents = None if watched is None else dependents_of(network, watched)
    parts = new_parts(dependents) if dependents and len(dependents.parts) > 1 else None
    ticks = np.zeros(0) if tick_rates is None else tick_rates
    return Simulator(dynamics_of(network), policy.control(network), parts, ticks)


def new_trace(network: Network, steps: int, spacing: int = 1, passed: int = 0) -> Trace:
    slots = np.zeros((steps, len(dynamics_of(network).initial)), np.float32)
    return Trace(slots, spacing, False, passed)


@short_loops_kernel
def run(
    simulator: Simulator,
    state: State,
    rng: Stream,
    tallies: Tallies,
    stop: StoppingRule,
    trace: Trace,
) -> bool:
    """Add to the tallies until it stops. False: it stopped early, at a full ring or trace."""
    model, control, parts = simulator.model, simulator.control, simulator.parts
    counts, outcome, row, untraced, has_room = tallies.counts, NOTHING, 0, trace.passed, True
    was_over = False
    while has_room and counts[stop.counter] < stop.target and counts[STEPS] < stop.most_steps:
        chance = uniform(rng)  # drawn early, so that it is ready when the total rate is
        if trace.before and untraced + 1 == trace.spacing:
            copy(state.slots, trace.slots[row])
        is_over = _all_hand_over(parts, model, control, state, tallies, was_over)
        rate = _decide(parts, model, control, state, outcome, is_over or was_over, rng)
        was_over = is_over
        if len(simulator.tick_rates):
            rate = _tick_rate(simulator.tick_rates, state)
        untraced += 1
        if len(trace.slots) and untraced == trace.spacing:
            if not trace.before:
                copy(state.slots, trace.slots[row])
            row, untraced = row + 1, 0
            has_room = row < len(trace.slots)
        time = 1.0 / rate
        _sojourn(parts, model, state, tallies, time)
        if control.has_fallback:
            counts[FALLBACK] += hands_over(control.scorer, model, state) * time
        outcome = _draw(parts, model, state, tallies, chance * rate, rng)
        apply(model, state, outcome, rng)
        _count(model, state, counts, outcome)
        has_room &= _ring_has_room(state.tickets)
    _close(parts, model, state, tallies)
    return has_room


@inline
def _all_hand_over(
    parts: Parts | None,
    model: Dynamics,
    control: Control,
    state: State,
    tallies: Tallies,
    did: bool,
) -> bool:
    """The fallback rule reads every count, so from its start to its end all parts decide as one."""
    if parts is None:
        return False
    does = control.has_fallback and hands_over(control.scorer, model, state)
    if does or did:
        tally(model, parts, state, tallies, NOTHING)
    return does


@inline
def _decide(
    parts: Parts | None,
    model: Dynamics,
    control: Control,
    state: State,
    outcome: int,
    as_one: bool,
    rng: Stream,
) -> float:
    """Make the decisions that the last outcome calls for. Returns the total rate after them."""
    if parts is None:
        allocate(model, control, state, whole(state), True, rng)
        return total_rate(model, state, 0, len(model.transitions))
    dependents, outcome = parts.dependents, NOTHING if as_one else outcome
    for i in range(dependents.start[outcome], dependents.start[outcome + 1]):
        p = dependents.affected[i]
        part = dependents.parts[p]
        stations = Part(part.first_station, part.last_station, part.first, part.last)
        if not as_one or i == dependents.start[outcome]:
            allocate(model, control, state, whole(state) if as_one else stations, True, rng)
        set_rate(parts, p, total_rate(model, state, part.first_transition, part.last_transition))
    return parts.rates[1]


@inline
def _tick_rate(tick_rates: Floats, state: State) -> float:
    rate = 0.0
    for slot in range(len(tick_rates)):
        rate += tick_rates[slot] * state.slots[slot]
    return rate


@inline
def _sojourn(
    parts: Parts | None, model: Dynamics, state: State, tallies: Tallies, time: float
) -> None:
    if parts is None:
        add_sojourn(state, tallies, time)
    else:
        tallies.counts[TIME] += time
        pass_time(model, parts, state, tallies, time)


@inline
def _draw(
    parts: Parts | None, model: Dynamics, state: State, tallies: Tallies, point: float, rng: Stream
) -> int:
    """The next outcome. The parts that it will disturb are tallied."""
    if parts is None:
        return outcome_at(model, state, 0, len(model.transitions), point, rng)
    p, point = part_at(parts, point)
    part = parts.dependents.parts[p]
    outcome = outcome_at(model, state, part.first_transition, part.last_transition, point, rng)
    tally(model, parts, state, tallies, outcome)
    return outcome


@inline
def _count(model: Dynamics, state: State, counts: Floats, outcome: int) -> None:
    counts[EVENTS] += outcome != NOTHING
    counts[ARRIVALS] += model.outcomes[outcome].arrival
    counts[STEPS] += 1
    counts[CYCLES] += is_initial(model, state)


@inline
def _ring_has_room(tickets: Tickets | None) -> Any:
    if tickets is None:
        return True
    return tickets.marks[LONGEST] + tickets.marks[MARGIN] < tickets.rings.shape[1]


@inline
def _close(parts: Parts | None, model: Dynamics, state: State, tallies: Tallies) -> None:
    if parts is not None:
        tally_all(model, parts, state, tallies)
    add_counters(state, tallies, 1.0)
