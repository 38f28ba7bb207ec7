"""A station's classes share its waiting places, and each free server is one place more.

A finished job that finds no place is blocked, and keeps its server until a trigger moves it on. Of
a batch, the last job keeps the server. A job that is delayed on its way has its place already.

The jobs that wait for one station form a *line*. Where they are of several kinds, a slot for each
position holds the kind that is there. A line that is too long for that, or that shares jobs with
another, needs the clock simulator, which knows who came first.
"""

import math
from collections import Counter as Tally
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qnet.model.features.routing import routes_from
from qnet.model.guards import by_count, first_of
from qnet.model.network import Network
from qnet.model.rows import Counter, Guard, Line, Mode, Need, Outcome, Parked, Slot, Trigger, edited
from qnet.model.table import ONE, Table

_LONGEST_LINE, _MOST_KINDS = 32, 32


class _Kind(NamedTuple):
    """The slots of the blocked jobs of one activity that are bound for one place."""

    keeping: int  # with their servers
    further: int | None  # the others of their batches


def buffers(table: Table, network: Network) -> None:
    if not network.buffer_of:
        return
    for s in sorted({*network.buffer_of.values()}):
        _add_room(table, network, s)
    kinds = {
        (a, place): _add_kind(table, network, a, place)
        for a, (s, j) in enumerate(table.activities)
        for place, _ in routes_from(network, j)
        if place is not None and network.awaited(s, place)
    }
    modes = {mode.slot: mode for mode in table.modes}
    freed = {each.keeping: _freed(table, a) for (a, _), each in kinds.items()}
    _add_lines(table, network, freed)
    for t, each in enumerate(table.transitions):
        if (mode := modes.get(each.driver)) and mode.kind == "busy":
            block = partial(_blocked, table, network, mode, kinds)
            rows = tuple((p, edited(row, block)) for p, row in each.outcomes)
            table.transitions[t] = each._replace(outcomes=rows)


def _add_room(table: Table, network: Network, s: int) -> None:
    classes, size = network.skills.row(s).tolist(), network.buffers[s]
    queues, name = [table.waiting[j] for j in classes], network.station_names[s]
    table.rooms[s] = [table.add_sum(f"places at {name}", queues, -1, size)]
    table.count_in(table.rooms[s][0], [table.free[s]], 1)
    table.inputs.append({table.rooms[s][0]: 1})
    if network.period and len(set(network.period.servers[s])) > 1:  # overtime takes `free` below 0
        table.rooms[s].append(table.add_sum(f"waiting places at {name}", queues, -1, size))
    most = size + network.servers[s] * network.largest_batches[classes].max()
    for j in classes:
        table.bound(j, most, math.inf if network.delays[j] else most)
        if j in table.at_hand:  # a free server may be the place of a job that waits
            table.needs.setdefault(j, []).append(Need(table.rooms[s][0], 1, table.waiting[j]))


def _add_kind(table: Table, network: Network, a: int, place: int) -> _Kind:
    s, j = table.activities[a]
    name, cost = (
        f"{table.activity_name(a)} for {network.place_names[place]}",
        table.slots[table.waiting[j]].cost,
    )

    def add(name: str) -> int:
        slot = table.add_slot(Slot(name, s, job_class=j, cost=cost, waits=True))
        table.parked[slot] = Parked(place, network.awaited(s, place))
        return slot

    further = add(f"further jobs blocked {name}") if table.batch_sizes[j] > 1 else None
    keeping = add(f"blocked {name}")
    table.add_mode(Mode("blocked", s, keeping, {keeping: 1}, a, 1))
    return _Kind(keeping, further)


def _freed(table: Table, a: int) -> dict[int, float]:
    """What the activity's server adds to the slots as it comes free."""
    return {table.free[table.activities[a][0]]: 1} | (
        {table.set_up_for[a]: 1} if a in table.set_up_for else {}
    )


def _add_lines(table: Table, network: Network, freed: dict[int, dict[int, float]]) -> None:
    """With the triggers that move their jobs on."""
    stations: dict[tuple[int, ...], list[int]] = {}
    for s in table.rooms:
        if kinds := tuple(slot for slot, each in table.parked.items() if s in each.awaited):
            stations.setdefault(kinds, []).append(s)
    shared = Tally(slot for kinds in stations for slot in kinds)
    for kinds, awaited in stations.items():
        name = network.station_names[awaited[0]]
        line = Line(kinds, table.add_sum(f"blocked for {name}", kinds), range(0))
        onward = [
            Outcome({slot: -1, **freed.get(slot, {})}, table.parked[slot].place) for slot in kinds
        ]
        row, candidates = first_of(list(zip(kinds, onward, strict=True))), tuple[Outcome, ...]()
        is_small = (longest := _longest(table, network, kinds)) <= _LONGEST_LINE and len(
            kinds
        ) <= _MOST_KINDS
        if len(kinds) > 1 and is_small and all(shared[slot] == 1 for slot in kinds):
            line, row = _in_order(table, line, longest, onward, name)
        elif len(kinds) > 1:
            candidates = tuple(onward)
            table.clock_keys.append(f"buffer at {name}")
        rooms = (room for s in awaited for room in table.rooms[s])
        table.triggers += [Trigger(room, 1, line.length, row, candidates) for room in rooms]
        table.lines |= dict.fromkeys(kinds, line)


