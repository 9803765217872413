"""A satellite's body axes under yaw steering, and so the place of its antenna and its reflector.

On the IGS's axes, z points to the Earth, y lies along z × (Sun − r), and x is on the Sun's side.
"""

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import Vector, cross, plus, put, rotate, take, times, unit
from navcore.orbits.frames import SUN, VIEW_SIZE, Sky, look


@inline
def on_body(position: Vector, sun: Vector, offset: Vector) -> Vector:
    """The place of a point of the body, in the axes that `position` and `sun` have."""
    z = unit(times(-1.0, position))
    y = unit(cross(z, plus(sun, -1.0, position)))
    return plus(plus(plus(position, offset[0], cross(y, z)), offset[1], y), offset[2], z)


@kernel
def _suns(table: Floats, places_s: Floats) -> Floats:
    suns_m, view = np.empty((len(places_s), 3)), np.empty(VIEW_SIZE)
    for k in range(len(places_s)):
        look(table, places_s[k], (0.0, 0.0, 0.0), view)
        put(suns_m[k], 0, rotate(view, take(view, SUN)))
    return suns_m


def sun_positions(times_ns: Ints) -> Floats:
    """Earth-fixed, shape (n, 3)."""
    suns_m, days = np.empty((len(times_ns), 3)), times_ns // gst.DAY
    for day in np.unique(days).tolist():
        table, place_s = Sky(day * gst.DAY).at(day * gst.DAY)
        suns_m[days == day] = _suns(table, place_s + times_ns[days == day] % gst.DAY / gst.SECOND)
    return suns_m


@kernel
def body_points(positions_m: Floats, suns_m: Floats, offset: Vector) -> Floats:
    """`on_body` for each row of Earth-fixed centres of mass, with the Sun of `sun_positions`."""
    points_m = np.empty((len(positions_m), 3))
    for k in range(len(positions_m)):
        put(points_m[k], 0, on_body(take(positions_m[k], 0), take(suns_m[k], 0), offset))
    return points_m
