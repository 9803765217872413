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
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    imported = {value.py_func.__module__ for value in vars(module).values() if hasattr(value, "py_func")}
    for name in sorted(imported - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Import other kernels by name, so that the cache key sees them."""
    root = cache_root()
    # Reassociation lets loops vectorise. NaN and infinity keep their meaning, as input checks need.
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "no_cfunc_wrapper": True}
    if root is None:
        return cast(Function, numba.njit(**options)(function))
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root / _source_digest(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = before
