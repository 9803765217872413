"""af0 and af1 on their bits.

A user adds F e √a sin E from the message's own elements, which is nearly, but not quite, the relativistic
term of the real orbit. So the polynomial follows the clock's whole reading less what the user will add.
"""

import math

import numpy as np

from navcore.constants import LIGHT_SPEED, MU, Floats
from navcore.measurement.relativity import periodic_m
from navcore.message.scales import CLOCK_FIELDS
from navcore.numerics.jit import kernel
from navcore.numerics.vector import take
from navcore.orbits.orbit import AXIS, DELTA_N, EX, EY, LATITUDE, LENGTH_M, POINT_SIZE, RATE_SPAN_S, locate

_AF0_M, _AF1_M_S = (CLOCK_FIELDS[name].unit * LIGHT_SPEED for name in ("af0", "af1"))
_MOST_AF0, _MOST_AF1 = (float(CLOCK_FIELDS[name].highest) for name in ("af0", "af1"))


@kernel
def _left_by_the_user_m(elements: Floats, dt_s: float) -> float:
    a, ex, ey, point = elements[AXIS], elements[EX] / LENGTH_M, elements[EY] / LENGTH_M, np.empty(POINT_SIZE)
    mean = (elements[LATITUDE] + elements[DELTA_N] * dt_s / RATE_SPAN_S) / LENGTH_M + math.sqrt(
        MU / a**3
    ) * dt_s
    e_sin_e = 0.0
    for _ in range(5):  # Newton's method on Kepler's equation
        cosine, sine = math.cos(mean + e_sin_e), math.sin(mean + e_sin_e)
        e_sin_e += (ex * sine - ey * cosine - e_sin_e) / (1 - ex * cosine - ey * sine)
    locate(elements, dt_s, point)
    return periodic_m(take(point, 0), take(point, 3), 0.0) + 2 * math.sqrt(MU * a) * e_sin_e / LIGHT_SPEED


@kernel
def clock_counts(
    elements: Floats, phase_m: float, frequency_m_s: float, first_s: float, last_s: float
) -> tuple[float, float, float]:
    """af0 and af1 as counts, and the mean error in metres that they leave between two times after toe.

    `phase_m` is the smooth clock at the first of these. A clock that the fields cannot hold shows as
    a large error.
    """
    first_m = phase_m + _left_by_the_user_m(elements, first_s)
    last_m = phase_m + frequency_m_s * (last_s - first_s) + _left_by_the_user_m(elements, last_s)
    if not math.isfinite(first_m + last_m):
        return 0.0, 0.0, np.inf
    rate = (last_m - first_m) / (last_s - first_s)
    af1 = min(max(np.rint(rate / _AF1_M_S), -_MOST_AF1), _MOST_AF1)
    at_toe_m = (first_m + last_m) / 2 - af1 * _AF1_M_S * (first_s + last_s) / 2
    af0 = min(max(np.rint(at_toe_m / _AF0_M), -_MOST_AF0), _MOST_AF0)
    return af0, af1, af0 * _AF0_M - at_toe_m if abs(rate - af1 * _AF1_M_S) <= _AF1_M_S else np.inf
