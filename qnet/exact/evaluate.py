"""The long-run cost of a given policy, from the stationary law of its truncated chain.

An unstable policy shows in the probability of a cap. When the cap of a stable queue doubles, that
probability at least halves, and it stays below about 1 / cap; if the queue drifts upwards it tends
to a positive limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.errors import UnstableError
from qnet.exact.budget import Budget, Effort
from qnet.exact.chain import Choices, chunks, non_preemptive_choices, preemptive_choices
from qnet.exact.size import long_queues
from qnet.exact.states import StateSpace
from qnet.exact.truncation import (
    Stage,
    Truncate,
    distortion_warning,
    first_caps,
    stages,
    unheeded_truncation,
)
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle, allocations
from qnet.policies.rules import fbfs
from qnet.progress import Progress

_PERSISTENCE = 0.75  # of a cap's probability when the cap doubles
# A policy may let a queue grow long before it acts. If it acts otherwise far beyond the caps than
# at them, drift counts only in a box that is expensive to enlarge.
_FAR_BEYOND = 10**6
_EXPENSIVE_STATES = 10**6
_PROBES = 2048
_TRUSTED_ERROR = 0.01  # no unstable policy's estimate is as small as this


@dataclass(frozen=True, eq=False)
class ExactCost:
    average_cost: float
    mean_jobs: Floats  # [J]
    mean_squared_jobs: Floats  # [J]
    mean_busy: Floats  # [A]
    rejection_rates: Floats  # [J], at true capacities only
    fallback_share: float  # of the time
    truncation: dict[str, int]
    truncation_error: float  # an estimate
    boundary_probability: float
    states: int
    seconds: float
    warnings: tuple[str, ...]


def exact_cost(
    network: Network,
    policy: Policy,
    *,
    truncate: Truncate = None,
    tolerance: float = 1e-3,
    threads: int | None = None,
    minutes: float | None = None,
    progress: Progress | None = None,
) -> ExactCost:
    """Raises UnstableError if a queue grows without bound, and otherwise as `solve` does."""
    network, policy = _without_ages(network, policy)
    budget = Budget(Effort(tolerance, threads, minutes), progress)
    caps = first_caps(network, truncate, budget)
    decide, goal = partial(_choices, network, policy), tolerance / 2
    growing = _while_stable(network, policy, stages(network, caps, decide, goal, budget))
    stage = last = next(growing)
    # Even with fixed caps, some box must show that the queues stop growing.
    while last.shares.sum() > (goal if truncate is None else _TRUSTED_ERROR):
        last = next(growing)
    stage = last if truncate is None else stage
    cost = stage.occupancy.cost
    error = abs(last.occupancy.cost - cost) + last.error
    distorted = truncate is not None and bool(error > tolerance * cost)
    return ExactCost(
        average_cost=cost,
        mean_jobs=stage.occupancy.moment(1),
        mean_squared_jobs=stage.occupancy.moment(2),
        mean_busy=stage.occupancy.mean_busy,
        rejection_rates=stage.occupancy.loss_rates * ~stage.cut,
        fallback_share=_fallback_share(network, policy, stage),
        truncation=stage.caps,
        truncation_error=error,
        boundary_probability=stage.occupancy.boundary_probability,
        states=stage.space.size,
        seconds=budget.seconds,
        warnings=unheeded_truncation(network, truncate, tolerance)
        + (distortion_warning(stage, error),) * distorted,
    )


def _without_ages(network: Network, policy: Policy) -> tuple[Network, Policy]:
    """The same system with no order of arrival, if no server ever chooses between two classes.

    That is so where jobs come to only one class of a station, or it has a server for each place.
    """
    fed = (network.service_rates > 0) & (network.flows > 0)
    ample = np.where(fed, network.capacities, 0).sum(axis=1) <= network.servers
    if not policy.by_age or not ((fed.sum(axis=1) <= 1) | ample).all():
        return network, policy
    # Such a rule never interrupts. That shows only where a job could move to a faster station.
    twin = replace(policy, scorer=fbfs(network).scorer, by_age=False)
    return replace(network, preemptive=not network.flexible), twin


def _choices(network: Network, policy: Policy, space: StateSpace) -> Choices:
    """Ask the policy about every valid state. It sees the real network, not the truncated one."""
    if network.preemptive:
        chosen = np.zeros((space.box, network.n_activities))
        for part in chunks(space.box):
            chosen[part] = _ask(network, policy, space, np.arange(part.start, part.stop))
        return preemptive_choices(chosen)
    valid, patterns = np.flatnonzero(space.valid), np.zeros(space.size, np.int64)
    for part in chunks(len(valid)):
        busy = _ask(network, policy, space, valid[part])
        patterns[valid[part]] = space.pattern_of(busy.astype(np.int64))
    return non_preemptive_choices(space, patterns)


def _ask(network: Network, policy: Policy, space: StateSpace, states: Ints) -> Floats:
    return allocations(network, policy, space.jobs_in(states), space.busy[states // space.box])


def _fallback_share(network: Network, policy: Policy, stage: Stage) -> float:
    """The probability of the states, just after a decision, that the policy hands over."""
    if not policy.has_fallback:
        return 0.0
    space, oracle = stage.space, Oracle(network, policy)
    choices = _choices(network, policy, space)
    nodes = len(choices.nodes)
    beyond = np.zeros(nodes, np.bool_)
    for part in chunks(nodes):
        states = choices.nodes[part]
        beyond[part] = oracle.hands_over(
            table_of(network).states(space.jobs_in(states), space.busy[states // space.box])
        )
    return float(stage.occupancy.law[beyond].sum())


def _while_stable(network: Network, policy: Policy, growing: Iterator[Stage]) -> Iterator[Stage]:
    doublings = np.zeros(network.n_classes, np.int64)  # in a row, that left the cap as likely
    before = next(growing)
    yield before
    for stage in growing:
        caps, probabilities = stage.space.caps, stage.occupancy.cap_probabilities
        doubled = caps >= 2 * before.space.caps
        persists = probabilities > _PERSISTENCE * before.occupancy.cap_probabilities
        doublings = np.where(
            caps > before.space.caps, (doublings + 1) * doubled * persists, doublings
        )
        drifting = (doublings >= 2) & doubled & (caps >= long_queues(network))
        drifting &= ~network.self_limiting & (probabilities * caps > 2)
        if drifting.any() and (
            stage.space.size >= _EXPENSIVE_STATES or _acts_alike_beyond(network, policy, stage)
        ):
            j = int((drifting * probabilities).argmax())
            raise UnstableError(
                f'the policy is unstable: class "{network.class_names[j]}" fills whatever room it '
                f"has (a cap of {caps[j]:,} jobs, {100 * probabilities[j]:.2g}% of the time), so "
                "there is no average cost; try another policy",
                {"truncation": stage.caps},
            )
        yield stage
        before = stage


def _acts_alike_beyond(network: Network, policy: Policy, stage: Stage) -> bool:
    """Whether the policy does the same at the caps that jobs pile up on as far beyond them."""
    space = stage.space
    for j in np.flatnonzero(stage.cut & (stage.occupancy.cap_probabilities * space.caps > 1)):
        face = np.flatnonzero(space.valid.reshape(-1, space.box) & (space.jobs[j] == space.caps[j]))
        states = np.random.default_rng(0).permutation(face)[:_PROBES]
        jobs, busy = space.jobs_in(states), space.busy[states // space.box]
        at_cap = allocations(network, policy, jobs, busy)
        jobs[:, j] += _FAR_BEYOND
        if not np.allclose(allocations(network, policy, jobs, busy), at_cap):
            return False
    return True
