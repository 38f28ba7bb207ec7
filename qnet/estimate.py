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

    def as_difference(self) -> str:
        """One that is lost in its interval may read as 0."""
        return self._written(2, keeps_lead=False)

    def _written(self, digits: int, keeps_lead: bool = True) -> str:
        """The digits that the interval supports, or the first two. An exact value has four."""
        if self.value == 0 and self.half_width:
            return f"< {Estimate(self.half_width, self.half_width)._written(2).partition(' ')[0]}"
        if 0 < self.half_width < _ROUNDING * abs(self.value):
            return str(Estimate(self.value, 0.0))
        if not self.half_width:
            return _rounded(self.value, _places(self.value, 4)) if self.value else "0"
        places = _places(self.half_width, digits)
        own = max(places, _places(self.value, 2)) if keeps_lead and self._is_wide else places
        if places > 8 or abs(self.value) >= 1e12:
            return f"{_rounded(self.value, own, True)} ± {self.half_width:.{digits - 1}e}"
        return f"{_rounded(self.value, own)} ± {_rounded(self.half_width, places)}"

    @property
    def _is_wide(self) -> bool:
        return self.half_width > abs(self.value)


def _places(number: float, digits: int) -> int:
    """After the decimal point, for so many significant digits."""
    return digits - 1 - math.floor(math.log10(float(f"{abs(number):.{digits - 1}e}")))


def _rounded(number: float, places: int, scientific: bool = False) -> str:
    if scientific or places > 8 or abs(number) >= 1e12:
        return f"{number:.{max(0, places + math.floor(math.log10(abs(number))))}e}"
    return f"{round(number, places):.{max(places, 0)}f}"
