"""Quantiles from histograms, with intervals found by inverting that of the distribution function.

Within a bin the times are taken to be spread evenly. The error of that, judged by the neighbouring
bins, is part of the half-width: it is the bin's whole width where many jobs have the same time.
But the shortest and the longest time are known exactly, with the jobs that had them.
"""

import math

import numpy as np

from qnet.arrays import Floats, Records
from qnet.estimate import Estimate
from qnet.measure.intervals import ratio_estimate


def quantile_estimate(
    counts: Floats,
    zeros: Floats,
    extremes: Records,
    edges: Floats,
    share: float,
    doubt: float = 0.0,
) -> Estimate | None:
    """From counts [batches, bins], zeros [batches] and the two extremes of the other times.

    None: too few jobs lie beyond it. `doubt` is a share of the jobs that may belong further up than
    the batches show.
    """
    pooled, sizes = counts.sum(axis=0), counts.sum(axis=1) + zeros
    if not sizes.any():
        return None
    below = np.append(0.0, pooled.cumsum()) + zeros.sum()  # [edges]

    def place(chance: float) -> tuple[int, float]:
        """The bin, and how far into it."""
        jobs = chance * sizes.sum()
        if jobs <= below[0]:
            return 0, 0.0
        k = min(int(np.searchsorted(below, jobs)), len(pooled)) - 1
        return k, (jobs - below[k]) / (pooled[k] or 1.0)

    shortest, longest = (float(f"{time:.9g}") for time in extremes["time"])
    atoms = (below[0] + extremes["jobs"][0]) / sizes.sum(), 1 - extremes["jobs"][1] / sizes.sum()

    def time(chance: float) -> float:
        if chance * sizes.sum() <= below[0]:
            return 0.0
        if chance <= atoms[0] or chance > atoms[1]:
            return shortest if chance <= atoms[0] else longest
        k, part = place(chance)
        return float(np.clip(edges[k] + part * (edges[k + 1] - edges[k]), shortest, longest))

    k, part = place(share)
    beyond = counts[:, k:].sum(axis=1) - part * counts[:, k]
    margin = math.hypot(ratio_estimate(beyond, sizes).half_width, doubt)
    if share + margin >= 1 or place(share + margin)[0] == len(pooled) - 1:
        return None
    value = time(share)
    spread = max(time(share + margin) - value, value - time(share - margin))
    is_binned = atoms[0] < share <= atoms[1]
    return Estimate(value, math.hypot(spread, _binning_error(pooled, edges, k) if is_binned else 0))


def _binning_error(counts: Floats, edges: Floats, k: int) -> float:
    if k == 0:  # which reaches down to 0
        return float(edges[1])
    before, own, after = counts[k - 1 : k + 2] / np.diff(edges[k - 1 : k + 3])
    unevenness = (abs(after - before) / 8 + abs(2 * own - before - after)) / own
    return float((edges[k + 1] - edges[k]) * min(unevenness, 1.0))
