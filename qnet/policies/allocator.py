"""The one allocator: from any scorer's scores to feasible moves.

Each station fills its free servers in order of score; ties go to the class listed first. Where
stations ask for more of a class's jobs than it has, the weakest claims are turned down and those
stations take their next choice. This is deferred acceptance, so it ends, and leaves no server at
rest beside a job that it would take. A claim is the plain move. Where the table has other moves,
only the strongest claim is made into its move, and the scorer is asked again.

Before each turn, `dispatch` sends on any jobs that have come to junctions, and fires the triggers.

A `part` counts by positions in the allocator's shortlist, if it has one.
"""

import math
from typing import Any

from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, gumbel
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.events import apply, past_guards
from qnet.model.network import UNLIMITED
from qnet.model.state import (
    Part,
    State,
    assign,
    at_hand,
    batch_pool,
    can_start,
    conditions_of,
    is_due,
    is_new,
    is_set_up,
    startable,
)
from qnet.policies.junctions import NEVER, best_option, score_by_dispatching
from qnet.policies.policy import Allocator, Control, score, score_options
from qnet.policies.shortlist import activity_at, note_move, positions_at, station_at


@inline
def dispatch(moves: Any, model: Dynamics, control: Control, state: State, rng: Stream) -> None:
    if moves is None:
        return
    while True:
        outcome = next_immediate(moves, model, control, state, rng)
        if outcome == NONE:
            break
        apply(model, state, outcome, rng)


@inline
def next_immediate(moves: Any, model: Dynamics, control: Control, state: State, rng: Stream) -> int:
    """The outcome of the first junction that has a job, or else of the first trigger that is due.

    It is past its guards, or NONE.
    """
    g = first_arriving(moves, state)
    if g != NONE:
        return dispatch_at(moves, model, control, state, g, rng)
    return _first_due(moves.conditions, model, state)


@inline
def _first_due(conditions: Any, model: Dynamics, state: State) -> int:
    if conditions is None:
        return NONE
    for t in range(len(conditions.triggers)):
        if is_due(conditions.triggers[t], state):
            return past_guards(model, state, conditions.triggers[t].outcome)
    return NONE


@inline
def dispatch_at(
    moves: Any, model: Dynamics, control: Control, state: State, g: int, rng: Stream
) -> int:
    allocator, junction = control.allocator, moves.junctions[g]
    values = allocator.dispatcher.values
    option, draws = junction.first, allocator.draws
    if junction.last > option + 1:
        if not score_options(control.scorer, model, state, allocator.scores, values):
            score_by_dispatching(moves, allocator.dispatcher, state, junction)
            draws = allocator.dispatcher.draws
        option = best_option(moves, values, state, junction, draws, rng)
    return past_guards(model, state, moves.options[option].outcome)


@inline
def first_arriving(moves: Any, state: State) -> int:
    """The first junction that has a job, or NONE."""
    if moves is None:
        return NONE
    for g in range(len(moves.junctions)):
        if state.slots[moves.junctions[g].slot] > 0:
            return g
    return NONE


@inline
def allocate(
    model: Dynamics, control: Control, state: State, part: Part, starts: bool, rng: Stream
) -> None:
    """Make the policy's decision in this part of the state, with or without its `starts`.

    A policy that draws needs the whole, and so does a table with junctions or triggers.
    """
    allocator, again = control.allocator, True
    while again:
        dispatch(model.moves, model, control, state, rng)
        again = starts and open_decision(model, allocator, state, part)
        if again:
            score(control.scorer, model, state, part, allocator.scores)
            again = follow_scores(model, allocator, state, part, rng)


@inline
def follow_scores(
    model: Dynamics, allocator: Allocator, state: State, part: Part, rng: Stream
) -> bool:
    """Returns whether the scorer must be asked again."""
    if allocator.draws:
        _randomise(allocator.shortlist, model, allocator, state, part, rng)
    _keep_setups(model.moves, model, allocator, state, part)
    _put_new_last(conditions_of(model.moves), model, allocator, state, part)
    match(model, allocator, state, part)
    again = decides_in_turns(model, allocator) and _claimed_any(allocator, state, part)
    make_move(model.moves, model, allocator, state, part, rng)
    return again


@inline
def _keep_setups(
    moves: Any, model: Dynamics, allocator: Allocator, state: State, part: Part
) -> None:
    """Where a server can start without a set-up, its station starts nothing that needs one."""
    if moves is None:
        return
    scores = allocator.scores
    for k in range(part.first_station, part.last_station * allocator.dispatcher.keeps_setup):
        stays = False
        for i in positions_at(allocator.shortlist, model, k):
            a = activity_at(allocator.shortlist, i)
            is_open = scores.limits[a] > state.busy[a] and is_set_up(moves, state, a)
            stays |= is_open and not is_new(moves.conditions, state, model.activity_class[a])
        for i in positions_at(allocator.shortlist, model, k):
            a = activity_at(allocator.shortlist, i)
            if stays and not is_set_up(moves, state, a):
                scores.limits[a] = state.busy[a]


