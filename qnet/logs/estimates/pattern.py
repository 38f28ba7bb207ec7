"""Whether counts follow the day or the week, and in how many parts.

Counts are quasi-Poisson: their variance is a multiple of their mean, which the log's repeats give.
A pattern must pass a test against a steady rate. Its parts are those of least penalised deviance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc, xlogy

from qnet.arrays import Floats, Ints
from qnet.logs.estimates.window import SLOTS, Window

LEVEL = 1e-4  # of each test; a log has many, and a false pattern makes a long spec
_PARTS = 2, 3, 4, 6, 8, 12, 24, 48
_PENALTY = 4.0  # of deviance, for a part
_DAY_NOISE = 0.15  # the cv of a day's total that is assumed where no weekday comes twice


@dataclass(frozen=True, order=True)
class Pattern:
    days: int = 1
    parts: int = 1  # of a day

    @property
    def size(self) -> int:
        return self.days * self.parts

    def finer(self, other: "Pattern") -> "Pattern":
        return Pattern(max(self.days, other.days), int(np.lcm(self.parts, other.parts)))

    def totals(self, cells: Floats) -> Floats:
        """From [days, SLOTS] to a sum for each part."""
        return cells.reshape(-1, self.size, SLOTS // self.parts).sum(axis=(0, 2))

    def cells(self, values: Floats | Ints, days: int) -> Floats:
        """From a value for each part to [days, SLOTS]."""
        once = values.astype(np.float64).repeat(SLOTS // self.parts)
        return np.tile(once, days // self.days).reshape(days, SLOTS)

    def rates(self, amounts: Floats, exposure: Floats) -> Floats:
        """A part of the week that was never seen is like that of other days, and else 0."""
        seen = self.totals(exposure)
        usual = np.tile(Pattern(1, self.parts).rates(amounts, exposure), 7) if self.days > 1 else 0
        rates = self.totals(amounts) / np.where(seen > 0, seen, 1.0)
        enough = seen > (0.5 * exposure.max() * SLOTS / self.parts if self.days > 1 else 0)
        return np.where(enough, rates, usual)

    def expected(self, counts: Floats, exposure: Floats) -> Floats:
        seen = self.totals(exposure)
        return exposure * self.cells(self.totals(counts) / np.where(seen, seen, 1.0), len(counts))


STEADY = Pattern()


def find_pattern(counts: Floats, window: Window, base: Floats | None = None) -> Pattern:
    """Of the counts over `base`, to which steady counts are in proportion: by default, time."""
    base = window.exposure if base is None else base
    if not window.cycles or not counts.any():
        return STEADY
    days = 7 if 7 in window.cycles and _weekdays_differ(counts, base) else 1
    spread, freedom = _dispersion(counts, base, Pattern(days, SLOTS))
    patterns = [Pattern(days, parts) for parts in (1, *_PARTS)]
    deviances = [_deviance(counts, each.expected(counts, base)) / spread for each in patterns]
    sizes = [np.count_nonzero(each.totals(counts)) for each in patterns]
    best = int(np.argmin(np.add(deviances, _PENALTY * np.array(sizes))))
    if days == 7 or best == 0:
        return patterns[best]
    added = max(int(np.count_nonzero(patterns[best].totals(base))) - 1, 1)
    chance = fdtrc(added, freedom, (deviances[0] - deviances[best]) / added)
    return patterns[best] if chance < LEVEL else STEADY


def with_jumps(pattern: Pattern, counts: Floats, base: Floats) -> tuple[Pattern, Floats]:
    """Its rates, in half-hours if a part of the day has a clear jump within it, as at 08:30."""
    rates, finest = pattern.rates(counts, base), Pattern(pattern.days, SLOTS)
    if pattern.parts in (1, SLOTS):
        return pattern, rates
    came, due = counts.sum(axis=0), (base * pattern.cells(rates, len(counts))).sum(axis=0)
    factors = np.divide(came, due, out=np.ones(SLOTS), where=due > 0)
    gains = 2 * (xlogy(came, factors) - came + due).reshape(pattern.parts, -1).sum(axis=1)
    width = SLOTS // pattern.parts
    jumps = chdtrc(width - 1, gains.clip(0) / _dispersion(counts, base, finest)[0]) < LEVEL
    if not jumps.any():
        return pattern, rates
    return finest, (
        pattern.cells(rates, pattern.days) * np.where(jumps.repeat(width), factors, 1)
    ).ravel()


def hour_shift(counts: Floats, window: Window) -> int | None:
    """The day from which the whole pattern is an hour earlier or later, if there is one."""
    used = np.flatnonzero((window.exposure > 0).all(axis=1) & counts.any(axis=1))
    if len(used) < 4:
        return None
    before = counts[used].cumsum(axis=0)[:-1]
    after = counts[used].sum(axis=0) - before

    def unlikeness(shift: int) -> Floats:
        both = np.array([before, np.roll(after, shift, axis=1)])
        due = both.sum(axis=0) * both.sum(axis=2, keepdims=True) / counts[used].sum()
        return 2 * (xlogy(both, both) - xlogy(both, due)).sum(axis=(0, 2))

    plain, shifted = unlikeness(0), np.minimum(unlikeness(SLOTS // 24), unlikeness(-SLOTS // 24))
    best = int(np.argmax(plain - shifted))
    is_clear = plain[best] > 2 * shifted[best] + 2 * SLOTS
    return int(used[best + 1]) if is_clear else None


def day_dispersion(counts: Floats, expected: Floats, fitted: int) -> tuple[float, int]:
    """The variance of whole days' totals over their mean, and its degrees of freedom."""
    totals, means = counts.sum(axis=1), expected.sum(axis=1)
    used = means > 0
    freedom = int(used.sum()) - fitted
    if freedom < 1:
        return 1.0, 0
    return float(np.sum((totals - means)[used] ** 2 / means[used]) / freedom), freedom


def _weekdays_differ(counts: Floats, base: Floats) -> bool:
    """Days vary by themselves, so weekdays are judged against the same weekday of other weeks."""
    daily = Pattern(1, 24).expected(counts, base)
    weekly = Pattern(7, 1).expected(counts, daily)
    spread, freedom = day_dispersion(counts, weekly, int(np.sum(Pattern(7, 1).totals(counts) > 0)))
    if freedom < 7:
        assumed = 1 + _DAY_NOISE**2 * daily.sum(axis=1).max()
        spread, freedom = max(spread, assumed), 1000
    gain = _deviance(counts, daily) - _deviance(counts, weekly)
    return bool(fdtrc(6, freedom, gain / 6 / max(spread, 1.0)) < 10 * LEVEL)


def _dispersion(counts: Floats, base: Floats, finest: Pattern) -> tuple[float, int]:
    expected = finest.expected(counts, base)
    used = expected > 0
    freedom = int(used.sum() - np.count_nonzero(finest.totals(counts)))
    pearson = np.sum((counts - expected)[used] ** 2 / expected[used])
    if freedom < 20 or chdtrc(freedom, pearson) > 0.05:  # nothing speaks against Poisson counts
        return 1.0, 1000
    return float(pearson / freedom), freedom


def _deviance(counts: Floats, expected: Floats) -> float:
    used = expected > 0
    return float(2 * np.sum(xlogy(counts[used], counts[used] / expected[used])))
