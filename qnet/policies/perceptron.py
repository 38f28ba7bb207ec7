"""The layers of a neural network, evaluated one state at a time in vector registers.

The inputs are features of the counts. Every feature is zero at a count of zero, and the first layer
is linear, so it is computed as a change from another state's: from the empty state for a policy,
and from a neighbour for a critic. Layers are padded to blocks of 64 units, and units at zero, which
are half of those in a ReLU layer, are skipped.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from qnet.arrays import Floats, Ints, Singles
from qnet.compiled import lanes
from qnet.compiled.kernel import inline
from qnet.compiled.lanes import TOGETHER, WIDTH, Lanes

FEATURES = ("log", "ratio", "linear")  # log(1 + n), n / (1 + n), n
_ACTIVATIONS: dict[str, Callable[[Any], Any]] = {
    "relu": lambda z: np.maximum(z, 0),
    "smooth": lambda z: (z + np.sqrt(z * z + 1) - 1) / 2,
    "tanh": np.tanh,
}
ACTIVATIONS = tuple(_ACTIVATIONS)


@dataclass(frozen=True)
class Layers:
    """A network as plain arrays. The first layer's rows go by count, and then by feature."""

    features: tuple[str, ...]  # a run of FEATURES
    activation: str
    weights: tuple[Singles, ...]  # [inputs, units]; the last layer is linear
    biases: tuple[Singles, ...]


class Perceptron(NamedTuple):
    rows: Singles  # [_, 64]: for each layer and block of its units, the biases and then the weights
    layout: Ints  # [layers, 3]: first row, inputs, blocks
    hidden: int  # the layers that are activated
    first_feature: int
    n_features: int
    activation: int
    scratch: Singles  # [2 * blocks, 64]: layers write to its halves in turn
    changed: Ints  # scratch, [counts]


def pack(layers: Layers, with_last: bool = True) -> Perceptron:
    rows: list[Singles] = []
    layout, depth = [], len(layers.weights) - (not with_last)
    for weights, biases in zip(layers.weights[:depth], layers.biases[:depth], strict=True):
        blocks = in_blocks(np.vstack([biases, weights]))
        layout.append((sum(map(len, rows)), len(weights), blocks.shape[1]))
        rows.append(blocks.swapaxes(0, 1).reshape(-1, WIDTH))
    return Perceptron(
        rows=np.concatenate(
            [*rows, np.zeros((WIDTH, WIDTH), np.float32)]
        ),  # for a last, short block
        layout=np.array(layout, np.int64),
        hidden=len(layers.weights) - 1,
        first_feature=FEATURES.index(layers.features[0]),
        n_features=len(layers.features),
        activation=ACTIVATIONS.index(layers.activation),
        scratch=np.zeros((2 * max(blocks for _, _, blocks in layout), WIDTH), np.float32),
        changed=np.zeros(len(layers.weights[0]) // len(layers.features), np.int64),
    )


def in_blocks(matrix: Floats | Singles) -> Singles:
    """[rows, columns] as [rows, blocks, 64], padded with zeros."""
    padded = np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % WIDTH)]).astype(np.float32, order="C")
    return padded.reshape(len(matrix), -1, WIDTH)


def feature_values(counts: Floats | Singles, features: Sequence[str]) -> Floats:
    """[..., counts, features]: the features of whole arrays."""
    table = {"log": np.log1p(counts), "ratio": counts / (1 + counts), "linear": counts}
    return np.stack([table[name] for name in features], axis=-1)


def outputs_of(layers: Layers, counts: Floats | Singles) -> Floats:
    """The whole network for many states at once, in plain numpy."""
    z = feature_values(counts, layers.features).reshape(len(counts), -1)
    for weights, biases in zip(layers.weights[:-1], layers.biases[:-1], strict=True):
        z = _ACTIVATIONS[layers.activation](z @ weights + biases)
    return (z @ layers.weights[-1] + layers.biases[-1]).astype(np.float64)


_TABULATED = feature_values(np.arange(2048.0), FEATURES)


@inline
def _feature_changes(count: float, origin: float) -> tuple[float, float, float]:
    n, m = int(count), int(origin)
    if (n == count) & (m == origin) & ((n | m) < len(_TABULATED)):  # a clone's are fractions
        return (
            _TABULATED[n, 0] - _TABULATED[m, 0],
            _TABULATED[n, 1] - _TABULATED[m, 1],
            count - origin,
        )
    ratio = count / (1 + count) - origin / (1 + origin)
    return math.log1p(count) - math.log1p(origin), ratio, count - origin


