"""The tropospheric delay of a laser range, by Mendes and Pavlis: IERS Conventions 2010, section 9.1."""

import math

import numpy as np

from navcore.constants import EARTH_RADIUS_M, Floats
from navcore.numerics.jit import inline
from navcore.numerics.vector import Vector, dot, unit

_SQUASH = (1 - 1 / 298.257223563) ** 2  # (b/a)² of the ellipsoid
_CELSIUS_K = 273.15
_CARBON_DIOXIDE = 0.99995995  # the factor for 375 ppm
_LOWEST_SINE = 0.02  # the mapping function is made for 3° and more, and has poles below the horizon
# Table 9.1: for each of a₁ to a₃, a constant and the factors of °C, cos(latitude) and the height.
_MAPPING = (
    (12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11),
    (30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10),
    (6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9),
)


@inline
def vertical(station: Vector) -> tuple[Vector, float]:
    """The ellipsoid's normal at a station, and the station's height to a centimetre."""
    x, y, z = station
    up = unit((x, y, z / _SQUASH))
    return up, dot(station, up) - EARTH_RADIUS_M * math.sqrt(1 - (1 - _SQUASH) * up[2] ** 2)


def vapour_pressure_hpa(pressure_hpa: Floats, temperature_k: Floats, humidity_percent: Floats) -> Floats:
    """By the CIPM's formula for moist air (Giacomo 1982, Davis 1992)."""
    t = temperature_k
    saturated_hpa = 0.01 * np.exp(1.2378847e-5 * t**2 - 1.9121316e-2 * t + 33.93711047 - 6343.1645 / t)
    enhancement = 1.00062 + 3.14e-6 * pressure_hpa + 5.6e-7 * (t - _CELSIUS_K) ** 2
    return humidity_percent / 100 * enhancement * saturated_hpa


def zenith_delay_m(
    latitude: Floats, height_m: Floats, pressure_hpa: Floats, vapour_hpa: Floats, wavelength_nm: Floats
) -> Floats:
    """Equations 9.3 to 9.7."""
    s2 = (1000 / wavelength_nm) ** 2
    dry = 19990.975 * (238.0185 + s2) / (238.0185 - s2) ** 2 + 579.55174 * (57.362 + s2) / (57.362 - s2) ** 2
    dry = 0.01 * _CARBON_DIOXIDE * dry
    wet = 0.003101 * (295.235 + 3 * 2.6422 * s2 - 5 * 0.032380 * s2**2 + 7 * 0.004028 * s2**3)
    gravity = 1 - 0.00266 * np.cos(2 * latitude) - 2.8e-7 * height_m
    return (0.002416579 * dry * pressure_hpa + 1e-4 * (5.316 * wet - 3.759 * dry) * vapour_hpa) / gravity


@inline
def _coefficient(k: int, celsius: float, cosine: float, height_m: float) -> float:
    return _MAPPING[k][0] + _MAPPING[k][1] * celsius + _MAPPING[k][2] * cosine + _MAPPING[k][3] * height_m


@inline
def mapping(station: Vector, direction: Vector, temperature_k: float) -> float:
    """The delay along a unit vector from a station, over that at the zenith: FCULa, equation 9.9."""
    up, height_m = vertical(station)
    sine, celsius, cosine = (
        max(dot(up, direction), _LOWEST_SINE),
        temperature_k - _CELSIUS_K,
        math.hypot(up[0], up[1]),
    )
    a1 = _coefficient(0, celsius, cosine, height_m)
    a2 = _coefficient(1, celsius, cosine, height_m)
    a3 = _coefficient(2, celsius, cosine, height_m)
    return (1 + a1 / (1 + a2 / (1 + a3))) / (sine + a1 / (sine + a2 / (sine + a3)))
