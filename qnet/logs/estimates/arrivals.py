"""The arrivals of each class from outside: their rate, its pattern, and the shape of the gaps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from qnet.arrays import Bools, Floats
from qnet.logs.estimates.figure import Figure
from qnet.logs.estimates.pattern import (
    LEVEL,
    STEADY,
    Pattern,
    day_dispersion,
    find_pattern,
    with_jumps,
)
from qnet.logs.estimates.shapes import FittedShape, fit_shape
from qnet.logs.estimates.trend import LEAST_CHANGE, Trend, find_trend
from qnet.logs.estimates.window import Window
from qnet.logs.visits import RARE, Visits

_OWN_FACTOR = 1.8


@dataclass(frozen=True, eq=False)
class Stream:
    rate: Figure  # the mean over the period
    pattern: Pattern
    rates: Floats  # for each part of it
    shape: FittedShape
    borrowed: bool  # it has the pattern of all arrivals, since it showed none of its own
    trend: Trend  # its rates are those of the log's end


@dataclass(frozen=True, eq=False)
class Arrivals:
    streams: dict[int, Stream]  # by class
    pattern: Pattern  # the finest
    closed: Bools  # [the slots of a week]: no job arrives
    day_cv: float  # of the days' rates about the pattern, beyond chance
    trend: Trend  # of all together
    error: float  # the standard error of their rate, as a share of it


def fit_arrivals(
    counts: dict[int, Floats], window: Window, shown: dict[int, Floats], entries: Visits | None
) -> Arrivals:
    """`counts` are by class and slot. Of some classes the log has only the `shown` share.

    `entries` are the jobs themselves, if it has them.
    """
    everyone = np.sum([*counts.values()], axis=0)
    base = (
        window.exposure
        * sum(own.sum() * shown.get(j, 1.0) for j, own in counts.items())
        / everyone.sum()
    )
    trend = find_trend(everyone, find_pattern(everyone, window, base).expected(everyone, base))
    base = base * trend.levels
    shared = with_jumps(find_pattern(everyone, window, base), everyone, base)
    streams = {}
    for j, own in counts.items():
        own_base, own_trend = window.exposure * shown.get(j, 1.0) * trend.levels, trend
        if len(counts) > 1:
            apart = find_trend(own, find_pattern(own, window, own_base).expected(own, own_base))
            # The mix of classes drifts in any log, so only a large change of one is a trend.
            is_large = abs(np.log1p(apart.change)) > np.log(_OWN_FACTOR)
            if is_large or abs(apart.change) * own.sum() > LEAST_CHANGE * everyone.sum():
                own_base, own_trend = own_base * apart.levels, trend * apart
        jobs = entries and entries.only(entries.job_class == j)
        streams[j] = _stream(
            own, own_base, window, shared if len(counts) > 1 else None, own_trend, jobs
        )
    finest = shared[0]
    for stream in streams.values():
        finest = finest.finer(stream.pattern)
    expected = finest.expected(everyone, base)
    spread = _day_spread(everyone, expected, finest)
    usual = (
        sum(each.rate.count * each.shape.shape.cv**2 for each in streams.values()) / everyone.sum()
    )
    totals = expected.sum(axis=1)
    day_cv = np.sqrt(max(spread - max(usual, 1), 0) * totals.sum() / np.sum(totals**2))
    week = sum(each.pattern.cells(each.rates, 7).ravel() for each in streams.values())
    error = trend.doubt * np.sqrt(max(spread, usual) / everyone.sum())
    return Arrivals(streams, finest, np.equal(week, 0), float(day_cv), trend, float(error))


def _stream(
    counts: Floats,
    base: Floats,
    window: Window,
    shared: tuple[Pattern, Floats] | None,
    trend: Trend,
    entries: Visits | None,
) -> Stream:
    """A small class would seem steady by itself, and so would arrive while the doors are shut."""
    (pattern, rates), borrowed = with_jumps(find_pattern(counts, window, base), counts, base), False
    if shared and shared[0] != STEADY:
        common, usual_rates = shared
        usual = base * common.cells(usual_rates, len(counts))
        if (departure := find_pattern(counts, window, usual)) == STEADY:
            pattern, rates, borrowed = common, usual_rates * counts.sum() / usual.sum(), True
        elif usual_rates.min() <= 0.1 * usual_rates.mean():
            pattern = common if common.size >= 7 * 24 else common.finer(departure)
            shares = departure.cells(departure.rates(counts, usual), len(counts))
            rates = pattern.rates(usual * shares, base)
    expected = base * pattern.cells(rates, len(counts))
    shape = _gap_shape(entries, window, expected, pattern == STEADY and not trend.change)
    spread = max(shape.shape.cv**2, _day_spread(counts, expected, pattern), 1 / counts.sum())
    mean, error = float(rates.mean()), trend.doubt * float(np.sqrt(spread / counts.sum()))
    return Stream(
        Figure(mean, mean * error, round(counts.sum())), pattern, rates, shape, borrowed, trend
    )


def _day_spread(counts: Floats, expected: Floats, pattern: Pattern) -> float:
    """The dispersion of whole days, if it is beyond that of a Poisson stream; else 0."""
    spread, freedom = day_dispersion(counts, expected, pattern.days)
    return spread if freedom and chdtrc(freedom, spread * freedom) < 10 * LEVEL else 0.0


def _gap_shape(
    entries: Visits | None, window: Window, expected: Floats, steady: bool
) -> FittedShape:
    """On a clock that runs at the fitted rate, as the spec's does."""
    if entries is None:
        return FittedShape(remark="assumed: a report has only counts")
    if np.isnan(entries.arrival).mean() > 0.5:
        return FittedShape(remark="assumed: the log shows starts, and not arrivals")
    times, tick = np.sort(entries.seen), entries.clock.tick
    # Spread evenly over their tick, a Poisson stream's rounded times are a Poisson stream again.
    spread = np.sort(times + tick * np.random.default_rng(0).random(len(times)))
    edges = window.edges.clip(window.start, window.end + tick)
    gaps = np.diff(np.interp(spread, edges, np.append(0.0, expected.cumsum())))
    if _locally_poisson(gaps, 0.02 if steady else 0.1):
        return FittedShape()
    unbroken = window.length > 0.999 * (window.end - window.start)
    if steady and unbroken and tick * len(times) < window.length / 2:
        return fit_shape(np.diff(times), tick)
    return fit_shape(gaps, 0.0)


def _locally_poisson(gaps: Floats, tolerance: float) -> bool:
    """In a Poisson stream a gap's share of itself and the next is uniform, whatever the rate.

    So a rush, or an hour with the lines down, is not taken for a shape.
    """
    sums = gaps[1:] + gaps[:-1]
    if np.count_nonzero(sums) < RARE:
        return True
    variation = 3 * np.mean((np.diff(gaps)[sums > 0] / sums[sums > 0]) ** 2)
    return bool(abs(variation - 1) < max(tolerance, 3.5 / np.sqrt(len(sums))))
