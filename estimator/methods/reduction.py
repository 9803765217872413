"""From ranges of every kind to the plain one-way ranges that the methods model.

The terms are computed on the estimator's own orbits, and hardly depend on them: an orbit that is 300 m
off moves a ground range's terms by under a millimetre, and those between satellites by a centimetre.
"""

from dataclasses import replace

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.full_range import full_ranges
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel
from navcore.orbits.nearby import move_point


def without_terms(epoch: Epoch, points: Floats, header: RunHeader) -> Epoch:
    """`points` holds every end at the epoch's time. `two_way` stays, as those rows hold no clock."""
    satellites = len(header.initial)
    ends = _ends_then(points, satellites, epoch.time_ns, epoch.received_ns, epoch.receiver, epoch.transmitter)
    terms_m = full_ranges(epoch, ends, satellites, header.settings)[1]
    return replace(epoch, range_m=epoch.range_m - terms_m, laser=None)


@kernel
def _ends_then(
    points: Floats, satellites: int, now_ns: int, received_ns: Ints, receiver: Ints, transmitter: Ints
) -> Floats:
    ends = np.empty((len(received_ns), 2, 6))
    for k in range(len(received_ns)):
        for side, end in enumerate((receiver[k], transmitter[k])):
            move_point(points[end], (received_ns[k] - now_ns) / gst.SECOND, end >= satellites, ends[k, side])
    return ends
