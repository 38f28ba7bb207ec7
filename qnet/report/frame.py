"""The states that a policy map shows: two classes vary, and all else is fixed at usual values.

With preemption the axes count all jobs. Without it a decision also depends on what the servers are
doing, so the axes count waiting jobs, at a busy moment when the station has a server free.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.errors import InputError
from qnet.model.network import Network
from qnet.settings import whole
from qnet.simulate.visits import Occupation

_SHOWN = 0.99  # of the time, on each axis
_LEAST_TOP = 6
_MOST_JOBS = 10**6
_MOST_CELLS = 150  # on each axis


@dataclass(frozen=True)
class Wishes:
    """What the user chose. The rest is chosen from the visits."""

    station: str | None = None
    classes: Sequence[str] | None = None
    fix: Mapping[str, int] | None = None
    up_to: int | Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    station: int
    classes: tuple[int, int]  # across, and up
    counts: tuple[Ints, Ints]  # evenly spaced along each axis
    fixed: Ints  # [J], the queues of the other classes
    busy: Ints  # [A], zero with preemption


def deciding_stations(network: Network) -> list[int]:
    """Those where policies can differ: with two classes, a rival for a job, or leave to rest."""
    able = network.service_rates > 0
    shares = (able & (able.sum(axis=0) > 1)).any(axis=1)
    chooses = able.sum(axis=1) > 1
    if network.idling:
        return np.flatnonzero(able.any(axis=1)).tolist()
    return np.flatnonzero(chooses if chooses.any() else shares).tolist()


def by_congestion(network: Network, visits: Occupation, stations: Sequence[int]) -> list[int]:
    queues = (network.service_rates > 0) @ (visits.weights @ visits.queues)
    return sorted(stations, key=lambda s: -queues[s])


def frame_for(network: Network, visits: Occupation, wishes: Wishes) -> Frame:
    if network.n_classes < 2:
        raise InputError("a map needs two classes, and this network has one; try --kind curve")
    station = _station(network, visits, wishes.station)
    fix = _given_queues(network, wishes.fix or {})
    classes = _classes(network, visits, station, wishes.classes, fix)
    busy = _busy(network, visits, station)
    room = network.capacities - in_service(network, busy)
    fixed = np.minimum([visits.quantile(j, 0.5) for j in range(network.n_classes)], room)
    for j, count in fix.items():
        if count > room[j]:
            name = network.class_names[j]
            raise InputError(f'--fix: class "{name}" has room for {room[j]:.0f}; give no more')
        fixed[j] = count
    tops = _tops(wishes.up_to)
    across, up = (axis(visits, j, top, room[j]) for j, top in zip(classes, tops, strict=True))
    return Frame(station, classes, (across, up), fixed.astype(np.int64), busy)


def in_service(network: Network, busy: Ints) -> Ints:
    return np.bincount(network.activity_class, busy, network.n_classes).astype(np.int64)


def _station(network: Network, visits: Occupation, name: str | None) -> int:
    if name is None:
        serving = np.unique(network.activity_station).tolist()
        return by_congestion(network, visits, deciding_stations(network) or serving)[0]
    station = network.station_index(name, "--station")
    if not network.service_rates[station].any():
        raise InputError(f'--station: "{name}" serves no class; choose another')
    return station


def _given_queues(network: Network, fix: Mapping[str, int]) -> dict[int, int]:
    if not isinstance(fix, Mapping):
        raise InputError("--fix must map classes to their jobs, such as c3=2")
    return {
        network.class_index(name, "--fix"): _count(count, f"--fix: {name}", least=0)
        for name, count in fix.items()
    }


def _count(value: object, place: str, least: int) -> int:
    if isinstance(count := whole(value), int) and least <= count <= _MOST_JOBS:
        return count
    raise InputError(f"{place} is {value!r}; give a whole number from {least} to {_MOST_JOBS:,}")


def _classes(
    network: Network,
    visits: Occupation,
    station: int,
    names: Sequence[str] | None,
    fix: dict[int, int],
) -> tuple[int, int]:
    """By default the station's own, and of those the two with the longest queues."""
    if names is None:
        own, means = network.service_rates[station] > 0, visits.weights @ visits.queues
        free = [j for j in np.lexsort((-means, ~own)).tolist() if j not in fix]
        if len(free) < 2:
            raise InputError("--fix leaves fewer than two classes for the axes; fix fewer")
        return min(free[:2]), max(free[:2])
    if isinstance(names, str) or len(names) != 2 or names[0] == names[1]:
        example = ",".join(network.class_names[:2])
        raise InputError(f"--classes takes two different classes, such as {example}")
    across, up = (network.class_index(name, "--classes") for name in names)
    if both := [network.class_names[j] for j in (across, up) if j in fix]:
        raise InputError(f'--fix: class "{both[0]}" is on an axis; fix only the others')
    return across, up


def _busy(network: Network, visits: Occupation, station: int) -> Ints:
    """The most usual of the busiest moments seen, less one of the station's services."""
    if network.preemptive:
        return np.zeros(network.n_activities, np.int64)
    own, seen = network.activity_station == station, visits.allocation
    for servers in (own, ~own):
        working = seen[:, servers].sum(axis=1)
        seen = seen[working == working.max()]
    distances: Floats = np.abs(seen - seen.mean(axis=0)).sum(axis=1)
    busy = seen[distances.argmin()].copy()
    if busy[own].any():
        busy[(busy * own).argmax()] -= 1
    return busy


def _tops(up_to: int | Sequence[int] | None) -> list[int | None]:
    if up_to is None:
        return [None, None]
    given = list(up_to) if isinstance(up_to, list | tuple) else [up_to, up_to]
    if len(given) != 2:
        raise InputError("--up-to takes one count, or one for each axis, such as 20,40")
    return [_count(top, "--up-to", least=1) for top in given]


def axis(visits: Occupation, j: int, top: int | None, room: float) -> Ints:
    """It starts at 0, unless the class is hardly ever in the lower half of its range."""
    low = 0
    if top is None:
        low, top = visits.quantile(j, 1 - _SHOWN), max(visits.quantile(j, _SHOWN) + 1, _LEAST_TOP)
    top = int(min(top, room))
    low = low if top > low > top / 2 else 0
    return np.arange(low, top + 1, 1 + (top - low) // _MOST_CELLS)
