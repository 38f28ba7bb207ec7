"""Sums by group, and the levels of stretches of time that overlap."""

from typing import Any

import numpy as np
import pandas as pd

from qnet.arrays import Bools, Floats, Ints


def sums_by(groups: Ints, amounts: Any = None, size: int = 0) -> Floats:
    """Of the amounts in each group, or else the groups' sizes."""
    return np.bincount(groups, amounts, size).astype(np.float64)


def level_at(starts: Floats, ends: Floats, times: Floats) -> Ints:
    """How many of the stretches are open just after each time."""
    return np.sort(starts).searchsorted(times, "right") - np.sort(ends).searchsorted(times, "right")


def least_by(groups: Ints, values: Floats) -> Floats:
    """For each row, the least value in its group that is not NaN. Groups count from 0."""
    least = np.full(groups.max(initial=0) + 1, np.nan)
    np.fmin.at(least, groups, values)
    return least[groups]


def sorted_by(first: Any, second: Any, *others: Any) -> Ints:
    """The rows in the order of the first key, then of the next. Ties keep their order.

    Logs are nearly in order and have few ties, so this is far quicker than sorting by all keys.
    """
    pairs = np.empty(len(first), np.complex128)
    pairs.real, pairs.imag = (np.nan_to_num(key, nan=np.inf) for key in (first, second))
    order = np.argsort(pairs, kind="stable")
    if others and len(order):
        same = (pairs := pairs[order])[1:] == pairs[:-1]
        rows = order[tied := np.append(same, False) | np.append(False, same)]
        order[tied] = rows[np.lexsort([key[rows] for key in (first, second, *others)][::-1])]
    return order


def freed_at(owners: Ints, starts: Floats, ends: Floats) -> Floats:
    """When each stretch's owner had finished all its earlier ones. NaN if there were none."""
    rows = np.flatnonzero((owners >= 0) & (starts <= ends))
    rows = rows[sorted_by(starts[rows], ends[rows])]
    keys = owners[rows].astype(np.min_scalar_type(owners.max(initial=0)))  # for a radix sort
    rows = rows[np.argsort(keys, kind="stable")]
    owners, freed = owners[rows], np.full(len(starts), np.nan)
    latest = pd.Series(ends[rows]).groupby(owners, sort=False).cummax().to_numpy()
    freed[rows[1:]] = np.where(owners[1:] == owners[:-1], latest[:-1], np.nan)
    return freed


def overlapped(owners: Ints, starts: Floats, ends: Floats) -> Bools:
    """Whether each stretch began while its owner had another."""
    return freed_at(owners, starts, ends) > starts


def run_lengths(flags: Bools) -> Ints:
    """For each slot of a cycle, the length of the unbroken run of true flags that it is in."""
    runs = np.cumsum(~flags)
    runs[runs == 0] = runs[-1]
    return np.bincount(runs, flags).astype(np.int64)[runs] * flags
