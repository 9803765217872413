"""Arithmetic on one satellite's 15 values, in vector registers.

Numba unrolls so short a loop and leaves it scalar, and the estimators spend most of their own time in
such loops. So these are written in LLVM's portable vector instructions. They are for kernels
alone, take C-contiguous float64 arrays with offsets into their flat data, and check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = 15
ROWS = 8
_LANES = ir.VectorType(ir.DoubleType(), ROWS)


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
def add_block(
    typing_context: Any, target: Any, target_offset: Any, source: Any, source_offset: Any, factor: Any
) -> Any:
    """target's 15 += factor × source's 15"""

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
def dot_block(typing_context: Any, left: Any, left_offset: Any, right: Any, right_offset: Any) -> Any:
    """left's 15 · right's 15"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a = _load(context, builder, signature.args[0], *arguments[:2])
        sums = _products(builder, a, _load(context, builder, signature.args[2], *arguments[2:]))
        for half in (4, 2, 1):
            sums = _sum_of_picks(builder, sums, sums, range(half), range(half, 2 * half))
        return builder.extract_element(sums, ir.IntType(32)(0))

    signature = types.float64(left, types.int64, right, types.int64)
    return (signature, generate) if _are_plain(left, right) else None


@intrinsic
def add_dots(
    typing_context: Any,
    target: Any,
    target_offset: Any,
    rows: Any,
    rows_offset: Any,
    stride: Any,
    vector: Any,
    vector_offset: Any,
) -> Any:
    """target's 8 += the 15 of each of 8 rows, `stride` apart, · vector's 15. They share the adding up."""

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
