"""The states that a policy map shows: two classes vary, and all else is fixed at usual values.

With preemption the axes count all jobs. Without it a decision also depends on what the servers are
doing, so the axes count waiting jobs, at a busy moment when the station has a server free.
With a period, a frame is for one time in it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qnet.analysis.load import interval_loads
from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Ints
from qnet.errors import InputError
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.settings import whole
from qnet.simulate.visits import Occupation, sample_visits
from qnet.spec.clock_times import clock_labels, interval_at, on_shift, time_in_period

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
    time: float | str | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    station: int
    classes: tuple[int, int]  # across, and up
    counts: tuple[Ints, Ints]  # evenly spaced along each axis
    fixed: Ints  # [J], the queues of the other classes
    busy: Ints  # [A], zero with preemption
    time: float = 0.0


def map_time(network: Network, wishes: Wishes) -> float:
    """By default the start of the busiest interval, of those with the most stations at work."""
    if network.period is None:
        return 0.0
    if wishes.time is not None:
        return time_in_period(wishes.time, "--time", network)
    stations = deciding_stations(network) or list(range(network.n_stations))
    if wishes.station is not None:
        stations = [network.station_index(wishes.station, "--station")]
    staffed = network.period.interval_servers[:, stations] > 0
    loads = np.where(staffed, interval_loads(network)[:, stations], 0.0).max(axis=1)
    order = np.lexsort((-loads.round(9), -staffed.sum(axis=1)))
    return float(network.period.starts[order[0]])


def visits_at(network: Network, policy: Policy, seed: int, time: float) -> Occupation:
    interval = interval_at(network.period, time) if network.period else None
    return sample_visits(network, policy, seed, interval)


def deciding_stations(network: Network, time: float | None = None) -> list[int]:
    """Those where policies can differ: with two classes, a rival for a job, or leave to rest."""
    able = network.service_rates > 0
    contested = able.sum(axis=0) > 1
    able[network.unlimited] = False
    if time is not None:
        able[on_shift(network, time) == 0] = False
    shares = (able & contested).any(axis=1)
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
    time = map_time(network, wishes)
    station = _station(network, visits, wishes.station, time)
    fix = _given_queues(network, wishes.fix or {})
    classes = _classes(network, visits, station, wishes.classes, fix)
    busy = _busy(network, visits, station, time)
    room = np.minimum(
        network.capacities - in_service(network, busy), analysis_of(network).longest_queues
    )
    fixed = np.minimum([visits.quantile(j, 0.5) for j in range(network.n_classes)], room)
    for j, count in fix.items():
        if count > room[j]:
            name = network.class_names[j]
            raise InputError(f'--fix: class "{name}" has room for {room[j]:.0f}; give no more')
        fixed[j] = count
    tops = _tops(wishes.up_to)
    across, up = (axis(visits, j, top, room[j]) for j, top in zip(classes, tops, strict=True))
    return Frame(station, classes, (across, up), fixed.astype(np.int64), busy, time)


def in_service(network: Network, busy: Ints) -> Ints:
    return np.bincount(network.activity_class, busy, network.n_classes).astype(np.int64)


def _station(network: Network, visits: Occupation, name: str | None, time: float) -> int:
    staffed = on_shift(network, time) > 0
    when = f" at {clock_labels(network, [time])[0]}" if network.period else ""
    if name is None:
        serving = network.service_rates.any(axis=1) & ~network.unlimited
        if not serving.any():
            raise InputError("every station here starts all its jobs at once, so there is no map")
        if not (at_work := np.flatnonzero(serving & staffed).tolist()):
            raise InputError(f"--time: nobody is on shift{when}; choose another time")
        return by_congestion(network, visits, deciding_stations(network, time) or at_work)[0]
    station = network.station_index(name, "--station")
    if not network.service_rates[station].any():
        raise InputError(f'--station: "{name}" serves no class; choose another')
    if network.unlimited[station]:
        raise InputError(f'--station: "{name}" starts every job at once; choose another')
    if not staffed[station]:
        raise InputError(f'--time: "{name}" has nobody on shift{when}; choose another time')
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
        free = [
            j
            for j in np.lexsort((-means, ~own, analysis_of(network).longest_queues == 0)).tolist()
            if j not in fix
        ]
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


def _busy(network: Network, visits: Occupation, station: int, time: float) -> Ints:
    """The most usual of the busiest moments seen, less one of the station's services."""
    if network.preemptive:
        return np.zeros(network.n_activities, np.int64)
    own, seen = network.activity_station == station, visits.allocation
    room = on_shift(network, time)[station]
    if (in_hours := seen[:, own].sum(axis=1) <= room).any():
        seen = seen[in_hours]
    for servers in (own, ~own & ~network.unlimited[network.activity_station]):
        working = seen[:, servers].sum(axis=1)
        seen = seen[working == working.max()]
    distances: Floats = np.abs(seen - seen.mean(axis=0)).sum(axis=1)
    busy = seen[distances.argmin()].copy()
    for _ in range(max(busy[own].sum() - room, 0) + busy[own].any()):  # with any on overtime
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
