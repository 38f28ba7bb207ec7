"""Where a served job goes next, for the rules that look downstream."""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.model.dynamics import starts
from qnet.model.network import Network
from qnet.policies.policy import PerNetwork


class Routes(NamedTuple):
    """A ragged row for each class. Leaving the network is no route."""

    start: Ints
    job_class: Ints
    probability: Floats


def routes_of(network: Network) -> Routes:
    source, target = np.nonzero(network.routing)
    return Routes(starts(source, network.n_classes), target.copy(), network.routing[source, target])


ROUTES = PerNetwork(routes_of)
