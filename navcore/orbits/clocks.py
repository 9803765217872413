"""Satellites' clocks at a list of times, as RINEX CLK, SP3 and the built-in model give them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.orbits.sampling import Breaks, stretches

_REACH_NS = 2 * gst.SECOND  # past either end of a stretch: a light time, and the skew of a dual link


@dataclass(frozen=True, eq=False)
class TabulatedClocks:
    """A clock's reading less GST, without the periodic relativistic term."""

    satellites: tuple[str, ...]
    times_ns: Ints  # strictly increasing
    offsets_s: Floats  # shape (times, satellites); NaN where missing
    breaks: Breaks = field(default_factory=dict, kw_only=True)

    def at(self, satellite: str, times_ns: Ints) -> Floats:
        """Interpolated linearly. NaN in a gap, outside the table, and for a satellite that it lacks."""
        times_ns = np.asarray(times_ns, dtype=np.int64)
        offsets_s = np.full(len(times_ns), np.nan)
        if satellite not in self.satellites:
            return offsets_s
        column = self.offsets_s[:, self.satellites.index(satellite)]
        for rows in self._stretches[satellite]:
            knots_ns = self.times_ns[rows]
            inside = (times_ns >= knots_ns[0] - _REACH_NS) & (times_ns <= knots_ns[-1] + _REACH_NS)
            # Where two stretches are within reach, the one that holds the time counts.
            inside &= np.isnan(offsets_s) | (times_ns >= knots_ns[0])
            k = np.clip(np.searchsorted(knots_ns, times_ns[inside], "right") - 1, 0, len(knots_ns) - 2)
            share = (times_ns[inside] - knots_ns[k]) / (knots_ns[k + 1] - knots_ns[k])
            values_s = column[rows]
            offsets_s[inside] = values_s[k] + share * (values_s[k + 1] - values_s[k])
        return offsets_s

    def span(self, satellite: str, time_ns: int) -> tuple[int, int] | None:
        """The first and last time of the unbroken stretch that holds `time_ns`, or else is nearest to it."""
        spans = [self.times_ns[rows][[0, -1]].tolist() for rows in self._stretches.get(satellite, ())]
        return min(
            ((a, b) for a, b in spans), key=lambda s: max(s[0] - time_ns, time_ns - s[1]), default=None
        )

    @cached_property
    def _stretches(self) -> dict[str, list[slice | Ints]]:
        return stretches(self.satellites, self.times_ns, np.isfinite(self.offsets_s), self.breaks, 2)
