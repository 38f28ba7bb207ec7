"""The table's shapes and schedule, packed for the clock simulator beside its `Dynamics`."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints, Records
from qnet.model.dynamics import NONE, in_order, padded
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.planning.unavoidable import is_overloaded
from qnet.model.table import ONE, Table
from qnet.simulate.clocks.draws import Shapes, packed_shapes

# A job's clocks run while it waits, is served, is set up for, and while its server is down. A batch
# goes by those of its first job.
PATIENCE, WORK, SETUP, REPAIR = range(CLOCKS := 4)
_CLOCKS = {"busy": WORK, "setup": SETUP, "down": REPAIR}

_HOLDER = [
    *((name, "i8") for name in ("clock", "transition", "shape")),  # of the clock that runs there
    ("mean", "f8"),
    ("queue", "i8"),  # that of its jobs' class
    ("jobs", "i8"),  # in each unit
]
_STREAM = [("transition", "i8"), ("shape", "i8")]
_DOWN = [("slot", "i8"), ("station", "i8"), ("is_last", "?")]  # of its station
_STAGE = [("end", "f8"), ("interval", "i8")]
# The clock restarts at this many times the shortest mean time, so each time keeps eleven digits.
_LONGEST_READING = 2**14
_TIE = 1e-9  # of the shortest mean time


class Timing(NamedTuple):
    shapes: Shapes
    holders: Records  # [slots], for those that are among the table's holders
    first_queue: int  # the slots `waiting[0]` and `busy[0]`
    first_busy: int
    beyond_queues: Ints  # the holders that a decision can fill
    junctions: Ints  # their slots
    job_shapes: Ints  # [J, clocks], of those that are drawn as a job comes; NONE if one never runs
    streams: Records  # the transitions that have a clock of their own
    stream_means: Floats  # [intervals, streams]
    memoryless: Ints  # the transitions that have no shape
    stages: Records  # none without a period
    stage_changes: Records
    on_shift: Floats  # [intervals, S], with a period
    down_modes: Records  # by station
    closes: bool  # no job comes after a horizon
    longest_reading: float
    tie: float  # events this close are simultaneous; 0 where that has no chance


@lru_cache(16)
def timing_of(network: Network) -> Timing:
    table = table_of(network)
    transitions = in_order(table)
    shapes = list(dict.fromkeys(each.shape for each in transitions if each.shape))
    holders = _holders(table)
    job_shapes = np.full((network.n_classes, 2 + (SETUP in holders["clock"])), NONE, np.int64)
    intervals = 1 + max((stage.interval for stage in table.schedule), default=0)
    streams, means = [], []
    for t, (driver, rate, _, shape, profile) in enumerate(transitions):
        if shape and driver == ONE:
            streams.append((t, shapes.index(shape)))
            means.append(
                [1 / each if each else math.inf for each in profile or (rate,) * intervals]
            )
        elif shape:
            holder = holders[driver]
            holder["transition"], holder["shape"], holder["mean"] = t, shapes.index(shape), 1 / rate
            if holder["clock"] != REPAIR:
                job_shapes[table.waiting.index(holder["queue"]), holder["clock"]] = holder["shape"]
    shortest = shortest_time(table)
    can_tie = bool(table.schedule) or any(shape.discrete for shape in shapes)
    ends = [float(stage.start) for stage in table.schedule[1:]] + [1.0]
    stages = [(table.period * end, each.interval) for end, each in zip(ends, table.schedule)]  # noqa: B905
    changes = {k: table.effect(stage.end) for k, stage in enumerate(table.schedule)}
    return Timing(
        shapes=packed_shapes(shapes),
        holders=holders,
        first_queue=table.waiting.start,
        first_busy=table.busy.start,
        beyond_queues=np.flatnonzero(
            (holders["queue"] != NONE) & ~np.isin(holders["clock"], (PATIENCE, REPAIR))
        ),
        junctions=np.array([junction.slot for junction in table.junctions], np.int64),
        job_shapes=job_shapes,
        streams=np.array(streams, _STREAM),
        stream_means=np.reshape(means, (len(streams), intervals)).T.astype(np.float64, order="C"),
        memoryless=np.flatnonzero([each.shape is None for each in transitions]),
        stages=np.array(stages, _STAGE),
        stage_changes=padded(changes, max(len(changes), 1)),
        on_shift=np.array(
            network.period.interval_servers if network.period else [[]], np.float64, order="C"
        ),
        down_modes=_down_modes(table),
        closes=is_overloaded(network),
        longest_reading=_LONGEST_READING * shortest,
        tie=_TIE * shortest * can_tie,
    )


def _down_modes(table: Table) -> Records:
    modes = sorted((mode.station, mode.slot) for mode in table.modes if mode.kind == "down")
    lasts = dict(modes)
    return np.array([(slot, s, lasts[s] == slot) for s, slot in modes], _DOWN)


def _holders(table: Table) -> Records:
    holders = np.array([(NONE, NONE, NONE, 0.0, NONE, 0)] * len(table.slots), _HOLDER)
    for slot, jobs in table.holders.items():
        j = table.slots[slot].job_class
        holders[slot]["queue"], holders[slot]["jobs"] = (
            NONE if j is None else table.waiting[j],
            jobs,
        )
    holders["clock"][table.waiting] = PATIENCE
    for mode in (mode for mode in table.modes if mode.kind in _CLOCKS):
        holders[mode.slot]["clock"] = _CLOCKS[mode.kind]
        if mode.activity is not None:
            holders[mode.slot]["queue"] = table.waiting[table.activities[mode.activity][1]]
    return holders


def shortest_time(table: Table) -> float:
    """Of the mean times of the transitions, for one unit in the driver."""
    return 1 / max(max((each.rate, *each.profile)) for each in table.transitions)


def longest_time(table: Table) -> float:
    longest = 1 / min(each.rate for each in table.transitions)
    return max(longest, table.period) if math.isfinite(table.period) else longest
