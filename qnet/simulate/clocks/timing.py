"""The table's distributions and schedule, packed for the clock simulator beside its `Dynamics`.

A *source* is a clock that belongs to no job. A transition that ONE drives with a distribution is
one, such as an arrival stream. Those with no memory share one for each station and rate, such as a
station's failures. Its pace is that rate times the units in their drivers, whatever those units are
doing.
"""

import math
from collections import Counter, defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.deadlock import possible_deadlock
from qnet.analysis.network import analysis_of
from qnet.analysis.unavoidable import is_overloaded
from qnet.arrays import Bools, Floats, Ints, Records
from qnet.errors import InputError
from qnet.matrix import Sparse
from qnet.model.distributions import EXPONENTIAL, Distribution
from qnet.model.dynamics import NONE, dynamics_of, in_order, padded, tallied_counters
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import DOWN, Transition, outcomes_of, usual_outcome
from qnet.model.table import ONE, Table
from qnet.simulate.clocks.draws import Distributions, packed_distributions
from qnet.simulate.clocks.keys import key_of_name

# A job's clocks run while it waits and while it is served. From AWAY on there is one for each other
# kind of mode. A batch goes by those of its first job.
PATIENCE, WORK, AWAY = range(3)

_HOLDER = [
    *(
        (name, "i8") for name in ("clock", "transition", "distribution")
    ),  # of the clock that runs there
    ("mean", "f8"),
    ("queue", "i8"),  # that of its jobs' class
    ("jobs", "i8"),  # in each unit
    ("junction", "i8"),  # if the slot is one's
    ("down_at", "i8"),  # the station, if its servers are down, and there are shifts
    ("waits", "?"),  # its jobs count as waiting
    ("parks", "?"),
    ("keeps_server", "?"),  # of those that park
    ("rides", "?"),
]
_VISIT = [
    ("level", "i8"),
    ("name", "u8"),
    ("lead_time", "f8"),
    ("initial_due", "f8"),  # of a job that is there at time 0
    ("distributions", "i8", (AWAY,)),
]  # NONE for a clock that never runs
# Its transitions are `first` up to `last` of `Timing.members`. A stream has a rate of 0.
_SOURCE = [("name", "u8"), ("distribution", "i8"), ("rate", "f8"), ("first", "i8"), ("last", "i8")]
_STAGE = [("end", "f8"), ("interval", "i8"), ("new_demand", "?")]

# The clock restarts at this many times the shortest mean time, so each time keeps eleven digits.
_LONGEST_READING = 2**14
_TIE = 1e-9  # of the shortest mean time


class Timing(NamedTuple):
    distributions: Distributions
    holders: Records  # [slots], for those that are among the table's holders
    first_queue: int  # the slots `waiting[0]`, `busy[0]` and `free[0]`
    first_busy: int
    first_free: int
    visits: Records  # [J]
    ends_start: Ints  # of the classes that end each class's lead time
    ends: Ints
    lateness: Ints  # [_, 2]: each class that pays for it, and its counter
    mean_gap: float  # between two jobs from outside
    sources: Records  # the streams first
    members: Ints
    source_of: Ints  # [slots]: the source with no memory that it drives, or NONE
    stream_means: Floats  # [intervals, streams]
    demand: int  # the distribution of the factor on the arrival rates, or NONE
    stages: Records  # none without a period
    stage_changes: Records
    on_shift: Floats  # [intervals, S]
    down_start: Ints  # of each station's `down_slots`
    down_slots: Ints
    wake_start: Ints  # [outcomes + 1]
    woken: Ints  # the triggers that each outcome may enable
    unsettles: Bools  # [outcomes]: whether a move may enable a trigger, or another station's move
    has_riders: bool
    may_deadlock: bool
    most_new: int  # rows that one step can take, for jobs and for servers
    closes: bool  # no job comes after a horizon
    longest_reading: float
    tie: float  # events this close are simultaneous; 0 where that has no chance


