"""An estimator's state as bytes. `Stateful` says what the state is."""

from typing import Any

import msgpack
import numpy as np

from estimator.filtering.stateful import Stateful
from estimator.methods import first_version
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader

VERSION = 2


def _run_key(header: RunHeader) -> list[Any]:
    """What a state depends on for its meaning."""
    settings = header.settings
    key = [header.start_ns, list(header.ends), settings.method, settings.biases, settings.range_model]
    return [*key, settings.clocks] if settings.whole_messages else key


def pack(header: RunHeader, estimator: Stateful) -> bytes:
    arrays = {path: np.asarray(value) for path, _, _, value in estimator.stored()}
    fields = {path: [array.dtype.str, array.shape, array.tobytes()] for path, array in arrays.items()}
    return msgpack.packb({"version": VERSION, "run": _run_key(header), "state": fields})


def unpack(header: RunHeader, packed: bytes, estimator: Stateful) -> None:
    """Give `estimator` the state in `packed`. If that is refused, it keeps its own."""
    restored = Stateful.copy(estimator)
    try:
        stored = msgpack.unpackb(packed)
        if stored["version"] not in range(1, VERSION + 1):
            raise RingnavError(
                f"the estimator state has version {stored['version']}; this reads 1 to {VERSION}"
            )
        if stored["run"] != _run_key(header):
            raise RingnavError("the estimator state belongs to another run or method")
        arrays = {
            path: np.frombuffer(data, dtype).reshape(shape).copy()
            for path, (dtype, shape, data) in stored["state"].items()
        }
        if stored["version"] == 1:
            first_version.migrate(header, arrays, restored)
        else:
            for path, holder, name, model in list(restored.stored()):
                array = arrays[path].astype(np.asarray(model).dtype, casting="equiv", copy=False)
                if array.ndim != np.ndim(model):
                    raise ValueError(f"{path} has the wrong shape")
                setattr(holder, name, array if array.ndim else array.item())
    except (ValueError, TypeError, KeyError, IndexError, msgpack.UnpackException) as error:
        raise RingnavError(f"the estimator state is damaged: {error}") from None
    vars(estimator).update(vars(restored))
