"""The activities that may have a job waiting, so that a station with hundreds need not ask each.

A mark is set as a job comes to wait, and dropped when the queue is next found empty.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from qnet.compiled.kernel import inline
from qnet.model.dynamics import Dynamics

Marks = NDArray[np.uint64]  # a bit for each activity; or none, where all count as marked
_WIDE = 24  # activities at a station


def is_wide(model: Dynamics) -> bool:
    return np.diff(model.station_start).max() >= _WIDE and not model.preemptive


def new_marks(model: Dynamics) -> Marks:
    return ~np.zeros((len(model.activity_class) // 64 + 1) * is_wide(model), np.uint64)


@inline
def mark(marks: Marks, model: Dynamics, j: int) -> None:
    for i in range(model.class_start[j], model.class_start[j + 1] * (len(marks) > 0)):
        a = model.class_activities[i]
        marks[a >> 6] |= np.uint64(1) << np.uint64(a & 63)


@inline
def mark_all(marks: Marks) -> None:
    for word in range(len(marks)):
        marks[word] = ~np.uint64(0)


@inline
def unmark(marks: Marks, a: int) -> None:
    marks[a >> 6] &= ~(np.uint64(1) << np.uint64(a & 63))


@inline
def next_marked(marks: Marks, a: int, last: int) -> int:
    """From this one on. If there is none before `last`, it is at least that."""
    while len(marks) and a < last:
        bits = marks[a >> 6] >> np.uint64(a & 63)
        if bits:
            return a + int(np.int64(trailing_zeros(bits)))
        a = (a | 63) + 1
    return a
