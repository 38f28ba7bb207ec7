"""Adam over minibatches, as one compiled loop with no Python call between steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnet.arrays import Floats, Ints, Singles
from qnet.learn.neural.backend import tf
from qnet.learn.neural.fitting_process import Hosted

Tensor = Any
# (parameters, parameters when the fit began, minibatch, coefficients) -> (loss, metrics)
Loss = Callable[[Tensor, Tensor, Sequence[Tensor], Tensor], tuple[Tensor, Tensor]]


class Adam:
    def __init__(
        self,
        parameters: Singles,
        loss: Loss,
        beta2: float,
        chunk: int,
        beta1: float = 0.9,
        epsilon: float = 1e-8,
    ) -> None:
        """XLA compiles for fixed shapes, so minibatches go to it `chunk` at a time."""
        self.state = np.stack([parameters, 0 * parameters, 0 * parameters])  # and two moments
        self.steps = 0
        self._descent = Hosted(_Descent(loss, chunk, beta1, beta2, epsilon))

    @property
    def parameters(self) -> Singles:
        return self.state[0]

    def fit(
        self,
        data: Sequence[Any],
        minibatches: Ints,
        rate: float,
        coefficients: Sequence[float] = (),
    ) -> Floats:
        """Take a step for each row of `minibatches`. Returns the metrics of the last step."""
        columns = [np.asarray(column, np.float32) for column in data]
        self.state, metrics = self._descent(
            self.state, self.steps, columns, minibatches, rate, coefficients
        )
        self.steps += len(minibatches)
        return metrics

    def shift(self, change: Singles | float) -> None:
        self.state = np.stack([self.parameters + change, *self.state[1:]]).astype(np.float32)

    @contextmanager
    def cancelled_on_error(self) -> Iterator[None]:
        """So that Ctrl-C does not wait for a long fit in another thread."""
        try:
            yield
        except BaseException:
            self._descent.stop()
            raise


@dataclass(eq=False)
class _Descent:
    """The part that runs in TensorFlow's process."""

    loss: Loss
    chunk: int
    beta1: float
    beta2: float
    epsilon: float
    stopped: bool = False

    def __call__(
        self,
        state: Singles,
        steps: int,
        data: Sequence[Singles],
        minibatches: Ints,
        rate: float,
        coefficients: Sequence[float],
    ) -> tuple[Singles, Floats]:
        """The new state and the last metrics. `steps` have been taken before."""
        start, shapes = state[0], tuple(column.shape[1:] for column in data)
        # One table, so that picking a row misses the cache once and not once for each column.
        table = np.concatenate([column.reshape(len(column), -1) for column in data], axis=1)
        for first in range(0, len(minibatches), self.chunk):
            if self.stopped:
                raise CancelledError
            rows = minibatches[first : first + self.chunk]
            state, metrics = self._compiled(
                state,
                start,
                table.take(np.resize(rows, (self.chunk, rows.shape[1])), axis=0),
                shapes,
                np.array(len(rows), np.int32),
                self._step_sizes(rate, steps + first),
                np.array(coefficients, np.float32),
            )
        return np.array(state), np.array(metrics, np.float64)

    @cached_property
    def _compiled(self) -> Any:
        return tf.function(self._loop, jit_compile=True, autograph=False)

    def _step_sizes(self, rate: float, taken: int) -> Singles:
        step = taken + 1 + np.arange(self.chunk)
        return (rate * np.sqrt(1 - self.beta2**step) / (1 - self.beta1**step)).astype(np.float32)

    def _loop(
        self,
        state: Tensor,
        start: Tensor,
        table: Tensor,
        shapes: tuple[tuple[int, ...], ...],
        steps: Tensor,
        step_sizes: Tensor,
        coefficients: Tensor,
    ) -> tuple[Tensor, Tensor]:
        def minibatch(i: Tensor) -> list[Tensor]:
            columns = tf.split(tf.gather(table, i), [math.prod(shape) for shape in shapes], axis=1)
            return [tf.reshape(c, (-1, *shape)) for c, shape in zip(columns, shapes, strict=True)]

        def step(i: Tensor, parameters: Tensor, mean: Tensor, square: Tensor, _: Tensor) -> Any:
            with tf.GradientTape() as tape:
                tape.watch(parameters)
                loss, metrics = self.loss(parameters, start, minibatch(i), coefficients)
            gradient = tape.gradient(loss, parameters)
            mean += (1 - self.beta1) * (gradient - mean)
            square += (1 - self.beta2) * (gradient * gradient - square)
            parameters -= tf.gather(step_sizes, i) * mean / (tf.sqrt(square) + self.epsilon)
            return i + 1, parameters, mean, square, metrics

        _, metrics = self.loss(start, start, minibatch(0), coefficients)
        initial = (0, *tf.unstack(state), tf.zeros(metrics.shape))
        _, *final, metrics = tf.while_loop(lambda i, *_: i < steps, step, initial)
        return tf.stack(final), metrics
