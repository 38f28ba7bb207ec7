"""Load or build a network, check its load, and find the shipped examples."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from qnet.errors import InputError
from qnet.model.network import Network
from qnet.model.planning.load import ROUNDING, Plan, interval_loads
from qnet.model.planning.outages import loads_with_setups
from qnet.shipped_files import SPECS
from qnet.spec.reader import Spec, parse_spec, read_spec

SpecLike = Spec | str | Path | Mapping[str, Any]
_NOT_THE_SYSTEM = ("name", "description", "time_unit", "per_job")


@dataclass(frozen=True)
class Peak:
    """The first stretch of the period that has the highest load."""

    load: float  # infinite if work comes while nobody who can do it is on shift
    start: float
    end: float


@dataclass(frozen=True)
class StationLoad:
    load: float  # per server
    servers: int | None  # with shifts, the most at any time; None if they are unlimited
    classes: dict[str, float]  # each class's part of the load
    mean_servers: float | None = None  # over the period
    mean_busy: float | None = None  # if no job is lost
    peak: Peak | None = None  # with a period, unless the servers are unlimited
    load_with_setups: float | None = None  # if every job needed one, where any does


@dataclass(frozen=True)
class LoadReport:
    name: str
    load: float
    bottleneck: tuple[str, ...]
    uniformization_rate: float | None
    stations: dict[str, StationLoad]
    warnings: tuple[str, ...]
    preemptive: bool = True  # whether service can be interrupted
    period: float | None = None
    peak: Peak | None = None
    time_unit: str | None = None
    junctions: dict[str, dict[str, float]] = field(default_factory=dict)  # the best split at each


def load(spec: SpecLike) -> Spec:
    """A network, from the path of a spec or from a mapping with a spec's keys."""
    if isinstance(spec, Spec):
        return spec
    return parse_spec(spec) if isinstance(spec, Mapping) else read_spec(spec)


def check(spec: SpecLike) -> LoadReport:
    """The load on each station. Raises OverloadedError if no policy can keep up."""
    spec = load(spec)
    network, plan = spec.network, spec.plan
    stations = {name: _station(network, plan, s) for s, name in enumerate(network.station_names)}
    bottleneck = tuple(network.station_names[s] for s in plan.bottleneck)
    return LoadReport(
        network.name,
        plan.load,
        bottleneck,
        network.uniformization_rate,
        stations,
        spec.warnings + tuple(_setup_warnings(stations)),
        network.preemptive,
        network.period.length if network.period else None,
        _peak(network, slice(None)),
        network.time_unit,
        {
            each.name: dict(
                zip((network.place_names[p] for p in each.destinations), each.shares, strict=True)
            )
            for each in network.junctions
        },
    )


def _setup_warnings(stations: dict[str, StationLoad]) -> Iterator[str]:
    for name, station in stations.items():
        if station.load < 1 <= (station.load_with_setups or 0):
            yield (
                f'set-ups can make a policy unstable at station "{name}": its load is '
                f"{station.load:.3g} with none, but {station.load_with_setups:.3g} with one before "
                "every job; exhaustive and learned policies make longer runs"
            )


def _station(network: Network, plan: Plan, s: int) -> StationLoad:
    own, limited = network.activity_station == s, not network.unlimited[s]
    efforts, mean_servers = plan.efforts[own], float(network.mean_servers[s])
    parts = zip(network.activity_class[own], limited * efforts / mean_servers, strict=True)
    return StationLoad(
        load=float(plan.station_loads[s]),
        servers=int(network.servers[s]) if limited else None,
        classes={network.class_names[j]: float(part) for j, part in parts},
        mean_servers=mean_servers if limited else None,
        mean_busy=float(efforts.sum() * network.availability[s]),
        peak=_peak(network, slice(s, s + 1)) if limited else None,
        load_with_setups=float(loads_with_setups(network, plan)[s])
        if network.station_families[s]
        else None,
    )


def _peak(network: Network, stations: slice) -> Peak | None:
    if (period := network.period) is None:
        return None
    loads = interval_loads(network)[:, stations].max(axis=1)
    at_peak = np.append(loads >= loads.max() * (1 - ROUNDING), False)
    first, edges = at_peak.argmax(), np.append(period.starts, period.length)
    after = first + at_peak[first:].argmin()
    return Peak(float(loads.max()), float(edges[first]), float(edges[after]))


def same_system(one: Network, other: Network) -> bool:
    keys = (each.name for each in fields(Network) if each.name not in _NOT_THE_SYSTEM)
    pairs = ((getattr(one, key), getattr(other, key)) for key in keys)
    return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)


def examples(folder: str | Path | None = None) -> list[Path]:
    """The shipped specs; or their copies in `folder`, where no edited file is overwritten."""
    shipped = sorted(SPECS.glob("*.yaml"), key=lambda path: re.split("[_.]", path.name))
    if folder is None:
        return shipped
    copies = {Path(folder) / source.name: source.read_bytes() for source in shipped}
    try:
        for copy, content in copies.items():
            if copy.exists() and copy.read_bytes() != content and not _says_the_same(copy):
                raise InputError(
                    f"{copy} differs from the example; move it, or name another folder"
                )
        for copy, content in copies.items():
            if not copy.exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; name another folder") from None
    return list(copies)


def _says_the_same(copy: Path) -> bool:
    """As does the copy of an earlier release's example, which may be worded otherwise."""
    try:
        return same_system(read_spec(copy).network, read_spec(SPECS / copy.name).network)
    except InputError:
        return False
