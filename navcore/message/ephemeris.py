"""One satellite's navigation message, as decoded values."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, MU, Floats

PARAMETERS = (
    *("sqrt_a", "e", "i0", "omega0", "omega", "m0"),
    *("delta_n", "omega_dot", "idot", "cuc", "cus", "crc", "crs", "cic", "cis"),
)
"""The 15 orbit parameters, in the order that every parameter array has."""

FNAV_SOURCE = 258
"""RINEX's data-source word for an F/NAV record."""

CLOCK_TERMS = ("af0", "af1", "af2", "bgd_e5a_s", "bgd_e5b_s")
_RELATIVITY = -2 * MU**0.5 / LIGHT_SPEED**2  # the ICD's F, in s/√m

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
    def has_clock(self) -> bool:
        """False for an orbit-only message, whose clock terms are zero."""
        return bool(self.af0 or self.af1 or self.af2)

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

    def clock(self, t: Any, relativity: bool = True) -> Floats:
        """The satellite's clock less GST in seconds at `t`, shaped like `t`, with no group delay applied.

        Without `relativity`, the periodic term is left out, as it is in the IGS's clock products.
        """
        times_ns = gst.instants(t)
        dt_s = (times_ns - (self.toe_ns if self.toc_ns is None else self.toc_ns)) / gst.SECOND
        offset_s = self.af0 + dt_s * (self.af1 + dt_s * self.af2)
        if not relativity:
            return offset_s
        motion = MU**0.5 / self.sqrt_a**3 + self.delta_n
        anomaly = mean = self.m0 + motion * (times_ns - self.toe_ns) / gst.SECOND
        for _ in range(5):  # Newton's method on Kepler's equation, for any e that the field holds
            anomaly = anomaly + (mean - anomaly + self.e * np.sin(anomaly)) / (1 - self.e * np.cos(anomaly))
        return offset_s + _RELATIVITY * self.e * self.sqrt_a * np.sin(anomaly)

    def _states(self, t: Any) -> Floats:
        # Importing numba takes time that a relay or a converter need not spend.
        from navcore.orbits import orbit

        times_ns = gst.instants(t)
        elements = orbit.to_elements(self.parameters, self.toe_ns)
        states = orbit.trajectory(elements, (times_ns.ravel() - self.toe_ns) / gst.SECOND)
        return states.reshape(*times_ns.shape, 6)
