"""The two-way range: half the round trip of a signal that the receiver sends and the other end returns.

The time tag is the return. Each leg is a one-way range, and the far end holds the signal for no time.
"""

from navcore.constants import Floats
from navcore.measurement.range_model import one_way
from navcore.numerics.jit import inline
from navcore.orbits.nearby import move_point


@inline
def two_way(receiver: Floats, far: Floats, receiver_on_ground: bool, far_on_ground: bool) -> float:
    """The ends are as `one_way` takes them, at the return. They are left as they were at the bounce."""
    back_m, _, _, _, tau = one_way(receiver, far, far_on_ground, True)
    move_point(receiver, -tau, receiver_on_ground, receiver)
    move_point(far, -tau, far_on_ground, far)
    return (back_m + one_way(far, receiver, receiver_on_ground, True)[0]) / 2
