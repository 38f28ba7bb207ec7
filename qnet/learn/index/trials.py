"""Runs of the true system under several indices, from one state and on the same jobs."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.measure.targets import SAFETY, Merit, advance_counting, rough_margins, rough_merit
from qnet.model.network import Network
from qnet.policies.index import Index, index_policy
from qnet.simulate.chain import Chain
from qnet.simulate.totals import Totals

_NEAR = 0.004  # a share this far above the worst counts 1 / e as much
_SHARE_WORTH = 20.0  # a point of a missed share, in points of the cost


class Outcome(NamedTuple):
    """Of a run's counted part."""

    cost: float
    jobs: float
    counts: Floats  # [2, goals]: the jobs in time, and all of them
    deadlocks: bool = False

    def merit(self, network: Network) -> Merit:
        return (
            Merit(True, math.inf)
            if self.deadlocks
            else rough_merit(network, self.cost, self.counts)
        )


def pooled(outcomes: Sequence[Outcome]) -> Outcome:
    costs, jobs, counts, deadlocks = zip(*outcomes, strict=True)
    return Outcome(
        float(np.mean(costs)), float(np.mean(jobs)), np.sum(counts, axis=0), any(deadlocks)
    )


def run_from(network: Network, index: Index, chain: Chain, times: Floats) -> tuple[Chain, Outcome]:
    """The first of the two `times` is not counted. The chain that is given stays as it is."""
    policy = index_policy(network, index)
    after, rows, counts = advance_counting(network, policy, copy.deepcopy(chain), times)
    totals = Totals(network, rows[1])
    jobs = totals.jobs.sum() / totals.time
    outcome = Outcome(
        float(totals.cost / totals.time), float(jobs), counts[1], bool(after.deadlock)
    )
    return chain if after.deadlock else after, outcome


def run_pair(
    network: Network, pair: tuple[Index, Index], chain: Chain, times: Floats
) -> tuple[Chain, Outcome, Outcome]:
    """With the last state of the better run, from which the next pair starts."""
    one, other = (run_from(network, index, chain, times) for index in pair)
    return min(one, other, key=lambda run: run[1].merit(network))[0], one[1], other[1]


def excess(network: Network, one: Outcome, other: Outcome, usual: Outcome) -> float:
    """How much worse one run is than the other.

    The shares that are `usual`ly nearest to their levels count most. The weights come from many
    runs, since the least of one run's noisy shares would reward a policy for being steady.
    """
    if one.deadlocks or other.deadlocks:
        return float(one.deadlocks - other.deadlocks)
    size_of, gap = analysis_of(network).size_of, one.cost - other.cost
    floor = 0.01 * size_of(usual.cost) or 1.0  # a short run may meet no cost at all
    by_cost = math.copysign(
        math.log1p(abs(gap) / (size_of(min(one.cost, other.cost)) + floor)), gap
    )
    if (by := analysis_of(network).targets.ranks_by) == "cost":
        return by_cost
    margins = rough_margins(network, usual.counts)
    need = expit((SAFETY - margins.min()) / _NEAR) if by == "levels" else 1.0
    lost = rough_margins(network, other.counts) - rough_margins(network, one.counts)
    return float((1 - need) * by_cost + need * _SHARE_WORTH * softmax(-margins / _NEAR) @ lost)
