"""What the feed sends each follower over a data network: the ranges that its satellites have just heard."""

import os
import tempfile
from array import array
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from navcore.formats.files.output import discard, writing_temporary
from navcore.measurement.batches import Batches, Stored
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.network import Hearing

_HEARINGS_AT_HAND = 256


class Deliveries:
    """Any epoch's delivery can be had again, as ranges and hearings wait in temporary files with no name.

    Who has heard what depends on all the epochs before, so a restarted feed goes through them once more.
    """

    def __init__(self, header: RunHeader, routed: Callable[[int], Epoch]) -> None:
        """`routed` is asked for each epoch once and in order, and gives it with its hearing."""
        assert header.network
        self._header, self._network, self._routed = header, header.network, routed
        self._batches, count = Batches(header), len(header.initial)
        self._record = np.dtype(
            [
                ("heard", "i4", (count, count)),
                *((name, "i4", count) for name in ("part", "agreed")),
                ("settled", "i4"),
                *((name, "f8") for name in ("sent_bits", "contact_s")),
            ]
        )
        with writing_temporary("the epochs"):
            self._ranges, self._hearings = (tempfile.TemporaryFile() for _ in range(2))  # noqa: SIM115
        self._bounds = array("q", [0])
        self._hearing = lru_cache(_HEARINGS_AT_HAND)(self._read_hearing)

    def close(self) -> None:
        discard(self._ranges)
        discard(self._hearings)

    def whole(self, sequence: int) -> Epoch:
        """With every range, and what every satellite has heard: for the relay and its log."""
        hearing = self._hearing(sequence)
        return self._batches.epoch(sequence, self._rows(sequence, sequence + 1), hearing)

    def for_listeners(self, sequence: int, listeners: Sequence[int]) -> Epoch:
        hearing, chosen = self._hearing(sequence), np.array(listeners)
        now = hearing.heard[chosen].max(axis=0)
        before = self._hearing(sequence - 1).heard[chosen].max(axis=0) if sequence else 0 * now
        before = np.maximum(before, self._network.oldest(sequence, self._header.interval_ns))
        rows = self._rows(int(before[before < now].min()), sequence + 1)
        rows = rows[(before[rows["owner"]] <= rows["epoch"]) & (rows["epoch"] < now[rows["owner"]])]
        own = {name: getattr(hearing, name)[chosen] for name in ("listeners", "heard", "part", "agreed")}
        return self._batches.epoch(
            sequence, rows, replace(hearing, **own, of_epoch=rows["epoch"], row=rows["row"])
        )

    def _rows(self, first: int, end: int) -> Stored:
        start, stop = self._bounds[first], self._bounds[end]
        return np.frombuffer(os.pread(self._ranges.fileno(), stop - start, start), self._batches.dtype)

    def _read_hearing(self, sequence: int) -> Hearing:
        names = self._record.names or ()
        while len(self._bounds) - 1 <= sequence:
            epoch = self._routed(len(self._bounds) - 1)
            values = tuple(getattr(epoch.hearing, name) for name in names)
            rows = self._batches.stored(epoch).tobytes()
            with writing_temporary("the epochs"):
                for file, content in (
                    (self._hearings, np.array([values], self._record).tobytes()),
                    (self._ranges, rows),
                ):
                    file.write(content)
                    file.flush()
            self._bounds.append(self._bounds[-1] + len(rows))
        size = self._record.itemsize
        record = np.frombuffer(os.pread(self._hearings.fileno(), size, sequence * size), self._record)[0]
        stored = {name: record[name] if record[name].ndim else record[name].item() for name in names}
        return Hearing(np.arange(len(self._header.initial)), **stored)
