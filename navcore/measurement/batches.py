"""Ranges that wait in a store: rows that remember their epoch, their place in it and their owner."""

from typing import Any

import numpy as np

from navcore.measurement.epoch import COLUMNS, LASER_SIZE, Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.network import Hearing

Stored = np.ndarray
"""Records of `Batches.dtype`."""

_WIDE = {name: np.float64 if name.endswith("_m") else np.int64 for name in COLUMNS}


def owners(epoch: Epoch, satellites: int) -> np.ndarray:
    """The satellite that knows each range first."""
    return np.where(epoch.receiver < satellites, epoch.receiver, epoch.transmitter)


class Batches:
    """Converts between the epochs of one run and stored rows."""

    def __init__(self, header: RunHeader) -> None:
        self._header, self._lasers = header, any(station.laser for station in header.stations)
        self.dtype = np.dtype(
            [
                *((name, "<i8") for name in ("received_ns", "link")),
                *((name, "<f8") for name in ("range_m", "sigma_m")),
                *((name, "<i4") for name in ("epoch", "row")),
                *((name, "<i2") for name in ("receiver", "transmitter", "owner")),
                ("two_way", "?"),
                *([("laser", "<f8", LASER_SIZE)] if self._lasers else []),
            ]
        )

    def stored(self, epoch: Epoch) -> Stored:
        rows, hearing = np.zeros(len(epoch), self.dtype), epoch.hearing
        for name in COLUMNS:
            rows[name] = getattr(epoch, name)
        rows["owner"] = owners(epoch, len(self._header.initial))
        if hearing and hearing.of_epoch is not None:
            rows["epoch"], rows["row"] = hearing.of_epoch, hearing.row
        else:
            rows["epoch"], rows["row"] = epoch.sequence, np.arange(len(epoch))
        if epoch.two_way is not None:
            rows["two_way"] = epoch.two_way
        if epoch.laser is not None and self._lasers:
            rows["laser"] = epoch.laser
        return rows

    def epoch(self, sequence: int, rows: Stored, hearing: Hearing | None = None) -> Epoch:
        columns: dict[str, Any] = {name: rows[name].astype(wide) for name, wide in _WIDE.items()}
        two_way = rows["two_way"].copy() if np.count_nonzero(rows["two_way"]) else None
        laser = rows["laser"].copy() if self._lasers and rows["laser"].any() else None
        time_ns = self._header.start_ns + sequence * self._header.interval_ns
        return Epoch(sequence, time_ns, **columns, two_way=two_way, laser=laser, hearing=hearing)
