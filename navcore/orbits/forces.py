"""The forces on a navigation satellite, and the integration of its orbit.

A satellite's *state* has 15 values: celestial position (m) and velocity (m/s), then nine empirical
accelerations (nm/s²). Seven are ECOM's solar radiation pressure in the frame of D (to the Sun), Y (the solar
panels' axis) and B, with u the angle in the orbit from the Sun:

    D₀, Y₀, B₀, B cos u, B sin u, D cos 2u, D sin 2u, radial, along-track
"""

import math

import numpy as np

from navcore import gst, progress
from navcore.constants import LIGHT_SPEED, Floats
from navcore.earth.frames import MOON, SUN, VIEW_SIZE, Sky, look, to_celestial, view_at
from navcore.earth.geopotential import GM, RADIUS_M, harmonics
from navcore.numerics.jit import kernel
from navcore.numerics.vector import (
    Vector,
    cross,
    dot,
    orbit_axes,
    plus,
    put,
    rotate,
    rotate_back,
    take,
    times,
    unit,
)

STATE_SIZE = 15
EMPIRICAL = 6  # where the accelerations start
GALILEO = np.array([-110.0, 0.6, 0.2, 5, 0, -7, 0, 1.8, 0])
"""Galileo's usual accelerations, as estimated from real orbits. The long body gives the two periodic terms,
and Earth radiation and the antenna's thrust the radial one."""
EMPIRICAL_SIGMA = np.array([6, 0.5, 0.7, 2, 0.7, 3, 0.7, 1.5, 0.3])
"""The σ of one satellite's accelerations about those values."""

_GM_SUN, _GM_MOON = 1.32712440041e20, 4.902800066e12
_SUN_RADIUS_M, _MOON_RADIUS_M, _AU_M = 6.957e8, 1.7374e6, 149_597_870_700.0
_LOVE_K2 = 0.3


@kernel
def _third_body(position: Vector, body: Vector, gm: float) -> Vector:
    """A body's tidal pull on the satellite, and the pull of the tide that it raises in the solid Earth."""
    toward = plus(body, -1.0, position)
    d2, b2, r2 = dot(toward, toward), dot(body, body), dot(position, position)
    over_b3 = gm / (b2 * math.sqrt(b2))
    bulge = 1.5 * _LOVE_K2 * over_b3 * RADIUS_M**5 / (r2 * r2 * math.sqrt(r2))
    aligned = dot(position, body) / b2
    pull = plus(times(gm / (d2 * math.sqrt(d2)), toward), 2 * bulge * aligned - over_b3, body)
    return plus(pull, bulge * (1 - 5 * aligned * aligned * b2 / r2), position)


@kernel
def _sunlight(to_sun: Vector, to_body: Vector, radius_m: float) -> float:
    """The shadow function: the share of the Sun's disc that a body leaves visible."""
    sun_m, body_m = math.sqrt(dot(to_sun, to_sun)), math.sqrt(dot(to_body, to_body))
    cosine, reach = dot(to_sun, to_body) / (sun_m * body_m), _SUN_RADIUS_M / sun_m + radius_m / body_m
    if cosine < 1 - reach * reach:
        return 1.0
    sun, body = _SUN_RADIUS_M / sun_m, math.asin(min(radius_m / body_m, 1.0))
    apart = math.acos(min(cosine, 1.0))
    if apart >= sun + body:
        return 1.0
    if apart <= abs(sun - body):
        return max(1 - (body / sun) ** 2, 0.0)
    to_chord = (apart * apart + sun * sun - body * body) / (2 * apart)
    half_chord = math.sqrt(max(sun * sun - to_chord * to_chord, 0.0))
    hidden = sun * sun * math.atan2(half_chord, to_chord) - apart * half_chord
    hidden += body * body * math.atan2(half_chord, apart - to_chord)
    return 1 - hidden / (math.pi * sun * sun)


