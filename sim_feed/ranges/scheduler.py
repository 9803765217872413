"""Who ranges to whom: one closed ring of satellites, and one satellite for each station.

Time is cut into slots, and each slot is drawn afresh from the seed and the geometry, so any epoch
can be scheduled without those before it. A *terminal* here is a satellite's ring receiver or a
station; its *partner* is the satellite at the other end, or `IDLE`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import erfa
import numpy as np

from navcore.constants import EARTH_RADIUS_M, Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws
from sim_feed.plan.tables import Links
from sim_feed.plan.timeline import Incident
from sim_feed.truth.track import Track

IDLE = -1


class Scheduler(ABC):
    def __init__(self, track: Track, hold_ns: int, interval_ns: int) -> None:
        self._track = track
        self._hold_epochs = math.ceil(hold_ns / interval_ns)
        self._latest: tuple[int, Ints] | None = None  # a slot, and the slots in which its links opened

    def links(self, sequences: Ints) -> tuple[Ints, Ints]:
        """For consecutive epochs, each terminal's partner and the epoch at which that link opened.

        A link lasts as long as its pair does, so a pair that is drawn again carries on.
        """
        slot_of = sequences // self._hold_epochs
        # The slot before tells which of the first links carry on.
        slots = np.arange(max(slot_of[0] - 1, 0), slot_of[-1] + 1)
        partners = self._partners(slots)
        opened = np.empty_like(partners)
        opened[0] = self._opened(int(slots[0]), partners[0])
        opened[1:] = np.where(partners[1:] != partners[:-1], slots[1:, None], 0)
        np.maximum.accumulate(opened, out=opened)
        # The next epochs start from the last slot, or from the one before if they share the last.
        upcoming = max((sequences[-1] + 1) // self._hold_epochs - 1, 0)
        self._latest = upcoming, opened[upcoming - slots[0]]
        return partners[slot_of - slots[0]], opened[slot_of - slots[0]] * self._hold_epochs

    def _opened(self, slot: int, partners: Ints) -> Ints:
        """The slots in which the links of `slot` opened, found by walking back."""
        opened, unbroken = np.full_like(partners, slot), partners != IDLE
        while slot and unbroken.any():
            if self._latest and self._latest[0] == slot:
                return np.where(unbroken, self._latest[1], opened)
            slot -= 1
            unbroken &= self._partners(np.array([slot]))[0] == partners
            opened[unbroken] = slot
        return opened

    def _partners(self, slots: Ints) -> Ints:
        first = slots * self._hold_epochs
        first_m, last_m = (self._track.states(first + lag)[..., :3] for lag in (0, self._hold_epochs - 1))
        # A satellite whose truth ends within the slot keeps its links until then.
        last_m = np.where(np.isnan(last_m), first_m, last_m)
        return self._draw(slots, self._track.times_ns(first), first_m, last_m)

    @abstractmethod
    def _draw(self, slots: Ints, times_ns: Ints, first_m: Floats, last_m: Floats) -> Ints:
        """Partners, shape (slots, terminals), given the positions at each slot's first and last epoch."""


