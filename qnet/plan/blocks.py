"""Servers for each block of the period, with which every interval reaches the level.

Blocks cannot be staffed one by one, since each hands its queue and its busy servers to the next.
So all move at once. Short trials first bring each block near to its own intervals' needs. Then
come rounds, ever more precise, of sequential linear programming:

1. Simulate the staffing.
2. Measure what one server fewer in each block does to each cell.
3. Find the cheapest servers nearby that would do, if those effects on the log-odds added up.
4. Simulate that staffing, and add servers wherever it falls short.

Some of many levels would pass by luck, so step 3 aims one standard error above the target.
"""

import math
from itertools import count

import numpy as np
from scipy import sparse
from scipy.special import logit

from qnet.analysis.linear_program import least_whole_numbers
from qnet.arrays import Bools, Floats, Ints
from qnet.measure.pairs import half_width_of
from qnet.plan.pools import Pools
from qnet.plan.search import Found, StaffingSearch
from qnet.plan.trial import Levels, Trial

_APPROACHES = 8
_ROUGH, _ROUGH_ROUNDS = 3, 6  # those rounds' half-width, in that of the last; and how many at most
_REACH = 2  # servers by which a round may change a block
_TYPICAL = 0.75  # the share of the intervals that a precision holds for
_AFTER_HOURS = 1.5  # the cost of a block to which no work comes, lest it open for nothing
_CHANGE_COST, _SHORTFALL_COST = 0.1, 1000.0  # in servers: of moving one, and of a unit of log-odds


def cheapest_blocks(search: StaffingSearch, guess: Ints) -> Found:
    blocks = _Blocks(search)
    staffing = blocks.approach(guess)
    for sample in range(1, _ROUGH_ROUNDS + 1):
        before, found = staffing, blocks.improve(staffing, _ROUGH * search.precision, sample)
        staffing = found.staffing
        if search.out_of_time:
            return found
        if np.abs(np.bincount(search.pools.owners, before - staffing)).sum() <= len(staffing) // 4:
            break
    return blocks.improve(staffing, search.precision, 0)


