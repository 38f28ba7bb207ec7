"""A job costs money while it is not in service."""

from qnet.model.network import Network
from qnet.model.table import Table


def waiting_costs(table: Table, network: Network) -> None:
    for waiting, cost in zip(table.waiting, network.waiting_costs.tolist(), strict=True):
        table.slots[waiting].cost += cost
