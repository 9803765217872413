"""Time-division links, as BDS-3 flies them: one terminal, and a new partner in each slot.

Each slot pairs the satellites at random. An odd slot avoids the pairs of the even slots on both sides of
it, so no pair comes twice running, and any slot can still be drawn without those long before it.
"""

from collections.abc import Sequence

import numpy as np

from navcore.constants import Flags, Floats, Ints
from navcore.measurement.contacts import Contacts
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel
from sim_feed.draws import Draws
from sim_feed.links.schedule import Schedule, both_ways, ranges_of
from sim_feed.links.scheduler import IDLE, parts_of
from sim_feed.links.sight import Sight
from sim_feed.plan.timeline import Incident
from sim_feed.truth.track import Track

_PAIRS_AT_ONCE = 1 << 24


class Tdma:
    def __init__(
        self,
        track: Track,
        header: RunHeader,
        slot_ns: int,
        sight: Sight,
        splits: Sequence[Incident],
        seed: int,
    ) -> None:
        self._track, self._header, self._slot_ns, self._sight = track, header, slot_ns, sight
        self._splits, self._draws = splits, Draws(seed, "tdma", (2, len(header.initial)))

    def schedule(self, first_ns: int, last_ns: int) -> Schedule:
        first, last = ((time_ns - self._header.start_ns) // self._slot_ns for time_ns in (first_ns, last_ns))
        block = 2 * max(_PAIRS_AT_ONCE // len(self._header.initial) ** 2, 1)
        parts = []
        for even in range(first // 2 * 2, last + 1, block):
            contacts = self._contacts(np.arange(even, min(even + block, last // 2 * 2 + 2) + 1))
            parts.append(ranges_of(contacts, contacts.start_ns, self._header, first_ns, last_ns))
        return Schedule.joined(parts)

    def _contacts(self, slots: Ints) -> Contacts:
        """Those of all but the last of `slots`, which begin and end with an even one."""
        starts_ns = self._header.start_ns + slots * self._slot_ns
        positions_m = self._track.at(np.append(starts_ns, starts_ns[-1] + self._slot_ns))[..., :3]
        allowed = self._sight.throughout(positions_m[:-1], positions_m[1:])
        part = parts_of(self._splits, self._header, starts_ns)
        allowed &= part[:, :, None] == part[:, None, :]
        order, choice = self._draws.uniform(slots).swapaxes(0, 1)
        order, partners = np.argsort(order, axis=1), np.empty(order.shape, np.int64)
        partners[::2] = _pair_off(allowed[::2].copy(), order[::2].copy(), choice[::2].copy())
        own = np.arange(len(self._header.initial))
        fresh = allowed[1::2] & (partners[:-1:2, :, None] != own) & (partners[2::2, :, None] != own)
        partners[1::2] = _pair_off(fresh, order[1::2].copy(), choice[1::2].copy())
        slot, one = np.nonzero(partners[:-1] > own)
        return both_ways(starts_ns[slot], starts_ns[slot] + self._slot_ns, one, partners[slot, one])


@kernel
def _pair_off(allowed: Flags, order: Ints, choice: Floats) -> Ints:
    """For each slot, the satellites pick a free partner in `order`, each by its own number in `choice`."""
    partners, free = np.full(order.shape, IDLE), np.empty(order.shape[1], np.int64)
    for slot in range(len(order)):
        partner = partners[slot]
        for one in order[slot]:
            found = 0
            for other in range(len(partner)):
                if partner[one] == IDLE and partner[other] == IDLE and allowed[slot, one, other]:
                    free[found] = other
                    found += 1
            if found:
                other = free[int(choice[slot, one] * found)]
                partner[one], partner[other] = other, one
        for one in order[slot]:
            if partner[one] == IDLE:
                _break_in(one, partner, allowed[slot])
    return partners


@kernel
def _break_in(one: int, partner: Ints, allowed: Flags) -> None:
    """Two satellites that are left over may each take one end of a pair."""
    for other in range(len(partner)):
        if other != one and partner[other] == IDLE:
            for a in range(len(partner)):
                b = partner[a]
                if b != IDLE and allowed[one, a] and allowed[other, b]:
                    partner[one], partner[a], partner[other], partner[b] = a, one, b, other
                    return
