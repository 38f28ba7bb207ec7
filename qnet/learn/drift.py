"""The drift of the critic: the rate at which it is expected to change, with the costs of losses.

With preemption the drift is linear in the allocation: a part that no decision changes, plus
allocation[a] * index[a] over the activities. Without it the critic values the state just after a
decision, so each event is followed by the policy's answer to it.
"""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream
from qnet.learn.critic import Critic, move_anchor, value_change
from qnet.model.dynamics import OUTSIDE, Dynamics
from qnet.model.state import State, copy, copy_state, empty_state
from qnet.policies.allocator import allocate
from qnet.policies.counts import fill_counts
from qnet.policies.memo import EmptyMemo, Memo, recall
from qnet.policies.policy import Control
from qnet.simulate.events import NO_ACTIVITY, Event, apply, is_rejected


class Lookahead(NamedTuple):
    """What it takes to value the states around the critic's anchor."""

    critic: Critic
    control: Control
    events: Ints  # [E, 3]: every Event that can happen
    rates: Floats  # [E]: outright for an arrival, per waiting job, or the route's probability
    trial: State  # scratch
    indices: Floats  # [A], filled by `value_and_drift`
    memo: Memo  # of h, the part of the drift that no decision changes, and the indices


def new_lookahead(network: Dynamics, critic: Critic, control: Control) -> Lookahead:
    events = []
    for j, arrival_rate in enumerate(network.arrival_rates):
        events += [(OUTSIDE, j, NO_ACTIVITY, arrival_rate)]
        events += [(j, OUTSIDE, NO_ACTIVITY, network.abandonment_rates[j])]
        activities = network.class_activities[network.class_start[j] : network.class_start[j + 1]]
        # With preemption it is all one which server finishes a job, so the first stands for all.
        for a in activities[:1] if network.preemptive else activities:
            for route in range(network.route_start[j], network.route_start[j + 1]):
                events += [(j, network.route_class[route], a, network.route_probability[route])]
    table = np.array([event for event in events if event[3] > 0])
    indices = np.zeros(len(network.service_rates))
    return Lookahead(
        critic,
        control,
        table[:, :3].astype(np.int64),
        table[:, 3].copy(),
        empty_state(network),
        indices,
        EmptyMemo(len(critic.anchor), 2 + len(indices)).here(),
    )


@inline
def holding_cost(network: Dynamics, state: State) -> float:
    cost = 0.0
    for j in range(len(state.jobs)):
        jobs = state.jobs[j]
        cost += network.holding_costs[j] * (jobs * jobs if network.quadratic else jobs)
    return cost


@inline
def value_and_drift(
    network: Dynamics, ahead: Lookahead, state: State, rng: Stream
) -> tuple[float, float]:
    """Leaves the state's counts in `critic.anchor`. Without preemption it is the anchor in full."""
    critic = ahead.critic
    fill_counts(network, critic.counter, state, critic.anchor)
    kept, known = recall(ahead.memo, critic.anchor)
    if not (known and network.preemptive):
        kept[0] = move_anchor(critic)
    # A decision that is drawn must be drawn again, or the stream would depend on other chains.
    if known and (network.preemptive or not ahead.control.draws):
        copy(kept[2:], ahead.indices)
    else:
        kept[1] = _fixed_drift(network, ahead, state, rng)
        copy(ahead.indices, kept[2:])
    total = kept[1]
    for a in range(len(ahead.indices)):
        total += state.allocation[a] * ahead.indices[a]
    return kept[0], total


@inline
def _fixed_drift(network: Dynamics, ahead: Lookahead, state: State, rng: Stream) -> float:
    """The part that no decision changes. It also fills the indices."""
    total = 0.0
    for a in range(len(ahead.indices)):
        ahead.indices[a] = 0.0
    copy(state.jobs, ahead.trial.jobs)
    for e in range(len(ahead.rates)):
        event = Event(ahead.events[e, 0], ahead.events[e, 1], ahead.events[e, 2])
        if not _matters(network, state, event):
            continue
        change, j = ahead.rates[e] * _jump(network, ahead, state, event, rng), event.source
        if j == OUTSIDE:
            total += change
        elif event.activity == NO_ACTIVITY:
            change += ahead.rates[e] * network.abandonment_costs[j]
            total += state.jobs[j] * change
            for i in range(network.class_start[j], network.class_start[j + 1]):
                ahead.indices[network.class_activities[i]] -= change
        else:
            for i in range(network.class_start[j], network.class_start[j + 1]):
                a = network.class_activities[i]
                if network.preemptive or a == event.activity:
                    ahead.indices[a] += network.service_rates[a] * change
    return total


@inline
def _matters(network: Dynamics, state: State, event: Event) -> bool:
    """Whether the event can happen: with preemption, under any decision."""
    if event.source == OUTSIDE:
        return True
    if network.preemptive:
        return state.jobs[event.source] > 0
    if event.activity == NO_ACTIVITY:
        return state.waiting[event.source] > 0
    return state.allocation[event.activity] > 0


@inline
def _jump(network: Dynamics, ahead: Lookahead, state: State, event: Event, rng: Stream) -> float:
    """The change in h that an event brings, plus the cost if it is a rejection."""
    trial, rejected = ahead.trial, is_rejected(network, state, event)
    if network.preemptive:
        _move_job(trial, event, rejected, 1.0)
    else:
        copy_state(state, trial)
        apply(network, trial, event)
        allocate(network, ahead.control, trial, rng)
    change = value_change(network, ahead.critic, trial)
    if network.preemptive:
        _move_job(trial, event, rejected, -1.0)
    return change + (network.rejection_costs[event.target] if rejected else 0.0)


@inline
def _move_job(state: State, event: Event, rejected: bool, jobs: float) -> None:
    if event.source != OUTSIDE:
        state.jobs[event.source] -= jobs
    if event.target != OUTSIDE and not rejected:
        state.jobs[event.target] += jobs
