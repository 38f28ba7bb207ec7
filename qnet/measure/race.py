"""Rank many policies by successive halving, on samples that are never reported.

All warm up first, for as long as in a measurement. Then every round shares the same number of
events among the survivors and drops the dearer half, so poor policies cost little and the last few
are told apart on long runs. A policy whose queues run away comes last, however little they cost.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.compiled.random import Stream
from qnet.measure.ensemble import runs_away
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import stable_backlog
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress, silent
from qnet.simulate.chain import advance, new_chain
from qnet.simulate.totals import ARRIVALS, TIME, Totals, no_totals

_PIECE, _LEAST_PIECE = 2**22, 2**16  # events between looks at the clock: of all, and of each
_HEAD_START = 1e-3  # of the first policy's cost, lest a needless change to it win by a hair


class Lengths(NamedTuple):
    warm_up: int  # events of each policy; each round gives each at least half as many
    round: float  # events that the survivors share
    seconds: float = math.inf


class Standings(NamedTuple):
    ranking: list[int]  # the cheapest first; as given, if time ran out before any was judged
    finished: bool
    seconds: float  # not counting compilation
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
    """Every policy gets the same random numbers. Ties go to the first."""
    field = _Field(network, policies, rng, workers, lengths.seconds)
    ranking, left = list(range(len(policies))), len(policies)
    progress(f"warming up {left} policies")
    on_time = field.run(ranking, lengths.warm_up)
    field.forget()
    while on_time and left > 1:
        progress(f"choosing among {left} policies")
        events = math.ceil(max(lengths.round / left, lengths.warm_up / 2))
        on_time = field.run(ranking[:left], events)
        if field.totals[ranking[0], TIME]:
            ranking[:left] = sorted(ranking[:left], key=field.merit)
        left = math.ceil(left / 2)
    cost = field.merit(ranking[0])[1] if field.totals[ranking[0], TIME] else None
    return Standings(ranking, on_time, time.monotonic() - field.started, cost)


class _Field:
    """A chain for each policy, and its totals."""

    def __init__(
        self,
        network: Network,
        policies: Sequence[Policy],
        rng: Stream,
        workers: Workers,
        seconds: float,
    ) -> None:
        self._network, self._policies, self._workers = network, policies, workers
        self._chains = [new_chain(network, policy, rng.copy()) for policy in policies]
        self._arrivals = np.zeros(len(policies))
        self._backlog = stable_backlog(network, plan_load(network))
        self.totals = no_totals(network, len(policies)).rows
        self._advance(list({type(p.scorer): i for i, p in enumerate(policies)}.values()), 0)
        self.started = time.monotonic()  # now that each kind of scorer is compiled
        self._deadline = self.started + seconds

    def run(self, entrants: Sequence[int], events: int) -> bool:
        """Advance them all equally. False: time ran out first."""
        piece = max(_PIECE // len(entrants), _LEAST_PIECE)
        for done in range(0, events, piece):
            if time.monotonic() > self._deadline:
                return False
            self._advance(entrants, min(piece, events - done))
        return True

    def forget(self) -> None:
        self.totals[:] = 0
        for chain in self._chains:
            chain.surplus = 0.0

    def merit(self, i: int) -> tuple[bool, float, int]:
        """Lower is better."""
        network, totals = self._network, Totals(self._network, self.totals[i])
        unlimited = self._chains[i].slots[table_of(network).jobs] @ ~network.self_limiting
        runaway = runs_away(unlimited, self._arrivals[i], self._backlog)
        cost = float(totals.cost / totals.time)
        return bool(runaway), cost * (1 - _HEAD_START * (i == 0)), i

    def _advance(self, entrants: Sequence[int], events: int) -> None:
        length = np.array([events])
        units = [(self._network, self._policies[i], self._chains[i], length) for i in entrants]
        for i, (chain, rows) in zip(entrants, self._workers.map(advance, units), strict=True):
            self._chains[i] = chain
            self._arrivals[i] += rows[0, ARRIVALS]
            self.totals[i] += rows[0]
