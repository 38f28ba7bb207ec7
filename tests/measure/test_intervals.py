import numpy as np
import pytest
from scipy import stats

from qnet.measure.intervals import ratio_estimate


def test_with_no_skew_it_is_students_interval():
    values = np.array([1.0, 2, 3, 4, 5, 6])
    low, high = stats.t.interval(0.95, 5, values.mean(), stats.sem(values))
    assert ratio_estimate(values, np.ones(6)).half_width == pytest.approx((high - low) / 2)


def test_skewed_batches_are_covered():
    """Student's interval covers about 92% of these."""
    samples = np.random.default_rng(0).gamma(0.5, 2, (5000, 50))
    estimates = [ratio_estimate(sample, np.ones(50)) for sample in samples]
    assert 0.94 <= np.mean([abs(of.value - 1) <= of.half_width for of in estimates]) <= 0.97
