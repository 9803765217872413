"""Finding each range's twin, which went the other way, and what both hold beyond the orbits.

Half the sum of a pair is free of clocks, and half the difference is free of orbits. The two are up to
1.5 s apart, so each is first compared with its own modelled range: only the orbits' velocities matter then.
"""

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.range_model import one_way
from navcore.measurement.relativity import periodic_m
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import take
from navcore.orbits.nearby import move_point

MOST_APART_NS = 7 * gst.SECOND // 4  # 1.5 s, and a light time

# In place of a twin's row: it has none, its twin may yet come in the next epoch, or it needs none.
LONE, WAITING, TWO_WAY = -1, -2, -3

# The rows of `tags`, of `values` and of what is compared. Each has a column for each range.
TIME, RECEIVER, TRANSMITTER, LINK = range(4)
RANGE, SIGMA = range(2)
MODELLED, EXCESS, RECEIVED_S, SENT_S = range(4)

# What `combine` gives. SOURCE is the range that the lower-numbered end received, or the lone one. Then half
# the difference and half the sum, their σ, when each end's clock is read on average, and for how long its
# frequency acts on the half sum.
SOURCE = 4
DIFFERENCE, SUM, NOISE, LOW_S, HIGH_S, LOW_DRIFT_S, HIGH_DRIFT_S = range(7)

_MOST_RANGES = 2**24  # of an epoch
_LAG_S = 0.25  # an orbit's velocity error acts for this long, through the light time and relativity


def as_columns(tags: Ints, values: Floats) -> tuple[Ints, Ints, Ints, Floats, Floats, Ints]:
    """In the order in which an `Epoch` takes them."""
    return tags[TIME], tags[RECEIVER], tags[TRANSMITTER], values[RANGE], values[SIGMA], tags[LINK]


@kernel
def find_twins(tags: Ints, two_way: Flags, time_ns: int, twins: Ints) -> int:
    """Give each range the nearest twin that is still free. Returns how many are `WAITING`."""
    count, waiting = tags.shape[1], 0
    for k in range(count):
        twins[k] = TWO_WAY if two_way[k] else LONE
    for k in range(count):
        if twins[k] != LONE:
            continue
        nearest_ns = MOST_APART_NS + 1
        for j in range(k + 1, count):
            if tags[RECEIVER, j] == tags[TRANSMITTER, k] and tags[TRANSMITTER, j] == tags[RECEIVER, k]:
                apart_ns = abs(tags[TIME, j] - tags[TIME, k])
                if twins[j] == LONE and apart_ns < nearest_ns:
                    twins[k], nearest_ns = j, apart_ns
        if twins[k] >= 0:
            twins[twins[k]] = k
        elif time_ns - tags[TIME, k] < MOST_APART_NS:
            twins[k] = WAITING
            waiting += 1
    return waiting


@kernel
def compare_with_orbits(
    tags: Ints, values: Floats, time_ns: int, points: Floats, satellites: int, light_time: bool, out: Floats
) -> None:
    """Each range as modelled from `points`, its excess over that and relativity, and when its ends acted.

    What the excess holds is the smooth clocks, the biases, the noise and the orbits' error.
    """
    to, origin = np.empty(6), np.empty(6)
    for k in range(tags.shape[1]):
        receiver, transmitter = tags[RECEIVER, k], tags[TRANSMITTER, k]
        dt_s = (tags[TIME, k] - time_ns) / gst.SECOND
        move_point(points[receiver], dt_s, receiver >= satellites, to)
        move_point(points[transmitter], dt_s, transmitter >= satellites, origin)
        modelled_m, _, _, _, tau = one_way(to, origin, transmitter >= satellites, light_time)
        excess_m = values[RANGE, k] - modelled_m
        if receiver < satellites:
            excess_m -= periodic_m(take(to, 0), take(to, 3), 0.0)
        if transmitter < satellites:
            excess_m += periodic_m(take(origin, 0), take(origin, 3), tau)
        out[MODELLED, k], out[EXCESS, k] = modelled_m, excess_m
        out[RECEIVED_S, k], out[SENT_S, k] = dt_s, dt_s - tau


@inline
def _pair_name(names: Ints, tags: Ints, k: int, twin: int, sequence: int) -> int:
    """A label for both directions together, which changes when either's link does.

    `names[0, a, b]` is the link last seen from b to a, and `names[1]` holds the pairs' labels.
    """
    to, origin = tags[RECEIVER, k], tags[TRANSMITTER, k]
    low, high = min(to, origin), max(to, origin)
    back = tags[LINK, twin] if twin >= 0 else -1
    same = names[0, to, origin] in (-1, tags[LINK, k]) and (back < 0 or names[0, origin, to] in (-1, back))
    if not same or names[1, low, high] < 0:
        names[1, low, high], names[0, origin, to] = sequence * _MOST_RANGES + k, -1
    names[0, to, origin] = tags[LINK, k]
    if back >= 0:
        names[0, origin, to] = back
    return names[1, low, high]


@kernel
def combine(
    tags: Ints, values: Floats, compared: Floats, twins: Ints, sequence: int, names: Ints, orbits: Floats
) -> tuple[Ints, Floats, int]:
    """A column for each pair, and after those for each lone range. Also counts the pairs.

    The first table has the rows of `tags`, with the lower-numbered end as the receiver and the pair's label,
    and then SOURCE. The second has the rows from DIFFERENCE on. `orbits` holds the σ of each end's velocity.
    """
    pairs, parts, made, paired = np.empty((5, len(twins)), np.int64), np.empty((7, len(twins))), 0, 0
    for lone in (False, True):
        paired = made
        for k in range(len(twins)):
            twin, to, origin = twins[k], tags[RECEIVER, k], tags[TRANSMITTER, k]
            if not (twin == LONE if lone else twin >= 0 and to < origin):
                continue
            pairs[TIME, made], pairs[SOURCE, made] = tags[TIME, k], k
            pairs[RECEIVER, made], pairs[TRANSMITTER, made] = min(to, origin), max(to, origin)
            pairs[LINK, made] = _pair_name(names, tags, k, twin, sequence)
            part, to_s, origin_s = parts[:, made], compared[RECEIVED_S, k], compared[SENT_S, k]
            part[:] = 0.0
            if lone:
                part[LOW_S], part[HIGH_S] = (to_s, origin_s) if to < origin else (origin_s, to_s)
                part[SUM], part[NOISE] = compared[MODELLED, k] + compared[EXCESS, k], values[SIGMA, k]
            else:
                part[LOW_S] = (to_s + compared[SENT_S, twin]) / 2
                part[HIGH_S] = (origin_s + compared[RECEIVED_S, twin]) / 2
                part[DIFFERENCE] = (compared[EXCESS, k] - compared[EXCESS, twin]) / 2
                part[SUM] = compared[MODELLED, k] + (compared[EXCESS, k] + compared[EXCESS, twin]) / 2
                part[LOW_DRIFT_S], part[HIGH_DRIFT_S] = to_s - part[LOW_S], part[HIGH_S] - origin_s
                lag_s = abs(to_s - compared[RECEIVED_S, twin]) / 2 + _LAG_S
                variance = (values[SIGMA, k] ** 2 + values[SIGMA, twin] ** 2) / 4
                part[NOISE] = (variance + (orbits[to] ** 2 + orbits[origin] ** 2) * lag_s**2) ** 0.5
            made += 1
    return pairs[:, :made].copy(), parts[:, :made].copy(), paired
