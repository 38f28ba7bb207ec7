import shutil
from pathlib import Path

import numpy as np
import pytest
from closed_forms import one_station
from hypothesis import given
from hypothesis import strategies as st
from random_networks import as_spec, six_class_line

import qnet
from qnet.api.learning import learners_for
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.index.effort import plan_effort
from qnet.learn.index.weights import first_indices
from qnet.runs.files import read_arrays, write_arrays

SPECS = Path(__file__).parents[2] / "specs"
CROSS = SPECS / "crisscross_BM.yaml"
QUICK = {"algorithm": "index", "workers": 1, "precision": 0.03}


def triage(*levels):
    classes = {"a": (1.2, 45, 10), "b": (3, 28, 30), "c": (3, 18, 120)}
    keys = {
        name: {"arrival_rate": rate / 60, "mean_service_time": time, "target_wait": wait}
        | {"service_level": level}
        for (name, (rate, time, wait)), level in zip(classes.items(), levels, strict=True)
    }
    return one_station(4, **keys) | {"preemptive": False}


@pytest.fixture
def work(monkeypatch):
    return lambda seconds: monkeypatch.setattr("qnet.learn.index.effort._LEAST_WORK", seconds)


def test_the_index_comes_near_the_optimum(folder, no_baselines, work):
    work(5)
    result = qnet.train(CROSS, "run", **QUICK)
    optimum, cost = (
        qnet.solve(CROSS).average_cost,
        qnet.evaluate("run", method="exact").average_cost,
    )
    assert result.learner == "index" and result.stand_in is None
    assert optimum * (1 - 1e-4) < cost < 1.01 * optimum
    assert abs(result.average_cost - cost) < 2 * result.half_width


def test_levels_that_no_fixed_order_meets_are_met_and_explained(folder, work):
    """The order a, b, c gives c 85.3%, and a, c, b gives b 65.7%."""
    work(10)
    result = qnet.train(triage(0.8, 0.76, 0.87), "run", workers=1)
    assert (result.learner, result.targets_met) == ("index", True)
    assert qnet.evaluate("run", seed=1, workers=1).targets_met
    policy = qnet.load_policy("run")
    ask = {"state": {"a": 3, "b": 1, "c": 1}, "busy": {"s": {"a": 3}}}
    assert policy.decide(**ask, waited={"b": 25, "c": 1})["s"] == {"a": 3, "b": 1, "c": 0}
    explained = qnet.explain("run", workers=1, precision=0.02)
    assert explained.lines <= 8 and explained.measurement.target_margin.value > -0.005


def test_levels_that_cannot_be_met_are_said_to_be_missed(folder):
    result = qnet.train(triage(0.95, 0.95, 0.95), "run", workers=1, precision=0.03)
    assert result.targets_met is False and "level_missed" in result.warning_codes
    assert result.target_margin.value < -0.1


def test_a_rule_that_is_optimal_is_not_replaced(folder):
    classes = {n: {"arrival_rate": 0.3, "service_rate": r} for n, r in (("a", 1), ("b", 3))}
    spec = one_station(**classes)
    qnet.train(spec, "run", **QUICK)
    exact = qnet.baseline("cmu", spec, method="exact").average_cost
    assert qnet.evaluate("run", method="exact").average_cost == pytest.approx(exact, rel=1e-3)


def test_a_seed_gives_one_index_on_any_number_of_workers(folder, no_baselines):
    for workers in 1, 2:
        qnet.train(CROSS, f"run{workers}", **QUICK | {"workers": workers, "iterations": 4})
    one, two = (read_arrays(folder / "runs" / name / "index.npz") for name in ("run1", "run2"))
    assert one["steps"] == 4 and (one["latest_weights"] == two["latest_weights"]).all()


def test_it_resumes_from_the_step_at_which_it_stopped(folder, no_baselines):
    def stop(text):
        if text.startswith("index: step 5,"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        qnet.train(CROSS, "run", iterations=12, progress=stop, **QUICK)
    assert "unfinished_run" in qnet.evaluate("run", precision=0.05, workers=1).warning_codes
    seen = []
    result = qnet.train(name="run", resume=True, workers=1, progress=seen.append)
    steps = [int(text.split()[2][:-1]) for text in seen if text.startswith("index: step")]
    assert steps == list(range(6, 13)) and result.iterations == 12
    assert len((folder / "runs/run/curve.csv").read_text().splitlines()) == 13


def test_the_weights_carry_over_to_a_longer_line(folder, no_baselines, work, monkeypatch):
    """They win the first race, here against maxweight alone. A step moves a weight by 0.1."""
    work(5)
    rough = QUICK | {"precision": 0.1}
    qnet.train(as_spec(six_class_line(3)), "short", **rough)
    monkeypatch.setattr("qnet.learn.index.training.first_indices", lambda *a: first_indices(*a)[:1])
    qnet.train(as_spec(six_class_line(4)), "long", from_run="short", iterations=1, **rough)
    short, long = (read_arrays(folder / "runs" / name / "index.npz") for name in ("short", "long"))
    assert np.abs(long["weights"][: len(short["weights"])] - short["weights"]).max() < 0.11


@pytest.mark.parametrize(
    "damage", [{"biases": np.zeros(2)}, {"features": np.array(["age"])}, {"route": np.array("x")}]
)
def test_a_damaged_index_is_refused(folder, damage):
    shutil.copytree(Path(__file__).parents[1] / "runs/format_4/index", folder / "own")
    write_arrays(file := folder / "own/index.npz", read_arrays(file) | damage)
    with pytest.raises(qnet.InputError, match=r"index\.npz: the run is damaged"):
        qnet.load_policy(folder / "own")


@pytest.mark.parametrize(
    ("spec", "learners"),
    [
        (CROSS, ["ppo"]),
        (SPECS / "mini_fab.yaml", ["ppo", "index"]),
        (as_spec(six_class_line(20)), ["index"]),
        (triage(0.8, 0.8, 0.8), ["index"]),
    ],
)
def test_the_learners_that_suit(spec, learners):
    assert learners_for(qnet.load(spec).network, Hyperparameters(), None) == learners


@given(st.floats(1e7, 1e10), st.floats(1, 1e7))
def test_no_run_is_of_a_few_lead_times(events, lead_time):
    effort = plan_effort(events, lead_time)
    length = effort.skipped + effort.counted
    assert length >= 5.999 * lead_time and effort.counted >= length / 2
    assert effort.steps == 1 or 2 * effort.steps * effort.pairs * length <= events
