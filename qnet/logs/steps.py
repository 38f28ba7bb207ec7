"""The steps of each case in their order, which does not depend on that of the log's rows."""

from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd

from qnet.logs.sums import sums_by
from qnet.logs.visits import Visits

_LONGEST_TIE = 5  # steps, of which every order is tried


def in_order(visits: Visits) -> Visits:
    return _with_arrivals(_untied(_by_time(visits)))


def _by_time(visits: Visits) -> Visits:
    """Steps of a case that have the same times go in the order that their classes usually do."""
    begun = np.where(np.isnan(visits.wait_end), visits.seen, visits.wait_end)
    opened = pd.Series(visits.seen).groupby(visits.case).transform("min").to_numpy()
    steps = pd.Series(begun).groupby(visits.case).rank().to_numpy()
    stages = np.bincount(visits.job_class, steps) / np.bincount(visits.job_class)
    ties = visits.server, visits.job_class, stages[visits.job_class], visits.seen, visits.end, begun
    by_time = np.lexsort(ties)
    cases = pd.factorize(visits.case[by_time])[0]  # numbered whatever the order of the rows
    order = np.lexsort((cases, opened[by_time]))
    return replace(visits.only(by_time[order]), case=cases[order])


def _untied(visits: Visits) -> Visits:
    """Rounding can put short steps at one moment. They take the order of the likeliest routes."""
    times = np.nan_to_num([visits.seen, visits.wait_end, visits.end])
    follows = ~visits.first & (times == np.roll(times, 1, axis=1)).all(axis=0)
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
    return replace(visits, arrival=arrival, seen=np.fmin(visits.seen, arrival))
