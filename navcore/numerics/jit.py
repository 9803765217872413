"""The decorators that compile a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from navcore.numerics.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath. A cached kernel carries its own optimised copy of each kernel that it calls, and the
# first copy loaded wins, so with any freedom to round the bits would depend on the order of loading.
_OPTIONS = {"error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, or load it from the cache."""
    compiled = numba.njit(**_OPTIONS)(function)
    keep_on_disk(compiled, _OPTIONS)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A small step of other kernels, compiled into them."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