def _longest(table: Table, network: Network, kinds: tuple[int, ...]) -> int:
    sizes: dict[int, float] = {}
    for slot in (table.slots[n] for n in kinds):
        sizes[slot.station] = max(
            sizes.get(slot.station, 0), float(table.batch_sizes[slot.job_class])
        )
    return int(sum(network.servers[s] * size for s, size in sizes.items()))


def _in_order(
    table: Table, line: Line, longest: int, onward: list[Outcome], name: str
) -> tuple[Line, Outcome | Guard]:
    """With the row that moves its first job on. That leaves a gap, which a trigger closes."""
    home, numbers = table.slots[line.length].station, range(1, len(line.kinds) + 1)
    slots = [Slot(f"position {i + 1} for {name}", home, most=len(numbers)) for i in range(longest)]
    first, *_ = (table.add_slot(slot) for slot in slots)
    gap = table.add_slot(Slot(f"gap for {name}", home, most=longest, implied=True))
    steps: list[Outcome | Guard] = []
    for i in range(1, longest):
        shifts = (Outcome({first + i - 1: k, first + i: -k, gap: 1}) for k in numbers)
        steps.append(by_count(first + i, [Outcome({gap: -i}), *shifts]))
    table.triggers.append(
        Trigger(gap, 1, ONE, by_count(gap, [*steps, Outcome({gap: -longest})], 1))
    )
    leaving = [replace(o, change={**o.change, first: -k, gap: 1}) for k, o in enumerate(onward, 1)]
    return line._replace(positions=range(first, first + longest)), by_count(first, leaving, 1)


def _blocked(
    table: Table,
    network: Network,
    mode: Mode,
    kinds: dict[tuple[int, int], _Kind],
    outcome: Outcome,
) -> Outcome | Guard:
    """A batch always goes by the line, which passes on as many of its jobs as there is room for."""
    assert (a := mode.activity) is not None
    chute = next((n for n in outcome.change if (a, table.chutes.get(n)) in kinds), None)
    place = outcome.joins if chute is None else table.chutes[chute]
    if place is None or (a, place) not in kinds:
        return outcome
    (keeping, further), dropped = kinds[a, place], {*_freed(table, a), chute}
    jobs = [further] * int(outcome.change[chute] - 1) if chute and further else []
    change = {slot: by for slot, by in outcome.change.items() if slot not in dropped}
    row = _joining(
        table.lines[keeping], [*jobs, keeping], replace(outcome, change=change, joins=None)
    )
    if chute is not None:
        return row
    s, j = table.activities[a]
    for station in network.awaited(s, place):
        for room in table.rooms[station]:  # at its own station, a job keeps its place
            row = Guard(room, station != s, row, outcome)
    if place < network.n_classes and network.capacities[place] < math.inf and not network.delays[j]:
        return Guard(table.jobs[place], network.capacities[place], row, outcome)  # to be lost
    return row


def _joining(line: Line, jobs: list[int], outcome: Outcome) -> Outcome | Guard:
    """Jobs of these kinds go to the back of the line."""
    change, numbers = {**outcome.change, **Tally(jobs)}, [line.kinds.index(n) + 1 for n in jobs]
    places = (
        line.positions[n : n + len(jobs)]
        for n in range(max(len(line.positions) - len(jobs), 0) + 1)
    )
    rows = [
        replace(outcome, change=change | dict(zip(own, numbers, strict=False))) for own in places
    ]
    return by_count(line.length, rows)


def full_buffers(table: Table, network: Network) -> None:
    """Any job that has no server to block is lost, if it finds no place."""

    def guarded(outcome: Outcome) -> Outcome | Guard:
        k, j = outcome.joins, table.leaves(outcome)
        if k is None or k not in network.buffer_of or outcome.change.keys() & table.chutes.keys():
            return outcome
        if j is not None and (
            table.waiting[j] not in outcome.change
            or network.buffer_of.get(j) == network.buffer_of[k]
        ):
            return outcome
        counts = (*outcome.counts, Counter("rejection", k, float(network.rejection_costs[k])))
        row: Outcome | Guard = replace(outcome, joins=None, counts=counts, turned_away=k)
        for room in table.rooms[network.buffer_of[k]]:
            row = Guard(room, 1, row, outcome)
        return row

    if not table.rooms:
        return
    table.rewrite(guarded)
    for slot, (place, awaited) in table.parked.items():
        if place in network.buffer_of and not awaited:
            for room in table.rooms[network.buffer_of[place]]:
                table.count_in(room, [slot], -1)
