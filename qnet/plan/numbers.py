"""The cheapest servers where their numbers never change.

Each station in turn is brought down to its least, by doubling steps and then bisection. Then the
search tries the staffings that cost just less, the nearest first, and starts again from any that
will do. So it assumes that a server more never turns a staffing that reaches the levels into one
that does not, unless it passes on more jobs than another station can take.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnet.analysis.unavoidable import is_overloaded
from qnet.arrays import Bools, Ints
from qnet.plan.search import Found, StaffingSearch
from qnet.plan.trial import Levels, Trial

_MOST_NEIGHBOURS, _MOST_TRIALS = 4000, 300  # around one staffing
_PATIENCE = 8  # servers in a step, from which all stations get them
_ROUNDING = 1e-9


class _Verdict(NamedTuple):
    levels: Levels | None  # None: it cannot keep up
    reaches: bool
    overloads: bool = False  # a station that is not being staffed


def cheapest_numbers(search: StaffingSearch, guess: Ints) -> Found:
    numbers = _Numbers(search)
    staffing = numbers.cheapest(guess)
    return Found(staffing, numbers.trial(staffing), numbers.mended, numbers.close_calls)


class _Numbers:
    def __init__(self, search: StaffingSearch) -> None:
        self._search, self._pools = search, search.pools
        self._verdicts: dict[tuple[int, ...], _Verdict] = {}
        self._trials: dict[tuple[int, ...], Trial] = {}  # but for those that fell short

    def cheapest(self, guess: Ints) -> Ints:
        best: Ints | None = self._enough(guess)
        while best is not None:
            for k in np.argsort(-self._pools.costs, kind="stable"):
                best = self._least_at(int(k), best)
            staffing, best = best, next(filter(self._reaches, self._rivals(best)), None)
        if self._verdict(staffing).overloads:
            fewer = self._verdicts.get((staffing[0] - 1,), _Verdict(None, False))
            raise self._search.overloading(self.trial(staffing), fewer.levels)
        return staffing

    def mended(self, staffing: Ints, cells: Bools) -> Ints:
        self._verdicts[tuple(staffing)] = self._verdict(staffing)._replace(reaches=False)
        return self.cheapest(staffing)

    def close_calls(self) -> list[tuple[Ints, float, float]]:
        found, goals = [], self._pools.levels
        for staffing, (levels, *_) in self._verdicts.items():
            if levels is not None:
                slack, doubt = levels.values - goals, 2 * levels.half_widths
                if (slack >= -doubt).all() and (slack <= doubt).any():
                    i, t = np.unravel_index(slack.argmin(), slack.shape)
                    found.append((np.array(staffing), float(levels.values[i, t]), goals[t]))
        return found

    def trial(self, staffing: Ints) -> Trial:
        if (key := tuple(staffing)) not in self._trials:
            self._trials[key] = self._search.trial(staffing)
            self._search.decide(self._trials[key])
        return self._trials[key]

    def _verdict(self, staffing: Ints) -> _Verdict:
        if (key := tuple(staffing)) not in self._verdicts:
            verdict = _Verdict(None, False)
            if not is_overloaded(self._pools.staffed(staffing)):
                levels = (trial := self.trial(staffing)).levels()
                overloads = self._search.overloaded(trial) is not None
                reaches = bool((levels.values >= self._pools.levels).all()) and not overloads
                verdict = _Verdict(levels, reaches, overloads)
            if not (verdict.reaches or verdict.overloads):
                self._trials.pop(key, None)
            self._verdicts[key] = verdict
        return self._verdicts[key]

    def _reaches(self, staffing: Ints) -> bool:
        return self._verdict(staffing).reaches

    def _is_enough(self, staffing: Ints) -> bool:
        return any(self._verdict(staffing)[1:])

    def _enough(self, staffing: Ints) -> Ints:
        """The stations that are behind a short level get more, and after a while all do."""
        pools, step = self._pools, 1
        while not self._is_enough(staffing):
            if (staffing >= pools.ample).all():
                raise self._search.unreachable(self.trial(staffing))
            levels, raised = self._verdict(staffing).levels, np.ones(len(staffing), np.bool_)
            if levels is not None and step < _PATIENCE and (levels.values < pools.levels).any():
                raised = pools.blocks_behind(levels.values < pools.levels)
            staffing, step = np.minimum(staffing + step * raised, pools.ample), 2 * step
        return staffing

    def _least_at(self, k: int, staffing: Ints) -> Ints:
        """The answer is above `short`, and at most `enough`."""
        unit, step = np.arange(len(staffing)) == k, 1
        short, enough = self._pools.least_totals[k] - 1, staffing[k]
        while enough - short > 1:
            servers = max(enough - step, (short + enough + 1) // 2 if step > 1 else short + 1)
            if self._is_enough(np.where(unit, servers, staffing)):
                enough = servers
            else:
                short = servers
            step *= 2
        return np.where(unit, enough, staffing)

    def _rivals(self, best: Ints) -> Iterator[Ints]:
        """Those that cost less, with all that is left spent at the cheapest station."""
        pools, trials = self._pools, 0
        costs, cheapest = pools.costs, int(pools.costs.argmin())
        most = min(_MOST_NEIGHBOURS, (2 * int(best.sum()) + 1) ** (len(best) - 1) * len(best))
        for offsets in itertools.islice(_by_distance(len(best) - 1), most):
            staffing = best + np.insert(np.array(offsets, np.int64), cheapest, 0)
            left = costs @ (best - staffing) - _ROUNDING * (costs @ best)
            staffing[cheapest] = min(best[cheapest] + math.floor(left), pools.ample[cheapest])
            if ((pools.least_totals <= staffing) & (staffing <= pools.ample)).all():
                trials += tuple(staffing) not in self._verdicts
                if trials > _MOST_TRIALS or self._search.out_of_time:
                    return
                yield staffing


def _by_distance(size: int) -> Iterator[tuple[int, ...]]:
    """Whole vectors, in order of the sum of their absolute values."""
    for distance in itertools.count(1) if size else ():
        for places in itertools.combinations_with_replacement(range(size), distance):
            lengths = np.bincount(places, minlength=size).tolist()
            yield from itertools.product(*({n, -n} for n in lengths))
