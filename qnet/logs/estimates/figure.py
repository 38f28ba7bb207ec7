"""An estimated parameter, before rounding."""

import math
from dataclasses import dataclass

from qnet.estimate import Estimate


@dataclass(frozen=True)
class Figure:
    value: float
    error: float  # the standard error
    count: int  # of the rows behind it

    def estimate(self, scale: float = 1.0) -> Estimate:
        error = self.error * (self.error > 1e-5 * self.value)  # less comes from the last digit
        return Estimate(scale * self.value, scale * 1.96 * error)

    @property
    def digits(self) -> int:
        """The significant digits that keep rounding within half a standard error: 2 to 4."""
        if not self.error or not self.value:
            return 4
        wanted = math.floor(math.log10(self.value)) - math.floor(math.log10(self.error)) + 1
        return min(max(wanted, 2), 4)