@kernel
def empirical_directions(position: Vector, velocity: Vector, view: Floats) -> tuple[Vector, ...]:
    """The acceleration in m/s² that 1 nm/s² of each empirical term gives."""
    to_sun = plus(take(view, SUN), -1.0, position)
    light = 1e-9 * _AU_M**2 / dot(to_sun, to_sun) * _sunlight(to_sun, times(-1.0, position), RADIUS_M)
    light *= _sunlight(to_sun, plus(take(view, MOON), -1.0, position), _MOON_RADIUS_M)
    radial, along, _ = orbit_axes(position, velocity)
    d = unit(to_sun)
    y = unit(cross(d, radial))
    b = cross(d, y)
    cos_u, sin_u, _ = unit((dot(d, radial), -dot(d, along), 0.0))
    return (
        times(light, d),
        times(1e-9, y),  # radiators push in the shadow too
        times(light, b),
        times(light * cos_u, b),
        times(light * sin_u, b),
        times(light * (cos_u * cos_u - sin_u * sin_u), d),
        times(light * 2 * sin_u * cos_u, d),
        times(1e-9, radial),
        times(1e-9, along),
    )


@kernel
def acceleration(position: Vector, velocity: Vector, state: Floats, view: Floats) -> Vector:
    """The celestial acceleration, with the empirical terms of `state`."""
    r2 = dot(position, position)
    radius = math.sqrt(r2)
    central = GM / (r2 * radius)
    schwarzschild = central / LIGHT_SPEED**2
    total = rotate_back(view, harmonics(rotate(view, position)))
    total = plus(total, 1.0, _third_body(position, take(view, SUN), _GM_SUN))
    total = plus(total, 1.0, _third_body(position, take(view, MOON), _GM_MOON))
    for k, direction in enumerate(empirical_directions(position, velocity, view)):
        total = plus(total, state[EMPIRICAL + k], direction)
    total = plus(total, 4 * schwarzschild * dot(position, velocity), velocity)
    return plus(total, schwarzschild * (4 * GM / radius - dot(velocity, velocity)) - central, position)


@kernel
def advance(state: Floats, step_s: float, start: Floats, middle: Floats, end: Floats) -> None:
    """One fourth-order Runge-Kutta-Nyström step in place, given the views at three of its instants."""
    h, r, v = step_s, take(state, 0), take(state, 3)
    k1 = acceleration(r, v, state, start)
    k2 = acceleration(plus(plus(r, h / 2, v), h * h / 8, k1), plus(v, h / 2, k1), state, middle)
    k3 = acceleration(plus(plus(r, h, v), h * h / 2, k2), plus(v, h, k2), state, end)
    put(state, 0, plus(r, h, plus(v, h / 6, plus(k1, 2.0, k2))))
    put(state, 3, plus(v, h / 6, plus(plus(k1, 4.0, k2), 1.0, k3)))


@kernel
def fly(
    states: Floats, table: Floats, place_s: float, angles: Vector, rates: Vector, step_s: float, steps: int
) -> Floats:
    """Advance `states` in place. Returns Earth-fixed positions (satellites, steps + 1, 3), from the start."""
    positions_m, views = np.empty((len(states), steps + 1, 3)), np.empty((2 * steps + 1, VIEW_SIZE))
    for k in range(len(views)):
        look(table, place_s + k * step_s / 2, plus(angles, k * step_s / 2, rates), views[k])
    for satellite in range(len(states)):
        state = states[satellite]
        for k in range(steps + 1):
            put(positions_m[satellite, k], 0, rotate(views[2 * k], take(state, 0)))
            if k < steps:
                advance(state, step_s, views[2 * k], views[2 * k + 1], views[2 * k + 2])
    return positions_m


def propagate(start_ns: int, states: Floats, step_s: float, count: int) -> Floats:
    """Earth-fixed positions (count, satellites, 3), `step_s` apart, from Earth-fixed states (satellites, 6).

    The empirical accelerations are `GALILEO`'s. `step_s` is at most four hours.
    """
    sky, still, substeps = Sky(start_ns), (0.0, 0.0, 0.0), math.ceil(step_s / 30)
    flying = np.zeros((len(states), STATE_SIZE))
    flying[:, :EMPIRICAL], flying[:, EMPIRICAL:] = to_celestial(view_at(sky, start_ns), states), GALILEO
    positions_m = np.empty((count, len(states), 3))
    for k in progress.counted("Making the truth", count, round(step_s * gst.SECOND)):
        table, place_s = sky.at(start_ns + round(k * step_s * gst.SECOND))
        positions_m[k] = fly(flying, table, place_s, still, still, step_s / substeps, substeps)[:, 0]
    return positions_m
