"""The 15-parameter user algorithm (Testa et al., Table 1b), its velocity and its partials.

At e ≈ 0.0002, ω and M₀ are nearly one parameter, so the kernels work on *elements* that stay
regular on a circular orbit and map one to one onto the broadcast parameters:

    a, e cos ω, e sin ω, i, the node's Earth-fixed longitude at toe, M + ω,
    Δn, Ω̇, i̇, Cuc, Cus, Crc, Crs, Cic, Cis

Each is scaled to metres: angles times `LENGTH_M`, and rates times `LENGTH_M` × one hour.
"""

import math

import numpy as np

from navcore import gst
from navcore.constants import EARTH_RATE, MU, Floats
from navcore.numerics.jit import inline, kernel
from navcore.numerics.trig import SMALL_TURN, cos_sin, turned

SIZE = 15
AXIS, EX, EY, INCLINATION, NODE, LATITUDE, DELTA_N, NODE_RATE, IDOT, CUC, CUS, CRC, CRS, CIC, CIS = range(
    SIZE
)
LENGTH_M = 29_600_000.0
RATE_SPAN_S = 3600.0
TURN_M = 2 * math.pi * LENGTH_M
_RADIAN = 1 / LENGTH_M
_RATE = _RADIAN / RATE_SPAN_S

# A "point" is one satellite at one instant: the Earth-fixed position, the inertial velocity along
# the same axes, and then the intermediate values that the partials reuse.
# Each sine follows its cosine.
POINT_SIZE = 24
_COS_F, _SIN_F, _COS_PHI, _SIN_PHI, _COS_U, _SIN_U, _COS_I, _SIN_I, _COS_NODE, _SIN_NODE = range(6, 16)
_LEAD, _ETA, _MOTION, _RADIUS, _RADIUS_RATE, _PHI_RATE, _U_RATE, _I_RATE = range(16, POINT_SIZE)


@inline
def wrap(value: float, turn: float) -> float:
    """`value` brought within half a `turn` of zero."""
    return value - turn * np.floor(value / turn + 0.5)


@kernel
def to_elements(parameters: Floats, toe_ns: int) -> Floats:
    """Elements from broadcast parameters, which are in the order of `ephemeris.PARAMETERS`."""
    e, omega = parameters[1], parameters[4]
    elements = np.empty(SIZE)
    elements[AXIS] = parameters[0] ** 2
    elements[EX] = e * math.cos(omega) * LENGTH_M
    elements[EY] = e * math.sin(omega) * LENGTH_M
    elements[INCLINATION] = parameters[2] * LENGTH_M
    elements[NODE] = wrap((parameters[3] - EARTH_RATE * (toe_ns % gst.WEEK / gst.SECOND)) * LENGTH_M, TURN_M)
    elements[LATITUDE] = wrap((parameters[5] + omega) * LENGTH_M, TURN_M)
    for k in range(DELTA_N, SIZE):
        elements[k] = parameters[k] / correction_unit(k)
    return elements


@kernel
def to_parameters(elements: Floats, toe_ns: int) -> Floats:
    """The inverse of `to_elements`, with angles in [−π, π)."""
    omega = math.atan2(elements[EY], elements[EX])
    parameters = np.empty(SIZE)
    parameters[0] = math.sqrt(elements[AXIS])
    parameters[1] = math.hypot(elements[EX], elements[EY]) * _RADIAN
    parameters[2] = elements[INCLINATION] * _RADIAN
    parameters[3] = wrap(elements[NODE] * _RADIAN + EARTH_RATE * (toe_ns % gst.WEEK / gst.SECOND), math.tau)
    parameters[4] = omega
    parameters[5] = wrap(elements[LATITUDE] * _RADIAN - omega, math.tau)
    for k in range(DELTA_N, SIZE):
        parameters[k] = elements[k] * correction_unit(k)
    return parameters


