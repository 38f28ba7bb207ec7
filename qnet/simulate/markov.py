"""The Markov simulator's event loop.

Time is never drawn: a state counts for its mean holding time, 1 / (total event rate). That gives
the same long-run averages with less variance.

After an event only the parts that depend on it are tallied, decided and rated again. A sum tree
over the parts' rates finds the next event, so its work grows with the logarithm of their number.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Floats, Singles
from qnet.compiled.kernel import inline, kernel
from qnet.compiled.random import Stream, uniform
from qnet.model.dynamics import NOTHING, Dynamics, dynamics_of
from qnet.model.events import apply, outcome_at, total_rate
from qnet.model.network import Network
from qnet.model.state import LONGEST, Part, State, Tickets, copy
from qnet.model.table import PRESENT
from qnet.policies.allocator import allocate
from qnet.policies.policy import Control, Policy, hands_over
from qnet.simulate.dependents import Dependents, dependents_of
from qnet.simulate.totals import ARRIVALS, CYCLES, EVENTS, FALLBACK, STEPS, TIME, Tallies

_RESOLUTION = 1e-6  # a step this short beside the clock would lose digits, so the clock is reset


class Agenda(NamedTuple):
    """What the loop keeps for each part."""

    dependents: Dependents
    rates: Floats  # a sum tree: node i is nodes 2i + 2i+1, and the second half are the parts
    tallied_until: Floats  # [parts]
    # [slots], or none. Steps then come at this rate for each unit, with or without an event.
    tick_rates: Floats


class Simulator(NamedTuple):
    """A network under a policy, ready to run in this process."""

    model: Dynamics
    control: Control
    agenda: Agenda


class StoppingRule(NamedTuple):
    counter: int  # the loop stops when this count of the totals
    target: float  # reaches this,
    most_steps: float = math.inf  # or when they have this many steps


class Trace(NamedTuple):
    """The state just after a decision, at the last of every so many steps."""

    slots: Singles  # [steps, slots]; with no rows, nothing is recorded
    spacing: int = 1


def new_simulator(network: Network, policy: Policy, tick_rates: Floats | None = None) -> Simulator:
    dependents = dependents_of(network, None if tick_rates is not None else policy.watched(network))
    parts = len(dependents.parts)
    tree, ticks = np.zeros(2 << (parts - 1).bit_length()), np.zeros(0)
    agenda = Agenda(dependents, tree, np.zeros(parts), ticks if tick_rates is None else tick_rates)
    return Simulator(dynamics_of(network), policy.control(network), agenda)


def new_trace(network: Network, steps: int, spacing: int = 1) -> Trace:
    return Trace(np.zeros((steps, len(dynamics_of(network).initial)), np.float32), spacing)


@kernel
def run(
    simulator: Simulator,
    state: State,
    rng: Stream,
    tallies: Tallies,
    stop: StoppingRule,
    trace: Trace,
) -> bool:
    """Add to the tallies until it stops. False: it stopped early, at a full ring or trace."""
    model, control, agenda = simulator.model, simulator.control, simulator.agenda
    counts, dependents = tallies.counts, agenda.dependents
    outcome, clock, row, untraced, has_room = NOTHING, 0.0, 0, 0, True
    while has_room and counts[stop.counter] < stop.target and counts[STEPS] < stop.most_steps:
        for i in range(dependents.start[outcome], dependents.start[outcome + 1]):
            p = dependents.affected[i]
            part = dependents.parts[p]
            stations = Part(part.first_station, part.last_station, part.first, part.last)
            allocate(model, control, state, stations, rng)
            _set_rate(
                agenda, p, total_rate(model, state, part.first_transition, part.last_transition)
            )
        chance = uniform(rng)  # drawn early, so that it is ready when the total rate is
        untraced += 1
        if len(trace.slots) and untraced == trace.spacing:
            copy(state.slots, trace.slots[row])
            row, untraced = row + 1, 0
            has_room = row < len(trace.slots)
        rate = _step_rate(agenda, state)
        if clock * rate * _RESOLUTION > 1:
            clock = _tally_all(model, agenda, state, tallies, clock)
        clock += _pass_time(model, control, state, counts, 1.0 / rate)
        outcome = _draw(model, agenda, state, chance * rate, rng)
        _tally(model, agenda, state, tallies, outcome, clock)
        apply(model, state, outcome, rng)
        _count(model, state, counts, outcome)
        has_room &= _ring_has_room(state.tickets)
    _tally_all(model, agenda, state, tallies, clock)
    for c in range(len(state.counters)):
        tallies.counters[c] += state.counters[c]
        state.counters[c] = 0.0
    return has_room


@inline
def _set_rate(agenda: Agenda, p: int, rate: float) -> None:
    """Each sum is made afresh, so rounding never builds up."""
    node = len(agenda.rates) // 2 + p
    agenda.rates[node] = rate
    while node > 1:
        rate += agenda.rates[node ^ 1]
        node >>= 1
        agenda.rates[node] = rate


@inline
def _step_rate(agenda: Agenda, state: State) -> float:
    rate = 0.0 if len(agenda.tick_rates) else agenda.rates[1]
    for slot in range(len(agenda.tick_rates)):
        rate += agenda.tick_rates[slot] * state.slots[slot]
    return rate


@inline
def _draw(model: Dynamics, agenda: Agenda, state: State, point: float, rng: Stream) -> int:
    node, leaves = 1, len(agenda.rates) // 2
    while node < leaves:
        left = agenda.rates[2 * node]
        beyond = point >= left
        node, point = 2 * node + beyond, point - left * beyond
    # Only rounding leads past the last part.
    part = agenda.dependents.parts[min(node - leaves, len(agenda.dependents.parts) - 1)]
    return outcome_at(model, state, part.first_transition, part.last_transition, point, rng)


@inline
def _pass_time(
    model: Dynamics, control: Control, state: State, counts: Floats, time: float
) -> float:
    counts[TIME] += time
    if control.has_fallback:
        counts[FALLBACK] += hands_over(control.scorer, model, state) * time
    return time


@inline
def _tally(
    model: Dynamics, agenda: Agenda, state: State, tallies: Tallies, outcome: int, clock: float
) -> None:
    """Bring the integrals up to now, in the parts that the outcome is about to disturb."""
    dependents, sums = agenda.dependents, len(state.slots) - len(tallies.slots)
    for i in range(dependents.start[outcome], dependents.start[outcome + 1]):
        p = dependents.affected[i]
        part, time = dependents.parts[p], clock - agenda.tallied_until[p]
        agenda.tallied_until[p] = clock
        for member in range(part.first_member, part.last_member):
            slot = dependents.members[member]
            tallies.slots[slot - sums] += state.slots[slot] * time
        for a in range(part.first, part.last if len(tallies.squared_jobs) else 0):
            j = model.activity_class[a]
            if a == model.class_activities[model.class_start[j]]:  # once for each class
                tallies.squared_jobs[j] += state.jobs[j] * (state.jobs[j] * time)


@inline
def _tally_all(
    model: Dynamics, agenda: Agenda, state: State, tallies: Tallies, clock: float
) -> float:
    """Returns the clock, which starts again."""
    _tally(model, agenda, state, tallies, NOTHING, clock)
    for p in range(len(agenda.tallied_until)):
        agenda.tallied_until[p] = 0.0
    return 0.0


@inline
def _count(model: Dynamics, state: State, counts: Floats, outcome: int) -> None:
    counts[EVENTS] += outcome != NOTHING
    counts[ARRIVALS] += model.outcomes[outcome].arrival
    counts[STEPS] += 1
    is_initial = state.slots[PRESENT] == 0
    for slot in range(_first_added(state), len(state.slots)):
        is_initial &= state.slots[slot] == model.initial[slot]
    counts[CYCLES] += is_initial


@inline
def _first_added(state: State) -> int:
    return PRESENT + 1 + 2 * len(state.jobs) + 2 * len(state.free) + len(state.busy)


@inline
def _ring_has_room(tickets: Tickets | None) -> Any:
    if tickets is None:
        return True
    return tickets.marks[LONGEST] + 2 < tickets.rings.shape[1]
