"""The arrivals of each class from outside: their rate, its pattern, and the shape of the gaps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from qnet.arrays import Bools, Floats
from qnet.logs.figure import Figure
from qnet.logs.pattern import LEVEL, STEADY, Pattern, day_dispersion, find_pattern
from qnet.logs.shapes import FittedShape, fit_shape
from qnet.logs.visits import RARE, Visits
from qnet.logs.window import Window


@dataclass(frozen=True, eq=False)
class Stream:
    rate: Figure  # the mean over the period
    pattern: Pattern
    rates: Floats  # for each part of it
    shape: FittedShape
    borrowed: bool  # it has the pattern of all arrivals, since it showed none of its own


@dataclass(frozen=True, eq=False)
class Arrivals:
    streams: dict[int, Stream]  # by class
    pattern: Pattern  # the finest
    closed: Bools  # [the slots of a week]: no job arrives
    day_cv: float  # of the days' rates about the pattern, beyond chance


def fit_arrivals(visits: Visits, window: Window) -> Arrivals:
    entries = visits.only(visits.first & window.holds(visits.seen))
    counts = window.counts(entries.seen)
    shared = find_pattern(counts, window)
    streams = {
        int(j): _stream(entries.only(entries.job_class == j), window, counts, shared)
        for j in np.unique(entries.job_class)
    }
    finest = shared
    for stream in streams.values():
        finest = finest.finer(stream.pattern)
    expected = finest.expected(counts, window.exposure)
    spread = _day_spread(counts, expected, finest)
    usual = (
        sum(each.rate.count * each.shape.shape.cv**2 for each in streams.values()) / counts.sum()
    )
    totals = expected.sum(axis=1)
    day_cv = np.sqrt(max(spread - max(usual, 1), 0) * totals.sum() / np.sum(totals**2))
    week = sum(each.pattern.cells(each.rates, 7).ravel() for each in streams.values())
    return Arrivals(streams, finest, np.equal(week, 0), float(day_cv))


def _stream(entries: Visits, window: Window, everyone: Floats, shared: Pattern) -> Stream:
    """A small class would seem steady by itself, and so would arrive while the doors are shut."""
    counts, exposure = window.counts(entries.seen), window.exposure
    pattern, usual = find_pattern(counts, window), shared.expected(everyone, exposure)
    if shared == STEADY or np.array_equal(counts, everyone):
        rates, borrowed = pattern.rates(counts, exposure), False
    elif (departure := find_pattern(counts, window, usual)) == STEADY:
        rates = shared.rates(everyone, exposure) * counts.sum() / everyone.sum()
        pattern, borrowed = shared, True
    elif shared.rates(everyone, exposure).min() > 0.1 * everyone.sum() / window.length:
        rates, borrowed = pattern.rates(counts, exposure), False
    else:
        pattern, borrowed = shared if shared.size >= 7 * 24 else shared.finer(departure), False
        shares = departure.cells(departure.rates(counts, usual), len(counts))
        rates = pattern.rates(usual * shares, exposure)
    expected = exposure * pattern.cells(rates, len(counts))
    shape = _gap_shape(entries, window, expected, pattern)
    spread = max(shape.shape.cv**2, _day_spread(counts, expected, pattern), 1 / counts.sum())
    mean = float(rates.mean())
    rate = Figure(mean, mean * float(np.sqrt(spread / counts.sum())), int(counts.sum()))
    return Stream(rate, pattern, rates, shape, borrowed)


def _day_spread(counts: Floats, expected: Floats, pattern: Pattern) -> float:
    """The dispersion of whole days, if it is beyond that of a Poisson stream; else 0."""
    spread, freedom = day_dispersion(counts, expected, pattern.days)
    return spread if freedom and chdtrc(freedom, spread * freedom) < 10 * LEVEL else 0.0


def _gap_shape(entries: Visits, window: Window, expected: Floats, pattern: Pattern) -> FittedShape:
    """On a clock that runs at the fitted rate, as the spec's does."""
    if np.isnan(entries.arrival).mean() > 0.5:
        return FittedShape(remark="assumed: the log shows starts, and not arrivals")
    times, tick, steady = np.sort(entries.seen), entries.clock.tick, pattern == STEADY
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
