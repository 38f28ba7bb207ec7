"""A queueing network with J classes and S stations, as its spec states it.

An *activity* is a pair of a station and a class that it can serve. The A activities are numbered by
station, then by class. An *allocation* says how many servers work on each. A *place* is a class or
a junction: the J classes, and then the junctions, each before those that it sends to.

Features turn these arrays into the table. Algorithms read that, and `analysis/`.
"""

import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError, suggest
from qnet.matrix import Sparse, linked_rows
from qnet.model.distributions import EXPONENTIAL, Distribution
from qnet.model.period import Period
from qnet.model.targets import Targets

UNLIMITED = 2**23  # the servers of a station where nobody waits; single precision can count them
_DISTRIBUTIONS = {
    f"{time}_distribution": f"{time}_distributions"
    for time in ("arrival", "service", "patience", "setup", "repair")
}
_TYPES = {"servers": np.int64, "may_reject": np.bool_}

GroupSizes = tuple[tuple[int, float], ...]  # with their probabilities, the smallest first


def _unset() -> Any:
    """An array that takes its default once the number of classes is known."""
    return field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Dispatch:
    """A place where a policy sends each job on at once."""

    name: str
    destinations: tuple[int, ...]  # places
    may_reject: bool = False
    rejection_cost: float = 0.0


@dataclass(frozen=True)
class Resource:
    """Units that jobs hold across steps. The others are classes."""

    name: str
    units: int
    taken: tuple[int, ...]  # as service begins
    through: tuple[int, ...] = ()  # given back as it ends
    until: tuple[int, ...] = ()  # or as it begins


@dataclass(frozen=True)
class Maintenance:
    """Each server stops `every` so long, or else `after_jobs`."""

    takes: float
    every: float = 0.0
    after_jobs: int = 0


