"""The periodic relativistic term of a satellite's clock, which the IGS's products leave out.

With estimated clocks, a one-way range gains c δ_receiver(t) − c δ_transmitter(t − τ). A clock's δ is its
reading less GST: the smooth offset that is tabulated, plus this term. A station keeps GST.
"""

import math

import numpy as np

from navcore.constants import EARTH_RATE, LIGHT_SPEED, MU, Floats
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import Vector, dot, take


@inline
def periodic_m(position: Vector, velocity: Vector, lag_s: float) -> float:
    """−2 r·v/c as it was a light time `lag_s` before this state, whose velocity is inertial."""
    rate = dot(velocity, velocity) - MU / math.sqrt(dot(position, position))
    return -2 * (dot(position, velocity) - rate * lag_s) / LIGHT_SPEED


@kernel
def periodic_terms_m(states: Floats, lags_s: Floats) -> Floats:
    """`periodic_m` for Earth-fixed positions and velocities (n, 6)."""
    terms_m = np.empty(len(states))
    for k in range(len(states)):
        position, (vx, vy, vz) = take(states[k], 0), take(states[k], 3)
        velocity = vx - EARTH_RATE * position[1], vy + EARTH_RATE * position[0], vz
        terms_m[k] = periodic_m(position, velocity, lags_s[k])
    return terms_m
