"""What a radio range gains by running between link terminals, and not between centres of mass.

    term = u · (offset of the receiver − offset of the transmitter)

u points from the transmitter to the receiver. A satellite's offset turns with its body under yaw steering:
see `antenna`. A station has none. Leaving out the light time costs 0.03 mm for each metre of offset.
"""

import numpy as np

from navcore.constants import Flags, Floats
from navcore.measurement.antenna import on_body
from navcore.measurement.header import Offset
from navcore.numerics.jit import kernel
from navcore.numerics.vector import dot, plus, take, unit


@kernel
def terminal_terms_m(
    ends: Floats, receiver_on_ground: Flags, transmitter_on_ground: Flags, suns_m: Floats, offset_m: Offset
) -> Floats:
    """`ends` is as `full_ranges` takes it, and `suns_m` is `sun_positions` of the times of reception."""
    terms_m = np.zeros(len(ends))
    for k in range(len(ends)):
        receiver, transmitter, sun = take(ends[k, 0], 0), take(ends[k, 1], 0), take(suns_m[k], 0)
        direction = unit(plus(receiver, -1.0, transmitter))
        if not receiver_on_ground[k]:
            terms_m[k] += dot(direction, plus(on_body(receiver, sun, offset_m), -1.0, receiver))
        if not transmitter_on_ground[k]:
            terms_m[k] -= dot(direction, plus(on_body(transmitter, sun, offset_m), -1.0, transmitter))
    return terms_m
