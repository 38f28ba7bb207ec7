"""The shares of jobs that are in time, and the ranking of policies by them.

A policy that meets every level beats one that does not. Among those that do the cheaper wins, and
among the others the one with the larger margin.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.estimate import Estimate
from qnet.measure.pairs import advance_paired
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.targets import Goal
from qnet.policies.policy import Policy
from qnet.simulate.chain import Chain
from qnet.simulate.clocks import record as noted

# A race has no intervals, and a level must later be met by a share less its half-width.
SAFETY = 0.004


class Merit(NamedTuple):
    """Lower is better."""

    misses: bool
    amount: float  # the cost; or, if it misses a level or there are only shares, minus the margin


def _goes_by_cost(ranks_by: str, met: bool | None) -> bool:
    return ranks_by == "cost" or (ranks_by == "levels" and bool(met))


def ranking_margin(ranks_by: str, result: Any) -> Estimate | None:
    """That by which a measurement or a row is ranked. None: it is ranked by its cost."""
    if _goes_by_cost(ranks_by, result.targets_met):
        return None
    own = result.target_margin if ranks_by == "levels" else result.worst_share
    return own or Estimate(-1.0, 0.0)


def margins_of(network: Network, classes: Mapping[str, Any]) -> list[Estimate]:
    """Each goal's share less its level, from the results by class. One with no jobs misses all,
    unless none can come.
    """
    analysis, margins = analysis_of(network), []
    for share, j, level in analysis.targets.goals:
        seen = getattr(classes[network.class_names[j]], share)
        if seen or (analysis.reached[j] and share == "service_level"):
            margins.append(
                Estimate(seen.value - level, seen.half_width) if seen else Estimate(-level, 1.0)
            )
    return margins


def least_margin(margins: list[Estimate]) -> tuple[Estimate | None, bool]:
    """With whether every level is met."""
    least = min(margins, key=lambda margin: margin.value, default=None)
    return least, all(margin.value >= margin.half_width for margin in margins)


def advance_counting(
    network: Network, policy: Policy, chain: Chain, times: Floats
) -> tuple[Chain, Floats, Floats]:
    """As `advance_paired`. Also [stretches, 2, goals]: the jobs in time, and all of them.

    Any growth of a queue counts as late, since a job is noted only once its wait has ended.
    """
    goals = analysis_of(network).targets.goals
    counts = np.zeros((len(times), 2, len(goals)))
    if not goals:
        return *advance_paired(network, policy, chain, times), counts
    classes, rows = [goal.job_class for goal in goals], []
    for time, own in zip(times[:, None], counts, strict=True):
        record, queues = noted.new_record(network, histograms=False), table_of(network).waiting
        before = chain.slots[queues][classes]
        rows.append(advance_paired(network, policy, chain, time, record)[1][0])
        own[:] = goal_counts(record.sums.sum(axis=0), goals)
        own[1] += np.maximum(chain.slots[queues][classes] - before, 0.0)
    return chain, np.array(rows), counts


def goal_counts(sums: Floats, goals: Sequence[Goal]) -> Floats:
    """[2, ..., goals] from a record's sums [..., J, figures]: the jobs in time, and all of them."""
    own = np.moveaxis(sums[..., [goal.job_class for goal in goals], :], -1, 0)
    waits = own[noted.IN_TIME], own[noted.WAITS] + own[noted.TURNED_AWAY]
    is_wait = [goal.share == "service_level" for goal in goals]
    return np.where(is_wait, waits, own[[noted.ON_TIME, noted.DUE_JOBS]])


def rough_margins(network: Network, counts: Floats) -> Floats:
    """[goals], from such counts. A goal that no job came to has none to miss."""
    levels = [goal.level for goal in analysis_of(network).targets.goals]
    return np.where(counts[1] > 0, counts[0] / np.maximum(counts[1], 1), 1.0) - levels


def rough_merit(network: Network, cost: float, counts: Floats) -> Merit:
    margin = float(rough_margins(network, counts).min(initial=math.inf))
    by_cost = _goes_by_cost(analysis_of(network).targets.ranks_by, margin >= SAFETY)
    return Merit(False, cost) if by_cost else Merit(True, -margin)
