"""The stations that are being staffed, their goals, and the network under any staffing of them.

Each station has a number of equal *blocks* of the period, which is 1 without a period. A *staffing*
is the servers in every block, station after station. A *cell* is an interval and a goal.

Arrays are over K stations, U blocks in all, I intervals and T goals.
"""

import bisect
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from qnet.analysis.load import ROUNDING
from qnet.analysis.network import Analysis, analysis_of
from qnet.analysis.unavoidable import is_overloaded, unavoidable_plan
from qnet.arrays import Bools, Floats, Ints
from qnet.model.network import Network
from qnet.model.period import Period
from qnet.model.targets import Goal
from qnet.spec.clock_times import clock_labels
from qnet.spec.limits import MAX_SERVERS

Blocks = TypeVar("Blocks", Ints, Bools)

# Shifts can bring the load so close to 1 that no run would settle, for next to no saving.
_MOST_LOAD_WITH_SHIFTS = 0.995
_MEMORY = 3  # journeys, after which a block's effect is taken to have died away
_CHEAPEST = 1e-3  # of the dearest server, so that even free ones are not wasted
FEW_IN_AN_INTERVAL = 20  # jobs of a class


@dataclass(frozen=True, eq=False)
class Pools:
    network: Network  # its servers at these stations are never read
    stations: tuple[int, ...]
    blocks: tuple[int, ...]
    prices: tuple[float, ...]  # of a server, for a unit of time
    goals: tuple[Goal, ...]
    # Goals that, in an interval where they have few jobs, may go by the busiest that is like them.
    leaning: frozenset[int] = frozenset()

    @property
    def names(self) -> list[str]:
        return [self.network.station_names[s] for s in self.stations]

    @property
    def varies(self) -> bool:
        return max(self.blocks) > 1

    def parts(self, staffing: Blocks) -> list[Blocks]:
        """Views of it, for each station."""
        ends = itertools.pairwise(np.cumsum([0, *self.blocks]))
        return [staffing[first:last] for first, last in ends]

    def staffed(self, staffing: Ints) -> Network:
        network = self.network
        for s, servers in zip(self.stations, self.parts(staffing), strict=True):
            network = network.with_shifts(s, servers)
        return network

    def in_words(self, staffing: Ints) -> str:
        means = [f"{servers.mean():.6g}" for servers in self.parts(staffing)]
        if len(means) == 1:
            return f"{means[0]} servers"
        return ", ".join(f"{n} at {name}" for n, name in zip(means, self.names, strict=True))

    @cached_property
    def owners(self) -> Ints:
        """[U], each block's place among the stations."""
        return np.repeat(range(len(self.blocks)), self.blocks)

    @cached_property
    def costs(self) -> Floats:
        """[U], of a server in each block, in that of the cheapest."""
        prices = np.maximum(self.prices, _CHEAPEST * (max(self.prices) or 1.0))
        costs = (prices / self.blocks)[self.owners]
        return costs / costs.min()

    @cached_property
    def levels(self) -> Floats:
        """[T]"""
        return np.array([goal.level for goal in self.goals])

    @cached_property
    def analysis(self) -> Analysis:
        """With the blocks among its intervals, and one server in each."""
        return analysis_of(self.staffed(np.ones(len(self.owners), np.int64)))

    @cached_property
    def period(self) -> Period:
        """Likewise. A network that has none is one endless interval."""
        return self.analysis.network.period or Period(np.finfo(np.float32).max.item(), (), ((1,),))

    @cached_property
    def block_of(self) -> Ints:
        """[K, I]: of each station's own blocks, the one that holds each interval."""
        starts = self.period.breakpoints
        return np.array([[math.floor(start * n) for start in starts] for n in self.blocks])

    @cached_property
    def whens(self) -> list[str]:
        """[I], for a message."""
        if self.network.period is None:
            return [""]
        labels = clock_labels(self.network, self.period.starts.tolist())
        return [f" in the interval from {label}" for label in labels]

    @cached_property
    def flows(self) -> Floats:
        """[I, J]"""
        return self.analysis.interval_flows

    @cached_property
    def held(self) -> Bools:
        """[I, T]: the cells that must reach their levels."""
        classes = [goal.job_class for goal in self.goals]
        jobs = self.flows[:, classes] * self.period.durations[:, None]
        held, waits = np.ones(jobs.shape, np.bool_), self.analysis.target_waits
        kinds = {t: (waits[j], *self.network.skills.T.row(j)) for t, j in enumerate(classes)}
        for t in self.leaning:
            alike = np.array([u for u in sorted(self.leaning) if kinds[u] == kinds[t]])
            is_busiest = alike[jobs[:, alike].argmax(axis=1)] == t
            held[:, t] = is_busiest | (jobs[:, t] >= FEW_IN_AN_INTERVAL)
        return held

    @cached_property
    def service_times(self) -> Floats:
        """[K, J], and 0 for a class that the station cannot serve."""
        chosen = np.equal.outer(self.stations, range(self.network.n_stations))
        rates = chosen @ analysis_of(self.network).effective
        return np.divide(1.0, rates, out=np.zeros_like(rates), where=rates > 0)

    def blocks_behind(self, cells: Bools) -> Bools:
        """[U]: those of these cells, at the stations that serve them, or else at all."""
        every, found = np.arange(self.network.n_classes), np.zeros(len(self.owners), np.bool_)
        for t in np.flatnonzero(cells.any(axis=0)):
            classes = every == self.goals[t].job_class
            if self.goals[t].share == "on_time_share":
                classes = self.analysis.reach_from(classes)
            serve = self.service_times @ classes > 0
            for k in np.flatnonzero(serve | ~serve.any()):
                found[sum(self.blocks[:k]) + self.block_of[k, cells[:, t]]] = True
        return found

    @cached_property
    def longest_target(self) -> float:
        targets = self.analysis.targets
        times = {"service_level": targets.waits, "on_time_share": targets.lead_times}
        return max(float(times[goal.share][goal.job_class]) for goal in self.goals)

    @cached_property
    def memory(self) -> float:
        """The time for which jobs that came earlier may still be there."""
        analysis = self.analysis
        journeys = analysis.traffic.ahead(1 / analysis.services.min(axis=0) + analysis.delays)
        return float(_MEMORY * journeys[analysis.flows > 0].max() + self.longest_target)

    @cached_property
    def _loads(self) -> Floats:
        """[K, I], if a junction sent every job to each."""
        analysis, flows = self.analysis, self.flows
        if analysis.destinations:
            flows = flows.sum(axis=1, keepdims=True) * analysis.reached
        return (self.service_times * analysis.largest_batches) @ flows.T

    @cached_property
    def has_work(self) -> Bools:
        """[U]: whether any comes."""
        own = zip(self.block_of, self._loads, strict=True)
        return np.concatenate([np.bincount(blocks, loads) > 0 for blocks, loads in own])

    @cached_property
    def ample(self) -> Ints:
        """A staffing with which, in practice, a server is always free. Where nobody comes or is
        left, it has none.
        """
        parts = []
        for loads, has_work in zip(self._loads, self.parts(self.has_work), strict=True):
            after = math.ceil(min(self.memory / self.period.length, 1) * len(has_work))
            is_open = np.any([np.roll(has_work, n) for n in range(after + 1)], axis=0)
            most = min(math.ceil(4 * loads.max() + 100), MAX_SERVERS)
            parts.append(most * (is_open | ~is_open.any()))
        return np.concatenate(parts)

    @cached_property
    def least_totals(self) -> Ints:
        """[K]: the fewest servers, summed over its blocks, with which each can keep up."""

        def least(k: int) -> int:
            most, others = _MOST_LOAD_WITH_SHIFTS if self.blocks[k] > 1 else 1.0, self.owners != k

            def keeps_up(total: int) -> bool:
                staffing = self.ample * others + self._spread(k, total)
                loads = unavoidable_plan(self.staffed(staffing)).station_loads
                return bool(loads.max() < 1 - ROUNDING and loads[self.stations[k]] < most)

            return bisect.bisect_left(range(self.ample[~others].sum()), True, lo=1, key=keeps_up)

        return np.array([least(k) for k in range(len(self.stations))])

    def keeping_up(self, staffing: Ints) -> Ints:
        """With any servers that it lacks for that. Stations that share work may lack some too."""
        staffing = staffing.clip(0, self.ample)
        for k, lacking in enumerate(self.least_totals - np.bincount(self.owners, staffing)):
            staffing = staffing + self._spread(k, int(max(lacking, 0)))
        step = 1
        while len(self.stations) > 1 and is_overloaded(self.staffed(staffing)):
            if (staffing >= self.ample).all():
                break
            staffing, step = np.minimum(staffing + step, self.ample), 2 * step
        return staffing

    def _spread(self, k: int, total: int) -> Ints:
        """[U]: evenly over the station's open blocks."""
        staffing, own = 0 * self.owners, np.flatnonzero((self.owners == k) & (self.ample > 0))
        staffing[own] = np.diff(total * np.arange(len(own) + 1) // len(own))
        return staffing
