"""The optimal average cost of a network, and a policy that attains it.

The true optimum lies between those of two truncated networks: one that loses jobs at the caps for
free, and one that pays a generous price for each. We report the second, in which no policy gains by
a cap, and give the gap between them as the truncation error.

A network with shapes or a period is solved on its approximation with exponential times. Phases
would not do, since the optimal policy would look at them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnet.analysis.load import jobs_to_fill
from qnet.analysis.network import analysis_of
from qnet.analysis.queue_lengths import long_queues
from qnet.approximation import exponential_approximation
from qnet.errors import InputError, NotConvergedError
from qnet.exact.box.solver import BOX
from qnet.exact.budget import DEFAULT_MINUTES, Budget, Effort
from qnet.exact.generator import Actions, StateSpace
from qnet.exact.job_classes import job_classes
from qnet.exact.occupancy import Occupancy, occupancy
from qnet.exact.optimise import FiniteOptimum, Solver, negligible_cost
from qnet.exact.size import likely_caps
from qnet.exact.sparse.solver import SPARSE
from qnet.exact.truncation import Attempt, Truncate, attempts, choose, distortion_warning
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.lookup import SparseLookup, lookup_policy
from qnet.policies.policy import Policy
from qnet.progress import Progress
from qnet.warning import CodedWarning, Warnings

SOLVERS = (BOX, SPARSE)  # the first that can is used

_GROWTH_FACTOR = 4  # the time of all the stages, over that at the likely caps
# As multiples of the tolerance: the gap that is accepted, and the estimate from the free network
# alone at which that gap is worth measuring. The estimate is usually several times the gap.
_ACCEPTED_GAP = 0.75
_PROMISING_ESTIMATE = 2.0
# How far a policy's cost, from its stationary law, may lie outside the bounds: this multiple of
# the tolerance, since the law is inexact too, but no less than this share, for rounding.
_LAW_ERROR, _ROUNDING = 0.25, 1e-7
_HOPELESS = 16  # times the cap that the load calls for
_REACH = 4  # the table's edge is continued up to this multiple of the caps


@dataclass(frozen=True, eq=False)
class Solution:
    """`lower` and `upper` bound the truncated model only; `truncation_error` is an estimate."""

    average_cost: float
    lower: float
    upper: float
    truncation: dict[str, int]
    truncation_error: float
    boundary_probability: float
    states: int
    converged: bool
    seconds: float
    warnings: Warnings
    policy: Policy
    stand_in: str | None = None  # what all these figures are for, if not the network itself


def solve(
    network: Network,
    *,
    truncate: Truncate = None,
    tolerance: float = 1e-3,
    threads: int | None = None,
    minutes: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Solve to a relative `tolerance`, on caps that grow as needed unless `truncate` fixes them.

    Raises InputError if the network is too large, and NotConvergedError with the bounds reached.
    """
    budget = Budget(Effort(tolerance, threads, minutes), progress)
    stand_in = exponential_approximation(network)
    try:
        solution = _solve(stand_in.network, truncate, budget)
    except (InputError, NotConvergedError) as error:
        if stand_in.description:  # or its bounds would pass for the spec's
            error.args = (
                f"{error}. It was for a Markov approximation, with {stand_in.description}",
            )
            error.details["stand_in"] = stand_in.description
        raise
    return replace(
        solution,
        policy=_without_ring(solution.policy, network) if network.period else solution.policy,
        warnings=_hidden_warning(network) + solution.warnings,
        stand_in=stand_in.description,
    )


def _without_ring(policy: Policy, network: Network) -> Policy:
    """Where a dispatcher cannot tell two stages apart, it acts as in the first."""
    table: SparseLookup = policy.scorer
    kept = table.slots < len(table_of(network).slots)
    states, firsts = np.unique(table.states[:, kept], axis=0, return_index=True)
    allocations, states = table.allocations[firsts], np.ascontiguousarray(states)
    return lookup_policy(
        table._replace(allocations=allocations, states=states, slots=table.slots[kept])
    )


def _solve(network: Network, truncate: Truncate, budget: Budget) -> Solution:
    tolerance = budget.tolerance
    free: FiniteOptimum | None = None

    def decide(solver: Solver, space: StateSpace) -> Actions:
        nonlocal free
        free = solver.optimum(space, budget, free, None)
        return free.actions

    goal, fixed = _PROMISING_ESTIMATE * tolerance, truncate is not None
    for attempt in attempts(network, truncate, SOLVERS, decide, goal, budget):
        if fixed or attempt.shares.sum() <= goal:
            assert free is not None
            solution = _priced_solution(network, attempt, free, budget)
            error = solution.truncation_error - negligible_cost(network)
            if error <= (1 if fixed else _ACCEPTED_GAP) * tolerance * attempt.occupancy.size:
                return solution
            if fixed:
                warning = distortion_warning(attempt, error)
                return replace(solution, warnings=(*solution.warnings, warning))
        _check_hope(network, attempt, budget)
    raise AssertionError("the stages end only in an error")


