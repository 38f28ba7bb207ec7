"""Options, time, memory, threads and interruption."""

import _thread
import threading
import time
import tracemalloc

import numpy as np
import pytest
from random_networks import network_of

from qnet.errors import InputError, NotConvergedError
from qnet.exact.box import sweeper
from qnet.exact.box.solver import box_optimum
from qnet.exact.box.states import box_of
from qnet.exact.budget import Budget, Effort
from qnet.exact.evaluate import exact_cost
from qnet.exact.extrapolation import Extrapolator
from qnet.exact.finite import FiniteModel
from qnet.exact.solve import solve
from qnet.policies import rules


def criss_cross(rate, **given):
    routing = [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
    return network_of([rate, 0, rate], [[2, 0, 2], [0, 1, 0]], routing=routing, **given)


@pytest.mark.parametrize("truncate", [0, -3, 2.5, True, "7", [], [4, 4], [4, 0, 4], 10**6, 10**30])
def test_bad_caps_are_refused(truncate):
    with pytest.raises(InputError, match="--truncate"):
        solve(criss_cross(0.3), truncate=truncate)


@pytest.mark.parametrize(
    ("name", "value"), [("tolerance", 0), ("tolerance", np.nan), ("threads", 0), ("minutes", -1)]
)
def test_bad_options_are_refused(name, value):
    with pytest.raises(InputError, match=f"--{name}"):
        solve(criss_cross(0.3), **{name: value})


def test_a_rule_that_needs_more_than_the_state_is_refused():
    with pytest.raises(InputError, match="fcfs"):
        exact_cost(criss_cross(0.3), rules.fcfs(criss_cross(0.3)))


def test_ample_caps_are_kept_and_do_not_warn():
    lines = []
    network = criss_cross(0.3, capacities=[np.inf, np.inf, 5])
    solution = solve(network, truncate=[14, 15, 16], progress=lines.append)
    assert solution.truncation == {"c1": 14, "c2": 15, "c3": 5}
    assert (solution.states, solution.warnings) == (15 * 16 * 6, ())
    assert "1,440 states" in lines[0]


def test_running_out_of_time_gives_the_bounds():
    with pytest.raises(NotConvergedError, match="--minutes") as failure:
        solve(criss_cross(0.9), truncate=60, minutes=1e-3)
    assert failure.value.details["lower"] < 15 < failure.value.details["upper"]


def test_a_queue_that_is_best_neglected_has_no_optimum():
    network = network_of(
        [1, 0.5], [[1, 1]], holding_costs=[1, 0], capacities=[2, np.inf], rejection_costs=[5, 0]
    )
    with pytest.raises(NotConvergedError, match='class "c2" fills'):
        solve(network)


@pytest.mark.parametrize("preemptive", [True, False])
def test_threads_change_nothing(preemptive, monkeypatch):
    monkeypatch.setattr(sweeper, "_SHORTEST_CALL", 1e-7)
    network = criss_cross(0.5, preemptive=preemptive)
    one, three = (solve(network, truncate=15, threads=threads) for threads in (1, 3))
    assert (three.lower, three.upper) == pytest.approx((one.lower, one.upper), rel=1e-9)


def test_the_sweep_takes_at_most_64_bytes_a_state():
    solve(criss_cross(0.3), truncate=3)  # compiles
    tracemalloc.start()
    try:
        with pytest.raises(NotConvergedError):
            space = box_of(FiniteModel(criss_cross(0.9), np.full(3, 99)))
            box_optimum(space, Budget(Effort(minutes=0.01)))
        assert tracemalloc.get_traced_memory()[1] <= 64 * 100**3
    finally:
        tracemalloc.stop()


def test_an_interrupt_gets_through():
    solve(criss_cross(0.3), truncate=3)  # compiles
    timer = threading.Timer(0.5, _thread.interrupt_main)
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        solve(criss_cross(0.9), truncate=120)
    assert time.monotonic() - started < 3


def test_extrapolation_solves_a_linear_iteration_in_as_many_steps_as_it_has_modes():
    decays, iterate = np.array([0.9999, 0.99, 0.5]), np.ones(3)
    extrapolator = Extrapolator(3, 3, depth=4)
    for _ in range(7):
        residual = (decays - 1) * iterate
        iterate += residual
        extrapolator.improve(iterate, residual, np.abs(residual).max())
    assert np.abs(iterate).max() < 1e-4
