"""The long-run performance of a policy, by batch means or by regenerative cycles.

Independent chains warm up and then record equal slices. All slices, chain after chain, are cut into
the batches.

The regenerative method ends every slice with the network empty. Slices are then independent, so
each is a batch. So it is with a horizon, where a slice holds whole replications and nothing warms
up. With a period, a slice holds whole periods.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import settling_events
from qnet.arrays import Floats
from qnet.compiled.random import Purpose
from qnet.deadline import LEAST_SECONDS, Deadline, seconds_left
from qnet.errors import InputError, NotConvergedError, OutOfTimeError
from qnet.estimate import Estimate
from qnet.measure.anchor import Anchor
from qnet.measure.control_variate import KEPT
from qnet.measure.ensemble import Ensemble, chain_streams
from qnet.measure.intervals import ratio_estimate
from qnet.measure.pairs import Sampled, events_within, half_width_of, replication_time
from qnet.measure.per_job import WaitDistribution, cut_short, wait_distributions, with_jobs
from qnet.measure.rarity import Rarity
from qnet.measure.results import Performance, performance
from qnet.measure.run import Run
from qnet.measure.sample import WARM_UP_PERIODS, Needs, Sample
from qnet.measure.sampling import (
    BATCH_RELAXATIONS,
    WARM_UP_RELAXATIONS,
    Sampling,
    batches_for,
    chains_for,
)
from qnet.measure.targets import least_margin, margins_of
from qnet.model.features import on_clocks, table_of
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress, silent
from qnet.simulate.totals import CYCLES, FALLBACK, TIME, Totals
from qnet.spec.faults import named
from qnet.warning import CodedWarning, Warned, Warnings

_UNSETTLED = "the figures have not settled, and may be far too low"
_LEAST_REPLICATIONS = 128
_LEVEL_PRECISION = 0.15  # of the cost's, for a share that lies near its level
_PROBING_SHARE = 0.25  # of the time that is left
_LEAST_ARRIVALS = 0.1  # within a horizon
_FASTEST = 1e7  # events a second on one core, which the clock simulator hardly reaches
_OUTWEIGHS = 10  # a run this many warm-ups long is not biased by its start


@dataclass(frozen=True)
class Measurement(Performance, Warned):
    policy: str
    method: str
    events: int
    seconds: float
    warnings: Warnings
    options: dict[str, Any] = field(default_factory=dict)  # those that repeat the rule
    details: dict[str, Any] = field(default_factory=dict)  # what is particular to the method
    fallback_share: Estimate | None = None  # of the time; None for a policy with no fallback
    target_margin: Estimate | None = None  # the least share less its level; None with no levels
    targets_met: bool | None = None
    # Of 95%, over the errors of the spec's inputs, if any. No upper end: it may be overloaded.
    average_cost_range: tuple[float, float | None] | None = None
    waits: dict[str, WaitDistribution] = field(default_factory=dict, repr=False, compare=False)
    sampled: Sampled | None = field(default=None, repr=False, compare=False)  # the average cost

    @property
    def worst_share(self) -> Estimate | None:
        """In time, of the classes with any target."""
        shares = ((of.service_level, of.on_time_share) for of in self.classes.values())
        return min(
            (own for two in shares for own in two if own), key=lambda s: s.value, default=None
        )

    @property
    def cost_to_compare(self) -> Sampled:
        return self.sampled or Sampled.unpaired(
            self.average_cost, self.half_width, self.costs.earned
        )


class Pacing(NamedTuple):
    """What runs on several networks share, so that they meet the same jobs."""

    needs: Needs
    rate: float  # events that count in a unit of this one's time


def measure(*arguments: Any, **options: Any) -> Measurement:
    """Takes what `Measuring` does."""
    return Measuring(*arguments, **options).result()


class Measuring:
    """A policy, simulated as the sampling asks. The run can then be lengthened.

    Raises UnstableError if the queues grow without bound. Figures that cannot be trusted in the
    time raise NotConvergedError, or if `tentative` get a warning. Those that are `paired`, with one
    seed and purpose, meet the same jobs, and then an `anchor` can correct them.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        sampling: Sampling,
        workers: Workers,
        progress: Progress = silent,
        purpose: Purpose = Purpose.MEASURING,
        regenerative: bool = False,
        tentative: bool = False,
        paired: bool = False,
        anchor: Anchor | None = None,
        pacing: Pacing | None = None,
    ) -> None:
        started, horizon, network = time.monotonic(), sampling.horizon, policy.system_for(network)
        self._per_job = bool(horizon or sampling.per_job or table_of(network).clocked)
        self._per_job |= policy.by_age and bool(table_of(network).passing)  # which no count shows
        if sampling.arrivals and analysis_of(network).release_rates.any():
            raise InputError(
                "--arrivals cannot count the jobs of a source that is never empty; give --events"
            )
        shares = policy.decisions == "redrawn" and policy.interrupts(network)
        paired = paired and not shares
        plain = paired or regenerative or sampling.length or self._per_job
        network = on_clocks(network) if paired or self._per_job else network
        if not tentative and Deadline(least=LEAST_SECONDS).passed:
            raise OutOfTimeError(
                f"no time was left to measure {policy.name}", "give more --minutes"
            )
        progress("preparing to simulate")
        self._sampling = replace(sampling, batches=batches_for(network, sampling.batches))
        self._tentative, self._doubts, self._seconds = tentative, list[CodedWarning](), 0.0
        needs, rate = pacing or (needs_of(network, self._sampling, workers), None)
        self._least_relaxation = needs.relaxation if pacing else 0.0
        self._ensemble = Ensemble(
            network, policy, sampling.seed, purpose, workers, progress, horizon, paired, rate
        )
        self._ensemble.gives_up_early = not tentative
        with Deadline(sampling.seconds, least=min(LEAST_SECONDS, sampling.seconds)):
            self._run = self._begin(needs, regenerative)
            self._ensemble.controlled = not plain and _has_control(policy)
            self._ensemble.anchor = anchor if paired else None
            if sampling.length:
                self._run.for_length(sampling.length)
            else:
                self._run.to_precision()
                self._settle_levels()
            self._check()
        self._seconds = time.monotonic() - started

    def _begin(self, needs: Needs, regenerative: bool) -> Run:
        ensemble, sampling = self._ensemble, self._sampling
        with self._doubting(), Deadline.of_share(0.5 if self._tentative else 1.0):
            if sampling.warm_up is not None:
                ensemble.run_to(sampling.warm_up, sampling.warm_up)
            elif not sampling.horizon:
                ensemble.settle(needs.warm_up)
        if not sampling.horizon:
            seen = ensemble.relaxation(needs.relaxation, sampling.warm_up is None)
            needs = needs._replace(relaxation=max(seen, self._least_relaxation))
        if regenerative:
            ensemble.regenerate()
        self._warm_up = ensemble.events
        ensemble.progress("looking for rare episodes")
        with Deadline.of_share(_PROBING_SHARE):
            rarity = Rarity(
                ensemble.network, ensemble.policy, ensemble.plan.flows, sampling.horizon
            )
        ensemble.begin_sample(self._per_job)
        return Run(ensemble, sampling, needs, rarity)

    @contextmanager
    def _doubting(self) -> Iterator[None]:
        try:
            yield
        except OutOfTimeError as error:
            if not self._tentative:
                raise
            self._doubts.append(CodedWarning("unsettled", f"{_UNSETTLED}: {error.cause}"))

    def _settle_levels(self) -> None:
        """Go on while a longer run may still show whether a level is met."""
        network, finest = self._ensemble.network, _LEVEL_PRECISION * self._sampling.precision
        can_go_on = analysis_of(network).targets.has_levels and self._run.length > 0
        while can_go_on and self._run.finished and seconds_left() > 0:
            margins = margins_of(network, self.result().classes)
            open_ones = [
                m for m in margins if abs(m.value) < m.half_width and finest < m.half_width < 1
            ]
            if not open_ones or any(m.value + m.half_width < 0 for m in margins):
                return
            self._run.lengthen(2 * self._run.length)

    def _check(self) -> None:
        with self._doubting():
            self._run.check_still_settled()
            if not self._run.finished:
                precision = None if self._sampling.length else self._sampling.precision
                self._run.sample.refuse_if_unsound(precision)

    @property
    def paired_length(self) -> int:
        """The events of each chain, if a longer run would pair better with a longer one; or 0."""
        return self._run.length * (self._ensemble.paired and self._run.finished)

    def lengthen(self, length: int) -> None:
        """As far as the time allows."""
        started = time.monotonic()
        self._run.lengthen(length)
        self._check()
        self._seconds += time.monotonic() - started

    def result(self) -> Measurement:
        ensemble, sampling, sample = self._ensemble, self._sampling, self._run.sample
        network, policy, horizon = ensemble.network, ensemble.policy, sampling.horizon
        batches, cycles = sample.by_chain if self._doubts else sample.batches, ensemble.whole_cycles
        details: dict[str, Any] = {
            "seed": sampling.seed,
            "batches": len(batches),
            "warm_up": self._warm_up,
        }
        if ensemble.controlled:
            details["control_variate"] = True
        if cycles or horizon or network.period:
            name = "cycles" if cycles else "replications" if horizon else "periods"
            details[name] = int(batches[:, CYCLES].sum())
        handed_over = ratio_estimate(batches[:, FALLBACK], batches[:, TIME])
        figures = performance(network, Totals(network, batches), sample.missed)
        if records := ensemble.records():
            figures = with_jobs(network, figures, records, sample.missed, transient=bool(horizon))
        margin, met = least_margin(margins_of(network, figures.classes) if records else [])
        has_levels = analysis_of(network).targets.has_levels
        left = cut_short(records) if horizon else np.zeros(0)
        warnings = _warnings(sample, sampling, self._run.finished, left)
        return Measurement(
            **vars(figures),
            policy=policy.name,
            method="regenerative" if cycles else "replications" if horizon else "batch-means",
            events=sample.events,
            seconds=self._seconds,
            warnings=tuple(self._doubts[:1] or warnings),
            options=policy.options,
            details=details | ({"horizon": horizon} if horizon else {}),
            fallback_share=handed_over if policy.has_fallback else None,
            waits=wait_distributions(network, records),
            sampled=sample.sampled,
            target_margin=margin if has_levels else None,
            targets_met=met if has_levels else None,
        )

    @property
    def cost(self) -> Sampled:
        """So far. It is far quicker than the whole result."""
        return self._run.sample.sampled

    def less_each_chain(self) -> Iterator[Performance]:
        """The figures of the whole period without each chain in turn, for a jackknife."""
        network, sample = self._ensemble.network, self._run.sample
        chains, records = sample.slices.sum(axis=1), self._ensemble.records()
        for c, own in enumerate(chains):
            figures = performance(network, Totals(network, (chains.sum(axis=0) - own)[None]))
            if others := records[:c] + records[c + 1 :]:
                transient = bool(self._sampling.horizon)
                figures = with_jobs(network, figures, others, sample.missed, transient, False)
            yield figures

    def as_anchor(self, result: Measurement) -> tuple[Anchor, Measurement]:
        """With its result, whose errors are now those that the others inherit."""
        ensemble, own = self._ensemble, result.cost_to_compare
        rngs = chain_streams(ensemble.network, self._sampling.seed, Purpose.MEASURING)
        errors = own.errors.reshape(-1, len(rngs)).mean(axis=0)
        # The batches know the spread better than the chains alone do.
        spread = math.sqrt(max(result.half_width**2 - own.doubt**2, 0.0))
        cost = replace(own, errors=errors * spread / (half_width_of(errors) or 1.0))
        span = self._run.sample.slices[..., TIME].sum() / len(rngs)
        # A control variate of its own makes a run worth a longer one.
        span /= KEPT**2 if ensemble.controlled else 1.0
        anchor = Anchor(ensemble.network, ensemble.policy, cost, span, rngs)
        return anchor, replace(result, sampled=cost)

    def set_aside(self) -> None:
        """Until it is lengthened, it then takes little memory."""
        self._ensemble.pack_records()