class RingScheduler(Scheduler):
    """Each satellite receives from the one before it in a random closed ring."""

    def __init__(
        self, track: Track, header: RunHeader, links: Links, splits: Sequence[Incident], seed: int
    ) -> None:
        super().__init__(track, links.ring_hold_ns, header.interval_ns)
        self._order = Draws(seed, "ring", (len(header.initial),))
        self._radius_m = EARTH_RADIUS_M + links.clearance_m
        self._splits = [(split, np.isin(header.satellites, split.subjects)) for split in splits]

    def clear(self, a_m: Floats, b_m: Floats) -> Flags:
        """Whether the straight path between two satellites clears the Earth. False without truth."""
        aa, bb, ab = (np.einsum("...i,...i", u, v) for u, v in ((a_m, a_m), (b_m, b_m), (a_m, b_m)))
        return self._clear(aa, bb, ab)

    def _clear(self, aa: Floats, bb: Floats, ab: Floats) -> Flags:
        nearest_between = (ab < aa) & (ab < bb)
        line_clears = aa * bb - ab * ab > self._radius_m**2 * (aa + bb - 2 * ab)
        return np.where(nearest_between, line_clears, np.minimum(aa, bb) > self._radius_m**2)

    def _all_clear(self, positions_m: Floats) -> Flags:
        products = positions_m @ positions_m.swapaxes(1, 2)
        squares = np.diagonal(products, axis1=1, axis2=2)
        return self._clear(squares[:, :, None], squares[:, None, :], products)

    def _draw(self, slots: Ints, times_ns: Ints, first_m: Floats, last_m: Floats) -> Ints:
        clear = self._all_clear(first_m) & self._all_clear(last_m)
        orders = np.argsort(self._order.uniform(slots), axis=1)
        groups = np.zeros_like(orders)
        for split, apart in self._splits:
            if split.end_ns <= times_ns[0] or split.start_ns > times_ns[-1]:
                continue
            during = split.covers(times_ns)
            groups[during] = 2 * groups[during] + apart
        groups[np.isnan(first_m).any(axis=2)] = IDLE

        partners = np.full_like(orders, IDLE)
        for order, group, table, row in zip(orders.tolist(), groups.tolist(), clear, partners, strict=True):
            allowed = table.tolist()
            for label in set(group) - {IDLE}:
                ring = _close_ring([k for k in order if group[k] == label], allowed)
                for transmitter, receiver in zip(ring[-1:] + ring, ring, strict=False):
                    if transmitter != receiver and allowed[transmitter][receiver]:
                        row[receiver] = transmitter
        return partners


def _close_ring(ring: list[int], clear: list[list[bool]]) -> list[int]:
    """Mend each blocked link by reversing a stretch of the ring (2-opt). One that cannot be mended stays."""
    for _ in ring:
        # The ring turns by one place each time, so the link to look at is from its last to its first.
        if not clear[ring[-1]][ring[0]]:
            for cut in range(2, len(ring) - 1):
                if clear[ring[-1]][ring[cut - 1]] and clear[ring[0]][ring[cut]]:
                    return _close_ring(ring[:cut][::-1] + ring[cut:], clear)
        ring.append(ring.pop(0))
    return ring


class GroundScheduler(Scheduler):
    """Each station holds a random satellite that stays above its mask, and that no other station has."""

    def __init__(self, track: Track, header: RunHeader, links: Links, seed: int) -> None:
        super().__init__(track, links.ground_hold_ns, header.interval_ns)
        self._choice = Draws(seed, "ground", (len(header.stations), len(header.initial)))
        self._mask_sine = math.sin(math.radians(links.mask_deg))
        self.stations_m = np.array([station.position_m for station in header.stations]).reshape(-1, 3)
        longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, self.stations_m)
        self._up = erfa.s2c(longitude, latitude)

    def visible(self, satellites_m: Floats) -> Flags:
        """Whether each station sees its satellite; the last two axes are (stations or 1, 3)."""
        sight = satellites_m - self.stations_m
        return (sight * self._up).sum(axis=-1) >= self._mask_sine * np.linalg.norm(sight, axis=-1)

    def _draw(self, slots: Ints, times_ns: Ints, first_m: Floats, last_m: Floats) -> Ints:
        visible = self.visible(first_m[:, :, None]) & self.visible(last_m[:, :, None])
        merit = np.where(visible.swapaxes(1, 2), self._choice.uniform(slots), -1.0)
        partners, rows = np.empty(merit.shape[:2], dtype=np.int64), np.arange(len(slots))
        for station in range(merit.shape[1]):
            best = merit[:, station].argmax(axis=1)
            found = merit[rows, station, best] >= 0
            partners[:, station] = np.where(found, best, IDLE)
            merit[rows[found], :, best[found]] = -1.0
        return partners
