"""Finding each range's twin, which went the other way, and what both hold beyond the orbits.

Half the sum of a pair is free of clocks, and half the difference is free of orbits. The two are up to
1.5 s apart, so each is first compared with its own modelled range: only the orbits' velocities matter then.
"""

from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.range_model import one_way
from navcore.measurement.relativity import periodic_m
from navcore.numerics.jit import kernel
from navcore.numerics.scratch import scratch
from navcore.numerics.vector import take
from navcore.orbits.nearby import move_point

MOST_APART_NS = 7 * gst.SECOND // 4  # 1.5 s, and a light time

# In place of a twin's row: it has none, its twin may yet come in the next epoch, or it needs none.
LONE, WAITING, TWO_WAY = -1, -2, -3

# A table of ranges has one of each of these for its rows.
TIME, RECEIVER, TRANSMITTER, LINK = range(4)
RANGE, SIGMA = range(2)
MODELLED, EXCESS, RECEIVED_S, SENT_S = range(4)


@kernel
def find_twins(whole: Ints, two_way: Flags, time_ns: int, twins: Ints) -> int:
    """Give each range the nearest twin that is still free. Returns how many are `WAITING`."""
    count, waiting = whole.shape[1], 0
    for k in range(count):
        twins[k] = TWO_WAY if two_way[k] else LONE
    for k in range(count):
        if twins[k] != LONE:
            continue
        nearest_ns = MOST_APART_NS + 1
        for j in range(k + 1, count):
            if whole[RECEIVER, j] == whole[TRANSMITTER, k] and whole[TRANSMITTER, j] == whole[RECEIVER, k]:
                apart_ns = abs(whole[TIME, j] - whole[TIME, k])
                if twins[j] == LONE and apart_ns < nearest_ns:
                    twins[k], nearest_ns = j, apart_ns
        if twins[k] >= 0:
            twins[twins[k]] = k
        elif time_ns - whole[TIME, k] < MOST_APART_NS:
            twins[k] = WAITING
            waiting += 1
    return waiting


@kernel
def compare_with_orbits(
    whole: Ints, real: Floats, time_ns: int, points: Floats, satellites: int, light_time: bool, out: Floats
) -> None:
    """Each range as modelled from `points`, its excess over that and relativity, and when its ends acted.

    What the excess holds is the smooth clocks, the biases, the noise and the orbits' error.
    """
    to, origin = scratch(6), scratch(6)
    for k in range(whole.shape[1]):
        receiver, transmitter = whole[RECEIVER, k], whole[TRANSMITTER, k]
        dt_s = (whole[TIME, k] - time_ns) / gst.SECOND
        move_point(points[receiver], dt_s, receiver >= satellites, to)
        move_point(points[transmitter], dt_s, transmitter >= satellites, origin)
        modelled_m, _, _, _, tau = one_way(to, origin, transmitter >= satellites, light_time)
        excess_m = real[RANGE, k] - modelled_m
        if receiver < satellites:
            excess_m -= periodic_m(take(to, 0), take(to, 3), 0.0)
        if transmitter < satellites:
            excess_m += periodic_m(take(origin, 0), take(origin, 3), tau)
        out[MODELLED, k], out[EXCESS, k] = modelled_m, excess_m
        out[RECEIVED_S, k], out[SENT_S, k] = dt_s, dt_s - tau
