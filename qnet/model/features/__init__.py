"""A feature is a function that adds its slots and rows to the table. Each has a module here."""

from functools import lru_cache

from qnet.model.features.abandonment import abandonment
from qnet.model.features.arrivals import arrivals
from qnet.model.features.finite_room import finite_room
from qnet.model.features.holding_costs import holding_costs
from qnet.model.features.idling import idling
from qnet.model.features.no_preemption import no_preemption
from qnet.model.features.pools import pools
from qnet.model.features.routing import routing
from qnet.model.network import Network
from qnet.model.soundness import check_table
from qnet.model.table import Table

# Stored policies rely on the order in which these add their inputs.
FEATURES = (holding_costs, arrivals, routing, abandonment, idling, no_preemption, pools)


@lru_cache(16)
def table_of(network: Network) -> Table:
    """Readers share the result, and must not change it."""
    table = Table(network)
    for feature in *FEATURES, *network.features, finite_room:  # which guards the others' outcomes
        feature(table, network)
    check_table(table)
    return table
