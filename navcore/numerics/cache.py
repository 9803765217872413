"""A disk cache of compiled kernels that cannot go stale.

Numba's own sits beside the source, and misses a change to a kernel or a constant in another file.
Ours sits in a folder of the user's, so a read-only installation works. A kernel is filed under a digest
of its code and of all that the code names: other kernels, constants and tables, wherever they stand.

Numba has no public way to do this. Where its private names have changed, kernels are compiled at each start.
"""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

_OTHERS = ("math", "numba", "numpy")  # their versions stand for all that they hold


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


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


@functools.cache
def _source_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _described(value: Any, names: list[str]) -> Any:
    """What a kernel can see of a global. Of a module, that is its attributes among `names`."""
    if is_jitted(value):
        return _digest(value.py_func), sorted(value.targetoptions.items())
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_described(item, names) for item in value]
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _OTHERS:
            return value.__name__
        seen = {name: vars(value)[name] for name in names if name in vars(value)}
        return {name: _described(v, names) for name, v in seen.items() if not isinstance(v, ModuleType)}
    if callable(value) and isinstance(plain := inspect.unwrap(value), FunctionType):
        return plain.__qualname__, _source_digest(plain.__code__.co_filename)  # an overload
    return repr(value)


@functools.cache
def _digest(function: FunctionType) -> str:
    codes = list(_with_inner(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    parts = (
        function.__module__,
        function.__qualname__,
        _described(function.__defaults__, names),
        [(c.co_code, c.co_names, c.co_varnames, c.co_argcount) for c in codes],
        [[k for k in c.co_consts if not isinstance(k, CodeType)] for c in codes],
        {n: _described(function.__globals__[n], names) for n in names if n in function.__globals__},
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@functools.cache
def _tell_of_change() -> None:
    text = "numba %s has changed how it stores kernels, so they are compiled at each start. Upgrade ringnav"
    logging.getLogger(__name__).warning(text, numba.__version__)


@contextmanager
def _private_names() -> Iterator[None]:
    """Whatever fails within this only leaves a kernel out of the cache."""
    try:
        yield
    except Exception:
        _tell_of_change()


def keep_on_disk(compiled: Any, options: dict[str, Any]) -> None:
    """Give a numba dispatcher our cache in place of its own, which keeps nothing."""
    with _private_names():
        compiled._cache = _KernelCache(compiled._cache, compiled.py_func, options)


class _KernelCache:
    """One file for each signature, written whole, so processes that compile at once cannot mix theirs."""

    def __init__(self, replaced: Any, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._replaced, self._function, self._options = replaced, function, options

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with _private_names():
            return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with _private_names():
            self._save(*arguments, **keywords)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if (root := cache_root()) is None:
            return None
        tools = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK, numba.config.OPT
        key = _digest(self._function), self._options, str(signature), codegen.magic_tuple(), tools
        return root / f"{self._function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def _load(self, signature: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult

        target_context.refresh()
        if (path := self._path(signature, target_context.codegen())) is None:
            return None
        try:
            stored = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return CompileResult._rebuild(target_context, *stored)

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core import serialize

        path = self._path(signature, compiled.codegen)
        if path is None or compiled.library.has_dynamic_globals:
            return
        draft = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # on a full disk, the next run compiles again
            try:
                draft.write_bytes(serialize.dumps(compiled._reduce()))
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
