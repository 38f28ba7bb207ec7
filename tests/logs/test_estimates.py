"""What is fitted, beside the truth of a simulator that shares no code with qnet."""

import numpy as np
import pandas as pd
import pytest
from event_logs import dated, listed, random_system, simulated_log
from hypothesis import given, settings
from hypothesis import strategies as st

import qnet
from qnet.logs.estimates.patience import fit_patience
from qnet.logs.estimates.shapes import fit_shape
from qnet.logs.estimates.writing import _shares
from qnet.logs.sums import sorted_by


def fitted(log, tick="s", **options):
    return qnet.fit(dated(log, tick), check=False, **options)


def desk(servers=3, period=1440, **keys):
    call = {"arrival_rate": 0.5, "mean_service_time": {"agent": 4}} | keys
    return {
        "period": period,
        "stations": {"agent": {"servers": servers}},
        "classes": {"call": call},
    }


def near(estimate, truth):
    return abs(estimate.value - truth) <= 2 * estimate.half_width < 2 * truth


@pytest.mark.parametrize("seed, tick", [(21, "s"), (22, "min"), (23, "min")])
def test_a_random_system_is_recovered(seed, tick):
    system = random_system(seed, lambda system: qnet.check(system).load)
    log = simulated_log(system, 20_000, seed)
    fit = fitted(log, tick)
    pools = {name: own.members[0].split("-")[0] for name, own in fit.stations.items()}
    assert sorted(pools.values()) == sorted(system["stations"])
    for name, own in fit.stations.items():
        if f"{own.servers}  # assumed" in fit.text:  # too few waited there to show its shifts
            continue
        true = listed(system["stations"][pools[name]]["servers"])
        assert (
            np.repeat(own.servers, len(true)).tolist()
            == np.repeat(true, np.size(own.servers)).tolist()
        )
    for name, true in system["classes"].items():
        own = fit.classes[name]
        assert own.routing == pytest.approx(system["routing"][name], abs=0.04)
        assert {pools[s] for s in own.service} == set(true["mean_service_time"])
        for s, service in own.service.items():
            assert near(service.mean_time, true["mean_service_time"][pools[s]])
        assert bool(own.arrival_rate) == ("arrival_rate" in true)
        assert not own.arrival_rate or near(own.arrival_rate, np.mean(true["arrival_rate"]))
        assert bool(own.mean_patience) == log.start[log.activity == name].isna().any()
        assert not own.mean_patience or near(own.mean_patience, 1 / true["abandonment_rate"])
    assert fit.spec.plan.load == pytest.approx(qnet.check(system).load, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_steady_poisson_stream_gets_no_pattern_and_no_shape(seed):
    fit = fitted(simulated_log(desk(arrival_rate=0.15, servers=1), 4000, seed))
    assert (fit.period, fit.stations["agent-1"].servers) == (None, 1)
    assert "distribution" not in fit.text


def test_a_week_with_closed_hours_a_holiday_and_a_rare_class():
    rates = [0, 0.3, 0.15] * 5 + [0] * 6
    system = desk([0, 3, 2] * 5 + [0] * 6, 7 * 1440, arrival_rate=rates, abandonment_rate=0.2)
    system["classes"]["rare"] = system["classes"]["call"] | {
        "arrival_rate": [r / 300 for r in rates]
    }
    log = simulated_log(system, 5000)
    fit = fitted(log[log.arrival // 1440 != 9])
    call, rare = (np.array(each) for each in fit.spec.network.period.arrival_rates)
    assert call == pytest.approx(rates, rel=0.2)
    assert near(fit.classes["call"].arrival_rate, np.mean(rates))
    assert ((rare > 0) == (call > 0)).all()
    assert fit.stations["agent"].servers == system["stations"]["agent"]["servers"]
    assert "holidays or gaps in the log: 1, from 2024-01-10" in "".join(fit.warnings)
    assert 'class "rare": under 30 rows' in "".join(fit.warnings)


def test_hours_that_a_short_log_does_not_cover_keep_their_servers():
    fit = fitted(simulated_log(desk([9, 18], arrival_rate=[2, 4]), 3000))
    assert min(fit.stations["agent"].servers) == 9 and "only once" in "".join(fit.warnings)


def test_busy_days_that_fall_at_random_are_no_weekly_pattern():
    rng = np.random.default_rng(0)
    rates = np.outer(rng.uniform(0.6, 1.4, 28), [0.05, 0.25]).ravel().tolist()
    fit = fitted(simulated_log(desk(2, 28 * 1440, arrival_rate=rates), 5500))
    assert fit.period == 1440
    assert 0.2 < fit.demand_cv < 0.3


def test_the_ends_of_a_short_log_add_no_entry_and_no_exit():
    line = {
        "stations": {"a": {"servers": 99}, "b": {"servers": 99}},
        "classes": {
            "first": {"arrival_rate": 1, "mean_service_time": {"a": 30}},
            "second": {"mean_service_time": {"b": 30}},
        },
        "routing": {"first": {"second": 1}},
    }
    log = simulated_log(line, 6000)
    fit = fitted(log[log.end > 500])
    assert (fit.classes["first"].routing, fit.classes["second"].arrival_rate) == (
        {"second": 1},
        None,
    )
    assert near(fit.classes["first"].arrival_rate, 1)


def test_servers_of_one_skill_and_two_speeds_are_two_pools():
    system = desk(mean_service_time={"old": 6, "new": 3}, arrival_rate=0.7)
    system["stations"] = {"old": {"servers": 2}, "new": {"servers": 2}}
    fit = fitted(simulated_log(system, 3000), "min")
    assert {name: own.servers for name, own in fit.stations.items()} == {"old": 2, "new": 2}
    assert "distribution" not in fit.text


@pytest.mark.parametrize("seed", range(4))
def test_of_two_pools_that_seem_as_fast_the_spec_prefers_the_one_that_the_log_does(seed):
    system = desk(mean_service_time={"second": 4.001, "first": 4})
    system["stations"] = {"first": {"servers": 2}, "second": {"servers": 2}}
    system["classes"]["other"] = {"arrival_rate": 0.1, "mean_service_time": {"second": 2}}
    network = fitted(simulated_log(system, 1500, seed)).spec.network
    rates = dict(zip(network.station_names, network.service_rates[:, 0], strict=True))
    assert rates["first"] > rates["second"] > 0.8 * rates["first"]


def test_servers_who_get_a_new_name_for_each_shift_keep_their_pools():
    system = random_system(5, lambda system: qnet.check(system).load)
    log = simulated_log(system, 15_000, 5)
    log["resource"] += "-" + (log.start // 360).astype(str)
    found = [own.servers for own in fitted(log).stations.values()]
    assert sorted(found) == sorted(own["servers"] for own in system["stations"].values())


def test_staff_who_take_turns_are_one_pool_of_those_on_duty():
    log = simulated_log(desk(), 10_000)
    rota = np.random.default_rng(0).integers(4, size=99)[(log.start // 1440).astype(int)]
    log["resource"] += rota.astype(str)
    log["activity"] = np.where((rota < 2) & (log.case % 10 == 0), "French", "call")
    (station,) = fitted(log).stations.values()
    assert (station.servers, len(station.members)) == (3, 12)


def test_work_after_a_job_that_the_log_hides_is_taken_off_the_servers():
    log = simulated_log(desk(8, arrival_rate=1.7), 4000)
    log["end"] -= (log.end - log.start) / 4
    assert fitted(log).stations["agent"].servers == 6


@pytest.mark.parametrize("hidden", [["resource"], ["arrival"], ["case", "activity", "resource"]])
def test_shifts_are_found_without_some_columns(hidden):
    log = dated(simulated_log(desk([2, 4], arrival_rate=[0.3, 0.7]), 4000)).drop(columns=hidden)
    (station,) = qnet.fit(log, check=False).stations.values()
    assert station.servers == [2, 4]


def test_steps_that_fall_in_one_minute_make_no_false_route():
    names = ["a", "b", "c"]
    loop = {
        "stations": {"desk": {"servers": 2}},
        "classes": {name: {"mean_service_time": {"desk": 0.7}} for name in names},
        "routing": {"a": {"b": 1}, "b": {"c": 1}, "c": {"a": 0.4}},
    }
    loop["classes"]["a"]["arrival_rate"] = 0.1
    fit = fitted(simulated_log(loop, 3000).sample(frac=1, random_state=0), "min")
    assert [[*fit.classes[name].routing] for name in names] == [["b"], ["c"], ["a"]]


def test_many_rare_classes_are_merged():
    log = simulated_log(desk(), 1000)
    log.loc[100:179, "activity"] = [f"odd {i % 40}" for i in range(80)]
    assert fitted(log).classes["other"].rows == 80


@pytest.mark.parametrize(
    "kind, cv, draw",
    [
        ("exponential", 1, lambda rng, n: rng.exponential(3, n)),
        ("deterministic", 0, lambda rng, n: np.full(n, 2.3)),
        ("gamma", 0.25, lambda rng, n: rng.gamma(16, 3 / 16, n)),
        ("lognormal", 0.947, lambda rng, n: rng.lognormal(1, 0.8, n)),
    ],
)
@pytest.mark.parametrize("tick", [0, 1])
def test_a_shape_is_found_through_rounding(kind, cv, draw, tick):
    rng = np.random.default_rng(0)
    times = draw(rng, 40_000)
    shape = fit_shape(np.floor(times + rng.random(len(times))) if tick else times, tick).shape
    assert (shape.kind, shape.cv) == (kind, pytest.approx(cv, rel=0.03))


@pytest.mark.parametrize("phases", [1, 3])
def test_patience_counts_those_who_were_served_as_censored(phases):
    rng = np.random.default_rng(phases)
    patience, offered = rng.gamma(phases, 5 / phases, 20_000), rng.exponential(2, 20_000)
    waits, gave_up = np.minimum(patience, offered), patience < offered
    found = fit_patience(waits, gave_up, 0.0)
    assert waits[gave_up].mean() < 3.5 and near(found.mean.estimate(), 5)
    assert found.shape.shape.cv == pytest.approx(phases**-0.5, rel=0.1)


def test_the_intervals_of_rates_and_means_cover_the_truth():
    hits = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        starts = rng.exponential(2, 400).cumsum()
        log = pd.DataFrame(
            {"arrival": starts, "start": starts, "end": starts + rng.exponential(1, 400)}
        )
        own = qnet.fit(log, check=False).classes["job"]
        pairs = (own.arrival_rate, 0.5), (own.service["servers"].mean_time, 1)
        hits += [abs(each.value - truth) / each.half_width for each, truth in pairs]
    assert np.mean(np.less(hits, 1)) > 0.87 and np.mean(np.less(hits, 0.5)) < 0.85


@settings(max_examples=50)
@given(st.lists(st.integers(0, 10**6), min_size=1, max_size=9).filter(any))
def test_rounded_routes_sum_to_one_and_lose_none(counts):
    shares = _shares(np.array(counts))
    assert shares.sum() == pytest.approx(1, abs=1e-12)
    assert shares == pytest.approx(np.divide(counts, sum(counts)), abs=0.01)
    assert ((shares > 0) == np.greater(counts, 0)).all()


@pytest.mark.parametrize("seed", range(5))
def test_rows_are_sorted_as_by_all_their_keys(seed):
    keys = np.random.default_rng(seed).choice([0.0, 1.5, 2.0, np.nan], (4, 200))
    assert sorted_by(*keys).tolist() == np.lexsort(keys[::-1]).tolist()
