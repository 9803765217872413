"""A name for all that decides a replica's last bits. Replicas that share it must agree exactly."""

import functools
import hashlib
import platform

import numba
import numpy as np
import scipy
from numba.core.registry import cpu_target
from threadpoolctl import threadpool_info

from navcore import __version__


@functools.cache
def platform_id() -> str:
    """Call it once the kernels are loaded, as it asks the BLAS libraries that they have brought in."""
    blas = {(lib["version"], lib.get("architecture"), lib["num_threads"]) for lib in threadpool_info()}
    parts = (
        cpu_target.target_context.codegen().magic_tuple(),  # the processor and features compiled for
        numba.config.DISABLE_JIT,
        sorted(map(str, blas)),
        platform.libc_ver(),
        platform.python_version(),
        *(__version__, np.__version__, scipy.__version__, numba.__version__),
    )
    return f"{platform.machine()}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:12]}"
