"""Rare and stiff systems get the right figure, an honest limit, or a refusal that names a class."""

import numpy as np
import pytest
from closed_forms import birth_death, one_station, random_system, waits

import qnet
from qnet.compiled.random import Purpose
from qnet.measure import ensemble
from qnet.policies import rules

REQUESTS = {"arrival_rate": 500, "service_rate": 1000}
DAILY_STALL = one_station(request=REQUESTS, stall={"arrival_rate": 1 / 86400, "service_rate": 0.1})
RARE_AND_DEAR = {
    "stations": ["a", "b"],
    "classes": {
        "fast": {"station": "a", **REQUESTS},
        "rare": {"station": "b", "arrival_rate": 1e-4, "service_rate": 1, "holding_cost": 1e4},
    },
}
RARELY_ROUTED = {
    "stations": ["a", "b"],
    "classes": {
        "fast": {"station": "a", **REQUESTS},
        "rare": {"station": "b", "service_rate": 1, "holding_cost": 1e6},
    },
    "routing": {"fast": {"rare": 2e-9}},
}
DEAR_LOSS = one_station(
    rare={"arrival_rate": 0.5, "service_rate": 1, "capacity": 26, "rejection_cost": 3e8}
)
STALL = {"arrival_rate": 1 / 86400}


def two_stations(routing=None, **classes):
    return {"stations": ["a", "b"], "classes": classes, "routing": routing or {}}


# Half of the stalls find the first station free, and take it.
SPARE_SERVER = two_stations(
    request={"station": "a", **REQUESTS}, stall=STALL | {"mean_service_time": {"a": 10, "b": 11}}
)
# A thousand short services in a row make one of ten seconds.
LOOP = one_station(stall=STALL | {"service_rate": 100}, request=REQUESTS)
LOOP["routing"] = {"stall": {"stall": 0.999}}
# The server is idle for 2^-31 of the time, so the rare class ends up full.
STARVED = one_station(
    busy={"arrival_rate": 2, "service_rate": 1, "capacity": 30},
    rare={"arrival_rate": 1e-8, "service_rate": 1, "capacity": 100},
) | {"preemptive": True}
REPAIR = two_stations(
    {"part": {"rare": 2e-8}},
    part={"station": "a", **REQUESTS},
    rare={"station": "b", "service_rate": 0.1},
) | {"idling": True}
# A stall of length T leaves a backlog of 0.9 T at the second station, which drains at the rate 0.1.
DOWNSTREAM = two_stations(
    {"request": {"later": 1}},
    request={"station": "a", "arrival_rate": 0.9, "service_rate": 100, "holding_cost": 0},
    stall={"station": "a", "arrival_rate": 1e-9, "service_rate": 1e-4},
    later={"station": "b", "service_rate": 1},
)
QUIET = {"arrival_rate": 2, "service_rate": 0.2, "holding_cost": 0}
QUIET_NIGHT = one_station(30, calls=QUIET | {"abandonment_rate": 1 / 3, "abandonment_cost": 10})


@pytest.fixture(autouse=True)
def quick_to_judge(monkeypatch):
    monkeypatch.setattr(ensemble, "_SECONDS_TO_JUDGE_PACE", 0.1, raising=False)


def holds(result, truth):
    return abs(result.average_cost - truth) <= 2 * result.half_width


def dear_loss_cost():
    law = birth_death(0.5, np.ones(26))
    return law @ np.arange(27) + 0.5 * 3e8 * law[-1]


CASES = [
    ("fcfs", DAILY_STALL, "stall", 2.158),  # Pollaczek and Khinchine
    ("cmu", DAILY_STALL | {"preemptive": False}, "stall", 2.158),
    ("lbfs", DAILY_STALL, "stall", 2.158),
    ("cmu", RARE_AND_DEAR, "rare", 2.0),
    ("cmu", RARELY_ROUTED, "rare", 2.0),
    ("cmu", DEAR_LOSS, "rare", dear_loss_cost()),
    ("fcfs", SPARE_SERVER, "stall", 1 + 1.158 / 2),
    ("lbfs", SPARE_SERVER, "stall", 2.158),
    ("fbfs", LOOP, "stall", 2.158),
    ("fcfs", DOWNSTREAM, "stall", 9 + 1e-9 * 4.05 * 2e8),
]


@pytest.mark.parametrize(("rule", "spec", "name", "truth"), CASES)
def test_a_weighty_class_out_of_reach_is_named(rule, spec, name, truth):
    with pytest.raises(qnet.NotConvergedError, match=f'class "{name}".*--minutes') as refusal:
        qnet.baseline(rule, spec, minutes=0.02, workers=1)
    assert refusal.value.details == {"rare_class": name}


@pytest.mark.parametrize(("rule", "spec", "name", "truth"), CASES)
def test_a_given_length_gets_an_interval_that_holds_and_a_warning(rule, spec, name, truth):
    result = qnet.baseline(rule, spec, events=10**6, workers=1)
    assert holds(result, truth)
    assert any(f'class "{name}"' in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("rule", "spec", "options"),
    [("cmu", STARVED, {}), ("kanban", REPAIR, {"order": ["part"], "limits": {"rare": 1}})],
)
def test_a_rare_class_that_the_policy_starves_or_waits_for_is_named(rule, spec, options):
    with pytest.raises(qnet.NotConvergedError, match='class "rare"'):
        qnet.baseline(rule, spec, minutes=0.02, workers=1, **options)


