"""A service ends. The job leaves its class, and then joins another or leaves the network."""

import numpy as np

from qnet.model.network import Network
from qnet.model.table import Counter, Outcome, Table

_ROUNDING = 1e-12


def routing(table: Table, network: Network) -> None:
    for a, (s, j) in enumerate(table.activities):
        done, counts = {table.busy[a]: -1, table.free[s]: 1}, (Counter("completion", j),)
        onward = network.routing[j]
        outcomes = [(onward[k], Outcome(done, k, counts)) for k in np.flatnonzero(onward).tolist()]
        if (leaving := 1 - onward.sum()) > _ROUNDING:
            outcomes.append((leaving, Outcome(done, None, counts)))
        table.add(table.busy[a], network.activity_rates[a], outcomes, network.service_shapes[j])
