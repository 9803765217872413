"""Orbits given as positions at a list of times, as SP3 and the built-in truth give them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.sampling import Breaks, stretches

_POINTS = 10  # that `interpolate` takes
_REACH_NS = gst.SECOND  # past either end of a stretch: enough for a light time


@dataclass(frozen=True, eq=False)
class TabulatedOrbits:
    satellites: tuple[str, ...]
    times_ns: Ints  # strictly increasing
    positions_m: Floats  # Earth-fixed, shape (times, satellites, 3); NaN where missing
    clocks: TabulatedClocks | None = field(default=None, kw_only=True)
    breaks: Breaks = field(default_factory=dict, kw_only=True)

    def states(self, satellite: str, times_ns: Ints) -> Floats:
        """Earth-fixed position and velocity, shape (n, 6). Rows are NaN in a gap and outside the table."""
        from navcore.orbits.interpolation import interpolate  # numba, which a reader of files need not load

        times_ns = np.asarray(times_ns, dtype=np.int64)
        column = self.positions_m[:, self.satellites.index(satellite)]
        states = np.full((len(times_ns), 6), np.nan)
        for rows in self._stretches[satellite]:
            knots_ns = self.times_ns[rows]
            inside = (times_ns >= knots_ns[0] - _REACH_NS) & (times_ns <= knots_ns[-1] + _REACH_NS)
            states[inside] = interpolate(knots_ns, column[rows], times_ns[inside])
        return states

    @cached_property
    def _stretches(self) -> dict[str, list[slice | Ints]]:
        known = np.isfinite(self.positions_m.sum(axis=2))
        return stretches(self.satellites, self.times_ns, known, self.breaks, _POINTS)