@lru_cache(16)
def timing_of(network: Network) -> Timing:
    table, analysis = table_of(network), analysis_of(network)
    _check_moves(network, table)
    transitions, holders = in_order(table), _holders(table)
    demand = [Distribution("gamma", table.demand_cv)] if table.demand_cv else []
    used = dict.fromkeys(
        [EXPONENTIAL, *(each.distribution for each in transitions if each.distribution), *demand]
    )
    distributions = {distribution: number for number, distribution in enumerate(used)}
    visits = np.zeros(network.n_classes, _VISIT)
    visits["level"], visits["distributions"] = analysis.levels, NONE
    for t, (driver, rate, _, distribution, _) in enumerate(transitions):
        if distribution and driver != ONE:
            holder = holders[driver]
            holder["transition"], holder["distribution"], holder["mean"] = (
                t,
                distributions[distribution],
                1 / rate,
            )
            if holder["clock"] < AWAY:
                visits["distributions"][holder["queue"] - table.waiting.start, holder["clock"]] = (
                    distributions[distribution]
                )
    streams = [each for each in transitions if each.distribution and each.driver == ONE]
    rates = np.zeros((len(analysis.durations), len(streams)))
    for column, stream in zip(rates.T, streams, strict=True):
        column[:] = stream.profile or stream.rate
    down, shortest = np.flatnonzero(holders["down_at"] != NONE), shortest_time(table)
    downs = Sparse.of(holders["down_at"][down], down, 1.0, (network.n_stations, len(holders)))
    can_tie = bool(table.schedule or table.riding) or any(
        distribution.discrete for distribution in distributions
    )
    ends = [float(stage.start) for stage in table.schedule[1:]] + [1.0]
    stages = [
        (table.period * end, each.interval, each.new_demand)
        for end, each in zip(ends, table.schedule, strict=False)
    ]
    changes = {k: table.effect(stage.end) for k, stage in enumerate(table.schedule)}
    visits["lead_time"], n = table.targets.lead_times, network.n_classes
    pairs = ((j, k, 1) for j, own in enumerate(table.targets.lead_time_ends) for k in own)
    stops = Sparse.of_entries(pairs, (n, n))
    columns = {counter: c for c, counter in enumerate(tallied_counters(table))}
    sources = _sources(table, transitions, distributions)
    visits["name"] = [key_of_name(name) for name in network.class_names]
    if table.initial_jobs.any():
        left = analysis.remaining_work
        visits["initial_due"] = analysis.allowances * left / (left + analysis.work_before)
    return Timing(
        packed_distributions(list(distributions)),
        holders,
        table.waiting.start,
        table.busy.start,
        table.free.start,
        visits,
        stops.start,
        stops.columns,
        np.reshape([(c.job_class, columns[c]) for c in table.lateness], (-1, 2)).astype(np.int64),
        float(1 / (analysis.entry_rates.sum() or 1.0)),
        *sources,
        stream_means=np.divide(1, rates, out=np.full(rates.shape, math.inf), where=rates > 0),
        demand=distributions[demand[0]] if demand else NONE,
        stages=np.array(stages, _STAGE),
        stage_changes=padded(changes, max(len(changes), 1)),
        on_shift=analysis.interval_servers.astype(np.float64),
        down_start=downs.start,
        down_slots=downs.columns,
        **_knock_ons(network, table),
        has_riders=bool(table.riding),
        may_deadlock=bool(possible_deadlock(network)),
        most_new=(len(sources[0]) + 1) * table.most_at_once
        + 1
        + int(table.initial_jobs.sum())
        + _most_in_a_decision(network, table),
        closes=is_overloaded(network),
        longest_reading=_LONGEST_READING * shortest,
        tie=_TIE * shortest * can_tie,
    )


def _knock_ons(network: Network, table: Table) -> dict[str, Any]:
    changes, slots = dynamics_of(network).changes, len(table.slots)
    rows, places = np.nonzero(changes["amount"] > 0)
    rises = Sparse.of(rows, changes["index"][rows, places], 1.0, (len(changes), slots))
    read = ((n, t, 1) for t, each in enumerate(table.triggers) for n in (each.slot, each.also))
    wakes = rises.times(Sparse.of_entries(read, (slots, len(table.triggers) + 1)))
    frees = rises @ np.isin(range(slots), list(table.resources.values())) > 0
    return {
        "wake_start": wakes.start,
        "woken": wakes.columns,
        "unsettles": frees | (np.diff(wakes.start) > 0),
    }


