"""The links that are drawn at random: one closed ring of satellites, and one satellite for each station.

Time is cut into slots, and each slot is drawn afresh from the seed and the geometry, so any epoch
can be scheduled without those before it. A *terminal* here is a satellite's ring receiver or a
station; its *partner* is the satellite at the other end, or `IDLE`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import erfa
import numpy as np

from navcore.constants import Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws
from sim_feed.links.schedule import Schedule
from sim_feed.links.sight import Sight
from sim_feed.plan.tables import Links
from sim_feed.plan.timeline import Incident
from sim_feed.truth.track import Track

IDLE = -1


class Scheduler(ABC):
    def __init__(self, track: Track, header: RunHeader, hold_ns: int, on_ground: bool, dual: bool) -> None:
        """Each link of a `dual` scheduler has a way back."""
        self._track, self._header, self._on_ground, self._dual = track, header, on_ground, dual
        self._hold_epochs = math.ceil(hold_ns / header.interval_ns)
        self._latest: tuple[int, Ints] | None = None  # a slot, and the slots in which its links opened

    def schedule(self, first_ns: int, last_ns: int) -> Schedule:
        """The ranges from one time to another, which hold at least one epoch."""
        start_ns, step_ns = self._header.start_ns, self._header.interval_ns
        sequences = np.arange(-((start_ns - first_ns) // step_ns), (last_ns - start_ns) // step_ns + 1)
        partners, opened = self._links(sequences)
        cells = row, terminal = np.nonzero(partners != IDLE)
        own = terminal + self._on_ground * len(self._header.initial)
        receiver, transmitter = (partners[cells], own) if self._on_ground else (own, partners[cells])
        time_ns, opened_ns = self._track.times_ns(sequences[row]), self._track.times_ns(opened[cells])
        returning = np.zeros(len(row), dtype=bool)
        contact = time_ns, time_ns + step_ns, np.full(len(row), np.nan)
        there = Schedule(time_ns, receiver, transmitter, opened_ns, returning, own, *contact)
        back = replace(there, receiver=transmitter, transmitter=receiver, returning=~returning)
        return Schedule.joined([there, back] if self._dual else [there])

    def _links(self, sequences: Ints) -> tuple[Ints, Ints]:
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
        super().__init__(
            track, header, links.ring_hold_ns, on_ground=False, dual=header.settings.whole_messages
        )
        self._order = Draws(seed, "ring", (len(header.initial),))
        self._sight, self._splits = Sight.of(links), splits

    def _draw(self, slots: Ints, times_ns: Ints, first_m: Floats, last_m: Floats) -> Ints:
        clear = self._sight.throughout(first_m, last_m)
        orders = np.argsort(self._order.uniform(slots), axis=1)
        groups = parts_of(self._splits, self._header, times_ns)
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


def parts_of(splits: Sequence[Incident], header: RunHeader, times_ns: Ints) -> Ints:
    """Shape (times, satellites), for increasing times. Those that no split parts have the same number."""
    parts = np.zeros((len(times_ns), len(header.initial)), np.int64)
    for split in splits:
        if split.end_ns > times_ns[0] and split.start_ns <= times_ns[-1]:
            during = split.covers(times_ns)
            parts[during] = 2 * parts[during] + np.isin(header.satellites, split.subjects)
    return parts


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
        dual = header.settings.whole_messages and not links.two_way_ground
        super().__init__(track, header, links.ground_hold_ns, on_ground=True, dual=dual)
        self._choice = Draws(seed, "ground", (len(header.stations), len(header.initial)))
        self._mask_sine = math.sin(math.radians(links.mask_deg))
        self._stations_m = np.array([station.position_m for station in header.stations]).reshape(-1, 3)
        longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, self._stations_m)
        self._up = erfa.s2c(longitude, latitude)

    def visible(self, satellites_m: Floats, station: Ints | slice = slice(None)) -> Flags:
        """Whether each of those stations sees its satellite; the last two axes are (stations or 1, 3)."""
        sight = satellites_m - self._stations_m[station]
        return (sight * self._up[station]).sum(axis=-1) >= self._mask_sine * np.linalg.norm(sight, axis=-1)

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
