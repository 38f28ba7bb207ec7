"""The slices that a run has recorded so far, and how far they can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.errors import OutOfTimeError
from qnet.estimate import Estimate
from qnet.measure.allowance import LATE, LONG_GAP, LONG_SERVICE, LOSS, STARVING, WAITING, Missed
from qnet.measure.control_variate import corrected
from qnet.measure.ensemble import Ensemble
from qnet.measure.intervals import into_batches, ratio_estimate, serial_correlation
from qnet.measure.pairs import Sampled, errors_of, events_within
from qnet.measure.rarity import Rarity
from qnet.measure.sampling import BATCH_RELAXATIONS, CHAINS, warm_up_events
from qnet.simulate.totals import EVENTS, TIME, Totals
from qnet.warning import CodedWarning

WARM_UP_PERIODS = 6  # so that each of the stretches that a warm-up compares holds one
# Correlation is judged on batches a quarter as long as the reported ones, where it shows clearly.
FINER = 4
_MOST_CORRELATION = 0.3
_FACTORS = 1.5 ** np.arange(1, 200)  # by which a run might be lengthened
_SMALL_PART = 1 / 3
_FINEST = 0.01  # asking for a finer precision than this does not cost a run its answer


class Needs(NamedTuple):
    """What the spec says of a run's length."""

    relaxation: float  # events
    period: float = 0.0  # events

    @property
    def warm_up(self) -> int:
        return max(warm_up_events(self.relaxation), math.ceil(WARM_UP_PERIODS * self.period))


