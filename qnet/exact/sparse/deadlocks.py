"""Deadlocks among the reachable states. One that can be reached is met in the end, for certain."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qnet.analysis.deadlock import are_deadlocked, deadlock_error, deadlock_in, possible_deadlock
from qnet.arrays import Bools, Floats, Ints
from qnet.exact.generator import SLOTS_CHUNK, chunks
from qnet.exact.sparse.row_index import RowIndex
from qnet.exact.sparse.states import Reachable
from qnet.matrix import Sparse, reachable
from qnet.model.table import PRESENT


def refuse_deadlock(space: Reachable, policy: str) -> None:
    """`space` is what the policy reaches."""
    if (dead := _deadlocked(space)).any():
        raise _error(space, dead, f"the network deadlocks under {policy}")


def doomed_positions(space: Reachable) -> RowIndex | None:
    """Those from which every policy may meet a deadlock. Raises if the start is one."""
    if not (dead := _deadlocked(space)).any():
        return None
    (movers, moved), (enders, reached), may_end = _edges(space)
    doomed, count, empty = dead, 0, _where(space, lambda slots: slots[:, PRESENT] == 0)
    while doomed.sum() > count:
        count, escapes = doomed.sum(), may_end.copy()
        escapes[enders[doomed[reached]]] = False
        steps = np.hstack([[movers, moved], [enders[escapes[enders]], reached[escapes[enders]]]])
        escapes[movers[~doomed[moved]]] = True
        if space.model.table.idling:  # to hold jobs back for good is no escape
            back = steps[::-1, ~doomed[steps].any(axis=0)]
            escapes &= reachable(empty, Sparse.of(back[0], back[1], 1.0, (len(dead), len(dead))))
        doomed = doomed | ~escapes
    if doomed[space.start]:
        rests = "" if space.model.table.idling else " that never rests a server (idling: false)"
        raise _error(space, dead, f"the network deadlocks under every policy{rests}")
    index = RowIndex(len(space.columns))
    index.add(space.index.rows[doomed])
    return index


def _deadlocked(space: Reachable) -> Bools:
    if not possible_deadlock(network := space.model.original):
        return np.zeros(space.index.count, np.bool_)
    return _where(space, partial(are_deadlocked, network))


def _where(space: Reachable, test: Callable[[Floats], Bools]) -> Bools:
    parts = chunks(space.index.count, SLOTS_CHUNK)
    return np.concatenate([test(space.slots_of(space.index.rows[part])) for part in parts])


def _error(space: Reachable, dead: Bools, cause: str) -> Exception:
    slots = space.slots(np.flatnonzero(dead)[:1])[0]
    return deadlock_error(cause, deadlock_in(space.model.original, slots))


def _edges(space: Reachable) -> tuple[Ints, Ints, Bools]:
    """The two ends [2, _] of the moves and of the events, and where a decision may end."""
    moves, events, ends = list[Any](), list[Any](), []
    for part in chunks(space.index.count, SLOTS_CHUNK):
        slots = space.slots_of(rows := space.index.rows[part])
        possible, may_end = space.moves(slots)
        timed = [(edge, own[may_end[own]]) for edge, own, _ in space.model.events(slots)]
        for found, edges in (moves, possible), (events, timed):
            found += [
                (part.start + own, space.find(space.changed(rows[own], e.change)))
                for e, own in edges
            ]
        ends.append(may_end)
    return np.hstack(moves), np.hstack(events), np.concatenate(ends)
