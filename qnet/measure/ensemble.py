"""Independent chains under one policy: their warm-up, and the test that their queues settle.

From an empty start, a network that is stable or just critical holds of the order of
sqrt(arrivals) jobs at most, and an unstable one holds a share of all arrivals. The warm-up doubles
while the queues still grow. Growth that lasts through several doublings, to far beyond that square
root, is instability.
"""

import copy
import math
import pickle
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qnet.analysis.deadlock import deadlock_error
from qnet.analysis.load import plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import relaxation_events, settling_events, slowest_part, stable_backlog
from qnet.analysis.traffic import Traffic
from qnet.arrays import Bools, Floats, Ints
from qnet.compiled.random import Purpose, Stream, stream
from qnet.deadline import now, seconds_left
from qnet.errors import InputError, OutOfTimeError, UnstableError
from qnet.measure.anchor import Anchor
from qnet.measure.control_variate import advance_controlled
from qnet.measure.growth import cure_for_growth
from qnet.measure.pairs import advance_paired, time_for
from qnet.measure.sampling import LONG_WARM_UP, WARM_UP_RELAXATIONS, chains_for
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Notice, Progress, duration, silent
from qnet.simulate.chain import advance, new_chain
from qnet.simulate.clocks.record import Record, new_record
from qnet.simulate.totals import ARRIVALS, CYCLES, DRIFT, EVENTS, TIME, Totals, no_totals
from qnet.spec.faults import named

