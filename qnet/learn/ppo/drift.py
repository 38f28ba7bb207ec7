"""The drift of the critic: the rate at which it is expected to change, with the costs of events.

Each unit in a slot adds to the drift

    d[slot] = the sum, over the transitions that it drives and their outcomes, of
              rate * probability * (the change in h + the outcome's cost).

With preemption h is a function of the slots that last, so the drift is linear in the decision: its
value with every server free, plus busy[a] * index[a], where an index is the move's change times d.
Without it the critic values the state just after a decision, so each outcome is followed by the
policy's answer to it. So is, in either case, one that brings a job to a junction.
The holding cost of the jobs is kept apart; any other slot's is in d.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints, Records
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream
from qnet.learn.ppo.critic import (
    Critic,
    changes_by,
    changes_to,
    finish_queue,
    move_anchor,
    queue_change,
    value_change,
)
from qnet.model.dynamics import NONE, Dynamics, dynamics_of, padded, tallied_counters
from qnet.model.events import add, past_guards
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import State, copy, new_state, whole
from qnet.policies.allocator import allocate, first_arriving, release
from qnet.policies.counts import fill_above, fill_counts, signed_changes
from qnet.policies.memo import EmptyMemo, Memo, recall
from qnet.policies.policy import Control


class Pricing(NamedTuple):
    """What the drift needs of the table, beside its rows."""

    holding_costs: Floats  # [2, J], of the jobs and of their squares
    slot_costs: Floats  # [slots], but for the jobs
    prices: Floats  # of the tallied counters
    needs: Ints  # for each transition, a slot without which it cannot happen under any decision
    twins: Ints  # for each outcome, the first that changes h alike
    steps: Records  # each outcome's change of the critic's counts; no columns unless it is fixed


class Lookahead(NamedTuple):
    """What it takes to value the states around the critic's anchor."""

    critic: Critic
    control: Control
    pricing: Pricing
    indices: Floats  # [A], filled by `value_and_drift`; 0 without preemption
    memo: Memo  # of h, the part of the drift that no decision changes, and the indices
    # Scratch:
    trial: State
    changes: Floats  # [outcomes], in h; NaN until it is worked out
    move_costs: Floats  # [outcomes], of the policy's answer
    drifts: State  # d, in place of each count


def new_lookahead(network: Network, critic: Critic, control: Control) -> Lookahead:
    model, indices = dynamics_of(network), np.zeros(network.n_activities)
    memo = EmptyMemo(len(critic.anchor), 2 + len(indices)).here()
    changes, move_costs = np.zeros((2, len(model.outcomes)))
    scratch = new_state(model), changes, move_costs, new_state(model)
    return Lookahead(critic, control, _pricing(network), indices, memo, *scratch)


def without_costs(model: Dynamics, ahead: Lookahead) -> tuple[Dynamics, Lookahead]:
    outcomes, pricing = model.outcomes.copy(), ahead.pricing
    outcomes["cost"] = 0.0
    pricing = pricing._replace(slot_costs=0 * pricing.slot_costs, prices=0 * pricing.prices)
    return model._replace(outcomes=outcomes), ahead._replace(pricing=pricing)


@lru_cache(16)
def _pricing(network: Network) -> Pricing:
    table, model = table_of(network), dynamics_of(network)
    slot_costs = np.array([slot.cost for slot in table.slots], np.float64)
    holding_costs = np.array([slot_costs[table.jobs], table.squared_costs])
    slot_costs[table.jobs] = 0.0
    needs = np.arange(len(table.slots))
    if table.preemptive:
        needs[table.waiting], needs[table.free] = table.jobs, table.servers
        needs[table.busy] = needs[table.waiting][network.activity_class]
    firsts: dict[tuple[tuple[int, float], ...], int] = {}
    lasting = (
        tuple((slot, n) for slot, n in change if n and slot not in table.revocable)
        for change in model.changes.tolist()
    )
    twins = np.array([firsts.setdefault(change, row) for row, change in enumerate(lasting)])
    prices = np.array([counter.cost for counter in tallied_counters(table)], np.float64)
    drivers = model.transitions["driver"]
    return Pricing(holding_costs, slot_costs, prices, needs[drivers], twins, _steps(network))


def _steps(network: Network) -> Records:
    """They are fixed where no decision follows an outcome."""
    table, rows = table_of(network), dynamics_of(network).changes.tolist()
    if not table.preemptive or table.junctions:
        return padded({}, len(rows))
    changes = ({slot: by for slot, by in row if by} for row in rows)
    return padded(dict(enumerate(signed_changes(network, changes))), len(rows))


@inline
def holding_cost(pricing: Pricing, state: State) -> float:
    cost = 0.0
    for j in range(len(state.jobs)):
        jobs = state.jobs[j]
        cost += jobs * (pricing.holding_costs[0, j] + pricing.holding_costs[1, j] * jobs)
    return cost


