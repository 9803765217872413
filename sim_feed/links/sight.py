"""Whether two satellites can link: the Earth may be in the way, or an end outside a field of regard."""

import math
from typing import NamedTuple

import numpy as np

from navcore.constants import EARTH_RADIUS_M, Flags, Floats, Ints
from navcore.numerics.jit import inline, kernel
from navcore.numerics.vector import Vector, dot, take
from sim_feed.plan.tables import Links

CLEAR, EARTH, REGARD, NO_TRUTH = range(4)
Limits = tuple[float, float, float]


class Sight(NamedTuple):
    limits: Limits  # the least distance of a path from the Earth's centre, and the cosines of the two angles

    @classmethod
    def of(cls, links: Links) -> "Sight":
        least, greatest = (math.cos(math.radians(angle)) for angle in links.field_of_regard_deg)
        return cls((EARTH_RADIUS_M + links.clearance_m, least, greatest))

    def obstacles(self, one_m: Floats, other_m: Floats) -> Ints:
        """`CLEAR`, or the reason why not, for each row of two tables of positions."""
        return _obstacles(np.ascontiguousarray(one_m), np.ascontiguousarray(other_m), self.limits)

    def visible(self, positions_m: Floats) -> Flags:
        """Shape (times, satellites, satellites), from positions of shape (times, satellites, 3)."""
        return _visible(np.ascontiguousarray(positions_m), self.limits)

    def throughout(self, first_m: Floats, last_m: Floats) -> Flags:
        """`visible` at both ends of each slot. Where the truth ends within a slot, its start alone counts."""
        return self.visible(first_m) & self.visible(np.where(np.isnan(last_m), first_m, last_m))


@inline
def _obstacle(a: Vector, b: Vector, limits: Limits) -> int:
    radius_m, least, greatest = limits
    aa, bb, ab = dot(a, a), dot(b, b), dot(a, b)
    if math.isnan(ab):
        return NO_TRUTH
    length2 = aa + bb - 2 * ab
    nearest2 = (aa * bb - ab * ab) / length2 if ab < aa and ab < bb else min(aa, bb)
    if nearest2 <= radius_m * radius_m:
        return EARTH
    for own in (aa, bb):
        from_nadir = min((own - ab) / math.sqrt(own * length2), 1.0)  # a cosine
        if from_nadir > least or max(from_nadir, -1.0) < greatest:
            return REGARD
    return CLEAR


@kernel
def _obstacles(one_m: Floats, other_m: Floats, limits: Limits) -> Ints:
    found = np.empty(len(one_m), np.int64)
    for k in range(len(found)):
        found[k] = _obstacle(take(one_m[k], 0), take(other_m[k], 0), limits)
    return found


@kernel
def _visible(positions_m: Floats, limits: Limits) -> Flags:
    times, count, _ = positions_m.shape
    visible = np.zeros((times, count, count), np.bool_)
    for k in range(times):
        for a in range(count):
            for b in range(a):
                clear = _obstacle(take(positions_m[k, a], 0), take(positions_m[k, b], 0), limits) == CLEAR
                visible[k, a, b] = visible[k, b, a] = clear
    return visible
