"""The 15 elements as seen from the satellite, which is where their process noise is simple.

On a near-circular orbit, a change of the elements moves the satellite by a few sines of the angle τ
that it goes on to travel. Hill's equations give the force that would do the same:

    radial x″ − 2y′ − 3x,    along-track y″ + 2x′,    cross-track z″ + z

So the 15 elements are equivalent to 15 *kicks*: the position, the velocity, and the force with its
first 2, 1 and 3 derivatives. All are in metres, with τ for time. Nature moves a satellite by
forces, so process noise belongs to the force kicks alone.
"""

import math

import numpy as np

from navcore.constants import MU, Floats
from navcore.numerics.jit import inline, kernel
from navcore.orbits import orbit
from navcore.orbits.orbit import LENGTH_M, RATE_SPAN_S, SIZE

JERK = [7, 10, 12]
"""The kicks that are the first derivative of the radial, along-track and cross-track force."""


def _displacements(order: int, tau: float = 0.0) -> Floats:
    """The `order`-th derivative of x, y and z at τ, by each of 15 local amplitudes."""

    def wave(k: int, power: int = 0) -> Floats:  # of τᵖ cos kτ and τᵖ sin kτ
        value = (1j * k) ** order * tau**power + (power * order * (1j * k) ** (order - 1) if order else 0)
        value *= np.exp(1j * k * tau)
        return np.array([value.real, value.imag])

    constant, drift, once, twice = wave(0)[0], wave(0, 1)[0], wave(1), wave(2)
    rows = np.zeros((3, SIZE))
    rows[0, :7] = constant, *-once, 0, 0, *twice
    rows[1, :9] = -1.5 * drift, 2 * once[1], -2 * once[0], constant, drift, 0, 0, *twice
    rows[2, 9:] = *once, *wave(1, 1), *wave(3)
    return rows


def _amplitudes_of_kicks() -> Floats:
    x, y, z = np.array([_displacements(order) for order in range(6)]).transpose(1, 0, 2)
    radial, along, cross = x[2:5] - 2 * y[1:4] - 3 * x[:3], y[2:4] + 2 * x[1:3], z[2:6] + z[:4]
    return np.linalg.inv(np.vstack([x[0], y[0], z[0], x[1], y[1], z[1], radial, along, cross])).T.copy()


KICKS = _amplitudes_of_kicks()
"""Row k holds the local amplitudes of one metre of kick k."""


def response(amplitudes: Floats, tau: float) -> Floats:
    """How far each row of `amplitudes` has moved the satellite after τ: radial, along-track, cross-track."""
    return amplitudes @ _displacements(0, tau).T


@inline
def _unwind(cosine: float, sine: float, turn: complex) -> tuple[float, float]:
    wave = complex(cosine, sine) * turn
    return wave.real, wave.imag


@kernel
def element_changes(elements: Floats, amplitudes: Floats, scales: Floats, out: Floats) -> None:
    """out[satellite, k] = `scales[satellite]` × the change of elements that `amplitudes[k]` make at toe."""
    for satellite in range(len(elements)):
        own, scale = elements[satellite], scales[satellite]
        a, u, i = own[orbit.AXIS], own[orbit.LATITUDE] / LENGTH_M, own[orbit.INCLINATION] / LENGTH_M
        angle, rate = scale * LENGTH_M / a, math.sqrt(MU / (a * a * a)) * RATE_SPAN_S
        once = complex(math.cos(u), math.sin(u))
        twice, thrice = once * once, once * once * once
        cos_i, over_sin_i = math.cos(i), 1 / max(math.sin(i), 0.05)
        for k in range(len(amplitudes)):
            local, change = amplitudes[k], out[satellite, k]
            tilt_cos, tilt_sin = _unwind(local[9], local[10], once * angle)
            drift_cos, drift_sin = _unwind(local[11], local[12], once * (angle * rate))
            third_cos, third_sin = _unwind(local[13], local[14], thrice * angle)
            change[orbit.AXIS] = local[0] * scale
            change[orbit.EX], change[orbit.EY] = _unwind(local[1], local[2], once * angle)
            change[orbit.CRC], change[orbit.CRS] = _unwind(local[5], local[6], twice * scale)
            change[orbit.CUC], change[orbit.CUS] = _unwind(local[7], local[8], twice * angle)
            change[orbit.CIC], change[orbit.CIS] = 2 * third_sin, -2 * third_cos
            change[orbit.INCLINATION], change[orbit.IDOT] = tilt_sin + third_sin, drift_sin
            change[orbit.NODE] = -(tilt_cos + third_cos) * over_sin_i
            change[orbit.NODE_RATE] = -drift_cos * over_sin_i
            change[orbit.LATITUDE] = local[3] * angle - cos_i * change[orbit.NODE]
            change[orbit.DELTA_N] = local[4] * angle * rate - cos_i * change[orbit.NODE_RATE]
