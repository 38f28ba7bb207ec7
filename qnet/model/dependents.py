"""What to look at again after each outcome, so that an event's work does not grow with the network.

The stations are cut into *parts* that can decide apart. A part holds its slots, and the
transitions that they drive. It depends on an outcome that changes one of its slots, or the jobs of
a class that the policy's scores there watch.

A policy that interrupts nobody needs less, whatever its scores read. It has something new to decide
only where a server comes free or a job comes to wait, so there each station is a part.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Bools, Ints, Records
from qnet.matrix import Sparse, starts
from qnet.model.dynamics import NOTHING, dynamics_of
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
    part_of: Ints  # [S]
    members: Ints  # the slots of each part that are no sums
    start: Ints  # [R + 1], for each outcome
    affected: Ints  # its parts; NOTHING has them all


def dependents_of(network: Network, watched: Sparse | None) -> Dependents:
    """`watched[s, k]`: whether station s reads the jobs of class k. None: it may read anything."""
    key = None if watched is None else (watched.rows.tobytes(), watched.columns.tobytes())
    return _dependents(network, key)


@lru_cache(64)
def _dependents(network: Network, watched: tuple[bytes, bytes] | None) -> Dependents:
    table, drivers = table_of(network), dynamics_of(network).transitions["driver"]
    slots, stations = np.arange(len(table.slots)), _homes(table)
    if watched is None:
        return _graph(network, np.zeros(network.n_stations, np.int64), slots, stations)
    # No scorer reads the jobs present, and a junction is emptied before any station decides.
    own = ((slots != PRESENT) | (PRESENT in drivers)) & ~np.isin(slots, list(table.junction_at))
    watchers, classes = (np.frombuffer(each, np.int64) for each in watched)
    reads = np.append(slots[own], table.jobs.start + classes), np.append(stations[own], watchers)
    return _graph(network, np.cumsum(_cuts(network), dtype=np.int64), *reads)


@lru_cache(16)
def starters_of(network: Network) -> Dependents:
    """For each outcome, the stations at which it may let a job start."""
    table, stations = table_of(network), np.arange(network.n_stations)
    slots = np.append(table.free, table.waiting.start + network.activity_class)
    readers = np.append(stations, network.activity_station)
    needs = [(need.slot, s) for s, j in table.activities for need in table.needs.get(j, ())]
    more = np.reshape(needs, (-1, 2)).astype(np.int64).T
    slots, readers = np.append(slots, more[0]), np.append(readers, more[1])
    return _graph(network, stations, slots, readers, only_rises=True)


def _graph(
    network: Network, part_of: Ints, slots: Ints, readers: Ints, only_rises: bool = False
) -> Dependents:
    """`part_of` is for each station. Each of the `slots` is read by a station among `readers`."""
    table, model, n_parts = table_of(network), dynamics_of(network), int(part_of[-1]) + 1
    homes, first = part_of[_homes(table)], table.waiting.start
    ranges: tuple[Any, ...] = (
        part_of,
        part_of[network.activity_station],
        homes[model.transitions["driver"]],
        homes[first:],
    )
    parts = np.zeros(n_parts, _PART)
    for (low, _), (high, _), own in zip(_PART[::2], _PART[1::2], ranges, strict=True):
        parts[low], parts[high] = starts(own, n_parts)[:-1], starts(own, n_parts)[1:]
    amounts, shape = model.changes["amount"], (len(model.outcomes), len(table.slots))
    rows, places = np.nonzero(amounts > 0 if only_rises else amounts)
    changed = Sparse.of(rows, model.changes["index"][rows, places], 1.0, shape)
    affects = changed.times(Sparse.of(slots, part_of[readers], 1.0, (shape[1], n_parts)))
    affects += Sparse.of([NOTHING] * n_parts, range(n_parts), 1.0, affects.shape)
    members = first + np.argsort(homes[first:], kind="stable")
    return Dependents(parts, part_of, members, affects.start, affects.columns)


def _homes(table: Table) -> Ints:
    return np.array([slot.station for slot in table.slots])


@lru_cache(16)
def _cuts(network: Network) -> Bools:
    """[S]: whether a part may begin at each station. No move may reach across that."""
    table = table_of(network)
    cuts = np.arange(network.n_stations) > 0
    for (s, j), move in zip(table.activities, table.moves, strict=True):
        slots = [table.waiting[j], *(need.slot for need in table.needs.get(j, ()))]
        for row in branches(move):
            slots += [row.slot] if isinstance(row, Guard) else table.effect(row)
        if any(slot in table.jobs or slot == PRESENT for slot in slots):
            return np.zeros_like(cuts)  # any part might be watching
        stations = [s, *(table.slots[slot].station for slot in slots)]
        cuts[min(stations) + 1 : max(stations) + 1] = False
    return cuts
