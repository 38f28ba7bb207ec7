"""Load or build a network, check its load, and find the shipped examples."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from qnet.analysis.load import ROUNDING, Plan, interval_loads, plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.outages import loads_with_setups
from qnet.analysis.resources import resource_loads, units_of
from qnet.errors import InputError
from qnet.model.network import Network
from qnet.shipped_files import SPECS
from qnet.spec.reader import Spec, parse_spec, read_spec
from qnet.spec.sources import USUAL_FILL, releasing
from qnet.warning import CodedWarning, Warned, Warnings, with_code
from qnet.writing import outputs

SpecLike = Spec | str | Path | Mapping[str, Any]
_LOWER_BOUND = CodedWarning(
    "load_is_lower_bound",
    "the load is only a lower bound, since blocking and waits for units lower the capacity "
    "in a way that no formula gives",
    "qnet baseline measures it",
)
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
class LoadReport(Warned):
    name: str
    load: float
    bottleneck: tuple[str, ...]
    uniformization_rate: float | None
    stations: dict[str, StationLoad]
    warnings: Warnings
    preemptive: bool = True  # whether service can be interrupted
    period: float | None = None
    peak: Peak | None = None
    time_unit: str | None = None
    junctions: dict[str, dict[str, float]] = field(default_factory=dict)  # the best split at each
    resources: dict[str, float] = field(default_factory=dict)  # the least load on each
    release_rates: dict[str, float] = field(default_factory=dict)  # at which the loads are given


def load(spec: SpecLike) -> Spec:
    """A network, from the path of a spec or from a mapping with a spec's keys."""
    if isinstance(spec, Spec):
        return spec
    return parse_spec(spec) if isinstance(spec, Mapping) else read_spec(spec)


def load_to_run(spec: SpecLike, finite: bool = False) -> Spec:
    """For a command that runs the system, and so must know whether service can be interrupted.

    Only one that runs it for a `finite` time can take an overloaded spec.
    """
    if isinstance(spec, Mapping):
        spec = parse_spec(spec, finite=finite)
    elif not isinstance(spec, Spec):
        spec = read_spec(spec, finite)
    refuse_any(with_code(spec.warnings, "preemption_missing"))
    return spec


def load_to_optimise(spec: SpecLike) -> Spec:
    """For a command that seeks the least cost, and so must know what each loss costs."""
    spec = load(spec)
    refuse_any(with_code(spec.warnings, "preemption_missing") + free_losses(spec))
    return spec


def free_losses(spec: Spec) -> Warnings:
    return () if spec.stored else with_code(spec.warnings, "loss_cost_missing", "reward_missing")


def refuse_any(warnings: Warnings) -> None:
    if warnings:
        raise InputError("\n".join(warnings))


def check(spec: SpecLike) -> LoadReport:
    """The load on each station. Raises OverloadedError if no policy can keep up."""
    spec = load(spec)
    network = spec.network
    if network.sources:  # at the rates that fill the bottleneck
        network = releasing(network, network.entry_rates / USUAL_FILL)
    plan = plan_load(network)
    stations, places = dict(_stations(network, plan)), network.place_names
    bottleneck = tuple(network.station_names[s] for s in plan.bottleneck)
    analysis = analysis_of(network)
    return LoadReport(
        network.name,
        plan.load,
        bottleneck,
        analysis.uniformization_rate,
        stations,
        spec.warnings + tuple(_setup_warnings(stations)) + (_LOWER_BOUND,) * analysis.holds_back,
        network.preemptive,
        network.period.length if network.period else None,
        _peak(network, slice(None)),
        network.time_unit,
        {
            places[p]: {
                places[to]: share for to, share in zip(own, analysis.shares_at(p), strict=True)
            }
            for p, own in analysis.destinations.items()
        },
        dict(zip(units_of(network), resource_loads(network, plan.flows).tolist(), strict=True)),
        {network.class_names[j]: float(network.entry_rates[j]) for j in network.sources},
    )


def _setup_warnings(stations: dict[str, StationLoad]) -> Iterator[CodedWarning]:
    for name, station in stations.items():
        if station.load < 1 - ROUNDING and (station.load_with_setups or 0) >= 1:
            yield (
                CodedWarning(
                    "may_be_unstable",
                    f'set-ups can make a policy unstable at station "{name}": its load is '
                    f"{station.load:.3g} with none, but {station.load_with_setups:.3g} with one "
                    "before every job; exhaustive and learned policies make longer runs",
                )
            )


def _stations(network: Network, plan: Plan) -> Iterator[tuple[str, StationLoad]]:
    with_setups, by_station = (
        loads_with_setups(network, plan),
        network.skills.with_values(plan.efforts),
    )
    analysis = analysis_of(network)
    at_work = analysis.activity_rates * analysis.largest_batches[network.activity_class]
    busy = network.skills.with_values(plan.efforts * analysis.effective_rates / at_work).sum(axis=1)
    for s, name in enumerate(network.station_names):
        efforts, limited = by_station.row_values(s), not network.unlimited[s]
        mean_servers = float(analysis.mean_servers[s])
        parts = zip(by_station.row(s), limited * efforts / mean_servers, strict=True)
        yield (
            name,
            StationLoad(
                load=float(plan.station_loads[s]),
                servers=int(network.servers[s]) if limited else None,
                classes={network.class_names[j]: float(part) for j, part in parts},
                mean_servers=mean_servers if limited else None,
                mean_busy=float(busy[s]),
                peak=_peak(network, slice(s, s + 1)) if limited else None,
                load_with_setups=float(with_setups[s]) if network.station_families[s] else None,
            ),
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


def examples(folder: str | Path | None = None, *, overwrite: bool = False) -> list[Path]:
    """The shipped specs, or their copies in `folder`."""
    shipped = sorted(SPECS.glob("*.yaml"), key=lambda path: re.split("[_.]", path.name))
    if folder is None:
        return shipped
    copies = {Path(folder) / source.name: source.read_bytes() for source in shipped}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        new = [c for c, content in copies.items() if not c.is_file() or c.read_bytes() != content]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; name another folder") from None
    for file in [outputs({"examples": copy}, overwrite)["examples"] for copy in new]:
        file.write(copies[Path(file.file)])
    return list(copies)
