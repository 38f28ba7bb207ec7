"""A server takes as many waiting jobs of a class as it can, from a least number up to a size.

There is a mode for each size. The jobs finish together and are routed independently, so a
completion has an outcome for each way to divide them. Immediate transitions pass them on singly.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

from qnet.model.features.routing import routes_from
from qnet.model.guards import by_count
from qnet.model.holdings import Held, holdings_of
from qnet.model.network import Network
from qnet.model.rows import Counter, Guard, Mode, Outcome, Slot
from qnet.model.table import Table


def batches(table: Table, network: Network) -> None:
    @cache
    def chute(place: int, held: Held) -> int:
        """Jobs that hold other units go by another."""
        slot = table.add_immediate(f"batch for {network.place_names[place]}", place)
        table.chutes[slot] = place
        return slot

    replaced, shared = set(), network.sharing_batches
    for a, (s, j) in enumerate(table.activities):
        if (largest := int(network.largest_batches[j])) == 1 or j in shared:
            continue
        name, servers = table.activity_name(a), int(network.servers[s])
        others = table.add_slot(Slot(f"further jobs {name}", s, job_class=j))
        (free,), least = table.modes_of("free", s), int(network.least_batches[j])
        replaced.add(table.take_mode("busy", s, a).slot)
        table.least_jobs[j], table.batch_sizes[j] = least, largest
        held = holdings_of(network).served[j] if network.resources else Held()
        places, chances = zip(*routes_from(network, j), strict=True)
        starts = []
        for size in range(least, largest + 1):
            label = f"batches of {size} {name}"
            slot = table.add_slot(Slot(label, s, most=servers, implied=servers == 1))
            change = {slot: 1, table.busy[a]: 1, others: size - 1}
            mode = table.add_mode(Mode("busy", s, slot, change, a, size))
            starts.append(Outcome(table.switch(free, mode)))
            done, counts = table.switch(mode, free, False), size * (Counter("completion", j),)
            outcomes = []
            for chance, numbers in _divisions(size, chances):
                sent = zip(places, numbers, strict=True)
                left = {chute(to, held): n for to, n in sent if n and to is not None}
                outcomes.append((chance, Outcome({**done, **left}, counts=counts)))
            table.add(slot, network.services.values[a], outcomes, network.service_distributions[j])
        limits = [table.waiting[j]] * (j not in network.sources)
        limits += [need.slot for need in table.needs.get(j, ())]
        table.moves[a] = _largest(starts, limits, least)
    table.transitions = [each for each in table.transitions if each.driver not in replaced]


def _largest(starts: list[Outcome], limits: list[int], least: int) -> Outcome | Guard:
    """Of the starts, the largest for which each of these slots has enough."""
    if not limits:
        return starts[-1]
    sizes = range(1, len(starts) + 1)
    return by_count(limits[0], [_largest(starts[:n], limits[1:], least) for n in sizes], least)


def count_outcomes(network: Network, j: int) -> int:
    """Of a class's completions, at all its stations."""
    routes, largest = len(routes_from(network, j)), int(network.largest_batches[j])
    return len(network.skills.T.row(j)) * (math.comb(largest + routes, routes) - 1)


def _divisions(jobs: int, chances: tuple[float, ...]) -> Iterator[tuple[float, list[int]]]:
    """The multinomial distribution."""
    for cuts in itertools.combinations_with_replacement(range(jobs + 1), len(chances) - 1):
        numbers = [high - low for low, high in itertools.pairwise((0, *cuts, jobs))]
        terms = zip(numbers, chances, strict=True)
        logarithm = math.lgamma(jobs + 1) + sum(
            n * math.log(p) - math.lgamma(n + 1) for n, p in terms
        )
        yield math.exp(logarithm), numbers
