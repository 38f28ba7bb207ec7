from random_networks import network_of

from qnet.exact.evaluate import exact_cost
from qnet.policies.rules import cmu


def test_a_truncation_beyond_every_capacity_is_said_to_have_no_effect():
    network = network_of([0.9], [[1]], capacities=[4])
    (warning,) = exact_cost(network, cmu(network), truncate=9, threads=1).warnings
    assert "--truncate has no effect" in warning
    assert not exact_cost(network, cmu(network), threads=1).warnings