@dataclass(frozen=True, eq=False)
class Network:
    """A validated system. Rates and costs are per unit of the spec's time."""

    name: str
    class_names: tuple[str, ...]
    station_names: tuple[str, ...]
    servers: Ints  # [S]; with shifts, the most at any time
    entry_rates: Floats  # [places], of groups from outside; with a period, the mean over it
    services: Sparse  # [S, J], the rates
    routes: Sparse  # [J, places], the rest of a row leaves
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
    target_lead_times: Floats = _unset()  # these are as in `Targets`
    service_levels: Floats = _unset()
    on_time_levels: Floats = _unset()
    tardiness_costs: Floats = _unset()
    lead_time_ends: tuple[tuple[int, ...], ...] = ()
    priced: bool = True
    arrival_distributions: tuple[Distribution, ...] = ()  # [places]; none means all exponential
    service_distributions: tuple[Distribution, ...] = ()  # [J]
    patience_distributions: tuple[Distribution, ...] = ()
    period: Period | None = None
    batch_sizes: Floats = _unset()  # [J]
    least_batches: Floats = _unset()  # [J]
    families: tuple[str, ...] = ()  # [J]
    setup_times: Floats = _unset()  # [A], the means
    # By station, the means that replace those for a pair of the last family and the next.
    changeovers: Mapping[int, Mapping[tuple[str, str], float]] = field(default_factory=dict)
    setup_costs: Floats = _unset()  # [J]
    setup_distributions: tuple[Distribution, ...] = ()
    failure_rates: Floats = _unset()  # [S], of a server that is up
    repair_times: Floats = _unset()  # [S]
    repair_distributions: tuple[Distribution, ...] = ()
    may_reject: Bools = _unset()  # [J]
    junctions: tuple[Dispatch, ...] = ()
    group_sizes: Mapping[int, GroupSizes] = field(default_factory=dict)  # by place, if not all 1
    products: Mapping[str, tuple[int, ...]] = field(
        default_factory=dict
    )  # the classes of its steps
    buffers: Floats = _unset()  # [S], infinite where there is no limit
    resources: tuple[Resource, ...] = ()
    delays: Floats = _unset()  # [J]
    sources: tuple[int, ...] = ()  # classes that are never empty; their entry rates are estimates
    rewards: Floats = _unset()  # [J], for each service
    exit_rewards: Floats = _unset()  # [J], for each job that leaves after its service
    maintenance: Mapping[int, tuple[Maintenance, ...]] = field(default_factory=dict)  # by station
    batch_families: tuple[tuple[int, ...], ...] = ()  # each has several classes
    initial_jobs: Floats = _unset()  # [J]
    per_job: bool = False  # the figures per job are asked for, though the spec does not need them
    by_family: bool = False  # every server's last family is part of the state, as a rule needs
    # Features that the spec has no keys for: functions of (table, network) that add rows.
    features: tuple[Callable[[Any, "Network"], None], ...] = ()
    # Such functions that only restate the system for a method. `analysis/` reads it without them.
    rewrites: tuple[Callable[[Any, "Network"], None], ...] = ()

    def __post_init__(self) -> None:
        # A worker's copy equals the original, so what is compiled from it is compiled once.
        vars(self)["_identity"] = uuid.uuid4()
        zeros, at_stations = np.zeros(self.n_classes), np.zeros(self.n_stations)
        defaults = {
            **dict.fromkeys(("waiting_costs", "setup_costs", "may_reject"), zeros),
            **dict.fromkeys(("delays", "rewards", "exit_rewards", "initial_jobs"), zeros),
            "buffers": at_stations + np.inf,
            **dict.fromkeys(("failure_rates", "repair_times"), at_stations),
            **dict.fromkeys(_DISTRIBUTIONS.values(), (EXPONENTIAL,) * self.n_classes),
            "arrival_distributions": (EXPONENTIAL,) * self.n_places,
            "repair_distributions": (EXPONENTIAL,) * self.n_stations,
            **dict.fromkeys(("target_waits", "target_lead_times"), zeros + np.inf),
            **dict.fromkeys(("service_levels", "on_time_levels", "tardiness_costs"), zeros),
            "lead_time_ends": ((),) * self.n_classes,
            **dict.fromkeys(("batch_sizes", "least_batches"), zeros + 1),
            "families": self.class_names,
            "setup_times": np.zeros(self.n_activities),
        }
        for name, default in defaults.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, default)
        for name in (each.name for each in fields(self)):
            if isinstance(value := getattr(self, name), np.ndarray):
                object.__setattr__(self, name, _frozen(np.array(value, _TYPES.get(name, float))))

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

    @property
    def n_places(self) -> int:
        return self.n_classes + len(self.junctions)

    @property
    def place_names(self) -> tuple[str, ...]:
        return self.class_names + tuple(junction.name for junction in self.junctions)

    @property
    def activity_station(self) -> Ints:
        return self.services.rows

    @property
    def activity_class(self) -> Ints:
        return self.services.columns

    @property
    def activities(self) -> tuple[Ints, Ints]:
        return self.activity_station, self.activity_class

    @cached_property
    def skills(self) -> Sparse:
        """[S, J], with a 1 for each activity."""
        return self.services.with_values(1.0)

    def activities_at(self, station: int) -> range:
        return range(self.skills.start[station], self.skills.start[station + 1])

    def activities_of(self, station: int, classes: Any) -> Ints:
        """The numbers of its activities with these classes, all of which it serves."""
        return self.skills.start[station] + self.skills.row(station).searchsorted(classes)

    @cached_property
    def activity_groups(self) -> Ints:
        """[A]. A group is a set of stations that compete for jobs, or for a resource's units."""
        s, shape = np.arange(self.n_stations), (self.n_stations, self.n_classes + self.n_stations)
        rows = np.append(self.activity_station, s)
        links = Sparse.of(
            rows, np.append(self.activity_class, self.n_classes + self.contests), 1.0, shape
        )
        return np.unique(linked_rows(links)[self.activity_station], return_inverse=True)[1]

    @cached_property
    def contests(self) -> Ints:
        """[S]: the first of the stations that compete with each for units, itself included."""
        taken = ((j, r, 1) for r, each in enumerate(self.resources) for j in each.taken)
        takers = Sparse.of_entries(taken, (self.n_classes, len(self.resources) + 1))
        return linked_rows(self.skills.times(takers))

    @property
    def competes(self) -> bool:
        """Whether any two stations do, for units."""
        return len(set(self.contests.tolist())) < self.n_stations

    @cached_property
    def sharing_batches(self) -> frozenset[int]:
        return frozenset(j for classes in self.batch_families for j in classes)

    @cached_property
    def ordered(self) -> Bools:
        """[S]: whether the order of its classes can matter. An unlimited one serves all at once."""
        takers = [j for each in self.resources for j in each.taken]
        return ~self.unlimited | (self.skills @ np.isin(range(self.n_classes), takers) > 0)

    @cached_property
    def buffer_of(self) -> dict[int, int]:
        """The station of each class that waits in a buffer."""
        limited = np.flatnonzero(np.isfinite(self.buffers)).tolist()
        return {j: s for s in limited for j in self.skills.row(s).tolist()}

    def awaited(self, station: int, place: int | None) -> tuple[int, ...]:
        """The stations of which one must have room, before a job can go on from this one."""
        behind = () if place is None else self.classes_behind(place)
        if any(j not in self.buffer_of for j in behind):
            return ()
        stations = tuple(sorted({self.buffer_of[j] for j in behind}))
        return () if stations == (station,) else stations

    @cached_property
    def service_rates(self) -> Floats:
        """[S, J], zero where the station cannot serve the class."""
        return _frozen(self.services.dense())

    @property
    def arrival_rates(self) -> Floats:
        """[J], for users: with the junctions' jobs where the load plan sends them."""
        return _frozen(_analysis(self).arrival_rates.copy())

    @cached_property
    def routing(self) -> Floats:
        """[J, J], likewise."""
        return _frozen(_analysis(self).routing.dense())

    @cached_property
    def largest_batches(self) -> Floats:
        """[J]"""
        return np.minimum(self.batch_sizes, self.capacities)

    def most_served(self, j: int) -> float:
        """Of a class's jobs, those that can have begun their service at any one time."""
        stations = self.skills.T.row(j)
        if self.delays[j] or self.unlimited[stations].any():
            return np.inf
        return float(self.servers[stations].sum() * self.largest_batches[j])

    def setup_time(self, activity: int, last: str) -> float:
        """The mean, after a job of this other family."""
        pairs = self.changeovers.get(int(self.activity_station[activity]), {})
        family = self.families[self.activity_class[activity]]
        return float(pairs.get((last, family), self.setup_times[activity]))

    @cached_property
    def longest_setups(self) -> Floats:
        """[A], after any family."""
        times = self.setup_times.copy()
        for s in self.changeovers:
            families = {self.families[j] for j in self.skills.row(s)}
            for a in self.activities_at(s) if len(families) > 1 else ():
                others = families - {self.families[self.activity_class[a]]}
                times[a] = max(self.setup_time(a, last) for last in others)
        return _frozen(times)

    @cached_property
    def unlimited(self) -> Bools:
        """[S]"""
        return self.servers >= UNLIMITED

    @cached_property
    def station_families(self) -> list[dict[str, list[int]]]:
        """The classes of each family at each station, or none where no server ever sets up."""
        found: list[dict[str, list[int]]] = [{} for _ in self.station_names]
        paid = self.skills.with_values(self.longest_setups + self.setup_costs[self.activity_class])
        for s in np.flatnonzero(((paid.max(axis=1) > 0) | self.by_family) & ~self.unlimited):
            for j in self.skills.row(s).tolist():
                found[s].setdefault(self.families[j], []).append(j)
        return [families if len(families) > 1 else {} for families in found]

    def classes_behind(self, place: int) -> tuple[int, ...]:
        """Those that a job which comes to this place can join."""
        return (place,) if place < self.n_classes else self._behind[place]

    @cached_property
    def _behind(self) -> dict[int, tuple[int, ...]]:
        found: dict[int, tuple[int, ...]] = {}
        for place, junction in reversed(list(enumerate(self.junctions, self.n_classes))):
            classes = {j for to in junction.destinations for j in found.get(to, (to,))}
            found[place] = tuple(sorted(classes))
        return found

    def with_shifts(self, station: int, servers: Ints) -> "Network":
        """With so many servers there in each equal part of the period; without one, a number."""
        most, period = self.servers.copy(), self.period
        most[station] = servers.max()
        if period:
            lists = list(period.servers)
            lists[station] = tuple(servers.tolist())
            period = replace(period, servers=tuple(lists))
        return replace(self, servers=most, period=period)

    @property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(getattr(each, "__name__", type(each).__name__) for each in self.features)

    @property
    def flexible(self) -> bool:
        """Whether some class can be served by more than one station."""
        return self.n_activities > self.n_classes

    @property
    def timed_keys(self) -> list[str]:
        """The keys by which it is no Markov chain: its period, and distributions that have a
        memory. A table may add others.
        """
        switches = np.array([bool(families) for families in self.station_families])
        setups = self.skills.with_values(self.longest_setups)
        times = {
            "arrival_distribution": (self.arrival_distributions, self.entry_rates),
            "service_distribution": (self.service_distributions, np.ones(self.n_classes)),
            "patience_distribution": (self.patience_distributions, self.abandonment_rates),
            "setup_distribution": (self.setup_distributions, switches @ setups),
            "repair_distribution": (self.repair_distributions, self.failure_rates),
        }
        return ["period"] * bool(self.period) + [
            key
            for key, (distributions, used) in times.items()
            if not all(distributions[n].memoryless for n in np.flatnonzero(used))
        ]

    @property
    def machine_keys(self) -> list[str]:
        """Those by which jobs move together, or servers and policies do more than serve them."""
        switches = any(self.station_families)
        used = {
            "mean_setup_time": switches and self.setup_times.any(),
            "setup_times": switches and bool(self.changeovers),
            "setup_cost": switches and self.setup_costs.any(),
            "mean_time_to_failure": self.failure_rates.any(),
            "batch_size": self.largest_batches.max() > 1,
            "group_size": bool(self.group_sizes),
            "buffer": bool(self.buffer_of),
            "resources": bool(self.resources),
            "delay": self.delays.any(),
            "arrival_rate: unlimited": bool(self.sources),
            "reward": self.rewards.any() or self.exit_rewards.any(),
            "maintenance": bool(self.maintenance),
            "batch_family": bool(self.batch_families),
            "send_to": bool(self.junctions),
            "may_reject": self.may_reject.any() or any(j.may_reject for j in self.junctions),
        }
        return [key for key, is_used in used.items() if is_used]

    @property
    def with_exponential_times(self) -> "Network":
        distributions: dict[str, Any] = dict.fromkeys(_DISTRIBUTIONS.values(), ())
        return replace(self, **distributions)

    @cached_property
    def targets(self) -> Targets:
        waits = self.target_waits, self.service_levels
        leads = self.target_lead_times, self.on_time_levels, self.tardiness_costs
        return Targets(*waits, *leads, self.lead_time_ends, self.priced)

    @cached_property
    def for_costs(self) -> "Network":
        """The same system, with only the costs of its counts. A Markov one then needs no clocks."""
        if not (self.per_job or self.targets.any):
            return self
        names = "target_waits", "target_lead_times", "service_levels", "on_time_levels"
        unset: dict[str, Any] = dict.fromkeys((*names, "tardiness_costs"), np.zeros(0))
        return replace(self, per_job=False, lead_time_ends=(), **unset)

    def refuse(self, keys: Iterable[str], method: str, cure: str) -> None:
        """Raise InputError for any of these keys, a timed or machine key, or a keyless feature."""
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
        others = *self.timed_keys, *self.machine_keys, *self.feature_names
        named = *(key for key in keys if used[key]), *others
        if found := ", ".join(f'"{key}"' for key in named):
            raise InputError(f"{method} cannot take a spec with {found}; {cure}")

    def classes_named(self, name: str, place: str) -> tuple[int, ...]:
        """A product stands for its steps."""
        if name in self.products:
            return self.products[name]
        if self.products and name not in self.place_names:
            _index_of(name, (*self.products, *self.class_names), f"{place}: there is no class")
        return (self.class_index(name, place),)

    def class_index(self, name: str, place: str) -> int:
        """The number of a class that the user named at `place`, such as an option."""
        if any(name == junction.name for junction in self.junctions):
            raise InputError(f'{place}: "{name}" is a junction, and holds no jobs; name a class')
        if name in self.products:
            step = self.class_names[self.products[name][0]]
            raise InputError(f'{place}: "{name}" is a product; name a step, such as "{step}"')
        return _index_of(name, self.class_names, f"{place}: there is no class")

    def station_index(self, name: str, place: str) -> int:
        return _index_of(name, self.station_names, f"{place}: there is no station")


def _frozen(array: Any) -> Any:
    array.flags.writeable = False
    return array


def _analysis(network: Network) -> Any:
    from qnet.analysis.network import analysis_of  # above this layer; only the public views ask

    return analysis_of(network)


def _index_of(name: str, names: tuple[str, ...], complaint: str) -> int:
    if name not in names:
        raise InputError(f'{complaint} "{name}"; {suggest(name, names)}')
    return names.index(name)
