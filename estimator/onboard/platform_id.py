"""A name for all that decides a replica's last bits. Replicas that share it must agree exactly."""

import functools
import hashlib
import platform
from contextlib import suppress

import numba
import numpy as np
import scipy
from llvmlite import binding
from threadpoolctl import threadpool_info

from navcore import __version__


def _processor() -> tuple[object, ...]:
    """What the kernels are compiled for: this processor, unless numba's variables name another."""
    features = numba.config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot list them on every system
            features = binding.get_host_cpu_features().flatten()
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return binding.get_process_triple(), name, features, bool(numba.config.ENABLE_AVX)


@functools.cache
def platform_id() -> str:
    """Call it once the kernels are loaded, as it asks the BLAS libraries that they have brought in."""
    blas = {(lib["version"], lib.get("architecture"), lib["num_threads"]) for lib in threadpool_info()}
    parts = (
        _processor(),
        numba.config.DISABLE_JIT,
        sorted(map(str, blas)),
        platform.libc_ver(),
        platform.python_version(),
        *(__version__, np.__version__, scipy.__version__, numba.__version__),
    )
    return f"{platform.machine()}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:12]}"
