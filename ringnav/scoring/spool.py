"""Rows that wait in a temporary file, sorted into days, so that memory does not follow a run's length."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from navcore import gst
from navcore.formats.files.output import discard, writing_temporary

Rows = np.ndarray[Any, np.dtype[np.void]]
_IN_MEMORY_BYTES = 4 << 20


class Spool:
    """Rows come in any order. They are read back a day at a time, by their field `sent_ns`."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self.dtype, self.count = dtype, 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, discard, self._file)
        self._pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)  # the first row and the count

    def add(self, rows: Rows) -> None:
        days = rows["sent_ns"] // gst.DAY
        with writing_temporary("messages"):
            self._file.seek(self.count * self.dtype.itemsize)
            for day in np.unique(days).tolist():
                piece = rows[days == day]
                self._file.write(piece.tobytes())
                self._pieces[day].append((self.count, len(piece)))
                self.count += len(piece)
            self._file.flush()

    @property
    def days(self) -> list[int]:
        return sorted(self._pieces)

    def day(self, day: int) -> Rows:
        """In the order in which they came."""
        content, size = bytearray(), self.dtype.itemsize
        for first, count in self._pieces.get(day, ()):
            self._file.seek(first * size)
            content += self._file.read(count * size)
        return np.frombuffer(content, self.dtype)

    def __iter__(self) -> Iterator[Rows]:
        return map(self.day, self.days)
