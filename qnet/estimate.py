"""A figure with its confidence interval, and how to write it."""

import math
from dataclasses import dataclass

_ROUNDING = 1e-11  # a half-width below this share of the value comes from floating point


@dataclass(frozen=True)
class Estimate:
    """A value and the half-width of its 95% confidence interval, which is 0 if it is exact.

    A value of 0 with a half-width was never seen, and the half-width is its upper limit.
    """

    value: float
    half_width: float

    def __str__(self) -> str:
        return self._written(2)

    def __format__(self, form: str) -> str:
        return f"{self.value:{form}} ± {self.half_width:{form}}" if form else str(self)

    def brief(self) -> str:
        """For a table: with one digit of the half-width."""
        return self._written(1)

    def _written(self, digits: int) -> str:
        """No more digits than the interval supports. An exact value has four."""
        if self.value == 0 and self.half_width:
            return f"< {Estimate(self.half_width, self.half_width)._written(2).partition(' ')[0]}"
        if 0 < self.half_width < _ROUNDING * abs(self.value):
            return str(Estimate(self.value, 0.0))
        size, digits = (self.half_width, digits) if self.half_width else (abs(self.value), 4)
        if size == 0:
            return "0"
        places = digits - 1 - math.floor(math.log10(float(f"{size:.{digits - 1}e}")))
        if places > 8 or abs(self.value) >= 1e12:
            more = max(0, places + math.floor(math.log10(abs(self.value) or size)))
            value, half_width = f"{self.value:.{more}e}", f"{self.half_width:.{digits - 1}e}"
        else:
            value, half_width = (
                f"{round(number, places):.{max(places, 0)}f}"
                for number in (self.value, self.half_width)
            )
        return f"{value} ± {half_width}" if self.half_width else value


def saving_on(cost: Estimate, other: Estimate) -> tuple[float, float]:
    """As a share of the other cost, with a half-width that holds whatever their correlation."""
    ratio = cost.value / other.value
    return 1 - ratio, (cost.half_width + ratio * other.half_width) / other.value
