"""Draws of a time with a given shape and a mean of 1."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Records
from qnet.compiled.kernel import inline
from qnet.compiled.random import Stream, uniform
from qnet.compiled.variates import exponential, gamma, normal
from qnet.model.shapes import Shape

_EXPONENTIAL, _UNIFORM, _LOGNORMAL, _GAMMA, _WEIBULL, _EMPIRICAL = range(6)
# A mixture's branches are `first` up to `last`.
_SHAPE = [("kind", "i8"), ("form", "f8"), ("scale", "f8"), ("first", "i8"), ("last", "i8")]


class Shapes(NamedTuple):
    shapes: Records
    # Of the mixtures' branches. The rarest often has the longest time, so sums start from that end.
    cumulative: Floats
    means: Floats


def packed_shapes(shapes: Sequence[Shape]) -> Shapes:
    rows, cumulative, means = [], list[float](), list[float]()
    for shape in shapes:
        rows.append((*_parameters(shape), len(means), len(means) + len(shape.means)))
        cumulative += np.cumsum(shape.probabilities[::-1]).tolist()
        means += shape.means[::-1]
    return Shapes(np.array(rows, _SHAPE), np.array(cumulative), np.array(means))


def _parameters(shape: Shape) -> tuple[int, float, float]:
    if shape.memoryless:
        return _EXPONENTIAL, 0.0, 1.0
    if shape.kind == "uniform" or shape.cv == 0:
        half_range = min(math.sqrt(3) * shape.cv, 1.0)
        return _UNIFORM, 1 - half_range, 2 * half_range
    if shape.kind == "lognormal":
        return _LOGNORMAL, math.sqrt(math.log1p(shape.cv**2)), 1 / math.hypot(1, shape.cv)
    if shape.kind == "weibull":
        return _WEIBULL, shape.weibull_power, 1 / math.gamma(1 + shape.weibull_power)
    if shape.means:
        return _EMPIRICAL if shape.kind == "empirical" else _EXPONENTIAL, 0.0, 1.0
    return _GAMMA, shape.cv**-2, shape.cv**2


@inline
def draw(shapes: Shapes, index: int, rng: Stream) -> float:
    shape = shapes.shapes[index]
    if shape.kind == _LOGNORMAL:
        return shape.scale * math.exp(shape.form * normal(rng))
    if shape.kind == _UNIFORM:
        return shape.form + shape.scale * uniform(rng)
    if shape.kind == _GAMMA:
        return shape.scale * gamma(shape.form, rng)
    scale = shape.scale
    if shape.last > shape.first:
        scale = shapes.means[_branch(shapes.cumulative, shape.first, shape.last - 1, uniform(rng))]
    if shape.kind == _EMPIRICAL:
        return scale
    time = exponential(rng)
    return scale * (time**shape.form if shape.kind == _WEIBULL else time)


@inline
def _branch(cumulative: Floats, low: int, high: int, point: float) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if point < cumulative[middle] else (middle + 1, high)
    return low