@inline
def correction_unit(index: int) -> float:
    """The SI value of one scaled metre of the correction at `index`."""
    if index <= IDOT:
        return _RATE
    return 1.0 if CRC <= index <= CRS else _RADIAN


@kernel
def move_toe(elements: Floats, dt_s: float) -> None:
    """Refer `elements` to a toe `dt_s` later, in place. The orbit that they describe is unchanged."""
    motion = math.sqrt(MU / elements[AXIS] ** 3) * LENGTH_M + elements[DELTA_N] / RATE_SPAN_S
    node_rate = elements[NODE_RATE] / RATE_SPAN_S - EARTH_RATE * LENGTH_M
    elements[LATITUDE] = wrap(elements[LATITUDE] + motion * dt_s, TURN_M)
    elements[NODE] = wrap(elements[NODE] + node_rate * dt_s, TURN_M)
    elements[INCLINATION] += elements[IDOT] / RATE_SPAN_S * dt_s


@inline
def _mean_orbit(elements: Floats, dt_s: float, point: Floats) -> None:
    """What follows from the time alone. An angle waits in its cosine's place, and F starts at M + ω."""
    a, ex, ey = elements[AXIS], elements[EX] * _RADIAN, elements[EY] * _RADIAN
    point[_MOTION], point[_ETA] = math.sqrt(MU / (a * a * a)), math.sqrt(1 - ex * ex - ey * ey)
    point[_COS_F] = elements[LATITUDE] * _RADIAN + (point[_MOTION] + elements[DELTA_N] * _RATE) * dt_s
    point[_COS_I] = elements[INCLINATION] * _RADIAN + elements[IDOT] * _RATE * dt_s
    point[_COS_NODE] = elements[NODE] * _RADIAN + (elements[NODE_RATE] * _RATE - EARTH_RATE) * dt_s
    point[_LEAD] = 0.0


@inline
def _kepler_step(elements: Floats, point: Floats) -> bool:
    """A Newton step on M + ω = F − ex sin F + ey cos F, where F = E + ω. True if another is needed."""
    ex, ey, cos_f, sin_f = elements[EX] * _RADIAN, elements[EY] * _RADIAN, point[_COS_F], point[_SIN_F]
    step = (ex * sin_f - ey * cos_f - point[_LEAD]) / (1 - ex * cos_f - ey * sin_f)
    step = min(max(step, -SMALL_TURN), SMALL_TURN)
    point[_COS_F], point[_SIN_F] = turned(cos_f, sin_f, step)
    point[_LEAD] += step
    return abs(step) >= 1e-8


@inline
def _true_orbit(elements: Floats, point: Floats) -> None:
    """The argument of latitude φ = ν + ω, the radius and their rates, on the Keplerian ellipse."""
    a, ex, ey = elements[AXIS], elements[EX] * _RADIAN, elements[EY] * _RADIAN
    motion, cos_f, sin_f = point[_MOTION] + elements[DELTA_N] * _RATE, point[_COS_F], point[_SIN_F]
    e_sin_e, r_over_a = ex * sin_f - ey * cos_f, 1 - ex * cos_f - ey * sin_f
    a_over_r, flattening = 1 / r_over_a, e_sin_e / (1 + point[_ETA])
    point[_COS_PHI] = (cos_f - ex + flattening * ey) * a_over_r
    point[_SIN_PHI] = (sin_f - ey - flattening * ex) * a_over_r
    point[_PHI_RATE] = motion * point[_ETA] * a_over_r * a_over_r
    point[_RADIUS], point[_RADIUS_RATE] = a * r_over_a, a * e_sin_e * a_over_r * motion


