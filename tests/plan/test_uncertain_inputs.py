import math

import numpy as np
import pytest
from event_logs import simulated_log
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from what_if_cases import mean_jobs, pool

import qnet
from qnet.spec.drafts import Draft

TIME = "classes", "call", "mean_service_time"


def draft(time, rate=0.1):
    return Draft.of_spec(qnet.load(pool(rate, time) | {"time_unit": "minute"}))


@pytest.mark.parametrize(
    "text",
    [
        *("4 ± 0.2", "4+-0.2", "4 +/- 5%", "4 ± 0.2 min", "240 s ± 12", "4 min ± 12 s"),
        *("240 ± 12 s", "8/2 ± 5%"),
    ],
)
def test_an_error_may_be_written_in_many_ways(text):
    own = draft(text)
    assert (own.at(TIME), own.errors[TIME]) == pytest.approx((4, 0.05))


@pytest.mark.parametrize("text", ["6/h ± 0.3", "6 ± 0.3/h", "6 per hour ± 5%", "3/30 min ± 0.3/h"])
def test_so_may_that_of_a_rate(text):
    own, path = draft(1, text), ("classes", "call", "arrival_rate")
    assert (own.at(path), own.errors[path]) == pytest.approx((0.1, 0.05))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/4 ± 0.1", "either number"),
        ("4 ± 5", "between 0 and the value"),
        ("4 ± -1", "between 0 and the value"),
        ("4 ±", "such as 4.5 ± 0.2"),
        ("4 ± 0,2", "decimal point"),
    ],
)
def test_an_unclear_error_is_refused(text, message):
    with pytest.raises(qnet.InputError, match=f"mean_service_time.*{message}"):
        draft(text)


@given(st.floats(1e-6, 20), st.floats(1e-6, 1))
def test_a_draft_reads_back_as_itself(time, share):
    own = draft(f"{time!r} ± {100 * share:.6g}%")
    again = Draft.of_spec(own.spec())
    assert again.data == own.data and again.errors == pytest.approx(own.errors)


def cost_range(spec):
    return qnet.baseline("fcfs", spec, precision=0.01, workers=1).average_cost_range


def test_the_range_is_that_of_the_load():
    """The cost turns on the load alone, whose logarithm has a half-width of 0.05."""
    ends = [mean_jobs(3, 2.1 * math.exp(error)) for error in (-0.05, 0.05)]
    assert cost_range(pool("2.1 ± 3%", "1 ± 4%")) == pytest.approx(ends, rel=0.025)
    assert cost_range(pool(2.1, "1 ± 4%") | {"demand_error": "3%"}) == pytest.approx(
        ends, rel=0.025
    )
    assert cost_range(pool()) is None


def test_many_errors_partly_cancel(monkeypatch):
    monkeypatch.setattr("qnet.plan.ranges._MOST_GROUPS", 12)
    job = {"station": "s", "arrival_rate": 1, "mean_service_time": "1 ± 20%"}
    spec = {
        "stations": {"s": {"servers": "unlimited"}},
        "classes": {f"c{n}": job for n in range(25)},
    }
    low, high = cost_range(spec)
    assert 0.6 < (high - low) / 2 < 1.5  # 0.2 times the root of 25


def test_a_station_that_costs_little_today_may_still_be_overloaded():
    spec = pool("2.1 ± 1%", holding_cost=1000)
    spec["stations"]["other"] = None
    job = {"station": "other", "arrival_rate": "0.7 ± 50%", "service_rate": 1, "holding_cost": 1e-3}
    spec["classes"]["rare"] = job
    assert cost_range(spec)[1] is None


@pytest.mark.parametrize(("error", "holds"), [("0.5%", True), ("12%", False)])
def test_a_what_if_says_whether_its_ranking_holds(error, holds):
    classes = {
        name: {"station": name, "arrival_rate": 1, "mean_service_time": f"{time} ± {error}"}
        for name, time in {"a": 0.7, "b": 0.65}.items()
    }
    result = qnet.what_if({"stations": ["a", "b"], "classes": classes}, precision=0.02, workers=1)
    assert result.scenarios[1].name == "a +1" and result.ranking_holds is holds
    assert any('"b +1" may beat "a +1"' in text for text in result.warnings) is not holds


def days(cv, period="24 h"):
    """A loss system that settles in minutes, so that each day is one of Erlang's."""
    spec = pool(2, 1, 3, capacity=3, rejection_cost=0)
    return spec | {"time_unit": "minute", "period": period, "demand_cv": cv}


def test_each_day_has_its_own_gamma_factor():
    def lost(factor):
        terms = [(2 * factor) ** n / math.factorial(n) for n in range(4)]
        return factor * terms[-1] / sum(terms) * stats.gamma.pdf(factor, 4, scale=1 / 4)

    seen = qnet.baseline("fcfs", days(0.5), events=10**7, workers=1).classes["call"].rejected_share
    assert abs(seen.value - integrate.quad(lost, 0, 20)[0]) < 1.5 * seen.half_width < 0.015


def test_a_week_has_seven_draws():
    """The mean of a replication then has a cv of 0.5 over the root of 7."""
    spec = days(0.5, "7 d") | {"stations": {"desk": {"servers": "unlimited"}}}
    spec["classes"] = pool(0.5, 1)["classes"]
    result = qnet.baseline("fcfs", spec, horizon="7 d", events=4 * 10**6, workers=1)
    cv = result.half_width / 2 * math.sqrt(result.details["replications"]) / result.average_cost
    assert cv == pytest.approx(0.5 / math.sqrt(7), rel=0.25)


def test_varying_demand_needs_a_period():
    with pytest.raises(qnet.InputError, match="demand_cv.*no period"):
        qnet.load(pool() | {"demand_cv": 0.1})


def test_fit_writes_both():
    factors = np.random.default_rng(0).gamma(16, 1 / 16, 40)
    job = {"arrival_rate": (0.2 * factors).tolist(), "mean_service_time": {"desk": 4}}
    system = {"period": 40 * 1440, "stations": {"desk": {"servers": 3}}, "classes": {"call": job}}
    fit = qnet.fit(simulated_log(system, 10_000), check=False, unit="minute")
    own = Draft.of_spec(fit.spec)
    assert own.data["demand_cv"] == pytest.approx(fit.demand_cv, abs=0.01)
    assert fit.demand_cv == pytest.approx(factors[:34].std(), rel=0.2)
    assert own.data["demand_error"] == pytest.approx(1.96 * fit.demand_cv / 35**0.5, rel=0.2)
    assert own.errors[TIME] == pytest.approx(1.96 / 100, rel=0.1)


def test_varying_demand_is_reason_enough_for_a_period():
    assert not qnet.load(days(0.3)).warnings


def test_the_range_holds_both_ends_where_the_cost_is_least_between_them():
    low, high = cost_range(pool("0.5 ± 0.1", 1, 1, reward=4))
    assert low <= -1 and high == pytest.approx(0.6 / 0.4 - 4 * 0.6, abs=0.03)
