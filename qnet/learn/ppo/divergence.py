"""Notice a critic that diverges, and keep the last good state to go back to.

The chains meet some holding cost, and the critic foresees an average cost, which can hardly be
below that. Their *strain* is the larger of the two, plus whatever the foreseen cost falls short by.
While training is sound it is just the policy's cost. It grows if the critic's drift goes wrong in
either direction, or if the policy leads the chains away.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_WINDOW = 8  # iterations, whose strains are judged by their median
_DIVERGED = 3.0  # times the strain of the first window, which is the first policy's
_GOOD = 1.15  # times the least strain so far
_PREFIX = "good_"


def strain(foreseen: float, held: float, rewards: float = 0.0) -> float:
    """`rewards` are about the rate that could be earned."""
    foreseen += 2 * rewards
    return max(foreseen, 2 * held - foreseen) if math.isfinite(foreseen + held) else math.inf


@dataclass
class Watch:
    good: dict[str, Any]  # a checkpoint
    candidate: dict[str, Any]  # that from the start of this window, which its strain will judge
    strains: list[float] = field(default_factory=list)  # of this window
    first: float = math.nan
    least: float = math.inf

    def has_diverged(self, strain: float, checkpoint: dict[str, Any]) -> bool:
        """Call it after each iteration. If so, the next one is to start from `good`."""
        self.strains.append(strain)
        if len(self.strains) < _WINDOW and strain < math.inf:
            return False
        typical, self.strains = float(np.median(self.strains)), []
        if strain == math.inf or typical > _DIVERGED * self.first > 0:
            self.candidate = self.good
            return True
        self.first = typical if math.isnan(self.first) else self.first
        self.least = min(self.least, typical)
        if typical <= _GOOD * self.least:
            self.good = self.candidate
        self.candidate = checkpoint
        return False

    def arrays(self) -> dict[str, Any]:
        states = {
            f"{_PREFIX}{n}_{key}": value
            for n, state in enumerate([self.good, self.candidate])
            for key, value in state.items()
        }
        return states | {"strains": np.array([self.first, self.least, *self.strains])}

    @classmethod
    def resumed(cls, saved: dict[str, Any], present: dict[str, Any]) -> "Watch":
        """Raises KeyError or ValueError if the arrays do not fit."""
        if "strains" not in saved:
            return cls(present, present)
        good, candidate = ({key: saved[f"{_PREFIX}{n}_{key}"] for key in present} for n in (0, 1))
        first, least, *strains = saved["strains"].astype(np.float64).tolist()
        return cls(good, candidate, strains, first, least)
