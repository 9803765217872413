"""What the tide and a round trip add to the simulated ground ranges."""

import numpy as np

from navcore.constants import Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.full_range import as_points, full_ranges
from navcore.measurement.header import RunHeader
from sim_feed.ranges.chunk import Chunk


def add_ground_terms(chunk: Chunk, states: Floats, header: RunHeader, two_way: bool) -> None:
    """`states` are those of all ends at the chunk's times, and the chunk's ranges have no errors yet.

    A satellite measures a `two_way` range itself, so that has no clocks and no other direction.
    """
    count = len(header.initial)
    if two_way and chunk.returning:
        chunk.made[:, count:] = False
    rows, stations = np.nonzero(chunk.made[:, count:])
    if not len(rows) or not (two_way or header.settings.station_tides):
        return
    cells = rows, count + stations
    receiver, transmitter, range_m = chunk.receiver[cells], chunk.transmitter[cells], chunk.range_m[cells]
    columns = chunk.times_ns[rows], receiver, transmitter, range_m, range_m, stations
    ends = as_points(np.stack([states[rows, receiver], states[rows, transmitter]], axis=1))
    epoch = Epoch(0, 0, *columns, two_way=np.full(len(rows), two_way))
    plain_m, terms_m = full_ranges(epoch, ends, count, header.settings)
    chunk.range_m[cells] = terms_m + (plain_m if two_way else range_m)
