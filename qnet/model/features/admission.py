"""The policy may refuse a job that comes to a class. That is a junction with one destination."""

import numpy as np

from qnet.model.network import Network
from qnet.model.rows import Counter, Option, Outcome
from qnet.model.table import Table


def admission(table: Table, network: Network) -> None:
    classes, first = np.flatnonzero(network.may_reject).tolist(), len(table.junctions)
    table.divert({j: table.add_junction(network.class_names[j], j) for j in classes})
    for j, junction in zip(classes, table.junctions[first:], strict=True):
        refused = (Counter("rejection", j, float(network.rejection_costs[j])),)
        junction.options.extend(
            [
                Option(Outcome({junction.slot: -1}, joins=j), j, (j,)),
                Option(Outcome({junction.slot: -1}, None, refused, turned_away=j), None, (j,)),
            ]
        )
