"""What `ekf` and `batch` read from a constellation's elements and their covariance."""

import math

import numpy as np

from navcore.constants import Floats
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import orbit_axes, put, take
from navcore.orbits.orbit import EX, EY, LENGTH_M, POINT_SIZE, gradient, locate, move_toe

_ROUGH_ECCENTRICITY_M = 0.01 * LENGTH_M


@inline
def roughness_of(elements: Floats) -> float:
    """How many times worse the 15 parameters follow this orbit than a circular one.

    They hold what the Earth's flattening does to a circle, but not its terms in e.
    """
    return math.sqrt(1 + (elements[EX] ** 2 + elements[EY] ** 2) / _ROUGH_ECCENTRICITY_M**2)


@kernel
def roughness(elements: Floats) -> Floats:
    factors = np.empty(len(elements))
    for satellite in range(len(elements)):
        factors[satellite] = roughness_of(elements[satellite])
    return factors


@kernel
def positions(elements: Floats, dt_s: float) -> Floats:
    positions_m, point = np.empty((len(elements), 3)), np.empty(POINT_SIZE)
    for satellite in range(len(elements)):
        locate(elements[satellite], dt_s, point)
        put(positions_m[satellite], 0, take(point, 0))
    return positions_m


@kernel
def fill_axis_partials(elements: Floats, dt_s: float, partials: Floats) -> None:
    """Of each satellite's radial, along-track and cross-track position, `dt_s` after toe."""
    point = np.empty(POINT_SIZE)
    for satellite in range(len(elements)):
        locate(elements[satellite], dt_s, point)
        for axis, (dx, dy, dz) in enumerate(orbit_axes(take(point, 0), take(point, 3))):
            gradient(elements[satellite], dt_s, point, 0.0, dx, dy, dz, partials[3 * satellite + axis, 0])


@kernel
def with_toe_moved(elements: Floats, dt_s: float) -> Floats:
    moved = elements.copy()
    for satellite in range(len(moved)):
        move_toe(moved[satellite], dt_s)
    return moved


@kernel
def locate_all(elements: Floats, dt_s: float, points: Floats) -> None:
    """Fill each satellite's row of `points` with its position and inertial velocity."""
    point = np.empty(POINT_SIZE)
    for satellite in range(len(elements)):
        locate(elements[satellite], dt_s, point)
        put(points[satellite], 0, take(point, 0))
        put(points[satellite], 3, take(point, 3))
