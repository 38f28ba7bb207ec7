"""The one allocator: from any scorer's scores to a feasible allocation.

Each station fills its free servers in order of score; ties go to the class listed first. Where
stations ask for more of a class's jobs than it has, the weakest claims are turned down and those
stations take their next choice. This is deferred acceptance, so it ends, and leaves no server at
rest beside a job that it would take.
"""

import math

from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, gumbel
from qnet.model.dynamics import Dynamics
from qnet.model.state import State, assign, can_start, copy
from qnet.policies.policy import Bids, Control, hands_over, score


@inline
def allocate(network: Dynamics, control: Control, state: State, rng: Stream) -> None:
    """Make the policy's decision in this state."""
    while collect_bids(network, control, state):
        if control.draws:
            _randomise(network, control, state, rng)
        match(network, control, state)
        if not (one_at_a_time(control) and _started_any(control, state)):
            break
    # Time passes in the state that the decision leaves, about which the scorer may not be asked.
    control.bids.handed_over[0] = hands_over(control.scorer, network, state)


@inline
def one_at_a_time(control: Control) -> bool:
    """A start that cannot be undone may use up the last server worth keeping free: ask again."""
    return control.rests and not control.interrupts


@inline
def collect_bids(network: Dynamics, control: Control, state: State) -> bool:
    """Free the servers that may be freed, and ask the scorer. False: nothing can start."""
    if control.interrupts:
        _open_all(network, control.bids, state)
    elif not _open_free_stations(network, control, state):
        return False
    score(control.scorer, network, state, control.bids)
    return True


@inline
def _open_all(network: Dynamics, bids: Bids, state: State) -> None:
    for s in range(len(state.free)):
        state.free[s] = network.servers[s]
    for a in range(len(state.allocation)):
        j = network.activity_class[a]
        state.allocation[a] = bids.committed[a] = 0.0
        state.waiting[j] = bids.limits[a] = state.jobs[j]


@inline
def _open_free_stations(network: Dynamics, control: Control, state: State) -> bool:
    most, found = 1.0 if one_at_a_time(control) else math.inf, False
    for s in range(len(state.free)):
        if state.free[s] > 0:
            for a in range(network.station_start[s], network.station_start[s + 1]):
                waiting = state.waiting[network.activity_class[a]]
                control.bids.limits[a] = state.allocation[a] + min(waiting, most)
                found |= waiting > 0
    if network.flexible or one_at_a_time(control):  # nothing else looks back at the claims
        copy(state.allocation, control.bids.committed)
    return found


@inline
def match(network: Dynamics, control: Control, state: State) -> None:
    while True:
        for s in range(len(state.free)):
            _fill_station(network, control, state, s)
        if not (network.flexible and _turn_down_excess(network, control, state)):
            break


@inline
def _fill_station(network: Dynamics, control: Control, state: State, s: int) -> None:
    scores, limits = control.bids.scores, control.bids.limits
    while state.free[s] > 0:
        best, best_score = -1, -math.inf
        for a in range(network.station_start[s], network.station_start[s + 1]):
            offer = scores[a] if limits[a] > state.allocation[a] else -math.inf
            best = a if offer > best_score else best
            best_score = max(offer, best_score)
        if best < 0 or (control.rests and best_score < 0):
            break
        if state.free[s] == 1:  # the usual case, in which nothing need wait for the arithmetic
            assign(network, state, best, 1.0)
            break
        assign(network, state, best, min(state.free[s], limits[best] - state.allocation[best]))


@inline
def _turn_down_excess(network: Dynamics, control: Control, state: State) -> bool:
    turned_down = False
    for j in range(len(state.waiting)):
        while state.waiting[j] < 0:
            a = _weakest_claim(network, control, state, j)
            claimed = state.allocation[a] - control.bids.committed[a]
            assign(network, state, a, max(state.waiting[j], -claimed))
            control.bids.limits[a] = state.allocation[a]
            turned_down = True
    return turned_down


@inline
def _weakest_claim(network: Dynamics, control: Control, state: State, j: int) -> int:
    weakest, scores = -1, control.bids.scores
    for i in range(network.class_start[j], network.class_start[j + 1]):  # the slowest comes last
        a = network.class_activities[i]
        if state.allocation[a] > control.bids.committed[a] and (
            weakest < 0 or not control.outbids or scores[a] <= scores[weakest]
        ):
            weakest = a
    return weakest


@inline
def _started_any(control: Control, state: State) -> bool:
    started = False
    for a in range(len(state.allocation)):
        started |= state.allocation[a] > control.bids.committed[a]
    return started


@inline
def _randomise(network: Dynamics, control: Control, state: State, rng: Stream) -> None:
    for group in range(len(network.group_start) - 1):
        if control.shares and is_lone_server(network, group):
            share_effort(network, control, state, group)
        else:
            draw_order(network, control, state, group, rng)


@inline
def is_lone_server(network: Dynamics, group: int) -> bool:
    """Whether the group is one server, which makes one choice and competes with nobody."""
    first = network.activity_station[network.group_activities[network.group_start[group]]]
    last = network.activity_station[network.group_activities[network.group_start[group + 1] - 1]]
    return first == last and network.servers[first] == 1


@inline
def draw_order(network: Dynamics, control: Control, state: State, group: int, rng: Stream) -> None:
    """Add noise so that the order of the scores, and of resting at 0, is drawn by their weights."""
    rest = gumbel(rng) if control.rests else 0.0
    for i in range(network.group_start[group], network.group_start[group + 1]):
        a = network.group_activities[i]
        if can_start(network, state, a):
            control.bids.scores[a] += gumbel(rng) - rest


@inline
def share_effort(network: Dynamics, control: Control, state: State, group: int) -> None:
    """Split a lone server by the weights. The scores become the shares."""
    s = network.activity_station[network.group_activities[network.group_start[group]]]
    activities = range(network.station_start[s], network.station_start[s + 1])
    scores, limits = control.bids.scores, control.bids.limits
    top = 0.0 if control.rests else -math.inf
    for a in activities:
        top = max(top, scores[a] if limits[a] > 0 else -math.inf)
    weight = math.exp(-top) if control.rests else 0.0
    for a in activities:
        scores[a] = math.exp(scores[a] - top) if limits[a] > 0 else 0.0
        weight += scores[a]
    for a in activities:
        if limits[a] > 0:
            scores[a] /= weight
            assign(network, state, a, scores[a])
        limits[a] = 0.0
