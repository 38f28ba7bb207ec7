"""The one event loop, and the chain of events that it advances.

Time is never drawn: a state counts for its mean holding time, 1 / (total event rate). That gives
the same long-run averages with less variance.
"""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints, Singles
from qnet.compiled.kernel import inline, kernel
from qnet.compiled.random import Stream, uniform
from qnet.errors import NotConvergedError
from qnet.model.dynamics import OUTSIDE, Dynamics, dynamics_of
from qnet.model.network import Network
from qnet.model.state import State, copy, empty_state
from qnet.policies.allocator import allocate
from qnet.policies.policy import Control, Policy
from qnet.simulate.events import (
    Event,
    apply,
    event_at,
    is_real,
    is_rejected,
    move_tickets,
    total_rate,
)

# STEPS are events and ticks without one. CYCLES are steps that end with the network empty.
# FALLBACK is the time in which the fallback rule was in charge.
TIME, FALLBACK, EVENTS, ARRIVALS, STEPS, CYCLES = range(_COUNTS := 6)
_LONGEST_CYCLE = 5_000_000


class Totals(NamedTuple):
    """Sums over a stretch of a chain. All are views of one row, so that stretches add as rows."""

    counts: Floats  # TIME, FALLBACK, EVENTS, ARRIVALS, STEPS, CYCLES
    jobs: Floats  # [J], integrated over time, as are the next two
    squared_jobs: Floats  # [J], only where the cost is quadratic
    busy: Floats  # [A]
    rejections: Floats  # [J]


def totals_width(network: Network) -> int:
    return _COUNTS + 3 * network.n_classes + network.n_activities


def as_totals(network: Network, rows: Floats) -> Totals:
    j, a = network.n_classes, network.n_activities
    return Totals(*np.split(rows, np.cumsum([_COUNTS, j, j, a]), axis=-1))


class StoppingRule(NamedTuple):
    """How far the loop runs, and how."""

    counter: int  # it stops when this count of the totals
    target: float  # reaches this
    tick_rate: float = 0.0  # if not 0, it steps and decides at this rate, with or without an event
    first_ticket: int = 0
    most_steps: float = math.inf  # it also stops when the totals have this many
    spacing: int = 1  # the trace takes the last of every so many steps


class Trace(NamedTuple):
    """The state at each step, just after the decision. With no rows, nothing is recorded."""

    jobs: Singles  # [steps, J]
    allocation: Singles  # [steps, A]


def new_trace(network: Network, steps: int) -> Trace:
    widths = network.n_classes, network.n_activities
    return Trace(*(np.zeros((steps, width), np.float32) for width in widths))


@dataclass
class Chain:
    state: State
    rng: Stream
    events: int = 0


def new_chain(network: Network, policy: Policy, rng: Stream) -> Chain:
    return Chain(empty_state(dynamics_of(network), ring=64 if policy.by_age else 0), rng)


def advance(
    network: Network,
    policy: Policy,
    chain: Chain,
    lengths: Ints,
    counter: int = EVENTS,
    whole_cycles: bool = False,
) -> tuple[Chain, Floats]:
    """Run stretches of so many events or arrivals. Returns a row of totals for each.

    With `whole_cycles`, each goes on until the network is empty.
    """
    dynamics, control, trace = dynamics_of(network), policy.control(network), new_trace(network, 0)
    tick_rate = _tick_rate(network, control)
    rows = np.zeros((len(lengths), totals_width(network)))

    def run_until(totals: Totals, counter: int, target: float, most_steps: float) -> None:
        stop = StoppingRule(counter, float(target), tick_rate, chain.events, most_steps)
        with seeded(policy, chain):
            while not run(dynamics, control, chain.state, chain.rng, totals, stop, trace):
                chain.state = chain.state._replace(tickets=np.tile(chain.state.tickets, 2))

    for row, length in zip(rows, lengths, strict=True):
        totals = as_totals(network, row)
        run_until(totals, counter, length, math.inf)
        if whole_cycles and chain.state.jobs.any():
            limit = totals.counts[STEPS] + _LONGEST_CYCLE
            run_until(totals, CYCLES, totals.counts[CYCLES] + 1, limit)
            if chain.state.jobs.any():
                raise NotConvergedError(
                    f"the network did not empty in {_LONGEST_CYCLE:,} steps; "
                    "use --method batch-means"
                )
        chain.events += int(totals.counts[EVENTS])
    return chain, rows


