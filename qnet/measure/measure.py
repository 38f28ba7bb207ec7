"""The long-run performance of a policy, by batch means or by regenerative cycles.

Independent chains warm up and then record equal slices. All slices, chain after chain, are cut into
the batches. A run that must grow adds slices, and merges them in pairs when there are twice too
many, so memory stays constant. Lengths depend on the data and never on the clock or the workers,
so a seed fixes the result unless the time runs out.

The regenerative method ends every slice with the network empty. Slices are then independent, so
each is a batch. So it is with a horizon, where a slice holds whole replications and nothing warms
up. With a period, a slice holds whole periods.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qnet.arrays import Floats
from qnet.compiled.random import Purpose
from qnet.deadline import LEAST_SECONDS, Deadline, seconds_left
from qnet.errors import InputError, NotConvergedError, OutOfTimeError
from qnet.estimate import Estimate
from qnet.measure.control_variate import KEPT
from qnet.measure.ensemble import (
    CHAINS,
    FIRST_ROUND,
    LONG_WARM_UP,
    ROUND,
    Ensemble,
    events_within,
    replication_events,
)
from qnet.measure.intervals import ratio_estimate
from qnet.measure.per_job import WaitDistribution, cut_short, wait_distributions, with_jobs
from qnet.measure.rarity import Rarity
from qnet.measure.results import Performance, performance
from qnet.measure.sample import BATCH_RELAXATIONS, FINER, Needs, Sample
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import relaxation_events
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress, silent
from qnet.settings import check_settings, setting
from qnet.simulate.totals import ARRIVALS, CYCLES, EVENTS, FALLBACK, TIME, Totals
from qnet.spec.faults import named
from qnet.warning import CodedWarning, Warned, Warnings

_UNSETTLED = "the figures have not settled, and may be far too low"

DEFAULT_MINUTES = 10
_LEAST_WARM_UP = 2**16
_WARM_UP_RELAXATIONS = 8
_WARM_UP_PERIODS = 6  # so that each of the stretches that it compares holds one
_LEAST_REPLICATIONS = 128
_PROBING_SHARE = 0.25  # of the time that is left
_LEAST_ARRIVALS = 0.1  # within a horizon
_LEAST_BATCH = 20_000  # events
_FASTEST = 1e7  # events a second on one core, which the clock simulator hardly reaches
_OUTWEIGHS = 10  # a run this many warm-ups long is not biased by its start
# A short run that stops as soon as its interval is narrow has often just been lucky. So at a loose
# precision it goes on to this multiple of that length.
_LOOSE, _AGAIN = 0.02, 1.5
_AMPLE = 0.25  # the share of its length that a run needed, below which luck did not end it


@dataclass(frozen=True)
class Sampling:
    """How long to simulate: for `events` or `arrivals`, or else to a relative `precision`."""

    seed: int = setting(0, least=0)
    batches: int = setting(50, least=2, most=10_000)
    events: int | None = setting(None, least=1, most=10**15)
    arrivals: int | None = setting(None, least=1, most=10**15)
    precision: float = setting(0.01, above=0, below=1)
    minutes: float | None = setting(None, above=0)
    warm_up: int | None = setting(None, least=0, most=10**15)  # events of each chain
    horizon: float | None = setting(None, above=0, most=1e15)
    per_job: bool = setting(False)

    def __post_init__(self) -> None:
        check_settings(self)
        if self.events and self.arrivals:
            raise InputError("--events and --arrivals both set the length; give one of them")
        if self.horizon and self.warm_up is not None:
            raise InputError("--horizon measures from an empty start; drop it, or --warm-up")
        if self.length and self.length < self.batches:
            raise InputError(
                f"a length of {self.length} cannot fill {self.batches} batches; "
                "give more --events or --arrivals, or fewer --batches"
            )

    @property
    def length(self) -> int | None:
        return self.events or self.arrivals

    @property
    def seconds(self) -> float:
        """A given length runs to its end, unless a time is given too."""
        is_open = self.length or seconds_left() < math.inf
        return 60 * (self.minutes or (math.inf if is_open else DEFAULT_MINUTES))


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
    waits: dict[str, WaitDistribution] = field(default_factory=dict, repr=False, compare=False)


def measure(
    network: Network,
    policy: Policy,
    sampling: Sampling,
    workers: Workers,
    progress: Progress = silent,
    purpose: Purpose = Purpose.MEASURING,
    regenerative: bool = False,
    tentative: bool = False,
) -> Measurement:
    """Raises UnstableError if the queues grow without bound.

    Figures that cannot be trusted in the time raise NotConvergedError, or if `tentative` a warning.
    """
    started, horizon, network = time.monotonic(), sampling.horizon, policy.system_for(network)
    if (horizon or sampling.per_job) and not table_of(network).clocked:
        network = replace(network, per_job=True)
    if not tentative and Deadline(least=LEAST_SECONDS).passed:
        raise OutOfTimeError(f"no time was left to measure {policy.name}", "give more --minutes")
    progress("preparing to simulate")
    needs = _needs(network, sampling, workers)
    ensemble = Ensemble(network, policy, sampling.seed, purpose, workers, progress, horizon)
    ensemble.gives_up_early = not tentative
    with Deadline(sampling.seconds, least=min(LEAST_SECONDS, sampling.seconds)):
        result = _measured(ensemble, sampling, needs, regenerative, tentative)
    return replace(result, seconds=time.monotonic() - started)


def _measured(
    ensemble: Ensemble, sampling: Sampling, needs: Needs, regenerative: bool, tentative: bool
) -> Measurement:
    network, policy, horizon = ensemble.network, ensemble.policy, sampling.horizon
    doubts: list[CodedWarning] = []

    @contextmanager
    def doubting() -> Iterator[None]:
        try:
            yield
        except OutOfTimeError as error:
            if not tentative:
                raise
            doubts.append(CodedWarning("unsettled", f"{_UNSETTLED}: {error.cause}"))

    with doubting(), Deadline.of_share(0.5 if tentative else 1.0):
        _warm_up(ensemble, sampling, needs)
    if regenerative:
        ensemble.regenerate()
    warm_up = ensemble.events
    if not horizon:
        relaxation = relaxation_events(network, ensemble.plan)
        needs = needs._replace(relaxation=min(needs.relaxation, relaxation))
    ensemble.progress("looking for rare episodes")
    with Deadline.of_share(_PROBING_SHARE):
        rarity = Rarity(network, policy, ensemble.plan.flows, horizon)
    ensemble.begin_sample()
    if sampling.length:
        slices, finished = _run_for_length(ensemble, sampling, sampling.length)
    else:
        ensemble.controlled = not regenerative and _can_be_controlled(network, policy)
        slices, finished = _run_to_precision(ensemble, sampling, needs, rarity)
    sample = Sample(ensemble, slices, sampling.batches, needs, rarity)
    with doubting():
        _check_still_settled(sample, sampling)
        if not finished:
            sample.refuse_if_unsound(None if sampling.length else sampling.precision)
    batches = sample.by_chain if doubts else sample.batches
    method = "regenerative" if regenerative else "replications" if horizon else "batch-means"
    details: dict[str, Any] = {"seed": sampling.seed, "batches": len(batches), "warm_up": warm_up}
    if ensemble.controlled:
        details["control_variate"] = True
    if regenerative or horizon or network.period:
        name = "cycles" if regenerative else "replications" if horizon else "periods"
        details[name] = int(batches[:, CYCLES].sum())
    handed_over = ratio_estimate(batches[:, FALLBACK], batches[:, TIME])
    figures = performance(network, Totals(network, batches), sample.missed)
    if records := ensemble.records:
        figures = with_jobs(network, figures, records, sample.missed, transient=bool(horizon))
    return Measurement(
        **vars(figures),
        policy=policy.name,
        method=method,
        events=sample.events,
        seconds=0.0,
        warnings=tuple(doubts[:1] or _warnings(sample, sampling, finished)),
        options=policy.options,
        details=details | ({"horizon": horizon} if horizon else {}),
        fallback_share=handed_over if policy.has_fallback else None,
        waits=wait_distributions(network, records),
    )


def _can_be_controlled(network: Network, policy: Policy) -> bool:
    is_markov = not table_of(network).clocked
    return is_markov and policy.control_variate is not None and policy.decisions == "greedy"


def _refuse_empty(network: Network, horizon: float) -> None:
    rates = network.period.interval_rates.max(axis=0) if network.period else network.arrival_rates
    if (arrivals := horizon * rates.sum()) < _LEAST_ARRIVALS:
        raise InputError(
            f"--horizon is {horizon:.6g}, in which at most {arrivals:.2g} jobs arrive on average, "
            f"below the limit of {_LEAST_ARRIVALS}; check its unit, or lengthen it"
        )


def _needs(network: Network, sampling: Sampling, workers: Workers) -> Needs:
    """The clock is read only between periods or replications, so hopeless ones are refused now."""
    horizon = sampling.horizon
    time = horizon or (network.period.length if network.period else 0.0)
    events = events_within(network, time) if time else 0.0
    if horizon:
        events = replication_events(network, horizon)
        _refuse_empty(network, horizon)
    least = CHAINS * events * (1 if horizon or sampling.warm_up == 0 else 1 + _WARM_UP_PERIODS)
    if least > _FASTEST * workers.count * max(Deadline(sampling.seconds).left, LEAST_SECONDS):
        raise NotConvergedError(
            f"one {'--horizon' if horizon else 'period'} holds about {events:.2g} events, and the "
            f"least run is {least:.2g}, too many for the time allowed; shorten it, or give "
            "more --minutes"
        )
    if horizon:
        return Needs(_LEAST_REPLICATIONS * events / (BATCH_RELAXATIONS * sampling.batches))
    return Needs(relaxation_events(network, plan_load(network)), events)


def _warm_up(ensemble: Ensemble, sampling: Sampling, needs: Needs) -> None:
    if sampling.warm_up is not None:
        ensemble.run_to(sampling.warm_up, sampling.warm_up)
    elif not sampling.horizon:
        ensemble.settle(_automatic_warm_up(needs))


def _automatic_warm_up(needs: Needs) -> int:
    return max(warm_up_events(needs.relaxation), math.ceil(_WARM_UP_PERIODS * needs.period))


def warm_up_events(relaxation: float) -> int:
    return max(_LEAST_WARM_UP, math.ceil(_WARM_UP_RELAXATIONS * relaxation))


def least_events(network: Network, batches: int = Sampling.batches) -> int:
    """A length at which batches are long enough to be trusted."""
    relaxation = relaxation_events(network, plan_load(network))
    return math.ceil(max(BATCH_RELAXATIONS * relaxation, _LEAST_BATCH) * batches)


def _slices_per_chain(sampling: Sampling) -> int:
    return 2 * max(16, math.ceil(FINER * sampling.batches / CHAINS))


def _run_for_length(ensemble: Ensemble, sampling: Sampling, length: int) -> tuple[Floats, bool]:
    count = max(_slices_per_chain(sampling), min(length // (CHAINS * ROUND), 1024))
    ends = [length * i // (CHAINS * count) for i in range(CHAINS * count + 1)]
    lengths = np.diff(ends).reshape(CHAINS, count)
    counter, rounds, first = ARRIVALS if sampling.arrivals else EVENTS, [], 0
    while first < count:
        step = max(1 + (not first), ensemble.round // lengths.max())
        rounds.append(ensemble.run(lengths[:, first : first + step], counter))
        first += step
        ensemble.progress(f"simulating: {min(first / count, 1.0):.0%}")
        if seconds_left() <= 0:
            break
    slices = np.concatenate(rounds, axis=1)
    return slices, slices.shape[1] == count


def _run_to_precision(
    ensemble: Ensemble, sampling: Sampling, needs: Needs, rarity: Rarity
) -> tuple[Floats, bool]:
    count = _slices_per_chain(sampling)
    batch = max(BATCH_RELAXATIONS * needs.relaxation, _LEAST_BATCH)
    least = math.ceil(batch * sampling.batches / (CHAINS * count))  # events in a slice
    length = math.ceil(least / 2 ** max(math.ceil(math.log2(least / FIRST_ROUND)), 0))
    slices = ensemble.run(np.full((CHAINS, 2), length))
    goal, has_gone_on = least * count, False
    while True:
        done, sample = (
            slices.shape[1] * length,
            Sample(ensemble, slices, sampling.batches, needs, rarity),
        )
        shortfall = goal / done
        if shortfall > 1:
            ensemble.progress(
                f"simulating: {1 / shortfall:.0%} of at least {CHAINS * goal:.2g} events"
            )
        else:
            ensemble.progress(f"simulating: {sample.cost}, {sample.events:,} events")
            shortfall = sample.shortfall(sampling.precision)
            if shortfall <= 1 and not sample.correlated:
                if has_gone_on or not _may_be_luck(ensemble, sampling.precision, shortfall):
                    return slices, True
                goal, shortfall, has_gone_on = math.ceil(_AGAIN * done), _AGAIN, True
        if seconds_left() <= 0:
            return slices, False
        if sample.may_have_missed(sampling.precision) and ensemble.out_of_reach(
            sample.least_events(sampling.precision) - sample.events
        ):
            raise sample.too_rare(sampling.precision)
        if slices.shape[1] == 2 * count:
            if length >= least:
                with nullcontext() if ensemble.gives_up_early else suppress(NotConvergedError):
                    _check_still_settled(sample, sampling)
            slices, length = slices[:, 0::2] + slices[:, 1::2], 2 * length
        wanted = math.ceil(slices.shape[1] * min(max(shortfall - 1, 0.1), 1.0))
        more = min(wanted, 2 * count - slices.shape[1], max(1, ensemble.round // length))
        slices = np.concatenate([slices, ensemble.run(np.full((CHAINS, more), length))], axis=1)


def _may_be_luck(ensemble: Ensemble, precision: float, shortfall: float) -> bool:
    """A control variate can make a run as short as a far looser precision would."""
    is_shortened = ensemble.controlled and precision > _LOOSE * KEPT and shortfall > _AMPLE
    return precision > _LOOSE or is_shortened


def _check_still_settled(sample: Sample, sampling: Sampling) -> None:
    """Slow growth, or a rare escape from the usual states, shows only in a long run.

    Where the user has cut a long warm-up short, growth is expected, and this would undo the saving.
    """
    ensemble, automatic = sample.ensemble, _automatic_warm_up(sample.needs)
    events = ensemble.chains[0].events
    cut_short = sampling.warm_up is not None and automatic >= max(LONG_WARM_UP, events)
    if sample.grew and not cut_short and not sampling.horizon:
        ensemble.branch().settle(max(4 * events, automatic))


def _warnings(sample: Sample, sampling: Sampling, finished: bool) -> Iterator[CodedWarning]:
    if not finished:
        goal = "the length" if sampling.length else f"a precision of {sampling.precision * 100:g}%"
        yield CodedWarning(
            "out_of_time", f"the time ran out before {goal} was reached", "give more --minutes"
        )
    if sampling.warm_up is not None:
        needed = math.ceil(_WARM_UP_RELAXATIONS * sample.needs.relaxation)
        early = sampling.warm_up < needed and sample.events < _OUTWEIGHS * CHAINS * needed
        if early or sample.grew:
            cause = sample.ensemble.slowest_part if early else "the queues still grew after it"
            yield (
                CodedWarning(
                    "short_warm_up",
                    f"--warm-up is too short, so the figures may be far too low: {cause}; "
                    f"drop it, or give at least {max(needed, 4 * sampling.warm_up):,}",
                )
            )
    if sampling.horizon and (left := cut_short(sample.ensemble.records)).any():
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
