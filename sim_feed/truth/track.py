"""Where the satellites truly are at each epoch, interpolated one chunk of epochs at a time."""

import numpy as np

from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits

CHUNK_EPOCHS = 240
_CHUNKS_KEPT = 4


class Track:
    def __init__(self, truth: TabulatedOrbits, header: RunHeader) -> None:
        self._truth, self._header = truth, header
        self._chunks: dict[int, Floats] = {}

    def times_ns(self, sequences: Ints) -> Ints:
        return self._header.start_ns + sequences * self._header.interval_ns

    def states(self, sequences: Ints) -> Floats:
        """Earth-fixed position and velocity, shape (epochs, satellites, 6); NaN where there is no truth."""
        chunks, rows = np.divmod(sequences, CHUNK_EPOCHS)
        states = np.empty((len(sequences), len(self._header.initial), 6))
        for chunk in np.unique(chunks).tolist():
            states[chunks == chunk] = self._chunk(chunk)[rows[chunks == chunk]]
        return states

    def at(self, times_ns: Ints) -> Floats:
        """As `states`, at any times."""
        sequences, rest_ns = np.divmod(times_ns - self._header.start_ns, self._header.interval_ns)
        return self._interpolated(times_ns) if rest_ns.any() else self.states(sequences)

    def _interpolated(self, times_ns: Ints) -> Floats:
        return np.stack([self._truth.states(name, times_ns) for name in self._header.satellites], 1)

    def _chunk(self, chunk: int) -> Floats:
        states = self._chunks.pop(chunk, None)
        if states is None:
            states = self._interpolated(self.times_ns(chunk * CHUNK_EPOCHS + np.arange(CHUNK_EPOCHS)))
        self._chunks[chunk] = states
        if len(self._chunks) > _CHUNKS_KEPT:
            del self._chunks[next(iter(self._chunks))]
        return states