class _Blocks:
    def __init__(self, search: StaffingSearch) -> None:
        self.search, self.pools = search, (pools := search.pools)
        self._ceilings: Floats | float = 1.0  # the most that can be asked of each cell
        # For each station, in its blocks: how far before one its effect begins, and how long that
        # lasts. Jobs that came up to a target earlier can use its servers, and later ones meet
        # its queue.
        self._ahead, later = (
            np.ceil(np.multiply(pools.blocks, min(time / pools.period.length, 1))).astype(np.int64)
            for time in (pools.longest_target, pools.memory)
        )
        self._spans = self._ahead + 2 + later

    def approach(self, staffing: Ints) -> Ints:
        """Each block's step grows while its direction holds, and halves when that turns."""
        pools, steps, last = self.pools, np.sqrt(staffing + 1.0) / 4, np.zeros(len(staffing))
        for _ in range(_APPROACHES):
            short = self.search.trial(staffing).levels().values < pools.levels
            directions = np.where(pools.blocks_behind(short), 1, -1)
            steps = np.maximum(steps * np.choose(directions == -last, [1.5, 0.5]), 1.0)
            staffing = pools.keeping_up(staffing + directions * np.rint(steps).astype(np.int64))
            last = directions
        return staffing

    def improve(self, staffing: Ints, precision: float, sample: int) -> Found:
        """One round."""
        search, base = self.search, self.search.trial(staffing, sample)
        levels = search.lengthen(
            base, lambda seen: base.settled and _typical(seen, seen.half_widths) <= precision
        )
        around = _Neighbourhood(search, base, sample, precision)
        if not search.out_of_time and not base.unstable:
            goals = self.pools.levels + np.minimum(levels.half_widths, precision) / 2
            slopes = np.hstack([self._slopes(k, staffing, around) for k in range(len(self._spans))])
            lacking = _log_odds(np.minimum(goals, self._ceilings)) - _log_odds(levels.values)
            planned = _cheapest_nearby(self.pools, staffing, slopes, lacking.ravel())
            staffing, levels = planned, self._checked(levels, staffing, planned, around)
        return Found(self._repaired(staffing, levels, around), base, self._mended)

    def _mended(self, staffing: Ints, cells: Bools) -> Ints:
        return self.pools.keeping_up(staffing + self.pools.blocks_behind(cells))

    def _since(self, k: int, blocks: Ints) -> Ints:
        """[I, blocks]: how long before each interval the effect of each of these began."""
        return (self.pools.block_of[k, :, None] + self._ahead[k] - blocks) % self.pools.blocks[k]

    def _slopes(self, k: int, staffing: Ints, around: "_Neighbourhood") -> Floats:
        """[cells, the station's blocks]. Those too far apart to share a cell are tried together."""
        pools, size = self.pools, self.pools.blocks[k]
        slopes, own = np.zeros((*pools.held.shape, size)), pools.parts(staffing)[k]
        runs = np.array_split(np.arange(size), max(size // self._spans[k], 1))
        for place in range(len(runs[0])):
            blocks = np.array([run[place] for run in runs if place < len(run)])
            if not (blocks := blocks[pools.parts(pools.ample)[k][blocks] > 0]).size:
                continue
            # A block that has nobody shows its effect by getting a server.
            signs = np.where((own[blocks] > 0) & (own.sum() > len(blocks)), -1, 1)
            pools.parts(probe := staffing.copy())[k][blocks] += signs
            before, after, doubt = around.compare(probe, min(2 / len(runs[0]), 1 / 4))
            causes = self._since(k, blocks).argmin(axis=1)
            is_own = (blocks[causes] == pools.block_of[k])[:, None] & (len(self._spans) == 1)
            is_clear = is_own | (abs(after - before) > doubt)
            effects = (_log_odds(after) - _log_odds(before)) * is_clear
            slopes[np.arange(len(causes)), :, blocks[causes]] = effects * signs[causes, None]
        return slopes.reshape(-1, size)

    def _checked(self, levels: Levels, old: Ints, new: Ints, around: "_Neighbourhood") -> Levels:
        """Cells far from any change keep their levels, lest noise alone fail them in the end."""
        if (old == new).all():
            return levels
        changed = enumerate(map(np.flatnonzero, self.pools.parts(old - new)))
        near = np.hstack([self._since(k, own) < self._spans[k] for k, own in changed])
        near = near.sum(axis=1, keepdims=True) > 0
        before, after, _ = around.compare(new, 1 / 2)
        # The shorter run may lack a thin cell's few jobs, and so could never show it to improve.
        values = np.where(levels.thin, after, around.base.levels().values + after - before)
        return levels._replace(values=np.where(near | (after == 0), values, levels.values))

    def _repaired(self, staffing: Ints, levels: Levels, around: "_Neighbourhood") -> Ints:
        """Raise the blocks of the cells that fall short, by more and more, and then all blocks."""
        pools, steps = self.pools, np.ones(len(staffing), np.int64)
        for attempt in count():
            short = levels.values < np.minimum(pools.levels, self._ceilings)
            if not short.any() or (staffing >= pools.ample).all():
                break
            if attempt == 2 and np.isscalar(self._ceilings):
                self._ceilings = self._find_ceilings()
            raised = pools.blocks_behind(short)
            raised |= (staffing >= pools.ample)[raised].all()
            old, staffing = staffing, pools.keeping_up(staffing + steps * raised)
            steps = np.where(raised, np.minimum(steps * 2, pools.ample), steps)
            levels = self._checked(levels, old, staffing, around)
        return staffing

    def _find_ceilings(self) -> Floats:
        """Refuses a level that ample servers clearly miss."""
        levels = self.search.decide(ample := self.search.trial(self.pools.ample))
        if (levels.values + levels.half_widths < self.pools.levels).any() or ample.unstable:
            raise self.search.unreachable(ample)
        return levels.values - 2 * levels.half_widths


class _Neighbourhood:
    """Other staffings, each beside a long trial on its streams. A difference needs a short one."""

    def __init__(self, search: StaffingSearch, base: Trial, sample: int, precision: float) -> None:
        self._search, self.base, self._sample, self._precision = search, base, sample, precision

    def compare(self, staffing: Ints, share: float) -> tuple[Floats, Floats, Floats]:
        """The levels before and after, and the half-width, for this share of the base's events."""
        other = self._search.trial(staffing, self._sample)
        other.warm_up = self.base.warm_up

        def enough(after: Levels) -> bool:
            doubt = half_width_of(after.errors - self.base.levels(other).errors)
            known = _typical(after, doubt) <= 0.7 * self._precision
            known |= other.events >= share * self.base.events
            return (known and other.settled) or other.stretches >= self.base.stretches

        after, before = self._search.lengthen(other, enough), self.base.levels(other)
        return before.values, after.values, half_width_of(after.errors - before.errors)


def _typical(levels: Levels, half_widths: Floats) -> float:
    """Of each interval's lowest class. A few quiet intervals must not set a trial's length."""
    seen = ~levels.thin | levels.thin.all(axis=1, keepdims=True)
    lowest = np.where(seen, levels.values - levels.half_widths, np.inf).argmin(axis=1)
    own = half_widths[np.arange(len(lowest)), lowest][levels.jobs.any(axis=1)]
    return float(np.quantile(own, _TYPICAL, method="higher")) if own.size else math.inf


def _log_odds(levels: Floats) -> Floats:
    """Finite at 0 and 1. A level is far nearer to linear in the servers on this scale."""
    return logit(0.001 + (0.999 - 1e-5) * levels.clip(0, 1))


def _cheapest_nearby(pools: Pools, staffing: Ints, slopes: Floats, lacking: Floats) -> Ints:
    """The unknowns are the servers added to each block, those taken, and each cell's shortfall."""
    # A block may have been raised far, for a shortfall that only the next one could cure.
    spare = 3 * staffing // 4 * ~slopes.any(axis=0) * (len(pools.stations) == 1)
    may_bind = lacking > -_REACH * np.abs(slopes).sum(axis=1)
    slopes, cells = slopes[may_bind], int(may_bind.sum())
    totals = 1.0 * np.equal.outer(range(len(pools.stations)), pools.owners)
    matrix = sparse.bmat([[slopes, -slopes, sparse.eye(cells)], [totals, -totals, None]])
    least = np.append(lacking[may_bind], pools.least_totals - totals @ staffing)
    moves = np.outer([_CHANGE_COST + 1, _CHANGE_COST - 1], pools.costs)
    moves[0] *= np.where(pools.has_work, 1.0, _AFTER_HOURS)
    costs = np.append(moves, np.full(cells, _SHORTFALL_COST * pools.costs.max()))
    most = np.append(_REACH * (pools.ample > 0), np.minimum(staffing, np.maximum(spare, _REACH)))
    added, taken = least_whole_numbers(costs, matrix, least, 1.0 * most).reshape(2, -1)
    return pools.keeping_up(staffing + added - taken)