def _has_control(policy: Policy) -> bool:
    return policy.control_variate is not None and policy.decisions == "greedy"


def _refuse_empty(network: Network, horizon: float) -> None:
    rates = analysis_of(network).interval_rates.max(axis=0)
    if (arrivals := horizon * rates.sum() + table_of(network).initial_jobs.sum()) < _LEAST_ARRIVALS:
        raise InputError(
            f"--horizon is {horizon:.6g}, in which at most {arrivals:.2g} jobs arrive on average, "
            f"below the limit of {_LEAST_ARRIVALS}; check its unit, or lengthen it"
        )


def needs_of(network: Network, sampling: Sampling, workers: Workers) -> Needs:
    """The clock is read only between periods or replications, so hopeless ones are refused now."""
    horizon = sampling.horizon
    time = horizon or (network.period.length if network.period else 0.0)
    events = events_within(network, time) if time else 0.0
    if horizon:
        events = events_within(network, replication_time(network, horizon))
        _refuse_empty(network, horizon)
    least = (
        chains_for(network)
        * events
        * (1 if horizon or sampling.warm_up == 0 else 1 + WARM_UP_PERIODS)
    )
    if least > _FASTEST * workers.count * max(Deadline(sampling.seconds).left, LEAST_SECONDS):
        raise NotConvergedError(
            f"one {'--horizon' if horizon else 'period'} holds about {events:.2g} events, and the "
            f"least run is {least:.2g}, too many for the time allowed; shorten it, or give "
            "more --minutes"
        )
    if horizon:
        return Needs(_LEAST_REPLICATIONS * events / (BATCH_RELAXATIONS * sampling.batches))
    return Needs(settling_events(network), events)


