"""A job that comes to a full class, from outside or inside, is lost."""

import math
from dataclasses import replace

from qnet.model.network import Network
from qnet.model.table import ONE, Counter, Guard, Outcome, Table


def finite_room(table: Table, network: Network) -> None:
    room = {j: size for j, size in enumerate(network.capacities.tolist()) if math.isfinite(size)}

    def guarded(outcome: Outcome) -> Outcome | Guard:
        k = outcome.joins
        if k is None or k not in room or k == table.leaves(outcome):  # it takes its own place
            return outcome
        rejection = Counter("rejection", k, float(network.rejection_costs[k]))
        lost = replace(outcome, joins=None, counts=(*outcome.counts, rejection))
        return Guard(table.jobs[k], room[k], outcome, lost)

    table.rewrite(guarded)
    for j, size in room.items():
        table.slots[table.jobs[j]].most = size
        table.inputs.append({ONE: size, table.jobs[j]: -1})
