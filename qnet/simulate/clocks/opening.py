"""The state in which a chain's clocks begin.

A replication or an episode starts at time 0, with the initial jobs. A chain for the long run
starts empty, since those jobs could outlast its warm-up. It also starts at a point of the
maintenance cycles that is its own, or all chains would measure the same part of a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Ints
from qnet.model.dynamics import in_order
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import usual_outcome
from qnet.simulate.clocks.timing import timing_of

_CYCLES = 1000  # of the longest, among which the point is drawn


class Opening(NamedTuple):
    slots: Floats
    jobs: Ints  # the class of each, that with the least work left first
    left: Floats  # [sources]: the share of its first time that is still to run


def at_time_0(network: Network) -> Opening:
    table, first = table_of(network), analysis_of(network).remaining_work.argsort()
    jobs = first.repeat(table.initial_jobs[first].astype(np.int64))
    return Opening(
        table.states(table.initial_jobs[None])[0], jobs, np.ones(len(timing_of(network).sources))
    )


def for_the_long_run(network: Network, seed: int) -> Opening:
    """The stops keep their places against each other, and against any period."""
    table, timing = table_of(network), timing_of(network)
    opening = Opening(table.initial(), np.zeros(0, np.int64), np.ones(len(timing.sources)))
    if not table.stops_due:
        return opening
    rng, transitions = np.random.default_rng(seed), in_order(table)
    time = rng.random() * _CYCLES * max(plan.every for plan in table.stops_due.values())
    time -= time % table.period if table.period < math.inf else 0.0
    for source, own in enumerate(timing.sources):
        stream = transitions[timing.members[own["first"]]]
        if (
            not own["rate"]
            and usual_outcome(stream.outcomes[0][1]).change.keys() & table.stops_due.keys()
        ):
            opening.left[source] -= time * stream.rate % 1
    done = rng.integers(2**40, size=network.n_stations)
    for slot, plan in table.stops_due.items():
        opening.slots[slot] = done[table.slots[slot].station] % (plan.after_jobs or 1)
    return opening
