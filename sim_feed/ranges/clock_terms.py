"""What the two ends' clocks add to a one-way range. See `navcore.measurement.relativity`."""

from collections.abc import Sequence

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats
from navcore.measurement.relativity import periodic_terms_m
from navcore.orbits.clocks import TabulatedClocks
from sim_feed.ranges.chunk import Chunk

_LAG_NS = gst.SECOND // 10  # about a light time


def add_clocks(chunk: Chunk, clocks: TabulatedClocks, satellites: Sequence[str], states: Floats) -> None:
    """`states` are those of all ends at the chunk's times. A range with no true clock is not made."""
    times_ns, count = chunk.times_ns, len(satellites)
    offsets_m, both_ns = np.zeros((2, *chunk.made.shape)), np.append(times_ns, times_ns - _LAG_NS)
    for column, name in enumerate(satellites):
        offsets_m[..., column] = LIGHT_SPEED * clocks.at(name, both_ns).reshape(2, -1)
    now_m, rates_m_s = offsets_m[0], (offsets_m[0] - offsets_m[1]) * (gst.SECOND / _LAG_NS)

    rows, total_m = np.nonzero(chunk.made)[0], chunk.range_m[chunk.made]
    light_times_s = total_m / LIGHT_SPEED
    for sign, ends, lags_s in (
        (1, chunk.receiver, 0 * light_times_s),
        (-1, chunk.transmitter, light_times_s),
    ):
        end = ends[chunk.made]
        periodic_m = np.where(end < count, periodic_terms_m(states[rows, end], lags_s), 0.0)
        total_m += sign * (now_m[rows, end] - rates_m_s[rows, end] * lags_s + periodic_m)
    chunk.range_m[chunk.made] = total_m
    chunk.made &= np.isfinite(chunk.range_m)
