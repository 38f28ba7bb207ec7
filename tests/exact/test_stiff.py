"""Independent M/M/1 queues at load 1/2, whose rates are far apart, hold one job each."""

import numpy as np
import pytest
from random_networks import network_of

from qnet.errors import NotConvergedError
from qnet.exact import size
from qnet.exact.evaluate import exact_cost
from qnet.policies import rules


def cost_at(rates):
    network = network_of(np.array(rates) / 2, np.diag(rates))
    return exact_cost(network, rules.lbfs(network)).average_cost


@pytest.mark.parametrize("ratio", [1e6, 1e10, 1e11, 1e12])
def test_a_slow_queue_is_given_the_steps_to_settle(ratio):
    assert cost_at([1, 1 / ratio]) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("ratio", [1e13, 1e15, 1e18])
def test_one_that_rounding_hides_is_refused(ratio):
    with pytest.raises(NotConvergedError, match='"c2" do not balance'):
        cost_at([ratio**0.5, ratio**-0.5])


def test_sweeps_go_on_until_a_rare_class_too_is_in_balance(monkeypatch):
    monkeypatch.setattr(size, "_LONGEST_FACTORISATION", 0.0)
    network = network_of([0.5, 0.5, 1e-8], np.eye(3))
    jobs = exact_cost(network, rules.lbfs(network)).totals.jobs[0]
    assert jobs == pytest.approx([1, 1, 1e-8], rel=1e-3, abs=0)
