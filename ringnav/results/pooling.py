"""A run's values pooled over equal stretches of its time, so that a month takes no more room than a day."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from navcore.constants import Floats, Ints

MOST_POINTS = 600


@dataclass(frozen=True)
class Bins:
    start_ns: int
    width_ns: int
    count: int

    @classmethod
    def over(cls, start_ns: int, span_ns: int, interval_ns: int) -> Self:
        """Each bin spans whole message intervals, so the error's growth within one is not aliased."""
        width_ns = max(1, math.ceil(span_ns / interval_ns / MOST_POINTS)) * interval_ns
        return cls(start_ns, width_ns, span_ns // width_ns + 1)

    def index(self, times_ns: Ints) -> Ints:
        return np.clip((times_ns - self.start_ns) // self.width_ns, 0, self.count - 1)

    def x(self, unit_ns: int) -> Floats:
        """The time at which each bin begins."""
        return np.arange(self.count, dtype=np.float64) * (self.width_ns / unit_ns)


def furthest(values: Floats, firsts: Ints) -> Floats:
    """The values furthest from zero in each group of rows, which begin at `firsts`. NaN is left out."""
    highest, lowest = np.fmax.reduceat(values, firsts), np.fmin.reduceat(values, firsts)
    return np.where(highest >= -lowest, highest, lowest)


class Pool:
    """Named values in `count` places. Values have a row for each entry of `places`, and NaN is left out."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._sums: dict[str, Floats] = {}  # of the values and of their weights
        self._most: dict[str, Floats] = {}

    def add(self, name: str, places: Ints, values: Floats, weights: Floats | None = None) -> None:
        known = np.isfinite(values)
        shares = known if weights is None else known * weights
        sums = self._sums.setdefault(name, np.zeros((2, self._count)))
        for row, part in enumerate((np.where(known, values, 0.0) * shares, shares)):
            sums[row] += np.bincount(places, part.sum(axis=1) if part.ndim > 1 else part, self._count)

    def add_squares(self, name: str, places: Ints, values: Floats, weights: Floats | None = None) -> None:
        self.add(name, places, values * values, weights)

    def add_most(self, name: str, places: Ints, values: Floats) -> None:
        most = self._most.setdefault(name, np.full(self._count, np.nan))
        np.fmax.at(most, places, np.fmax.reduce(values, axis=1))

    def sums(self, name: str) -> Floats:
        """Two rows: the total of the values in each place, and that of their weights."""
        return self._sums.get(name, np.zeros((2, self._count)))

    def mean(self, name: str) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.divide(*self.sums(name))

    def rms(self, name: str) -> Floats:
        """The RMS of the values that `add_squares` was given."""
        return np.sqrt(self.mean(name))

    def most(self, name: str) -> Floats:
        return self._most.get(name, np.full(self._count, np.nan))

    def has(self, name: str) -> bool:
        return bool(self.sums(name)[1].any())
