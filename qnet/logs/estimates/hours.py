"""A roster, held to the hours that were really worked.

Waits say nothing of a time when nobody waits. Servers who are busy then are on duty all the same,
and there are none where nobody ever works.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.estimates.arrivals import Arrivals
from qnet.logs.estimates.window import SLOTS, Window
from qnet.logs.sums import run_lengths
from qnet.logs.visits import Visits

_LEAST_REPEATS = 3
_SURE = 10.0  # the negative log of the chance that a stretch with servers has no start
_GAP = 2  # slots
_MOST_NAMES = 200
_EVERY_DAY = 0.85  # of the open days, which a rota of five days in seven does not reach


@dataclass(frozen=True, eq=False)
class Hours:
    own: Visits  # the pool's services
    queued: Visits  # the jobs that waited for it
    closed: Bools  # [days, SLOTS]: work is put down
    window: Window
    arrivals: Arrivals

    def applied(self, by_slot: Ints, by_names: bool) -> Ints:
        """To the servers by slot of a day or a week. `by_names`: no wait shows their number."""
        if not self.window.cycles or self._repeats(SLOTS).max() < _LEAST_REPEATS:
            return by_slot
        size = max(len(by_slot), SLOTS * self.arrivals.pattern.days, self._cycle)
        servers, seen = np.resize(by_slot, size), self._repeats(size) >= _LEAST_REPEATS
        starts = self._fold(self._starts, size)
        waited = (
            self._fold(self.window.open_time(self.queued.arrival, self.queued.wait_end), size) > 0
        )
        usual = self._typical(self._busy, size) * seen
        busy = np.round(usual).astype(np.int64)
        busy *= ~waited | (starts > 0) & (servers == 0)
        if by_names:
            busy = np.maximum(busy, self._regulars(size) * (busy > 0))
        shut = self._shut((starts == 0) & (busy == 0) & (self._repeats(size) > 0), waited)
        shut |= self._fold(~self.closed, size) == 0
        hours = np.where(shut, 0, np.maximum(servers, busy))
        # Work after closing time is overtime, but work in a short gap shows that there is no gap.
        gaps = (hours == 0) & (run_lengths(hours == 0) <= _GAP)
        return np.where(gaps, np.ceil(usual).astype(np.int64), hours) if hours.any() else servers

    def _shut(self, quiet: Bools, waited: Bools) -> Bools:
        """Where jobs may come and none waits, it may only be that other pools are enough."""
        size, counts = len(quiet), self._starts
        none_come = np.resize(self.arrivals.closed, size)
        quiet = quiet & (none_come | waited)
        by_day = counts.reshape(-1, size) > 0
        rate = by_day.sum() / max(self._repeats(size)[~quiet].sum(), 1)
        quiet &= run_lengths(quiet) * self._repeats(size) * rate >= _SURE
        # A rare job left at closing time would wait all night, so the servers stay a little for it,
        # unless the log shows that they do not, or that it would give up.
        closing = quiet & ~np.roll(quiet, 1)
        punctual = (closing & waited).any() or self.queued.abandoned.any()
        closing &= ~np.roll(none_come, 1) | ~np.roll(none_come, 2)
        return quiet & (punctual | ~closing)

    def _regulars(self, size: int) -> Ints:
        """Those who work on nearly every open day, and in that slot on most."""
        names, count = np.unique(self.own.server[self.own.server >= 0]), np.zeros(size, np.int64)
        days = np.flatnonzero(self._busy.any(axis=1))
        for name in names if len(names) <= _MOST_NAMES else ():
            own = self.own.only(self.own.server == name)
            works = self.window.open_time(own.start, own.end) > 0
            if np.mean(works[days].any(axis=1)) >= _EVERY_DAY:
                count += self._typical(works.astype(np.float64), size) > 0.5
        return count

    @cached_property
    def _starts(self) -> Floats:
        return self.window.counts(self.own.start)

    @cached_property
    def _busy(self) -> Floats:
        time = self.window.open_time(self.own.start, self.own.end) * ~self.closed
        return time / np.where(self.window.exposure > 0, self.window.exposure, 1.0)

    @property
    def _cycle(self) -> int:
        """A week, if there is a weekday on which nobody ever works."""
        by_weekday = self._fold(self._busy, 7 * SLOTS).reshape(7, -1).any(axis=1)
        return SLOTS * (7 if 7 in self.window.cycles and not by_weekday.all() else 1)

    def _typical(self, cells: Floats, size: int) -> Floats:
        """The median over the repeats."""
        seen = np.ma.masked_array(cells, self.window.exposure == 0).reshape(-1, size)
        return np.ma.filled(np.ma.median(seen, axis=0), 0.0)

    def _repeats(self, size: int) -> Floats:
        return self._fold(self.window.exposure > 0, size)

    @staticmethod
    def _fold(cells: Floats | Bools, size: int) -> Floats:
        return cells.reshape(-1, size).sum(axis=0, dtype=np.float64)
