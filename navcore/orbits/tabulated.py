"""Orbits given as positions at a list of times, as SP3 and the built-in truth give them."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.orbits.clocks import TabulatedClocks

_POINTS = 10
_REACH_NS = gst.SECOND  # past either end of a stretch: enough for a light time


@dataclass(frozen=True, eq=False)
class TabulatedOrbits:
    satellites: tuple[str, ...]
    times_ns: Ints  # strictly increasing
    positions_m: Floats  # Earth-fixed, shape (times, satellites, 3); NaN where missing
    clocks: TabulatedClocks | None = field(default=None, kw_only=True)

    def states(self, satellite: str, times_ns: Ints) -> Floats:
        """Earth-fixed position and velocity, shape (n, 6). Rows are NaN in a gap and outside the table."""
        times_ns = np.asarray(times_ns, dtype=np.int64)
        column = self.positions_m[:, self.satellites.index(satellite)]
        states = np.full((len(times_ns), 6), np.nan)
        for first, end in self._stretches[satellite]:
            knots_ns = self.times_ns[first:end]
            inside = (times_ns >= knots_ns[0] - _REACH_NS) & (times_ns <= knots_ns[-1] + _REACH_NS)
            states[inside] = _interpolate(knots_ns, column[first:end], times_ns[inside])
        return states

    @cached_property
    def _stretches(self) -> dict[str, list[tuple[int, int]]]:
        """For each satellite, the runs of rows that hold no gap and are long enough to interpolate."""
        steps = np.diff(self.times_ns)
        # Files of different sampling may be joined, so a gap is a step longer than both of its neighbours.
        neighbours = np.maximum(np.append(0, steps)[:-1], np.append(steps, 0)[1:])
        regular = steps <= 1.5 * neighbours
        stretches = {}
        for column, satellite in enumerate(self.satellites):
            known = np.isfinite(self.positions_m[:, column].sum(axis=1))
            cuts = [0, *(np.flatnonzero(~(known[:-1] & known[1:] & regular)) + 1).tolist(), len(known)]
            stretches[satellite] = [(a, b) for a, b in pairwise(cuts) if b - a >= _POINTS]
        return stretches


def _interpolate(knots_ns: Ints, positions_m: Floats, times_ns: Ints) -> Floats:
    """Neville's scheme with its derivative, over the nearest knots."""
    first = np.clip(np.searchsorted(knots_ns, times_ns) - _POINTS // 2, 0, len(knots_ns) - _POINTS)
    rows = first + np.arange(_POINTS)[:, None]
    offsets_s = ((knots_ns[rows] - times_ns) / gst.SECOND)[..., None]
    value = positions_m[rows]
    rate = np.zeros_like(value)
    for order in range(1, _POINTS):
        early, late = offsets_s[:-order], offsets_s[order:]
        rise = value[1:] - value[:-1]
        rate = (rise + late * rate[:-1] - early * rate[1:]) / (late - early)
        value = value[:-1] - early / (late - early) * rise
    return np.hstack([value[0], rate[0]])
