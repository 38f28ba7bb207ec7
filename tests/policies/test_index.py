"""An index's scores against sums done by hand, and its decisions against the whole network's."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from closed_forms import one_station
from hypothesis import given, settings
from hypothesis import strategies as st
from random_networks import six_class_line

import qnet
from qnet.compiled.random import Purpose, stream
from qnet.measure.measure import measure
from qnet.measure.sampling import Sampling
from qnet.model.features import on_clocks, table_of
from qnet.model.table import ONE, PRESENT
from qnet.policies.features import MEANINGS, PER_TIME, features_of
from qnet.policies.index import Index, index_policy
from qnet.policies.junctions import Dispatching
from qnet.policies.query import Oracle
from qnet.policies.registry import usual_names
from qnet.rule_files.reader import parse_rule
from qnet.rule_files.writer import score_text
from qnet.runs.stored_index import index_arrays, index_from
from qnet.simulate.chain import advance, new_chain
from qnet.simulate.visits import sample_states

# a and c share s1, whose mean service is 0.25. A job of a goes on to b, at the bottleneck s2.
CROSS = qnet.load(
    {
        "stations": ["s1", "s2"],
        "classes": {
            "a": {"station": "s1", "arrival_rate": 1, "mean_service_time": 0.1, "holding_cost": 4},
            "b": {"station": "s2", "mean_service_time": 0.8, "holding_cost": 2},
            "c": {"station": "s1", "arrival_rate": 1, "mean_service_time": 0.4},
        },
        "routing": {"a": {"b": 1}},
    }
).network
DUE = qnet.load(
    one_station(
        a={"arrival_rate": 0.3, "service_rate": 1, "target_wait": 2},
        b={"arrival_rate": 0.3, "service_rate": 2, "target_lead_time": 9},
        c={"arrival_rate": 0.3, "service_rate": 5, "target_wait": 0},
    )
    | {"preemptive": False}
).network


def index_of(network, weights, **more):
    return Index(weights, np.zeros(network.n_activities), **more)


def scores_in(oracle, jobs):
    states = table_of(oracle.network).states(np.array([jobs]), np.zeros((0, 3), np.int64), 0.0)
    return oracle.take_turn(states)[1].scores[0]


@pytest.mark.parametrize(
    ("name", "of_a", "of_c"),
    [
        ("constant_per_time", 2.5, 0.625),
        ("speed", math.log(2.5), math.log(0.625)),
        ("cost", math.log(2), -math.log(2)),
        ("work_left", 1, 1),
        ("last", 0.5, 1),
        ("jobs", math.log(4), math.log(301)),
        ("jobs_1", math.log(7), 0),
        ("jobs_1_per_time", 2.5 * math.log(7), 0),
        ("jobs_2", 0, 0),
        ("hunger_1", 1 / (1 + 6 / 2), 0),
        ("feeding_1", 1 / (1 + 6 / 2), 0),
        ("class(c)", 0, 1),
    ],
)
def test_a_feature_is_what_the_manual_says(name, of_a, of_c):
    oracle = Oracle(CROSS, index_policy(CROSS, index_of(CROSS, {name: 3.0})))
    assert scores_in(oracle, [3, 6, 300])[:2] == pytest.approx([3 * of_a, 3 * of_c], abs=1e-6)


def test_congestion_and_being_behind_are_what_the_manual_says():
    """The mean service over all visits is 2 / 3, so the four jobs at t are 6 of those."""
    classes = {
        "a": {
            "station": "s",
            "arrival_rate": 0.1,
            "mean_service_time": 0.5,
            "target_lead_time": 20,
        },
        "b": {"station": "t", "mean_service_time": 1},
        "c": {"station": "s", "mean_service_time": 0.5},
    }
    spec = {"stations": ["s", "t"], "classes": classes, "routing": {"a": {"b": 1}, "b": {"c": 1}}}
    network = qnet.load(spec | {"preemptive": False}).network
    oracle = Oracle(network, index_policy(network, index_of(network, {"congestion": 1.0})))
    ahead = 0.1 * (math.sqrt(1 + 6) - 1) + 0.09 * (math.sqrt(1 + 2.25) - 1)
    assert scores_in(oracle, [2, 4, 1])[:2] == pytest.approx([ahead, 0])
    behind = index_of(network, {"behind": 1.0}, by_age=True)
    oracle = Oracle(network, index_policy(network, behind))
    # They entered 20 and 11.5 ago. Their steps are due after 5 and 20, and the unit is 2.
    assert scores_in(oracle, [2, 4, 1])[:2] == pytest.approx([(20 - 5) / 2, (11.5 - 20) / 2])


def test_a_running_sum_of_the_work_decides_as_adding_it_up_does():
    step = {"mean_service_time": 1, "service_distribution": "deterministic"}
    route = [step | {"station": "stu"[n % 3], "mean_service_time": 1 + n % 5} for n in range(75)]
    spec = {"stations": list("stu"), "products": {"p": {"arrival_rate": 0.011, "route": route}}}
    network = qnet.load(spec | {"preemptive": False}).network
    weights = {"congestion": -4.0, "hunger_1": 2.0, "work_left": -1.0}
    policy = index_policy(network, index_of(network, weights))

    def totals(own):
        chain = new_chain(network, own, stream(0, Purpose.MEASURING))
        return advance(network, own, chain, np.full(3, 20_000))[1]

    assert np.array_equal(totals(policy), totals(replace(policy, bulks=None)))


def test_a_stored_index_keeps_the_classes_that_come_first():
    index = index_of(CROSS, {"jobs": 1.0}, dispatching=Dispatching(first=(0, 2)))
    arrays = {key: np.asarray(value) for key, value in index_arrays(index).items()}
    assert index_from(arrays, CROSS).dispatching.first == (0, 2)
    text = score_text({"jobs": 1.0}, {"first": ["a", "c"]})
    assert parse_rule(text, "rule", CROSS).scoring.dispatching.first == (0, 2)


def test_exhaustive_is_refused_at_once_where_every_class_would_be_a_family():
    steps = [{"station": "s", "mean_service_time": 1}] * 250
    steps += [{"station": "t", "mean_service_time": 1, "mean_setup_time": 1}] * 2
    spec = {"stations": ["s", "t"], "products": {"p": {"arrival_rate": 0.001, "route": steps}}}
    spec = qnet.load(spec | {"preemptive": False})
    assert "exhaustive" not in usual_names(spec.network)
    with pytest.raises(qnet.InputError, match="62,500 ways to start.*cmu --keep-setup"):
        qnet.baseline("exhaustive", spec)


def test_every_feature_has_a_meaning_and_is_in_the_manual():
    assert set(features_of(CROSS).by_name) == {n + end for n in MEANINGS for end in ("", PER_TIME)}
    manual = (Path(__file__).parents[2] / "docs" / "readable-rules.md").read_text("utf-8")
    assert all(f"`{name}`" in manual for name in MEANINGS if name[-1] not in "23")


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.floats(0, 50), st.floats(0, 50))
def test_no_score_falls_as_a_job_waits(seed, wait, more):
    rng = np.random.default_rng(seed)
    weights = {name: 3 * rng.standard_normal() for name in features_of(DUE).by_name}
    oracle = Oracle(DUE, index_policy(DUE, index_of(DUE, weights, by_age=True)))

    def after(time):
        oracle.guesses = oracle.guesses._replace(gaps=np.full(3, time))
        return scores_in(oracle, [1, 1, 1])

    assert (after(wait + more) >= after(wait) - 1e-12).all()


@pytest.mark.parametrize("system", [lambda network: network, on_clocks], ids=["markov", "clocks"])
def test_stations_that_decide_apart_do_as_the_whole_would_across_a_hand_over(system):
    network = system(six_class_line(7))
    rng = np.random.default_rng(1)
    weights = {name: 0.1 * rng.standard_normal() for name in features_of(network).by_name}
    weights |= {"jobs_per_time": 1.0, "jobs_1_per_time": -1.0}
    policy = index_policy(network, index_of(network, weights, handover=50))
    states = sample_states(network, policy, stream(0, Purpose.CHARTING), 20_000).astype(np.float64)
    states[:, ONE], busy = 1.0, table_of(network).busy
    assert 0.2 < (states[:, PRESENT] > 50).mean() < 0.8
    assert (Oracle(network, policy).decide(states).slots[:, busy] == states[:, busy]).all()


def test_the_fallback_keeps_an_unstable_index_stable(here):
    """Lu and Kumar's line, on which b and d need 1.2 of the time if they come first."""
    times = {"a": ("s1", 0.1), "b": ("s2", 0.6), "c": ("s2", 0.1), "d": ("s1", 0.6)}
    classes = {k: {"station": s, "mean_service_time": time} for k, (s, time) in times.items()}
    classes["a"]["arrival_rate"] = 1
    routing = {"a": {"b": 1}, "b": {"c": 1}, "c": {"d": 1}}
    network = qnet.load({"stations": ["s1", "s2"], "classes": classes, "routing": routing}).network
    index, sampling = index_of(network, {"speed": -1.0}), Sampling(0, precision=0.03)
    with pytest.raises(qnet.UnstableError):
        measure(network, index_policy(network, index), sampling, here)
    result = measure(network, index_policy(network, replace(index, handover=40)), sampling, here)
    assert result.average_cost < 45 and result.fallback_share.value > 0.01
