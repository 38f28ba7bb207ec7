"""Integrals over time, brought up to date only for the slots that change.

The ledger also counts the units that drive each source without a memory, so that its clock is set
again only when their number has changed. It is empty whenever the event loop is not running.
"""

from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Bools, Floats, Ints, Records
from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE, Dynamics
from qnet.model.state import State
from qnet.model.table import ONE, PRESENT
from qnet.simulate.clocks.record import Record
from qnet.simulate.clocks.timing import Timing
from qnet.simulate.clocks.workloads import Workloads, add_work
from qnet.simulate.totals import Tallies

_LINE = [*((name, "f8") for name in ("count", "since", "integral", "squares")), ("source", "i8")]


class Pending(NamedTuple):
    """A set of numbers that is quick to list."""

    items: Ints  # the last entry is how many there are
    listed: Bools


def new_pending(size: int) -> Pending:
    return Pending(np.zeros(size + 1, np.int64), np.zeros(size, np.bool_))


@inline
def put(pending: Pending, item: int) -> None:
    """The items are kept in order."""
    if not pending.listed[item]:
        pending.listed[item], place = True, pending.items[-1]
        pending.items[-1] += 1
        while place and pending.items[place - 1] > item:
            pending.items[place], place = pending.items[place - 1], place - 1
        pending.items[place] = item


@inline
def empty(pending: Pending) -> None:
    for i in range(pending.items[-1]):
        pending.listed[pending.items[i]] = False
    pending.items[-1] = 0


class Ledger(NamedTuple):
    lines: Records  # for each slot, and then for each station's servers that are down on shift
    units: Floats  # [sources]
    changed: Pending  # the sources whose units have
    unpaid: Floats  # [J], the time past due
    workloads: Any  # or None, where nobody asks


def new_ledger(timing: Timing, workloads: Workloads | None) -> Ledger:
    lines = np.zeros(len(timing.holders) + timing.on_shift.shape[1], _LINE)
    lines["source"] = np.append(timing.source_of, [NONE] * timing.on_shift.shape[1])
    sources = len(timing.sources)
    return Ledger(
        lines, np.zeros(sources), new_pending(sources), np.zeros(len(timing.visits)), workloads
    )


@inline
def enter(ledger: Ledger, slot: int, count: float, now: float) -> None:
    """From now on the slot has this count."""
    line = ledger.lines[slot]
    area = line.count * (now - line.since)
    line.integral += area
    line.squares += area * line.count
    if line.source != NONE:  # servers on overtime take `free` below 0
        ledger.units[line.source] += max(count, 0.0) - max(line.count, 0.0)
        put(ledger.changed, line.source)
    add_work(ledger.workloads, slot, count - line.count)
    line.count, line.since = count, now


@inline
def enter_outcome(ledger: Ledger, model: Dynamics, state: State, outcome: int, now: float) -> None:
    for i in range(model.changes.shape[1]):
        entry = model.changes[outcome, i]
        if not entry.amount:
            break
        enter(ledger, entry.index, state.slots[entry.index], now)


@inline
def enter_down(
    ledger: Ledger, timing: Timing, state: State, s: int, interval: int, now: float
) -> None:
    """Repairs go on off shift, where they cost nothing."""
    down = 0.0
    for i in range(timing.down_start[s], timing.down_start[s + 1]):
        down += state.slots[timing.down_slots[i]]
    enter(ledger, len(state.slots) + s, min(down, timing.on_shift[max(interval, 0), s]), now)


@inline
def enter_all(ledger: Ledger, timing: Timing, state: State, interval: int, now: float) -> None:
    for slot in range(len(state.slots)):
        enter(ledger, slot, state.slots[slot], now)
    for s in range(len(state.free)):
        enter_down(ledger, timing, state, s, interval, now)


@inline
def post(
    ledger: Ledger, state: State, tallies: Tallies, record: Record, interval: int, now: float
) -> None:
    """Empty the integrals into the tallies and the record. Past the horizon they are dropped."""
    slots, sums = len(state.slots), len(state.slots) - len(tallies.slots)
    by_interval = interval != NONE and len(record.integrals) > 0
    for n in range(len(ledger.lines)):
        line = ledger.lines[n]
        area = line.count * (now - line.since)
        integral, squares = line.integral + area, line.squares + area * line.count
        line.integral, line.squares, line.since = 0.0, 0.0, now
        if interval != NONE and sums <= n < slots:
            tallies.slots[n - sums] += integral
        if interval != NONE and 0 < n - PRESENT <= len(tallies.squared_jobs):
            tallies.squared_jobs[n - PRESENT - 1] += squares
        if by_interval and n >= slots:
            record.lost[interval, n - slots] += integral
        elif by_interval and (n == ONE or n >= sums):
            record.integrals[interval, max(n - sums + 1, 0)] += integral
