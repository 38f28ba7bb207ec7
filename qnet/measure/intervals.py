"""Confidence intervals for long-run ratios, such as cost over time, from batches of a run."""

import numpy as np
from scipy.special import stdtrit

from qnet.arrays import Floats
from qnet.estimate import Estimate

_Z = 1.96


def ratio_estimate(numerators: Floats, denominators: Floats) -> Estimate:
    """Student's interval for sum(numerators) / sum(denominators), by the delta method.

    A queue's errors are skewed: a run that meets few long busy periods has a low mean and a low
    variance together. So the half-width is that of the upper side of Johnson's interval, whose
    quantile is t + skewness (2 z^2 + 1) / (6 sqrt(n)).
    """
    n = len(numerators)
    ratio = float(numerators.sum() / denominators.sum())
    if n == 1:
        return Estimate(ratio, 0.0)
    errors = (numerators - ratio * denominators) / denominators.mean()
    spread = errors.std(ddof=1)
    skewness = max(np.mean((errors / (spread or 1.0)) ** 3), 0.0)
    quantile = stdtrit(n - 1, 0.975) + skewness * (2 * _Z**2 + 1) / (6 * np.sqrt(n))
    return Estimate(ratio, float(quantile * spread / np.sqrt(n)))


def into_batches(slices: Floats, batches: int) -> Floats:
    """Add consecutive rows into batches whose sizes differ by one row at most."""
    return np.add.reduceat(slices, np.arange(batches) * len(slices) // batches)


def serial_correlation(numerators: Floats, denominators: Floats) -> float:
    """The correlation between the errors of neighbouring batches."""
    errors = numerators - numerators.sum() / denominators.sum() * denominators
    spread = errors @ errors
    return float(errors[1:] @ errors[:-1] / spread) if spread > 0 else 0.0
