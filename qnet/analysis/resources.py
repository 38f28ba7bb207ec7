"""The least load on each resource: that of the services and delays through which a unit is held."""

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.model.features import table_of
from qnet.model.network import Network


def units_of(network: Network) -> dict[str, float]:
    table = table_of(network)
    return {name: table.slots[slot].most for name, slot in table.resources.items()}


def holding_times(network: Network) -> Floats:
    """[resources, J]: for a job that never waits, and has the fastest server."""
    table, analysis = table_of(network), analysis_of(network)
    times = np.zeros((len(table.resources), network.n_classes))
    for own, free in zip(times, table.resources.values(), strict=True):
        served = {
            j
            for a, (_, j) in enumerate(table.activities)
            if free in table.slots[table.busy[a]].sums
        }
        later = {table.slots[n].job_class or 0 for n in table.parked if free in table.slots[n].sums}
        own += np.isin(range(len(own)), list(served)) / analysis.services.max(axis=0)
        own += np.isin(range(len(own)), list(later)) * analysis.delays
    return times


def resource_loads(network: Network, flows: Floats) -> Floats:
    """[resources]"""
    return holding_times(network) @ flows / np.array(list(units_of(network).values()))
