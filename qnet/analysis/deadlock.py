"""Jobs that can never move again, since each waits for what another of them holds.

A job may hold a place, a server and units. It is taken to be stuck until it is shown that all which
it waits for can come free, if every job that is not stuck moves on. Those that are left are
deadlocked under any policy.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Bools, Floats
from qnet.errors import DeadlockError
from qnet.model.features import table_of
from qnet.model.network import Network

CURE = "give one of them more places or units, or let fewer jobs in with a resource of cards"


class _Stock(NamedTuple):
    """A station's places or servers, or a resource's units."""

    name: str
    kind: str
    size: float


class _Wait(NamedTuple):
    """It ends once any of the stocks has so many to spare."""

    stocks: tuple[_Stock, ...]
    least: float = 1.0
    filling: tuple[int, float] | None = None  # it lasts only while this slot is below this


class _Jobs(NamedTuple):
    slot: int
    less: int | None  # a slot of those among them that count apart
    holds: tuple[_Stock, ...]
    waits: tuple[_Wait, ...]


@lru_cache(16)
def possible_deadlock(network: Network) -> tuple[str, ...]:
    """The names around a circle of waits, if the network has one."""
    groups, in_short_batches = _groups(network), defaultdict[_Stock, float](float)
    for wait in (wait for jobs in groups for wait in jobs.waits):
        in_short_batches[wait.stocks[0]] += wait.filling[1] - 1 if wait.filling else 0
    return _cycle(
        (jobs, wait)
        for jobs in groups
        for wait in jobs.waits
        if not wait.filling or in_short_batches[wait.stocks[0]] >= wait.stocks[0].size
    )


def deadlock_in(network: Network, slots: Floats) -> tuple[str, ...]:
    """The names around its cycle, if this state has one."""
    if not possible_deadlock(network):
        return ()
    return _cycle((jobs, wait) for jobs, wait, held in _held_up(network, slots[None]) if held[0])


def are_deadlocked(network: Network, slots: Floats) -> Bools:
    """[N], for states [N, slots]."""
    return np.any(
        [np.zeros(len(slots), np.bool_), *(own for *_, own in _held_up(network, slots))], 0
    )


def in_words(cycle: tuple[str, ...]) -> str:
    if len(cycle) == 1:
        return f"the jobs that fill {cycle[0]} wait for more of it"
    return f"{cycle[0]} waits for " + ", which waits for ".join((*cycle[1:], cycle[0]))


def deadlock_error(cause: str, cycle: tuple[str, ...]) -> DeadlockError:
    names = [name[name.index('"') + 1 : -1] for name in cycle]
    return DeadlockError(
        f"{cause}: {in_words(cycle)}; {CURE}", {"cycle": names, "waits": in_words(cycle)}
    )


def _held_up(network: Network, slots: Floats) -> list[tuple[_Jobs, _Wait, Bools]]:
    """Each wait, with the states in which it never ends."""
    stuck: dict[_Jobs, Floats] = {}
    for jobs in _groups(network):
        counts = slots[:, jobs.slot] - (0 if jobs.less is None else slots[:, jobs.less])
        stuck |= {jobs: counts} if counts.any() else {}
    while True:
        taken: dict[_Stock, Any] = defaultdict(float)
        for jobs, counts in stuck.items():
            for stock in jobs.holds:
                taken[stock] = taken[stock] + counts
        found, left = [], {}
        for jobs, counts in stuck.items():
            own = [(jobs, wait, (counts > 0) & _lasts(wait, taken, slots)) for wait in jobs.waits]
            found += own
            left[jobs] = counts * np.any([held for *_, held in own], axis=0)
        if all(np.array_equal(left[jobs], counts) for jobs, counts in stuck.items()):
            return found
        stuck = {jobs: counts for jobs, counts in left.items() if counts.any()}


def _lasts(wait: _Wait, taken: dict[_Stock, Any], slots: Floats) -> Any:
    lasts = True if wait.filling is None else slots[:, wait.filling[0]] < wait.filling[1]
    for stock in wait.stocks:
        lasts = lasts & (stock.size - taken[stock] < wait.least)
    return lasts


def _cycle(waits: Iterable[tuple[_Jobs, _Wait]]) -> tuple[str, ...]:
    sorter = TopologicalSorter[_Stock]()
    for jobs, wait in waits:
        for stock in wait.stocks:
            sorter.add(stock, *jobs.holds)
    try:
        sorter.prepare()
    except CycleError as error:
        return tuple(dict.fromkeys(stock.name for stock in error.args[1]))
    return ()


@lru_cache(16)
def _groups(network: Network) -> list[_Jobs]:
    table = table_of(network)
    return list(_listed(network)) if table.rooms or table.resources else []


def _listed(network: Network) -> Iterator[_Jobs]:
    table, analysis = table_of(network), analysis_of(network)
    names = [f'station "{name}"' for name in network.station_names]
    servers = [_Stock(name, "servers", n) for name, n in zip(names, analysis.servers, strict=True)]
    stocks = {
        n: _Stock(f'resource "{name}"', "units", table.slots[n].most)
        for name, n in table.resources.items()
    }
    for s, (room, *_) in table.rooms.items():
        stocks[room] = _Stock(names[s], "places", table.slots[room].initial + analysis.servers[s])

    def held(*slots: int) -> tuple[_Stock, ...]:
        return tuple(stocks[n] for slot in slots for n in table.slots[slot].sums if n in stocks)

    keeping = {mode.slot: mode.station for mode in table.modes if mode.kind == "blocked"}
    for slot, (_, awaited) in table.parked.items():
        own = () if (s := keeping.get(slot, -1)) < 0 else (servers[s], *held(table.free[s]))
        if awaited:
            places = tuple(stocks[table.rooms[t][0]] for t in awaited)
            yield _Jobs(slot, None, held(slot) + own, (_Wait(places),))
    for j in np.flatnonzero(analysis.abandonment_rates == 0).tolist():
        queue, least, passing = table.waiting[j], table.least_jobs[j], table.passing.get(j)
        waits = [_Wait(tuple(servers[s] for s in network.skills.T.row(j)))]
        if least > 1 and j not in table.at_hand:
            pool = table.pools.get(j, queue)
            mates = [held(table.waiting[k]) for k, other in table.pools.items() if other == pool]
            common = (stock for stock in held(queue) if all(stock in own for own in mates))
            waits += [_Wait((stock,), 1.0, (pool, least)) for stock in common]
        needs = {
            _Wait((stocks[n],), enough): u for n, enough, u in table.needs.get(j, ()) if u != queue
        }
        yield _Jobs(queue, passing, held(queue), (*waits, *needs))
        if passing is not None:
            still = (wait for wait, unless in needs.items() if unless is None)
            yield _Jobs(passing, None, held(queue, passing), (*waits, *still))
