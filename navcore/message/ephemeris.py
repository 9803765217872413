"""One satellite's navigation message, as decoded values."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats

PARAMETERS = (
    *("sqrt_a", "e", "i0", "omega0", "omega", "m0"),
    *("delta_n", "omega_dot", "idot", "cuc", "cus", "crc", "crs", "cic", "cis"),
)
"""The 15 orbit parameters, in the order that every parameter array has."""

FNAV_SOURCE = 258
"""RINEX's data-source word for an F/NAV record."""

UNHEALTHY = 1 << 4
"""RINEX's health word for "E5a signal out of service"."""

_orbit_parameters = attrgetter(*PARAMETERS)


@dataclass(frozen=True, slots=True)
class Ephemeris:
    """The Galileo ICD's parameters in metres, seconds and radians. Times are `navcore.gst` integers."""

    satellite: str  # "E05"
    toe_ns: int
    sqrt_a: float
    e: float
    i0: float
    omega0: float  # longitude of the node at the start of toe's week
    omega: float
    m0: float
    delta_n: float
    omega_dot: float
    idot: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    transmit_ns: int | None = None  # None where a file does not say
    iodnav: int = 0
    sisa_m: float | None = None  # None is "no accuracy prediction available"
    health: int = 0  # RINEX's word: bit 3 is E5a data validity, bits 4 and 5 are E5a health
    # We estimate no clock. The rest carries other people's records through a conversion.
    toc_ns: int | None = None  # None is "the same as toe"
    af0: float = 0.0
    af1: float = 0.0
    af2: float = 0.0
    bgd_e5a_s: float = 0.0
    bgd_e5b_s: float = 0.0
    source: int = FNAV_SOURCE

    @property
    def healthy(self) -> bool:
        return self.health == 0

    @property
    def parameters(self) -> Floats:
        """The 15 orbit parameters, in the order of `PARAMETERS`."""
        return np.array(_orbit_parameters(self))

    def position(self, t: Any) -> Floats:
        """Earth-fixed position in metres at `t`: shape (3,) for one time, (n, 3) for n.

        A time is an ISO string, a datetime, a datetime64 or a `navcore.gst` integer.
        """
        return self._states(t)[..., :3]

    def velocity(self, t: Any) -> Floats:
        """Earth-fixed velocity in m/s at `t`, shaped like `position`."""
        return self._states(t)[..., 3:]

    def _states(self, t: Any) -> Floats:
        # Importing numba takes time that a relay or a converter need not spend.
        from navcore.orbits import orbit

        times_ns = gst.instants(t)
        elements = orbit.to_elements(self.parameters, self.toe_ns)
        states = orbit.trajectory(elements, (times_ns.ravel() - self.toe_ns) / gst.SECOND)
        return states.reshape(*times_ns.shape, 6)
