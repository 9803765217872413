"""Converts between an `Epoch` and the map that carries it on the wire and in the log."""

import numpy as np

from navcore.measurement.epoch import LASER_SIZE, OPTIONAL_COLUMNS, Epoch
from navcore.measurement.network import Hearing
from navcore.wire.envelope import Body, Dropped
from navcore.wire.payloads import Run

_INTEGER_COLUMNS = ("received_ns", "receiver", "transmitter", "link")
_REAL_COLUMNS = ("range_m", "sigma_m")


def epoch_body(run_id: str, epoch: Epoch, stations_off: list[str], sent_unix_ns: int | None) -> Body:
    optional = {name: getattr(epoch, name) for name in OPTIONAL_COLUMNS}
    return {
        "run": run_id,
        "sequence": int(epoch.sequence),
        "time_ns": int(epoch.time_ns),
        "sent_unix_ns": sent_unix_ns,
        "stations_off": stations_off,
        **{name: getattr(epoch, name).tolist() for name in (*_INTEGER_COLUMNS, *_REAL_COLUMNS)},
        **{name: column.tolist() for name, column in optional.items() if column is not None},
        **({"hearing": _hearing_body(epoch.hearing, epoch.sequence)} if epoch.hearing else {}),
    }


def _hearing_body(hearing: Hearing, sequence: int) -> Body:
    """It tells how many batches each listener is `behind`, as small numbers take one byte each."""
    columns = {name: getattr(hearing, name) for name in ("listeners", "part", "agreed", "of_epoch", "row")}
    return {
        "behind": (sequence + 1 - hearing.heard).tolist(),
        "settled": hearing.settled,
        "sent_bits": hearing.sent_bits,
        "contact_s": hearing.contact_s,
        **{name: column.tolist() for name, column in columns.items() if column is not None},
    }


def _counts(body: Body, name: str, shape: tuple[int, ...], highest: int) -> np.ndarray:
    try:
        counts = np.array(body.get(name))
    except ValueError:
        raise Dropped("malformed", f"hearing.{name}") from None
    sound = counts.shape == shape and (not counts.size or counts.dtype.kind == "i")
    if not sound or (counts.size and not 0 <= counts.min() <= counts.max() <= highest):
        raise Dropped("malformed", f"hearing.{name}")
    return counts.astype(np.int64, copy=False)


def read_hearing(epoch: Body, satellites: int) -> Hearing | None:
    if not (body := epoch.get("hearing")):
        return None
    sequence, listeners, ranges = epoch["sequence"], (len(body["listeners"]),), (len(epoch["range_m"]),)
    if body["settled"] > sequence + 1:
        raise Dropped("malformed", "hearing.settled")
    late = body.get("of_epoch") is not None
    return Hearing(
        _counts(body, "listeners", listeners, satellites - 1),
        sequence + 1 - _counts(body, "behind", (*listeners, satellites), sequence + 1),
        body["settled"],
        _counts(body, "part", listeners, satellites - 1),
        _counts(body, "agreed", listeners, sequence + 1),
        float(body["sent_bits"]),
        float(body["contact_s"]),
        _counts(body, "of_epoch", ranges, sequence) if late else None,
        _counts(body, "row", ranges, 2**31 - 1) if late else None,
    )


def _columns(body: Body, names: tuple[str, ...], kinds: str, dtype: type) -> np.ndarray:
    try:
        table = np.array([body[name] for name in names])
    except ValueError:
        raise Dropped("malformed", "columns of unequal length") from None
    if table.shape != (len(names), len(body["range_m"])) or (table.size and table.dtype.kind not in kinds):
        raise Dropped("malformed", " or ".join(names))
    return table.astype(dtype, copy=False)


def _optional_column(body: Body, name: str, kinds: str, dtype: type, *row_shape: int) -> np.ndarray | None:
    if body.get(name) in (None, []):
        return None
    try:
        column = np.array(body[name])
    except ValueError:
        raise Dropped("malformed", name) from None
    if column.shape != (len(body["range_m"]), *row_shape) or column.dtype.kind not in kinds:
        raise Dropped("malformed", name)
    if not np.isfinite(column).all():
        raise Dropped("non-finite")
    return column.astype(dtype, copy=False) if column.any() else None


def read_epoch(body: Body, run: Run) -> Epoch:
    header, sequence, time_ns = run.header, body["sequence"], body["time_ns"]
    if body["run"] != run.id:
        raise Dropped("other-run")
    if sequence >= header.epoch_count or time_ns != run.time_ns(sequence):
        raise Dropped("malformed", "sequence")
    integers = _columns(body, _INTEGER_COLUMNS, "i", np.int64)
    reals = _columns(body, _REAL_COLUMNS, "fi", np.float64)
    received_ns, receiver, transmitter, link = integers
    if reals.size:
        if not np.isfinite(reals).all():
            raise Dropped("non-finite")
        # The kernels index with these and check no bounds.
        latest_ns, *last_ends, _ = integers.max(axis=1).tolist()
        ends = len(header.initial) + len(header.stations)
        if integers.min() < 0 or max(last_ends) >= ends or (receiver == transmitter).any():
            raise Dropped("malformed", "receiver, transmitter or link")
        if latest_ns > time_ns or reals[1].min() < 0:
            raise Dropped("malformed", "received_ns or sigma_m")
    two_way = _optional_column(body, "two_way", "b", np.bool_)
    laser = _optional_column(body, "laser", "fi", np.float64, LASER_SIZE)
    if laser is not None:
        rows = laser.any(axis=1)
        if receiver[rows].min() < len(header.initial) or transmitter[rows].max() >= len(header.initial):
            raise Dropped("malformed", "a laser range is received by a station, from a satellite")
    range_m, sigma_m = reals
    columns = received_ns, receiver, transmitter, range_m, sigma_m, link, two_way, laser
    return Epoch(sequence, time_ns, *columns, read_hearing(body, len(header.initial)))
