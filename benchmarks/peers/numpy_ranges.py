"""The range model and its analytic partials in vectorised NumPy, with no loop over ranges.

The equations are those of `navcore.orbits.orbit` and `navcore.measurement.range_model`. A satellite is
located once for each instant, however many ranges it has then.
"""

import numpy as np

from navcore.constants import EARTH_RATE, LIGHT_SPEED, MU, Floats, Ints
from navcore.orbits.orbit import LENGTH_M, RATE_SPAN_S

_RADIAN, _RATE = 1 / LENGTH_M, 1 / LENGTH_M / RATE_SPAN_S
_TO_SI = np.array([1, *[_RADIAN] * 5, *[_RATE] * 3, _RADIAN, _RADIAN, 1, 1, _RADIAN, _RADIAN])


def _locate(elements: Floats, dt_s: Floats) -> Floats:
    """Rows: position, inertial velocity, and the values that `_gradient` takes. `elements` are SI rows."""
    a, ex, ey, i0, node0, latitude, delta_n, node_rate, idot, cuc, cus, crc, crs, cic, cis = elements
    kepler_motion = np.sqrt(MU / (a * a * a))
    motion = kepler_motion + delta_n
    f = mean = latitude + motion * dt_s
    while True:
        cos_f, sin_f = np.cos(f), np.sin(f)
        e_sin_e, r_over_a = ex * sin_f - ey * cos_f, 1 - ex * cos_f - ey * sin_f
        step = (mean + e_sin_e - f) / r_over_a
        if np.abs(step).max() < 1e-12:
            break
        f = f + step
    eta = np.sqrt(1 - ex * ex - ey * ey)
    flattening = e_sin_e / (1 + eta)
    cos_phi, sin_phi = (cos_f - ex + flattening * ey) / r_over_a, (sin_f - ey - flattening * ex) / r_over_a
    phi_rate = motion * eta / r_over_a**2

    c2, s2 = cos_phi**2 - sin_phi**2, 2 * sin_phi * cos_phi
    turn = cuc * c2 + cus * s2
    cos_turn = 1 - turn**2 / 2
    cos_u, sin_u = cos_phi * cos_turn - sin_phi * turn, sin_phi * cos_turn + cos_phi * turn
    r, i = a * r_over_a + crc * c2 + crs * s2, i0 + cic * c2 + cis * s2 + idot * dt_s
    node = node0 + (node_rate - EARTH_RATE) * dt_s
    u_rate = phi_rate * (1 + 2 * (cus * c2 - cuc * s2))
    r_rate = a * e_sin_e / r_over_a * motion + 2 * phi_rate * (crs * c2 - crc * s2)
    i_rate = idot + 2 * phi_rate * (cis * c2 - cic * s2)

    cos_i, sin_i, cos_node, sin_node = np.cos(i), np.sin(i), np.cos(node), np.sin(node)
    p, q = r * cos_u, r * sin_u
    p_rate, q_rate = r_rate * cos_u - q * u_rate, r_rate * sin_u + p * u_rate
    level, z = q * cos_i, q * sin_i
    level_rate = q_rate * cos_i - z * i_rate
    x, y = p * cos_node - level * sin_node, p * sin_node + level * cos_node
    vx = p_rate * cos_node - level_rate * sin_node - node_rate * y
    vy = p_rate * sin_node + level_rate * cos_node + node_rate * x
    plane = cos_phi, sin_phi, cos_u, sin_u, r, cos_i, sin_i, cos_node, sin_node, phi_rate, eta, kepler_motion
    return np.array([x, y, z, vx, vy, q_rate * sin_i + level * i_rate, *plane])


