"""The policy sends each job that comes to a junction to one of its destinations, or refuses it."""

import itertools
import math

from qnet.model.network import Network
from qnet.model.rows import Counter, Option, Outcome
from qnet.model.table import Table


def junctions(table: Table, network: Network) -> None:
    behind, slots = network.classes_behind, {}
    for place, junction in enumerate(network.junctions, network.n_classes):
        slot = slots[place] = table.add_junction(junction.name, place)
        options, first = table.junctions[-1].options, behind(place)[0]
        sent = (Counter("dispatch", first, 0.0, place),)
        options += [
            Option(Outcome({slot: -1}, to, sent), to, behind(to)) for to in junction.destinations
        ]
        if junction.may_reject:
            refused = (Counter("refusal", first, junction.rejection_cost, place),)
            lost = Outcome({slot: -1}, None, refused, _accountable(network, behind(place)))
            options.append(Option(lost, None, behind(place)))
    table.divert(slots)


def _accountable(network: Network, classes: tuple[int, ...]) -> int | None:
    """The class at which a refused job counts as late, lest a policy meet a level by refusing."""
    own = network.targets
    levelled = (j for j in classes if own.service_levels[j] or own.on_time_levels[j])
    timed = (j for j in classes if min(own.waits[j], own.lead_times[j]) < math.inf)
    return next(itertools.chain(levelled, timed), None)