@inline
def _put_new_last(
    conditions: Any, model: Dynamics, allocator: Allocator, state: State, part: Part
) -> None:
    """Under a rule, a job that is only at hand comes after all that wait."""
    if conditions is None:
        return
    for i in range(part.first, part.last * (conditions.has_sources and not allocator.outbids)):
        a = activity_at(allocator.shortlist, i)
        if is_new(conditions, state, model.activity_class[a]):
            allocator.scores.values[a] = NEVER


@inline
def decides_in_turns(model: Dynamics, allocator: Allocator) -> bool:
    """A move that is not plain may take a job that another server had claimed: ask again."""
    return allocator.in_turns or has_own_moves(model.moves)


@inline
def has_own_moves(moves: Any) -> bool:
    if moves is None:
        return False
    return not moves.plain


@inline
def open_decision(model: Dynamics, allocator: Allocator, state: State, part: Part) -> bool:
    """Free the servers that may be freed, and set the limits. False: nothing can start."""
    if not allocator.interrupts:
        return _open_free_stations(model, allocator, state, part)
    release(allocator.shortlist, model, state, part)
    scores = allocator.scores
    for i in range(part.first, part.last):
        a = activity_at(allocator.shortlist, i)
        scores.committed[a], scores.limits[a] = 0.0, state.jobs[model.activity_class[a]]
    return True


@inline
def release(shortlist: Any, model: Dynamics, state: State, part: Part) -> None:
    """Take every move back, as preemption does before a decision."""
    for k in range(part.first_station, part.last_station):
        state.free[station_at(shortlist, k)] = state.servers[station_at(shortlist, k)]
    for i in range(part.first, part.last):
        a = activity_at(shortlist, i)
        j = model.activity_class[a]
        state.busy[a], state.waiting[j] = 0.0, state.jobs[j]


@inline
def _open_free_stations(model: Dynamics, allocator: Allocator, state: State, part: Part) -> bool:
    most, found = 1.0 if allocator.in_turns else math.inf, False
    for k in range(part.first_station, part.last_station):
        if state.free[station_at(allocator.shortlist, k)] > 0:
            for i in positions_at(allocator.shortlist, model, k):
                a = activity_at(allocator.shortlist, i)
                waiting = ready_jobs(model.moves, allocator, state, model.activity_class[a])
                allocator.scores.limits[a] = state.busy[a] + min(waiting, most)
                found |= waiting > 0
    # Nothing else looks back at the claims.
    if model.flexible or decides_in_turns(model, allocator):
        for i in range(part.first, part.last):
            a = activity_at(allocator.shortlist, i)
            allocator.scores.committed[a] = state.busy[a]
    return found


@inline
def ready_jobs(moves: Any, allocator: Allocator, state: State, j: int) -> float:
    if moves is None:
        return state.waiting[j]
    jobs, least = startable(moves, state, j), allocator.dispatcher.least_batches
    return jobs * (jobs > 0 and batch_pool(moves.conditions, state, j) >= least[j])


@inline
def match(model: Dynamics, allocator: Allocator, state: State, part: Part) -> None:
    while True:
        for k in range(part.first_station, part.last_station):
            for tier in range(_tiers(allocator.first)):
                _fill_station(model, allocator, state, k, tier)
        if not (model.flexible and _turn_down_excess(model, allocator, state, part)):
            break
    if model.unlimited:
        _start_all_at_unlimited(model, allocator, state, part)


@inline
def _tiers(first: Any) -> int:
    return 1 if first is None else 2


@inline
def is_in_tier(first: Any, a: int, tier: int) -> bool:
    if first is None:
        return True
    return first[a] | (tier > 0)


@inline
def _start_all_at_unlimited(
    model: Dynamics, allocator: Allocator, state: State, part: Part
) -> None:
    """Nobody waits there, whatever the policy."""
    for i in range(part.first, part.last):
        a = activity_at(allocator.shortlist, i)
        if 2 * state.servers[model.activity_station[a]] > UNLIMITED:  # some may be blocked
            assign(model, state, a, startable(model.moves, state, model.activity_class[a]))


@inline
def _fill_station(model: Dynamics, allocator: Allocator, state: State, k: int, tier: int) -> None:
    scores, limits = allocator.scores.values, allocator.scores.limits
    s = station_at(allocator.shortlist, k)
    while state.free[s] > 0:
        best, best_score = -1, -math.inf
        for i in positions_at(allocator.shortlist, model, k):
            a = activity_at(allocator.shortlist, i)
            offer = scores[a] if limits[a] > state.busy[a] else -math.inf
            offer = offer if is_in_tier(allocator.first, a, tier) else -math.inf
            best = a if offer > best_score else best
            best_score = max(offer, best_score)
        if best < 0 or (allocator.rests and best_score < 0):
            break
        if state.free[s] == 1:  # the usual case, in which nothing need wait for the arithmetic
            assign(model, state, best, 1.0)
            break
        assign(model, state, best, min(state.free[s], limits[best] - state.busy[best]))


