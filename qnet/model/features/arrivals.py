"""Jobs come from outside, in a Poisson stream for each class."""

from qnet.model.network import Network
from qnet.model.table import ONE, Outcome, Table


def arrivals(table: Table, network: Network) -> None:
    for j, rate in enumerate(network.arrival_rates):
        table.add(ONE, rate, Outcome(joins=j))
