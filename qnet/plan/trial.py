"""The shares in time under one staffing, from a simulation that can be lengthened.

The chains run in *stretches*, whose ends grow by a factor of sqrt(2) and are the same under every
staffing. Trials of one sample run in pairs, so their difference has little noise.

Arrays over cells are [I, T], as in `pools.py`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from qnet.analysis.load import plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import settling_events, stable_backlog
from qnet.arrays import Bools, Floats
from qnet.compiled.random import Purpose, stream
from qnet.measure.allowance import UNSEEN
from qnet.measure.ensemble import runs_away
from qnet.measure.pairs import advance_paired, errors_of, half_width_of, start_paired, time_for
from qnet.measure.sampling import CHAINS
from qnet.measure.targets import goal_counts
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.targets import Goal
from qnet.parallel.workers import Workers
from qnet.plan.pools import Pools
from qnet.policies.policy import Policy
from qnet.simulate.chain import Chain
from qnet.simulate.clocks.record import new_record
from qnet.simulate.totals import ARRIVALS, Totals, no_totals

FEW_JOBS = 50  # in a cell, whose level is then mostly luck
_FIRST_STRETCH = 2048  # arrivals of a chain, at the least
_WARM_UP_RELAXATIONS = 4
_SAMPLE = 0x5AFF  # keeps these streams apart from those that tune a rule


class Levels(NamedTuple):
    """A thin cell has the benefit of the doubt: its value is the upper limit of its level.

    So one that no job came to has a level of 1, and no half-width.
    """

    values: Floats
    errors: Floats  # [chains, I, T], each chain's part in the error of the value
    jobs: Floats

    @property
    def thin(self) -> Bools:
        return self.jobs < FEW_JOBS

    @property
    def half_widths(self) -> Floats:
        return np.hypot(
            half_width_of(self.errors), UNSEEN * (self.jobs > 0) / np.maximum(self.jobs, 1)
        )


class Trial:
    def __init__(
        self, pools: Pools, network: Network, policy: Policy, seed: int, sample: int
    ) -> None:
        self.network, self.policy, self._pools = network, policy, pools
        streams = (stream(seed, Purpose.TUNING, _SAMPLE, sample, c) for c in range(CHAINS))
        self._chains = [start_paired(network, policy, rng)[1] for rng in streams]
        self._counts: list[Floats] = []  # of each stretch: [chains, 2, I, T], in time and in all
        self._totals = no_totals(network)
        self._unit = time_for(network, _FIRST_STRETCH, ARRIVALS)  # the same under any staffing
        if period := network.period:
            self._unit = math.ceil(round(self._unit / period.length, 6)) * period.length
        self._plan, relaxation = plan_load(network), time_for(network, settling_events(network))
        self.warm_up = _WARM_UP_RELAXATIONS * relaxation / self._unit  # units

    @property
    def stretches(self) -> int:
        return len(self._counts)

    @property
    def events(self) -> int:
        return sum(chain.events for chain in self._chains)

    @property
    def settled(self) -> bool:
        return _end(self.stretches) >= 2 * self.warm_up

    def run_to(self, stretches: int, workers: Workers) -> None:
        if stretches > self.stretches:
            lengths = self._unit * np.diff([_end(k) for k in range(self.stretches, stretches + 1)])
            system = self.network, self.policy
            units = [(*system, chain, lengths, self._pools.goals) for chain in self._chains]
            chains, counts, totals = zip(*workers.map(_count_jobs, units), strict=True)
            self._totals = Totals(self.network, self._totals.rows + np.sum(totals, axis=0))
            self._chains = list(chains)
            self._counts += list(np.stack(counts, axis=1))

    @property
    def unstable(self) -> bool:
        jobs = self._present(table_of(self.network).jobs) @ ~analysis_of(self.network).self_limiting
        backlog = stable_backlog(self.network, self._plan)
        arrivals = np.array([chain.events / 2 for chain in self._chains])
        is_stuck = any(chain.deadlock for chain in self._chains)
        return is_stuck or bool(runs_away(jobs, arrivals, backlog).any())

    @property
    def loads(self) -> Floats:
        """[S], from the jobs that were seen to come to each class that can shed none."""
        network, totals = self.network, self._totals
        came = totals.count("departure")[: network.n_classes]
        came = came + self._present(table_of(network).jobs).sum(axis=0)
        analysis = analysis_of(network)
        sheds = analysis.self_limiting | (analysis.refusing @ analysis.behind > 0)
        return plan_load(network, came * ~sheds / totals.time).station_loads

    def levels(self, like: "Trial | None" = None, whole: bool = False) -> Levels:
        """Over the same stretches as in `like`. At most half of the run counts as warm-up.

        A cell that is not held has no jobs, unless the `whole` period is taken as one interval.
        """
        last, warm_up = (like or self).stretches, (like or self).warm_up
        first = next(k for k in range(1, last) if _end(k) >= min(warm_up, _end(last) / 2))
        counts = np.sum(self._counts[first:last], axis=0).swapaxes(0, 1)
        in_time, came = counts.sum(axis=2, keepdims=True) if whole else counts * self._pools.held
        jobs = came.sum(axis=0)
        values = np.where(jobs > 0, in_time.sum(axis=0) / np.maximum(jobs, 1), 1.0)
        errors = errors_of(in_time, came)
        late = np.maximum(jobs - in_time.sum(axis=0), 0)
        upper = betaincinv(jobs - late + 1, np.maximum(late, 1), 0.975)  # Clopper and Pearson's
        values = np.where((jobs < FEW_JOBS) & (late > 0), upper, values)
        # A job is noted when its wait ends, so a class that is never served has no record.
        waiting = self._present(table_of(self.network).waiting).min(axis=0) > 0
        starved = ~counts.any(axis=(0, 1, 2)) & waiting[[g.job_class for g in self._pools.goals]]
        return Levels(values * ~starved * (not self.unstable), errors, jobs)

    def _present(self, slots: range) -> Floats:
        return np.array([chain.slots[slots] for chain in self._chains])


def _end(stretches: int) -> int:
    """In units: 0, 1, 2, 3, 4, 6, 8, 11, 16 and so on."""
    return stretches if stretches < 4 else round(2 ** (stretches / 2))


def _count_jobs(
    network: Network, policy: Policy, chain: Chain, times: Floats, goals: Sequence[Goal]
) -> tuple[Chain, Floats, Floats]:
    """Only the counts come back from a worker, since a record's histograms are large."""
    record, totals, row = new_record(network, histograms=False), [], no_totals(network).rows
    for time in times[:, None]:
        row += advance_paired(network, policy, chain, time, record)[1][0]
        totals.append(goal_counts(record.sums, goals))
    return chain, np.diff(totals, axis=0, prepend=0.0), row
