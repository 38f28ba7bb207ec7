"""Each waiting job gives up at its class's rate. One in service never does."""

from qnet.model.network import Network
from qnet.model.table import Counter, Outcome, Table


def abandonment(table: Table, network: Network) -> None:
    for j, waiting in enumerate(table.waiting):
        counter = Counter("abandonment", j, float(network.abandonment_costs[j]))
        table.add(waiting, network.abandonment_rates[j], Outcome({waiting: -1}, counts=(counter,)))