def _most_in_a_decision(network: Network, table: Table) -> int:
    """Of the jobs that it releases, and the servers that it stops."""
    servers, most = analysis_of(network).servers, 0.0
    for s, j in table.activities:
        units = (table.slots[need.slot].most for need in table.needs.get(j, ()))
        most += (j in table.at_hand) * min([servers[s] * table.batch_sizes[j], *units])
    return int(most + servers[list(analysis_of(network).maintenance)].sum())


def _check_moves(network: Network, table: Table) -> None:
    for outcome in (each for move in table.moves for each in outcomes_of(move)):
        if outcome.joins is not None or table.leaves(outcome) is not None:
            raise InputError(
                f"the clock simulator cannot take {', '.join(network.feature_names)}, in which a "
                "decision takes a job out of its class; use --method exact"
            )


def _sources(
    table: Table, transitions: list[Transition], distributions: dict[Distribution, int]
) -> tuple[Records, Ints, Ints]:
    """With their transitions, and the source that each slot drives.

    A source is known by the names in it, so it has the same draws in a spec that has others too.
    """
    found: list[tuple[str, int, float, list[int]]] = []
    by_driver, alike = defaultdict(list), defaultdict[tuple[int, float], list[int]](list)
    for t, (driver, _, outcomes, distribution, _) in enumerate(transitions):
        if distribution is None:
            by_driver[driver].append(t)
        elif driver == ONE:
            changed = table.effect(usual_outcome(outcomes[0][1]))
            found.append(
                (table.slots[max(changed, default=ONE)].name, distributions[distribution], 0.0, [t])
            )
    for driver, own in by_driver.items():
        alike[table.slots[driver].station, sum(transitions[t].rate for t in own)] += own
    source_of = np.full(len(table.slots), NONE, np.int64)
    for (s, rate), own in alike.items():
        source_of[[transitions[t].driver for t in own]] = len(found)
        found.append((table.slots[table.free[s]].name, distributions[EXPONENTIAL], rate, own))
    seen, members, sources = Counter[str](), list[int](), list[Any]()
    for name, number, rate, own in found:
        seen[name] += 1
        key = key_of_name(f"{seen[name]} {name}")
        sources.append((key, number, rate, len(members), len(members) + len(own)))
        members += own
    return np.array(sources, _SOURCE), np.array(members, np.int64), source_of


def _holders(table: Table) -> Records:
    holders = np.zeros(len(table.slots), _HOLDER)
    for key in "clock", "transition", "distribution", "queue", "junction", "down_at":
        holders[key] = NONE
    for slot, jobs in table.holders.items():
        j = table.slots[slot].job_class
        holders["queue"][slot], holders["jobs"][slot] = (
            NONE if j is None else table.waiting[j],
            jobs,
        )
    holders["clock"][table.waiting] = PATIENCE
    holders["junction"][list(table.junction_at)] = list(table.junction_at.values())
    clocks = {kind: clock for clock, kind in enumerate(["busy", *table.away_kinds], WORK)}
    holders["clock"][list(table.parked)], holders["parks"][list(table.parked)] = (
        WORK + len(clocks),
        True,
    )
    holders["clock"][table.riding], holders["rides"][table.riding] = WORK, True
    holders["waits"] = [slot.waits for slot in table.slots]
    for mode in (mode for mode in table.modes if mode.kind in clocks):
        holders["clock"][mode.slot], holders["waits"][mode.slot] = clocks[mode.kind], mode.is_away
        holders["keeps_server"][mode.slot] = mode.slot in table.parked
        if mode.activity is not None:
            holders["queue"][mode.slot] = table.waiting[table.activities[mode.activity][1]]
        if mode.kind in DOWN and table.schedule:
            holders["down_at"][mode.slot] = mode.station
    return holders


def shortest_time(table: Table) -> float:
    """Of the mean times of the transitions, for one unit in the driver."""
    return 1 / max(max((each.rate, *each.profile)) for each in table.transitions)


def longest_time(table: Table) -> float:
    longest = 1 / min(each.rate for each in table.transitions)
    return max(longest, table.period) if math.isfinite(table.period) else longest
