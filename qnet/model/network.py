"""A queueing network with J classes and S stations.

An *activity* is a pair (station s, class j) with service_rates[s, j] > 0. The A activities are
numbered by station, then by class. An *allocation* says how many servers work on each.
"""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError, suggest
from qnet.model.period import Period
from qnet.model.shapes import EXPONENTIAL, Shape

UNLIMITED = 2**23  # the servers of a station where nobody waits; single precision can count them
_SHAPES = {f"{time}_distribution": f"{time}_shapes" for time in ("arrival", "service", "patience")}


def _unset() -> Any:
    """An array that takes its default once the number of classes is known."""
    return field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Network:
    """A validated system. Rates and costs are per unit of the spec's time."""

    name: str
    class_names: tuple[str, ...]
    station_names: tuple[str, ...]
    servers: Ints  # [S]; with shifts, the most at any time
    arrival_rates: Floats  # [J]; with a period, the mean over it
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
    waiting_costs: Floats = _unset()  # [J]
    target_waits: Floats = _unset()  # [J], infinite where there is none
    arrival_shapes: tuple[Shape, ...] = ()  # [J]; none means all exponential
    service_shapes: tuple[Shape, ...] = ()
    patience_shapes: tuple[Shape, ...] = ()
    period: Period | None = None
    per_job: bool = False  # the figures per job are asked for, though the spec does not need them
    # Features that the spec has no keys for: functions of (table, network) that add rows.
    features: tuple[Callable[[Any, "Network"], None], ...] = ()

    def __post_init__(self) -> None:
        # A worker's copy equals the original, so what is compiled from it is compiled once.
        vars(self)["_identity"] = uuid.uuid4()
        zeros = np.zeros(self.n_classes)
        defaults = {"waiting_costs": zeros, "target_waits": zeros + np.inf}
        shapes = dict.fromkeys(_SHAPES.values(), (EXPONENTIAL,) * self.n_classes)
        for name, default in (*defaults.items(), *shapes.items()):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, default)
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

    @property
    def delay_costs(self) -> Floats:
        """[J]: the holding cost and the waiting cost, both of which a waiting job runs up."""
        return self.holding_costs + self.waiting_costs

    @property
    def unlimited(self) -> Bools:
        """[S]"""
        return self.servers >= UNLIMITED

    @property
    def never_waits(self) -> Bools:
        """[J]: the classes that an unlimited station serves."""
        return self.service_rates[self.unlimited].sum(axis=0) > 0

    @cached_property
    def mean_servers(self) -> Floats:
        """[S], over the period."""
        if self.period is None:
            return self.servers.astype(np.float64)
        return np.array([np.mean(shifts) for shifts in self.period.servers])

    @property
    def timed_keys(self) -> list[str]:
        """The keys by which it is no Markov chain: its period, and shapes that have a memory."""
        times = {
            "arrival_distribution": self.arrival_rates > 0,
            "service_distribution": np.ones(self.n_classes, np.bool_),
            "patience_distribution": self.abandonment_rates > 0,
        }
        return ["period"] * bool(self.period) + [
            key
            for key, used in times.items()
            if not all(getattr(self, _SHAPES[key])[j].memoryless for j in np.flatnonzero(used))
        ]

    @cached_property
    def for_costs(self) -> "Network":
        """The same system, with no figures per job wanted. A Markov one then needs no clocks."""
        if not self.per_job and np.isinf(self.target_waits).all():
            return self
        return replace(self, per_job=False, target_waits=np.zeros(0))

    @cached_property
    def flows(self) -> Floats:
        """The rate of jobs through each class if none is lost: the traffic equations."""
        through = np.eye(self.n_classes) - self.routing.T
        return np.maximum(np.linalg.solve(through, self.arrival_rates), 0.0)

    @property
    def uniformization_rate(self) -> float | None:
        """A bound on a Markov chain's total event rate, if there is one."""
        if self.timed_keys or self.unlimited.any():
            return None
        impatient = self.abandonment_rates > 0
        rate = (
            self.arrival_rates.sum()
            + self.activity_rates @ self.servers[self.activity_station]
            + self.abandonment_rates[impatient] @ self.capacities[impatient]
        )
        return float(rate) if np.isfinite(rate) else None

    def refuse(self, keys: Iterable[str], method: str, cure: str) -> None:
        """Raise InputError if the spec uses one of these keys, a timed one or a keyless feature."""
        used = {
            "servers": self.servers.max() > 1,
            "servers: unlimited": self.unlimited.any(),
            "preemptive: false": not self.preemptive,
            "idling": self.idling,
            "cost: quadratic": self.quadratic,
            "capacity": np.isfinite(self.capacities).any(),
            "abandonment_rate": self.abandonment_rates.any(),
            "waiting_cost": self.waiting_costs.any(),
        }
        named = *(key for key in keys if used[key]), *self.timed_keys, *self.feature_names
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