@inline
def list_changes(net: Perceptron, counts: Floats, origin: Floats) -> int:
    """Note which counts differ from the origin's, in `net.changed`. Returns how many."""
    n_changed, done = 0, 0
    while done + lanes.COMPARED <= len(counts):
        first, differing = done, 0
        while done + lanes.COMPARED <= min(len(counts), first + 64):
            differing |= lanes.differing_bits(counts, origin, done) << (done - first)
            done += lanes.COMPARED
        while differing:
            net.changed[n_changed] = first + trailing_zeros(differing)
            differing &= differing - 1
            n_changed += 1
    for i in range(done, len(counts)):
        net.changed[n_changed] = i
        n_changed += counts[i] != origin[i]
    return n_changed


@inline
def first_biases(net: Perceptron, block: int) -> Lanes:
    return lanes.load(net.rows, block * (net.layout[0, 1] + 1))


@inline
def first_layer(
    net: Perceptron, block: int, sums: Lanes, counts: Floats, origin: Floats, n_changed: int
) -> Lanes:
    """A block's sums at `counts`, given its `sums` at the origin and the listed changes."""
    first, last = net.first_feature, net.first_feature + net.n_features
    first_row = block * (net.layout[0, 1] + 1) + 1 - first
    for n in range(n_changed):
        i = net.changed[n]
        log, ratio, linear = _feature_changes(counts[i], origin[i])
        row = first_row + i * net.n_features
        if first == 0:
            sums = lanes.multiply_add(log, lanes.load(net.rows, row), sums)
        if first <= 1 < last:
            sums = lanes.multiply_add(ratio, lanes.load(net.rows, row + 1), sums)
        if last == 3:
            sums = lanes.multiply_add(linear, lanes.load(net.rows, row + 2), sums)
    return sums


@inline
def later_layers(net: Perceptron) -> int:
    """Go on from the first layer's output, at row 0 of the scratch. Returns the last one's row."""
    source, target = 0, len(net.scratch) // 2
    for layer in range(1, len(net.layout)):
        for block in range(net.layout[layer, 2]):
            row = net.layout[layer, 0] + block * (net.layout[layer, 1] + 1)
            sums = lanes.load(net.rows, row)
            for part in range(net.layout[layer - 1, 2]):
                sums = _add_inputs(net, sums, source + part, row + 1 + part * WIDTH)
            sums = activate(net, sums) if layer < net.hidden else sums
            lanes.store(net.scratch, target + block, sums)
        source, target = target, source
    return source


@inline
def later_layers_together(net: Perceptron, scratch: Singles) -> int:
    """The same for TOGETHER states, whose rows for a block are consecutive. It skips no unit."""
    source, target = 0, len(scratch) // 2
    for layer in range(1, len(net.layout)):
        for block in range(net.layout[layer, 2]):
            row = net.layout[layer, 0] + block * (net.layout[layer, 1] + 1)
            first = target + TOGETHER * block
            lanes.layer_sums(scratch, source, net.layout[layer - 1, 2], first, net.rows, row)
            for n in range(first, first + TOGETHER):
                lanes.store(scratch, n, activate(net, lanes.load(scratch, n)))
        source, target = target, source
    return source


@inline
def _add_inputs(net: Perceptron, sums: Lanes, source: int, first_row: int) -> Lanes:
    active = lanes.nonzero_bits(lanes.load(net.scratch, source))
    while active:
        unit = trailing_zeros(active)
        active &= active - 1
        weights = lanes.load(net.rows, first_row + unit)
        sums = lanes.multiply_add(net.scratch[source, unit], weights, sums)
    return sums


@inline
def activate(net: Perceptron, z: Lanes) -> Lanes:
    """Every activation keeps zero at zero, so padding stays silent."""
    if net.activation == 0:
        return lanes.maximum(z, 0.0)
    if net.activation == 1:
        return (z + lanes.sqrt(lanes.multiply_add(z, z, 1.0)) - 1.0) * 0.5
    return _tanh(z)


@inline
def _tanh(z: Lanes) -> Lanes:
    """Lambert's continued fraction at z / 2, and the doubling formula. Good to about 1e-7."""
    x = lanes.minimum(lanes.maximum(z, -9.0), 9.0) * 0.5
    s = x * x
    top = x * (135135.0 + s * (17325.0 + s * (378.0 + s)))
    bottom = 135135.0 + s * (62370.0 + s * (3150.0 + s * 28.0))
    return 2.0 * top * bottom / (top * top + bottom * bottom)
