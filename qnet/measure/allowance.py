"""What a run may have missed of episodes that are rare and weighty, as a part of each interval.

A run that saw no episode of a kind may have been due 3.7 of them, at 97.5%. That number, times the
mean square of their sizes over the squared mean, is what a run may have missed, unless it is more
than twice what the kind's rate would bring. `rarity.py` says what the kinds are.

A band of a long tail (`long_tails.py`) has a known rate and size. What a run misses of it is its
whole part, times the chance that none of its draws came. Those parts add up, and are doubled.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.estimate import Estimate
from qnet.simulate.totals import Totals

SERVICE, BLOCKING, REACTION, WAITING, STARVING, LOSS = range(KINDS := 6)
LONG_SERVICE, LONG_GAP = KINDS, KINDS + 1
_SPREADS = np.array([2.0, 6, 6, 2, 2, 2, 1, 1])  # an exponential time's, or its square's
UNSEEN = 3.7
_MARGIN = 2.0


@dataclass(frozen=True, eq=False)
class Missed:
    """There are N episodes. `sizes` [N] are what their rows add to a total."""

    episodes: Totals  # a row for each
    kinds: Ints  # [N]
    classes: Ints
    held_up: Floats  # [N, J], the jobs that a row makes wait
    multiples: Floats  # [N], of its row that an episode amounts to
    expected: Floats  # [N], at most about this many fall in the run

    def amounts(self, sizes: Floats) -> Floats:
        unseen = np.minimum(_MARGIN * self.expected, self._most)
        in_tails = _MARGIN * self.expected * np.exp(-self.expected)
        return sizes * self.multiples * np.where(self.kinds < KINDS, unseen, in_tails)

    def allowance(self, sizes: Floats) -> float:
        """Episodes that hardly come are a bias, and add up. The largest bounds all the others."""
        amounts, scarce = self.amounts(sizes), self._scarce
        return float(amounts[scarce].sum() + amounts[~scarce].max(initial=0.0))

    def widened(self, seen: Estimate, sizes: Floats) -> Estimate:
        """A figure of 0 gets an upper limit that holds by the run's length, whatever the rates."""
        allowance = self.allowance(sizes)
        if not seen.value:
            own = (self.expected > 0) & np.isin(self.kinds, (SERVICE, WAITING, LOSS))
            allowance = max(allowance, (self._most * sizes * own).max())
        return Estimate(seen.value, math.hypot(seen.half_width, allowance))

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
