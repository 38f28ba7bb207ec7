"""Random streams for kernels: numpy's SFC64 generator, with its state in a plain array."""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from qnet.compiled.kernel import inline

Stream = NDArray[np.uint64]


class Purpose(IntEnum):
    """Streams of different purposes are independent, so no choice is made on a reported sample."""

    MEASURING = 0
    TUNING = 1
    TRAINING = 2
    SELECTING = 3
    FITTING = 4
    CHARTING = 5


def stream(seed: int, purpose: Purpose, *unit: int) -> Stream:
    """The stream of one unit of work. It depends on nothing else, such as the worker."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), *unit))
    return np.array(np.random.SFC64(sequence).state["state"]["state"], np.uint64)


@inline
def uniform(rng: Stream) -> float:
    """A draw from [0, 1)."""
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    bits = a + b + counter
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    rng[3] = counter + np.uint64(1)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inline
def gumbel(rng: Stream) -> float:
    """Noise under which the largest of some scores wins in proportion to exp(score)."""
    return -math.log(-math.log(max(uniform(rng), 2.0**-54)))


@inline
def exponential(rng: Stream) -> float:
    return -math.log(1.0 - uniform(rng))


@inline
def normal(rng: Stream) -> float:
    """By Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(rng) - 1, 2 * uniform(rng) - 1
        square = x * x + y * y
        if 0 < square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@inline
def gamma(shape: float, rng: Stream) -> float:
    """With a scale of 1, by Marsaglia and Tsang's method."""
    boost = (1.0 - uniform(rng)) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        x = normal(rng)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and exponential(rng) > d * (v - 1 - math.log(v)) - x * x / 2:
            return boost * d * v
