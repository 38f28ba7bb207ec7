"""A decision may end while a move is still possible."""

from qnet.model.network import Network
from qnet.model.table import Table


def idling(table: Table, network: Network) -> None:
    table.idling = bool(network.idling)