@inline
def value_and_drift(
    model: Dynamics, ahead: Lookahead, state: State, rng: Stream
) -> tuple[float, float]:
    """Leaves the state's counts in `critic.anchor`. If it must decide, it is anchored there."""
    critic = ahead.critic
    fill_counts(critic.inputs, state, critic.anchor)
    kept, known = recall(ahead.memo, critic.anchor)
    decides = not model.preemptive or _has_junctions(model.moves)
    if decides or not known:
        kept[0] = move_anchor(critic)
    # A decision that is drawn must be drawn again, or the stream would depend on other chains.
    if known and not (decides and ahead.control.allocator.draws):
        copy(kept[2:], ahead.indices)
    else:
        kept[1] = _fixed_drift(model, ahead, state, rng)
        copy(ahead.indices, kept[2:])
    total = kept[1]
    for a in range(len(ahead.indices)):
        total += state.busy[a] * ahead.indices[a]
    return kept[0], total


@inline
def _has_junctions(moves: Any) -> bool:
    if moves is None:
        return False
    return len(moves.junctions) > 0


@inline
def _fixed_drift(model: Dynamics, ahead: Lookahead, state: State, rng: Stream) -> float:
    """The part that no decision changes. It also fills the indices."""
    trial, drifts = ahead.trial, ahead.drifts.slots
    copy(ahead.pricing.slot_costs, drifts)
    for outcome in range(len(ahead.changes)):
        ahead.changes[outcome] = math.nan
    copy(state.slots, trial.slots)
    if model.preemptive:
        release(None, model, trial, whole(trial))
        fill_above(ahead.critic.inputs, trial, ahead.critic.signed, -math.inf)
    for t in range(len(model.transitions)):
        if state.slots[ahead.pricing.needs[t]] > 0:
            for row in range(model.transitions[t].first, model.transitions[t].last):
                _queue_jump(model, ahead, state, past_guards(model, state, row), rng)
    finish_queue(ahead.critic, ahead.changes)
    for t in range(len(model.transitions)):
        transition = model.transitions[t]
        if state.slots[ahead.pricing.needs[t]] > 0:
            for row in range(transition.first, transition.last):
                outcome = past_guards(model, state, row)
                twin = ahead.pricing.twins[outcome]
                jump = ahead.changes[twin] + ahead.move_costs[twin] + model.outcomes[outcome].cost
                drifts[transition.driver] += (
                    transition.rate * model.outcomes[row].probability * jump
                )
    if model.preemptive:
        _fill_indices(model, ahead)
    total = 0.0
    for slot in range(len(drifts)):
        count = trial.slots[slot] if model.preemptive else state.slots[slot]
        total += max(count, 0.0) * drifts[slot]
    return total


@inline
def _queue_jump(model: Dynamics, ahead: Lookahead, state: State, outcome: int, rng: Stream) -> None:
    """Have the change in h that an outcome brings worked out, unless a twin's already is."""
    twin = ahead.pricing.twins[outcome]
    if math.isnan(ahead.changes[twin]):
        if ahead.pricing.steps.shape[1]:
            n_changed = changes_by(ahead.critic, ahead.pricing.steps, outcome)
        else:
            n_changed = _changes_after_deciding(model, ahead, state, outcome, rng)
        queue_change(ahead.critic, n_changed, ahead.changes, twin)


@inline
def _changes_after_deciding(
    model: Dynamics, ahead: Lookahead, state: State, outcome: int, rng: Stream
) -> int:
    trial = ahead.trial
    if not model.preemptive:
        copy(state.slots, trial.slots)
    add(model.changes, outcome, 1.0, trial.slots)
    is_routed = first_arriving(model.moves, trial) != NONE
    _decide(model, ahead, rng)
    ahead.move_costs[ahead.pricing.twins[outcome]] = _cost_of_moves(ahead)
    n_changed = changes_to(ahead.critic, trial)
    if model.preemptive and is_routed:
        copy(state.slots, trial.slots)
        release(None, model, trial, whole(trial))
    elif model.preemptive:
        add(model.changes, outcome, -1.0, trial.slots)
    return n_changed


@inline
def _decide(model: Dynamics, ahead: Lookahead, rng: Stream) -> None:
    """Make those of the policy's decisions in the trial state that h depends on."""
    allocate(model, ahead.control, ahead.trial, whole(ahead.trial), not model.preemptive, rng)


@inline
def decided_cost(model: Dynamics, ahead: Lookahead, rng: Stream) -> float:
    """The `trial_cost`, once the policy has decided."""
    _decide(model, ahead, rng)
    return trial_cost(ahead)


@inline
def trial_cost(ahead: Lookahead) -> float:
    """h at the trial state less h at the anchor, plus the cost of the moves made on the way."""
    return value_change(ahead.critic, ahead.trial) + _cost_of_moves(ahead)


@inline
def _cost_of_moves(ahead: Lookahead) -> float:
    cost, counters = 0.0, ahead.trial.counters
    for c in range(len(counters)):
        cost += counters[c] * ahead.pricing.prices[c]
        counters[c] = 0.0
    return cost


@inline
def _fill_indices(model: Dynamics, ahead: Lookahead) -> None:
    d = ahead.drifts
    for a in range(len(ahead.indices)):
        j, s = model.activity_class[a], model.activity_station[a]
        ahead.indices[a] = d.busy[a] - d.waiting[j] - d.free[s]
