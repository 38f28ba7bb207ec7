"""What the solver checks before it answers, and pools that are larger than the caps."""

from dataclasses import replace

import numpy as np
import pytest
from random_networks import network_of, random_network

import qnet
from qnet.exact import truncation
from qnet.exact.box.solver import box_optimum
from qnet.exact.box.states import box_of, count_states
from qnet.exact.budget import Budget, Effort
from qnet.exact.finite import FiniteModel
from qnet.exact.solve import solve


def ward(servers, **keys):
    classes = {
        "a": {"station": "ward", "arrival_rate": 1, "mean_service_time": 2, **keys},
        "b": {"station": "ward", "arrival_rate": 1, "mean_service_time": 1, **keys},
    }
    return {"stations": {"ward": {"servers": servers}}, "classes": classes, "preemptive": False}


@pytest.mark.parametrize("factor", [0.99, 1.01, np.nan])
def test_a_cost_outside_its_bounds_is_an_error(monkeypatch, factor):
    def mistaken(*arguments):
        means = real(*arguments)
        return replace(means, cost=factor * means.cost)

    real = truncation.occupancy
    monkeypatch.setattr(truncation, "occupancy", mistaken)
    with pytest.raises(qnet.NotConvergedError, match="outside the bounds"):
        solve(network_of([1, 1], [[3, 4]], capacities=[3, 3]), truncate=3)


@pytest.mark.parametrize("idling", [False, True])
def test_an_ample_pool_holds_its_offered_load(folder, idling):
    """Nobody waits, so the mean number of jobs is the sum of rate times service time."""
    spec = ward(1000) | {"idling": idling}
    optimum = qnet.solve(spec, "best", minutes=0.5, workers=1)
    assert optimum.average_cost == pytest.approx(3, rel=1e-3) and optimum.states < 50_000
    exact = {"method": "exact", "workers": 1}
    assert qnet.baseline("cmu", spec, **exact).average_cost == pytest.approx(3, rel=1e-3)
    assert qnet.evaluate("best", **exact).average_cost == pytest.approx(3, rel=1e-3)


def test_a_box_can_start_from_one_with_fewer_patterns():
    network = network_of([2, 1], [[1, 2]], servers=[5], preemptive=False)
    small, large = (box_of(FiniteModel(network, np.array(caps))) for caps in ([2, 3], [7, 6]))
    budget = Budget(Effort(1e-6, threads=1))
    warm, cold = box_optimum(large, budget, box_optimum(small, budget)), box_optimum(large, budget)
    assert len(small.busy) < len(large.busy)
    assert warm.upper == pytest.approx(cold.upper, rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_states_are_counted_as_they_are_built(seed):
    network = random_network(seed, servers=6, preemptive=False)
    caps = np.random.default_rng(seed).integers(0, 5, network.n_classes)
    space = box_of(FiniteModel(network, caps))
    assert count_states(network, caps) == space.size
    assert (space.busy <= caps[network.activity_class]).all()


def test_a_truncation_that_changes_nothing_says_so():
    plain, idle, cutting = (
        qnet.solve(ward(2, capacity=4, rejection_cost=0), truncate=n) for n in (None, 9, 3)
    )
    assert idle.average_cost == plain.average_cost
    said = ["--truncate has no effect" in " ".join(r.warnings) for r in (plain, idle, cutting)]
    assert said == [False, True, False]
