"""Candidates in pairs: on the same jobs, over the same stretches of time.

They run on the clock simulator, where chance belongs to the job. Chains that start from equal
streams are a pair, and most of their noise is common. A figure's error is a sum of independent
parts, one for each pair of chains. So the parts of a difference are the differences of the parts,
and they give its interval whatever the two have in common.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import event_rate, longest_journey
from qnet.arrays import Floats
from qnet.compiled.random import Stream
from qnet.estimate import Estimate
from qnet.model.features import on_clocks
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.simulate.chain import Chain, advance, new_chain
from qnet.simulate.clocks.record import Record
from qnet.simulate.totals import ARRIVALS, CYCLES, EVENTS, TIME


def start_paired(
    network: Network, policy: Policy, rng: Stream, horizon: float = math.inf
) -> tuple[Network, Chain]:
    """The system that the policy runs, and a chain that pairs with any from an equal stream."""
    network = on_clocks(policy.system_for(network))
    return network, new_chain(network, policy, rng.copy(), horizon)


def advance_paired(
    network: Network, policy: Policy, chain: Chain, times: Floats, record: Record | None = None
) -> tuple[Chain, Floats]:
    """As `advance`, by stretches of time. Whole periods and replications are counted as such."""
    cycle = network.period.length if network.period else None
    cycle = replication_time(network, chain.horizon) if chain.horizon < math.inf else cycle
    if cycle is None:
        return advance(network, policy, chain, times, TIME, record=record)
    return advance(network, policy, chain, np.round(times / cycle, 9), CYCLES, record=record)


def time_for(network: Network, events: Any, counter: int = EVENTS) -> Any:
    """In which so many events, or arrivals, come at the mean rates."""
    arrivals = analysis_of(network).arrival_rates.sum()
    return events / ((arrivals if counter == ARRIVALS else event_rate(network)) or 1.0)


def paired_rate(network: Network, like: Network, horizon: float | None = None) -> float:
    """The events to count in a unit of time, so that equal counts hold the same jobs in both.

    With a period they hold the same days, and with a horizon the same replications.
    """
    if horizon:
        ratio = replication_time(like, horizon) / replication_time(network, horizon)
    elif network.period and like.period:
        ratio = 1.0
    else:
        ratio = time_for(like, 1.0, ARRIVALS) / time_for(network, 1.0, ARRIVALS)
    return float(ratio / time_for(like, 1.0))


def events_within(network: Network, time: float) -> float:
    """Roughly, and at least 1."""
    return max(float(event_rate(network) * time), 1.0)


def replication_time(network: Network, horizon: float) -> float:
    """Beside long services, most of the work is in running on until the jobs have left."""
    return max(horizon, 3 * longest_journey(network), time_for(network, 1.0))


@dataclass(frozen=True, eq=False)
class Sampled:
    """A figure, with what it takes to compare it."""

    value: float
    errors: Floats  # each pair's part in its error, times the number of pairs; none if it is exact
    doubt: float = 0.0  # the half-width of any error that they do not show
    earned: float = 0.0  # the rewards that were taken off it

    @staticmethod
    def unpaired(value: float, half_width: float, earned: float = 0.0) -> "Sampled":
        return Sampled(value, np.zeros(0), half_width, earned)

    @property
    def size(self) -> float:
        """The sum of the absolute values of its parts."""
        return self.value + 2 * self.earned

    def minus(self, other: "Sampled") -> Estimate:
        return Estimate(self.value - other.value, self._half_width(other, 1.0))

    def ties(self, other: "Sampled") -> bool:
        """Whether their difference is within its interval, or is only rounding."""
        gap = self.minus(other)
        return abs(gap.value) <= gap.half_width + 1e-9 * abs(self.value)

    def saving_on(self, other: "Sampled") -> Estimate | None:
        """As a share of the other's size. There is none of a figure that cannot be told from 0."""
        if other.size <= other.alone:
            return None
        saving = (other.value - self.value) / other.size
        weight = 1.0 if other.earned else 1 - saving
        return Estimate(saving, self._half_width(other, weight) / other.size)

    def _half_width(self, other: "Sampled", weight: float) -> float:
        doubts = self.doubt, weight * other.doubt
        if pairs := min(len(self.errors), len(other.errors)):  # one may have its chains cut up
            own, theirs = (each.errors.reshape(-1, pairs).mean(axis=0) for each in (self, other))
            return math.hypot(half_width_of(own - weight * theirs), *doubts)
        # With no pairs, this holds whatever their correlation.
        return self.alone + weight * other.alone

    @property
    def alone(self) -> float:
        """Its own half-width."""
        return math.hypot(half_width_of(self.errors) if len(self.errors) else 0.0, self.doubt)


def errors_of(numerators: Floats, denominators: Floats) -> Floats:
    """[pairs, ...], of the ratio of their sums. It is 0 where no pair has a denominator."""
    totals = denominators.sum(axis=0)
    totals = np.where(totals > 0, totals, np.inf)
    return len(numerators) * (numerators - numerators.sum(axis=0) / totals * denominators) / totals


def half_width_of(errors: Floats) -> Any:
    """Student's, from errors [pairs, ...]."""
    return stdtrit(len(errors) - 1, 0.975) * errors.std(axis=0, ddof=1) / math.sqrt(len(errors))
