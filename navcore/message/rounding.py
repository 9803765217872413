"""Rounding an orbit to F/NAV's bits, so that the parameters' errors cancel over the message's span."""

import dataclasses
import math

import numpy as np

from navcore.constants import Floats
from navcore.message.ephemeris import PARAMETERS, Ephemeris
from navcore.message.scales import ORBIT_FIELDS
from navcore.numerics.jit import kernel
from navcore.orbits.fit import fit_elements, linearise, solve
from navcore.orbits.orbit import (
    AXIS,
    DELTA_N,
    EX,
    EY,
    INCLINATION,
    LATITUDE,
    LENGTH_M,
    NODE,
    SIZE,
    correction_unit,
    to_elements,
    to_parameters,
    trajectory,
    wrap,
)

_UNIT = np.array([field.unit for field in ORBIT_FIELDS.values()])
_LOWEST = np.array([float(field.lowest) for field in ORBIT_FIELDS.values()])
_HIGHEST = np.array([float(field.highest) for field in ORBIT_FIELDS.values()])
_FIRST_ANGLE = PARAMETERS.index("i0")
_SAMPLES = 7
_HORIZONTAL_WEIGHT = 0.2  # a user on the ground sees about this much of a horizontal error
_COST_OF_A_COUNT_M = 1e-4  # keeps the answer near the estimate, and so good past its span too
_USABLE = 0.97  # of a correction's field; rounding may need the rest


@kernel
def _within_fields(elements: Floats, dt_s: Floats, positions_m: Floats) -> Floats:
    """Fix each correction that overflows its field, and refit the others to the same positions."""
    pull = np.full(SIZE, 1e-6)
    for _ in range(DELTA_N, SIZE):
        pinned, overflow = elements.copy(), False
        for j in range(DELTA_N, SIZE):
            limit = _USABLE * _HIGHEST[j] * _UNIT[j] / correction_unit(j)
            if abs(pinned[j]) > limit + 1e-3:
                pinned[j], pull[j], overflow = math.copysign(limit, pinned[j]), 1e3, True
        if not overflow:
            break
        elements = fit_elements(pinned, pull, dt_s, positions_m)
    return elements


@kernel
def _by_counts(system: Floats, parameters: Floats) -> None:
    """Turn a system's partials by the elements into partials by each field's last bit."""
    sqrt_a, e, cos_w, sin_w = parameters[0], parameters[1], math.cos(parameters[4]), math.sin(parameters[4])
    for k in range(system.shape[1]):
        by_ex, by_ey, by_latitude = system[EX, k], system[EY, k], system[LATITUDE, k]
        by_i, by_node = system[INCLINATION, k], system[NODE, k]
        system[0, k] = system[AXIS, k] * 2 * sqrt_a
        system[1, k] = (by_ex * cos_w + by_ey * sin_w) * LENGTH_M
        system[2, k], system[3, k] = by_i * LENGTH_M, by_node * LENGTH_M
        system[4, k] = (by_latitude + e * (by_ey * cos_w - by_ex * sin_w)) * LENGTH_M
        system[5, k] = by_latitude * LENGTH_M
        for j in range(SIZE):
            system[j, k] *= _UNIT[j] / correction_unit(j) if j >= DELTA_N else _UNIT[j]


@kernel
def round_elements(elements: Floats, toe_ns: int, first_s: float, last_s: float) -> tuple[Floats, float]:
    """The quantised broadcast parameters, and the worst range error that this adds over the span.

    The parameters always fit their fields. An orbit that they cannot hold shows as a large error.
    """
    dt_s = np.empty(_SAMPLES)
    for k in range(_SAMPLES):
        dt_s[k] = first_s + (last_s - first_s) * k / (_SAMPLES - 1)
    positions_m = trajectory(elements, dt_s)
    parameters = to_parameters(_within_fields(elements, dt_s, positions_m), toe_ns)
    for j in range(SIZE):
        parameters[j] = np.rint(parameters[j] / _UNIT[j]) * _UNIT[j]

    system = linearise(to_elements(parameters, toe_ns), dt_s, positions_m, _HORIZONTAL_WEIGHT)
    _by_counts(system, parameters)
    for j in range(SIZE):
        system[j, 3 * _SAMPLES + j] = _COST_OF_A_COUNT_M
    change = solve(system, True)
    for j in range(SIZE):
        count = np.rint(parameters[j] / _UNIT[j]) + change[j]
        if _FIRST_ANGLE <= j < DELTA_N:
            count = wrap(count, 2.0**32)  # a whole turn is no change
        parameters[j] = (min(max(count, _LOWEST[j]), _HIGHEST[j]) if math.isfinite(count) else 0.0) * _UNIT[j]

    residuals = linearise(to_elements(parameters, toe_ns), dt_s, positions_m, _HORIZONTAL_WEIGHT)[SIZE]
    worst_m = 0.0
    for k in range(0, 3 * _SAMPLES, 3):
        error_m = abs(residuals[k]) + math.hypot(residuals[k + 1], residuals[k + 2])
        worst_m = max(worst_m, error_m if math.isfinite(error_m) else np.inf)
    return parameters, worst_m


def round_ephemeris(ephemeris: Ephemeris, span_s: tuple[float, float]) -> Ephemeris:
    """`ephemeris` quantised to F/NAV's bits, with the least error between the two times after toe."""
    elements = to_elements(ephemeris.parameters, ephemeris.toe_ns)
    parameters, _ = round_elements(elements, ephemeris.toe_ns, float(span_s[0]), float(span_s[1]))
    return dataclasses.replace(ephemeris, **dict(zip(PARAMETERS, parameters.tolist(), strict=True)))
