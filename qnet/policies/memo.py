"""Answers already worked out, for chains that keep returning to the same states.

Each state has one slot, which holds whichever state came last. States are told apart by a 64-bit
hash of their counts. Where few states recur the memo stops looking, so it never costs much.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Floats, Ints
from qnet.compiled.kernel import inline
from qnet.policies.policy import PerProcess

_ENTRIES = 2**16  # half a megabyte, to stay in a core's own cache
_PATIENCE, _WORTH = 8192, 8  # the misses allowed at first, and those that a hit pays for


class Memo(NamedTuple):
    multipliers: NDArray[np.uint64]  # [counts]
    keys: NDArray[np.uint64]  # [a power of two]
    answers: Floats  # [the same, width]
    patience: Ints  # [1]


@dataclass(frozen=True)
class EmptyMemo(PerProcess):
    n_counts: int
    width: int

    def here(self) -> Memo:
        slots = 2 ** (max(_ENTRIES // (self.width or _ENTRIES), 1).bit_length() - 1)
        keys, answers = np.zeros(slots, np.uint64), np.empty((slots, self.width))
        return Memo(hash_multipliers(self.n_counts), keys, answers, np.array([_PATIENCE]))


def hash_multipliers(n_counts: int) -> NDArray[np.uint64]:
    return np.random.SFC64(0).random_raw((n_counts,))


@inline
def hash_of(multipliers: NDArray[np.uint64], counts: NDArray[Any]) -> np.uint64:
    key = np.uint64(0)
    for i in range(len(counts)):
        key += multipliers[i] * np.uint64(int(counts[i]))
    return key


@inline
def recall(memo: Memo, counts: NDArray[Any]) -> tuple[Floats, bool]:
    """The state's row of answers, and whether it is filled. If not, the caller must fill it."""
    if memo.patience[0] <= 0:
        return memo.answers[0], False
    key = ~hash_of(memo.multipliers, counts)  # so that the empty state is not an empty slot
    slot = int(key >> np.uint64(40)) & (len(memo.keys) - 1)
    known = memo.keys[slot] == key
    memo.keys[slot] = key
    memo.patience[0] += _WORTH if known else -1
    return memo.answers[slot], known
