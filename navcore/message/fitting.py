"""An ephemeris from elements, or fitted to positions."""

import numpy as np

from navcore import gst
from navcore.constants import EARTH_RATE, Floats, Ints
from navcore.message.ephemeris import PARAMETERS, Ephemeris
from navcore.orbits.fit import GENTLE_PULL, fit_elements, osculating
from navcore.orbits.orbit import (
    move_toe,
    to_parameters,
)


def to_ephemeris(satellite: str, elements: Floats, toe_ns: int) -> Ephemeris:
    parameters = dict(zip(PARAMETERS, to_parameters(elements, toe_ns).tolist(), strict=True))
    return Ephemeris(satellite, int(toe_ns), **parameters)


def fit_ephemeris(satellite: str, times_ns: Ints, positions_m: Floats, toe_ns: int) -> Ephemeris:
    """The unrounded ephemeris that best fits Earth-fixed positions, five or more in order of time."""
    middle = len(times_ns) // 2
    dt_s = (np.asarray(times_ns) - times_ns[middle]) / gst.SECOND
    positions_m = np.array(positions_m, dtype=float, order="C")

    near = slice(max(middle - 2, 0), middle + 3)
    turned = (positions_m[near, 0] + 1j * positions_m[near, 1]) * np.exp(1j * EARTH_RATE * dt_s[near])
    inertial = np.column_stack([turned.real, turned.imag, positions_m[near, 2]])
    position, velocity = np.polynomial.polynomial.polyfit(dt_s[near], inertial, len(inertial) - 1)[:2]

    guess = osculating(tuple(position), tuple(velocity))
    elements = fit_elements(guess, GENTLE_PULL, dt_s, positions_m)
    move_toe(elements, (toe_ns - int(times_ns[middle])) / gst.SECOND)
    return to_ephemeris(satellite, elements, toe_ns)
