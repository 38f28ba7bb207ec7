import numpy as np
import pytest

import qnet
from qnet.spec.clock_times import clock_labels, duration_text, on_shift, time_in_period


def network_with(period, unit="minute"):
    job = {"station": "s", "arrival_rate": 0.1, "service_rate": 1}
    spec = {"period": period, "stations": {"s": {"servers": [1, 2, 3]}}, "classes": {"a": job}}
    return qnet.load(spec | ({"time_unit": unit} if unit else {})).network


@pytest.mark.parametrize(
    ("period", "unit", "time", "label"),
    [
        ("1 d", "minute", 570, "09:30"),
        ("1 d", "hour", 9.5 + 1 / 240, "09:30:15"),
        ("1 w", "hour", 33.5, "Tue 09:30"),
        ("2 d", "day", 1.25, "day 2 06:00"),
        ("8 h", "second", 5400, "+01:30"),
        ("30 h", "hour", 25.5, "25.5"),
        (8, None, 2.5, "2.5"),
    ],
)
def test_a_time_is_written_and_read_back(period, unit, time, label):
    network = network_with(period, unit)
    assert clock_labels(network, [time]) == [label]
    assert time_in_period(label, "--time", network) == pytest.approx(time)


def test_other_forms_are_read_and_later_periods_repeat():
    day, week = network_with("1 d"), network_with("1 w")
    assert {time_in_period(t, "", day) for t in (90, "1.5 h", "1:30", 1530.0, "+01:30")} == {90}
    assert {time_in_period(t, "", week) for t in ("sunday 0:30", "day 7, 00:30")} == {8670}
    assert time_in_period("24:00", "", day) == 0


@pytest.mark.parametrize(
    ("period", "text", "complaint"),
    [
        ("8 h", "4:30", "either 4 min 30 s or 4 h 30 min"),
        ("1 w", "09:30", '"Mon 09:30" to "Sun 09:30"'),
        ("2 d", "day 3 09:30", '"day 2 09:30"'),
        ("1 d", "Tue 09:30", "write just 09:30"),
        ("1 d", "25:00", "no time of day"),
        ("1 d", -1, "0 or more"),
        ("1 d", float("nan"), "--time"),
    ],
)
def test_an_unclear_time_is_refused(period, text, complaint):
    with pytest.raises(qnet.InputError, match=complaint):
        time_in_period(text, "--time", network_with(period))


def test_a_shift_begins_at_its_time_whatever_the_rounding():
    network = network_with(0.3, None)
    assert [on_shift(network, t)[0] for t in (0, 0.1, np.nextafter(0.2, 0), 0.199)] == [1, 2, 3, 2]


def test_a_duration_takes_the_unit_that_a_person_would():
    cases = (1 / 3, "minute"), (1.5, "hour"), (480, "min"), (0.123456, "hour"), (2.5, "shift")
    assert [duration_text(*case) for case in cases] == ["20 s", "90 min", "8 h", "7.407 min", "2.5"]
