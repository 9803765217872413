"""The one-way range, shared by the simulator and all three estimators.

    range = |r_receiver(t) − R₃(ω_E τ) r_transmitter(t − τ)| + Shapiro delay

The time tag t is the reception, and τ is the light time. Both ends are centres of mass or station
markers with synchronised clocks. We work in axes that coincide with the Earth's at t and do not
turn, which is what R₃ does. Without light time, the range is the plain distance at t.
"""

import math

import numpy as np

from navcore.constants import EARTH_RATE, LIGHT_SPEED, MU, Flags, Floats, Ints
from navcore.jit import inline, kernel
from navcore.orbit import POINT_SIZE, gradient, locate

_SCHWARZSCHILD_RADIUS_M = 2 * MU / LIGHT_SPEED**2


@inline
def one_way(
    receiver: Floats, transmitter: Floats, from_station: bool, light_time: bool
) -> tuple[float, float, float, float, float]:
    """The range, the three components of ∂range/∂r_receiver, and τ.

    Each end starts with its Earth-fixed position at t, then its inertial velocity along the same
    axes. The partial by the transmitter's position at t − τ is the negative of the receiver's.
    """
    x, y, z = transmitter[0], transmitter[1], transmitter[2]
    dx, dy, dz = receiver[0] - x, receiver[1] - y, receiver[2] - z
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    if not light_time:
        return distance, dx / distance, dy / distance, dz / distance, 0.0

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
    shapiro = _SCHWARZSCHILD_RADIUS_M * math.log((radii + distance) / max(radii - distance, 1.0))
    scale = 1 / (distance * closing)
    return distance + shapiro, dx * scale, dy * scale, dz * scale, tau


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
    """Room for the satellites' points, then the stations' own. The last column is each point's time."""
    points = np.zeros((satellite_count + len(stations_m), POINT_SIZE + 1))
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
    satellites = len(elements)
    for end in range(satellites):
        points[end, POINT_SIZE] = np.nan
    for k in range(len(dt_s)):
        to, origin, time_s = receiver[k], transmitter[k], dt_s[k]
        for end in (to, origin):
            if end < satellites and points[end, POINT_SIZE] != time_s:
                locate(elements[end], time_s, points[end])
                points[end, POINT_SIZE] = time_s
        ranges_m[k], dx, dy, dz, tau = one_way(points[to], points[origin], origin >= satellites, light_time)
        if to < satellites:
            gradient(elements[to], time_s, points[to], 0.0, dx, dy, dz, partials[k, 0])
        if origin < satellites:
            gradient(elements[origin], time_s, points[origin], tau, -dx, -dy, -dz, partials[k, 1])