def seeded(policy: Policy, chain: Chain) -> AbstractContextManager[None]:
    """Within this, any draws that the scorer makes itself follow from the chain's stream."""
    if policy.own_draws is None:
        return nullcontext()
    return policy.own_draws(int(np.random.SeedSequence(chain.rng.tolist()).generate_state(1)[0]))


def _tick_rate(network: Network, control: Control) -> float:
    """Draws that cannot be replaced by shared effort are redrawn at the ticks of this clock."""
    if not control.shares or not (network.flexible or network.servers.max() > 1):
        return 0.0
    return float(network.arrival_rates.sum() + network.servers @ network.service_rates.max(axis=1))


@kernel
def run(
    network: Dynamics,
    control: Control,
    state: State,
    rng: Stream,
    totals: Totals,
    stop: StoppingRule,
    trace: Trace,
) -> bool:
    """Add to `totals` until the stop ends. False: it stopped early, at a full ring or trace."""
    counts, ring = totals.counts, state.tickets.shape[1]
    row, untraced, has_room, jobs = 0, 0, True, 0
    for j in range(len(state.jobs)):
        jobs += int(state.jobs[j])
    while has_room and counts[stop.counter] < stop.target and counts[STEPS] < stop.most_steps:
        allocate(network, control, state, rng)
        chance = uniform(rng)  # drawn early, so that it is ready when the total rate is
        untraced += 1
        if len(trace.jobs) and untraced == stop.spacing:
            copy(state.jobs, trace.jobs[row])
            copy(state.allocation, trace.allocation[row])
            row, untraced = row + 1, 0
            has_room = row < len(trace.jobs)
        rate = _step_rate(network, state, stop)
        _tally(network, control, totals, state, 1.0 / rate)
        event = event_at(network, state, chance * rate, rng)
        jobs = _count(network, totals, state, event, jobs)
        if ring:
            move_tickets(network, state, event, stop.first_ticket + int(counts[EVENTS]), rng)
            has_room &= event.target == OUTSIDE or state.jobs[event.target] + 2 < ring
        apply(network, state, event)
    return has_room


@inline
def _step_rate(network: Dynamics, state: State, stop: StoppingRule) -> float:
    if not stop.tick_rate:
        return total_rate(network, state)
    rate = stop.tick_rate  # it must not depend on the draw, so all jobs count as waiting
    for j in range(len(state.jobs)):
        rate += network.abandonment_rates[j] * state.jobs[j]
    return rate


@inline
def _tally(network: Dynamics, control: Control, totals: Totals, state: State, time: float) -> None:
    totals.counts[TIME] += time
    totals.counts[FALLBACK] += control.bids.handed_over[0] * time
    for j in range(len(state.jobs)):
        totals.jobs[j] += state.jobs[j] * time
    if network.quadratic:
        for j in range(len(state.jobs)):
            totals.squared_jobs[j] += state.jobs[j] * (state.jobs[j] * time)
    for a in range(len(state.allocation)):
        totals.busy[a] += state.allocation[a] * time


@inline
def _count(network: Dynamics, totals: Totals, state: State, event: Event, jobs: int) -> int:
    """`jobs` is the number in the network before the event. Returns the number after it."""
    rejected = is_rejected(network, state, event)
    if rejected:
        totals.rejections[event.target] += 1
    leaves, joins = event.source != OUTSIDE, (event.target != OUTSIDE) & (not rejected)
    totals.counts[EVENTS] += is_real(event)
    totals.counts[ARRIVALS] += (not leaves) & (event.target != OUTSIDE)
    totals.counts[STEPS] += 1
    jobs += joins - leaves
    totals.counts[CYCLES] += jobs == 0
    return jobs
