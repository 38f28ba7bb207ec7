"""Cover a need with unbroken shifts of given lengths, for the fewest paid hours.

It is Dantzig's (1954) covering program, on a period that repeats.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnet.analysis.linear_program import least_whole_numbers
from qnet.arrays import Bools, Floats, Ints
from qnet.matrix import Sparse

_CLOSED = 100  # the cost of a block in which nobody comes or is needed, in that of another
_ROUNDING = 1e-9


class Roster(NamedTuple):
    counts: Ints  # [lengths, blocks]: the shifts that start in each
    rostered: Ints  # [blocks]
    on_duty: Ints  # those of them who are left after shrinkage


@dataclass(frozen=True)
class Shifts:
    lengths: tuple[int, ...]  # in blocks
    shrinkage: float  # the share of those rostered who are not at work

    def to_roster(self, need: Ints) -> Floats:
        return np.ceil(need / (1 - self.shrinkage) - _ROUNDING)

    def cover(self, need: Ints, has_work: Bools) -> Roster:
        blocks, share = len(need), 1 - self.shrinkage
        lengths = np.repeat(self.lengths, blocks)
        shifts = np.repeat(np.arange(len(lengths)), lengths)
        into = np.arange(len(shifts)) - (lengths.cumsum() - lengths)[shifts]
        covers = Sparse.of((shifts + into) % blocks, shifts, 1.0, (blocks, len(lengths)))
        wanted = self.to_roster(need)
        costs = np.where(has_work | (need > 0), 1.0, _CLOSED) @ covers
        most = np.full(len(lengths), wanted.max())
        counts = least_whole_numbers(costs, covers.csr(), wanted, most)
        rostered = (covers @ counts).astype(np.int64)
        on_duty = np.floor(share * rostered + _ROUNDING).astype(np.int64)
        return Roster(counts.reshape(-1, blocks), rostered, on_duty)
