"""Where jobs go after a service, from the cases that began within the window."""

import numpy as np

from qnet.arrays import Ints
from qnet.logs.estimates.window import Window
from qnet.logs.visits import Visits


def counted_visits(visits: Visits, window: Window) -> Ints:
    """Cases are chosen by when they began, which says nothing of their route or their times."""
    cases = np.cumsum(visits.first) - 1
    return np.flatnonzero(window.holds(visits.seen[visits.first])[cases])


def count_routes(visits: Visits) -> Ints:
    """[J, J + 1]: the services of each class that led to each, and last those that led out."""
    size = len(visits.class_names)
    onward = np.where(np.roll(visits.first, -1), size, np.roll(visits.job_class, -1))
    moves = (visits.job_class * (size + 1) + onward)[~visits.abandoned & ~visits.is_open]
    return np.bincount(moves, minlength=size * (size + 1)).reshape(size, size + 1)
