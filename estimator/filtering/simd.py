"""Arithmetic on one satellite's 15 values, in vector registers.

Numba unrolls so short a loop and leaves it scalar, which makes an epoch of `dynamic` a fifth longer. So
each operation is written twice, and both add in the same order and give the same bits: in plain Python, and
in LLVM's portable vector instructions. Those use numba's private names, so kernels get the plain ones
if a trial fails. They get them too under NUMBA_BOUNDSCHECK=1, which is the only time that bounds are checked.

The operations take C-contiguous float64 arrays, with offsets into their flat data.
"""

import functools
import logging
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from navcore.constants import Floats
from navcore.numerics.jit import inline

BLOCK = 15
ROWS = 8
_CHECKING = bool(numba.config.BOUNDSCHECK)
_LANES = ir.VectorType(ir.DoubleType(), ROWS)


def add_block(target: Floats, target_offset: int, source: Floats, source_offset: int, factor: float) -> None:
    """target's 15 += factor × source's 15"""
    _check(target, target_offset, BLOCK)
    _check(source, source_offset, BLOCK)
    for j in range(BLOCK):
        target.flat[target_offset + j] += factor * source.flat[source_offset + j]


def dot_block(left: Floats, left_offset: int, right: Floats, right_offset: int) -> float:
    """left's 15 · right's 15"""
    p = _plain_products(left, left_offset, right, right_offset)
    return ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]))


def add_dots(
    target: Floats,
    target_offset: int,
    rows: Floats,
    rows_offset: int,
    stride: int,
    vector: Floats,
    vector_offset: int,
) -> None:
    """target's 8 += the 15 of each of 8 rows, `stride` apart, · vector's 15. `target` may be `vector`."""
    _check(target, target_offset, ROWS)
    sums = (
        _row_dot(rows, rows_offset, vector, vector_offset),
        _row_dot(rows, rows_offset + stride, vector, vector_offset),
        _row_dot(rows, rows_offset + 2 * stride, vector, vector_offset),
        _row_dot(rows, rows_offset + 3 * stride, vector, vector_offset),
        _row_dot(rows, rows_offset + 4 * stride, vector, vector_offset),
        _row_dot(rows, rows_offset + 5 * stride, vector, vector_offset),
        _row_dot(rows, rows_offset + 6 * stride, vector, vector_offset),
        _row_dot(rows, rows_offset + 7 * stride, vector, vector_offset),
    )
    for k in range(ROWS):
        target.flat[target_offset + k] += sums[k]


@inline
def _row_dot(rows: Floats, rows_offset: int, vector: Floats, vector_offset: int) -> float:
    p = _plain_products(rows, rows_offset, vector, vector_offset)
    return ((p[0] + p[1]) + (p[2] + p[3])) + ((p[4] + p[5]) + (p[6] + p[7]))


@inline
def _check(array: Floats, offset: int, count: int) -> None:
    if _CHECKING and not 0 <= offset <= array.size - count:
        raise IndexError("a block reaches outside its array")


@inline
def _plain_products(left: Floats, i: int, right: Floats, j: int) -> tuple[float, ...]:
    """Eight values whose sum is a · b, as the lanes of a register hold them."""

    _check(left, i, BLOCK)
    _check(right, j, BLOCK)
    a, b = left.flat, right.flat
    return (
        a[i] * b[j] + 0.0,
        a[i + 1] * b[j + 1] + a[i + 8] * b[j + 8],
        a[i + 2] * b[j + 2] + a[i + 9] * b[j + 9],
        a[i + 3] * b[j + 3] + a[i + 10] * b[j + 10],
        a[i + 4] * b[j + 4] + a[i + 11] * b[j + 11],
        a[i + 5] * b[j + 5] + a[i + 12] * b[j + 12],
        a[i + 6] * b[j + 6] + a[i + 13] * b[j + 13],
        a[i + 7] * b[j + 7] + a[i + 14] * b[j + 14],
    )


def _halves(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> list[Any]:
    """Pointers to values 0 to 7 and 7 to 14 from `offset`. They overlap, so that neither reaches too far."""
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])
    starts = [builder.gep(first, [offset.type(start)]) for start in (0, BLOCK - _LANES.count)]
    return [builder.bitcast(start, _LANES.as_pointer()) for start in starts]


