"""The `kernel` decorator: numba compilation with a disk cache that cannot go stale.

Numba's own cache sits beside the source, and does not notice a change to a kernel that another
file calls. Ours sits in a folder of the user's, so a read-only installation works, and is keyed
by the source of the kernel's module and of every module whose kernels that one imports.
"""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath. A cached kernel carries its own optimised copy of each kernel that it calls, and the
# first copy loaded wins, so with any freedom to round the bits would depend on the order of loading.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def cache_root() -> Path | None:
    """The first writable of $NUMBA_CACHE_DIR, the user's cache folder and a private temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    candidates = [Path(user_cache, "ringnav"), Path(tempfile.gettempdir(), f"ringnav-{os.getuid()}")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        candidates.insert(0, Path(chosen).absolute() / "ringnav")
    for folder in filter(Path.is_absolute, candidates):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code: never load it from a folder that someone else made.
            if folder.lstat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
        except OSError:
            continue
    return None


@functools.cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(__file__).read_bytes() + Path(module.__file__ or "").read_bytes())
    imported = {
        value.__module__
        for value in vars(module).values()
        if type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")
    }
    for name in sorted(imported - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Import other kernels by name, so that the cache key sees them."""
    root = cache_root()
    if root is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root / _source_digest(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = before


def inline(function: Function) -> Function:
    """A small step of other kernels, compiled into them. It allocates nothing, so it counts no references."""
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))
