"""Fitting the 15 parameters to positions."""

import math

import numpy as np

from navcore.constants import MU, Floats
from navcore.numerics.jit import kernel
from navcore.numerics.vector import Vector, cross, dot, orbit_axes, plus, take, times, unit
from navcore.orbits.orbit import (
    AXIS,
    DELTA_N,
    EX,
    EY,
    INCLINATION,
    LATITUDE,
    LENGTH_M,
    NODE,
    POINT_SIZE,
    SIZE,
    gradient,
    locate,
)

# A short arc cannot tell the nine corrections apart. This constraint holds them to a few hundred
# metres, well inside their fields, for a fit error of a fraction of a millimetre.
GENTLE_PULL = np.array([1e-9] * DELTA_N + [1e-6] * (SIZE - DELTA_N))


@kernel
def osculating(position: Vector, velocity: Vector) -> Floats:
    """The elements of the Kepler orbit through an Earth-fixed position with an inertial velocity."""
    momentum = cross(position, velocity)
    normal, radial = unit(momentum), unit(position)
    node = math.atan2(normal[0], -normal[1])
    to_node = (math.cos(node), math.sin(node), 0.0)
    to_apex = cross(normal, to_node)
    eccentricity = plus(times(1 / MU, cross(velocity, momentum)), -1.0, radial)
    ex, ey = dot(eccentricity, to_node), dot(eccentricity, to_apex)
    radius = math.sqrt(dot(position, position))
    a = 1 / (2 / radius - dot(velocity, velocity) / MU)
    e_cos, e_sin = 1 - radius / a, dot(position, velocity) / math.sqrt(MU * a)  # of the eccentric anomaly
    centre = e_sin + 2 * math.atan2(e_sin, 1 + math.sqrt(1 - ex * ex - ey * ey) - e_cos)  # ν − M

    elements = np.zeros(SIZE)
    elements[AXIS], elements[EX], elements[EY] = a, ex * LENGTH_M, ey * LENGTH_M
    elements[INCLINATION], elements[NODE] = math.acos(normal[2]) * LENGTH_M, node * LENGTH_M
    elements[LATITUDE] = (math.atan2(dot(radial, to_apex), dot(radial, to_node)) - centre) * LENGTH_M
    return elements


@kernel
def linearise(elements: Floats, dt_s: Floats, positions_m: Floats, horizontal_weight: float) -> Floats:
    """The transposed least-squares system for a change of `elements`, with room for 15 more equations.

    Rows 0 to 14 hold the partials, and row 15 the residuals. Each time gives three columns:
    radial, along-track and cross-track.
    """
    system, point, row = np.zeros((SIZE + 1, 3 * len(dt_s) + SIZE)), np.empty(POINT_SIZE), np.empty(SIZE)
    for k in range(len(dt_s)):
        locate(elements, dt_s[k], point)
        residual = plus(take(positions_m[k], 0), -1.0, take(point, 0))
        for axis, direction in enumerate(orbit_axes(take(point, 0), take(point, 3))):
            dx, dy, dz = times(horizontal_weight if axis else 1.0, direction)
            gradient(elements, dt_s[k], point, 0.0, dx, dy, dz, row)
            for j in range(SIZE):
                system[j, 3 * k + axis] = row[j]
            system[SIZE, 3 * k + axis] = dot(residual, (dx, dy, dz))
    return system


@kernel
def solve(system: Floats, whole: bool) -> Floats:
    """The least-squares solution of a system from `linearise`, which it destroys; in integers if `whole`.

    Gram-Schmidt takes the shortest remaining unknown first. Back substitution then rounds the
    coarse unknowns while the fine ones can still make up for them, which is Babai's method.
    """
    count = system.shape[1]
    order, upper, squares = np.arange(SIZE + 1), np.zeros((SIZE + 1, SIZE + 1)), np.zeros(SIZE + 1)
    for j in range(SIZE):
        for k in range(count):
            squares[j] += system[j, k] ** 2
    for step in range(SIZE):
        for other in range(step + 1, SIZE):
            if squares[order[other]] < squares[order[step]]:
                order[step], order[other] = order[other], order[step]
        pivot = system[order[step]]
        for later in range(step + 1, SIZE + 1):
            column, overlap, square = system[order[later]], 0.0, 0.0
            for k in range(count):
                overlap += pivot[k] * column[k]
            overlap /= squares[order[step]]
            for k in range(count):
                column[k] -= overlap * pivot[k]
                square += column[k] ** 2
            upper[order[step], order[later]], squares[order[later]] = overlap, square
    solution = np.zeros(SIZE)
    for step in range(SIZE - 1, -1, -1):
        value = upper[order[step], SIZE]
        for later in range(step + 1, SIZE):
            value -= upper[order[step], order[later]] * solution[order[later]]
        solution[order[step]] = np.rint(value) if whole else value
    return solution


@kernel
def fit_elements(prior: Floats, pull: Floats, dt_s: Floats, positions_m: Floats) -> Floats:
    """Gauss-Newton from `prior`, for the least Σ|residual|² + Σ(pull × (elements − prior))²."""
    elements = prior.copy()
    for _ in range(25):
        system = linearise(elements, dt_s, positions_m, 1.0)
        for j in range(SIZE):
            system[j, 3 * len(dt_s) + j] = pull[j]
            system[SIZE, 3 * len(dt_s) + j] = pull[j] * (prior[j] - elements[j])
        step, largest = solve(system, False), 0.0
        for j in range(SIZE):
            elements[j] += step[j]
            largest = max(largest, abs(step[j]))
        # What a step leaves is its square over the orbit's radius: here, under 0.1 mm.
        if largest < 30.0:
            break
    return elements
