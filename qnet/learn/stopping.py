"""Whether the cost seen in training has stopped falling."""

from collections.abc import Sequence

import numpy as np

_STAGES, _BATCHES = 3, 4  # the last few stages, and the batches in each
_LEAST_BATCH = 4  # iterations
_NEGLIGIBLE = 1e-3  # of the cost
_NOISE = 2.5  # standard errors
_MOST_NOISE = 0.005  # of the cost


def has_levelled_off(costs: Sequence[float], stage: int) -> bool:
    """Whether the last stages, of so many iterations each, differ by no more than their noise.

    The noise is read from the changes between successive batches, less their mean, so that a steady
    fall does not pass for it. Where it is too large, nothing can be said.
    """
    batch = stage // _BATCHES
    if batch < _LEAST_BATCH or len(costs) < _STAGES * _BATCHES * batch:
        return False
    means = np.reshape(costs[-_STAGES * _BATCHES * batch :], (_STAGES, _BATCHES, batch)).mean(
        axis=2
    )
    cost = abs(means.mean())
    noise = _NOISE * np.diff(means.ravel()).std(ddof=1) / np.sqrt(_BATCHES)
    change = np.ptp(means.mean(axis=1))
    return bool(noise <= _MOST_NOISE * cost and change <= max(noise, _NEGLIGIBLE * cost))
