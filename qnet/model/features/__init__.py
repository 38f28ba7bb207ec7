"""A feature is a function that adds its slots and rows to the table. Each has a module here."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

from qnet.model.features.abandonment import abandonment
from qnet.model.features.admission import admission
from qnet.model.features.arrivals import arrivals
from qnet.model.features.batch_families import batch_families
from qnet.model.features.batches import batches
from qnet.model.features.buffers import buffers, full_buffers
from qnet.model.features.delays import delays
from qnet.model.features.failures import failures
from qnet.model.features.finite_room import finite_room
from qnet.model.features.groups import groups
from qnet.model.features.holding_costs import holding_costs
from qnet.model.features.idling import idling
from qnet.model.features.initial_jobs import initial_jobs
from qnet.model.features.junctions import junctions
from qnet.model.features.maintenance import maintenance
from qnet.model.features.no_preemption import no_preemption
from qnet.model.features.pools import pools
from qnet.model.features.resources import held_units, resources
from qnet.model.features.rewards import rewards
from qnet.model.features.routing import routing
from qnet.model.features.setups import setups
from qnet.model.features.sources import sources
from qnet.model.features.targets import targets
from qnet.model.features.time_of_day import time_of_day
from qnet.model.features.waiting_costs import waiting_costs
from qnet.model.network import Network
from qnet.model.soundness import check_table
from qnet.model.table import Table

Feature = Callable[[Table, Network], None]

# Those that the box sweep too states, in its own way. A new feature goes after them in FEATURES.
BASIC = (holding_costs, arrivals, routing, abandonment, idling, no_preemption, pools, waiting_costs)
# Stored policies rely on the order of their inputs. From `batches` on, each builds on those before.
FEATURES: tuple[Feature, ...] = (
    *BASIC,
    time_of_day,
    groups,
    resources,
    batches,
    setups,
    failures,
    batch_families,
    sources,
    rewards,
    maintenance,
    buffers,
    delays,
    junctions,
    admission,
    targets,
    initial_jobs,
)
_LAST = full_buffers, held_units, finite_room  # which count the others' slots, or guard their rows


@lru_cache(16)
def table_of(network: Network) -> Table:
    """Readers share the result, and must not change it."""
    table = _table(network, (*FEATURES, *network.features, *network.rewrites))
    check_table(table)
    return table


@lru_cache(16)
def on_clocks(network: Network) -> Network:
    """The same system, for the clock simulator."""
    return network if table_of(network).clocked else replace(network, per_job=True)


@lru_cache(16)
def is_basic(network: Network) -> bool:
    """Whether it is Markov, has no features of its own, and none beyond BASIC adds to it."""
    if network.features or network.rewrites or network.machine_keys or not table_of(network).markov:
        return False
    basic, whole = (
        (table.slots, table.transitions, table.moves, table.squared_costs.tolist())
        for table in (_table(network, BASIC), table_of(network))
    )
    return basic == whole


def _table(network: Network, features: Iterable[Feature]) -> Table:
    table = Table(network)
    for feature in *features, *_LAST:
        feature(table, network)
    return table
