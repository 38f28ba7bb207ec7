"""Estimates of the relative value function, which the critic is then fitted to.

Each is a pure function of arrays whose last axis is the steps of a path. With h the present critic,
the residual of the Poisson equation,

    delta = cost - average cost + (mean of h after the next step) - h,

is zero in every state if h is exact. Summing it along a path is the approximating martingale
process (AMP) of Henderson and Glynn: the estimate's noise shrinks with the critic's error.
"""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Bools, Floats
from qnet.compiled.kernel import kernel


def discounted_sums(terms: Floats, discount: Floats | float) -> Floats:
    """sums[t] = terms[t] + discount[t] * sums[t + 1]. The last sum is the last term."""
    sums = np.array(terms, np.float64, order="C")
    discounts = np.array(np.broadcast_to(discount, sums.shape), np.float64, order="C")
    discounts[..., -1] = 0.0
    _accumulate(sums.reshape(-1), discounts.reshape(-1))
    return sums


@kernel
def _accumulate(sums: Floats, discounts: Floats) -> None:
    for t in range(len(sums) - 2, -1, -1):
        sums[t] += discounts[t] * sums[t + 1]


def average_cost(times: Floats, costs: Floats, drifts: Floats) -> float:
    """The drift has a stationary mean of zero, and cancels most of the cost's variation."""
    return float(np.average(costs + drifts, weights=times))


class EventTargets(NamedTuple):
    targets: Floats
    centred: Floats  # h
    residuals: Floats


def event_targets(
    times: Floats, costs: Floats, values: Floats, drifts: Floats, discount: float, horizon: float
) -> EventTargets:
    """For real events: h + the sum over k of (1 - 1 / horizon)^k delta[t + k], with h centred.

    Here delta = mean holding time * (cost + drift - average cost). `discount` is per step. It
    pulls h toward its mean, so that errors in slow directions fade.
    """
    centred = values - np.average(values, weights=times)
    excess = costs + drifts - average_cost(times, costs, drifts)
    residuals = times * (excess - discount * centred / times.mean())
    return EventTargets(centred + discounted_sums(residuals, 1 - 1 / horizon), centred, residuals)


def step_targets(
    excess_costs: Floats,
    values: Floats,
    next_values: Floats,
    ends: Bools,
    gamma: float = 1.0,
    td_lambda: float = 1.0,
) -> Floats:
    """For uniformized steps: each of the paper's estimators.

        h[t] + the sum over k of (gamma lambda)^k (excess_costs + gamma next_values - h)[t + k]

    A sum stops after a step that `ends` a cycle. With the model's mean of h after each step as
    `next_values` this is AMP; with h at the state that did come next, GAE; and with h = 0, the
    plain sum of costs.
    """
    residuals = excess_costs + gamma * next_values - values
    return values + discounted_sums(residuals, np.where(ends, 0.0, gamma * td_lambda))


def present_values(costs: Floats, gamma: float, window: int) -> Floats:
    """(1 - gamma) * the sum over k <= window of gamma^k costs[t + k], for each whole window."""
    sums = discounted_sums(costs, gamma)
    beyond = np.append(sums[window + 1 :], 0.0)
    return (1 - gamma) * (sums[: len(beyond)] - gamma ** (window + 1) * beyond)
