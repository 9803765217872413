"""Seeded random numbers that can be read in any order.

Each purpose has a stream of its own, laid out as an endless table. A row belongs to an epoch or a
link, so that what happens to one range never changes the numbers of another.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from navcore.constants import Floats, Ints

_SPARSEST = 32  # up to this many rows for each that is wanted, drawing all is quicker than skipping
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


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

    def keyed(self, *keys: Ints) -> Floats:
        """As `uniform`, for rows that are named by several numbers and are too sparse for a table."""
        seeds = np.random.SeedSequence([self.seed, zlib.crc32(self.purpose.encode())])
        state = seeds.generate_state(int(np.prod(self.shape)), np.uint64)
        for key in keys:
            state = _mixed(state + key.astype(np.uint64)[:, None] * _GOLDEN)
        return (state >> np.uint64(11)).reshape(-1, *self.shape) * 2.0**-53

    def first_row(self) -> Floats:
        return self._run(0, 1)[0]

    def _run(self, first: int, count: int) -> Floats:
        bits = np.random.PCG64([self.seed, zlib.crc32(self.purpose.encode())])
        # A uniform number takes exactly one step of the generator.
        bits.advance(first * int(np.prod(self.shape)))
        return np.random.Generator(bits).random((count, *self.shape))


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> np.uint64(31)


def to_normal(uniform: Floats) -> Floats:
    """Box-Muller over pairs in the last axis. NumPy's own method takes an uneven number of steps."""
    return np.sqrt(-2 * np.log1p(-uniform[..., 0])) * np.cos(2 * np.pi * uniform[..., 1])
