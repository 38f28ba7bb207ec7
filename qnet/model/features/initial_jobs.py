"""Jobs that wait at time 0."""

from qnet.model.network import Network
from qnet.model.table import Table


def initial_jobs(table: Table, network: Network) -> None:
    table.initial_jobs = network.initial_jobs
