"""The frame for a rule that switches as some class passes a level, as `threshold` and `kanban` do.

With that class held fixed, the rule's map would be that of a plain priority order.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle
from qnet.report.frame import Frame, Wishes, axis, frame_for, in_service, map_time
from qnet.simulate.visits import Occupation

_MOST_PROBED = 12  # of a station's classes


def switching_frame(
    network: Network, visits: Occupation, station: int, policy: Policy
) -> Frame | None:
    """The watched class goes up, past its level. None if the station's choice does not switch."""
    options, names = policy.options, network.class_names
    levels = {options["watch"]: options["level"]} if "watch" in options else options.get("limits")
    time = map_time(network, Wishes())
    means = visits.weights @ visits.queues
    own = sorted(np.flatnonzero(network.service_rates[station]).tolist(), key=lambda j: -means[j])
    for name, level in (levels or {}).items():
        watched = names.index(name)
        others = [j for j in own if j != watched][:_MOST_PROBED]
        if not (rivals := _switched(network, policy, station, watched, level, others, time)):
            continue
        wishes = Wishes(network.station_names[station], [names[rivals[0]], name], time=time)
        frame = frame_for(network, visits, wishes)
        served = in_service(network, frame.busy)
        room, fixed = network.capacities - served, frame.fixed.copy()
        fixed[own] = 0  # a class that always goes first would hide the switch
        for j in rivals[1:]:
            fixed[j] = min(max(frame.fixed[j], 1), room[j])
        top = max(int(frame.counts[1][-1]), int(1.25 * (level - served[watched])) + 2)
        up = axis(visits, watched, top, room[watched])
        return replace(frame, counts=(frame.counts[0], up), fixed=fixed)
    return None


def _switched(
    network: Network,
    policy: Policy,
    station: int,
    watched: int,
    level: int,
    classes: list[int],
    time: float,
) -> tuple[int, ...]:
    """The first class, or else pair, with whose jobs the station acts otherwise past the level."""
    oracle, own = Oracle(network, policy), network.activity_station == station
    for present in *combinations(classes, 1), *combinations(classes, 2):
        jobs = np.zeros((2, network.n_classes), np.int64)
        jobs[:, present] = network.servers[~network.unlimited].sum()
        jobs[:, watched] = max(level - 1, 0), level + 1
        below, above = oracle.ask(jobs, np.zeros((2, network.n_activities), np.int64), time)[:, own]
        if (below != above).any():
            return present
    return ()
