"""Steps of the index learner at 120 classes: on one worker, on two, and on a local Ray cluster."""

import sys
import time
from pathlib import Path

from qnet.learn.index.effort import usual_work
from qnet.learn.index.search import IndexSearch, Progression
from qnet.learn.index.weights import first_indices
from qnet.parallel.cluster import open_workers
from qnet.progress import silent

sys.path.append(str(Path(__file__).parents[1]))
from random_networks import six_class_line  # noqa: E402

STEPS = 4


def tuned(network, count, address):
    """The seconds from the start of the first step to the end, and the weights."""
    first, times = first_indices(network, [])[1], []
    with open_workers(count, address) as workers:
        search = IndexSearch(network, 0, usual_work(network), workers, silent)
        state = Progression(first, first)
        search.complete(state, STEPS, lambda *_: times.append(time.perf_counter()))
    return times[-1] - times[0], state.latest.weights


if __name__ == "__main__":
    line = six_class_line(40)
    (one, weights), *others = (tuned(line, *how) for how in [(1, None), (2, None), (2, "local")])
    for name, (seconds, own) in zip(["two workers", "Ray, with two"], others, strict=True):
        assert own == weights
        print(f"{name}: {one / seconds:.2f} times as fast as one, which takes {one:.0f} s")