@dataclass(frozen=True, eq=False)
class Sample:
    ensemble: Ensemble
    slices: Floats  # [chain, slice, column]
    most_batches: int
    needs: Needs
    rarity: Rarity

    @cached_property
    def events(self) -> int:
        return int(self._rows[:, EVENTS].sum())

    @cached_property
    def batches(self) -> Floats:
        """Chains are independent, so where batches would not be, each chain is one."""
        if self.ensemble.anchor:  # a chain's slices share its error in the anchor's mean
            return self.by_chain
        if self.ensemble.independent_slices:
            return self._corrected
        if self.most_batches > len(self.slices) and (self.correlated or self._is_short):
            return self.by_chain
        return into_batches(self._corrected, min(self.most_batches, len(self._rows)))

    @property
    def by_chain(self) -> Floats:
        chains = self._corrected_slices.sum(axis=1)
        return chains[chains[:, TIME] > 0]

    @property
    def sampled(self) -> Sampled:
        """The cost, in as many parts as there usually are chains. A few long chains are cut."""
        cuts = 1 if self.correlated or self.ensemble.anchor else CHAINS // len(self.slices)
        parts = np.array_split(self._corrected_slices, cuts, axis=1)
        rows = np.concatenate([part.sum(axis=1) for part in parts])
        doubt = self.missed.widened(self._seen.value, 0.0, self._sizes).item()
        return Sampled(self._seen.value, errors_of(*self._costs(rows)), doubt, self._earned)

    @cached_property
    def _corrected_slices(self) -> Floats:
        slices = self.slices.copy()
        slices[slices[..., TIME] > 0] = self._corrected
        return slices

    @cached_property
    def missed(self) -> Missed:
        return self.rarity.missed(Totals(self.ensemble.network, self._rows.sum(axis=0)))

    @property
    def cost(self) -> Estimate:
        seen = self._seen
        return Estimate(
            seen.value, self.missed.widened(seen.value, seen.half_width, self._sizes).item()
        )

    @cached_property
    def correlated(self) -> bool:
        count = min(FINER * self.most_batches, len(self._rows))
        limit = max(_MOST_CORRELATION, 3 / math.sqrt(count))
        return not self.ensemble.independent_slices and any(
            serial_correlation(*self._costs(into_batches(rows, count))) > limit
            for rows in (self._rows, self._corrected)[: 1 + self.ensemble.controlled]
        )

    @property
    def grew(self) -> bool:
        early, late = (half.sum(axis=1) for half in np.array_split(self.slices, 2, axis=1))
        return late[:, TIME].all() and early[:, TIME].all() and self.ensemble.grew(early, late)

    def shortfall(self, precision: float) -> float:
        """About how many times longer the run must be. A cost never seen has only a limit."""
        if not self._size:
            return 2.0 if self.missed.awaits_jobs(self._sizes) else 0.0
        return (self.cost.half_width / (precision * self._size)) ** 2

    def may_have_missed(self, precision: float) -> bool:
        """Whether the allowance for rare episodes, rather than the noise, sets the interval."""
        seen = self._seen
        if not self._size:
            return self.missed.awaits_jobs(self._sizes)
        allowed = max(precision, _FINEST) * self._size
        return self.missed.allowance(self._sizes) > max(allowed, seen.half_width / 2)

    def least_events(self, precision: float) -> float:
        """The length at which that allowance is a small part of the precision."""
        missed, sizes = self.missed, self._sizes
        allowed = _SMALL_PART * max(precision, _FINEST) * (self._size + missed.due(sizes))
        enough = (f for f in _FACTORS if missed.longer(f).allowance(sizes) <= f * allowed)
        return float(next(enough, _FACTORS[-1]) * self.events)

    def refuse_if_unsound(self, precision: float | None) -> None:
        """For a run whose time ran out. With no precision to reach, rarity is only a warning."""
        if self.correlated:
            raise self._wandering()
        if precision and self.may_have_missed(precision):
            raise self.too_rare(precision)

    def too_rare(self, precision: float) -> OutOfTimeError:
        name, cause = self._rarest()
        needed = self.ensemble.cost_of(self.least_events(precision))
        return OutOfTimeError(
            f"{cause}, so the cost under {self.ensemble.policy.name} cannot be measured in the "
            f"time allowed: it needs at least {needed}",
            "give more --minutes, or --events for a figure with a wide interval",
            {"rare_class": name},
        )

    def warnings(self, precision: float) -> Iterator[CodedWarning]:
        if self.correlated:
            yield (
                CodedWarning(
                    "correlated_batches",
                    "the batches are correlated, so the interval rests on few of them and may be "
                    "too narrow",
                    "simulate for longer",
                )
            )
        if self._is_short:
            yield (
                CodedWarning(
                    "short_run",
                    f"the run is too short, since {self.ensemble.slowest_part}, so the interval "
                    "is not reliable",
                    f"use at least {self._settling_events:.0e} events",
                )
            )
        if self.may_have_missed(precision):
            yield (
                CodedWarning(
                    "rare_episodes",
                    f"{self._rarest()[1]}, and the run is too short to show that, so the interval "
                    "is widened by a rough allowance",
                    f"use at least {self.least_events(precision):.0e} events",
                )
            )
        elif not self._size and self._sizes.any():
            yield CodedWarning(
                "upper_limit_only",
                "nothing that has a cost happened in the run, so there is only an upper limit",
            )

    @cached_property
    def _rows(self) -> Floats:
        rows = self.slices.reshape(-1, self.slices.shape[-1])
        return rows[rows[:, TIME] > 0]

    @cached_property
    def _corrected(self) -> Floats:
        if anchor := self.ensemble.anchor:
            return corrected(self._rows, anchor.kept(self._rows[:, TIME].sum() / len(self.slices)))
        return corrected(self._rows) if self.ensemble.controlled else self._rows

    @cached_property
    def _seen(self) -> Estimate:
        return ratio_estimate(*self._costs(self.batches))

    @cached_property
    def _earned(self) -> float:
        whole = Totals(self.ensemble.network, self._rows.sum(axis=0))
        return float(-whole.count("reward", priced=True).sum() / whole.time)

    @property
    def _size(self) -> float:
        """Of the cost: the sum of the absolute values of its parts."""
        return self._seen.value + 2 * self._earned

    @cached_property
    def _sizes(self) -> Floats:
        """What one episode would add to the average cost."""
        episodes = self.missed.episodes
        return np.abs(episodes.cost - self._seen.value * episodes.time) / self._rows[:, TIME].sum()

    @property
    def _is_short(self) -> bool:
        events = self.events
        if self.ensemble.paired:  # it is as long as so many events would be if no job were lost
            events = int(events_within(self.ensemble.network, self._rows[:, TIME].sum()))
        short = events < self.needs.relaxation * self.most_batches
        return short and not self.ensemble.horizon

    @property
    def _settling_events(self) -> float:
        return BATCH_RELAXATIONS * self.needs.relaxation * self.most_batches

    def _costs(self, batches: Floats) -> tuple[Floats, Floats]:
        totals = Totals(self.ensemble.network, batches)
        return totals.cost, totals.time

    def _rarest(self) -> tuple[str, str]:
        """The class behind the largest allowance, and a clause that says so."""
        network = self.ensemble.network
        largest = self.missed.amounts(self._sizes).argmax()
        kind, j = self.missed.kinds[largest], self.missed.classes[largest]
        analysis = analysis_of(network)
        name, jobs = network.class_names[j], analysis.flows[j] * self._rows[:, TIME].sum()
        gap = float(f"{self.events / jobs:.2g}")
        what = f'jobs of class "{name}" are rare (one in {gap:g} events)'
        if kind in (WAITING, LOSS):
            what = (
                f'spells in which class "{name}" {"is full" if kind == LOSS else "waits"} are few'
            )
        if kind in (LONG_SERVICE, LONG_GAP):
            times = "service times" if kind == LONG_SERVICE else "gaps between arrivals"
            if kind == LONG_SERVICE and analysis.has_machines:
                times += ", groups" * bool(analysis.groups) + ", set-ups or repairs"
            what = f'the longest {times} of class "{name}" are rare'
        if kind == LATE:
            what = f'spells in which class "{name}" is past due are few'
        if kind == STARVING:
            what = f'jobs of class "{name}" (one in {gap:g} events) may never be served,'
        return name, f"{what} but can weigh heavily on the cost"

    def _wandering(self) -> OutOfTimeError:
        """Only a class with no bound, that wanders more than the spec explains, is suspect."""
        ensemble, network = self.ensemble, self.ensemble.network
        totals = Totals(network, self._rows)
        swings = (totals.jobs / totals.time[:, None]).std(axis=0)
        analysis = analysis_of(network)
        prices = analysis.queueing_costs
        j = int((swings * (prices if prices.any() else 1.0)).argmax())
        cause = f'class "{network.class_names[j]}" may be on the edge of stability'
        if analysis.bounded[j]:
            cause = f'class "{network.class_names[j]}" is stable, but slow to settle'
        elif self.events < FINER * self._settling_events:
            cause = ensemble.slowest_part
        return OutOfTimeError(
            f"the cost under {ensemble.policy.name} was still wandering when the time ran out: "
            f"{cause}, and needs at least "
            f"{ensemble.cost_of(max(self._settling_events, 2 * self.events))}",
            "give more --minutes",
        )
