"""The least average cost of a network in which every class has a capacity.

Relative value iteration, extrapolated between rounds of sweeps. Once the sweeps have cost as much
as a few sparse factorisations, policy iteration takes over. Either way the answer rests on a plain
Bellman backup T of the final values h: the optimal cost, and that of the greedy policy, lie between
the least and the greatest of (T h - h) times the uniformization rate.
"""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.exact.balance import factored_relative_values
from qnet.exact.budget import Budget
from qnet.exact.chain import Choices, chain_of
from qnet.exact.extrapolation import Extrapolator
from qnet.exact.size import factorising_seconds, likely_nodes
from qnet.exact.states import StateSpace, servers_for
from qnet.exact.sweeper import Sweeper
from qnet.model.network import Network

_SWEEPS_PER_ROUND = 16
_BYTES_PER_STATE = 64
_SAMPLE = 8192  # states whose residuals steer the extrapolation
_FACTORISATIONS_TO_SWITCH = 3
_MOST_POLICY_STEPS = 40
_ROUNDS_AT_ROUNDING = 200


@dataclass(frozen=True, eq=False)
class BoxOptimum:
    space: StateSpace
    lower: float
    upper: float
    relative_values: Floats  # [states]
    choices: Choices


def optimise(space: StateSpace, budget: Budget, smaller: BoxOptimum | None = None) -> BoxOptimum:
    """Close the bounds to half the tolerance, starting from the optimum of a smaller box if any."""
    with ThreadPoolExecutor(budget.threads) as pool:
        sweeper = Sweeper(space, pool, budget.threads)
        if smaller:
            sweeper.values[:] = _extended(smaller, space).ravel()
        lower, upper = _iterate(sweeper, budget)
        return BoxOptimum(space, max(lower, 0.0), upper, sweeper.values, sweeper.choices())


def negligible_cost(network: Network) -> float:
    """A cost too small for a relative tolerance to mean anything."""
    per_job = network.holding_costs / network.service_rates.max(axis=0)
    per_job = per_job + network.rejection_costs + network.abandonment_costs
    return 1e-11 * float(network.flows @ per_job)


def _iterate(sweeper: Sweeper, budget: Budget) -> tuple[float, float]:
    space = sweeper.space
    sample = _sample(space)
    extrapolator = Extrapolator(space.size, len(sample), _affordable_depth(space))
    negligible = negligible_cost(space.network)
    rounds_at_rounding = 0
    policy_steps = _policy_steps(sweeper)
    while True:
        sweeper.sweep(_SWEEPS_PER_ROUND)
        lower, upper = sweeper.bounds()
        budget.reached.update(lower=max(lower, 0.0), upper=upper)
        if upper - lower <= max(budget.tolerance / 2 * lower, negligible):
            return lower, upper
        budget.report(f"{space.size:,} states: between {lower:.6g} and {upper:.6g}", routine=True)
        budget.check_time()
        rounds_at_rounding += upper - lower < _rounding(sweeper)
        if rounds_at_rounding > _ROUNDS_AT_ROUNDING or not math.isfinite(upper - lower):
            raise budget.failure("rounding keeps the bounds apart; use a looser --tolerance")
        if next(policy_steps):
            _evaluate_greedy_policy(sweeper, budget)
            extrapolator.forget()
        else:
            residuals = sweeper.residuals(sample)
            sweeper.values[:] -= sweeper.values[0]
            extrapolator.improve(sweeper.values, residuals - residuals.mean(), upper - lower)


def _policy_steps(sweeper: Sweeper) -> Iterator[bool]:
    """For each round, whether it ends in a step of policy iteration."""
    network, caps = sweeper.space.network, sweeper.space.caps
    factorising = factorising_seconds(caps, likely_nodes(network, caps))
    if math.isinf(factorising):
        return itertools.repeat(False)
    rounds = math.ceil(
        _FACTORISATIONS_TO_SWITCH * factorising / sweeper.seconds / _SWEEPS_PER_ROUND
    )
    return itertools.cycle([False] * rounds + [True] * _MOST_POLICY_STEPS)


def _evaluate_greedy_policy(sweeper: Sweeper, budget: Budget) -> None:
    choices = sweeper.choices()
    chain, guess = chain_of(sweeper.space, choices), sweeper.values[choices.nodes]
    sweeper.values[:] = factored_relative_values(chain, guess, budget)[choices.node_of]


def _rounding(sweeper: Sweeper) -> float:
    """The least gap between the bounds that the precision of the fullest states can show."""
    fullest = sweeper.values[sweeper.space.box - 1 :: sweeper.space.box]
    return 1e-14 * sweeper.rate * float(np.abs(fullest).max())


def _sample(space: StateSpace) -> Ints:
    valid = np.flatnonzero(space.valid)
    count = min(_SAMPLE, len(valid))
    return np.sort(np.random.default_rng(0).choice(valid, count, replace=False))


def _affordable_depth(space: StateSpace) -> int:
    """How many earlier iterates fit beside two arrays of values, the jobs and two masks."""
    spare = _BYTES_PER_STATE - 16 - space.jobs.nbytes / space.size - 2
    return int(min(max(spare // 8, 1), 4))


def _extended(smaller: BoxOptimum, space: StateSpace) -> Floats:
    """Continue the values along each axis by a parabola, from well inside the old cap."""
    nearest = smaller.space.pattern_of(np.minimum(space.busy, smaller.space.busy.max(axis=0)))
    values = smaller.relative_values.reshape(smaller.space.shape)[nearest]
    lengths = zip(smaller.space.caps, space.caps, servers_for(space.network), strict=True)
    for axis, (old, new, servers) in enumerate(lengths, start=1):
        if new > old:
            values = _continued(np.moveaxis(values, axis, -1), max(old - servers, 0) // 4, new)
            values = np.moveaxis(values, -1, axis)
    return values


def _continued(values: Floats, step: int, cap: int) -> Floats:
    edge = values.shape[-1] - 1 - step
    last, middle, first = (values[..., edge - k * step, None] for k in range(3))
    ahead = np.arange(1, cap - edge + 1) / max(step, 1)
    bend = np.maximum(last - 2 * middle + first, 0.0)
    onward = last + ahead * (last - middle) + ahead * (ahead + 1) / 2 * bend
    return np.concatenate([values[..., : edge + 1], onward], axis=-1)