@inline
def _add_harmonics(elements: Floats, point: Floats) -> None:
    cos_phi, sin_phi, phi_rate = point[_COS_PHI], point[_SIN_PHI], point[_PHI_RATE]
    c2, s2 = cos_phi * cos_phi - sin_phi * sin_phi, 2 * sin_phi * cos_phi
    du, di = elements[CUC] * c2 + elements[CUS] * s2, elements[CIC] * c2 + elements[CIS] * s2
    point[_COS_U], point[_SIN_U] = turned(cos_phi, sin_phi, du * _RADIAN)
    point[_COS_I], point[_SIN_I] = turned(point[_COS_I], point[_SIN_I], di * _RADIAN)
    point[_RADIUS] += elements[CRC] * c2 + elements[CRS] * s2
    point[_RADIUS_RATE] += 2 * phi_rate * (elements[CRS] * c2 - elements[CRC] * s2)
    point[_U_RATE] = phi_rate * (1 + 2 * (elements[CUS] * c2 - elements[CUC] * s2) * _RADIAN)
    di_rate = 2 * phi_rate * (elements[CIS] * c2 - elements[CIC] * s2)
    point[_I_RATE] = elements[IDOT] * _RATE + di_rate * _RADIAN


@inline
def _place(elements: Floats, point: Floats) -> None:
    """From the orbital plane, whose first axis points to the node, to the Earth's axes."""
    cos_i, sin_i, cos_node, sin_node = point[_COS_I], point[_SIN_I], point[_COS_NODE], point[_SIN_NODE]
    cos_u, sin_u, r = point[_COS_U], point[_SIN_U], point[_RADIUS]
    r_rate, u_rate, i_rate = point[_RADIUS_RATE], point[_U_RATE], point[_I_RATE]
    p, q, node_rate = r * cos_u, r * sin_u, elements[NODE_RATE] * _RATE
    p_rate, q_rate = r_rate * cos_u - q * u_rate, r_rate * sin_u + p * u_rate
    level_rate = q_rate * cos_i - q * sin_i * i_rate
    x, y = p * cos_node - q * cos_i * sin_node, p * sin_node + q * cos_i * cos_node
    point[0], point[1], point[2] = x, y, q * sin_i
    point[3] = p_rate * cos_node - level_rate * sin_node - node_rate * y
    point[4] = p_rate * sin_node + level_rate * cos_node + node_rate * x
    point[5] = q_rate * sin_i + q * cos_i * i_rate


@inline
def locate_columns(elements: Floats, dt_s: Floats, points: Floats) -> None:
    """Fill each column of `points` from that column of `elements`, for its instant `dt_s` after toe.

    Each loop is short and has no branch. On `scratch` arrays, it takes several columns at once.
    """
    columns = range(len(dt_s))
    for k in columns:
        _mean_orbit(elements[:, k], dt_s[k], points[:, k])
    for angle in (_COS_F, _COS_I, _COS_NODE):
        for k in columns:
            points[angle, k], points[angle + 1, k] = cos_sin(points[angle, k])
    for _ in range(50):  # F is less than 1 rad, or 32 of the largest steps, from where it starts
        unsolved = 0
        for k in columns:
            unsolved += _kepler_step(elements[:, k], points[:, k])
        if not unsolved:
            break
    for k in columns:
        _true_orbit(elements[:, k], points[:, k])
    for k in columns:
        _add_harmonics(elements[:, k], points[:, k])
    for k in columns:
        _place(elements[:, k], points[:, k])


@kernel
def locate(elements: Floats, dt_s: float, point: Floats) -> None:
    """Fill `point` for the instant `dt_s` after toe."""
    times_s = np.empty(1)
    times_s[0] = dt_s
    locate_columns(elements[:, None], times_s, point[:, None])