def _warnings(
    sample: Sample, sampling: Sampling, finished: bool, left: Floats
) -> Iterator[CodedWarning]:
    """`left` are the jobs of each class that outlasted a horizon by far."""
    if not finished:
        goal = "the length" if sampling.length else f"a precision of {sampling.precision * 100:g}%"
        yield CodedWarning(
            "out_of_time", f"the time ran out before {goal} was reached", "give more --minutes"
        )
    if sampling.warm_up is not None:
        needed = math.ceil(WARM_UP_RELAXATIONS * sample.needs.relaxation)
        early = (
            sampling.warm_up < needed and sample.events < _OUTWEIGHS * len(sample.slices) * needed
        )
        if early or sample.grew:
            cause = sample.ensemble.slowest_part if early else "the queues still grew after it"
            yield (
                CodedWarning(
                    "short_warm_up",
                    f"--warm-up is too short, so the figures may be far too low: {cause}; "
                    f"drop it, or give at least {max(needed, 4 * sampling.warm_up):,}",
                )
            )
    if left.any():
        names = [sample.ensemble.network.class_names[j] for j in np.flatnonzero(left)]
        yield (
            CodedWarning(
                "jobs_left_over",
                f"{left.sum():,.0f} jobs that came as {named('class', names)} had not left long "
                "after the horizon, and count as if they left then, so waits and lead times are "
                "too low; the policy may starve them",
            )
        )
    yield from sample.warnings(sampling.precision)
