"""A learned policy: one more scorer.

The score of activity a is z[a] + log(jobs that it could take), where z is the network's output.
With z = 0 and draws in proportion to exp(score), that is the PR rule. A class that needs no
set-up gets a fixed bonus too. The score of a junction's destination is z - log(its jobs + 1), less
a fixed ramp in the jobs. That of a refusal is z plus its own ramp.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Floats
from qnet.compiled import lanes
from qnet.compiled.kernel import inline
from qnet.compiled.lanes import WIDTH
from qnet.model.dynamics import Dynamics
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import (
    Part,
    State,
    can_start,
    competes,
    conditions_of,
    copy,
    is_set_up,
    jobs_behind,
)
from qnet.policies.counts import Inputs, any_count_above, fill_counts, inputs_of
from qnet.policies.levelled import FALLBACK
from qnet.policies.memo import EmptyMemo, recall
from qnet.policies.perceptron import (
    Layers,
    Perceptron,
    activate,
    first_biases,
    first_layer,
    later_layers,
    list_changes,
    pack,
)
from qnet.policies.policy import (
    Decisions,
    Policy,
    Scores,
    hands_over_for,
    routes_for,
    score,
    score_options,
    scores_for,
)

LARGEST_OUTPUT = 30.0  # exp(score) must stay within float32 while training
_HIGHEST_RAMP = 45.0  # so must that of an output and a ramp together
_DECISIVE = 1e30  # turns scores into weights so far apart that a draw is certain


@dataclass(frozen=True)
class Actor:
    """All that defines a learned policy."""

    layers: Layers
    proportional: bool  # whether log(jobs) is added to the outputs
    handover: Floats | float  # where a count is above this, levelled pressure takes over
    outbids: bool = True  # False: as under a rule, the fastest station gets a contested job
    # Without preemption, an activity does not rest with more waiting jobs times free servers.
    resting_limit: Floats | float = math.inf
    staying: Floats | float = 0.0  # the bonus for an activity that needs no set-up
    # [R, J + 1]: an option's ramp is the positive part of its row times (jobs, 1).
    ramps: Floats | float = 0.0


class Neural(NamedTuple):
    net: Perceptron
    inputs: Inputs
    proportional: bool
    handover: Floats
    resting_limit: Floats
    staying: Floats
    ramps: Floats
    counts: Floats  # scratch
    zeros: Floats
    memo: Any  # of the scores
    route_memo: Any  # of the outputs for the junctions' options
    fallback: Any = FALLBACK


def neural_policy(network: Network, actor: Actor, name: str, decisions: Decisions) -> Policy:
    scorer = neural_scorer(actor, inputs_of(network), len(table_of(network).options))
    limited = bool(np.isfinite(actor.handover).any())
    return Policy(
        name, scorer, decisions, randomised=True, unrestrained=actor.outbids, has_fallback=limited
    )


def neural_scorer(actor: Actor, inputs: Inputs, options: int = 0) -> Neural:
    net, activities = pack(actor.layers), len(actor.layers.biases[-1]) - options
    return Neural(
        net=net,
        inputs=inputs,
        proportional=actor.proportional,
        handover=actor.handover + np.zeros(len(net.changed)),
        resting_limit=actor.resting_limit + np.zeros(activities),
        staying=actor.staying + np.zeros(activities),
        ramps=np.array(actor.ramps, np.float64, ndmin=2) + np.zeros((options, 1)),
        counts=np.zeros(len(net.changed)),
        zeros=np.zeros(len(net.changed)),
        memo=EmptyMemo(len(net.changed), activities),
        route_memo=EmptyMemo(len(net.changed), options),
    )


@scores_for(Neural)
def _neural(scorer: Neural, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    if not has_choice(model, state):
        for a in range(len(scores.values)):
            scores.values[a] = 0.0
        return
    fill_counts(scorer.inputs, state, scorer.counts)
    kept, known = recall(scorer.memo, scorer.counts)
    if known:
        copy(kept, scores.values)
    else:
        _work_out(scorer, model, state, part, scores)
        copy(scores.values, kept)


@routes_for(Neural)
def _route(scorer: Neural, model: Dynamics, state: State, scores: Scores, values: Floats) -> bool:
    if any_count_above(scorer.inputs, state, scorer.handover):
        score_options(scorer.fallback, model, state, scores, values)
        for r in range(len(values)):
            values[r] *= _DECISIVE
        return True
    fill_counts(scorer.inputs, state, scorer.counts)
    kept, known = recall(scorer.route_memo, scorer.counts)
    if not known:
        row = _forward(scorer)
        for r in range(len(values)):
            kept[r] = _output(scorer, row, len(scores.values) + r)
    for r in range(len(values)):
        values[r] = kept[r] + option_offset(scorer, model.moves, state, r)
    return True


@inline
def option_offset(scorer: Neural, moves: Any, state: State, r: int) -> float:
    """What is added to the network's output for an option."""
    last = scorer.ramps.shape[1] - 1
    ramp = scorer.ramps[r, last]
    for j in range(last):
        ramp += scorer.ramps[r, j] * state.jobs[j]
    ramp = min(max(ramp, 0.0), _HIGHEST_RAMP)
    return ramp if moves.options[r].refuses else -ramp - _log(jobs_behind(moves, state, r) + 1)


