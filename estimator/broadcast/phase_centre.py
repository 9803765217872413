"""Moving an orbit from the centre of mass to the antenna, which yaw steering swings about it."""

import functools
import math

import numpy as np

from estimator.integrity.solution import LIMB_SINE
from navcore.constants import Floats
from navcore.measurement.antenna import on_body
from navcore.numerics.jit import kernel
from navcore.numerics.vector import Vector, dot, plus, put, take, unit
from navcore.orbits.fit import fit_elements
from navcore.orbits.orbit import SIZE, trajectory

_ON_AIR, _REPEATS = 3, 3  # times in the message's own interval, and how often each counts
_LATER = 6
_LATER_S = 3600.0
_PULL = np.full(SIZE, 1e-3)  # a fast turn must not be followed by elements that are wild an hour later
_FAST_TURN_SINE = 0.12  # with the Sun this near the z axis, a real satellite leaves the nominal yaw


@functools.cache
def sample_times_s(interval_s: float) -> Floats:
    """After transmission. The message's own interval counts most, and the hour after it a little."""
    on_air = np.repeat(np.linspace(0, interval_s, _ON_AIR), _REPEATS)
    return np.append(on_air, interval_s + _LATER_S * np.arange(1, _LATER + 1) / _LATER)


@kernel
def to_phase_centre(elements: Floats, dt_s: Floats, suns_m: Floats, offset: Vector) -> tuple[Floats, float]:
    """The elements of a point of the body, and the range error that they leave in the message's interval.

    `dt_s` are the `sample_times_s` counted from toe, and `suns_m` the Sun then.
    """
    centres_m, wanted_m = trajectory(elements, dt_s), np.empty((len(dt_s), 3))
    for k in range(len(dt_s)):
        put(wanted_m[k], 0, on_body(take(centres_m[k], 0), take(suns_m[k], 0), offset))
    moved = fit_elements(elements, _PULL, dt_s, wanted_m)
    reached_m, worst_m = trajectory(moved, dt_s[: _ON_AIR * _REPEATS]), 0.0
    for k in range(0, _ON_AIR * _REPEATS, _REPEATS):
        up, miss = unit(take(wanted_m[k], 0)), plus(take(reached_m[k], 0), -1.0, take(wanted_m[k], 0))
        level_m = math.sqrt(max(dot(miss, miss) - dot(miss, up) ** 2, 0.0))
        if 1 - dot(up, unit(take(suns_m[k], 0))) ** 2 < _FAST_TURN_SINE**2:
            level_m += math.hypot(offset[0], offset[1])
        worst_m = max(worst_m, abs(dot(miss, up)) + LIMB_SINE * level_m)
    return moved, worst_m
