"""Orbits given as positions at a list of times, as SP3 and the built-in truth give them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.errors import RingnavError
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.sampling import Breaks, stretches

_POINTS = 10  # that `interpolate` takes
_REACH_NS = gst.SECOND  # past either end of a stretch: enough for a light time


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedOrbits:
    _DESCRIPTION = "a simulation's .truth"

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

    def position(self, satellite: str, t: Any) -> Floats:
        """Of the centre of mass, Earth-fixed and in metres: shape (3,) for one time, and (n, 3) for n.

        Times are those that `Ephemeris.position` takes. A position is NaN where the table has none.
        """
        return self._shaped_states(satellite, t)[..., :3]

    def velocity(self, satellite: str, t: Any) -> Floats:
        """Earth-fixed and in m/s, shaped like `position`."""
        return self._shaped_states(satellite, t)[..., 3:]

    def clock(self, satellite: str, t: Any, relativity: bool = True) -> Floats:
        """The clock less GST in seconds, as `Ephemeris.clock` gives it. Zero for a table with no clocks."""
        times_ns, states = gst.instants(t), self._shaped_states(satellite, t)
        if self.clocks is None:
            return np.zeros(times_ns.shape)[()]
        offsets_s = self.clocks.at(satellite, times_ns.ravel()).reshape(times_ns.shape)
        periodic_s = -2 * (states[..., :3] * states[..., 3:]).sum(axis=-1) / LIGHT_SPEED**2
        return offsets_s + (periodic_s if relativity else 0.0)

    def _shaped_states(self, satellite: str, t: Any) -> Floats:
        if not isinstance(satellite, str) or satellite not in self.satellites:
            raise RingnavError(
                f"the truth has no satellite {satellite!r}: it has {' '.join(self.satellites)}"
            )
        if ((times_ns := gst.instants(t)) < gst.DAY).any():
            raise RingnavError("an integer time must be nanoseconds since 1980-01-06")
        return self.states(satellite, times_ns.ravel()).reshape(*times_ns.shape, 6)

    def __repr__(self) -> str:
        span = (
            " to ".join(map(gst.isoformat, self.times_ns[[0, -1]].tolist()))
            if len(self.times_ns)
            else "no time"
        )
        return f"<Orbits{' and clocks' * bool(self.clocks)} of {len(self.satellites)} satellites, {span}>"

    @cached_property
    def _stretches(self) -> dict[str, list[slice | Ints]]:
        known = np.isfinite(self.positions_m.sum(axis=2))
        return stretches(self.satellites, self.times_ns, known, self.breaks, _POINTS)
