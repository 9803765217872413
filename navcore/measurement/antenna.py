"""A satellite's body axes under yaw steering, and so the place of its antenna and its reflector.

On the IGS's axes, z points to the Earth, y lies along z × (Sun − r), and x is on the Sun's side.
"""

import numpy as np

from navcore.constants import Floats, Ints
from navcore.measurement.tides import suns_and_moons
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import Vector, cross, plus, put, take, times, unit


@inline
def on_body(position: Vector, sun: Vector, offset: Vector) -> Vector:
    """The place of a point of the body, in the axes that `position` and `sun` have."""
    z = unit(times(-1.0, position))
    y = unit(cross(z, plus(sun, -1.0, position)))
    return plus(plus(plus(position, offset[0], cross(y, z)), offset[1], y), offset[2], z)


def sun_positions(times_ns: Ints) -> Floats:
    """Earth-fixed, shape (n, 3)."""
    return suns_and_moons(times_ns)[:, :3].copy()


@kernel
def body_points(positions_m: Floats, suns_m: Floats, offset: Vector) -> Floats:
    """`on_body` for each row of Earth-fixed centres of mass, with the Sun of `sun_positions`."""
    points_m = np.empty((len(positions_m), 3))
    for k in range(len(positions_m)):
        put(points_m[k], 0, on_body(take(positions_m[k], 0), take(suns_m[k], 0), offset))
    return points_m
