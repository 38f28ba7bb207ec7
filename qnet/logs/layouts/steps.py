"""The steps of each case in their order, which does not depend on that of the log's rows."""

from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd

from qnet.arrays import Floats, Ints
from qnet.logs.sums import least_by, sorted_by, sums_by
from qnet.logs.visits import Visits

_LONGEST_TIE = 5  # steps, of which every order is tried


def in_order(visits: Visits) -> Visits:
    return _with_arrivals(_untied(_by_time(visits)))


def _by_time(visits: Visits) -> Visits:
    """Steps of a case that have the same times go in the order that their classes usually do."""
    begun = np.where(np.isnan(visits.wait_end), visits.seen, visits.wait_end)
    opened = least_by(visits.case, visits.seen)
    ties = [visits.end, visits.seen, visits.job_class, visits.server]
    if np.bincount(visits.case).max() > 1:
        order = sorted_by(visits.case, begun)
        steps = _places(visits.case[order], begun[order])
        stages = sums_by(visits.job_class[order], steps) / sums_by(visits.job_class).clip(1)
        ties.insert(2, stages[visits.job_class])
    by_time = sorted_by(opened, begun, *ties)
    cases = pd.factorize(visits.case[by_time])[0]  # numbered whatever the order of the rows
    order = np.argsort(cases, kind="stable")
    return visits.only(by_time[order]).changed(case=cases[order])


def _places(cases: Ints, times: Floats) -> Floats:
    """Of sorted steps within their cases. Those at one time share the mean of theirs."""
    rows, opens = np.arange(len(cases)), np.append(True, cases[1:] != cases[:-1])
    runs = np.cumsum(opens | np.append(True, times[1:] != times[:-1])) - 1
    return (sums_by(runs, rows) / sums_by(runs))[runs] - np.maximum.accumulate(rows * opens)


def _untied(visits: Visits) -> Visits:
    """Rounding can put short steps at one moment. They take the order of the likeliest routes."""
    follows = ~visits.first
    for times in visits.seen, visits.wait_end, visits.end:
        follows[1:] &= (times[1:] == times[:-1]) | np.isnan(times[1:]) & np.isnan(times[:-1])
    if not follows.any():
        return visits
    size, classes = len(visits.class_names), visits.job_class  # class `size` is the outside
    last, tied = np.roll(visits.first, -1), follows | np.roll(follows, -1)
    before = np.where(visits.first, size, np.roll(classes, 1))
    after = np.where(last, size, np.roll(classes, -1))
    sure = ~tied & (visits.first | ~np.roll(tied, 1))
    moves = np.append(
        (before * (size + 1) + classes)[sure], classes[last & ~tied] * (size + 1) + size
    )
    counts = sums_by(moves, size=(size + 1) ** 2).reshape(size + 1, -1) + 0.01
    odds = np.log(counts / counts.sum(axis=1, keepdims=True))

    @cache
    def likeliest(*path: int) -> tuple[int, ...]:
        def likelihood(order: tuple[int, ...]) -> float:
            steps = [path[0], *(path[i + 1] for i in order), path[-1]]
            return round(odds[steps[:-1], steps[1:]].sum(), 9)

        return max(permutations(range(len(path) - 2)), key=likelihood)

    rows = np.arange(len(classes))
    opens, closes = np.flatnonzero(tied & ~follows), np.flatnonzero(tied & ~np.roll(follows, -1))
    for i, j in zip(opens.tolist(), closes.tolist(), strict=True):
        if j - i < _LONGEST_TIE:
            rows[i : j + 1] = np.add(i, likeliest(before[i], *classes[i : j + 1], after[j]))
    return visits.only(rows)


def _with_arrivals(visits: Visits) -> Visits:
    """A later step with no arrival came when the one before it ended."""
    ready = np.minimum(np.roll(visits.end, 1), visits.wait_end)
    arrival = np.where(np.isnan(visits.arrival) & ~visits.first, ready, visits.arrival)
    return visits.changed(arrival=arrival, seen=np.fmin(visits.seen, arrival))
