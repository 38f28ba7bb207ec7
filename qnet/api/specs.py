"""Load or build a network, check its load, and find the shipped examples."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from qnet.errors import InputError
from qnet.model.network import Network
from qnet.shipped_files import SPECS
from qnet.spec.reader import Spec, parse_spec, read_spec

SpecLike = Spec | str | Path | Mapping[str, Any]
_LABELS = ("name", "description", "time_unit")


@dataclass(frozen=True)
class StationLoad:
    load: float  # per server
    servers: int
    classes: dict[str, float]  # each class's part of the load


@dataclass(frozen=True)
class LoadReport:
    name: str
    load: float
    bottleneck: tuple[str, ...]
    uniformization_rate: float | None
    stations: dict[str, StationLoad]
    warnings: tuple[str, ...]
    preemptive: bool = True  # whether service can be interrupted


def load(spec: SpecLike) -> Spec:
    """A network, from the path of a spec or from a mapping with a spec's keys."""
    if isinstance(spec, Spec):
        return spec
    return parse_spec(spec) if isinstance(spec, Mapping) else read_spec(spec)


def check(spec: SpecLike) -> LoadReport:
    """The load on each station. Raises OverloadedError if no policy can keep up."""
    spec = load(spec)
    network, plan = spec.network, spec.plan
    stations = {}
    for s, name in enumerate(network.station_names):
        servers, own = int(network.servers[s]), network.activity_station == s
        parts = zip(
            network.activity_class[own], plan.efforts[own] / network.mean_servers[s], strict=True
        )
        classes = {network.class_names[j]: float(part) for j, part in parts}
        stations[name] = StationLoad(float(plan.station_loads[s]), servers, classes)
    bottleneck = tuple(network.station_names[s] for s in plan.bottleneck)
    return LoadReport(
        network.name,
        plan.load,
        bottleneck,
        network.uniformization_rate,
        stations,
        spec.warnings,
        network.preemptive,
    )


def same_system(one: Network, other: Network) -> bool:
    keys = (field.name for field in fields(Network) if field.name not in _LABELS)
    return all(np.array_equal(getattr(one, key), getattr(other, key)) for key in keys)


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
