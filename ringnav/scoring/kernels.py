"""The kernels that hold messages against true states. Arrays are (times, satellites)."""

import math

import numpy as np

from navcore import gst
from navcore.constants import EARTH_RATE, LIGHT_SPEED, MU, Floats, Ints
from navcore.numerics.jit import inline, kernel
from navcore.numerics.trig import cos_sin
from navcore.numerics.vector import cross, dot, orbit_axes, plus, put, take, times
from navcore.orbits.orbit import POINT_SIZE, SIZE, locate, to_elements

MASK_DEGREES = 5
MOST_PDOP = 6
_SIN_MASK = math.sin(math.radians(MASK_DEGREES))


@inline
def _relativity_m(parameters: Floats, dt_s: float) -> float:
    """c·F·e·√a·sin E, which a user adds to a message's clock."""
    sqrt_a, e = parameters[0], parameters[1]
    mean, lead = parameters[5] + (math.sqrt(MU) / sqrt_a**3 + parameters[6]) * dt_s, 0.0
    for _ in range(10):  # Newton's method on Kepler's equation, for E − M = e sin E
        cos_e, sin_e = cos_sin(mean + lead)
        step = (e * sin_e - lead) / (1 - e * cos_e)
        lead += step
        if abs(step) < 1e-5:
            break
    return -2 * math.sqrt(MU) / LIGHT_SPEED * sqrt_a * lead


@kernel
def broadcast_states(
    parameters: Floats, toes_ns: Ints, terms: Floats, tocs_ns: Ints, used: Ints, times_ns: Ints
) -> Floats:
    """The position and c × the clock's reading that the message `used` gives. NaN for -1, or no clock."""
    states, point = np.full((len(times_ns), used.shape[1], 4), np.nan), np.empty(POINT_SIZE)
    elements, ready = np.empty(SIZE), -1
    for column in range(used.shape[1]):
        for k in range(len(times_ns)):
            row = used[k, column]
            if row < 0:
                continue
            if row != ready:
                elements, ready = to_elements(parameters[row], toes_ns[row]), row
            dt_s = (times_ns[k] - toes_ns[row]) / gst.SECOND
            locate(elements, dt_s, point)
            put(states[k, column], 0, take(point, 0))
            af0, af1, af2 = take(terms[row], 0)
            if af0 != 0 or af1 != 0 or af2 != 0:
                since_s = (times_ns[k] - tocs_ns[row]) / gst.SECOND
                smooth_m = LIGHT_SPEED * (af0 + since_s * (af1 + since_s * af2))
                states[k, column, 3] = smooth_m + _relativity_m(parameters[row], dt_s)
    return states


@kernel
def on_orbit_axes(offsets_m: Floats, true_states: Floats) -> Floats:
    """Earth-fixed differences as radial, along-track and cross-track ones."""
    errors_m = np.empty((offsets_m.shape[0], offsets_m.shape[1], 3))
    for k in range(offsets_m.shape[0]):
        for column in range(offsets_m.shape[1]):
            position, offset = take(true_states[k, column], 0), take(offsets_m[k, column], 0)
            # The orbit's plane is that of the inertial velocity.
            velocity = plus(take(true_states[k, column], 3), EARTH_RATE, (-position[1], position[0], 0.0))
            radial, along, normal = orbit_axes(position, velocity)
            put(errors_m[k, column], 0, (dot(radial, offset), dot(along, offset), dot(normal, offset)))
    return errors_m


@inline
def _solve_fix(sums: Floats, count: int, axes: Floats, solved: Floats) -> None:
    """Puts a least-squares fix's error on `axes` into `solved`, unless its PDOP is too large, and that PDOP.

    The rows of `sums` are Σ u uᵀ, Σ u ε and Σ u for lines of sight u and range errors ε, then Σ ε.
    Taking out their means solves for the receiver's clock.
    """
    mean = times(1 / count, take(sums, 12))
    a = plus(take(sums, 0), -sums[12], mean)
    b = plus(take(sums, 3), -sums[13], mean)
    c = plus(take(sums, 6), -sums[14], mean)
    right = plus(take(sums, 9), -sums[15], mean)
    first, second, third = cross(b, c), cross(c, a), cross(a, b)
    determinant, trace = dot(a, first), first[0] + second[1] + third[2]
    if determinant > 0 and trace > 0:
        solved[3] = math.sqrt(trace / determinant)
        if solved[3] <= MOST_PDOP:
            error = times(1 / determinant, (dot(first, right), dot(second, right), dot(third, right)))
            for axis in range(3):
                solved[axis] = dot(take(axes[axis], 0), error)


@kernel
def solve_fixes(errors_m: Floats, true_states: Floats, places_m: Floats, axes: Floats) -> Floats:
    """For each time and place: the fix's error east, north and up, its PDOP, and the satellites in use.

    `errors_m` holds each satellite's Earth-fixed position error and clock error. A NaN leaves it out.
    """
    solved, sums = np.full((len(errors_m), len(places_m), 5), np.nan), np.empty(16)
    used = np.empty(errors_m.shape[1], np.int64)
    for k in range(len(errors_m)):
        usable = 0
        for column in range(errors_m.shape[1]):
            if not np.isnan(errors_m[k, column, 0] + errors_m[k, column, 3]):
                used[usable] = column
                usable += 1
        for user in range(len(places_m)):
            place, up, count = take(places_m[user], 0), take(axes[user, 2], 0), 0
            for entry in range(16):
                sums[entry] = 0.0
            for entry in range(usable):
                column = used[entry]
                sight = plus(take(true_states[k, column], 0), -1.0, place)
                height_m, distance_m2 = dot(sight, up), dot(sight, sight)
                if height_m <= 0 or height_m**2 < _SIN_MASK**2 * distance_m2:
                    continue
                sight = times(1 / math.sqrt(distance_m2), sight)
                range_m = dot(sight, take(errors_m[k, column], 0)) - errors_m[k, column, 3]
                for row, factor in enumerate((sight[0], sight[1], sight[2], range_m, 1.0)):
                    put(sums, 3 * row, plus(take(sums, 3 * row), factor, sight))
                sums[15] += range_m
                count += 1
            solved[k, user, 4] = count
            if count >= 4:
                _solve_fix(sums, count, axes[user], solved[k, user])
    return solved
