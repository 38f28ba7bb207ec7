"""The simulator's bookkeeping for a network that is cut into parts.

A sum tree over the parts' rates finds the next event, at a cost of the logarithm of their
number. A part's slots are integrated over time only when an outcome is about to disturb it.
"""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats
from qnet.compiled.kernel import inline
from qnet.model.dependents import Dependents
from qnet.model.dynamics import NOTHING, Dynamics
from qnet.model.state import State
from qnet.simulate.totals import Tallies

_RESOLUTION = 1e-6  # a step this short beside the clock would lose digits, so the clock restarts


class Parts(NamedTuple):
    dependents: Dependents
    rates: Floats  # node i is the sum of nodes 2i and 2i + 1, and the second half are the parts
    clocks: Floats  # the time up to which each part is tallied, and last the present


def new_parts(dependents: Dependents) -> Parts:
    count = len(dependents.parts)
    return Parts(dependents, np.zeros(2 << (count - 1).bit_length()), np.zeros(count + 1))


@inline
def set_rate(parts: Parts, p: int, rate: float) -> None:
    """Each sum is made afresh, so rounding never builds up."""
    node = len(parts.rates) // 2 + p
    parts.rates[node] = rate
    while node > 1:
        rate += parts.rates[node ^ 1]
        node >>= 1
        parts.rates[node] = rate


@inline
def part_at(parts: Parts, point: float) -> tuple[int, float]:
    """The part whose rate covers the point, with all laid end to end, and the point within it."""
    node, leaves = 1, len(parts.rates) // 2
    while node < leaves:
        left = parts.rates[2 * node]
        beyond = point >= left
        node, point = 2 * node + beyond, point - (left if beyond else 0.0)
    return min(node - leaves, len(parts.clocks) - 2), point  # rounding may lead past the last


@inline
def pass_time(model: Dynamics, parts: Parts, state: State, tallies: Tallies, time: float) -> None:
    if time < _RESOLUTION * parts.clocks[-1]:
        tally_all(model, parts, state, tallies)
    parts.clocks[-1] += time


@inline
def tally(model: Dynamics, parts: Parts, state: State, tallies: Tallies, outcome: int) -> None:
    """Bring the integrals up to now, in the parts that depend on the outcome."""
    dependents, sums = parts.dependents, len(state.slots) - len(tallies.slots)
    now = parts.clocks[-1]
    for i in range(dependents.start[outcome], dependents.start[outcome + 1]):
        p = dependents.affected[i]
        part, time = dependents.parts[p], now - parts.clocks[p]
        parts.clocks[p] = now
        for member in range(part.first_member, part.last_member):
            slot = dependents.members[member]
            tallies.slots[slot - sums] += state.slots[slot] * time
        for a in range(part.first, part.last if len(tallies.squared_jobs) else 0):
            j = model.activity_class[a]
            if a == model.class_activities[model.class_start[j]]:  # once for each class
                tallies.squared_jobs[j] += state.jobs[j] * (state.jobs[j] * time)


@inline
def tally_all(model: Dynamics, parts: Parts, state: State, tallies: Tallies) -> None:
    """It also restarts the clock."""
    tally(model, parts, state, tallies, NOTHING)
    for p in range(len(parts.clocks)):
        parts.clocks[p] = 0.0