def _load(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> list[Any]:
    pointers = _halves(context, builder, array_type, array, offset)
    return [builder.load(pointer, align=8, typ=_LANES) for pointer in pointers]


def _are_plain(*arrays: Any) -> bool:
    return all(array.dtype == types.float64 and array.layout == "C" for array in arrays)


@intrinsic
def _add_block(
    typing_context: Any, target: Any, target_offset: Any, source: Any, source_offset: Any, factor: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        before = _load(context, builder, signature.args[0], *arguments[:2])
        added = _load(context, builder, signature.args[2], *arguments[2:4])
        index = ir.IntType(32)
        factors = builder.insert_element(ir.Constant(_LANES, None), arguments[4], index(0))
        factors = builder.shuffle_vector(
            factors, factors, ir.Constant(ir.VectorType(index, _LANES.count), None)
        )
        for k, pointer in enumerate(_halves(context, builder, signature.args[0], *arguments[:2])):
            builder.store(builder.fadd(before[k], builder.fmul(factors, added[k])), pointer, align=8)
        return context.get_dummy_value()

    signature = types.none(target, types.int64, source, types.int64, types.float64)
    return (signature, generate) if _are_plain(target, source) else None


def _products(builder: Any, a: list[Any], b: list[Any]) -> Any:
    """Eight values whose sum is a · b."""
    once = ir.Constant(ir.VectorType(ir.IntType(1), _LANES.count), [0] + [1] * (_LANES.count - 1))
    upper = builder.select(once, builder.fmul(a[1], b[1]), ir.Constant(_LANES, None))
    return builder.fadd(builder.fmul(a[0], b[0]), upper)


def _sum_of_picks(builder: Any, left: Any, right: Any, *picks: range) -> Any:
    indices = [ir.Constant(ir.VectorType(ir.IntType(32), len(pick)), list(pick)) for pick in picks]
    return builder.fadd(*(builder.shuffle_vector(left, right, index) for index in indices))


@intrinsic
def _dot_block(typing_context: Any, left: Any, left_offset: Any, right: Any, right_offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a = _load(context, builder, signature.args[0], *arguments[:2])
        sums = _products(builder, a, _load(context, builder, signature.args[2], *arguments[2:]))
        for half in (4, 2, 1):
            sums = _sum_of_picks(builder, sums, sums, range(half), range(half, 2 * half))
        return builder.extract_element(sums, ir.IntType(32)(0))

    signature = types.float64(left, types.int64, right, types.int64)
    return (signature, generate) if _are_plain(left, right) else None


@intrinsic
def _add_dots(
    typing_context: Any,
    target: Any,
    target_offset: Any,
    rows: Any,
    rows_offset: Any,
    stride: Any,
    vector: Any,
    vector_offset: Any,
) -> Any:
    """The rows share the adding up."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shared, offset, sums = _load(context, builder, signature.args[5], *arguments[5:]), arguments[3], []
        for _ in range(ROWS):
            row = _load(context, builder, signature.args[2], arguments[2], offset)
            sums.append(_products(builder, row, shared))
            offset = builder.add(offset, arguments[4])
        even, odd = range(0, 2 * ROWS, 2), range(1, 2 * ROWS, 2)
        while len(sums) > 1:
            sums = [_sum_of_picks(builder, *sums[k : k + 2], even, odd) for k in range(0, len(sums), 2)]
        pointer = _halves(context, builder, signature.args[0], *arguments[:2])[0]
        builder.store(builder.fadd(builder.load(pointer, align=8, typ=_LANES), sums[0]), pointer, align=8)
        return context.get_dummy_value()

    signature = types.none(target, types.int64, rows, types.int64, types.int64, vector, types.int64)
    return (signature, generate) if _are_plain(target, rows, vector) else None


def _trial(values: Floats) -> float:
    _add_block(values, 0, values, BLOCK, 0.5)
    _add_dots(values, 0, values, BLOCK, BLOCK, values, 0)
    return _dot_block(values, 0, values, BLOCK)


@functools.cache
def has_vector_instructions() -> bool:
    """Whether they compile with this numba, and give the plain result. It is asked only while compiling."""
    if _CHECKING:
        return False
    values = np.arange((ROWS + 1.0) * BLOCK)
    expected = values.copy()
    expected[:BLOCK] += 0.5 * expected[BLOCK : 2 * BLOCK]
    expected[:ROWS] += expected[BLOCK:].reshape(ROWS, BLOCK) @ expected[:BLOCK]
    with suppress(Exception):  # numba has no one class for an error in generating code
        if numba.njit(_trial)(values) == expected[:BLOCK] @ expected[BLOCK : 2 * BLOCK]:
            return True
    text = "numba %s cannot compile our vector instructions, so the estimators use slower loops"
    logging.getLogger(__name__).warning(text, numba.__version__)
    return False


def _offer(plain: Any, in_registers: Any) -> None:
    def vectorised(*arguments: Any) -> Any:
        return in_registers(*arguments)

    def choose(*_: Any) -> Any:
        return vectorised if has_vector_instructions() else plain

    overload(plain, jit_options={"forceinline": True}, strict=False)(choose)


_offer(add_block, _add_block)
_offer(dot_block, _dot_block)
_offer(add_dots, _add_dots)
