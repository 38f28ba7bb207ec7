"""How much the index learner simulates. It follows from the network, so a seed fixes the result.

Short runs reward draining the end of a line, which does harm later. So where the work does not
cover the usual search, the steps are cut before the runs are, and these never to a few lead times.
"""

from typing import NamedTuple

import numpy as np

from qnet.analysis.timescale import settling_events
from qnet.measure.work import event_seconds
from qnet.model.network import Network

CHECKS = 4  # of the index against the best so far
_CHECKING_SHARE = 0.15
_LEAST_WORK, _MOST_WORK, _WORK_AN_ACTIVITY = 20.0, 1500.0, 2.0  # nominal seconds
_SCORING = 1.5  # the time of an event, in that under a fixed order
_STEPS, _LEAST_STEPS = 100, 35
_LEAST_PAIRS, _MOST_PAIRS = 4, 16
_LEAD_TIMES, _LEAST_LEAD_TIMES = 45, 6
_LEAST_EVENTS = 30_000
_AMPLE_PAIRS, _AMPLE_RELAXATIONS = 8, 5


class Effort(NamedTuple):
    steps: int
    pairs: int
    skipped: float  # events at the start of a run, which are not counted
    counted: float
    checked: float  # events of each of a check's runs, of which there is one for each pair


def usual_work(network: Network) -> float:
    """In nominal seconds of one core. A network that soon forgets needs little, however large."""
    run = max(_AMPLE_RELAXATIONS * settling_events(network), _LEAST_EVENTS)
    ample = 2 * _AMPLE_PAIRS * _STEPS * run / (1 - _CHECKING_SHARE) / events_in(network, 1.0)
    by_size = _WORK_AN_ACTIVITY * (network.n_activities - 12)
    return float(np.clip(min(by_size, ample), _LEAST_WORK, _MOST_WORK))


def events_in(network: Network, work: float) -> float:
    return work / (_SCORING * event_seconds(network))


def plan_effort(events: float, lead_time: float, shortest: float = 0.0) -> Effort:
    """For so many events in all, where a job stays for `lead_time` events."""
    searching, least = (1 - _CHECKING_SHARE) * events, max(_LEAST_EVENTS, shortest)
    longest = searching / (2 * _LEAST_PAIRS * _LEAST_STEPS)
    length = max(np.clip(longest, _LEAST_LEAD_TIMES * lead_time, _LEAD_TIMES * lead_time), least)
    pairs = int(np.clip(searching / (2 * length * _STEPS), _LEAST_PAIRS, _MOST_PAIRS)) // 2 * 2
    steps = int(np.clip(searching / (2 * length * pairs), 1, _STEPS))
    length = max(length, searching / (2 * pairs * steps))
    skipped = min(length / 3, _LEAST_LEAD_TIMES * lead_time)
    checked = max(_CHECKING_SHARE * events / ((CHECKS + 1) * pairs), length)
    return Effort(steps, pairs, skipped, length - skipped, checked)
