"""The long-run performance of a policy, by batch means or by regenerative cycles.

Independent chains warm up and then record equal slices. All slices, chain after chain, are cut into
the batches. A run that must grow adds slices, and merges them in pairs when there are twice too
many, so memory stays constant. Lengths depend on the data and never on the clock or the workers,
so a seed fixes the result unless the time runs out.

The regenerative method ends every slice with the network empty. Slices are then independent, so
each is a batch.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qnet.compiled.random import Purpose
from qnet.errors import InputError, NotConvergedError
from qnet.estimate import Estimate
from qnet.model.arrays import Floats
from qnet.model.load import plan_load
from qnet.model.network import Network
from qnet.model.timescale import relaxation_events
from qnet.policies.policy import Policy
from qnet.progress import Progress, silent
from qnet.settings import check_settings, setting
from qnet.simulate.chain import ARRIVALS, CYCLES, EVENTS, FALLBACK, TIME, as_totals
from qnet.simulate.ensemble import CHAINS, ROUND, Ensemble
from qnet.simulate.intervals import into_batches, ratio_estimate, serial_correlation
from qnet.simulate.results import Performance, cost_parts, performance
from qnet.simulate.workers import Workers

_LEAST_WARM_UP = 2**16
_WARM_UP_RELAXATIONS = 8
_BATCH_RELAXATIONS = 5
# Correlation is judged on batches a quarter as long as the reported ones, where it shows clearly.
_FINER = 4
_MOST_CORRELATION = 0.3


@dataclass(frozen=True)
class Sampling:
    """How long to simulate: for `events` or `arrivals`, or else to a relative `precision`."""

    seed: int = setting(0, least=0)
    batches: int = setting(50, least=2, most=10_000)
    events: int | None = setting(None, least=1, most=10**15)
    arrivals: int | None = setting(None, least=1, most=10**15)
    precision: float = setting(0.01, above=0, below=1)
    minutes: float | None = setting(None, above=0)

    def __post_init__(self) -> None:
        check_settings(self)
        if self.events and self.arrivals:
            raise InputError("--events and --arrivals both set the length; give one of them")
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
        return 60 * (self.minutes or (math.inf if self.length else 10))


@dataclass(frozen=True)
class Measurement(Performance):
    policy: str
    method: str
    events: int
    seconds: float
    warnings: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)  # those that repeat the rule
    details: dict[str, Any] = field(default_factory=dict)  # what is particular to the method
    fallback_share: Estimate | None = None  # of the time; None for a policy with no fallback


def measure(
    network: Network,
    policy: Policy,
    sampling: Sampling,
    workers: Workers,
    progress: Progress = silent,
    purpose: Purpose = Purpose.MEASURING,
    regenerative: bool = False,
) -> Measurement:
    """Raises UnstableError if the queues grow without bound."""
    started = time.monotonic()
    relaxation = relaxation_events(network, plan_load(network))
    ensemble = Ensemble(
        network, policy, sampling.seed, purpose, workers, sampling.seconds, progress
    )
    ensemble.settle(warm_up_events(relaxation))
    if regenerative:
        ensemble.regenerate()
    warm_up = sum(chain.events for chain in ensemble.chains)
    if sampling.length:
        slices, finished = _run_for_length(ensemble, sampling, sampling.length)
    else:
        slices, finished = _run_to_precision(ensemble, sampling, relaxation)
    _check_still_settled(ensemble, slices)
    rows = _in_order(slices)
    batches = _batches(ensemble, rows, sampling)
    cycles = {"cycles": int(rows[:, CYCLES].sum())} if regenerative else {}
    result = performance(network, as_totals(network, batches))
    return Measurement(
        **vars(result),
        policy=policy.name,
        method="regenerative" if regenerative else "batch-means",
        events=int(rows[:, EVENTS].sum()),
        seconds=time.monotonic() - started,
        warnings=_warnings(ensemble, sampling, rows, relaxation, finished),
        options=policy.options,
        details={"seed": sampling.seed, "batches": len(batches), "warm_up": warm_up} | cycles,
        fallback_share=ratio_estimate(batches[:, FALLBACK], batches[:, TIME])
        if policy.has_fallback
        else None,
    )


def warm_up_events(relaxation: float) -> int:
    return max(_LEAST_WARM_UP, math.ceil(_WARM_UP_RELAXATIONS * relaxation))


def _slices_per_chain(sampling: Sampling) -> int:
    return 2 * max(16, math.ceil(_FINER * sampling.batches / CHAINS))


def _run_for_length(ensemble: Ensemble, sampling: Sampling, length: int) -> tuple[Floats, bool]:
    count = max(_slices_per_chain(sampling), min(length // (CHAINS * ROUND), 1024))
    ends = [length * i // (CHAINS * count) for i in range(CHAINS * count + 1)]
    lengths = np.diff(ends).reshape(CHAINS, count)
    step = max(2, ROUND // lengths.max())
    counter, rounds = ARRIVALS if sampling.arrivals else EVENTS, []
    for first in range(0, count, step):
        rounds.append(ensemble.run(lengths[:, first : first + step], counter))
        done = min((first + step) / count, 1.0)
        ensemble.progress(f"simulating: {done:.0%}")
        if ensemble.out_of_time:
            break
    slices = np.concatenate(rounds, axis=1)
    return slices, slices.shape[1] == count


def _run_to_precision(
    ensemble: Ensemble, sampling: Sampling, relaxation: float
) -> tuple[Floats, bool]:
    least = _slices_per_chain(sampling)
    batch = max(_BATCH_RELAXATIONS * relaxation, 20_000)
    length = math.ceil(batch * sampling.batches / (CHAINS * least))
    slices = ensemble.run(np.full((CHAINS, 2), length))
    while True:
        shortfall = least / slices.shape[1]
        if shortfall <= 1:
            rows = _in_order(slices)
            batches = _batches(ensemble, rows, sampling)
            cost = ratio_estimate(*_cost_and_time(ensemble.network, batches))
            ensemble.progress(f"simulating: {cost}, {rows[:, EVENTS].sum():,.0f} events")
            shortfall = (cost.half_width / (sampling.precision * cost.value or 1.0)) ** 2
            if shortfall <= 1 and not _correlated(ensemble, rows, sampling.batches):
                return slices, True
        if ensemble.out_of_time:
            return slices, False
        if slices.shape[1] == 2 * least:
            _check_still_settled(ensemble, slices)
            slices, length = slices[:, 0::2] + slices[:, 1::2], 2 * length
        wanted = math.ceil(slices.shape[1] * max(shortfall - 1, 0.1))
        more = min(wanted, 2 * least - slices.shape[1], max(1, ROUND // length))
        slices = np.concatenate([slices, ensemble.run(np.full((CHAINS, more), length))], axis=1)


def _check_still_settled(ensemble: Ensemble, slices: Floats) -> None:
    """Slow growth, or a rare escape from the usual states, shows only in a long run."""
    early, late = (half.sum(axis=1) for half in np.array_split(slices, 2, axis=1))
    if late[:, TIME].all() and early[:, TIME].all() and ensemble.grew(early, late):
        ensemble.branch().settle(4 * ensemble.chains[0].events)


def _in_order(slices: Floats) -> Floats:
    rows = slices.reshape(-1, slices.shape[-1])
    return rows[rows[:, EVENTS] > 0]


def _batches(ensemble: Ensemble, rows: Floats, sampling: Sampling) -> Floats:
    return rows if ensemble.whole_cycles else into_batches(rows, min(sampling.batches, len(rows)))


def _cost_and_time(network: Network, batches: Floats) -> tuple[Floats, Floats]:
    totals = as_totals(network, batches)
    return cost_parts(network, totals).sum(axis=0), totals.counts[:, TIME]


def _correlated(ensemble: Ensemble, rows: Floats, batches: int) -> bool:
    finer = min(_FINER * batches, len(rows))
    correlation = serial_correlation(*_cost_and_time(ensemble.network, into_batches(rows, finer)))
    return not ensemble.whole_cycles and correlation > max(_MOST_CORRELATION, 3 / math.sqrt(finer))


def _warnings(
    ensemble: Ensemble, sampling: Sampling, rows: Floats, relaxation: float, finished: bool
) -> tuple[str, ...]:
    warnings = []
    correlated = _correlated(ensemble, rows, sampling.batches)
    if not finished:
        if correlated:
            raise NotConvergedError(
                f"the cost under {ensemble.policy.name} was still wandering when the time ran out, "
                "so it may be on the edge of stability; give more --minutes"
            )
        goal = "the length" if sampling.length else f"a precision of {sampling.precision * 100:g}%"
        warnings.append(f"the time ran out before {goal} was reached; give more --minutes")
    if correlated:
        warnings.append(
            "the batches are correlated, so the interval is too narrow; "
            "simulate for longer, or use fewer --batches"
        )
    if rows[:, EVENTS].sum() < (needed := relaxation * sampling.batches):
        warnings.append(
            "the run is too short for a network this heavily loaded, so the interval is not "
            f"reliable; use at least {_BATCH_RELAXATIONS * needed:.0e} events"
        )
    return tuple(warnings)
