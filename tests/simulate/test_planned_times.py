"""Delays, maintenance, shared batches and initial jobs."""

import numpy as np
import pytest
from plant_cases import holds, line, measured, network, random_plant, step

import qnet
from qnet.model.features import table_of
from qnet.policies.rules import fcfs
from qnet.simulate.chain import advance, new_chain

LONG = {"events": 2 * 10**6}
FIXED = {"service_distribution": "deterministic"}


def test_a_delay_adds_to_the_stay_and_not_to_the_wait():
    spec = {"stations": ["s"], "classes": {"a": step("s", 2, arrival_rate=1, delay=3)}}
    result = measured(spec, **LONG)
    own = result.classes["a"]
    assert holds(own.mean_jobs, 4) and holds(own.mean_wait, 0.5) and holds(own.lead_time, 4)
    assert holds(result.stations["s"].utilization, 0.5)
    for method in qnet.solve, lambda spec: measured(spec, method="exact"):
        with pytest.raises(qnet.InputError, match='"delay"'):
            method(spec)


def test_a_delayed_job_has_its_place_and_keeps_its_card():
    spec = line(2, 0)
    spec["products"]["p"]["route"] = [step("s1", delay=2, **FIXED), step("s2", **FIXED)]
    assert holds(measured(spec, events=10**5).products["p"].throughput, 1 / 3)
    spec = line(1, resources={"cards": {"units": 2, "from": ["p_1"]}})
    spec["products"]["p"]["route"] = [step("s1", delay=4, **FIXED)]
    assert holds(measured(spec, events=10**5).products["p"].throughput, 2 / 5)


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(
    ("stop", "down"), [({"every": 10, "takes": 2}, 0.2), ({"after_jobs": 6, "takes": 2}, 0.25)]
)
def test_maintenance_takes_its_share_of_a_busy_station(servers, stop, down):
    spec = network(
        {"s": {"servers": servers, "maintenance": [stop]}},
        {"a": step("s", arrival_rate="unlimited")},
    )
    result = measured(spec, events=10**6)
    assert holds(result.stations["s"].down_share, down)
    assert holds(result.classes["a"].throughput, servers * (1 - down))
    assert qnet.check(spec).release_rates["a"] == pytest.approx(servers * (1 - down))


def test_a_stop_after_each_job_is_a_longer_service_to_those_who_wait():
    spec = network(
        {"s": {"maintenance": [{"after_jobs": 1, "takes": 1}]}}, {"a": step("s", arrival_rate=0.3)}
    )
    assert holds(measured(spec, **LONG).classes["a"].mean_wait, 0.3 * 5 / (2 * 0.4))


def test_each_job_of_a_batch_counts_towards_maintenance():
    station = {"maintenance": [{"after_jobs": 6, "takes": 2}]}
    spec = network({"s": station}, {"a": step("s", arrival_rate="unlimited", batch_size=4)})
    assert holds(measured(spec, events=10**6).stations["s"].down_share, 4 / 7)


@pytest.mark.parametrize(
    ("station", "more"),
    [
        ({}, {}),
        ({"servers": 2}, {"min_batch": 3, "delay": 1}),
        (
            {
                "mean_time_to_failure": 8,
                "mean_time_to_repair": 2,
                "maintenance": [{"after_jobs": 9, "takes": 1}],
            },
            {},
        ),
    ],
)
def test_classes_that_share_their_batches_are_as_one(station, more):
    def oven(rate, **own):
        return step("s", 0.6, arrival_rate=rate, batch_size=4, **more, **own)

    whole = measured(network({"s": station}, {"a": oven(1)}), "fcfs", per_job=True, **LONG)
    classes = {"a": oven(0.7, batch_family="f"), "b": oven(0.3, batch_family="f"), "c": step("t")}
    parted = measured(network({"s": station, "t": {}}, classes, {"b": {"c": 1}}), "fcfs", **LONG)
    for name in "ab":
        for key in "mean_wait", "time_in_system", "wait_p90":
            one, other = (getattr(own, key) for own in (whole.classes["a"], parted.classes[name]))
            assert abs(one.value - other.value) < 1.5 * np.hypot(one.half_width, other.half_width)
    assert holds(parted.classes["c"].throughput, 0.3)
    assert holds(parted.stations["s"].utilization, whole.stations["s"].utilization.value)


def test_a_horizon_starts_from_the_initial_jobs():
    spec = network(["s"], {"a": step("s", arrival_rate=1e-9, initial_jobs=4, **FIXED)})
    own = measured(spec, horizon=5, events=10**3).classes["a"]
    assert (own.mean_jobs.value, own.mean_wait.value) == pytest.approx((2, 1.5))
    assert qnet.make_env(spec).reset(seed=0)[0][0] == 4


@pytest.mark.parametrize("seed", range(60))
def test_the_jobs_match_the_counts(seed):
    try:
        system = qnet.load(random_plant(seed, timed=True) | {"period": 50}).network
    except qnet.InputError as error:
        assert "cannot" in str(error) or "unit" in str(error)
        return
    table, policy = table_of(system), fcfs(system)
    chain = new_chain(system, policy, np.array([1, 2, 3, seed], np.uint64))
    for _ in range(20):
        advance(system, policy, chain, np.array([200]))
        holders, slots = list(table.holders), chain.slots
        assert (chain.clocks.queues.sizes[holders] == slots[holders]).all()
        assert (slots[list(table.resources.values())] >= 0).all()
        assert all(
            slots[n] <= slot.most for n, slot in enumerate(table.slots) if n not in table.added
        )


def test_the_initial_jobs_are_no_part_of_the_long_run():
    spec = network(["s"], {"a": step("s", arrival_rate=0.8, initial_jobs=50_000)})
    assert holds(measured(spec, events=2 * 10**6, per_job=True), 4)


@pytest.mark.parametrize("stop", [{"every": 40_000}, {"after_jobs": 20_000}])
def test_each_chain_meets_a_rare_stop_at_its_own_time(stop):
    """With a cycle and a half in each, chains that began alike would all see one stop, or two."""
    spec = network(
        {"s": {"maintenance": [stop | {"takes": 400}]}}, {"a": step("s", arrival_rate=0.5)}
    )
    runs = (measured(spec, events=10**6, warm_up=160_000, seed=seed) for seed in range(6))
    assert np.mean([run.stations["s"].down_share.value for run in runs]) == pytest.approx(
        0.01, rel=0.1
    )


def test_a_source_needs_room_at_its_own_station():
    """The three places hold jobs on their way back, so there are never more."""
    spec = line(1, 0)
    spec["stations"]["s1"] = {"buffer": 2}
    spec["products"]["p"]["route"] = [step("s1", delay=20), step("s1")]
    assert 2.9 < measured(spec, events=10**5).products["p"].mean_jobs.value <= 3
