"""The ranges that a process has been sent and may still need, sorted back into their epochs."""

import numpy as np

from navcore.constants import Ints
from navcore.measurement.batches import Batches, Stored
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader


class RangeStore:
    def __init__(self, header: RunHeader) -> None:
        self.batches = Batches(header)
        self._none = np.zeros(0, self.batches.dtype)
        self._epochs: dict[int, Stored] = {}
        self._unsorted: list[Stored] = []
        self._first = 0

    def add(self, rows: Stored) -> None:
        self._unsorted.append(rows)

    def epoch(self, sequence: int, heard: Ints) -> Epoch:
        """As a satellite has it whose row of `Hearing.heard` is that."""
        self._sort()
        rows = self._epochs.get(sequence, self._none)
        return self.batches.epoch(sequence, rows[heard[rows["owner"]] > sequence])

    def latest(self, first: int) -> Stored:
        """The rows of that epoch and the next, in order."""
        self._sort()
        parts = (self._epochs.get(sequence, self._none).tobytes() for sequence in (first, first + 1))
        return np.frombuffer(b"".join(parts), self.batches.dtype)

    def forget_before(self, sequence: int) -> None:
        self._sort()
        for earlier in range(self._first, sequence):
            self._epochs.pop(earlier, None)
        self._first = max(self._first, sequence)

    def packed(self) -> bytes:
        return b"".join(rows.tobytes() for rows in (*self._epochs.values(), *self._unsorted))

    def _sort(self) -> None:
        if not self._unsorted:
            return
        # NumPy joins bytes many times faster than it joins records.
        parts, self._unsorted = [rows.tobytes() for rows in self._unsorted], []
        new = np.frombuffer(b"".join(parts), self.batches.dtype)
        touched = np.unique(new["epoch"]).tolist()
        parts += (self._epochs[sequence].tobytes() for sequence in touched if sequence in self._epochs)
        rows = np.frombuffer(b"".join(parts), self.batches.dtype)
        rows = rows[np.lexsort((rows["row"], rows["epoch"]))]
        bounds = [*np.searchsorted(rows["epoch"], touched).tolist(), len(rows)]
        for sequence, start, end in zip(touched, bounds, bounds[1:], strict=False):
            self._epochs[sequence] = rows[start:end].copy()
