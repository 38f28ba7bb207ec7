"""Rank many policies by successive halving, on samples that are never reported.

They run in pairs, and all warm up first. Then every round shares the same number of
events among the survivors and drops the worse half, so poor policies cost little and the last few
are told apart on long runs. A policy whose queues run away or deadlock comes last.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.analysis.load import plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import stable_backlog
from qnet.compiled.random import Stream
from qnet.deadline import seconds_left
from qnet.measure.ensemble import jobs_come, runs_away
from qnet.measure.pairs import start_paired, time_for
from qnet.measure.targets import Merit, advance_counting, rough_merit
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress, prefixed, silent
from qnet.simulate.totals import Totals

_LEAST_PIECE = 2**10  # events of each policy between looks at the clock
_HEAD_START = 1e-3  # of the first policy's cost, lest a needless change to it win by a hair


class Lengths(NamedTuple):
    warm_up: int  # events of each policy; each round gives each at least half as many
    round: float  # events that the survivors share
    piece: float = 2**22  # events of all the policies between looks at the clock
    horizon: float = math.inf  # of a replication from an empty start


class Standings(NamedTuple):
    ranking: list[int]  # the cheapest first; as given, if time ran out before any was judged
    finished: bool
    cost: float | None = None  # the winner's, which is rough and reads low


def rounds(entrants: int) -> int:
    return math.ceil(math.log2(entrants))


def race(
    network: Network,
    policies: Sequence[Policy],
    lengths: Lengths,
    rng: Stream,
    workers: Workers,
    progress: Progress = silent,
) -> Standings:
    """Every policy meets the same jobs. Ties go to the first."""
    field = _Field(network, policies, lengths, rng, workers)
    ranking, left = list(range(len(policies))), len(policies)
    on_time = field.run(ranking, lengths.warm_up, prefixed(f"warming up {left} policies", progress))
    field.forget()
    while on_time and left > 1:
        report = prefixed(f"choosing among {left} policies", progress)
        events = math.ceil(max(lengths.round / left, lengths.warm_up / 2))
        on_time = field.run(ranking[:left], events, report)
        if field.times[ranking[:left]].all():
            ranking[:left] = sorted(ranking[:left], key=field.merit)
        left = math.ceil(left / 2)
    cost = field.cost(ranking[0]) if field.times[ranking[0]] else None
    return Standings(ranking, on_time, cost)


def rough_costs(
    network: Network, policies: Sequence[Policy], events: int, rng: Stream, workers: Workers
) -> list[float]:
    """From so many events, after a warm-up as long. Infinite if unstable, or out of time."""
    field, every = (
        _Field(network, policies, Lengths(events, events), rng, workers),
        range(len(policies)),
    )
    field.run(every, events, silent)
    field.forget()
    field.run(every, events, silent)
    return [field.cost(i) if field.times[i] and not field.merit(i)[0] else math.inf for i in every]


class _Field:
    """A chain for each policy, with its cost and time so far."""

    def __init__(
        self,
        network: Network,
        policies: Sequence[Policy],
        lengths: Lengths,
        rng: Stream,
        workers: Workers,
    ) -> None:
        starts = [start_paired(network, policy, rng, lengths.horizon) for policy in policies]
        self._entrants = [(own, policy) for (own, _), policy in zip(starts, policies, strict=True)]
        self._chains, self._network = [chain for _, chain in starts], network
        self._piece, self._workers = lengths.piece, workers
        self._backlog = stable_backlog(network, plan_load(network))
        self._arrivals, self._costs, self.times = np.zeros((3, len(policies)))
        self._counts = np.zeros((len(policies), 2, len(analysis_of(network).targets.goals)))

    def run(self, entrants: Sequence[int], events: int, progress: Progress) -> bool:
        """Advance them all equally. False: time ran out first."""
        piece = max(int(self._piece / len(entrants)), _LEAST_PIECE)
        for done in range(0, events, piece):
            if seconds_left() <= 0:
                return False
            progress(f"{done / events:.0%}")
            self._advance(entrants, min(piece, events - done))
        return True

    def forget(self) -> None:
        self._costs[:] = self.times[:] = self._counts[:] = 0
        for chain in self._chains:
            chain.surplus = 0.0

    def cost(self, i: int) -> float:
        return float(self._costs[i] / self.times[i])

    def merit(self, i: int) -> tuple[bool, Merit, int]:
        """Lower is better."""
        network, chain = self._entrants[i][0], self._chains[i]
        unlimited = chain.slots[table_of(network).jobs] @ ~analysis_of(network).bounded
        runaway = chain.horizon == math.inf and runs_away(
            unlimited, self._arrivals[i], self._backlog
        )
        cost = self.cost(i) - _HEAD_START * (i == 0) * analysis_of(network).size_of(self.cost(i))
        return bool(runaway or chain.deadlock), rough_merit(network, cost, self._counts[i]), i

    def _advance(self, entrants: Sequence[int], events: int) -> None:
        times = time_for(self._network, np.array([events]))
        units = [(*self._entrants[i], self._chains[i], times) for i in entrants]
        results = self._workers.map(advance_counting, units)
        for i, (chain, rows, counts) in zip(entrants, results, strict=True):
            self._chains[i], totals = chain, Totals(self._entrants[i][0], rows[0])
            self._arrivals[i] += jobs_come(self._network, rows[0])
            self._costs[i] += totals.cost
            self._counts[i] += counts[0]
            self.times[i] += totals.time
