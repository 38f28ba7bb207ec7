"""Whether demand rises or falls over the log: along a line, or in one step."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, xlogy

from qnet.arrays import Floats

_LEAST_DAYS = 10  # with arrivals
_LEVEL = 1e-3
LEAST_CHANGE = 0.1
_STEP_PENALTY = 10.0  # of deviance, for the freedom of its date


@dataclass(frozen=True, eq=False)
class Trend:
    levels: Floats  # [days, 1]: each day's demand, over the latest
    change: float = 0.0  # from the log's start to its end, as a share of the start
    doubt: float = 1.0  # the error of the latest demand, over that of the mean
    step: int | None = None  # the first day after it

    def __mul__(self, other: "Trend") -> "Trend":
        change = (1 + self.change) * (1 + other.change) - 1
        return Trend(
            self.levels * other.levels,
            change,
            max(self.doubt, other.doubt),
            self.step or other.step,
        )


def find_trend(counts: Floats, expected: Floats) -> Trend:
    """Both are [days, slots]. Days vary by themselves, so it is judged against their scatter."""
    none, used = Trend(np.ones((len(counts), 1))), np.flatnonzero(expected.sum(axis=1) > 0)
    came, due = counts.sum(axis=1)[used], expected.sum(axis=1)[used]
    if len(used) < _LEAST_DAYS or came.sum() < 10 * _LEAST_DAYS:
        return none
    ages = (np.arange(len(counts)) + 0.5 - used[0]).clip(0, None) / (used[-1] + 1 - used[0])
    line, ends = _line(came, due, ages[used])
    cut, before, after = _step(came, due)
    stepped = np.where(np.arange(len(used)) < cut, before, after)
    flat, by_line, by_step = (
        _deviance(came, due * each) for each in (came.sum() / due.sum(), line, stepped)
    )
    freedom = len(used) - 8  # a weekly pattern has had some
    spread = max(min(by_line, by_step) / freedom, 1.0)
    if by_step + _STEP_PENALTY * spread < by_line:
        gain, levels = (
            flat - by_step - _STEP_PENALTY * spread,
            np.where(np.arange(len(counts)) < used[cut], before, after),
        )
        found = Trend(
            levels[:, None] / after,
            after / before - 1,
            float(np.sqrt(came.sum() / came[cut:].sum())),
            int(used[cut]),
        )
    else:
        gain, levels = flat - by_line, np.interp(ages, [0, 1], ends)
        found = Trend(levels[:, None] / ends[1], float(ends[1] / ends[0] - 1), 2.0)
    is_sure = fdtrc(1, freedom, max(gain, 0) / spread) < _LEVEL
    return found if is_sure and abs(found.change) > LEAST_CHANGE else none


def _line(came: Floats, due: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """Poisson regression, by expectation and maximisation. With the levels at its two ends."""
    shares, ends = np.array([1 - ages, ages]), np.ones(2)
    for _ in range(300):
        ends *= shares @ (came / (ends @ shares)) / (shares @ due)
        ends = np.maximum(ends, ends.max() / 20)
    return ends @ shares, ends


def _step(came: Floats, due: Floats) -> tuple[int, float, float]:
    """The likeliest, with a tenth of the days on each side, and the levels before and after it."""
    cuts = np.arange(least := max(len(came) // 10, 3), len(came) - least + 1)
    counts, means = (
        np.array([(early := each.cumsum()[cuts - 1]), each.sum() - early]) for each in (came, due)
    )
    levels = np.maximum(counts, 0.5) / means
    best = int(xlogy(counts, levels).sum(axis=0).argmax())
    return int(cuts[best]), float(levels[0, best]), float(levels[1, best])


def _deviance(came: Floats, due: Floats) -> float:
    return float(2 * np.sum(xlogy(came, came / due) - came + due))
