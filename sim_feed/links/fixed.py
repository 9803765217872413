"""Fixed links: to both neighbours in the plane, and with further terminals to other planes.

The partners are chosen once, from the upload. Across planes, those come first that stay in sight for a
whole revolution, and the nearest among them.
"""

import itertools
import math

import numpy as np

from navcore import gst
from navcore.constants import MU
from navcore.measurement.contacts import Contacts
from navcore.measurement.header import RunHeader
from navcore.message.planes import orbital_planes
from sim_feed.links.schedule import both_ways
from sim_feed.links.sight import Sight

_SAMPLES = 48  # in a revolution


def fixed_contacts(header: RunHeader, terminals: int, sight: Sight) -> Contacts:
    planes = orbital_planes(header.initial)
    pairs = {(min(a, b), max(a, b)) for p in planes for a, b in itertools.pairwise([*p, p[0]]) if a != b}
    spare = terminals - np.bincount(np.array([*pairs], np.int64).ravel(), minlength=len(header.initial))
    offers = _ranked_across(header, planes, sight)
    # The pairs of planes take turns, so that no plane is left without a link to the others.
    while offers:
        for offer in offers:
            while offer and not spare[list(offer[-1])].all():
                offer.pop()
            if offer:
                spare[list(offer[-1])] -= 1
                pairs.add(offer.pop())
        offers = [offer for offer in offers if offer]
    one, other = np.array(sorted(pairs), np.int64).reshape(-1, 2).T
    end_ns = header.start_ns + header.epoch_count * header.interval_ns
    return both_ways(np.full(len(one), header.start_ns), np.full(len(one), end_ns), one, other)


def _ranked_across(header: RunHeader, planes: list[list[int]], sight: Sight) -> list[list[tuple[int, int]]]:
    """For each pair of planes, the links that are ever in sight, with the best last."""
    period_s = math.tau * max(record.sqrt_a for record in header.initial) ** 3 / math.sqrt(MU)
    times_ns = header.start_ns + np.arange(_SAMPLES) * round(period_s / _SAMPLES) * gst.SECOND
    positions_m = np.stack([record.position(times_ns) for record in header.initial], axis=1)
    seen = sight.visible(positions_m).sum(axis=0)
    nearness = np.einsum("tai,tbi->ab", positions_m, positions_m)
    return [
        sorted((p for p in itertools.product(*two) if seen[p]), key=lambda p: (seen[p], nearness[p]))
        for two in itertools.combinations(planes, 2)
    ]
