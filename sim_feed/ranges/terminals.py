"""Where a satellite's link terminals are: off its centre of mass, and turning with it under yaw steering."""

import numpy as np

from navcore.constants import Floats
from navcore.measurement.antenna import body_points, sun_positions
from navcore.measurement.header import Offset
from sim_feed.ranges.chunk import Chunk


def at_terminals(chunk: Chunk, states: Floats, offset_m: Offset) -> Floats:
    """The states of each range's receiver and transmitter, with every satellite's moved to its terminal."""
    if not any(offset_m) or not len(states):
        return states
    times_ns, moment = np.unique(chunk.true_ns, return_inverse=True)
    moved, suns_m = states.copy(), sun_positions(times_ns)[moment]
    for side, end in enumerate((chunk.links.receiver, chunk.links.transmitter)):
        aloft = end < len(chunk.header.initial)
        moved[aloft, side, :3] = body_points(states[aloft, side, :3], suns_m[aloft], offset_m)
    return moved
