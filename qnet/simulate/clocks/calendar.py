"""The event calendar: a binary heap of times, in which any owner's entry can be cancelled."""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE


class Calendar(NamedTuple):
    times: Floats  # the earliest first
    owners: Ints
    places: Ints  # of each owner's entry, or NONE
    size: Ints  # [1]


def new_calendar(owners: int) -> Calendar:
    nobody = np.full(owners, NONE, np.int64)
    return Calendar(np.zeros(owners), nobody, nobody.copy(), np.zeros(1, np.int64))


def doubled_calendar(calendar: Calendar) -> Calendar:
    places = np.append(calendar.places, np.full_like(calendar.places, NONE))
    return Calendar(np.tile(calendar.times, 2), np.tile(calendar.owners, 2), places, calendar.size)


@inline
def book(calendar: Calendar, owner: int, time: float) -> None:
    """The owner must have no entry."""
    calendar.size[0] += 1
    _put(calendar, _rise(calendar, calendar.size[0] - 1, time), owner, time)


@inline
def cancel(calendar: Calendar, owner: int) -> None:
    """If it has an entry. The last one fills the hole."""
    hole = calendar.places[owner]
    if hole == NONE:
        return
    calendar.places[owner] = NONE
    calendar.size[0] -= 1
    last = calendar.size[0]
    if hole < last:
        time, moved = calendar.times[last], calendar.owners[last]
        _put(calendar, _sink(calendar, _rise(calendar, hole, time), time), moved, time)


@inline
def _rise(calendar: Calendar, hole: int, time: float) -> int:
    while hole > 0 and calendar.times[(hole - 1) >> 1] > time:
        parent = (hole - 1) >> 1
        _put(calendar, hole, calendar.owners[parent], calendar.times[parent])
        hole = parent
    return hole


@inline
def _sink(calendar: Calendar, hole: int, time: float) -> int:
    size = calendar.size[0]
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and calendar.times[child + 1] < calendar.times[child]
        if calendar.times[child] >= time:
            break
        _put(calendar, hole, calendar.owners[child], calendar.times[child])
        hole = child
    return hole


@inline
def _put(calendar: Calendar, place: int, owner: int, time: float) -> None:
    calendar.times[place], calendar.owners[place], calendar.places[owner] = time, owner, place
