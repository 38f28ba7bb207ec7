"""What a run may have missed of episodes that are rare and weighty, as a part of each interval.

A run that saw no episode of a kind may have been due 3.7 of them, at 97.5%. That number, times the
mean square of their sizes over the squared mean, is what a run may have missed, unless it is more
than twice what the kind's rate would bring. `rarity.py` says what the kinds are.

A band of a long tail (`long_tails.py`) has a known rate and size. What a run misses of it is its
whole part, times the chance that none of its draws came. Those parts add up, and are doubled.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from qnet.arrays import Bools, Floats, Ints
from qnet.matrix import Sparse
from qnet.simulate.totals import Totals

SERVICE, BLOCKING, REACTION, WAITING, STARVING, LOSS, LATE = range(KINDS := 7)
LONG_SERVICE, LONG_GAP = KINDS, KINDS + 1
_SPREADS = np.array([2.0, 6, 6, 2, 2, 2, 6, 1, 1])  # an exponential time's, or its square's
UNSEEN = 3.7
_MARGIN = 2.0


@dataclass(frozen=True, eq=False)
class Missed:
    """There are N episodes. `sizes` are what their rows add to totals: [N], or [N, totals]."""

    episodes: Totals  # a sparse row for each
    kinds: Ints  # [N]
    classes: Ints
    held_up: Any  # sparse [N, J], the jobs that a row makes wait
    multiples: Floats  # [N], of its row that an episode amounts to
    expected: Floats  # [N], at most about this many fall in the run

    def amounts(self, sizes: Floats) -> Floats:
        unseen = np.minimum(_MARGIN * self.expected, self._most)
        in_tails = _MARGIN * self.expected * np.exp(-self.expected)
        return sizes * self.multiples * np.where(self.kinds < KINDS, unseen, in_tails)

    def allowances(self, sizes: Any) -> Floats:
        """Episodes that hardly come are a bias, and add up. The largest bounds all the others."""
        amounts = _scaled(sizes, self.amounts(np.ones(len(self.kinds))))
        scarce = self._scarce[amounts.rows]
        return amounts.where(scarce).sum(axis=0) + amounts.where(~scarce).max(axis=0)

    def allowance(self, sizes: Floats) -> float:
        return float(self.allowances(sizes)[0])

    def widened(self, values: Any, half_widths: Any, sizes: Any) -> Floats:
        """A figure of 0 gets an upper limit that holds by the run's length, whatever the rates."""
        own = (self.expected > 0) & np.isin(self.kinds, (SERVICE, WAITING, LOSS, LATE))
        limits = _scaled(sizes, self._most * own).max(axis=0) * (values == 0)
        return np.hypot(half_widths, np.maximum(self.allowances(sizes), limits))

    def due(self, sizes: Floats) -> float:
        """What the episodes that hardly come would add, at their rates."""
        return float(self.amounts(sizes)[self._scarce].sum() / _MARGIN)

    def awaits_jobs(self, sizes: Floats) -> bool:
        """Whether a class that adds to the total is not yet due to have had a few jobs."""
        waited_for = self._scarce & np.isin(self.kinds, (SERVICE, STARVING))
        return bool(self.amounts(sizes)[waited_for].any())

    def longer(self, factor: float) -> "Missed":
        return replace(self, expected=factor * self.expected)

    @property
    def _most(self) -> Floats:
        return UNSEEN * _SPREADS[self.kinds]

    @property
    def _scarce(self) -> Bools:
        return (_MARGIN * self.expected < self._most) | (self.kinds >= KINDS)


def _scaled(sizes: Any, factors: Floats) -> Sparse:
    """[N, totals], with each row times its factor."""
    if not sparse.issparse(sizes):
        rows = np.arange(len(sizes))
        return Sparse(rows, 0 * rows, sizes * factors, (len(sizes), 1))
    entries = sizes.tocsr().tocoo()
    return Sparse(entries.row, entries.col, entries.data * factors[entries.row], sizes.shape)
