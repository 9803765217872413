"""What the two ends' clocks add to a one-way range. See `navcore.measurement.relativity`."""

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats
from navcore.measurement.relativity import periodic_terms_m
from navcore.orbits.clocks import TabulatedClocks
from sim_feed.ranges.chunk import Chunk

_LAG_NS = gst.SECOND // 10  # about a light time


def add_clocks(chunk: Chunk, clocks: TabulatedClocks, states: Floats) -> None:
    """`states` are those of each range's receiver and transmitter. A range with no true clock is not made."""
    satellites, (times_ns, rows) = chunk.header.satellites, np.unique(chunk.true_ns, return_inverse=True)
    offsets_m = np.zeros((2, len(times_ns), len(chunk.header.ends)))
    both_ns = np.append(times_ns, times_ns - _LAG_NS)
    for column, name in enumerate(satellites):
        offsets_m[..., column] = LIGHT_SPEED * clocks.at(name, both_ns).reshape(2, -1)
    now_m, rates_m_s = offsets_m[0], (offsets_m[0] - offsets_m[1]) * (gst.SECOND / _LAG_NS)

    light_times_s = chunk.range_m / LIGHT_SPEED
    for sign, end, own, lags_s in (
        (1, chunk.links.receiver, states[:, 0], 0 * light_times_s),
        (-1, chunk.links.transmitter, states[:, 1], light_times_s),
    ):
        periodic_m = np.where(end < len(satellites), periodic_terms_m(own.copy(), lags_s), 0.0)
        chunk.range_m += sign * (now_m[rows, end] - rates_m_s[rows, end] * lags_s + periodic_m)
    chunk.made &= np.isfinite(chunk.range_m)
