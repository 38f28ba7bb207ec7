"""The sizes of things in a network, read from the states that it visits under the first policy.

Everything that the trainer sees is divided by one of these, so it behaves alike in any unit of time
or money, for one server or two hundred.
"""

from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats
from qnet.policies.perceptron import FEATURES, feature_values


@dataclass(frozen=True)
class Scales:
    centres: Floats  # [counts, FEATURES]
    spreads: Floats  # [counts, FEATURES]
    value: float  # of the critic's output
    prior: Floats  # [A], the scores of the policy under which they were read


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
    one_more = feature_values(typical + 1, FEATURES) - feature_values(typical, FEATURES)
    spreads = np.maximum(features.std(axis=0), one_more) * 1.4
    spreads[:, -1] = np.maximum(linear_spread, 1.0)
    # A change in the cost rate lasts for a fraction of the relaxation time.
    value = max(costs.std(), 0.1 * costs.mean()) * relaxation_time / 15
    return Scales(features.mean(axis=0), spreads, float(value) or 1.0, prior)
