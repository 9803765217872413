"""What the tide and a round trip add to the simulated ground ranges."""

import numpy as np

from navcore.constants import Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.full_range import as_points, full_ranges
from sim_feed.ranges.chunk import Chunk


def add_ground_terms(chunk: Chunk, states: Floats, two_way: bool) -> None:
    """`states` are those of each range's receiver and transmitter, and the ranges have no errors yet.

    A satellite measures a `two_way` range itself, so that has no clocks.
    """
    header, links, rows = chunk.header, chunk.links, np.flatnonzero(chunk.station >= 0)
    if not len(rows) or not (two_way or header.settings.station_tides):
        return
    range_m = chunk.range_m[rows]
    columns = chunk.true_ns[rows], links.receiver[rows], links.transmitter[rows], range_m, range_m, rows
    epoch = Epoch(0, 0, *columns, two_way=np.full(len(rows), two_way))
    plain_m, terms_m = full_ranges(epoch, as_points(states[rows]), len(header.initial), header.settings)
    chunk.range_m[rows] = terms_m + (plain_m if two_way else range_m)
