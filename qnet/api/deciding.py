"""Load a saved policy and ask it what to do."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path

import numpy as np

from qnet.api.specs import SpecLike, load
from qnet.arrays import Floats, Ints
from qnet.errors import InputError
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.query import Oracle
from qnet.runs.folder import open_run
from qnet.runs.stored_policy import read_policy
from qnet.settings import whole
from qnet.spec.clock_times import clock_labels, time_in_period
from qnet.spec.reader import Spec
from qnet.spec.scalars import parse_name

Allocation = dict[str, dict[str, int]]
Busy = Mapping[str, Mapping[str, int]]
Time = float | str
_MOST_JOBS = 10**9


class SavedPolicy:
    """Made by `load_policy`. Use one from one thread at a time."""

    def __init__(self, run: str, spec: Spec, oracle: Oracle, warnings: tuple[str, ...]) -> None:
        self.run, self.spec, self.warnings, self._oracle = run, spec, warnings, oracle

    def decide(
        self, state: Mapping[str, int], busy: Busy | None = None, *, time: Time | None = None
    ) -> Allocation:
        """The servers that each station should have on each class, those already busy included.

        `state` gives the jobs of each class, waiting or in service; a class left out has none.
        Without preemption, `busy` gives what the servers are doing, in the form of the answer.
        A spec with a period needs the `time` in it: a number, "90 min", or "09:30" on the clock.
        A randomised policy gives its most likely choice.
        """
        network = self.spec.network
        decided = self._oracle.decide(self._question(state, busy, time))
        allocation = decided.slots[0, table_of(network).busy]
        answer: Allocation = {name: {} for name in network.station_names}
        for s, j, servers in zip(
            network.activity_station, network.activity_class, allocation, strict=True
        ):
            answer[network.station_names[s]][network.class_names[j]] = int(servers)
        return answer

    def falls_back(
        self, state: Mapping[str, int], busy: Busy | None = None, *, time: Time | None = None
    ) -> bool:
        """Whether the answer of `decide` in this state comes from the fallback rule."""
        network, before = self.spec.network, self._question(state, busy, time)
        if self._oracle.hands_over(before)[0]:
            return True
        # Here servers start in turns, and the later turns may be the fallback's.
        in_turns = network.idling and not network.preemptive
        return in_turns and bool(self._oracle.hands_over(self._oracle.decide(before).slots)[0])

    def _question(self, state: Mapping[str, int], busy: Busy | None, time: Time | None) -> Floats:
        network = self.spec.network
        jobs = _jobs(network, state)
        working = _busy(network, busy or {}, jobs)
        return table_of(network).states(jobs[None], working[None], _time(network, time))


def load_policy(run: str | Path, spec: SpecLike | None = None) -> SavedPolicy:
    """The policy of a run, for its own spec or another of the same shape. Needs no TensorFlow."""
    opened = open_run(run)
    system = opened.spec if spec is None else load(spec)
    policy = read_policy(opened, system.network)
    return SavedPolicy(opened.name, system, Oracle(system.network, policy), policy.warnings)


def _jobs(network: Network, state: Mapping[str, int]) -> Ints:
    table, jobs = table_of(network), np.zeros(network.n_classes, np.int64)
    for name, count in _entries(state, "state"):
        j = network.class_index(name, "state")
        jobs[j] = _count(count, f'state: class "{name}"')
        if jobs[j] > (most := table.slots[table.jobs[j]].most):
            raise InputError(
                f'state: class "{name}" has {count} jobs, but its capacity is '
                f"{most:.0f}; give no more than that"
            )
    return jobs


def _time(network: Network, time: Time | None) -> float:
    if network.period is None:
        if time is not None:
            raise InputError("time: the spec has no period, so it does not matter; drop it")
        return 0.0
    if time is None:
        example = clock_labels(network, [network.period.length / 2])[0]
        raise InputError(
            "time: the spec has a period, so the answer depends on the time; "
            f'give it, such as "{example}"'
        )
    return time_in_period(time, "time", network)


def _busy(network: Network, busy: Busy, jobs: Ints) -> Ints:
    """More may be busy than are on shift, since a server finishes its job."""
    servers = np.zeros(network.service_rates.shape, np.int64)
    for station, classes in _entries(busy, "busy"):
        s = network.station_index(station, "busy")
        for name, count in _entries(classes, f"busy: {station}"):
            j = network.class_index(name, "busy")
            servers[s, j] = _count(count, f"busy: {station}:{name}")
            if servers[s, j] and not network.service_rates[s, j]:
                raise InputError(f'busy: station "{station}" does not serve "{name}"; correct it')
    if network.preemptive and servers.any():
        raise InputError("busy: service here can be interrupted, so it does not matter; drop it")
    for s in np.flatnonzero((servers.sum(axis=1) > network.servers) & ~network.unlimited).tolist():
        most = "at most " * bool(network.period)
        raise InputError(
            f'busy: station "{network.station_names[s]}" has {most}{network.servers[s]} servers, '
            f"not {servers[s].sum()}; give no more than that"
        )
    for j in np.flatnonzero(servers.sum(axis=0) > jobs).tolist():
        raise InputError(
            f'busy: "{network.class_names[j]}" has more busy servers ({servers[:, j].sum()}) '
            f"than jobs ({jobs[j]}); the state counts jobs in service too"
        )
    return servers[network.activity_station, network.activity_class]


def _entries(mapping: object, place: str) -> list[tuple[str, object]]:
    if not isinstance(mapping, Mapping):
        raise InputError(f"{place} must map names to values")
    return [(parse_name(str(key), f"{place}: a name"), value) for key, value in mapping.items()]


def _count(value: object, place: str) -> int:
    value = whole(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not 0 <= int(value) <= _MOST_JOBS
    ):
        raise InputError(
            f"{place} is {value!r}; it must be a whole number from 0 to {_MOST_JOBS:,}"
        )
    return int(value)
