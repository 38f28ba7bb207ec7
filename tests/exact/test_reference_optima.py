"""The paper's networks, against an independent solver's optima."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from qnet.errors import InputError, UnstableError
from qnet.exact.box.solver import box_optimum
from qnet.exact.box.states import box_of
from qnet.exact.budget import Budget, Effort
from qnet.exact.evaluate import exact_cost
from qnet.exact.finite import FiniteModel
from qnet.exact.solve import estimated_seconds, solve
from qnet.policies import rules
from qnet.spec.reader import read_spec

N_MODEL_OPTIMUM = 46.165


@cache
def shipped(name):
    return read_spec(Path(__file__).parents[2] / "specs" / f"{name}.yaml").network


def bell_williams(level):
    return rules.threshold(shipped("nmodel"), "c1", level, ["c2"], ["c1"])


@pytest.mark.parametrize(
    ("name", "idling", "optimum"),
    [
        ("crisscross_IL", False, 0.6706),
        ("crisscross_BL", False, 0.8432),
        ("crisscross_IM", False, 2.0836),
        ("crisscross_BM", False, 2.8288),
        ("crisscross_BM_quadratic", False, 8.6328),
        ("crisscross_BM_quadratic", True, 7.6939),
    ],
)
def test_criss_cross(name, idling, optimum):
    solution = solve(replace(shipped(name), idling=idling))
    assert solution.average_cost == pytest.approx(optimum, rel=1e-3)
    assert abs(solution.average_cost - optimum) <= solution.truncation_error + 2e-4
    # The bounds widen to hold a cost that misses them, so a miss shows in their gap.
    assert solution.upper - solution.lower <= 1e-3 / 2 * solution.lower
    assert solution.converged and not solution.warnings


def test_n_model_and_its_table():
    solution = solve(shipped("nmodel"))
    assert solution.average_cost == pytest.approx(N_MODEL_OPTIMUM, rel=1e-3)
    followed = exact_cost(shipped("nmodel"), solution.policy)
    assert followed.average_cost == pytest.approx(N_MODEL_OPTIMUM, rel=1e-3)


@pytest.mark.parametrize(("cap", "optimum"), [(49, 36.1), (99, 42.9)])
def test_free_losses_flatter_the_n_model(cap, optimum):
    found = box_optimum(
        box_of(FiniteModel(shipped("nmodel"), np.array([cap, cap]))), Budget(Effort())
    )
    assert found.upper == pytest.approx(optimum, abs=0.05)


@pytest.mark.parametrize(
    ("name", "caps", "optimum"),
    [
        ("nmodel", 10, N_MODEL_OPTIMUM),
        ("nmodel", 50, N_MODEL_OPTIMUM),
        ("nmodel", (100, 100), N_MODEL_OPTIMUM),
        ("crisscross_BH", 20, 15.096),
        ("crisscross_BH", (50, 50, 8), 15.096),
    ],
)
def test_small_caps_warn_and_never_flatter(name, caps, optimum):
    solution = solve(shipped(name), truncate=caps)
    assert optimum < solution.average_cost < optimum + solution.truncation_error
    assert "--truncate" in solution.warnings[0]


def test_the_table_of_a_small_box_is_stable_outside_it():
    policy = solve(shipped("nmodel"), truncate=12).policy
    assert N_MODEL_OPTIMUM < exact_cost(shipped("nmodel"), policy, tolerance=0.05).average_cost < 80


def test_the_best_threshold():
    costs = [exact_cost(shipped("nmodel"), bell_williams(t)).average_cost for t in (10, 11, 12)]
    assert costs[1] == pytest.approx(47.24, rel=1e-3)
    assert costs[1] == min(costs)


def test_fixed_caps_warn_in_an_evaluation():
    result = exact_cost(shipped("nmodel"), bell_williams(11), truncate=60)
    assert result.truncation == {"c1": 60, "c2": 60}
    assert 1 < 47.24 - result.average_cost <= result.truncation_error
    assert "--truncate" in result.warnings[0]


@pytest.mark.parametrize("truncate", [None, 30])
def test_cmu_is_unstable_on_the_n_model(truncate):
    with pytest.raises(UnstableError, match='class "c2"'):
        exact_cost(shipped("nmodel"), rules.cmu(shipped("nmodel")), truncate=truncate)


def test_a_long_queue_is_not_taken_for_an_unstable_one():
    late = rules.threshold(shipped("nmodel"), "c2", 300, ["c1"], ["c2"])
    assert 250 < exact_cost(shipped("nmodel"), late, tolerance=0.05).totals.jobs[0, 1] < 320


@pytest.mark.parametrize("name", ["six_class_L2", "six_class_L5"])
def test_large_networks_are_refused(name):
    with pytest.raises(InputError, match=r"states.*qnet train") as refusal:
        solve(shipped(name))
    assert refusal.value.details["states"] > 10**9
    assert estimated_seconds(shipped(name)) == np.inf
