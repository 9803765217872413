"""The neutral atmosphere's delay of a radio range between a station and a satellite.

    delay = hydrostatic zenith delay × hydrostatic mapping + wet zenith delay × wet mapping

The zenith delays are Saastamoinen's (1972), in a standard atmosphere at the station's height. The
mapping functions are Chao's (1974). A two-way range is half of a round trip, so it has the same delay.
"""

import math

import numpy as np

from navcore.constants import Flags, Floats
from navcore.measurement.atmosphere import vertical
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import Vector, dot, plus, take, unit

NOMINAL_WET_M = 0.15  # at sea level. Real ones lie between a few centimetres and 0.4 m
_VAPOUR_SCALE_HEIGHT_M = 2000.0
_SEA_LEVEL_HPA = 1013.25
_LOWEST_SINE = 0.02  # the mapping functions are made for 1° and more


@kernel
def standard_zenith_delays_m(station: Vector) -> tuple[float, float]:
    """The hydrostatic delay, and a nominal wet one."""
    up, height_m = vertical(station)
    pressure_hpa = _SEA_LEVEL_HPA * max(1 - 2.2557e-5 * height_m, 0.0) ** 5.2568
    gravity = 1 - 0.00266 * (1 - 2 * up[2] ** 2) - 2.8e-7 * height_m
    return 0.0022768 * pressure_hpa / gravity, NOMINAL_WET_M * math.exp(-height_m / _VAPOUR_SCALE_HEIGHT_M)


@inline
def mappings(sine: float) -> tuple[float, float]:
    """The hydrostatic and the wet delay over those at the zenith, given the sine of the elevation."""
    sine = max(sine, _LOWEST_SINE)
    tangent = sine / math.sqrt(max(1 - sine * sine, 1e-30))
    return 1 / (sine + 0.00143 / (tangent + 0.0445)), 1 / (sine + 0.00035 / (tangent + 0.017))


@kernel
def slant_delays(
    ends: Floats, receiver_on_ground: Flags, transmitter_on_ground: Flags
) -> tuple[Floats, Floats]:
    """Each range's delay with the nominal wet part, and its partial by the station's wet zenith delay.

    `ends` is as `full_ranges` takes it. Both results are zero between satellites. They are not for lasers.
    """
    delays_m, wet_mappings = np.zeros(len(ends)), np.zeros(len(ends))
    for k in range(len(ends)):
        if receiver_on_ground[k] != transmitter_on_ground[k]:
            side = 1 if transmitter_on_ground[k] else 0
            station = take(ends[k, side], 0)
            direction = unit(plus(take(ends[k, 1 - side], 0), -1.0, station))
            hydrostatic, wet_mappings[k] = mappings(dot(vertical(station)[0], direction))
            hydrostatic_m, wet_m = standard_zenith_delays_m(station)
            delays_m[k] = hydrostatic_m * hydrostatic + wet_m * wet_mappings[k]
    return delays_m, wet_mappings
