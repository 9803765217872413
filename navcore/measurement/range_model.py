"""The one-way range, shared by the simulator and all three estimators.

    range = |r_receiver(t) − R₃(ω_E τ) r_transmitter(t − τ)| + Shapiro delay

The time tag t is the reception, and τ is the light time. Both ends are centres of mass or station
markers with synchronised clocks. We work in axes that coincide with the Earth's at t and do not
turn, which is what R₃ does. Without light time, the range is the plain distance at t.
"""

import math

import numpy as np

from navcore.constants import EARTH_RATE, LIGHT_SPEED, MU, Flags, Floats, Ints
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import put, take
from navcore.orbits.orbit import POINT_SIZE, SIZE, gradient, locate_columns

_GROUP = 16  # ranges that are modelled side by side
_ENDS = 2 * _GROUP
_SCHWARZSCHILD_RADIUS_M = 2 * MU / LIGHT_SPEED**2


@inline
def _path(
    receiver: Floats, transmitter: Floats, from_station: bool, light_time: bool
) -> tuple[float, float, float, float, float, float]:
    """`one_way`, with the range as a distance and the ratio whose logarithm is Shapiro's delay.

    A logarithm here would keep a loop over paths from compiling to SIMD instructions.
    """
    x, y, z = transmitter[0], transmitter[1], transmitter[2]
    dx, dy, dz = receiver[0] - x, receiver[1] - y, receiver[2] - z
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    if not light_time:
        return distance, 1.0, dx / distance, dy / distance, dz / distance, 0.0

    # One Newton step finds τ well enough for 0.1 µm of range.
    vx, vy, vz = transmitter[3], transmitter[4], transmitter[5]
    closing = 1 - (dx * vx + dy * vy + dz * vz) / (distance * LIGHT_SPEED)
    tau = distance / (LIGHT_SPEED * closing)

    # Over τ < 0.3 s, a central acceleration describes the transmitter's path to 1 µm.
    radius = math.sqrt(x * x + y * y + z * z)
    fall = 0.5 * tau * tau * (EARTH_RATE**2 if from_station else MU / (radius * radius * radius))
    dx += vx * tau + fall * x
    dy += vy * tau + fall * y
    dz += vz * tau + (0.0 if from_station else fall * z)
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)

    radii = radius + math.sqrt(receiver[0] ** 2 + receiver[1] ** 2 + receiver[2] ** 2)
    ratio, scale = (radii + distance) / max(radii - distance, 1.0), 1 / (distance * closing)
    return distance, ratio, dx * scale, dy * scale, dz * scale, tau


@inline
def _delayed(distance_m: float, ratio: float) -> float:
    return distance_m + _SCHWARZSCHILD_RADIUS_M * math.log(ratio)


@inline
def one_way(
    receiver: Floats, transmitter: Floats, from_station: bool, light_time: bool
) -> tuple[float, float, float, float, float]:
    """The range, the three components of ∂range/∂r_receiver, and τ.

    Each end starts with its Earth-fixed position at t, then its inertial velocity along the same
    axes. The partial by the transmitter's position at t − τ is the negative of the receiver's.
    """
    distance_m, ratio, dx, dy, dz, tau = _path(receiver, transmitter, from_station, light_time)
    return _delayed(distance_m, ratio), dx, dy, dz, tau


@kernel
def true_ranges(
    receiver_m: Floats, transmitter_states: Floats, transmitter_is_station: Flags, light_time: bool
) -> Floats:
    """Error-free ranges, from Earth-fixed positions (n, 3) and states (n, 6) at the time of reception."""
    ranges_m, transmitter = np.empty(len(receiver_m)), np.empty(6)
    for k in range(len(ranges_m)):
        for axis in range(6):
            transmitter[axis] = transmitter_states[k, axis]
        transmitter[3] -= EARTH_RATE * transmitter[1]
        transmitter[4] += EARTH_RATE * transmitter[0]
        ranges_m[k] = one_way(receiver_m[k], transmitter, transmitter_is_station[k], light_time)[0]
    return ranges_m


def make_points(satellite_count: int, stations_m: Floats) -> Floats:
    """A row for each end of a range, as `one_way` takes it: room for the satellites, then the stations."""
    points = np.zeros((satellite_count + len(stations_m), 6))
    stations = points[satellite_count:]
    stations[:, :3] = np.reshape(stations_m, (-1, 3))
    stations[:, 3], stations[:, 4] = -EARTH_RATE * stations[:, 1], EARTH_RATE * stations[:, 0]
    return points


@kernel
def broadcast_ranges(
    elements: Floats,
    dt_s: Floats,
    receiver: Ints,
    transmitter: Ints,
    light_time: bool,
    points: Floats,
    ranges_m: Floats,
    partials: Floats,
) -> None:
    """Ranges and their partials, for satellites on 15-parameter orbits with one toe.

    Range k is received `dt_s[k]` after toe. Its ends index `points`, from `make_points`.
    `partials[k, 0]` is by the receiver's elements and `partials[k, 1]` by the transmitter's;
    a station's is left untouched.
    """
    # Each end of a range has a column: the receivers', and then the transmitters'. So a satellite is
    # located again for each of its ranges, and no later loop has to look it up.
    orbits, located = np.empty((SIZE, _ENDS)), np.empty((POINT_SIZE, _ENDS))
    times_s, is_station = np.empty(_ENDS), np.empty(_ENDS)
    lags_s, directions, by_orbit = np.empty(_ENDS), np.empty((3, _ENDS)), np.empty((SIZE, _ENDS))
    distances_m, ratios = np.empty(_GROUP), np.empty(_GROUP)
    satellites = len(elements)
    for first in range(0, len(dt_s), _GROUP):
        count = min(_GROUP, len(dt_s) - first)
        # No column is skipped: spare ones repeat the last range, and a station borrows an orbit.
        for column in range(_ENDS):
            k = first + min(column % _GROUP, count - 1)
            end = receiver[k] if column < _GROUP else transmitter[k]
            times_s[column], is_station[column] = dt_s[k], end >= satellites
            own = elements[min(end, satellites - 1)]
            for j in range(SIZE):
                orbits[j, column] = own[j]
        locate_columns(orbits, times_s, located)
        for to in range(count):
            for column, end in ((to, receiver[first + to]), (_GROUP + to, transmitter[first + to])):
                if end >= satellites:
                    for j in range(6):
                        located[j, column] = points[end, j]

        for to in range(_GROUP):
            origin = _GROUP + to
            path = _path(located[:, to], located[:, origin], is_station[origin] > 0, light_time)
            distances_m[to], ratios[to], dx, dy, dz, lags_s[origin] = path
            lags_s[to] = 0.0
            put(directions[:, to], 0, (dx, dy, dz))
            put(directions[:, origin], 0, (-dx, -dy, -dz))
        for end in range(_ENDS):
            dx, dy, dz = take(directions[:, end], 0)
            gradient(orbits[:, end], times_s[end], located[:, end], lags_s[end], dx, dy, dz, by_orbit[:, end])

        for to in range(count):
            ranges_m[first + to] = _delayed(distances_m[to], ratios[to])
            for side in range(2):
                if not is_station[side * _GROUP + to]:
                    for j in range(SIZE):
                        partials[first + to, side, j] = by_orbit[j, side * _GROUP + to]
