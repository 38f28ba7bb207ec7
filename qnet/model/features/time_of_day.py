"""Shifts and arrival rates follow a period, and a dispatcher can see where in it the system is.

What a policy sees of the time is the same for any lists, so one that was learned for a forecast can
run another: the tick, two waves that bring the period's ends together, and the demand. At each
of the period's `moments`, the tick goes on by a fraction.
"""

import bisect
import math
from fractions import Fraction

import numpy as np

from qnet.model.network import Network
from qnet.model.period import Period
from qnet.model.rows import Outcome, Slot, Stage
from qnet.model.table import Table

TICKS = 48  # in a period
_LEVELS = 16  # of the waves and the demand
_NAMES = "tick", "cosine of the time", "sine of the time", "demand"


def time_of_day(table: Table, network: Network) -> None:
    if (period := network.period) is None:
        return
    ticks = sorted({*period.moments, *(Fraction(i, TICKS) for i in range(TICKS))})
    starts = sorted({*period.breakpoints, *ticks, *period.days})
    intervals = [bisect.bisect_right(period.breakpoints, start) - 1 for start in starts]
    seen = [table.add_slot(Slot(name, 0, most=TICKS)) for name in _NAMES]
    counts = [
        dict(zip((*table.free, *seen), _counts(period, start, i), strict=True))
        for start, i in zip(starts, intervals, strict=True)
    ]
    table.tick = seen[0]
    for start, own in zip(starts, counts, strict=True):
        own[table.tick] = float(TICKS * ticks[bisect.bisect_right(ticks, start) - 1])
    for slot, count in counts[0].items():
        table.slots[slot].initial = count
    table.period, table.demand_cv, days = period.length, period.demand_cv, set(period.days)
    for start, i, now, then in zip(starts, intervals, counts, counts[1:] + counts[:1], strict=True):
        change = {slot: then[slot] - now[slot] for slot in now if then[slot] != now[slot]}
        table.schedule.append(Stage(start, i, Outcome(change), start in days))
    if table.preemptive:  # otherwise the free and the busy servers show who is on shift
        table.inputs += [{table.servers[s]: 1} for s in np.flatnonzero(~network.unlimited).tolist()]


def _counts(period: Period, start: Fraction, interval: int) -> list[float]:
    tick, totals = math.floor(start * TICKS), period.entry_rates.sum(axis=1)
    waves = (1 + wave(2 * math.pi * (tick + 0.5) / TICKS) for wave in (math.cos, math.sin))
    shares = *(wave / 2 for wave in waves), totals[interval] / (totals.max() or 1.0)
    levels = (round(_LEVELS * share) for share in shares)
    return [*period.interval_servers[interval].tolist(), tick, *levels]
