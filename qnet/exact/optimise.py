"""The least average cost of a finite model, for either solver.

Relative value iteration, extrapolated between rounds of sweeps. Once the sweeps have cost as much
as a few sparse factorisations, policy iteration takes over. Either way the answer rests on a plain
Bellman backup T of the final values h: the optimal cost, and that of the greedy policy, lie between
the least and the greatest of (T h - h) times the uniformization rate.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Ints
from qnet.exact.balance import factored_relative_values
from qnet.exact.budget import Budget
from qnet.exact.extrapolation import Extrapolator
from qnet.exact.finite import FiniteModel
from qnet.exact.generator import Actions, StateSpace, chunks, generator_of
from qnet.exact.job_classes import job_classes
from qnet.exact.size import Size, factorising_seconds
from qnet.model.network import Network

_SWEEPS_PER_ROUND = 16
_MOST_ITERATES = 4  # that the extrapolation keeps
_SAMPLE = 8192  # states whose residuals steer the extrapolation
_FACTORISATIONS_TO_SWITCH = 3
_MOST_POLICY_STEPS = 40
_ROUNDS_AT_ROUNDING = 200
_LEAST_OF_REWARDS = 0.1  # the size that a cost is taken to have, where rewards cancel it


class Sweeper(Protocol):
    """Relative values on a state space, and the Bellman backup of them all."""

    rate: float  # of uniformization
    seconds: float  # of one sweep, by a formula
    likely_nodes: float  # of a policy's chain
    spare_bytes: float  # for each state, in which to keep earlier values

    @property
    def space(self) -> StateSpace: ...

    @property
    def values(self) -> Floats:
        """The latest values, which a caller may change in place."""

    @property
    def previous(self) -> Floats:
        """The values before the last sweep."""

    def sweep(self, times: int) -> None: ...

    def actions(self) -> Actions:
        """A greedy policy. Straight after a sweep, its cost too lies between the bounds."""


@dataclass(frozen=True, eq=False)
class FiniteOptimum:
    space: StateSpace
    lower: float
    upper: float
    relative_values: Floats  # [states]
    actions: Actions


@dataclass(frozen=True)
class Solver:
    """All that the growth of caps asks of a solver. Each takes only its own kind of space."""

    size: Callable[[Network, Ints], Size | None]  # None: it cannot take the network
    space: Callable[[FiniteModel, Budget], StateSpace]
    # From a space, the budget, the optimum within smaller caps to start from, and the prices.
    optimum: Callable[[Any, Budget, FiniteOptimum | None, Floats | None], FiniteOptimum]
    # From a space, its optimum, and the `edges` and `reach` of policies/lookup.py.
    scorer: Callable[[Any, FiniteOptimum, Ints, Ints], Any]


def optimise(sweeper: Sweeper, budget: Budget, prices: Floats | None) -> FiniteOptimum:
    """Close the bounds to half the tolerance. The `prices` are those that the sweeper charges."""
    lower, upper = _iterate(sweeper, budget, prices)
    return FiniteOptimum(sweeper.space, lower, upper, sweeper.values, sweeper.actions())


def negligible_cost(network: Network) -> float:
    """A cost too small for a relative tolerance to mean anything."""
    classes = job_classes(network)
    per_job = (classes.linear_costs + classes.squared_costs) / network.service_rates.max(axis=0)
    analysis = analysis_of(network)
    held, fees = float(analysis.flows @ per_job), float(analysis.flows @ classes.fees)
    # A huge fee may hardly ever be paid, and must not hide the cost of holding jobs.
    return 1e-11 * (held + (min(fees, 100 * held) if held else fees))


def _iterate(sweeper: Sweeper, budget: Budget, prices: Floats | None) -> tuple[float, float]:
    size, sample = len(sweeper.values), _sample(sweeper.space)
    depth = int(min(max(sweeper.spare_bytes / 8, 1), _MOST_ITERATES))
    extrapolator = Extrapolator(size, len(sample), depth)
    negligible = negligible_cost(sweeper.space.model.original)
    rounds_at_rounding, analysis = 0, analysis_of(sweeper.space.model.original)
    policy_steps = _policy_steps(sweeper)
    while True:
        sweeper.sweep(_SWEEPS_PER_ROUND)
        lower, upper = _bounds(sweeper)
        lower = lower if analysis.reward_rate else max(lower, 0.0)
        budget.reached.update(lower=lower, upper=upper)
        size_of_cost = max(lower, -upper, _LEAST_OF_REWARDS * analysis.reward_rate)
        if upper - lower <= max(budget.tolerance / 2 * size_of_cost, negligible):
            return lower, upper
        budget.report(f"{size:,} states: between {lower:.6g} and {upper:.6g}", routine=True)
        budget.check_time()
        # The least gap that the precision of the values can show.
        rounding = 1e-14 * sweeper.rate * np.abs(sweeper.values[sample]).max()
        rounds_at_rounding += upper - lower < rounding
        if rounds_at_rounding > _ROUNDS_AT_ROUNDING or not math.isfinite(upper - lower):
            raise budget.failure("rounding keeps the bounds apart; use a looser --tolerance")
        if next(policy_steps):
            _evaluate_greedy_policy(sweeper, budget, prices)
            extrapolator.forget()
        else:
            residuals = _residuals(sweeper, sample)
            sweeper.values[:] -= sweeper.values[sweeper.space.start]
            extrapolator.improve(sweeper.values, residuals - residuals.mean(), upper - lower)


def _residuals(sweeper: Sweeper, states: Ints | slice) -> Floats:
    """The cost plus the least drift, as the last sweep found them."""
    return (sweeper.values[states] - sweeper.previous[states]) * sweeper.rate


def _bounds(sweeper: Sweeper) -> tuple[float, float]:
    """The least and greatest residual. The optimal cost lies between them (Odoni)."""
    lower, upper = math.inf, -math.inf
    for part in chunks(len(sweeper.values)):
        residuals, valid = _residuals(sweeper, part), sweeper.space.valid[part]
        residuals = residuals if valid.all() else residuals[valid]
        lower, upper = residuals.min(initial=lower), residuals.max(initial=upper)
    return float(lower), float(upper)


def _policy_steps(sweeper: Sweeper) -> Iterator[bool]:
    """For each round, whether it ends in a step of policy iteration."""
    factorising = factorising_seconds(sweeper.space.model.caps, sweeper.likely_nodes)
    if math.isinf(factorising):
        return itertools.repeat(False)
    rounds = math.ceil(
        _FACTORISATIONS_TO_SWITCH * factorising / sweeper.seconds / _SWEEPS_PER_ROUND
    )
    return itertools.cycle([False] * rounds + [True] * _MOST_POLICY_STEPS)


def _evaluate_greedy_policy(sweeper: Sweeper, budget: Budget, prices: Floats | None) -> None:
    actions = sweeper.actions()
    generator, guess = generator_of(sweeper.space, actions, prices), sweeper.values[actions.nodes]
    sweeper.values[:] = factored_relative_values(generator, guess, budget)[actions.node_of]
    if (costs := actions.costs(sweeper.space.model, prices)) is not None:
        sweeper.values[:] += costs


def _sample(space: StateSpace) -> Ints:
    valid = np.flatnonzero(space.valid)
    count = min(_SAMPLE, len(valid))
    return np.sort(np.random.default_rng(0).choice(valid, count, replace=False))
