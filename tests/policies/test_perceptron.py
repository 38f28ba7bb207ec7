from dataclasses import replace

import numpy as np
import pytest
from random_layers import random_actor
from random_networks import network_of

from qnet.model.features import table_of
from qnet.policies.neural import neural_policy
from qnet.policies.perceptron import outputs_of
from qnet.policies.query import Oracle


def test_the_kernel_agrees_with_numpy_on_whole_fractional_and_huge_counts():
    """A cloned fluid rule gives it fractions."""
    network = network_of([1, 1], [[3, 3]])
    actor = replace(random_actor(network, np.random.default_rng(0)), proportional=False)
    jobs = np.array([[1, 7], [0.4, 2.5], [5000, 1]])
    oracle = Oracle(network, neural_policy(network, actor, "random", "greedy"))
    scores = [
        oracle.take_turn(state[None])[1].scores[0] for state in table_of(network).states(jobs)
    ]
    assert scores == pytest.approx(outputs_of(actor.layers, jobs), abs=1e-4)
