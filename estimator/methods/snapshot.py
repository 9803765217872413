"""An estimator's state as bytes, and its digest."""

import hashlib
from typing import Any

import msgpack
import numpy as np

from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader

VERSION = 1
_LARGEST_DIGESTED = 1 << 16
_ONLOOKER = "_misfit."
"""Starts the names of what only watches the estimate. The first release has none of them, so a state
without them keeps its defaults, and they are left out of the digest."""


def _run_key(header: RunHeader) -> list[Any]:
    """What a state depends on for its meaning."""
    settings = header.settings
    key = [header.start_ns, list(header.ends), settings.method, settings.biases, settings.range_model]
    return [*key, settings.clocks] if settings.whole_messages else key


def pack(header: RunHeader, state: dict[str, Any]) -> bytes:
    arrays = {name: np.asarray(value) for name, value in state.items()}
    fields = {name: [array.dtype.str, array.shape, array.tobytes()] for name, array in arrays.items()}
    return msgpack.packb({"version": VERSION, "run": _run_key(header), "state": fields})


def unpack(header: RunHeader, packed: bytes, like: dict[str, Any]) -> dict[str, Any]:
    """The state in `packed`, which must have the names, types and ranks of `like`."""
    try:
        stored = msgpack.unpackb(packed)
        if stored["version"] != VERSION:
            raise RingnavError(f"the estimator state has version {stored['version']}; this reads {VERSION}")
        if stored["run"] != _run_key(header):
            raise RingnavError("the estimator state belongs to another run or method")
        state = {}
        for name, model in like.items():
            if name.startswith(_ONLOOKER) and name not in stored["state"]:
                continue
            dtype, shape, data = stored["state"][name]
            array = np.frombuffer(data, dtype).reshape(shape).astype(np.asarray(model).dtype, casting="equiv")
            if array.ndim != np.ndim(model):
                raise ValueError(f"{name} has the wrong shape")
            state[name] = array if array.ndim else array.item()
    except (ValueError, TypeError, KeyError, msgpack.UnpackException) as error:
        raise RingnavError(f"the estimator state is damaged: {error}") from None
    return state


def digest(state: dict[str, Any]) -> str:
    """Large arrays are sampled: a difference anywhere in a covariance reaches the estimate in one epoch."""
    summary = hashlib.sha256()
    for name, value in state.items():
        if name.startswith(_ONLOOKER):
            continue
        array = np.asarray(value).ravel()
        summary.update(array[:: 1 if array.nbytes <= _LARGEST_DIGESTED else 61].tobytes())
    return summary.hexdigest()[:16]
