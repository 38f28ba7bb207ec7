"""Independent chains under one policy: their warm-up, and the test that their queues settle.

From an empty start, a network that is stable or just critical holds of the order of
sqrt(arrivals) jobs at most, and an unstable one holds a share of all arrivals. The warm-up doubles
while the queues still grow. Growth that lasts through several doublings, to far beyond that square
root, is instability.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.compiled.random import Purpose, stream
from qnet.deadline import now, seconds_left
from qnet.errors import InputError, OutOfTimeError, UnstableError
from qnet.measure.control_variate import advance_controlled
from qnet.measure.growth import cure_for_growth
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import event_rate, longest_journey, slowest_part, stable_backlog
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Notice, Progress, duration, silent
from qnet.simulate.chain import advance, advance_recording, new_chain
from qnet.simulate.clocks.record import Record, new_record
from qnet.simulate.totals import ARRIVALS, CYCLES, EVENTS, TIME, Totals, no_totals
from qnet.spec.faults import named

CHAINS = 16
ROUND = 2**19  # events of a chain between looks at the clock
FIRST_ROUND = 2**13  # rounds start short, in case the policy is slow
LONG_WARM_UP = 2**21  # events of a chain
_DOUBLINGS_TO_CONVICT = 3
_SECONDS_TO_JUDGE_PACE = 1.5
_LONGEST_ROUND = 5.0  # seconds, so that progress shows
_HOPELESS = 2  # times the events that the time left allows at the pace so far
_LEAST_FLOW = 1e-9  # of a class's nominal flow, lest rounding leave it none
_PILOT, _LEAST_CYCLES = 2**16, 50


class Ensemble:
    def __init__(
        self,
        network: Network,
        policy: Policy,
        seed: int,
        purpose: Purpose,
        workers: Workers,
        progress: Progress = silent,
        horizon: float | None = None,
    ) -> None:
        """With a `horizon`, each chain is a series of replications of that length."""
        self.network, self.policy, self.workers, self.progress = network, policy, workers, progress
        streams, self.horizon = (stream(seed, purpose, c) for c in range(CHAINS)), horizon
        self.chains = [new_chain(network, policy, rng, horizon or math.inf) for rng in streams]
        self.records: list[Record] = []  # of each chain's jobs, once the sample has begun
        self.arrivals = np.zeros(CHAINS)
        self.plan = plan_load(network)  # once the chains have settled, of the jobs that get through
        self._backlog = stable_backlog(network, self.plan)
        self.whole_cycles = False
        self.controlled = False  # whether stretches sum the policy's control variate
        self.gives_up_early = True  # when the pace shows that the time will not do
        self._growing: list[str] = []
        self._timed_events, self._timed_seconds = 0, 0.0
        self.run(np.zeros((CHAINS, 1), np.int64))  # starting the workers is no part of the pace
        self._timed_seconds = 0.0

    @property
    def independent_slices(self) -> bool:
        return self.whole_cycles or bool(self.horizon)

    @property
    def events(self) -> int:
        return sum(chain.events for chain in self.chains)

    @property
    def round(self) -> int:
        """The events of a chain until the next look at the clock: fewer as the time runs out."""
        if not (self._timed_events and self._timed_seconds):
            return FIRST_ROUND
        pace = self._timed_events / CHAINS / self._timed_seconds
        return int(np.clip(min(seconds_left(), _LONGEST_ROUND) * pace, FIRST_ROUND, ROUND))

    def seconds_for(self, events: float) -> float | None:
        """How long so many events would take, once the pace is known."""
        known = self._timed_seconds > _SECONDS_TO_JUDGE_PACE or seconds_left() <= 0
        return (
            events * self._timed_seconds / self._timed_events
            if known and self._timed_events
            else None
        )

    def out_of_reach(self, events: float) -> bool:
        hopeless = _HOPELESS * max(seconds_left(), 0)
        return self.gives_up_early and (self.seconds_for(events) or 0.0) > hopeless

    def cost_of(self, events: float) -> str:
        seconds = self.seconds_for(events)
        return f"{events:.2g} events" + (f", about {duration(seconds)} here" if seconds else "")

    def branch(self) -> "Ensemble":
        """A copy that can run ahead without adding to this one's sample."""
        other = copy.copy(self)
        other.chains, other.arrivals = copy.deepcopy(self.chains), self.arrivals.copy()
        other.whole_cycles, other.controlled, other.records = False, False, []
        other._forget_surplus()
        return other

    def begin_sample(self) -> None:
        self._forget_surplus()
        if table_of(self.network).clocked:
            self.records = [new_record(self.network) for _ in self.chains]

    def _forget_surplus(self) -> None:
        for chain in self.chains:
            chain.surplus = 0.0

    def run(self, lengths: Ints, counter: int = EVENTS) -> Floats:
        """Advance chain c by the stretches lengths[c]. Returns totals [chain, stretch, column]."""
        amounts = lengths.astype(np.float64)
        if self.horizon:  # a replication may have no events, so they are counted by their mean
            amounts /= replication_events(self.network, self.horizon, counter)
            counter = CYCLES
        step: Callable[..., Any] = advance_recording if self.records else advance
        how: tuple[Any, ...] = counter, self.whole_cycles
        if self.controlled:
            step, how = advance_controlled, ()
        units = [
            (self.network, self.policy, chain, stretches, *how)
            for chain, stretches in zip(self.chains, amounts, strict=True)
        ]
        began, before = now(), self.events
        results = self.workers.map(step, units)
        self.chains = [chain for chain, *_ in results]
        for record, result in zip(self.records, results, strict=False):
            record.absorb(result[2])
        self._timed_events += self.events - before
        self._timed_seconds += now() - began
        rows = np.array([totals for _, totals, *_ in results])
        self.arrivals += rows[:, :, ARRIVALS].sum(axis=1)
        return rows

    def settle(self, events: int) -> None:
        """Run each chain to `events`, and on until the queues have stopped growing."""
        if events >= LONG_WARM_UP and self.gives_up_early:  # or else the clock sets the length
            self.progress(
                Notice(
                    f"warming up for {CHAINS * events:.2g} events ({events:,} in each of {CHAINS} "
                    f"chains), since {self.slowest_part}; in baseline, evaluate and compare, "
                    "--warm-up sets another length"
                )
            )
        self.run_to(events // 4, events)
        early, growing = self.run_to(events // 2, events), 0
        while self.grew(early, late := self.run_to(events, events)):
            growing += 1
            self._growing = self._longest(self._mean_jobs(late) - self._mean_jobs(early))
            if growing >= _DOUBLINGS_TO_CONVICT and self._runaways(late).any():
                raise self._unstable(late)
            early, events = late, 2 * events
        if self.network.self_limiting.any():
            self.plan = plan_load(self.network, _inflows(Totals(self.network, late.sum(axis=0))))

    def regenerate(self) -> None:
        """Bring every chain to the empty state, and end all later stretches there too."""
        timed = {*self.network.timed_keys} & {"period", "arrival_distribution"}
        for key in sorted(timed):
            raise InputError(
                f'--method regenerative cannot take a spec with "{key}", since an empty network '
                "then does not start afresh; use --method batch-means"
            )
        pilot = self.run(np.full((CHAINS, 1), _PILOT)).sum(axis=(0, 1))
        if pilot[CYCLES] < _LEAST_CYCLES:
            raise InputError(
                f"under {self.policy.name} the network emptied only {pilot[CYCLES]:.0f} times in "
                f"{pilot[EVENTS]:,.0f} events, too seldom for --method regenerative; "
                "use --method batch-means"
            )
        self.whole_cycles = True
        self.run(np.zeros((CHAINS, 1), np.int64))

    def grew(self, early: Floats, late: Floats) -> bool:
        """Whether the queues grew between two stretches, in all chains or wildly in any.

        A class with a capacity or abandonment cannot run away, but may take long to fill.
        """
        growth, *others = (
            np.log1p(jobs(late)) - np.log1p(jobs(early))
            for jobs in (self._unlimited_jobs, self._all_jobs, self._dear_jobs)
        )
        wildly = (self._runaways(late) & (growth > math.log(1.1))).any()
        return any(map(_is_shared, [growth, *others])) or bool(wildly)

    @property
    def slowest_part(self) -> str:
        return slowest_part(self.network, self.plan)

    def run_to(self, events: int, goal: int) -> Floats:
        """Warm each chain up to `events`, on the way to `goal`. Returns each one's totals."""
        totals = no_totals(self.network, CHAINS).rows
        while (done := round(self.chains[0].events - self.chains[0].surplus)) < events:
            if seconds_left() <= 0 or self.out_of_reach(CHAINS * (goal - done)):
                raise self._unsettled(goal)
            seconds = self.seconds_for(CHAINS * (goal - done))
            left = f", about {duration(min(seconds, seconds_left()))} left" if seconds else ""
            self.progress(f"warming up: {done / goal:.0%} of {CHAINS * goal:.2g} events{left}")
            length = min(events - done, max(done, FIRST_ROUND), self.round)
            totals += self.run(np.full((CHAINS, 1), length))[:, 0]
        return totals

    def _unsettled(self, goal: int) -> OutOfTimeError:
        cause, cure = self.slowest_part, "give more --minutes, or a shorter --warm-up"
        if self._growing:
            cause, cure = (
                f"the jobs in {named('class', self._growing)} still grow",
                "give more --minutes",
            )
        return OutOfTimeError(
            f"the queues under {self.policy.name} have not settled, and will not in the time "
            f"allowed: {cause}, and the warm-up needs {self.cost_of(CHAINS * goal)}",
            cure,
        )

    def _mean_jobs(self, stretch: Floats) -> Floats:
        return Totals(self.network, stretch).jobs / stretch[:, [TIME]]

    def _all_jobs(self, stretch: Floats) -> Floats:
        return self._mean_jobs(stretch).sum(axis=1)

    def _dear_jobs(self, stretch: Floats) -> Floats:
        costs = self.network.holding_costs + self.network.waiting_costs
        return self._mean_jobs(stretch) @ costs / (costs.max() or 1.0)

    def _unlimited_jobs(self, stretch: Floats) -> Floats:
        return self._mean_jobs(stretch) @ ~self.network.self_limiting

    def _runaways(self, stretch: Floats) -> Bools:
        return runs_away(self._unlimited_jobs(stretch), self.arrivals, self._backlog)

    def _longest(self, jobs: Floats) -> list[str]:
        """The few classes that hold most of the jobs [chains, J]."""
        mean = jobs.mean(axis=0)
        longest = [j for j in np.argsort(-mean)[:4] if mean[j] > 0.1 * mean.max()]
        return [self.network.class_names[j] for j in longest]

    def _unstable(self, stretch: Floats) -> UnstableError:
        jobs = self._mean_jobs(stretch) * ~self.network.self_limiting
        names = self._longest(jobs)
        cure = cure_for_growth(self.network, Totals(self.network, stretch.sum(axis=0)), names)
        return UnstableError(
            f"{self.policy.name} is unstable on this network: the jobs in {', '.join(names)} grow "
            f"without bound ({jobs.sum() / CHAINS:,.0f} after {self.chains[0].events:,} events), "
            f"so it has no average cost; {cure}",
            {"growing_classes": names},
        )


def events_within(network: Network, time: float, counter: int = EVENTS) -> float:
    """Roughly, at the mean rates; or the arrivals. It is at least 1."""
    rate = network.arrival_rates.sum() if counter == ARRIVALS else event_rate(network)
    return max(float(rate * time), 1.0)


def replication_events(network: Network, horizon: float, counter: int = EVENTS) -> float:
    """Beside long services, most of the work is in running on until the jobs have left."""
    return events_within(network, max(horizon, 3 * longest_journey(network)), counter)


def runs_away(jobs: Floats, arrivals: Floats, backlog: float) -> Bools:
    """Whether that is more than a stable network holds after so many arrivals."""
    return jobs > backlog + 5 * np.sqrt(2 * arrivals)


def _inflows(seen: Totals) -> Floats:
    """[J], generously. Past a class that loses jobs, it is the policy that sets the flows."""
    network = seen.network
    served = seen.count("completion")[: network.n_classes]
    passed = np.minimum((served + 5 * np.sqrt(served) + 25) / seen.time, network.flows)
    shed = (network.flows - passed) * network.self_limiting
    # A job that is shed is missed at each later step, up to the next class that sheds any.
    onward = network.routing * ~network.self_limiting[:, None]
    missed = np.linalg.solve(np.eye(network.n_classes) - onward.T, shed @ network.routing)
    return np.clip(network.flows - missed, _LEAST_FLOW * network.flows, network.flows)


def _is_shared(growth: Floats) -> bool:
    error = growth.std(ddof=1) / math.sqrt(CHAINS)
    return bool(growth.mean() > max(3 * error, math.log(1.1)))
