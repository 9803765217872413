"""The orbits that each method can follow. One that it cannot follow spoils the others through its links.

The pull of the Earth's flattening grows as r⁻⁴, and that of the Moon and the Sun as r. `ekf` and `batch` have
only the 15 broadcast parameters to hold those forces: `ekf` from one epoch to the next, and `batch` over its
whole window. `dynamic` has the forces, but no drag and only the low degrees of gravity.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from navcore.constants import EARTH_RATE, MU
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits

_EARTH_RADIUS_M, _GALILEO_RADIUS_M = 6_378_137.0, 29_600_000.0


class Shape(NamedTuple):
    semi_major_axis_m: float
    eccentricity: float


class _Limits(NamedTuple):
    perigee_m: float  # the least, from the Earth's centre
    eccentricity: float
    semi_major_axis_m: float


_LIMITS = {
    "ekf": _Limits(9.5e6, 0.2, 5e7),
    "batch": _Limits(1.95e7, 0.5, 5e7),
    "dynamic": _Limits(1.15e7, 0.5, 5e7),
}
_MESSAGE_LIMITS = _Limits(_EARTH_RADIUS_M, 0.5, 8192.0**2)  # of the fields, which bind a user's method too


def shapes_of_records(records: Iterable[Ephemeris]) -> dict[str, Shape]:
    return {record.satellite: Shape(record.sqrt_a**2, record.e) for record in records}


def shapes_of_table(orbits: TabulatedOrbits, time_ns: int) -> dict[str, Shape]:
    """The osculating orbit of each satellite, at the nearest time at which the table has it."""
    shapes, by_nearness_ns = {}, orbits.times_ns[np.argsort(np.abs(orbits.times_ns - time_ns))]
    for satellite in orbits.satellites:
        for times_ns in (by_nearness_ns[:1], by_nearness_ns):
            states = orbits.states(satellite, times_ns)
            if len(known := states[np.isfinite(states).all(axis=1)]):
                position = known[0, :3]
                velocity = known[0, 3:] + np.cross([0.0, 0.0, EARTH_RATE], position)
                inverse_axis = 2 / math.hypot(*position) - math.hypot(*velocity) ** 2 / MU
                semi_latus_m = float(np.sum(np.cross(position, velocity) ** 2)) / MU
                eccentricity = math.sqrt(max(1 - semi_latus_m * inverse_axis, 0.0))
                shapes[satellite] = Shape(1 / inverse_axis, eccentricity)
                break
    return shapes


def beyond_limits(shapes: Mapping[str, Shape], method: str) -> dict[str, str]:
    """The satellites that `method` cannot follow, each with a sentence that says why."""
    limits = _LIMITS.get(method, _MESSAGE_LIMITS)
    return {
        satellite: f"{satellite} is left out, as {method} cannot follow its orbit: {reason}"
        for satellite, shape in shapes.items()
        if (reason := _reason(shape, limits))
    }


def _reason(shape: Shape, limits: _Limits) -> str:
    axis_m, eccentricity = shape
    if (perigee_m := axis_m * (1 - eccentricity)) < limits.perigee_m:
        height_km, least_km = (
            (radius_m - _EARTH_RADIUS_M) / 1000 for radius_m in (perigee_m, limits.perigee_m)
        )
        strength = (_GALILEO_RADIUS_M / max(perigee_m, _EARTH_RADIUS_M)) ** 4
        return (
            f"it is too low, at an altitude of {height_km:,.0f} km where {least_km:,.0f} km are needed,"
            f" and the Earth's flattening pulls it {strength:.0f} times as hard as Galileo"
        )
    if not eccentricity < limits.eccentricity:
        return f"its eccentricity is {eccentricity:.2f}, and the limit is {limits.eccentricity:g}"
    if not axis_m < limits.semi_major_axis_m:
        return (
            f"it is too high, with a semi-major axis of {axis_m / 1000:,.0f} km where the limit is"
            f" {limits.semi_major_axis_m / 1000:,.0f} km"
        )
    return ""
