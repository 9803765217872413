"""Seeded random numbers that can be read in any order.

Each purpose has a stream of its own, laid out as an endless table. A row belongs to an epoch or a
link, so that what happens to one range never changes the numbers of another.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from navcore.constants import Floats, Ints

_SPARSEST = 32  # up to this many rows for each that is wanted, drawing all is quicker than skipping


@dataclass(frozen=True)
class Draws:
    seed: int
    purpose: str
    shape: tuple[int, ...]  # of one row

    def uniform(self, rows: Ints) -> Floats:
        """Numbers in [0, 1), of shape (len(rows), *shape). `rows` increases strictly."""
        first, span = int(rows[0]), int(rows[-1] - rows[0]) + 1
        if span <= _SPARSEST * len(rows):
            return self._run(first, span)[rows - first]
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        return np.concatenate([self._run(int(run[0]), len(run)) for run in runs])

    def first_row(self) -> Floats:
        return self._run(0, 1)[0]

    def _run(self, first: int, count: int) -> Floats:
        bits = np.random.PCG64([self.seed, zlib.crc32(self.purpose.encode())])
        # A uniform number takes exactly one step of the generator.
        bits.advance(first * int(np.prod(self.shape)))
        return np.random.Generator(bits).random((count, *self.shape))


def to_normal(uniform: Floats) -> Floats:
    """Box-Muller over pairs in the last axis. NumPy's own method takes an uneven number of steps."""
    return np.sqrt(-2 * np.log1p(-uniform[..., 0])) * np.cos(2 * np.pi * uniform[..., 1])
