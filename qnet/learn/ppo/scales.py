"""The sizes of things in a network, read from the states that it visits under the first policy.

Everything that the trainer sees is divided by one of these, so it behaves alike in any unit of time
or money, for one server or two hundred. Means and standard deviations (sd) are over the sample.

An input of either network is (f(n) - centre) / spread, for a count n and a feature f:

    centre = mean of f(n)
    spread = _WIDENING * max(sd of f(n), f(m + step) - f(m)), for m = mean of n

The step is 2 sqrt(m), but at most m / 2 and at least 1. So a count that hardly varied, such as the
busy servers of a full pool, does not become a huge input under the next policy, and throw the
critic out. The last feature, n itself, has spread = max(the caller's `linear_spread`, one job)
instead. It also standardises the counts in the critic's quadratic part. `Dense` and `CriticNetwork`
apply these.

The critic's network gives h / value, so its targets and residuals are divided by

    value = max(sd of cost, _LEAST_VARIATION * mean of cost) * relaxation time / _SPELLS

for the cost rate, or by 1 if that is 0. h is a cost rate's excess times how long it lasts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnet.arrays import Floats
from qnet.policies.perceptron import FEATURES, feature_values

_WIDENING = 1.4  # under the first policy such an input then has an sd of at most 0.71
_LEAST_VARIATION = 0.1  # a cost that hardly varies under the first policy may under the next
_SPELLS = 15  # in a relaxation time: a change in the cost rate lasts for only a part of one


@dataclass(frozen=True)
class Scales:
    centres: Floats  # [counts, FEATURES]
    spreads: Floats  # [counts, FEATURES]
    value: float  # of the critic's output
    prior: Floats  # [outputs], the scores of the policy under which they were read
    ramps: Floats | float = 0.0  # of that policy's options at junctions
    memory: float = math.inf  # events, where the chains forget sooner than the load plan says

    def of_first(self, counts: int) -> "Scales":
        return replace(self, centres=self.centres[:counts], spreads=self.spreads[:counts])

    def extended(self, wider: "Scales") -> "Scales":
        """With the further counts that the other has."""
        size = len(self.centres)
        centres, spreads = wider.centres.copy(), wider.spreads.copy()
        centres[:size], spreads[:size] = self.centres, self.spreads
        return replace(self, centres=centres, spreads=spreads)


def scales_of(
    counts: Floats,
    linear_spread: Floats | float,
    costs: Floats,
    relaxation_time: float,
    prior: Floats,
) -> Scales:
    """From a sample of states: counts [N, counts] and cost rates [N]."""
    features = feature_values(counts, FEATURES)
    typical = counts.mean(axis=0)
    step = np.minimum(2 * typical**0.5, typical / 2).clip(1)
    least = feature_values(typical + step, FEATURES) - feature_values(typical, FEATURES)
    spreads = np.maximum(features.std(axis=0), least) * _WIDENING
    spreads[:, -1] = np.maximum(linear_spread, 1.0)
    value = max(costs.std(), _LEAST_VARIATION * abs(costs).mean()) * relaxation_time / _SPELLS
    return Scales(features.mean(axis=0), spreads, float(value) or 1.0, prior)