def estimated_seconds(network: Network) -> float:
    """A rough time for `solve` with no options, compilation aside.

    It is infinite if that would refuse, or answer for a Markov approximation.
    """
    if not table_of(network).markov:
        return math.inf
    caps = likely_caps(network, Effort().tolerance)
    _, size = choose(network, caps, SOLVERS, DEFAULT_MINUTES)
    return math.inf if size.obstacle(DEFAULT_MINUTES) else _GROWTH_FACTOR * size.seconds


def _check_hope(network: Network, attempt: Attempt, budget: Budget) -> None:
    """A stable queue is at a cap N at most about 1 / N of the time."""
    caps = attempt.model.caps
    piling = (attempt.occupancy.cap_probabilities * caps > 10) & ~job_classes(network).self_limiting
    if (
        not piling.any() or analysis_of(network).refusing.any()
    ):  # a free loss beats a refusal, up to some cap
        return
    usual = np.maximum(likely_caps(network, Effort().tolerance), long_queues(network))
    if (hopeless := piling & (caps > _HOPELESS * usual)).any():
        j = int(hopeless.argmax())
        raise budget.failure(
            f'class "{network.class_names[j]}" fills even a cap of {caps[j]:,} jobs: either no '
            "policy keeps up with it, or it costs too little to be worth serving; give it a "
            "capacity or a greater holding_cost"
        )


def _priced_solution(
    network: Network, attempt: Attempt, free: FiniteOptimum, budget: Budget
) -> Solution:
    optimum, means = free, attempt.occupancy
    if attempt.model.cut.any():
        budget.report("the same caps, with a price on each job lost there")
        optimum = attempt.solver.optimum(attempt.space, budget, free, attempt.prices)
        means = occupancy(attempt.space, optimum.actions, budget, attempt.prices)
    negligible = negligible_cost(network)
    _check_agreement(optimum, means, negligible, budget)
    # The gap is at least the price paid, though two inexact optima may not show it.
    charges = float((attempt.model.cut * attempt.prices) @ means.loss_rates)
    lower, upper = min(optimum.lower, means.cost), max(optimum.upper, means.cost)
    error = max(abs(means.cost - attempt.occupancy.cost), charges)
    return Solution(
        average_cost=means.cost,
        lower=lower,
        upper=upper,
        truncation=attempt.caps,
        truncation_error=error,
        boundary_probability=means.boundary_probability,
        states=len(attempt.space.valid),
        converged=True,
        policy=_policy(attempt, optimum),
        warnings=()
        if analysis_of(network).reward_rate
        else _tiny_cost_warning(lower, upper, error, negligible, budget.tolerance),
        seconds=budget.seconds,
    )


def _tiny_cost_warning(
    lower: float, upper: float, error: float, negligible: float, tolerance: float
) -> Warnings:
    """For an answer that was accepted only because its error is a negligible cost."""
    allowed = max(2 * tolerance * upper, _ROUNDING * negligible)
    if min(upper - lower + error, negligible) <= allowed:
        return ()
    return (
        CodedWarning(
            "tiny_cost",
            "the optimal cost is too small beside the spec's costs to be found to the tolerance; "
            f"read it as anything from 0 to about {upper + error:.2g}",
        ),
    )


def _check_agreement(
    optimum: FiniteOptimum, means: Occupancy, negligible: float, budget: Budget
) -> None:
    """The bounds come from the backup and the cost from the policy's chain: two calculations."""
    cost, size = means.cost, optimum.upper + 2 * means.earned
    slack = max(_LAW_ERROR * budget.tolerance, _ROUNDING) * size + negligible
    if not optimum.lower - slack <= cost <= optimum.upper + slack:
        raise NotConvergedError(
            f"the policy found costs {cost:.8g}, outside the bounds of {optimum.lower:.8g} to "
            f"{optimum.upper:.8g} that it must meet, so neither can be trusted. The rates may be "
            "too far apart for an exact answer; use a looser --tolerance, or `qnet train`",
            {"seconds": budget.seconds},
        )


def _policy(attempt: Attempt, optimum: FiniteOptimum) -> Policy:
    """The optimal actions, less the last quarter of each queue, where they answer to the cap."""
    caps, servers = attempt.model.caps, jobs_to_fill(attempt.model.original)
    edges = caps - attempt.model.cut * (np.maximum(caps - servers, 0) // 4)
    # The action at an edge with fewer jobs than servers would leave servers idle beyond it.
    reach = np.where(edges >= servers, _REACH * caps, edges)
    return lookup_policy(attempt.solver.scorer(attempt.space, optimum, edges, reach))


def _hidden_warning(network: Network) -> Warnings:
    hidden = [f'"{slot.name}"' for slot in table_of(network).slots if not slot.visible]
    if not hidden:
        return ()
    names = ", ".join(hidden[:3]) + ", ..." * (len(hidden) > 3)
    return (
        CodedWarning(
            "hidden_state",
            f"the optimal policy sees what a dispatcher cannot ({names}), so its cost is a lower "
            "bound on what a dispatcher can achieve",
        ),
    )
