"""Figures that a default once got wrong, each against a formula or a calculation of its own."""

import numpy as np
import pytest
from pitfalls import queue, saved

import qnet
from qnet import Estimate


def holds(estimate, truth):
    return abs(estimate.value - truth) < 2 * estimate.half_width < 0.2 * truth


@pytest.mark.parametrize("preemptive", [False, True])
def test_exhaustive_empties_a_queue_before_it_turns_even_with_no_set_ups(preemptive):
    """By symmetry, both classes have the wait of M/M/1."""
    job = {"station": "press", "arrival_rate": 0.4, "service_rate": 1}
    spec = {"stations": ["press"], "classes": {"red": job, "blue": job}, "preemptive": preemptive}
    result = qnet.baseline("exhaustive", spec, method="exact", workers=1)
    assert [job.mean_wait.value for job in result.classes.values()] == pytest.approx([4, 4], 5e-3)


def waits_in_a_day(rng, rate, hours, times):
    """At single servers in series, of those who come within the hours. By Lindley's recursion."""
    ready = np.sort(rng.uniform(0, hours, rng.poisson(rate * hours)))
    for time in times:
        work = rng.exponential(time, len(ready))
        before = np.cumsum(work) - work
        starts = np.maximum.accumulate(ready - before) + before
        yield (starts - ready).sum(), len(ready)
        ready = starts + work


@pytest.mark.parametrize("period", [{}, {"period": 24}])
def test_an_overloaded_day_is_measured_and_its_jobs_count_at_every_step(period):
    rng, rate = np.random.default_rng(0), [6, 0] if period else 6
    days = np.array([list(waits_in_a_day(rng, 6, 12, [0.25, 0.4])) for _ in range(4000)])
    spec = period | {
        "preemptive": False,
        "stations": ["first", "second"],
        "classes": {
            "a": {"station": "first", "arrival_rate": rate, "mean_service_time": 0.25},
            "b": {"station": "second", "mean_service_time": 0.4},
        },
        "routing": {"a": {"b": 1}},
    }
    with pytest.raises(qnet.OverloadedError):
        qnet.baseline("fcfs", spec, workers=1)
    result = qnet.baseline("fcfs", spec, horizon=12, workers=1)
    for job, (waited, jobs) in zip(result.classes.values(), days.sum(axis=0), strict=True):
        assert job.mean_wait.value == pytest.approx(waited / jobs, rel=0.04)


def test_solve_gives_the_cost_on_the_spec_as_typed():
    """M/D/1, by Pollaczek and Khinchine. Its Markov approximation is M/M/1."""
    spec = queue(arrival_rate=0.9, service_distribution="deterministic")
    result = qnet.solve(spec, workers=1)
    assert result.average_cost == pytest.approx(4.95, rel=0.03)
    assert holds(Estimate(result.average_cost, result.half_width), 4.95)
    assert result.stand_in_cost == pytest.approx(9, rel=2e-3)


def test_the_down_share_is_of_the_capacity_on_shift():
    """Repairs are so quick that hardly any runs over the end of a shift."""
    failing = {"mean_time_to_failure": 0.3, "mean_time_to_repair": 0.1}
    spec = queue([4, 1], failing, arrival_rate=0.2) | {"period": 200}
    result = qnet.baseline("fcfs", spec, events=400_000, workers=1)
    assert result.stations["desk"].down_share.value == pytest.approx(0.25, abs=0.005)


def test_the_repair_of_a_server_who_has_gone_home_loses_no_capacity():
    """One server has the first tenth of the period, so it is down for less than all of that."""
    failing = {"mean_time_to_failure": 1, "mean_time_to_repair": 30}
    spec = queue([1] + 9 * [0], failing, arrival_rate=1e-3, mean_service_time=0.01)
    result = qnet.baseline("fcfs", spec | {"period": 100}, events=200_000, workers=1)
    assert 0.5 < result.stations["desk"].down_share.value < 1


def test_no_percentile_is_above_the_longest_possible_wait():
    """At a load of 1.5, a third give up, and all do so after exactly 10."""
    patience = {"abandonment_rate": 0.1, "patience_distribution": "deterministic"}
    job = qnet.baseline("fcfs", queue(arrival_rate=1.5, **patience), workers=1).classes["job"]
    assert (job.wait_p90.value, job.wait_p99.value) == pytest.approx((10, 10), abs=1e-6)


def test_a_count_that_a_rule_holds_fixed_gets_no_allowance_for_rare_jobs(command, folder):
    line = {name: {"station": f"m_{name}", "service_rate": 1} for name in "abc"}
    stock = {"arrival_rate": 5, "capacity": 6, "holding_cost": 0, "rejection_cost": 0}
    spec = {
        "preemptive": False,
        "idling": True,
        "stations": ["gate", *(job["station"] for job in line.values())],
        "classes": {"stock": {"station": "gate", "mean_service_time": 1e-3, **stock}, **line},
        "routing": {"stock": {"a": 1}, "a": {"b": 1}, "b": {"c": 1}},
    }
    rule = {"stations": {"gate": [{"serve": "stock", "if": ["a + b + c <= 4"]}, {"rest": True}]}}
    files = "--policy", saved(folder, rule, "rule.yaml"), "--spec", saved(folder, spec)
    _, result, _ = command("evaluate", *files, "--per-job", "--events=1e6", "--workers=1", "--json")
    assert result["average_cost"] == pytest.approx(5, abs=2e-3) and result["half_width"] < 2e-3
    assert not {"rare_episodes", "short_run"} & {*result["warning_codes"]}
