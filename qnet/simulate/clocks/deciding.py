"""A decision in the clock simulator: only where the last events call for one.

The junctions that got jobs pass them on, and the triggers that are due fire. Then the parts that
depend on what has happened are shortlisted, and the allocator decides among those alone, in turns.
After each turn the jobs follow.
"""

import math
from typing import Any, NamedTuple

from qnet.arrays import Floats
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.events import past_guards
from qnet.model.state import Part, State, at_hand, conditions_of, is_due, whole
from qnet.policies.allocator import (
    dispatch_at,
    follow_scores,
    is_in_tier,
    open_decision,
    ready_jobs,
)
from qnet.policies.policy import Allocator, Control, hands_over, score
from qnet.policies.shortlist import Shortlist, link_listed, part_to_score
from qnet.simulate.clocks.jobs import World, disturb, happen
from qnet.simulate.clocks.keys import next_key
from qnet.simulate.clocks.ledger import empty, put
from qnet.simulate.clocks.marks import next_marked, unmark
from qnet.simulate.clocks.queues import comes_before
from qnet.simulate.clocks.service import follow_counts


class Decider(NamedTuple):
    control: Control
    in_turns: bool  # a station's servers start one at a time
    held_back: Floats  # [S], scratch
    # A station that leaves a job waiting is asked again after every event. Its part is itself.
    asks_again: bool


@inline
def decide(model: Dynamics, decider: Decider, world: World, state: State, rng: Stream) -> None:
    status, unsettled = world.clocks.status[0], True
    while unsettled:
        _dispatch(model.moves, model, decider.control, world, state, rng)
        unsettled = _start(model, decider, world, state, rng)
    status.decisions += 1


@inline
def _start(model: Dynamics, decider: Decider, world: World, state: State, rng: Stream) -> bool:
    """A rule that goes by age sees only each class's first job, so its servers start in turns.

    True: it broke off, since a move has had effects elsewhere.
    """
    control, status = decider.control, world.clocks.status[0]
    allocator, shortlist = control.allocator, control.allocator.shortlist
    listed = _shortlist(model, allocator, world, state, allocator.interrupts or status.unmatched)
    again, unsettled = listed.last > 0, False
    while again:
        held = False
        if not status.unmatched:
            held = decider.in_turns and _hold_back(shortlist, state, listed, decider.held_back)
            again = open_decision(model, allocator, state, listed)
            apart = shortlist.by_station and not hands_over(control.scorer, model, state)
            for k in range(again * (listed.last_station if apart else 1)):
                part = part_to_score(shortlist, k) if apart else whole(state)
                if apart:
                    link_listed(shortlist, k, allocator.scores.skips)
                score(control.scorer, model, state, part, allocator.scores)
            again = again and follow_scores(model, allocator, state, listed, rng)
            for k in range(listed.last_station * held):
                state.free[shortlist.stations[k]] += decider.held_back[k]
        made = shortlist.made[0]
        again |= follow_counts(model, world, shortlist, state, listed) and held
        status.unmatched = False
        if not allocator.interrupts:
            listed = _still_ready(model, allocator, state, listed)
            again &= listed.last > 0
        if made != NONE and world.timing.unsettles[made]:
            disturb(model, world, state, made)
            again, unsettled = False, True
    for k in range(listed.last_station * (decider.asks_again or unsettled)):
        put(world.disturbed, world.dependents.part_of[shortlist.stations[k]])
    return unsettled


@inline
def _dispatch(
    moves: Any, model: Dynamics, control: Control, world: World, state: State, rng: Stream
) -> None:
    """A junction sends jobs only to later ones, so those join the list behind it."""
    if moves is None:
        return
    queues, arriving, i = world.clocks.queues, world.arriving, 0
    while True:
        if i < arriving.items[-1]:
            n = queues.oldest[moves.junctions[arriving.items[i]].slot]
            if n == NONE:
                i += 1
                continue
            row = dispatch_at(moves, model, control, state, arriving.items[i], rng)
        else:
            empty(arriving)
            i, row = 0, _triggered(moves.conditions, model, control.allocator, world, state)
            if row == NONE:
                break
            source = model.outcomes[row].source
            n = NONE if source == NONE else queues.oldest[source]
        key = world.clocks.status[0].seed if n == NONE else next_key(queues.jobs[n])
        happen(model, world, state, n, row, key)


