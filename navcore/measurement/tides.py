"""The solid Earth's tide at a station, by the IERS Conventions 2010, section 7.1.1.

It has degrees 2 and 3, and the resonance of the diurnal band. Each term that is left out is under a
millimetre. The permanent part is included, as coordinates in the ITRF are free of it.
"""

import math

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.earth.frames import MOON, SUN, VIEW_SIZE, Sky, look
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import Vector, dot, plus, put, rotate, take, times, unit

_RADIUS_M = 6_378_136.6
_SUN_MASS, _MOON_MASS = 332_946.0482, 0.0123000371  # in the Earth's
_H2, _L2, _H3, _L3 = 0.6078, 0.0847, 0.292, 0.015
_J2000_NS = gst.from_calendar(2000, 1, 1, 12)

# Table 7.3a. A tide's argument less K₁'s, in degrees at J2000 and in degrees a day, then the radial
# amplitudes in phase and out of it, in metres.
_K1 = (100.4606, 360.98564737)  # sidereal time and half a turn
_DIURNAL = (
    (-76.633, -26.352793, -0.51e-3, 0.0),  # O₁
    (-200.933, -1.9712947, -1.23e-3, -0.07e-3),  # P₁
    (0.0, 0.0, 12.00e-3, -0.78e-3),  # K₁
    (-125.045, 0.0529538, 1.73e-3, -0.12e-3),  # its nodal companion
    (357.529, 0.9856003, -0.50e-3, -0.01e-3),  # ψ₁
)


@inline
def _raised_by(up: Vector, body: Vector, mass: float) -> Vector:
    """Equations 7.5 and 7.6."""
    distance_m, towards = math.sqrt(dot(body, body)), unit(body)
    cosine, legendre = dot(up, towards), 1.5 * up[2] ** 2 - 0.5
    second_m = mass * _RADIUS_M * (_RADIUS_M / distance_m) ** 3
    third_m = second_m * _RADIUS_M / distance_m
    radial_m = second_m * (_H2 - 0.0006 * legendre) * (1.5 * cosine**2 - 0.5)
    radial_m += third_m * _H3 * (2.5 * cosine**3 - 1.5 * cosine)
    level_m = second_m * 3 * (_L2 + 0.0002 * legendre) * cosine + third_m * _L3 * (7.5 * cosine**2 - 1.5)
    return plus(times(radial_m, up), level_m, plus(towards, -cosine, up))


@inline
def _resonance_m(up: Vector, days: float) -> float:
    """Equation 7.12a."""
    hour_angle = math.radians(_K1[0] + _K1[1] * days) + math.atan2(up[1], up[0])
    total_m = 0.0
    for phase_deg, rate_deg, in_phase_m, out_of_phase_m in _DIURNAL:
        angle = hour_angle + math.radians(phase_deg + rate_deg * days)
        total_m += in_phase_m * math.sin(angle) + out_of_phase_m * math.cos(angle)
    return total_m * 2 * up[2] * math.hypot(up[0], up[1])


@inline
def tide(station: Vector, sun: Vector, moon: Vector, time_ns: int) -> Vector:
    """How far the tide moves a station. All vectors are Earth-fixed metres."""
    up = unit(station)
    raised = plus(_raised_by(up, sun, _SUN_MASS), 1.0, _raised_by(up, moon, _MOON_MASS))
    return plus(raised, _resonance_m(up, (time_ns - _J2000_NS) / gst.DAY), up)


@kernel
def _fill_bodies(table: Floats, origin_s: float, day: int, times_ns: Ints, bodies_m: Floats) -> None:
    view = np.empty(VIEW_SIZE)
    for k in range(len(times_ns)):
        if times_ns[k] // gst.DAY == day:
            look(table, origin_s + times_ns[k] % gst.DAY / gst.SECOND, (0.0, 0.0, 0.0), view)
            put(bodies_m[k], 0, rotate(view, take(view, SUN)))
            put(bodies_m[k], 3, rotate(view, take(view, MOON)))


def suns_and_moons(times_ns: Ints) -> Floats:
    """For each time, the Earth-fixed Sun and then the Moon: shape (n, 6)."""
    bodies_m = np.empty((len(times_ns), 6))
    for day in set((times_ns // gst.DAY).tolist()):
        _fill_bodies(*Sky(day * gst.DAY).at(day * gst.DAY), day, times_ns, bodies_m)
    return bodies_m
