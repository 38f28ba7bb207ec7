"""Exponential, normal and gamma draws, by the methods of Marsaglia and Tsang.

A ziggurat covers a density with 256 layers of equal area. A point in a random layer nearly always
lies under the layer above, and is then a draw with no further arithmetic.
"""

import math
from collections.abc import Callable

import numpy as np

from qnet.arrays import Floats
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, as_uniform, bits, uniform

_LAYERS = 256
# Where the tail begins, such that the top layer closes.
_EXPONENTIAL_TAIL, _NORMAL_TAIL = 7.69711747013105, 3.654152885361009


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], tail: float, beyond: float
) -> tuple[Floats, Floats]:
    """Each layer's width, and the height of its foot. The lowest holds the area `beyond` too."""
    area = tail * density(tail) + beyond
    widths = [area / density(tail), tail]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0]), np.array([*map(density, widths), 1.0])


_EXPONENTIAL_WIDTHS, _EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL)
)
_NORMAL_WIDTHS, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)


@inline
def exponential(rng: Stream) -> float:
    start = 0.0
    while True:
        word = bits(rng)
        layer = int(word & np.uint64(_LAYERS - 1))
        x = as_uniform(word) * _EXPONENTIAL_WIDTHS[layer]
        if x < _EXPONENTIAL_WIDTHS[layer + 1]:
            return start + x
        if layer == 0:  # the tail is the same law again
            start += _EXPONENTIAL_TAIL
        elif _height(_EXPONENTIAL_HEIGHTS, layer, rng) < math.exp(-x):
            return start + x


@inline
def normal(rng: Stream) -> float:
    while True:
        word = bits(rng)
        layer, sign = (
            int(word & np.uint64(_LAYERS - 1)),
            int(word >> np.uint64(7) & np.uint64(2)) - 1,
        )
        x = as_uniform(word) * _NORMAL_WIDTHS[layer]
        if x < _NORMAL_WIDTHS[layer + 1]:
            return sign * x
        if layer == 0:
            return sign * _normal_tail(rng)
        if _height(_NORMAL_HEIGHTS, layer, rng) < math.exp(-x * x / 2):
            return sign * x


@inline
def _height(heights: Floats, layer: int, rng: Stream) -> float:
    return heights[layer] + (heights[layer + 1] - heights[layer]) * uniform(rng)


@inline
def _normal_tail(rng: Stream) -> float:
    while True:
        x = math.sqrt(_NORMAL_TAIL**2 - 2 * math.log(1.0 - uniform(rng)))
        if x * uniform(rng) < _NORMAL_TAIL:
            return x


@inline
def gamma(shape: float, rng: Stream) -> float:
    """With a scale of 1."""
    boost = (1.0 - uniform(rng)) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        x = normal(rng)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(1.0 - uniform(rng)) < x * x / 2 - d * (v - 1 - math.log(v)):
            return boost * d * v
