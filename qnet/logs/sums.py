"""Sums by group, and the levels of stretches of time that overlap."""

from typing import Any

import numpy as np

from qnet.arrays import Floats, Ints


def sums_by(groups: Ints, amounts: Any = None, size: int = 0) -> Floats:
    """Of the amounts in each group, or else the groups' sizes."""
    return np.bincount(groups, amounts, size).astype(np.float64)


def level_at(starts: Floats, ends: Floats, times: Floats) -> Ints:
    """How many of the stretches are open just after each time."""
    return np.sort(starts).searchsorted(times, "right") - np.sort(ends).searchsorted(times, "right")
