"""The linear equations of a chain with generator Q: its stationary law and its relative values.

A narrow state space is factorised. A wide one would fill in, so there we sweep by Gauss-Seidel.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from qnet.arrays import Floats
from qnet.compiled.kernel import kernel
from qnet.exact.budget import Budget
from qnet.exact.extrapolation import Extrapolator
from qnet.exact.generator import Generator

# Q is singular, and doubly so where a policy that idles can be trapped in several ways. Less a
# leak of this size, relative to its fastest rate, it never is.
_LEAK = 1e-12
_MOST_STEPS, _SETTLED = 100, 1e-9  # of inverse iteration, which a very slow class holds back
# A full Gauss-Seidel step can cycle for ever.
_DAMPING = 0.97
_SWEEPS_PER_ROUND = 6
_DEPTH = 5
_LEAST_IMBALANCE = 1e-13
_RUN = 8  # the slow modes are smooth, so sums over so many nodes show them as well
_FEWEST_RUNS = 1000
_NEGLIGIBLE = 0.01  # of the mean imbalance; most states are hardly visited, and are skipped
_NODES_PER_CALL = 2**22


def factored_stationary_law(generator: Generator, budget: Budget) -> Floats:
    return budget.wait_for(lambda: _inverse_iteration(generator, _factors(generator)))


def factored_relative_values(generator: Generator, guess: Floats, budget: Budget) -> Floats:
    """Solve cost + Q h = gain for the correction to a guess, on which the leak hardly tells."""

    def corrected() -> Floats:
        factors = _factors(generator)
        residual = generator.costs + generator.rates @ guess - generator.exit_rates * guess
        gain = (_inverse_iteration(generator, factors) * residual).sum()
        values = guess + factors.solve(residual - gain)
        return values - values[generator.start]

    return budget.wait_for(corrected)


def _factors(generator: Generator) -> SuperLU:
    """The LU factors of leak - Q. scipy frees them only if their own thread lets go of them."""
    matrix = (sparse.diags_array(generator.exit_rates + _leak(generator)) - generator.rates).tocsc()
    # The matrix is diagonally dominant, so it needs no pivoting that would spoil the ordering.
    options = {"SymmetricMode": True, "DiagPivotThresh": 0.0}
    return splu(matrix, "MMD_AT_PLUS_A", relax=4, panel_size=4, options=options)


def _inverse_iteration(generator: Generator, factors: SuperLU) -> Floats:
    """The stationary law, from the empty network. Each step shrinks the leak's effect."""
    law = _point_mass(generator)
    for _ in range(_MOST_STEPS):
        law, before = _normalised(factors.solve(law, trans="T")), law
        if np.abs(law - before).sum() < _SETTLED:
            break
    return law


def swept_stationary_laws(
    generator: Generator, relaxation: float, budget: Budget
) -> Iterator[Floats]:
    """Sweep until the flows balance and the cost has stopped moving; then ever more closely.

    An imbalance builds up into an error over the `relaxation`, the steps that the chain remembers.
    """
    law, rates = _point_mass(generator), generator.rates
    rows = (rates.indptr, rates.indices, rates.data)
    steps = _DAMPING / (generator.exit_rates + _leak(generator))
    runs = np.arange(0, len(law), _RUN if len(law) > _RUN * _FEWEST_RUNS else 1)
    extrapolator = Extrapolator(len(law), len(runs), _DEPTH)
    target = max(budget.tolerance / relaxation / 30, _LEAST_IMBALANCE)
    excess, imbalance, costs = np.zeros(len(law)), 1e-6, []
    while True:
        np.subtract(rates.T @ law, generator.exit_rates * law, out=excess)
        least = _NEGLIGIBLE * imbalance / len(law)
        for order in _sweep_orders(len(law)):
            _relax(rows, generator.exit_rates, steps, law, excess, order, least)
        total = law.sum()
        law /= total
        excess /= total
        flow = (generator.exit_rates * np.abs(law)).sum() + _leak(generator)
        imbalance = float(np.abs(excess).sum() / flow)
        costs.append(float(np.einsum("n,n", law, generator.costs)))
        if imbalance <= target and _steady(costs, budget.tolerance / 20, generator):
            yield _normalised(law)
            if target == _LEAST_IMBALANCE:
                return
            target = max(imbalance / 100, _LEAST_IMBALANCE)
        budget.report(f"{len(law):,} states: flows balance to {imbalance:.0e}", routine=True)
        budget.check_time()
        extrapolator.improve(law, np.add.reduceat(excess, runs), imbalance)


def _steady(costs: list[float], tolerance: float, generator: Generator) -> bool:
    latest = costs[-2 - len(costs) // 8 :]
    return max(latest) - min(latest) <= tolerance * abs(costs[-1]) + 1e-15 * generator.costs.max()


def _sweep_orders(count: int) -> list[tuple[int, int, int]]:
    """Ranges that go up and down through the nodes, each short enough to let Ctrl-C in."""
    up = [(i, min(i + _NODES_PER_CALL, count), 1) for i in range(0, count, _NODES_PER_CALL)]
    down = [(last - 1, first - 1, -1) for first, last, _ in reversed(up)]
    return (up + down) * _SWEEPS_PER_ROUND


@kernel
def _relax(
    rows: tuple[NDArray[Any], NDArray[Any], Floats],
    exit_rates: Floats,
    steps: Floats,
    law: Floats,
    excess: Floats,
    order: tuple[int, int, int],
    least: float,
) -> None:
    """Turn each node's excess of inflow over outflow into probability, and pass on its flow."""
    starts, targets, rates = rows
    for node in range(order[0], order[1], order[2]):
        change = excess[node] * steps[node]
        if abs(change) > least:
            law[node] += change
            excess[node] -= change * exit_rates[node]
            for entry in range(starts[node], starts[node + 1]):
                excess[targets[entry]] += change * rates[entry]


def _leak(generator: Generator) -> float:
    return _LEAK * float(generator.exit_rates.max() or 1.0)


def _point_mass(generator: Generator) -> Floats:
    law = np.zeros(len(generator.costs))
    law[generator.start] = 1.0
    return law


def _normalised(law: Floats) -> Floats:
    law = np.maximum(law / law.sum(), 0.0)
    return law / law.sum()
