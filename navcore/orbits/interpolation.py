"""Positions and velocities between the rows of a table."""

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.numerics.jit import kernel

POINTS = 10
_LANES = 16  # times that are taken side by side, in SIMD instructions


def interpolate(knots_ns: Ints, positions_m: Floats, times_ns: Ints) -> Floats:
    """Neville's scheme with its derivative, over the nearest `POINTS` knots. The shape is (n, 6)."""
    if not len(times_ns):
        return np.empty((0, 6))
    firsts = np.clip(np.searchsorted(knots_ns, times_ns) - POINTS // 2, 0, len(knots_ns) - POINTS)
    # Only what is needed of a long table is copied, and the kernel meets one kind of array.
    near = slice(int(firsts.min()), int(firsts.max()) + POINTS)
    table = np.array(knots_ns[near], np.int64), np.array(positions_m[near], np.float64, order="C")
    return _neville(*table, np.array(times_ns, np.int64), firsts - near.start)


@kernel
def _neville(knots_ns: Ints, positions_m: Floats, times_ns: Ints, firsts: Ints) -> Floats:
    states, count = np.empty((len(times_ns), 6)), len(times_ns)
    offsets_s, value, rate = (
        np.empty((POINTS, _LANES)),
        np.empty((POINTS, 3, _LANES)),
        np.empty((POINTS, 3, _LANES)),
    )
    for start in range(0, count, _LANES):
        for lane in range(_LANES):
            k = min(start + lane, count - 1)
            for point in range(POINTS):
                offsets_s[point, lane] = (knots_ns[firsts[k] + point] - times_ns[k]) / gst.SECOND
                for axis in range(3):
                    value[point, axis, lane], rate[point, axis, lane] = (
                        positions_m[firsts[k] + point, axis],
                        0.0,
                    )
        for order in range(1, POINTS):
            for point in range(POINTS - order):
                for lane in range(_LANES):
                    early, late = offsets_s[point, lane], offsets_s[point + order, lane]
                    share = early / (late - early)
                    for axis in range(3):
                        rise = value[point + 1, axis, lane] - value[point, axis, lane]
                        turned = rise + late * rate[point, axis, lane] - early * rate[point + 1, axis, lane]
                        rate[point, axis, lane] = turned / (late - early)
                        value[point, axis, lane] -= share * rise
        for lane in range(min(_LANES, count - start)):
            for axis in range(3):
                states[start + lane, axis], states[start + lane, 3 + axis] = (
                    value[0, axis, lane],
                    rate[0, axis, lane],
                )
    return states
