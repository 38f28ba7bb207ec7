"""A server takes as many waiting jobs of a class as it can, up to a size. They finish together.

There is a mode for each size. The jobs are routed independently, so a completion has an outcome for
each way to divide them. It leaves them at junctions with one destination, which pass them on
singly.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from qnet.model.features.routing import routes_from
from qnet.model.guards import by_count
from qnet.model.network import Network
from qnet.model.rows import Counter, Mode, Option, Outcome, Slot
from qnet.model.table import Table


def batches(table: Table, network: Network) -> None:
    chute = cache(partial(_add_chute, table, network))
    for a, (s, j) in enumerate(table.activities):
        if (largest := int(network.largest_batches[j])) == 1:
            continue
        name, servers = table.activity_name(a), int(network.servers[s])
        others = table.add_slot(Slot(f"further jobs {name}", s, job_class=j))
        (free,), (single,) = table.modes_of("free", s), table.modes_of("busy", s, a)
        table.modes.remove(single)
        table.transitions = [each for each in table.transitions if each.driver != single.slot]
        places, chances = zip(*routes_from(network, j), strict=True)
        starts = []
        for size in range(1, largest + 1):
            label = f"batches of {size} {name}"
            slot = table.add_slot(Slot(label, s, most=servers, implied=servers == 1))
            change = {slot: 1, table.busy[a]: 1, others: size - 1}
            table.modes.append(mode := Mode("busy", s, slot, change, a, size))
            starts.append(Outcome(table.switch(free, mode)))
            done, counts = table.switch(mode, free, False), size * (Counter("completion", j),)
            outcomes = []
            for chance, numbers in _divisions(size, chances):
                sent = zip(places, numbers, strict=True)
                left = {chute(to): n for to, n in sent if n and to is not None}
                outcomes.append((chance, Outcome({**done, **left}, counts=counts)))
            table.add(slot, network.activity_rates[a], outcomes, network.service_shapes[j])
        table.moves[a] = by_count(table.waiting[j], starts, first=1)


def count_outcomes(network: Network, j: int) -> int:
    """Of a class's completions, at all its stations."""
    routes, largest = len(routes_from(network, j)), int(network.largest_batches[j])
    stations = int(np.count_nonzero(network.service_rates[:, j]))
    return stations * (math.comb(largest + routes, routes) - 1)


def _add_chute(table: Table, network: Network, place: int) -> int:
    slot = table.add_junction(f"batch for {network.place_names[place]}")
    behind = tuple(np.flatnonzero(network.behind[place]).tolist())
    table.junctions[-1].options.append(Option(Outcome({slot: -1}, joins=place), place, behind))
    return slot


def _divisions(jobs: int, chances: tuple[float, ...]) -> Iterator[tuple[float, list[int]]]:
    """The multinomial distribution."""
    for cuts in itertools.combinations_with_replacement(range(jobs + 1), len(chances) - 1):
        numbers = [high - low for low, high in itertools.pairwise((0, *cuts, jobs))]
        terms = zip(numbers, chances, strict=True)
        logarithm = math.lgamma(jobs + 1) + sum(
            n * math.log(p) - math.lgamma(n + 1) for n, p in terms
        )
        yield math.exp(logarithm), numbers