@inline
def _turn_down_excess(model: Dynamics, allocator: Allocator, state: State, part: Part) -> bool:
    turned_down = False
    for i in range(part.first, part.last):
        j = model.activity_class[activity_at(allocator.shortlist, i)]
        while state.waiting[j] + at_hand(conditions_of(model.moves), j) < 0:
            a = _weakest_claim(model, allocator, state, j)
            claimed = state.busy[a] - allocator.scores.committed[a]
            assign(
                model,
                state,
                a,
                max(state.waiting[j] + at_hand(conditions_of(model.moves), j), -claimed),
            )
            allocator.scores.limits[a] = state.busy[a]
            turned_down = True
    return turned_down


@inline
def _weakest_claim(model: Dynamics, allocator: Allocator, state: State, j: int) -> int:
    weakest, scores = -1, allocator.scores.values
    for i in range(model.class_start[j], model.class_start[j + 1]):  # the slowest comes last
        a = model.class_activities[i]
        if state.busy[a] > allocator.scores.committed[a] and (
            weakest < 0 or not allocator.outbids or scores[a] <= scores[weakest]
        ):
            weakest = a
    return weakest


@inline
def _claimed_any(allocator: Allocator, state: State, part: Part) -> bool:
    claimed = False
    for i in range(part.first, part.last):
        a = activity_at(allocator.shortlist, i)
        claimed |= state.busy[a] > allocator.scores.committed[a]
    return claimed


@inline
def make_move(
    moves: Any, model: Dynamics, allocator: Allocator, state: State, part: Part, rng: Stream
) -> None:
    """Take back all claims beyond the committed servers, and make the strongest one's own move."""
    if moves is None:
        return
    if moves.plain:
        return
    best, before = NONE, allocator.scores.committed
    for i in range(part.first, part.last):
        a = activity_at(allocator.shortlist, i)
        if state.busy[a] > before[a] and (best == NONE or _outranks(allocator, a, best)):
            best = a
    if best == NONE:
        return
    j = model.activity_class[best]
    for i in range(model.class_start[j + 1] - 1, model.class_start[j] - 1, -1):  # the fastest last
        a = model.class_activities[i]
        best = a if state.busy[a] > before[a] and not allocator.outbids else best
    for i in range(part.first, part.last):
        a = activity_at(allocator.shortlist, i)
        assign(model, state, a, before[a] - state.busy[a])
    outcome = past_guards(model, state, moves.starts[best])
    apply(model, state, outcome, rng)
    note_move(allocator.shortlist, outcome)


@inline
def _outranks(allocator: Allocator, a: int, other: int) -> bool:
    if is_in_tier(allocator.first, a, 0) != is_in_tier(allocator.first, other, 0):
        return is_in_tier(allocator.first, a, 0)
    return allocator.scores.values[a] > allocator.scores.values[other]


@inline
def _randomise(
    shortlist: Any, model: Dynamics, allocator: Allocator, state: State, part: Part, rng: Stream
) -> None:
    if shortlist is not None and not allocator.rests:  # so no draw is common to a group
        for i in range(part.last):
            allocator.scores.values[activity_at(shortlist, i)] += gumbel(rng)
        return
    for group in range(len(model.group_start) - 1):
        if allocator.shares and is_lone_server(model, state, group):
            share_effort(model, allocator, state, group)
        else:
            draw_order(model, allocator, state, group, rng)


@inline
def is_lone_server(model: Dynamics, state: State, group: int) -> bool:
    """Whether the group is one server, which makes one choice and competes with nobody."""
    first = model.activity_station[model.group_activities[model.group_start[group]]]
    last = model.activity_station[model.group_activities[model.group_start[group + 1] - 1]]
    return first == last and state.servers[first] == 1


@inline
def draw_order(
    model: Dynamics, allocator: Allocator, state: State, group: int, rng: Stream
) -> None:
    """Add noise so that the order of the scores, and of resting at 0, is drawn by their weights."""
    rest = gumbel(rng) if allocator.rests else 0.0
    for i in range(model.group_start[group], model.group_start[group + 1]):
        a = model.group_activities[i]
        if can_start(model, state, a):
            allocator.scores.values[a] += gumbel(rng) - rest


@inline
def share_effort(model: Dynamics, allocator: Allocator, state: State, group: int) -> None:
    """Split a lone server by the weights. The scores become the shares."""
    s = model.activity_station[model.group_activities[model.group_start[group]]]
    activities = range(model.station_start[s], model.station_start[s + 1])
    scores, limits = allocator.scores.values, allocator.scores.limits
    has_first = False
    for a in activities:
        has_first |= limits[a] > 0 and is_in_tier(allocator.first, a, 0)
    top = 0.0 if allocator.rests else -math.inf
    for a in activities:
        limits[a] *= is_in_tier(allocator.first, a, 0) or not has_first
        top = max(top, scores[a] if limits[a] > 0 else -math.inf)
    rest = math.exp(-top) if allocator.rests else 0.0
    weight = rest
    for a in activities:
        scores[a] = math.exp(scores[a] - top) if limits[a] > 0 else 0.0
        weight += scores[a]
    for a in activities:
        if limits[a] > 0:
            scores[a] /= weight
            assign(model, state, a, scores[a])
        limits[a] = 0.0
    if weight > 0:
        state.free[s] = rest / weight  # rounding must not leave it below 0
