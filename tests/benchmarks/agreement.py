"""Whether two simulators' figures differ by more than their noise."""

import math

import numpy as np
from scipy.stats import t

import qnet

SAMPLES = 20  # replications or batches of the other simulator
_THEIRS, _OURS = t.ppf(0.975, SAMPLES - 1), t.ppf(0.975, 49)


def estimates(samples):
    """A 95% interval for each column."""
    scale = _THEIRS / math.sqrt(SAMPLES)
    return [qnet.Estimate(of.mean(), scale * of.std(ddof=1)) for of in np.array(samples).T]


def disagree(pairs):
    """For pairs of qnet's estimate and theirs. Sound simulators disagree in at most 5% of runs."""
    worst = max(
        abs(ours.value - theirs.value)
        / math.hypot(ours.half_width / _OURS, theirs.half_width / _THEIRS)
        for ours, theirs in pairs
    )
    limit = t.ppf(1 - 0.025 / len(pairs), SAMPLES - 1)  # Bonferroni's
    print(
        f"largest difference: {worst:.1f} standard errors, of {len(pairs)} figures "
        f"(the limit is {limit:.1f})"
    )
    return bool(worst > limit)