def tandem(first, second):
    later = {"station": "b", "service_rate": 1} | second
    return two_stations({"x": {"y": 1}}, x={"station": "a", "service_rate": 1} | first, y=later)


@pytest.mark.parametrize(
    ("rule", "spec", "truth"),
    [
        ("fcfs", tandem({"arrival_rate": 0.5}, {"capacity": 50, "rejection_cost": 1e7}), 2),
        (
            "fcfs",
            tandem(
                {"arrival_rate": 100, "capacity": 3},
                {"service_rate": 2, "capacity": 40, "rejection_cost": 100},
            ),
            3.99,
        ),
        ("lbfs", STARVED, 29),
        ("lbfs", LOOP, 1),
        ("fcfs", LOOP | {"routing": {"stall": {"stall": 0.9}}}, 1),
    ],
)
def test_what_cannot_matter_is_no_obstacle(rule, spec, truth):
    result = qnet.baseline(rule, spec, precision=0.02, minutes=1, workers=1)
    assert holds(result, truth) and result.events < 3e7


def test_kanban_limits_that_would_deadlock_some_day_are_unstable():
    spec = tandem({"arrival_rate": 0.4}, {}) | {"idling": True}
    spec["routing"]["y"] = {"x": 0.2}
    with pytest.raises(qnet.UnstableError, match='"x", "y" feed each other'):
        qnet.baseline("kanban", spec, order=["x"], limits={"x": 25, "y": 25}, workers=1)
    assert holds(qnet.baseline("kanban", spec, order=["x"], limits={"y": 25}, workers=1), 2)


def test_a_long_queue_behind_slow_jobs_is_not_instability(here):
    """Thousands of quick jobs wait, which is far more than the square root of the arrivals."""
    slow, quick = (
        {"arrival_rate": 0.5, "service_rate": 1},
        {"arrival_rate": 1e3, "service_rate": 1e4},
    )
    network = qnet.load(one_station(slow=slow, quick=quick)).network
    chains = ensemble.Ensemble(network, rules.fbfs(network), 0, Purpose.MEASURING, here)
    chains.settle(80_000)
    assert chains.events <= 16 * 4 * 80_000


def test_rates_nine_orders_apart_have_an_exact_cost():
    slow = {"station": "b", "arrival_rate": 5e-7, "service_rate": 1e-6}
    spec = two_stations(fast={"station": "a", **REQUESTS}, slow=slow)
    result = qnet.baseline("cmu", spec, method="exact", workers=1)
    assert result.average_cost == pytest.approx(2, rel=2e-3)


def test_the_run_waits_for_a_rare_class_that_is_within_reach():
    spec = one_station(request=REQUESTS, stall={"arrival_rate": 1e-3, "service_rate": 1})
    arrivals, times = np.array([500, 1e-3]), np.array([1e-3, 1])
    result = qnet.baseline("fcfs", spec, precision=0.6, workers=1)
    assert holds(result, arrivals @ (times + waits(arrivals, times, "fcfs")))
    assert result.events > 10**7


def test_a_slow_job_that_is_always_interrupted_is_no_obstacle():
    result = qnet.baseline("cmu", DAILY_STALL, workers=1)
    assert holds(result, 1.0002) and result.half_width <= 0.01 and result.events < 10**7
    never_came = result.classes["stall"].mean_jobs
    assert never_came.value == 0 and never_came.half_width > 2 * 10 / 86400


def test_a_cost_that_was_never_seen_has_an_upper_limit():
    queue = np.maximum(np.arange(100) - 30, 0)
    law = birth_death(2, (0.2 * (np.arange(100) - queue) + queue / 3)[1:])
    result = qnet.baseline("fcfs", QUIET_NIGHT, events=200_000, workers=1)
    calls, waiting = result.classes["calls"], law @ queue
    figures = [
        (qnet.Estimate(result.average_cost, result.half_width), 10 * waiting / 3),
        (result.costs.abandonment, 10 * waiting / 3),
        (calls.mean_wait, waiting / 2),
        (calls.abandoned_share, waiting / 6),
    ]
    for estimate, truth in figures:
        assert estimate.value == 0 and truth < estimate.half_width < 1e-3
        assert str(estimate).startswith("< 0.0")
    assert calls.rejected_share == result.costs.rejection == qnet.Estimate(0, 0)  # cannot happen


def test_an_impossible_wait_is_exactly_zero():
    spec = one_station(3, calls={"arrival_rate": 1, "service_rate": 1, "capacity": 3})
    result = qnet.baseline("cmu", spec, events=10**5, workers=1)
    assert result.classes["calls"].mean_wait == qnet.Estimate(0, 0)


@pytest.mark.parametrize("seed", range(16))
def test_short_runs_of_random_stiff_systems_are_never_narrowly_wrong(seed):
    rule, spec, truth = random_system(seed, orders=6)
    result = qnet.baseline(rule, spec, seed=seed, warm_up=30_000, events=10**6, workers=1)
    assert holds(result, truth) or any("--warm-up is too short" in w for w in result.warnings)
