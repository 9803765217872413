"""A satellite's state some seconds from a known one, for the small terms of a range."""

import math

from navcore.constants import EARTH_RADIUS_M, EARTH_RATE, MU, Floats
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import Vector, dot, plus, put, take

_J2 = 1.08263e-3


@inline
def _gravity(position: Vector) -> Vector:
    r2 = dot(position, position)
    central, flat = -MU / (r2 * math.sqrt(r2)), 1.5 * _J2 * EARTH_RADIUS_M**2 / r2
    level = central * (1 + flat * (1 - 5 * position[2] ** 2 / r2))
    return level * position[0], level * position[1], (level + 2 * central * flat) * position[2]


@kernel
def move_point(point: Floats, dt_s: float, on_ground: bool, out: Floats) -> None:
    """`point` as it is `dt_s` later: Earth-fixed position, then inertial velocity along the same axes.

    Over 30 s, the Sun and the Moon leave it 3 mm and 0.2 mm/s off.
    """
    r, v, h = take(point, 0), take(point, 3), dt_s
    if not (on_ground or h == 0.0):
        k1 = _gravity(r)
        k2 = _gravity(plus(plus(r, h / 2, v), h * h / 8, k1))
        k3 = _gravity(plus(plus(r, h, v), h * h / 2, k2))
        r = plus(r, h, plus(v, h / 6, plus(k1, 2.0, k2)))
        v = plus(v, h / 6, plus(plus(k1, 4.0, k2), 1.0, k3))
        c, s = math.cos(EARTH_RATE * h), math.sin(EARTH_RATE * h)
        r, v = (
            (c * r[0] + s * r[1], c * r[1] - s * r[0], r[2]),
            (c * v[0] + s * v[1], c * v[1] - s * v[0], v[2]),
        )
    put(out, 0, r)
    put(out, 3, v)
