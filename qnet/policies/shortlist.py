"""The few activities that a decision can concern, so that the allocator need look at no others.

The allocator counts stations and activities by their positions in the shortlist. With None in its
place a position is the number itself, and the lookups are compiled out.
"""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.network import Network
from qnet.model.state import Part


class Shortlist(NamedTuple):
    stations: Ints  # in order
    start: Ints  # of each one's activities
    activities: Ints
    made: Ints  # [1]: the outcome of the last move that was not plain
    by_station: bool  # whether the scorer can be asked about one station alone


def new_shortlist(network: Network, by_station: bool) -> Shortlist:
    sizes = network.n_stations, network.n_stations + 1, network.n_activities
    stations, start, activities = (np.zeros(size, np.int64) for size in sizes)
    return Shortlist(stations, start, activities, np.array([NONE]), by_station)


@inline
def station_at(shortlist: Shortlist | None, k: int) -> int:
    if shortlist is None:
        return k
    return shortlist.stations[k]


@inline
def activity_at(shortlist: Shortlist | None, i: int) -> int:
    if shortlist is None:
        return i
    return shortlist.activities[i]


@inline
def positions_at(shortlist: Shortlist | None, model: Dynamics, k: int) -> range:
    """Of the activities of the station at position k."""
    if shortlist is None:
        return range(model.station_start[k], model.station_start[k + 1])
    return range(shortlist.start[k], shortlist.start[k + 1])


@inline
def note_move(shortlist: Shortlist | None, outcome: int) -> None:
    if shortlist is not None:
        shortlist.made[0] = outcome


@inline
def part_to_score(shortlist: Shortlist, k: int) -> Part:
    """By true numbers: the station at position k, with the span of its listed activities."""
    s, first, last = shortlist.stations[k], shortlist.start[k], shortlist.start[k + 1] - 1
    return Part(s, s + 1, shortlist.activities[first], shortlist.activities[last] + 1)


@inline
def link_listed(shortlist: Shortlist, k: int, skips: Ints | None) -> None:
    """So that a scorer can go from each of the station's listed activities to the next."""
    if skips is None:
        return
    for i in range(shortlist.start[k], shortlist.start[k + 1] - 1):
        skips[shortlist.activities[i]] = shortlist.activities[i + 1] - shortlist.activities[i] - 1