def _gradient(elements: Floats, since_s: Floats, points: Floats, lag_s: Floats, d: Floats) -> Floats:
    """∂(d · position)/∂elements, (15, n) in SI, for positions `lag_s` before `points`."""
    a, ex, ey, *_, cuc, cus, crc, crs, cic, cis = elements
    cos_phi, sin_phi, cos_u, sin_u, r, cos_i, sin_i, cos_node, sin_node, phi_rate, eta, motion = points[6:]
    back = -phi_rate * lag_s
    cos_phi, sin_phi = cos_phi - back * sin_phi, sin_phi + back * cos_phi
    cos_u, sin_u = cos_u - back * sin_u, sin_u + back * cos_u

    d_node, d_level = d[0] * cos_node + d[1] * sin_node, d[1] * cos_node - d[0] * sin_node
    d_apex = d_level * cos_i + d[2] * sin_i
    by_r, by_u = d_node * cos_u + d_apex * sin_u, r * (d_apex * cos_u - d_node * sin_u)
    by_i = r * sin_u * (d[2] * cos_i - d_level * sin_i)
    by_node = r * (d_level * cos_u - d_node * sin_u * cos_i)
    c2, s2 = cos_phi**2 - sin_phi**2, 2 * sin_phi * cos_phi
    by_phi = by_u + 2 * (
        by_u * (cus * c2 - cuc * s2) + by_r * (crs * c2 - crc * s2) + by_i * (cis * c2 - cic * s2)
    )

    e_cos, e_sin, beta = ex * cos_phi + ey * sin_phi, ex * sin_phi - ey * cos_phi, 1 / (1 + eta)
    by_anomaly, apse, by_radius = by_phi / (eta * eta * eta), beta * (1 + eta + eta**2), by_r * a
    by_mean = by_anomaly * (1 + e_cos) ** 2 + by_radius * e_sin / eta
    x_term, y_term = beta * ex * e_sin, beta * ey * e_sin
    by_ex = by_anomaly * ((2 + e_cos) * (sin_phi - x_term) + ey * apse) - by_radius * (cos_phi - y_term / eta)
    by_ey = by_anomaly * ((2 + e_cos) * (cos_phi + y_term) + ex * apse) + by_radius * (sin_phi + x_term / eta)
    by_axis = by_r * eta**2 / (1 + e_cos) - 1.5 * by_mean * motion / a * since_s
    rates = by_mean * since_s, by_node * since_s, by_i * since_s
    harmonics = by_u * c2, by_u * s2, by_r * c2, by_r * s2, by_i * c2, by_i * s2
    return np.array([by_axis, by_ex, -by_ey, by_i, by_node, by_mean, *rates, *harmonics])


class NumpyRanges:
    """The indexing, which depends only on the links, is done here and is not timed."""

    def __init__(
        self, satellites: int, stations: Floats, dt_s: Floats, receiver: Ints, transmitter: Ints
    ) -> None:
        """`stations` are their rows of `navcore.measurement.range_model.make_points`."""
        ends, times_s = np.append(receiver, transmitter), np.tile(dt_s, 2)
        self._flying = np.flatnonzero(ends < satellites)
        self._satellite, self._dt_s = ends[self._flying], times_s[self._flying]
        distinct, self._point = np.unique([self._satellite, self._dt_s], axis=1, return_inverse=True)
        self._located = distinct[0].astype(int), distinct[1]
        self._states = np.zeros((6, len(ends)))
        self._states[:, ends >= satellites] = stations[ends[ends >= satellites] - satellites, :6].T
        self._from_station = transmitter >= satellites

    def __call__(self, elements: Floats) -> tuple[Floats, Floats]:
        """The ranges, and their partials (ranges, 2, 15) as `broadcast_ranges` has them."""
        si, count = (elements * _TO_SI).T, len(self._from_station)
        points = _locate(si.take(self._located[0], axis=1), self._located[1]).take(self._point, axis=1)
        self._states[:, self._flying] = points[:6]
        to, origin, velocity = self._states[:3, :count], self._states[:3, count:], self._states[3:, count:]

        d = to - origin
        distance, radius = np.sqrt((d * d).sum(axis=0)), np.sqrt((origin * origin).sum(axis=0))
        closing = 1 - (d * velocity).sum(axis=0) / (distance * LIGHT_SPEED)
        tau = distance / (LIGHT_SPEED * closing)
        fall = origin * (
            0.5 * tau**2 * np.where(self._from_station, EARTH_RATE**2, MU / (radius**2 * radius))
        )
        fall[2] *= ~self._from_station
        d += velocity * tau + fall
        distance, radii = np.sqrt((d * d).sum(axis=0)), radius + np.sqrt((to * to).sum(axis=0))
        ranges_m = distance + 2 * MU / LIGHT_SPEED**2 * np.log((radii + distance) / (radii - distance))

        d /= distance * closing
        lag_s = np.append(np.zeros(count), tau)[self._flying]
        directions, own = np.hstack([d, -d]).take(self._flying, axis=1), si.take(self._satellite, axis=1)
        partials = np.zeros((2 * count, 15))
        partials[self._flying] = _gradient(own, self._dt_s - lag_s, points, lag_s, directions).T * _TO_SI
        return ranges_m, partials.reshape(2, count, 15).swapaxes(0, 1)
