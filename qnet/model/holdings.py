"""The resources of which a job holds a unit, at each point of its way."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnet.model.network import Network

Held = frozenset[int]
_NONE: Held = frozenset()
_ENOUGH = 3  # ways to reach a place; two is the most that a spec may have


class Holdings(NamedTuple):
    """By place. A junction takes and gives back nothing."""

    arriving: list[list[Held]]  # each way in which jobs come, that with the fewest first
    taken: list[Held]  # those that a job must have before its service begins
    serving: list[Held]
    served: list[Held]
    reached: set[int]


@lru_cache(16)
def holdings_of(network: Network) -> Holdings:
    taken, through, until = ([_NONE] * network.n_places for _ in range(3))
    for r, each in enumerate(network.resources):
        for sets, classes in (taken, each.taken), (through, each.through), (until, each.until):
            for j in classes:
                sets[j] |= {r}
    ways: list[set[Held]] = [set() for _ in taken]

    def follow(start: int) -> None:
        pending = [(start, _NONE)]
        while pending:
            place, held = pending.pop()
            if held not in ways[place] and len(ways[place]) < _ENOUGH:
                ways[place].add(held)
                after = (held | taken[place]) - until[place] - through[place]
                pending += [(to, after) for to in _onward(network, place)]

    for place in {*np.flatnonzero(network.entry_rates).tolist(), *network.sources}:
        follow(place)
    for j in np.flatnonzero(network.initial_jobs).tolist():
        if not ways[j]:
            follow(j)
    arriving = [sorted(own or [_NONE], key=lambda held: (len(held), sorted(held))) for own in ways]
    serving = [(own[0] | taken[p]) - until[p] for p, own in enumerate(arriving)]
    served = [own - through[p] for p, own in enumerate(serving)]
    return Holdings(arriving, taken, serving, served, {p for p, own in enumerate(ways) if own})


def _onward(network: Network, place: int) -> list[int]:
    if place < network.n_classes:
        return list(network.routes.row(place).tolist())
    return list(network.junctions[place - network.n_classes].destinations)
