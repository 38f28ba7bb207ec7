"""The table, packed into arrays for compiled loops.

Ragged lists are stored flat: the items of row i are `start[i]` up to `start[i + 1]`.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints, Records
from qnet.matrix import starts
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import Change, Counter, Guard, Outcome, Transition, outcomes_of
from qnet.model.table import ONE, Table

NOTHING = 0  # the outcome that changes nothing: a tick of a clock
NONE = -1  # in place of a class or a slot

# Its outcomes are `first` up to `last`.
_TRANSITION = [("driver", "i8"), ("rate", "f8"), ("first", "i8"), ("last", "i8")]
_OUTCOME = [
    ("probability", "f8"),
    # A guard has a slot here, and leads to outcome `below` or to the one after it.
    ("guard", "i8"),
    ("limit", "f8"),
    ("below", "i8"),
    ("cost", "f8"),
    ("leaves", "i8"),
    ("joins", "i8"),
    ("from_queue", "i8"),  # 1 if the job that leaves was waiting
    ("leavers", "i8"),  # more than one at the end of a batch; below 0 if a move brings new jobs
    ("sent", "i8"),  # the jobs that it brings to junctions
    ("parked", "i8"),  # and those that it blocks or delays
    ("passes", "i8"),
    ("source", "i8"),  # the holder that loses a unit,
    ("target", "i8"),  # and the mode that a server goes into
    ("turned_away", "i8"),
    ("arrival", "i8"),  # the jobs that came from outside, whether or not they got in
]
_ENTRY = [("index", "i8"), ("amount", "f8")]
# Its classes are `first` up to `last` of `Moves.behind`.
_OPTION = [("outcome", "i8"), ("refuses", "?"), ("first", "i8"), ("last", "i8")]
_JUNCTION = [("slot", "i8"), ("first", "i8"), ("last", "i8")]  # with its options

# Its needs are `first` up to `last`. It has room if either of its `rooms` is above 0.
_CLASS = [
    *((name, "i8") for name in ("pool", "first", "last")),
    ("at_hand", "f8"),  # new jobs, if it is never empty
    ("rooms", "i8", (2,)),
]
_NEED = [("slot", "i8"), ("least", "f8"), ("unless", "i8")]
# Its candidates are the outcomes `first` up to `last`.
_TRIGGER = [
    ("least", "f8"),
    *((name, "i8") for name in ("slot", "also", "outcome", "first", "last")),
]


class Conditions(NamedTuple):
    """What a start or an arrival depends on beyond its own class, and what a count sets off."""

    classes: Records
    needs: Records
    has_sources: bool
    contests: Ints  # [S, 2]: the span of the activities with which each station competes for units
    competes: bool  # whether any does
    triggers: Records


class Moves(NamedTuple):
    """Decisions beyond the plain start."""

    starts: Ints  # [A], an outcome for each activity
    plain: bool  # whether all of those are plain
    set_up_for: Ints  # [A], the slot of the free servers that need no set-up; or NONE
    batch_sizes: Floats  # [J]
    least_jobs: Floats  # [J], that must wait before a move can take any
    junctions: Records
    options: Records
    behind: Ints
    room: Floats  # [J]
    conditions: Any  # None if there are none, so that nothing is compiled for them


class Dynamics(NamedTuple):
    initial: Floats  # [slots]
    transitions: Records  # by the station of their driver
    outcomes: Records  # [R]
    # Rows are padded to one length, since a loop of varying length is mispredicted.
    changes: Records  # [R, _], of slots
    counts: Records  # [R, _], of the counters that are tallied
    n_counters: int
    moves: Any  # None with plain starts and no junction, so that nothing is compiled for them
    # [A]. A station's activities are consecutive.
    activity_class: Ints
    activity_station: Ints
    station_start: Ints
    # A class's activities, the fastest first.
    class_start: Ints
    class_activities: Ints
    group_start: Ints
    group_activities: Ints
    preemptive: bool
    idling: bool
    flexible: bool
    unlimited: bool  # whether any station is


@lru_cache(16)
def dynamics_of(network: Network) -> Dynamics:
    """Readers share the result, and must not change it."""
    table, groups = table_of(network), network.activity_groups
    classes, stations = network.activity_class, network.activity_station
    rows: list[_Row] = [_Row(1.0, Outcome(), 0)]
    transitions = []
    for driver, rate, outcomes, *_ in in_order(table):
        transitions.append((driver, rate, len(rows), len(rows) + len(outcomes)))
        rows += [_Row(chance, row, _arrivals(table, row)) for chance, row in outcomes]
    moves = None if table.only_starts else _moves(network, table, len(rows))
    if moves:
        rows += [_Row(1.0, row, 0) for row in table.chosen]
    return Dynamics(
        table.initial(),
        np.array(transitions, _TRANSITION),
        *_packed(table, rows),
        n_counters=len(tallied_counters(table)),
        moves=moves,
        activity_class=classes.copy(),
        activity_station=stations.copy(),
        station_start=starts(stations, network.n_stations),
        class_start=starts(classes, network.n_classes),
        class_activities=np.lexsort((-network.services.values, classes)),
        group_start=starts(groups, int(groups.max()) + 1),
        group_activities=np.argsort(groups, kind="stable"),
        preemptive=table.preemptive,
        idling=table.idling,
        flexible=network.flexible,
        unlimited=bool(network.unlimited.any()),
    )


def _moves(network: Network, table: Table, first_row: int) -> Moves:
    rows = first_row + np.arange(len(table.moves) + len(table.options))
    behind = np.cumsum([0, *(len(option.classes) for option in table.options)])
    refuses = [option.place is None for option in table.options]
    options = zip(rows[len(table.moves) :], refuses, behind, behind[1:], strict=False)
    ends = np.cumsum([0, *(len(junction.options) for junction in table.junctions)])
    junctions = zip((each.slot for each in table.junctions), ends, ends[1:], strict=False)
    return Moves(
        starts=rows[: len(table.moves)],
        plain=table.plain,
        set_up_for=np.array([table.set_up_for.get(a, NONE) for a in range(len(table.moves))]),
        batch_sizes=table.batch_sizes.copy(),
        least_jobs=table.least_jobs.copy(),
        junctions=np.array(list(junctions), _JUNCTION),
        options=np.array(list(options), _OPTION),
        behind=np.array([j for option in table.options for j in option.classes], np.int64),
        room=table.room.copy(),
        conditions=_conditions(network, table, first_row + len(rows)),
    )


def _conditions(network: Network, table: Table, first_row: int) -> Conditions | None:
    if not (table.needs or table.pools or table.at_hand or table.rooms or table.triggers):
        return None
    return Conditions(
        classes=_classes(network, table),
        needs=np.array(
            [(*need, u or NONE) for j in sorted(table.needs) for *need, u in table.needs[j]], _NEED
        ),
        has_sources=bool(table.at_hand),
        contests=_contests(network),
        competes=network.competes,
        triggers=_triggers(table, first_row),
    )


def _classes(network: Network, table: Table) -> Records:
    classes, every = np.zeros(network.n_classes, _CLASS), range(network.n_classes)
    classes["pool"] = [table.pools.get(j, table.waiting[j]) for j in every]
    classes["last"] = np.cumsum(counts := [len(table.needs.get(j, ())) for j in every])
    classes["first"], classes["rooms"] = classes["last"] - counts, ONE
    classes["at_hand"] = table.batch_sizes * np.isin(every, list(table.at_hand))
    for j, s in network.buffer_of.items():
        classes["rooms"][j] = table.rooms[s]
    return classes


def _contests(network: Network) -> Ints:
    bounds, ends = network.skills.start, np.zeros(network.n_stations, np.int64)
    np.maximum.at(ends, network.contests, bounds[1:])
    return np.column_stack([bounds[network.contests], ends[network.contests]])


def _triggers(table: Table, first_row: int) -> Records:
    own = table.triggers
    ends = first_row + len(own) + np.cumsum([0, *(len(each.oldest_of) for each in own)])
    rows = [(t.least, t.slot, t.also, first_row + n, *ends[n : n + 2]) for n, t in enumerate(own)]
    return np.array(rows, _TRIGGER)


def in_order(table: Table) -> list[Transition]:
    """As they are packed: by the station of their driver."""
    return sorted(table.transitions, key=lambda each: table.slots[each.driver].station)


@lru_cache(16)
def tallied_counters(table: Table) -> list[Counter]:
    """Those that depend on a guard or a move. The mean of any other follows from its rates,
    but only in the Markov simulator: the clock simulator tallies them all.
    """
    if table.clocked:
        outcomes = (row for row in table.rows() if isinstance(row, Outcome))
        counted = {counter for outcome in outcomes for counter in table.counts(outcome)}
        return sorted(counted.union(table.lateness))
    counters = [
        c for move in table.chosen for each in outcomes_of(move) for c in table.counts(each)
    ]
    for guard in (row for row in table.rows() if isinstance(row, Guard)):
        sides = [table.counts(each) for each in outcomes_of(guard)]
        counters += [c for own in sides for c in own if len({s.count(c) for s in sides}) > 1]
    return sorted(set(counters))


class _Row(NamedTuple):
    probability: float
    content: Outcome | Guard
    arrival: int


def _arrivals(table: Table, row: Outcome | Guard) -> int:
    outside = (each for each in outcomes_of(row) if table.leaves(each) is None)
    return max(((each.joins is not None) + table.sent(each) for each in outside), default=0)


def _packed(table: Table, rows: list[_Row]) -> tuple[Records, Records, Records]:
    """The outcomes, their changes and their counts. Each guard's two sides join the rows."""
    columns = {counter: c for c, counter in enumerate(tallied_counters(table))}
    records: list[tuple[float, ...]] = []
    changes: dict[int, Change] = {}
    counts: dict[int, Change] = {}
    holders = table.holders
    modes = holders.keys() - {*table.waiting, *table.junction_at, *table.parked}
    for r, (probability, row, arrival) in enumerate(rows):
        if isinstance(row, Guard):
            nobody = NONE, NONE, 0, 0, 0, 0, 0, NONE, NONE, NONE
            records.append((probability, row.slot, row.limit, len(rows), 0, *nobody, arrival))
            rows += _Row(1.0, row.below, arrival), _Row(1.0, row.otherwise, arrival)
            continue
        j, k, own = table.leaves(row), row.joins, table.counts(row)
        from_queue = j is not None and row.change.get(table.waiting[j], 0) < 0
        source = next((n for n, by in row.change.items() if by < 0 and n in holders), None)
        target = next((n for n, by in row.change.items() if by > 0 and n in modes), None)
        moved = table.leavers(row), table.sent(row), table.parks(row), row.passes
        job = j, k, from_queue, *moved, source, target, row.turned_away
        ends, cost = (NONE if end is None else end for end in job), sum(c.cost for c in own)
        records.append((probability, NONE, 0, NOTHING, cost, *ends, arrival))
        changes[r], counts[r] = (
            table.effect(row),
            {columns[c]: own.count(c) for c in dict.fromkeys(own) if c in columns},
        )
    return np.array(records, _OUTCOME), padded(changes, len(rows)), padded(counts, len(rows))


def padded(changes: Mapping[int, Change], n_rows: int) -> Records:
    """[rows, the longest]. The padding adds 0."""
    lengths = np.zeros(n_rows, np.int64)
    lengths[list(changes)] = [len(change) for change in changes.values()]
    entries = np.zeros((n_rows, lengths.max()), _ENTRY)
    items = (item for change in changes.values() for item in change.items())
    entries[np.arange(lengths.max()) < lengths[:, None]] = np.fromiter(items, _ENTRY)
    return entries
