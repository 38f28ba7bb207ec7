"""A queueing network with J classes and S stations.

An *activity* is a pair (station s, class j) with service_rates[s, j] > 0. The A activities are
numbered by station, then by class. An *allocation* says how many servers work on each.
"""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Network:
    """A validated system. Rates and costs are per unit of the spec's time."""

    name: str
    class_names: tuple[str, ...]
    station_names: tuple[str, ...]
    servers: Ints  # [S]
    arrival_rates: Floats  # [J]
    service_rates: Floats  # [S, J], zero where the station cannot serve the class
    routing: Floats  # [J, J], the rest of a row leaves
    holding_costs: Floats  # [J]
    capacities: Floats  # [J], infinite where there is no limit
    rejection_costs: Floats  # [J]
    abandonment_rates: Floats  # [J]
    abandonment_costs: Floats  # [J]
    quadratic: bool = False
    preemptive: bool = True
    idling: bool = False
    description: str | None = None
    time_unit: str | None = None
    # Features that the spec has no keys for: functions of (table, network) that add rows.
    features: tuple[Callable[[Any, "Network"], None], ...] = ()

    def __post_init__(self) -> None:
        # A worker's copy equals the original, so what is compiled from it is compiled once.
        vars(self)["_identity"] = uuid.uuid4()
        for name in (each.name for each in fields(self)):
            if isinstance(value := getattr(self, name), np.ndarray):
                frozen = np.array(value, np.int64 if name == "servers" else np.float64)
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and vars(self)["_identity"] == vars(other)["_identity"]

    def __hash__(self) -> int:
        return hash(vars(self)["_identity"])

    @property
    def n_classes(self) -> int:
        return len(self.class_names)

    @property
    def n_stations(self) -> int:
        return len(self.station_names)

    @property
    def n_activities(self) -> int:
        return len(self.activity_class)

    @cached_property
    def activity_station(self) -> Ints:
        return np.nonzero(self.service_rates)[0].astype(np.int64)

    @cached_property
    def activity_class(self) -> Ints:
        return np.nonzero(self.service_rates)[1].astype(np.int64)

    @cached_property
    def activity_rates(self) -> Floats:
        return self.service_rates[self.activity_station, self.activity_class]

    @cached_property
    def activity_groups(self) -> Ints:
        """[A]. A group is a set of stations linked by shared classes, which compete for jobs."""
        label = np.arange(self.n_stations)
        for serving in self.service_rates.T > 0:
            label[np.isin(label, label[serving])] = label[serving].min()
        return np.unique(label[self.activity_station], return_inverse=True)[1]

    @property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(getattr(each, "__name__", type(each).__name__) for each in self.features)

    @property
    def flexible(self) -> bool:
        """Whether some class can be served by more than one station."""
        return self.n_activities > self.n_classes

    @property
    def self_limiting(self) -> Bools:
        """The classes whose queue stays finite even if nobody serves it."""
        return np.isfinite(self.capacities) | (self.abandonment_rates > 0)

    @cached_property
    def flows(self) -> Floats:
        """The rate of jobs through each class if none is lost: the traffic equations."""
        through = np.eye(self.n_classes) - self.routing.T
        return np.maximum(np.linalg.solve(through, self.arrival_rates), 0.0)

    @property
    def uniformization_rate(self) -> float | None:
        """A bound on the total event rate; None where abandonment from unlimited room has none."""
        impatient = self.abandonment_rates > 0
        rate = (
            self.arrival_rates.sum()
            + self.activity_rates @ self.servers[self.activity_station]
            + self.abandonment_rates[impatient] @ self.capacities[impatient]
        )
        return float(rate) if np.isfinite(rate) else None

    def refuse(self, keys: Iterable[str], method: str, cure: str) -> None:
        """Raise InputError if the spec uses any of these keys, or a feature that has none."""
        used = {
            "servers": self.servers.max() > 1,
            "preemptive: false": not self.preemptive,
            "idling": self.idling,
            "cost: quadratic": self.quadratic,
            "capacity": np.isfinite(self.capacities).any(),
            "abandonment_rate": self.abandonment_rates.any(),
        }
        named = *(key for key in keys if used[key]), *self.feature_names
        if found := ", ".join(f'"{key}"' for key in named):
            raise InputError(f"{method} cannot take a spec with {found}; {cure}")

    def class_index(self, name: str, place: str) -> int:
        """The number of a class that the user named at `place`, such as an option."""
        return _index_of(name, self.class_names, f"{place}: there is no class")

    def station_index(self, name: str, place: str) -> int:
        return _index_of(name, self.station_names, f"{place}: there is no station")


def _index_of(name: str, names: tuple[str, ...], complaint: str) -> int:
    if name not in names:
        raise InputError(f'{complaint} "{name}"; {suggest(name, names)}')
    return names.index(name)
