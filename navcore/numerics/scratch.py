"""Small arrays on a kernel's stack. They need no allocation, and the compiler knows their shape."""

import math
from collections.abc import Callable
from typing import Any, cast

from numba.core import cgutils, types
from numba.core.types.containers import StarArgTuple
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from navcore.constants import Floats

_BYTES = 8


def _scratch(_: Any, *shape: Any) -> Any:
    if not all(isinstance(length, types.IntegerLiteral) for length in shape):
        return None
    sizes = [length.literal_value for length in shape]
    strides = [_BYTES * math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))]
    array_type = types.Array(types.float64, len(sizes), "C")

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        array = context.make_array(array_type)(context, builder)
        data = cgutils.alloca_once(builder, context.get_value_type(types.float64), size=math.prod(sizes))
        layout = ([context.get_constant(types.intp, n) for n in numbers] for numbers in (sizes, strides))
        return populate_array(array, data, *layout, _BYTES, meminfo=None)._getvalue()

    return array_type(StarArgTuple.from_types(shape)), generate


scratch = cast(Callable[..., Floats], intrinsic(prefer_literal=True)(_scratch))
"""`scratch(*shape)`, in a kernel, is `np.empty(shape)` for lengths that are numbers or named constants.

The array ends with the kernel's call, so it must never be returned.
"""
