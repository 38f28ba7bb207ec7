"""Which of its pools a class goes to when several have a server free.

qnet's rules give a job to the fastest. Where the log cannot tell two means apart, chance would
choose that one, and could move much of the work. So the spec then follows the log's own choice.
"""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from qnet.arrays import Floats
from qnet.logs.estimates.figure import Figure

_MARGIN = 1.02  # between two means, so that rounding keeps their order
_CLEAR, _LEAST_CHOICES = 3, 10  # the ratio and the excess of choices that show a preference


def slowed(means: Mapping[int, Figure], passed_over: Floats) -> dict[int, float]:
    """Means to write in place of the fitted ones.

    `passed_over` [pools, pools] are the jobs that the first took while the second had room.
    """
    written = {p: mean.value for p, mean in means.items()}
    by_use = sorted(means, key=lambda p: -means[p].count)
    for p, q in permutations(by_use, 2):
        preferred = passed_over[p, q] > _CLEAR * passed_over[q, p] + _LEAST_CHOICES
        alike = means[p].value - means[q].value <= 3 * np.hypot(means[p].error, means[q].error)
        if preferred and alike and written[q] < _MARGIN * written[p]:
            if means[q].error >= means[p].error:
                written[q] = _MARGIN * written[p]
            else:
                written[p] = written[q] / _MARGIN
    return {p: value for p, value in written.items() if value != means[p].value}
