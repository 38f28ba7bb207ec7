"""Local search on a vector of parameters, by races."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from qnet.arrays import Floats
from qnet.policies.policy import Policy
from qnet.tune.search import Search

_STEPS = 3
_MOST_JOINED = 7


def climb(
    search: Search,
    rule: str,
    point: Floats,
    neighbours: Callable[[Floats], Sequence[Floats]],
    build: Callable[[Floats], Policy],
) -> Floats:
    """Race a point against its neighbours, and then against the best of their changes joined.

    The second race is on fresh numbers, so a change that won by luck is seldom kept.
    """
    for step in range(_STEPS):
        if not search.can_race(rule):
            break
        part = 1 / min(2, _STEPS - step)
        ranked = search.rank(rule, [point, *neighbours(point)], build, 0.75 * part)
        best = search.rank(rule, _joined(point, ranked), build, part / (4 - 3 * part))[0]
        if best is point:
            break
        point = best
    return point


def _joined(point: Floats, ranked: Sequence[Floats]) -> list[Floats]:
    """The point; then with the best change, with the best two, and so on."""
    better = itertools.takewhile(lambda other: other is not point, ranked[:_MOST_JOINED])
    joined = [point]
    for other in better:
        free = (other != point) & (joined[-1] == point)
        if free.any():
            joined.append(np.where(free, other, joined[-1]))
    return joined


def changed(point: Floats, index: int, value: float) -> Floats:
    other = point.copy()
    other[index] = value
    return other
