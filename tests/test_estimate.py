import pytest

from qnet import Estimate


@pytest.mark.parametrize(
    ("value", "half_width", "written"),
    [
        (13.5412, 0.1123, "13.54 ± 0.11"),
        (13.5412, 0.0996, "13.54 ± 0.10"),
        (123456.0, 1234.0, "123500 ± 1200"),
        (0.67061, 0.0, "0.6706"),
        (0.0, 0.0, "0"),
        (7.0, 1e-16, "7.000"),
        (0.0, 0.00123, "< 0.0012"),
        (1.23456e-9, 2.1e-11, "1.235e-09 ± 2.1e-11"),
    ],
)
def test_no_more_digits_than_the_interval_supports(value, half_width, written):
    assert str(Estimate(value, half_width)) == written
