"""First come, first served has an exact cost only where the order of arrival cannot matter."""

import math

import numpy as np
import pytest
from random_networks import network_of

from qnet.errors import InputError
from qnet.exact.evaluate import exact_cost
from qnet.policies.rules import fcfs


def cost(*arrays, **options):
    network = network_of(*arrays, **options)
    return exact_cost(network, fcfs(network), tolerance=1e-6, threads=1).average_cost


@pytest.mark.parametrize("preemptive", [True, False])
def test_one_class_at_a_pool_has_erlangs_queue(preemptive):
    queued = 10**14 / math.factorial(14) * 14 / 4
    waits = queued / (queued + sum(10**n / math.factorial(n) for n in range(14)))
    found = cost([10 / 3], [[1 / 3]], servers=[14], preemptive=preemptive)
    assert found == pytest.approx(10 + waits * 10 / 4, rel=1e-5)


def test_one_class_at_each_station_is_a_jackson_network():
    found = cost([0.2, 0], [[1, 0], [0, 0.8]], routing=[[0, 1], [0.5, 0]])
    assert found == pytest.approx(0.4 / 0.6 + 0.5 / 0.5, rel=1e-5)


@pytest.mark.parametrize("preemptive", [True, False])
def test_a_job_stays_on_the_slow_server_that_began_it(preemptive):
    """The states are: empty, fast busy, slow busy, and both busy with 0, 1, 2... waiting."""
    arrival, slow, fast = 1.0, 0.2, 2.0
    rho = arrival / (slow + fast)
    balance = [[arrival, -fast, -slow], [-arrival, arrival + fast, 0], [0, 0, arrival + slow]]
    empty, *one = np.linalg.solve(balance, [0, slow, fast])  # relative to both busy, none waiting
    jobs = sum(one) + 2 / (1 - rho) + rho / (1 - rho) ** 2
    expected = jobs / (empty + sum(one) + 1 / (1 - rho))
    assert cost([arrival], [[slow], [fast]], preemptive=preemptive) == pytest.approx(expected, 1e-5)


def test_classes_that_never_compete_may_share_a_station():
    assert cost([0.5, 0], [[1, 3]]) == pytest.approx(1, rel=1e-5)
    places = {"servers": [2], "capacities": [1, 1]}
    assert cost([1, 3], [[1, 1]], **places) == pytest.approx(1 / 2 + 3 / 4)


@pytest.mark.parametrize("options", [{}, {"servers": [2], "capacities": [1, 2]}])
def test_classes_that_compete_are_refused(options):
    with pytest.raises(InputError, match="order of arrival"):
        cost([0.2, 0.2], [[1, 2]], **options)
