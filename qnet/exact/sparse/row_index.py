"""Rows of counts, numbered as they are first seen: a hash table with linear probing."""

import math

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Ints
from qnet.compiled.kernel import inline, kernel
from qnet.exact.generator import chunks
from qnet.policies.memo import hash_multipliers, hash_of

Rows = NDArray[np.int32]
ABSENT = -1
_FIRST_ROWS = 1024
_WORD_BITS = 62


class RowIndex:
    def __init__(self, width: int) -> None:
        self._multipliers, self.count = hash_multipliers(width), 0
        self._refill(np.zeros((_FIRST_ROWS, width), np.int32))

    @property
    def rows(self) -> Rows:
        return self._rows[: self.count]

    def find(self, rows: Rows) -> Ints:
        """The number of each row, or ABSENT."""
        return self._look_up(rows, adds=False)

    def add(self, rows: Rows) -> Ints:
        if (needed := self.count + len(rows)) > len(self._rows):
            larger = np.zeros((2 * needed, self._rows.shape[1]), np.int32)
            larger[: self.count] = self.rows
            self._refill(larger)
        return self._look_up(rows, adds=True)

    def renumber(self, order: Ints) -> None:
        self._refill(self.rows[order])

    def _refill(self, rows: Rows) -> None:
        """At least half of the places stay empty, so every probe ends, and soon."""
        count, self.count, self._rows = self.count, 0, rows
        self._places = np.full(2 ** (2 * len(rows) - 1).bit_length(), ABSENT, np.int32)
        for part in chunks(count):
            self._look_up(rows[part], adds=True)

    def _look_up(self, rows: Rows, adds: bool) -> Ints:
        numbers, asked = np.empty(len(rows), np.int64), np.ascontiguousarray(rows, np.int32)
        known = self._multipliers, self._places, self._rows
        self.count = _number_rows(known, self.count, asked, numbers, adds)
        return numbers


def lexicographic_order(rows: Rows) -> Ints:
    """Columns are packed into few words first, since a sort passes over each of its keys."""
    words, bits = [np.zeros(len(rows), np.int64)], 0
    for column in (counts - counts.min() for counts in rows.T):  # some can be below 0
        width = math.ceil(math.log2(int(column.max()) + 1))
        if (bits := bits + width) > _WORD_BITS:
            words, bits = [*words, np.zeros(len(rows), np.int64)], width
        words[-1] = words[-1] << width | column
    return np.lexsort(words[::-1])


@kernel
def _number_rows(
    known: tuple[NDArray[np.uint64], NDArray[np.int32], Rows],
    count: int,
    asked: Rows,
    numbers: Ints,
    adds: bool,
) -> int:
    multipliers, places, rows = known
    for n in range(len(asked)):
        key = hash_of(multipliers, asked[n])
        # The hash is linear, so the rows of a lattice would bunch together without this mixing.
        key = (key ^ key >> np.uint64(32)) * (multipliers[0] | np.uint64(1))
        place = np.int64(key >> np.uint64(32)) & (len(places) - 1)
        while places[place] != ABSENT and _differ(rows[places[place]], asked[n]):
            place = (place + 1) & (len(places) - 1)
        if places[place] == ABSENT and adds:
            for i in range(asked.shape[1]):
                rows[count, i] = asked[n, i]
            places[place] = count
            count += 1
        numbers[n] = places[place]
    return count


@inline
def _differ(row: Rows, other: Rows) -> bool:
    found = False
    for i in range(len(row)):
        found |= row[i] != other[i]
    return found
