"""What to look at again after each outcome, so that an event's work does not grow with the network.

The stations are cut into *parts* that can decide apart. A part holds its slots, and the
transitions that they drive. It depends on an outcome that changes one of its slots, or the jobs of
a class that the policy's scores there watch.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnet.arrays import Bools, Ints, Records
from qnet.model.dynamics import NOTHING, dynamics_of, starts
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import Guard, branches
from qnet.model.table import PRESENT, Table

# Each pair is a range: of stations, activities, transitions, and `Dependents.members`.
_PART = [
    (f"{end}{kind}", "i8")
    for kind in ("_station", "", "_transition", "_member")
    for end in ("first", "last")
]


class Dependents(NamedTuple):
    parts: Records
    members: Ints  # the slots of each part that are no sums
    start: Ints  # [R + 1], for each outcome
    affected: Ints  # its parts; NOTHING has them all


def dependents_of(network: Network, watched: Bools) -> Dependents:
    """`watched[j, k]`: whether the scores of class j read the jobs of class k."""
    return _dependents(network, np.flatnonzero(watched).tobytes())


@lru_cache(64)
def _dependents(network: Network, watched: bytes) -> Dependents:
    table, model = table_of(network), dynamics_of(network)
    station_parts = np.cumsum(_cuts(table), dtype=np.int64)
    n_parts = int(station_parts[-1]) + 1
    homes = station_parts[[slot.station for slot in table.slots]]
    first = table.waiting.start
    ranges: tuple[Any, ...] = (
        station_parts,
        station_parts[network.activity_station],
        homes[model.transitions["driver"]],
        homes[first:],
    )
    parts = np.zeros(n_parts, _PART)
    for (low, _), (high, _), own in zip(_PART[::2], _PART[1::2], ranges, strict=True):
        parts[low], parts[high] = starts(own, n_parts)[:-1], starts(own, n_parts)[1:]

    reads = np.eye(n_parts, dtype=np.bool_)[homes]  # [slots, parts]
    reads[PRESENT] &= PRESENT in model.transitions["driver"]  # no scorer reads it
    j, k = np.divmod(np.frombuffer(watched, np.intp), network.n_classes)
    reads[table.jobs.start + k, homes[table.jobs.start + j]] = True
    rows, places = np.nonzero(model.changes["amount"])
    entries = np.ones(len(rows)), (rows, model.changes["index"][rows, places])
    changed = sparse.csr_array(entries, shape=(len(model.outcomes), len(table.slots)))
    affects = (changed @ sparse.csr_array(reads)).astype(np.bool_).toarray()
    affects[NOTHING] = True
    outcomes, affected = np.nonzero(affects)
    members = first + np.argsort(homes[first:], kind="stable")
    return Dependents(parts, members, starts(outcomes, len(affects)), affected.copy())


def _cuts(table: Table) -> Bools:
    """[S]: whether a part may begin at each station. No move may reach across that."""
    cuts = (np.arange(len(table.free)) > 0) & (not table.junctions)
    for (s, j), move in zip(table.activities, table.moves, strict=True):
        slots = [table.waiting[j]]
        for row in branches(move):
            slots += [row.slot] if isinstance(row, Guard) else table.effect(row)
        if any(slot in table.jobs or slot == PRESENT for slot in slots):
            return np.zeros_like(cuts)  # any part might be watching
        stations = [s, *(table.slots[slot].station for slot in slots)]
        cuts[min(stations) + 1 : max(stations) + 1] = False
    return cuts