ROUND = 2**19  # events of a chain between looks at the clock
FIRST_ROUND = 2**13  # rounds start short, in case the policy is slow
_CLEAR_GROWTH, _SLIGHT_GROWTH = math.log(1.1), math.log(1.02)  # a warm-up heeds the second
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
        paired: bool = False,
        rate: float | None = None,
    ) -> None:
        """With a `horizon`, each chain is a series of replications of that length.

        `paired` chains take events to mean the time in which so many come at the mean rates, or at
        this `rate`.
        """
        self.paired, self._count, self._time = paired, chains_for(network), 0.0
        self.network, self.policy, self.workers, self.progress = network, policy, workers, progress
        self._speed = rate * time_for(network, 1.0) if rate else 1.0
        streams, self.horizon = chain_streams(network, seed, purpose), horizon
        self.chains = [new_chain(network, policy, rng, horizon or math.inf) for rng in streams]
        self._records: list[Record] | bytes = []  # of each chain's jobs, once the sample has begun
        self.arrivals = np.zeros(self._count)
        self.plan = plan_load(network)  # once the chains have settled, of the jobs that get through
        self._backlog = stable_backlog(network, self.plan)
        self.whole_cycles = False
        self.controlled = False  # whether stretches sum the policy's control variate
        self.anchor: Anchor | None = None  # whose luck they sum instead
        self.gives_up_early = True  # when the pace shows that the time will not do
        self._growing: list[str] = []
        self._timed_events, self._timed_seconds = 0, 0.0
        self._event_seconds = 0.0  # in the last round that was long enough to tell
        self.run(
            np.zeros((self._count, 1), np.int64)
        )  # starting the workers is no part of the pace
        self._timed_seconds = self._event_seconds = 0.0

    @property
    def independent_slices(self) -> bool:
        return self.whole_cycles or bool(self.horizon)

    @property
    def events(self) -> int:
        return sum(chain.events for chain in self.chains)

    @property
    def length(self) -> int:
        """The events that the first chain has been asked for."""
        if self.paired:
            return round(self._speed * self._time / time_for(self.network, 1.0))
        return round(self.chains[0].events - self.chains[0].surplus)

    def relaxation(self, guess: float, confirmed: bool) -> float:
        """In events, for the flows that were seen. A warm-up that ran on has shown it longer."""
        generous, seen = (
            relaxation_events(self.network, self.plan),
            settling_events(self.network, self.plan),
        )
        if seen == generous or not confirmed:
            return min(guess, seen)
        return min(max(seen, self.length / WARM_UP_RELAXATIONS), generous)

    @property
    def round(self) -> int:
        """The events of a chain until the next look at the clock: fewer as the time runs out."""
        if not (self._timed_events and self._timed_seconds):
            return FIRST_ROUND
        pace = self._timed_events / self._count / self._timed_seconds
        return int(np.clip(min(seconds_left(), _LONGEST_ROUND) * pace, FIRST_ROUND, ROUND))

    def seconds_for(self, events: float) -> float | None:
        """How long so many events would take, once the pace is known."""
        if seconds_left() <= 0 and self._timed_events:
            return events * self._timed_seconds / self._timed_events
        known = self._timed_seconds > _SECONDS_TO_JUDGE_PACE and self._event_seconds
        return events * self._event_seconds if known else None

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
        other.whole_cycles, other.controlled, other._records = False, False, []
        other.anchor = None
        other._forget_surplus()
        return other

    def begin_sample(self, per_job: bool) -> None:
        self._forget_surplus()
        self._records = [new_record(self.network) for _ in self.chains if per_job]

    def records(self) -> list[Record]:
        if isinstance(self._records, bytes):
            self._records = list(pickle.loads(zlib.decompress(self._records)))
        return self._records

    def pack_records(self) -> None:
        """Their histograms are large, and mostly empty."""
        self._records = zlib.compress(pickle.dumps(self.records()), 1)

    def _forget_surplus(self) -> None:
        for chain in self.chains:
            chain.surplus = 0.0

    def run(self, lengths: Ints, counter: int = EVENTS) -> Floats:
        """Advance chain c by the stretches lengths[c]. Returns totals [chain, stretch, column]."""
        step: Callable[..., Any] = partial(advance, counter=counter, whole_cycles=self.whole_cycles)
        amounts, records = lengths.astype(np.float64), self.records()
        if self.paired or self.horizon:  # a replication may have no events to count
            step, amounts = advance_paired, time_for(self.network, amounts / self._speed, counter)
            self._time += amounts[0].sum()
        step = advance_controlled if self.controlled else step
        step = partial(_recording, step) if records else step
        units = [
            (self.network, self.policy, *own) for own in zip(self.chains, amounts, strict=True)
        ]
        began, before = now(), self.events
        results = self.workers.map(step, units)
        self.chains = [chain for chain, *_ in results]
        for chain in (chain for chain in self.chains if chain.deadlock):
            raise deadlock_error(f"the network deadlocks under {self.policy.name}", chain.deadlock)
        for record, result in zip(records, results, strict=False):
            record.absorb(result[2])
        rows = np.array([totals for _, totals, *_ in results])
        if self.anchor:
            ends = self._time - amounts[0].sum() + np.append(0.0, amounts[0].cumsum())
            rows[..., DRIFT] = self.anchor.luck(ends, self.workers)
        self._time_round(self.events - before, now() - began)
        self.arrivals += jobs_come(self.network, rows.sum(axis=1))
        return rows

    def _time_round(self, events: int, seconds: float) -> None:
        """On a large network a short round is nearly all overhead."""
        self._timed_events += events
        self._timed_seconds += seconds
        if events and (seconds > _SECONDS_TO_JUDGE_PACE or 4 * events >= self._count * ROUND):
            self._event_seconds = seconds / events

    def settle(self, events: int) -> None:
        """Run each chain to `events`, and on until the queues have stopped growing."""
        if events >= LONG_WARM_UP and self.gives_up_early:  # or else the clock sets the length
            self.progress(
                Notice(
                    f"warming up for {self._count * events:.2g} events ({events:,} in each of "
                    f"{self._count} chains), since {self.slowest_part}; in baseline, evaluate and "
                    "compare, --warm-up sets another length"
                )
            )
        self.run_to(events // 4, events)
        early, growing = self.run_to(events // 2, events), 0
        while self.grew(early, late := self.run_to(events, events), _SLIGHT_GROWTH):
            growing += 1
            self._growing = self._longest(self._mean_jobs(late) - self._mean_jobs(early))
            if growing >= _DOUBLINGS_TO_CONVICT and self._runaways(late).any():
                raise self._unstable(late)
            early, events = late, 2 * events
        if analysis_of(self.network).self_limiting.any():
            self.plan = plan_load(self.network, _inflows(Totals(self.network, late.sum(axis=0))))

    def regenerate(self) -> None:
        """Bring every chain to the empty state, and end all later stretches there too."""
        timed = {*self.network.timed_keys, *analysis_of(self.network).clock_keys} & {
            "period",
            "arrival_distribution",
            "maintenance",
        }
        for key in sorted(timed):
            raise InputError(
                f'--method regenerative cannot take a spec with "{key}", since an empty network '
                "then does not start afresh; use --method batch-means"
            )
        pilot = self.run(np.full((self._count, 1), _PILOT)).sum(axis=(0, 1))
        if pilot[CYCLES] < _LEAST_CYCLES:
            raise InputError(
                f"under {self.policy.name} the network emptied only {pilot[CYCLES]:.0f} times in "
                f"{pilot[EVENTS]:,.0f} events, too seldom for --method regenerative; "
                "use --method batch-means"
            )
        self.whole_cycles = True
        self.run(np.zeros((self._count, 1), np.int64))

    def grew(self, early: Floats, late: Floats, least: float = _CLEAR_GROWTH) -> bool:
        """Whether the queues grew between two stretches, in all chains or wildly in any.

        A class with a capacity or abandonment cannot run away, but may take long to fill.
        """
        growth, *others = (
            np.log1p(jobs(late)) - np.log1p(jobs(early))
            for jobs in (self._unlimited_jobs, self._all_jobs, self._dear_jobs)
        )
        wildly = (self._runaways(late) & (growth > _CLEAR_GROWTH)).any()
        return any(_is_shared(each, least) for each in (growth, *others)) or bool(wildly)

    @property
    def slowest_part(self) -> str:
        return slowest_part(self.network, self.plan)

    def run_to(self, events: int, goal: int) -> Floats:
        """Warm each chain up to `events`, on the way to `goal`. Returns each one's totals."""
        totals = no_totals(self.network, self._count).rows
        while (done := self.length) < events:
            if seconds_left() <= 0 or self.out_of_reach(self._count * (goal - done)):
                raise self._unsettled(goal)
            seconds = self.seconds_for(self._count * (goal - done))
            left = f", about {duration(min(seconds, seconds_left()))} left" if seconds else ""
            self.progress(f"warming up: {done / goal:.0%} of {self._count * goal:.2g} events{left}")
            length = min(events - done, max(done, FIRST_ROUND), self.round)
            totals += self.run(np.full((self._count, 1), length))[:, 0]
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
            f"allowed: {cause}, and the warm-up needs {self.cost_of(self._count * goal)}",
            cure,
        )

    def _mean_jobs(self, stretch: Floats) -> Floats:
        return Totals(self.network, stretch).jobs / stretch[:, [TIME]]

    def _all_jobs(self, stretch: Floats) -> Floats:
        return self._mean_jobs(stretch).sum(axis=1)

    def _dear_jobs(self, stretch: Floats) -> Floats:
        costs = analysis_of(self.network).delay_costs
        return self._mean_jobs(stretch) @ costs / (costs.max() or 1.0)

    def _unlimited_jobs(self, stretch: Floats) -> Floats:
        return self._mean_jobs(stretch) @ ~analysis_of(self.network).bounded

    def _runaways(self, stretch: Floats) -> Bools:
        return runs_away(self._unlimited_jobs(stretch), self.arrivals, self._backlog)

    def _longest(self, jobs: Floats) -> list[str]:
        """The few classes that hold most of the jobs [chains, J]."""
        mean = jobs.mean(axis=0)
        longest = [j for j in np.argsort(-mean)[:4] if mean[j] > 0.1 * mean.max()]
        return [self.network.class_names[j] for j in longest]

    def _unstable(self, stretch: Floats) -> UnstableError:
        jobs = self._mean_jobs(stretch) * ~analysis_of(self.network).bounded
        names = self._longest(jobs)
        cure = cure_for_growth(self.network, Totals(self.network, stretch.sum(axis=0)), names)
        return UnstableError(
            f"{self.policy.name} is unstable on this network: the jobs in {', '.join(names)} grow "
            f"without bound ({jobs.sum() / len(jobs):,.0f} after {self.chains[0].events:,} "
            f"events), so it has no average cost; {cure}",
            {"growing_classes": names},
        )


def chain_streams(network: Network, seed: int, purpose: Purpose) -> list[Stream]:
    return [stream(seed, purpose, c) for c in range(chains_for(network))]


def _recording(step: Callable[..., Any], network: Network, *arguments: Any) -> tuple[Any, ...]:
    record = new_record(network)
    return *step(network, *arguments, record=record), record


def jobs_come(network: Network, rows: Floats) -> Floats:
    """The arrivals, and about the jobs that were released."""
    return rows[..., ARRIVALS] + rows[..., TIME] * analysis_of(network).release_rates.sum()


def runs_away(jobs: Floats, arrivals: Floats, backlog: float) -> Bools:
    """Whether that is more than a stable network holds after so many arrivals."""
    return jobs > backlog + 5 * np.sqrt(2 * arrivals)


def _inflows(seen: Totals) -> Floats:
    """[J], generously. Past a class that loses jobs, it is the policy that sets the flows."""
    network = seen.network
    served = seen.count("completion")[: network.n_classes]
    analysis = analysis_of(network)
    passed = np.minimum((served + 5 * np.sqrt(served) + 25) / seen.time, analysis.flows)
    shed = (analysis.flows - passed) * analysis.self_limiting
    # A job that is shed is missed at each later step, up to the next class that sheds any.
    onward = analysis.routing.where(~analysis.self_limiting[analysis.routing.rows])
    missed = Traffic(onward).flows(shed @ analysis.routing)
    return np.clip(analysis.flows - missed, _LEAST_FLOW * analysis.flows, analysis.flows)


def _is_shared(growth: Floats, least: float) -> bool:
    error = growth.std(ddof=1) / math.sqrt(len(growth))
    return bool(growth.mean() > max(3 * error, least))
