"""Jobs cost money while they are in the network, in proportion to their number or its square."""

from qnet.model.network import Network
from qnet.model.table import Table


def holding_costs(table: Table, network: Network) -> None:
    for j, cost in enumerate(network.holding_costs.tolist()):
        if network.quadratic:
            table.squared_costs[j] = cost
        else:
            table.slots[table.jobs[j]].cost = cost
