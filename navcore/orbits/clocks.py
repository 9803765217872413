"""Satellites' clocks at a list of times, as RINEX CLK, SP3 and the built-in model give them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints

_REACH_NS = 2 * gst.SECOND  # past either end of a stretch: a light time, and the skew of a dual link


@dataclass(frozen=True, eq=False)
class TabulatedClocks:
    """A clock's reading less GST, without the periodic relativistic term."""

    satellites: tuple[str, ...]
    times_ns: Ints  # strictly increasing
    offsets_s: Floats  # shape (times, satellites); NaN where missing

    def at(self, satellite: str, times_ns: Ints) -> Floats:
        """Interpolated linearly. NaN in a gap, outside the table, and for a satellite that it lacks."""
        times_ns = np.asarray(times_ns, dtype=np.int64)
        offsets_s = np.full(len(times_ns), np.nan)
        if satellite not in self.satellites or not len(steps := self._steps[satellite]):
            return offsets_s
        column, knots_ns = self.offsets_s[:, self.satellites.index(satellite)], self.times_ns
        # The step that holds the time, or else the one that begins within reach, or that has just ended.
        first_ns, last_ns = knots_ns[steps], knots_ns[steps + 1]
        begun = np.maximum(np.searchsorted(first_ns, times_ns, "right") - 1, 0)
        coming = np.minimum(begun + 1, len(steps) - 1)
        over = (times_ns > last_ns[begun]) & (times_ns >= first_ns[coming] - _REACH_NS)
        chosen = np.where(over, coming, begun)
        known = (times_ns >= first_ns[chosen] - _REACH_NS) & (times_ns <= last_ns[chosen] + _REACH_NS)
        row = steps[chosen[known]]
        share = (times_ns[known] - knots_ns[row]) / (knots_ns[row + 1] - knots_ns[row])
        offsets_s[known] = column[row] + share * (column[row + 1] - column[row])
        return offsets_s

    @cached_property
    def _steps(self) -> dict[str, Ints]:
        """For each satellite, the rows from which a step to the next row crosses no gap."""
        steps = np.diff(self.times_ns)
        # Files of different sampling may be joined, so a gap is a step longer than both of its neighbours.
        neighbours = np.maximum(np.append(0, steps)[:-1], np.append(steps, 0)[1:])
        regular = (steps <= 1.5 * neighbours) | (len(steps) == 1)
        known = np.isfinite(self.offsets_s)
        return {
            satellite: np.flatnonzero(known[:-1, column] & known[1:, column] & regular)
            for column, satellite in enumerate(self.satellites)
        }