@inline
def activity_offset(scorer: Neural, model: Dynamics, state: State, a: int) -> float:
    offset = _log(state.waiting[model.activity_class[a]]) if scorer.proportional else 0.0
    return offset + scorer.staying[a] if is_set_up(model.moves, state, a) else offset


@hands_over_for(Neural)
def _hands_over(scorer: Neural, model: Dynamics, state: State) -> bool:
    return any_count_above(scorer.inputs, state, scorer.handover)


@inline
def _work_out(scorer: Neural, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    if any_count_above(scorer.inputs, state, scorer.handover):
        score(scorer.fallback, model, state, part, scores)
        for a in range(len(scores.values)):
            scores.values[a] *= _DECISIVE
        return
    row = _forward(scorer)
    for a in range(len(scores.values)):
        # With preemption most can start, and asking would cost more than it saves.
        if model.preemptive or can_start(model, state, a):
            scores.values[a] = _score(scorer, model, state, row, a)


@inline
def _score(scorer: Neural, model: Dynamics, state: State, row: int, a: int) -> float:
    value = _output(scorer, row, a) + activity_offset(scorer, model, state, a)
    if model.idling and not model.preemptive:
        # One wrong rest leads to states that are stranger still, and the policy may never return.
        pairs = state.waiting[model.activity_class[a]] * state.free[model.activity_station[a]]
        value = max(value, 0.0) if pairs > scorer.resting_limit[a] else value
    return value


@inline
def write_outputs(scorer: Neural, outputs: Floats) -> None:
    """The network's outputs at `scorer.counts`."""
    row = _forward(scorer)
    for a in range(len(outputs)):
        outputs[a] = _output(scorer, row, a)


_LOGS = np.log(np.maximum(np.arange(2048), 1))


@inline
def _log(jobs: float) -> float:
    return _LOGS[int(jobs)] if jobs < len(_LOGS) else math.log(jobs)


@inline
def has_choice(model: Dynamics, state: State) -> bool:
    """Whether scores can matter: a server may rest, has two options, or has a rival."""
    options = 0
    for s in range(len(state.free)):
        options *= competes(conditions_of(model.moves))
        for a in range(model.station_start[s], model.station_start[s + 1]):
            options += can_start(model, state, a)
        if options + model.idling > 1:
            return True
    for j in range(len(state.jobs) * model.flexible):
        options = 0
        for i in range(model.class_start[j], model.class_start[j + 1]):
            options += can_start(model, state, model.class_activities[i])
        if options > 1:
            return True
    return False


@inline
def _forward(scorer: Neural) -> int:
    """Returns the first row of the outputs in the scratch."""
    net, counts = scorer.net, scorer.counts
    n_changed = list_changes(net, counts, scorer.zeros)
    for block in range(net.layout[0, 2]):
        sums = first_layer(net, block, first_biases(net, block), counts, scorer.zeros, n_changed)
        lanes.store(net.scratch, block, activate(net, sums))
    row = later_layers(net)
    for block in range(row, row + net.layout[net.hidden, 2]):
        outputs = lanes.maximum(lanes.load(net.scratch, block), -LARGEST_OUTPUT)
        lanes.store(net.scratch, block, lanes.minimum(outputs, LARGEST_OUTPUT))
    return row


@inline
def _output(scorer: Neural, row: int, a: int) -> float:
    return np.float64(scorer.net.scratch[row + (a >> 6), a & (WIDTH - 1)])
