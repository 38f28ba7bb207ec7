"""A job is always at hand. It enters the network as its service begins, after any that wait."""

import math
from dataclasses import replace
from functools import partial

from qnet.model.guards import by_count
from qnet.model.network import Network
from qnet.model.rows import Guard, Outcome, edited
from qnet.model.table import ONE, Table

_TICKS = 0.1  # for each service of the slowest activity


def sources(table: Table, network: Network) -> None:
    if not network.sources:
        return
    fed = {
        *network.routes.columns.tolist(),
        *(j for g in network.junctions for j in g.destinations),
    }
    for j in network.sources:
        table.at_hand[j] = float(network.entry_rates[j])
        queue = math.inf if j in fed else network.initial_jobs[j]
        table.bound(j, queue, queue + network.most_served(j))
    for a, (_, j) in enumerate(table.activities):
        if j in table.at_hand:
            table.moves[a] = edited(table.moves[a], partial(_filled, table.waiting[j]))
    if all(each.driver != ONE for each in table.transitions):
        # Time must pass even if the policy releases nothing, or all is deadlocked.
        table.add(ONE, _TICKS * network.services.values.min(), Outcome())


def _filled(queue: int, start: Outcome) -> Outcome | Guard:
    others = {slot: by for slot, by in start.change.items() if slot != queue}
    taken = ({queue: -n} if n else {} for n in range(1 - int(start.change[queue])))
    return by_count(queue, [replace(start, change=others | own) for own in taken])