@inline
def gradient(
    elements: Floats, dt_s: float, point: Floats, lag_s: float, dx: float, dy: float, dz: float, out: Floats
) -> None:
    """out = ∂(d · position)/∂elements, for the position `lag_s` before `point`, in the axes of `point`.

    The lag is a light time, so turning the satellite back along its orbit is accurate to e n lag.
    """
    back = -point[_PHI_RATE] * lag_s
    cos_phi, sin_phi = point[_COS_PHI] - back * point[_SIN_PHI], point[_SIN_PHI] + back * point[_COS_PHI]
    cos_u, sin_u = point[_COS_U] - back * point[_SIN_U], point[_SIN_U] + back * point[_COS_U]
    a, ex, ey = elements[AXIS], elements[EX] * _RADIAN, elements[EY] * _RADIAN
    r, eta, since_s = point[_RADIUS], point[_ETA], dt_s - lag_s

    # d against a change of radius, argument of latitude, inclination and node.
    d_node, d_level = (
        dx * point[_COS_NODE] + dy * point[_SIN_NODE],
        dy * point[_COS_NODE] - dx * point[_SIN_NODE],
    )
    d_apex = d_level * point[_COS_I] + dz * point[_SIN_I]
    by_r = d_node * cos_u + d_apex * sin_u
    by_u = r * (d_apex * cos_u - d_node * sin_u)
    by_i = r * sin_u * (dz * point[_COS_I] - d_level * point[_SIN_I])
    by_node = r * (d_level * cos_u - d_node * sin_u * point[_COS_I])

    # φ moves the harmonic corrections too.
    c2, s2 = cos_phi * cos_phi - sin_phi * sin_phi, 2 * sin_phi * cos_phi
    by_phi = by_u * (1 + 2 * (elements[CUS] * c2 - elements[CUC] * s2) * _RADIAN)
    by_phi += 2 * by_r * (elements[CRS] * c2 - elements[CRC] * s2)
    by_phi += 2 * by_i * (elements[CIS] * c2 - elements[CIC] * s2) * _RADIAN

    e_cos, e_sin = ex * cos_phi + ey * sin_phi, ex * sin_phi - ey * cos_phi  # of the true anomaly
    beta, over_eta = 1 / (1 + eta), 1 / eta
    by_anomaly, apse = by_phi * over_eta * over_eta * over_eta, beta * (1 + eta + eta * eta)
    by_mean = by_anomaly * (1 + e_cos) * (1 + e_cos) + by_r * a * e_sin * over_eta
    by_ex = by_anomaly * ((2 + e_cos) * (sin_phi - beta * ex * e_sin) + ey * apse)
    by_ey = -by_anomaly * ((2 + e_cos) * (cos_phi + beta * ey * e_sin) + ex * apse)

    out[AXIS] = by_r * eta * eta / (1 + e_cos) - 1.5 * by_mean * point[_MOTION] / a * since_s
    out[EX] = (by_ex - by_r * a * (cos_phi - beta * ey * e_sin * over_eta)) * _RADIAN
    out[EY] = (by_ey - by_r * a * (sin_phi + beta * ex * e_sin * over_eta)) * _RADIAN
    out[INCLINATION], out[IDOT] = by_i * _RADIAN, by_i * _RATE * since_s
    out[NODE], out[NODE_RATE] = by_node * _RADIAN, by_node * _RATE * since_s
    out[LATITUDE], out[DELTA_N] = by_mean * _RADIAN, by_mean * _RATE * since_s
    out[CUC], out[CUS] = by_u * c2 * _RADIAN, by_u * s2 * _RADIAN
    out[CRC], out[CRS] = by_r * c2, by_r * s2
    out[CIC], out[CIS] = by_i * c2 * _RADIAN, by_i * s2 * _RADIAN


@kernel
def trajectory(elements: Floats, dt_s: Floats) -> Floats:
    """Earth-fixed position and velocity, shape (n, 6), at each of n times after toe."""
    states, point = np.empty((len(dt_s), 6)), np.empty(POINT_SIZE)
    for k in range(len(dt_s)):
        locate(elements, dt_s[k], point)
        for axis in range(6):
            states[k, axis] = point[axis]
        states[k, 3] += EARTH_RATE * point[1]
        states[k, 4] -= EARTH_RATE * point[0]
    return states
