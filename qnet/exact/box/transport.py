"""The allocation y that minimises the sum of y[a] * index[a], where jobs are scarce.

A station has so many servers and a class so many jobs, so this is a transportation problem. It is
solved by shortest augmenting paths, on nodes that are the S stations followed by the J classes.

Not idling is no linear constraint: for each activity, *either* its station is full *or* its class
has no job left. Where the cheapest allocation breaks that, we branch on which is used up.
"""

import math
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.exact.box.parameters import Parameters

MOST_NODES = 62  # a set of nodes is the bits of an integer
_ROUNDING = 1e-13


class Transport(NamedTuple):
    indices: Floats  # [A], given
    jobs: Ints  # [J], given
    best: Ints  # [A], the answer
    trial: Ints  # [A]
    room: Ints  # [S + J], free servers and waiting jobs under `trial`
    distance: Floats  # [S + J]
    reached_by: Ints  # [S + J], an activity, or -1 where a path starts
    branches: Ints  # a stack of sets of nodes that must be used up


def empty_transport(network: Parameters) -> Transport:
    n_activities, n_classes = len(network.service_rates), len(network.arrival_rates)
    n_nodes = len(network.servers) + n_classes
    return Transport(
        indices=np.zeros(n_activities),
        jobs=np.zeros(n_classes, np.int64),
        best=np.zeros(n_activities, np.int64),
        trial=np.zeros(n_activities, np.int64),
        room=np.zeros(n_nodes, np.int64),
        distance=np.zeros(n_nodes),
        reached_by=np.zeros(n_nodes, np.int64),
        branches=np.zeros(n_nodes + 2, np.int64),
    )


@inline
def cheapest_allocation(network: Parameters, problem: Transport) -> float:
    """Fill in `problem.best`, and return its cost."""
    _clear(network, problem)
    for s in range(len(network.servers)):
        _fill_alone(network, problem, s)
    if network.flexible and _stations_interfere(network, problem):
        return _branch_and_bound(network, problem)
    _keep(problem)
    return _cost(problem)


@inline
def _fill_alone(network: Parameters, problem: Transport, s: int) -> None:
    """Fill a station in order of index, as if no other station wanted its jobs."""
    while problem.room[s] > 0:
        choice, least = -1, math.inf
        for a in range(network.station_start[s], network.station_start[s + 1]):
            unused = problem.trial[a] == 0 and problem.jobs[network.activity_class[a]] > 0
            if unused and problem.indices[a] < least:
                choice, least = a, problem.indices[a]
        if choice < 0 or (network.idling[s] and least > 0):
            break
        servers = min(problem.room[s], problem.jobs[network.activity_class[choice]])
        problem.trial[choice] = servers
        problem.room[s] -= servers
        problem.room[_class_node(network, choice)] -= servers


@inline
def _stations_interfere(network: Parameters, problem: Transport) -> bool:
    """Whether two want one job, or one serves at a loss and might be spared by another."""
    found = False
    for a in range(len(problem.trial)):
        found |= problem.room[_class_node(network, a)] < 0
        found |= problem.trial[a] > 0 and problem.indices[a] > 0
    return found


@inline
def _branch_and_bound(network: Parameters, problem: Transport) -> float:
    least, depth = math.inf, 1
    problem.branches[0] = 0
    while depth > 0:
        depth -= 1
        required = problem.branches[depth]
        _transport(network, problem, required)
        cost = _cost(problem)
        if cost >= least or not _uses_up(problem, required):
            continue
        a = _neglected_activity(network, problem)
        if a < 0:
            least = cost
            _keep(problem)
        else:
            problem.branches[depth] = required | 1 << _class_node(network, a)
            problem.branches[depth + 1] = required | 1 << network.activity_station[a]
            depth += 2
    return least


@inline
def _transport(network: Parameters, problem: Transport, required: int) -> None:
    """The cheapest allocation, given a bonus at the required nodes that outweighs any path."""
    bonus = 1e-300
    for a in range(len(problem.indices)):
        bonus += 2 * abs(problem.indices[a])
    _clear(network, problem)
    while True:
        _shortest_paths(network, problem, required, bonus)
        end, least = -1, 0.0
        for node in range(len(network.servers), len(problem.room)):
            length = problem.distance[node] - bonus * (required >> node & 1)
            if problem.room[node] > 0 and length < least:
                end, least = node, length
        if end < 0:
            break
        _augment(network, problem, end)


@inline
def _shortest_paths(network: Parameters, problem: Transport, required: int, bonus: float) -> None:
    """Bellman-Ford from the free servers. A path may take a server off a job and use it again."""
    distance, slack = problem.distance, _ROUNDING * bonus
    for node in range(len(distance)):
        starts = node < len(network.servers) and problem.room[node] > 0
        distance[node] = -bonus * (required >> node & 1) if starts else math.inf
        problem.reached_by[node] = -1
    changed = True
    while changed:
        changed = False
        for a in range(len(problem.indices)):
            s, j, index = network.activity_station[a], _class_node(network, a), problem.indices[a]
            if distance[s] + index < distance[j] - slack:
                distance[j], problem.reached_by[j], changed = distance[s] + index, a, True
            elif problem.trial[a] > 0 and distance[j] - index < distance[s] - slack:
                distance[s], problem.reached_by[s], changed = distance[j] - index, a, True
        slack *= 2  # ends any cycle that rounding has made look negative


@inline
def _augment(network: Parameters, problem: Transport, end: int) -> None:
    """Move as many servers as the path to the class node `end` can take."""
    servers = problem.room[end]
    s = network.activity_station[problem.reached_by[end]]
    while problem.reached_by[s] >= 0:
        servers = min(servers, problem.trial[problem.reached_by[s]])
        s = network.activity_station[
            problem.reached_by[_class_node(network, problem.reached_by[s])]
        ]
    servers = min(servers, problem.room[s])
    problem.room[s] -= servers
    problem.room[end] -= servers
    while True:
        problem.trial[problem.reached_by[end]] += servers
        given_up = problem.reached_by[network.activity_station[problem.reached_by[end]]]
        if given_up < 0:
            break
        problem.trial[given_up] -= servers
        end = _class_node(network, given_up)


@inline
def _neglected_activity(network: Parameters, problem: Transport) -> int:
    """An activity that has both a free server and a waiting job and may not rest, or -1."""
    for a in range(len(problem.trial)):
        s, j = network.activity_station[a], _class_node(network, a)
        if problem.room[s] > 0 and problem.room[j] > 0 and not network.idling[s]:
            return a
    return -1


@inline
def _uses_up(problem: Transport, nodes: int) -> bool:
    left = 0
    for node in range(len(problem.room)):
        left += problem.room[node] * (nodes >> node & 1)
    return left == 0


@inline
def _class_node(network: Parameters, a: int) -> int:
    return len(network.servers) + network.activity_class[a]


@inline
def _clear(network: Parameters, problem: Transport) -> None:
    for a in range(len(problem.trial)):
        problem.trial[a] = 0
    for s in range(len(network.servers)):
        problem.room[s] = network.servers[s]
    for j in range(len(problem.jobs)):
        problem.room[len(network.servers) + j] = problem.jobs[j]


@inline
def _cost(problem: Transport) -> float:
    cost = 0.0
    for a in range(len(problem.trial)):
        cost += problem.trial[a] * problem.indices[a]
    return cost


@inline
def _keep(problem: Transport) -> None:
    for a in range(len(problem.trial)):
        problem.best[a] = problem.trial[a]
