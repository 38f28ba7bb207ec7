"""Pools, from who serves what.

Servers are alike if they have the same skills, as far as their rows can show, and the same speed.
But a spec has the same servers every day or week. So a group that is there on some days and not on
others is merged with the one whose work is most like its own. Two such mixtures that do much the
same work are one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.estimates.window import SLOTS, Window
from qnet.logs.sums import sums_by
from qnet.logs.visits import Visits

_TELLING = 15  # jobs of a class that a server would have had, for their absence to show a skill
_SURE, _ROUNDS = 100, 10  # the rows of a server that stays in its first group; rounds for the rest
_SAME_SPEED = 0.1  # a relative difference that makes no second pool, however sure it is
_REGULAR = 0.9  # the chance that a pool which is there at some time is there a period later
_RELATED = 0.3  # the cosine between two groups' mixes of work, below which they stay apart
_SAME_WORK = 0.8  # that above which two mixtures are one
_MOST_POOLS = 40


@dataclass(frozen=True, eq=False)
class Pools:
    members: list[list[int]]  # the servers of each
    skills: Bools  # [pools, J]
    of_visit: Ints  # -1 for a job that was not served
    merged: list[bool]  # whether its members differ in skills or speed


def find_pools(visits: Visits, window: Window) -> Pools:
    size, named = len(visits.class_names), visits.served & (visits.server >= 0)
    cells, shape = (
        (visits.server * size + visits.job_class)[named],
        (len(visits.server_names), size),
    )
    counts, sums, squares = (
        sums_by(cells, visits.service[named] ** power, shape[0] * size).reshape(shape)
        for power in range(3)
    )
    chances = sums_by(visits.job_class, visits.wait != 0, size)  # to take a job that had to wait
    alike = _alike(counts * _skills(counts, chances), sums, squares)
    alike = _resorted(alike, counts, sums) if len(alike) > 1 else alike
    members = _regular(alike, sums, visits, window) if len(alike) > 1 else alike
    members = _without_twins(members, alike, sums)
    merged = [group not in alike for group in members]
    served = np.array([counts[group].sum(axis=0) for group in members]).reshape(-1, size)
    nameless = np.eye(size)[~served.any(axis=0)]
    if visits.first.all() and not members:  # calls with no agents share one pool
        nameless = np.ones((1, size))
    served = np.vstack([served, nameless])
    of_server = np.full(shape[0] + 1, -1)
    for p, group in enumerate(members):
        of_server[group] = p
    likeliest = served.argmax(axis=0)[visits.job_class]
    of_visit = np.where(named, of_server[visits.server], np.where(visits.served, likeliest, -1))
    extra = len(nameless)
    return Pools(
        members + [[]] * extra, _skills(served, chances), of_visit, merged + [False] * extra
    )


def _skills(counts: Floats, chances: Floats) -> Bools:
    """A few rows are a favour or a slip, if the server had many other jobs and many `chances`."""
    scale = np.minimum(
        counts.sum(axis=1, keepdims=True), np.minimum(counts.max(axis=0, initial=0), chances)
    )
    return (counts > 0) & (counts >= np.where(counts < 10, 0.01, 0.001) * scale)


def _alike(counts: Floats, sums: Floats, squares: Floats) -> list[list[int]]:
    """The busiest servers go first, and each joins the group that it is nearest to, if any."""
    sums, squares = sums * (counts > 0), squares * (counts > 0)
    totals = np.maximum(counts.sum(axis=0), 1)
    within = (squares - sums**2 / np.maximum(counts, 1)).sum(axis=0) / totals
    scv = np.maximum(within / np.maximum((sums.sum(axis=0) / totals) ** 2, 1e-300), 1e-4)
    groups: list[list[int]] = []
    rows, work = np.zeros((2, *counts.shape))
    for s in np.argsort(-counts.sum(axis=1), kind="stable")[: counts.any(axis=1).sum()].tolist():
        n = len(groups)
        doubts = _skill_doubts(counts[s], rows[:n])
        doubts = np.maximum(doubts, _speed_doubts(counts[s], sums[s], rows[:n], work[:n], scv))
        if not n or doubts[g := int(doubts.argmin())] > 1:
            groups.append([])
            g = n
        groups[g].append(s)
        rows[g] += counts[s]
        work[g] += sums[s]
    return groups


def _skill_doubts(own: Floats, groups: Floats) -> Floats:
    """Above 1 where one of the two lacks a class of which it should have had many jobs."""
    sizes = groups.sum(axis=1, keepdims=True)
    lacked = np.where(own == 0, groups / sizes * own.sum(), 0).sum(axis=1)
    added = np.where(groups == 0, own, 0).sum(axis=1)
    return np.where(groups @ own > 0, np.maximum(lacked, added) / _TELLING, np.inf)


def _speed_doubts(own: Floats, work: Floats, groups: Floats, sums: Floats, scv: Floats) -> Floats:
    """Above 1 where the mean times differ beyond chance, and by enough to matter."""
    both = (own >= 20) & (groups >= 20) & (work > 0) & (sums > 0)
    with np.errstate(all="ignore"):
        gaps = np.where(both, np.log(work / own * groups / sums), 0.0)
        squares = np.where(both, gaps**2 / (scv * (1 / own + 1 / groups)), 0.0)
    chances = chdtrc(np.maximum(both.sum(axis=1), 1), squares.sum(axis=1))
    matters = ((np.abs(gaps) > _SAME_SPEED) & (squares > 9)).any(axis=1)
    return np.where(matters & (chances < 1e-6), np.inf, -np.log10(chances.clip(1e-6)) / 12)


def _resorted(groups: list[list[int]], counts: Floats, sums: Floats) -> list[list[int]]:
    """A server with few rows fits several groups. It goes to the one that makes its mix of classes
    and its times likeliest, and that is repeated as the groups become purer."""
    servers, tiny = np.concatenate(groups), 1e-9 * sums.max() + 1e-300
    counts, sums = counts[servers], sums[servers]
    homes = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    unsure = counts.sum(axis=1) < _SURE
    for _ in range(_ROUNDS if unsure.any() else 0):
        homes = np.unique(homes, return_inverse=True)[1]
        rows, work = (np.transpose([sums_by(homes, c) for c in each.T]) for each in (counts, sums))
        shares = (rows + 1e-3) / rows.sum(axis=1, keepdims=True)
        rates = (rows + 1) / (work + tiny + sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1))
        scores = counts[unsure] @ np.log(shares * rates).T - sums[unsure] @ rates.T
        homes[unsure] = np.argmax(scores + np.log(sums_by(homes)), axis=1)
    return [servers[homes == g].tolist() for g in np.unique(homes)]


def _regular(
    groups: list[list[int]], work: Floats, visits: Visits, window: Window
) -> list[list[int]]:
    groups, mixes = list(groups), np.array([work[group].sum(axis=0) for group in groups])
    named = visits.only(visits.served & (visits.server >= 0))
    of_server = np.zeros(len(work), np.int64)
    for g, group in enumerate(groups):
        of_server[group] = g
    present = _spanned(of_server[named.server], len(groups), named.start, named.end, window)
    queued = visits.only(visits.wait > visits.clock.tick)
    needed = _spanned(queued.job_class, work.shape[1], queued.arrival, queued.arrival, window)

    def regularity(g: int) -> float:
        return _regularity(present[g], needed[mixes[g] > 0].any(axis=0), window)

    scores, left = [regularity(g) for g in range(len(groups))], list(range(len(groups)))
    while len(left) > 1:
        crowded = len(left) > _MOST_POOLS
        doubtful = [g for g in left if scores[g] < _REGULAR or (crowded and scores[g] < np.inf)]
        if not doubtful:
            break
        g = min(doubtful, key=lambda g: mixes[g].sum())
        others = [h for h in left if h != g]
        cosines = _cosines(mixes[others], mixes[g])
        if cosines.max() < _RELATED:
            scores[g] = np.inf
            continue
        h = others[int(cosines.argmax())]
        groups[h], mixes[h], present[h] = (
            groups[h] + groups[g],
            mixes[h] + mixes[g],
            present[h] | present[g],
        )
        scores[h] = regularity(h)
        left.remove(g)
    return [groups[g] for g in left]


def _without_twins(groups: list[list[int]], pure: list[list[int]], work: Floats) -> list[list[int]]:
    kept: list[list[int]] = []
    for group in groups:
        mixed = [i for i, other in enumerate(kept) if other not in pure and group not in pure]
        mixes = np.array([work[kept[i]].sum(axis=0) for i in mixed]).reshape(-1, work.shape[1])
        if mixed and (cosines := _cosines(mixes, work[group].sum(axis=0))).max() > _SAME_WORK:
            kept[mixed[cosines.argmax()]] = kept[mixed[cosines.argmax()]] + group
        else:
            kept.append(group)
    return kept


def _cosines(mixes: Floats, own: Floats) -> Floats:
    return mixes @ own / np.maximum(np.linalg.norm(mixes, axis=1) * np.linalg.norm(own), 1e-300)


def _spanned(owners: Ints, count: int, starts: Floats, ends: Floats, window: Window) -> Bools:
    """[count, slots]: those that each owner's stretches of time touch."""
    size, order = window.exposure.size, np.argsort(owners, kind="stable")
    touched = np.zeros((count, size), np.bool_)
    for owner, rows in enumerate(np.split(order, owners[order].searchsorted(range(1, count)))):
        opened = np.bincount(window.slot(starts[rows]), minlength=size + 1)
        closed = np.bincount(window.slot(ends[rows]) + 1, minlength=size + 1)
        touched[owner] = np.cumsum(opened - closed)[:-1] > 0
    return touched


def _regularity(present: Bools, needed: Bools, window: Window) -> float:
    """Only slots in which a job had to wait count, since in others a server may just be idle."""
    needed, best = needed & (window.exposure.ravel() > 0), []
    for size in [SLOTS * days for days in window.cycles] or [1]:
        asked = needed.reshape(-1, size).sum(axis=0)
        there = (needed & present).reshape(-1, size).sum(axis=0)
        if (pairs := there @ (asked - 1)) >= 20:
            best.append(float(there @ (there - 1) / pairs))
    return max(best, default=1.0)
