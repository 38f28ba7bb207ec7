"""What a staffing's fresh measurement and its search leave in doubt, as warnings."""

from collections.abc import Iterator

import numpy as np

from qnet.arrays import Ints
from qnet.measure.measure import Measurement
from qnet.plan.confirming import Cell
from qnet.plan.pools import Pools
from qnet.plan.search import Found, StaffingSearch
from qnet.spec.faults import quoted
from qnet.warning import CodedWarning

_FINER = "a finer --precision may settle it"


def unseen_classes(pools: Pools, result: Measurement) -> Iterator[CodedWarning]:
    parts = [interval.classes for interval in result.intervals] or [result.classes]
    for t, (share, j, _) in enumerate(pools.goals):
        name, held = pools.network.class_names[j], pools.held[:, t] & (pools.flows[:, j] > 0)
        own = [(pools.whens[i], parts[i]) for i in np.flatnonzero(held)]
        for when, classes in *own, ("", result.classes):
            if getattr(classes[name], share) is None:
                yield CodedWarning(
                    "class_unseen",
                    f"no job of class {quoted(name)} was seen{when}, so the servers were not "
                    "chosen for its level, which may be far too low",
                    "raise its rate and staff again",
                )


def close_calls(
    pools: Pools, found: Found, staffing: Ints, cells: list[Cell]
) -> Iterator[CodedWarning]:
    """Why the answer may be too few, and then each cheaper one that may be enough."""
    more = f"{staffing[0] + 1} may be needed" if pools.blocks == (1,) else "more may be needed"
    calls = sorted(found.close_calls(), key=lambda call: -call[1] + call[2])
    own = [
        (f"the level is {cell}", cell.target)
        for cell in cells
        if abs(cell.slack) <= cell.level.half_width
    ]
    own += [(_found(level), goal) for each, level, goal in calls if (each == staffing).all()]
    doubts = [(staffing, *each, more) for each in own[:1]]
    for other, level, goal in calls:
        if pools.costs @ other < pools.costs @ staffing:
            doubts.append((other, _found(level), goal, "they may be enough"))
    for servers, seen, goal, outcome in doubts:
        cause = f"with {pools.in_words(servers)} {seen}, too close to {100 * goal:g}% to tell"
        yield CodedWarning("borderline", f"{cause}, so {outcome}", _FINER)


def _found(level: float) -> str:
    return f"the search found a level of {100 * level:.1f}%"


def shortfalls(
    search: StaffingSearch, staffing: Ints, events: int, cells: list[Cell], precision: float
) -> Iterator[CodedWarning]:
    if search.cut_short:
        yield CodedWarning(
            "search_cut_short",
            "the time ran out during the search, so the servers are rough; give more --minutes",
        )
    if short := [cell for cell in cells if cell.slack < 0]:
        more = f", and {len(short) - 1} more of the {len(cells)} fall short" * (len(short) > 1)
        worst = min(short, key=lambda cell: cell.slack)
        yield CodedWarning(
            "level_missed",
            f"the fresh measurement has a level of only {worst}{more}",
            "more servers are needed there, and more --minutes may find how many",
        )
    open_ones = (cell for cell in cells if cell.slack < cell.level.half_width)
    if wide := [cell for cell in open_ones if cell.level.half_width > precision]:
        widest = max(wide, key=lambda cell: cell.level.half_width)
        minutes = search.minutes_for(events * (widest.level.half_width / precision) ** 2)
        yield CodedWarning(
            "level_imprecise",
            f"{len(wide)} of the {len(cells)} levels could not be measured to ± "
            f"{100 * precision:.2g} points, the widest being {widest}",
            f"that would take about --minutes {minutes}",
        )
    pools = search.pools
    for name, servers in zip(pools.names, pools.parts(staffing), strict=True):
        if servers.sum() == 1 and pools.network.flexible:
            cause = f"a spec cannot have fewer servers, so {quoted(name)} may need none"
            yield CodedWarning("may_need_none", cause)
