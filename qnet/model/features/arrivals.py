"""Jobs come from outside, in a stream for each place. With a period its clock runs at the rate
in force.
"""

from qnet.model.network import Network
from qnet.model.rows import Outcome
from qnet.model.table import ONE, Table


def arrivals(table: Table, network: Network) -> None:
    period = network.period
    for j, rate in enumerate(network.entry_rates):
        varies = period is not None and len(set(period.arrival_rates[j])) > 1
        profile = tuple(period.entry_rates[:, j].tolist()) if period and varies else ()
        rate *= j not in network.sources
        table.add(ONE, rate, Outcome(joins=j), network.arrival_distributions[j], profile)
