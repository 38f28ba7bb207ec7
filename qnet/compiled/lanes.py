"""A numba type for 64 float32 values that live in vector registers.

Left to itself the compiler keeps a layer's running sums in memory, and spends most of its time on
loads and stores. With this type they stay in registers, whichever vector unit the machine has.
Lanes support + - * / with lanes or with a number, and the functions below.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from qnet.arrays import Singles
from qnet.compiled.kernel import INLINE_OPTIONS

WIDTH = 64
TOGETHER = 4  # rows that `layer_sums` takes
COMPARED = 8  # entries that `differing_bits` takes
Lanes = Any  # exists in compiled code only

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_NARROW_STRIPS = range(0, 24, 8), range(24, 48, 8), range(48, 64, 8)  # for 16 registers of 8


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned(array: Singles) -> Singles:
    """A copy that starts on a cache line. A load that straddles two lines costs double."""
    buffer = np.empty(array.size + 16, np.float32)
    skip = -buffer.ctypes.data % 64 // 4
    copy = buffer[skip : skip + array.size].reshape(array.shape)
    copy[...] = array
    return copy


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(WIDTH))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    return _spread(builder, context.cast(builder, value, numba_type, types.float32), WIDTH)


def _spread(builder: Any, single: Any, size: int) -> Any:
    empty = ir.VectorType(ir.FloatType(), size)(ir.Undefined)
    first = builder.insert_element(empty, single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), size)([0] * size))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, arguments, **options)


@intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    """load(rows, i): row i of a contiguous float32 array of shape [n, WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=4)

    return _lanes(rows, row), generate


@intrinsic
def store(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    """store(rows, i, lanes): the reverse of load."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=4)

    return types.none(rows, row, lanes), generate


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, in one instruction where the machine has it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return _call(builder, "fmuladd", _VECTOR, *(_vector(context, builder, *p) for p in pairs))

    return _lanes(left, right, addend), generate


@intrinsic
def sqrt(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt", _VECTOR, arguments[0])

    return _lanes(lanes), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = ir.FloatType()(0)
        return _call(
            builder, "vector.reduce.fadd", zero.type, zero, *arguments, fastmath=("reassoc",)
        )

    return types.float32(lanes), generate


@intrinsic
def nonzero_bits(typing: Any, lanes: Any) -> Any:
    """An integer whose bit i says that lane i is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nonzero = builder.fcmp_unordered("!=", arguments[0], _VECTOR([0.0] * WIDTH))
        return builder.bitcast(nonzero, ir.IntType(WIDTH))

    return types.int64(lanes), generate


@intrinsic
def differing_bits(typing: Any, left: Any, right: Any, first: Any) -> Any:
    """An integer whose bit i says that two float64 arrays differ at first + i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def part(array: int) -> Any:
            data = context.make_array(signature.args[array])(
                context, builder, arguments[array]
            ).data
            vector = ir.VectorType(ir.DoubleType(), COMPARED).as_pointer()
            return builder.load(builder.bitcast(builder.gep(data, [arguments[2]]), vector), align=8)

        differing = builder.fcmp_unordered("!=", part(0), part(1))
        return builder.zext(builder.bitcast(differing, ir.IntType(COMPARED)), ir.IntType(64))

    return types.int64(left, right, types.int64), generate


@intrinsic
def layer_sums(
    typing: Any, rows: Any, source: Any, blocks: Any, target: Any, matrix: Any, first: Any
) -> Any:
    """One block of a layer's sums, for TOGETHER states. For each n below that number,

    rows[target + n] = matrix[first] + inputs @ matrix[first + 1 : first + 1 + blocks * WIDTH],

    where block b of the inputs is rows[source + TOGETHER * b + n]. Each weight is loaded once for
    all. Columns go in strips whose sums fit in the registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def start(array: int, row: int) -> Any:
            kinds = signature.args[array], signature.args[row]
            found = _row(context, builder, types.none(*kinds), (arguments[array], arguments[row]))
            return builder.bitcast(found, ir.FloatType().as_pointer())

        is_wide = "+avx512f" in context.codegen().magic_tuple()[2]
        for columns in [range(0, WIDTH, 16)] if is_wide else _NARROW_STRIPS:
            _strip(builder, start(0, 1), arguments[2], start(0, 3), start(4, 5), columns)

    return types.none(rows, source, types.int64, target, matrix, first), generate


def _strip(
    builder: Any, inputs: Any, blocks: Any, outputs: Any, biases: Any, columns: range
) -> None:
    size, index = columns.step, ir.IntType(64)
    vector = ir.VectorType(ir.FloatType(), size)
    shape, name = ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{size}f32"
    fused = cgutils.get_or_insert_function(builder.module, shape, name)

    def at(base: Any, offset: int) -> Any:
        return builder.bitcast(builder.gep(base, [index(offset)]), vector.as_pointer())

    def past(base: Any, count: Any, each: int) -> Any:
        return builder.gep(base, [builder.mul(count, index(each))])

    sums = {
        (n, c): cgutils.alloca_once_value(builder, builder.load(at(biases, c), align=4))
        for n in range(TOGETHER)
        for c in columns
    }
    with cgutils.for_range(builder, blocks) as block, cgutils.for_range(builder, index(WIDTH)) as i:
        before = past(past(biases, block.index, WIDTH * WIDTH), i.index, WIDTH)
        weights = {c: builder.load(at(before, WIDTH + c), align=4) for c in columns}
        units = past(past(inputs, block.index, TOGETHER * WIDTH), i.index, 1)
        for n in range(TOGETHER):
            factor = _spread(builder, builder.load(builder.gep(units, [index(n * WIDTH)])), size)
            for c in columns:
                added = builder.call(fused, (factor, weights[c], builder.load(sums[n, c])))
                builder.store(added, sums[n, c])
    for (n, c), own in sums.items():
        builder.store(builder.load(own), at(outputs, n * WIDTH + c), align=4)


def _elementwise(build: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return build(builder, *(_vector(context, builder, *pair) for pair in pairs))

        return _lanes(left, right), generate

    return apply


maximum = _elementwise(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", a, b), a, b))


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    apply = _elementwise(lambda ir_, a, b: getattr(ir_, instruction)(a, b))

    @overload(python_operator, jit_options=INLINE_OPTIONS)
    def on_lanes(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
