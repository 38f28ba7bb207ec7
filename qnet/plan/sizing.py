"""The cheapest staffing under a policy, and whether another order of service needs less."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qnet.arrays import Ints
from qnet.deadline import seconds_left
from qnet.errors import InputError, UnstableError
from qnet.model.network import Network
from qnet.plan.blocks import cheapest_blocks
from qnet.plan.numbers import cheapest_numbers
from qnet.plan.pools import Pools
from qnet.plan.search import Found, StaffingSearch
from qnet.policies.policy import Policy

Sized = tuple[StaffingSearch, Found]

_MOST_TUNINGS, _LEANER = 3, 0.03


def size(search: StaffingSearch, guess: Ints) -> Sized:
    """A goal that leans on another, and falls short over the whole period, is held by itself."""
    pools = search.pools
    found = (cheapest_blocks if pools.varies else cheapest_numbers)(search, guess)
    whole = found.trial.levels(whole=True)
    short = {t for t in pools.leaning if whole.values[0, t] < pools.levels[t]}
    if any(not pools.held[:, t].all() for t in short) and not search.out_of_time:
        stricter = replace(search, pools=replace(pools, leaning=pools.leaning - short))
        return size(stricter, found.staffing)
    return search, found


def reordered(
    first: Sized, tuned_for: Callable[[Ints], Callable[[Network], Policy]]
) -> Sized | None:
    """Orders are tuned for a staffing that is a little too lean. None: that saves nothing."""
    best, pools = first, first[0].pools
    for _ in range(_MOST_TUNINGS):
        search, staffing = best[0], best[1].staffing
        cut = np.maximum(np.rint(_LEANER * staffing), 1).astype(np.int64) * (staffing > 1)
        leaner = pools.keeping_up(staffing - cut * ordering_matters(pools)[pools.owners])
        other = None
        if (leaner < staffing).any() and seconds_left() > 0 and not search.out_of_time:
            with suppress(InputError, UnstableError):
                other = size(replace(search, policy_for=tuned_for(leaner)), staffing)
        if other is None or pools.costs @ other[1].staffing >= pools.costs @ staffing:
            break
        best = other
    return None if best is first else best


def ordering_matters(pools: Pools) -> Ints:
    """[K]: 1 where the classes that come to a station are held to different things."""
    analysis, levels = pools.analysis, np.zeros((2, pools.network.n_classes))
    for share, j, level in pools.goals:
        levels[int(share == "on_time_share"), j] = level
    terms = np.vstack([levels, np.where(levels[0], analysis.target_waits, 0.0)])
    if levels[1].any():
        terms = np.vstack([terms, analysis.allowances, analysis.remaining_work])
    served = (pools.service_times > 0) & analysis.reached
    return np.array([int(len({*map(tuple, terms.T[own])}) > 1) for own in served])
