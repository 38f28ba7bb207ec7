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
from qnet.model.availability import availability_on_shift
from qnet.model.junctions import Inflows, Junction
from qnet.model.period import Period
from qnet.model.shapes import EXPONENTIAL, Shape

UNLIMITED = 2**23  # the servers of a station where nobody waits; single precision can count them
_SHAPES = {
    f"{time}_distribution": f"{time}_shapes"
    for time in ("arrival", "service", "patience", "setup", "repair")
}
_TYPES = {"servers": np.int64, "may_reject": np.bool_}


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
    batch_sizes: Floats = _unset()  # [J]
    families: tuple[str, ...] = ()  # [J]
    setup_times: Floats = _unset()  # [S, J], the means
    setup_costs: Floats = _unset()  # [J]
    setup_shapes: tuple[Shape, ...] = ()
    failure_rates: Floats = _unset()  # [S], of a server that is up
    repair_times: Floats = _unset()  # [S]
    repair_shapes: tuple[Shape, ...] = ()
    may_reject: Bools = _unset()  # [J]
    junctions: tuple[Junction, ...] = ()
    inflows: Inflows | None = None  # with junctions
    per_job: bool = False  # the figures per job are asked for, though the spec does not need them
    by_family: bool = False  # every server's last family is part of the state, as a rule needs
    # Features that the spec has no keys for: functions of (table, network) that add rows.
    features: tuple[Callable[[Any, "Network"], None], ...] = ()

    def __post_init__(self) -> None:
        # A worker's copy equals the original, so what is compiled from it is compiled once.
        vars(self)["_identity"] = uuid.uuid4()
        zeros, at_stations = np.zeros(self.n_classes), np.zeros(self.n_stations)
        defaults = {
            **dict.fromkeys(("waiting_costs", "setup_costs", "may_reject"), zeros),
            **dict.fromkeys(("failure_rates", "repair_times"), at_stations),
            **dict.fromkeys(_SHAPES.values(), (EXPONENTIAL,) * self.n_classes),
            "repair_shapes": (EXPONENTIAL,) * self.n_stations,
            "target_waits": zeros + np.inf,
            "batch_sizes": zeros + 1,
            "families": self.class_names,
            "setup_times": np.outer(at_stations, zeros),
        }
        for name, default in defaults.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, default)
        for name in (each.name for each in fields(self)):
            if isinstance(value := getattr(self, name), np.ndarray):
                frozen: Any = np.array(value, _TYPES.get(name, np.float64))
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
    def largest_batches(self) -> Floats:
        """[J]"""
        return np.minimum(self.batch_sizes, self.capacities)

    @cached_property
    def availability(self) -> Floats:
        """[S]: the share of its time on shift in which a server is up."""
        shares = 1 / (1 + self.failure_rates * self.repair_times)
        for s in np.flatnonzero(self.failure_rates):
            if self.period and len(set(shifts := self.period.servers[s])) > 1:
                outages = self.failure_rates[s], self.repair_times[s]
                shares[s] = availability_on_shift(shifts, self.period.length, *outages)
        return shares

    @cached_property
    def effective_rates(self) -> Floats:
        """[S, J]: the most jobs that a server can do in the long run, with batches and downtime."""
        return self.service_rates * self.largest_batches * self.availability[:, None]

    @cached_property
    def effective_activity_rates(self) -> Floats:
        return self.effective_rates[self.activity_station, self.activity_class]

    @cached_property
    def station_families(self) -> list[dict[str, list[int]]]:
        """The classes of each family at each station, or none where no server ever sets up."""
        found: list[dict[str, list[int]]] = [{} for _ in self.station_names]
        paid = (self.service_rates > 0) & (self.setup_times + self.setup_costs > 0)
        for s in np.flatnonzero((paid.any(axis=1) | self.by_family) & ~self.unlimited):
            for j in np.flatnonzero(self.service_rates[s]).tolist():
                found[s].setdefault(self.families[j], []).append(j)
        return [families if len(families) > 1 else {} for families in found]

    @property
    def place_names(self) -> tuple[str, ...]:
        return self.class_names + tuple(junction.name for junction in self.junctions)

    @property
    def n_places(self) -> int:
        return self.n_classes + len(self.junctions)

    @property
    def entry_rates(self) -> Floats:
        """[places], from outside."""
        return np.array(self.inflows.rates) if self.inflows else self.arrival_rates

    @property
    def entry_shapes(self) -> tuple[Shape, ...]:
        return self.inflows.shapes if self.inflows else self.arrival_shapes

    @cached_property
    def onward(self) -> Floats:
        """[J, places]: where a job goes after its service."""
        return np.array(self.inflows.routing) if self.inflows else self.routing

    @cached_property
    def behind(self) -> Bools:
        """[places, J]: the classes that a job which comes to each place can join."""
        behind = np.eye(self.n_places, self.n_classes, dtype=np.bool_)
        for place, junction in reversed(list(enumerate(self.junctions, self.n_classes))):
            behind[place] = behind[list(junction.destinations)].any(axis=0)
        return behind

    @cached_property
    def links(self) -> Bools:
        """[J, J]: whether a served job can join each class next, under any split."""
        return (self.onward > 0) @ self.behind if self.junctions else self.routing > 0

    def reach_from(self, start: Bools) -> Bools:
        """These classes, and all to which their jobs can go on."""
        return reachable(start, self.links)

    @property
    def reached(self) -> Bools:
        """[J]: the classes to which jobs can come."""
        return self.reach_from((self.entry_rates > 0) @ self.behind)

    @property
    def refusing(self) -> Bools:
        """[places]: where a policy may refuse a job."""
        return np.append(self.may_reject, [each.may_reject for each in self.junctions]) > 0

    @property
    def refusal_costs(self) -> Floats:
        """[places]"""
        return np.append(self.rejection_costs, [each.rejection_cost for each in self.junctions])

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
    def may_lose_jobs(self) -> bool:
        return bool(self.self_limiting.any() or self.refusing.any())

    @property
    def delay_costs(self) -> Floats:
        """[J]: the holding cost and the waiting cost, both of which a waiting job runs up."""
        return self.holding_costs + self.waiting_costs

    @property
    def queueing_costs(self) -> Floats:
        """[J]: what a waiting job costs per unit of time, with its risk of abandoning."""
        return self.delay_costs + self.abandonment_rates * self.abandonment_costs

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
        switches = np.array([bool(families) for families in self.station_families])
        times = {
            "arrival_distribution": (self.entry_shapes, self.entry_rates),
            "service_distribution": (self.service_shapes, np.ones(self.n_classes)),
            "patience_distribution": (self.patience_shapes, self.abandonment_rates),
            "setup_distribution": (self.setup_shapes, switches @ self.setup_times),
            "repair_distribution": (self.repair_shapes, self.failure_rates),
        }
        return ["period"] * bool(self.period) + [
            key
            for key, (shapes, used) in times.items()
            if not all(shapes[n].memoryless for n in np.flatnonzero(used))
        ]

    @property
    def machine_keys(self) -> list[str]:
        """Those by which servers do more than serve one job, or policies more than schedule."""
        switches = any(self.station_families)
        used = {
            "mean_setup_time": switches and self.setup_times.any(),
            "setup_cost": switches and self.setup_costs.any(),
            "mean_time_to_failure": self.failure_rates.any(),
            "batch_size": self.largest_batches.max() > 1,
            "send_to": bool(self.junctions),
            "may_reject": self.refusing.any(),
        }
        return [key for key, is_used in used.items() if is_used]

    @property
    def with_exponential_times(self) -> "Network":
        inflows = self.inflows and replace(self.inflows, shapes=(EXPONENTIAL,) * self.n_places)
        shapes: dict[str, Any] = dict.fromkeys(_SHAPES.values(), ())
        return replace(self, inflows=inflows, **shapes)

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
        outages = self.failure_rates
        for times in self.repair_times, *self.setup_times.T[self.setup_times.any(axis=0)]:
            outages = outages + np.divide(1, times, out=np.zeros_like(times), where=times > 0)
        rate += self.servers @ outages
        return float(rate) if np.isfinite(rate) else None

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

    def class_index(self, name: str, place: str) -> int:
        """The number of a class that the user named at `place`, such as an option."""
        if name in self.place_names[self.n_classes :]:
            raise InputError(f'{place}: "{name}" is a junction, and holds no jobs; name a class')
        return _index_of(name, self.class_names, f"{place}: there is no class")

    def station_index(self, name: str, place: str) -> int:
        return _index_of(name, self.station_names, f"{place}: there is no station")


def reachable(start: Bools, links: Bools) -> Bools:
    """The classes in `start`, and those to which a chain of `links[from, to]` leads from them."""
    reached, frontier = start.copy(), start
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def _index_of(name: str, names: tuple[str, ...], complaint: str) -> int:
    if name not in names:
        raise InputError(f'{complaint} "{name}"; {suggest(name, names)}')
    return names.index(name)