@inline
def _triggered(
    conditions: Any, model: Dynamics, allocator: Allocator, world: World, state: State
) -> int:
    """The outcome of the first trigger that is due, or NONE."""
    if conditions is None:
        return NONE
    for i in range(world.triggered.items[-1]):
        trigger = conditions.triggers[world.triggered.items[i]]
        if is_due(trigger, state):
            if trigger.first == trigger.last:
                return past_guards(model, state, trigger.outcome)
            return _oldest(model, allocator, world, state, trigger)
    empty(world.triggered)
    return NONE


@inline
def _oldest(model: Dynamics, allocator: Allocator, world: World, state: State, trigger: Any) -> int:
    """Of its candidates. Among jobs that wait for a batch, those that the rule puts first lead."""
    queues, best, first, leads = world.clocks.queues, NONE, NONE, False
    for candidate in range(trigger.first, trigger.last):
        row = past_guards(model, state, candidate)
        n = queues.oldest[model.outcomes[row].source]
        if n != NONE:
            a = model.class_activities[model.class_start[queues.jobs[n].job_class]]
            ahead = model.outcomes[row].target != NONE and is_in_tier(allocator.first, a, 0)
            if (
                first == NONE
                or ahead > leads
                or (ahead == leads and comes_before(queues.jobs, n, first))
            ):
                best, first, leads = row, n, ahead
    return best


@inline
def _shortlist(
    model: Dynamics, allocator: Allocator, world: World, state: State, every: bool
) -> Part:
    """Of the disturbed parts: every activity, or those that can start. Returns their positions."""
    shortlist, disturbed, marks, k, i = allocator.shortlist, world.disturbed, world.marks, 0, 0
    for p in range(disturbed.items[-1]):
        part = world.dependents.parts[disturbed.items[p]]
        for s in range(part.first_station, part.last_station):
            if every or state.free[s] > 0:
                shortlist.stations[k], shortlist.start[k] = s, i
                last = model.station_start[s + 1]
                a = next_marked(marks, model.station_start[s], last)
                while a < last:
                    j = model.activity_class[a]
                    shortlist.activities[i] = a
                    i += every | (ready_jobs(model.moves, allocator, state, j) > 0)
                    if (
                        len(marks)
                        and state.waiting[j] + at_hand(conditions_of(model.moves), j) <= 0
                    ):
                        unmark(marks, a)
                    a = next_marked(marks, a + 1, last)
                k += i > shortlist.start[k]
    shortlist.start[k] = i
    empty(disturbed)
    return Part(0, k, 0, i)


@inline
def _still_ready(model: Dynamics, allocator: Allocator, state: State, listed: Part) -> Part:
    """Drop what can no longer start. What is off the list is closed, with no claim."""
    shortlist, k, i = allocator.shortlist, 0, 0
    for old in range(listed.last_station):
        s, first, last = shortlist.stations[old], shortlist.start[old], shortlist.start[old + 1]
        shortlist.stations[k], shortlist.start[k] = s, i
        for position in range(first, last):
            a = shortlist.activities[i] = shortlist.activities[position]
            allocator.scores.limits[a], allocator.scores.committed[a] = 0.0, math.inf
            ready = ready_jobs(model.moves, allocator, state, model.activity_class[a])
            i += (ready > 0) & (state.free[s] > 0)
        k += i > shortlist.start[k]
    shortlist.start[k] = i
    return Part(0, k, 0, i)


@inline
def _hold_back(shortlist: Shortlist, state: State, listed: Part, held_back: Floats) -> bool:
    held = False
    for k in range(listed.last_station * (listed.last > 1)):
        held_back[k] = max(state.free[shortlist.stations[k]] - 1, 0.0)
        state.free[shortlist.stations[k]] -= held_back[k]
        held |= held_back[k] > 0
    return held
