"""Measure the search's answer afresh, and mend it wherever a level is under the target.

A level that is only just under is measured for longer. If it stays under, the search mends
the staffing, and the new one is measured on a new sample.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Ints
from qnet.deadline import seconds_left
from qnet.estimate import Estimate
from qnet.measure.measure import Measurement
from qnet.measure.sampling import least_events
from qnet.plan.pools import Pools
from qnet.plan.search import Found, StaffingSearch
from qnet.spec.faults import named

Measuring = Callable[[Ints, int, int], Measurement]  # of a staffing, for so many events, by a seed

_SPARE = 1.2  # times the events that the precision is expected to need
_LONGER = 4  # times the events, for a close call
_MOST_RAISES = 4
_ROUGH = 3  # times the precision: a level that is known no better cannot call for a server


@dataclass(frozen=True)
class Cell:
    name: str
    interval: int | slice  # a goal that is not held in each is held over them all
    goal: int
    when: str
    level: Estimate
    target: float

    @property
    def slack(self) -> float:
        return self.level.value - self.target

    def __str__(self) -> str:
        percent = Estimate(100 * self.level.value, 100 * self.level.half_width)
        return f"{percent}% for {named('class', [self.name])}{self.when}"


def cells_of(pools: Pools, result: Measurement) -> Iterator[Cell]:
    parts = [interval.classes for interval in result.intervals] or [result.classes]
    for t, (share, j, target) in enumerate(pools.goals):
        name, held = pools.network.class_names[j], np.flatnonzero(pools.held[:, t]).tolist()
        for i in held:
            if level := getattr(parts[i][name], share):
                yield Cell(name, i, t, pools.whens[i], level, target)
        if len(held) < len(parts) and (level := getattr(result.classes[name], share)):
            yield Cell(name, slice(None), t, " over the whole period", level, target)


def confirmed(
    search: StaffingSearch, found: Found, precision: float, measure: Measuring
) -> tuple[Ints, Measurement]:
    pools, staffing, raises = search.pools, found.staffing, 0
    least, longer = least_events(found.trial.network), 1 if pools.varies else 2
    most = math.ceil(max(search.most_events, least))

    def needed(events: int, half_widths: list[float]) -> int:
        """For each level that the longest run could make so precise, or else that longest."""
        lengths = [events * (half_width / precision) ** 2 for half_width in half_widths]
        return math.ceil(min(max((n for n in lengths if n <= most), default=most), most))

    seen = found.trial.levels().half_widths
    events = max(math.ceil(_SPARE * needed(found.trial.events, seen[seen > 0].tolist())), least)
    while True:
        result = measure(staffing, events, search.seed + raises)
        cells = list(cells_of(pools, result))
        under = [cell for cell in cells if cell.slack < 0]
        close = [cell for cell in under if cell.slack + cell.level.half_width >= 0]
        firm = [c for c in under if c not in close or c.level.half_width <= _ROUGH * precision]
        wanted = needed(events, [cell.level.half_width for cell in cells])
        is_open = firm and len(close) == len(under) and longer
        more = math.ceil(_SPARE * wanted) if wanted > events else _LONGER * events if is_open else 0
        if events < most and more and _has_time(result, min(more, most)):
            events, longer = min(more, most), longer - (wanted <= events)
        elif firm and raises < _MOST_RAISES and _has_time(result, events):
            short = np.zeros(pools.held.shape, np.bool_)
            for cell in firm:
                short[cell.interval, cell.goal] = True
            staffing, raises = found.mended(staffing, short), raises + 1
        else:
            return staffing, result


def _has_time(last: Measurement, events: int) -> bool:
    return last.seconds * events / max(last.events, 1) < seconds_left()
