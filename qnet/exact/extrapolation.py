"""Anderson acceleration of a fixed-point iteration.

In heavy traffic a few slow modes hold an iteration back for thousands of sweeps. The affine
combination of the latest iterates that has the least residual removes them. It is only a better
place to continue from: callers judge convergence after further plain sweeps.
"""

import math

import numpy as np

from qnet.arrays import Floats
from qnet.compiled.kernel import kernel

_FIRST_PATIENCE = 100
_BLOW_UP = 1e4
_RIDGE = 1e-12


class Extrapolator:
    def __init__(self, size: int, residual_size: int, depth: int) -> None:
        self._iterates = np.zeros((depth, size))
        self._residuals = np.zeros((depth, residual_size))
        self._stored = 0
        self._least_error = math.inf
        self._patience = _FIRST_PATIENCE
        self._stalled = 0
        self._resting = 0

    def improve(self, iterate: Floats, residual: Floats, error: float) -> None:
        """Move `iterate` in place. `error` is the caller's measure of the residual."""
        self._stalled = 0 if error < 0.99 * self._least_error else self._stalled + 1
        self._least_error = self._least_error if self._stalled else error
        if self._resting:
            self._resting -= 1
            self._stalled = 0
        elif self._stored and not error < _BLOW_UP * self._least_error:
            iterate[:] = self._iterates[(self._stored - 1) % len(self._iterates)]
            self._rest()
        elif self._stalled > self._patience:
            self._rest()
        else:
            self._combine(iterate, residual)

    def forget(self) -> None:
        self._stored, self._least_error = 0, math.inf

    def _rest(self) -> None:
        """The plain iteration always converges, so it gets ever longer turns if this fails."""
        self._resting, self._patience = self._patience, 2 * self._patience
        self.forget()

    def _combine(self, iterate: Floats, residual: Floats) -> None:
        count, slot = min(self._stored, len(self._iterates)), self._stored % len(self._iterates)
        weights = np.zeros(count)
        if count:
            # einsum stays off BLAS, whose threads would cost more than these products.
            changes = self._residuals[:count] - residual
            gram = np.einsum("in,jn->ij", changes, changes)
            gram += _RIDGE * np.diag(gram.diagonal())
            weights = np.linalg.lstsq(gram, -np.einsum("in,n->i", changes, residual))[0]
        _store_and_mix(self._iterates, slot, weights, iterate)
        self._residuals[slot] = residual
        self._stored += 1


@kernel
def _store_and_mix(iterates: Floats, slot: int, weights: Floats, iterate: Floats) -> None:
    for i in range(len(iterate)):
        latest, change = iterate[i], 0.0
        for k in range(len(weights)):
            change += weights[k] * (iterates[k, i] - latest)
        iterates[slot, i] = latest
        iterate[i] = latest + change
