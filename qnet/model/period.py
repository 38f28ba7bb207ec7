"""A day or a week that repeats, with the arrival rates and the servers on shift through it.

Each list divides the period equally. The *intervals* run between all the lists' breakpoints.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from qnet.arrays import Floats, Ints


@dataclass(frozen=True)
class Period:
    length: float
    arrival_rates: tuple[tuple[float, ...], ...]  # a list for each place; a constant has one entry
    servers: tuple[tuple[int, ...], ...]  # likewise for each station
    moments: tuple[Fraction, ...] = ()  # shares of it, at which a policy must know the time exactly
    demand_cv: float = 0.0  # of the factor on all arrival rates, which is drawn for each day
    day: Fraction = Fraction(1)  # as a share of the period, whose last day may be shorter

    @cached_property
    def days(self) -> list[Fraction]:
        """Where each draw of the demand begins."""
        return [n * self.day for n in range(math.ceil(1 / self.day) * bool(self.demand_cv))]

    @cached_property
    def breakpoints(self) -> list[Fraction]:
        """Where each interval starts, as a share of the period."""
        sizes = {len(entries) for entries in (*self.arrival_rates, *self.servers)}
        return sorted({Fraction(i, size) for size in sizes for i in range(size)})

    @cached_property
    def starts(self) -> Floats:
        """[I], in the spec's unit of time."""
        shares = self.breakpoints
        return np.array([self.length * each.numerator / each.denominator for each in shares])

    @cached_property
    def durations(self) -> Floats:
        return np.diff(self.starts, append=self.length)

    @cached_property
    def entry_rates(self) -> Floats:
        """[I, places]"""
        return np.array(self._in_force(self.arrival_rates), np.float64)

    @cached_property
    def interval_servers(self) -> Ints:
        """[I, S]"""
        return np.array(self._in_force(self.servers), np.int64)

    def parts(self, station: int | None = None) -> int:
        """The entries in a station's list, or else in the longest of all."""
        lists = (*self.arrival_rates, *self.servers) if station is None else [self.servers[station]]
        return max(map(len, lists))

    def _in_force(self, lists: Sequence[Sequence[float]]) -> list[list[float]]:
        return [
            [each[len(each) * start.numerator // start.denominator] for each in lists]
            for start in self.breakpoints
        ]
