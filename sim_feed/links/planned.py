"""Links that are all known before the run: fixed ones, a plan file's, or those of a user's function."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.errors import RingnavError
from navcore.measurement.contacts import Contacts
from navcore.measurement.header import RunHeader
from sim_feed.links.schedule import Schedule, both_ways, ranges_of
from sim_feed.links.sight import Sight
from sim_feed.truth.track import CHUNK_EPOCHS, Track

LinkFunction = Callable[[int, Floats, Flags], Iterable[Sequence[int]]]
"""(time_ns, positions_m, visible) → the pairs of satellites, as indices, that are linked for one slot."""


class Planned:
    def __init__(self, contacts: Contacts, header: RunHeader) -> None:
        self._contacts, self._header = contacts, header
        self._opened_ns, self._reach_ns = _opened_ns(contacts), np.maximum.accumulate(contacts.end_ns)

    def schedule(self, first_ns: int, last_ns: int) -> Schedule:
        first = np.searchsorted(self._reach_ns, first_ns, "right")
        rows = slice(first, np.searchsorted(self._contacts.start_ns, last_ns, "right"))
        return ranges_of(self._contacts.rows(rows), self._opened_ns[rows], self._header, first_ns, last_ns)


def _opened_ns(contacts: Contacts) -> Ints:
    """A contact that follows another between the same ends with no gap carries its link on."""
    order = np.lexsort((contacts.start_ns, contacts.receiver, contacts.transmitter))
    own, fresh = contacts.rows(order), np.ones(len(order), dtype=bool)
    fresh[1:] = (np.diff(own.transmitter) != 0) | (np.diff(own.receiver) != 0)
    fresh[1:] |= own.start_ns[1:] > own.end_ns[:-1]
    opened_ns = np.empty_like(own.start_ns)
    opened_ns[order] = own.start_ns[fresh][np.cumsum(fresh) - 1]
    return opened_ns


def asked_contacts(
    function: LinkFunction, track: Track, header: RunHeader, slot_ns: int, sight: Sight
) -> Contacts:
    """`function` is called once for each slot and in order, so it may remember its earlier answers."""
    last_ns = header.start_ns + (header.epoch_count - 1) * header.interval_ns
    starts_ns, links = np.arange(header.start_ns, last_ns + 1, slot_ns), []
    for times_ns in np.split(starts_ns, range(CHUNK_EPOCHS, len(starts_ns), CHUNK_EPOCHS)):
        positions_m = track.at(times_ns)[..., :3]
        for time_ns, *view in zip(times_ns.tolist(), positions_m, sight.visible(positions_m), strict=True):
            pairs = _checked(function(time_ns, *view), len(header.initial), time_ns)
            links.append(np.column_stack([np.full(len(pairs), time_ns), pairs]))
    start_ns, one, other = np.concatenate(links).T
    return both_ways(start_ns, start_ns + slot_ns, one, other)


def _checked(answer: Iterable[Sequence[int]], count: int, time_ns: int) -> Ints:
    """Each pair once, with the lower index first."""
    place = f"the schedule function, at {gst.isoformat(time_ns)},"
    if not isinstance(answer, Iterable):
        raise RingnavError(f"{place} returned {answer!r:.60}, which is no list of pairs")
    pairs = set()
    for pair in answer:
        ends = list(pair) if isinstance(pair, Iterable) else []
        known = all(isinstance(end, int | np.integer) and 0 <= end < count for end in ends)
        if len(ends) != 2 or not known or ends[0] == ends[1]:
            raise RingnavError(
                f"{place} returned {pair!r:.60}, but a pair is two different indices from 0 to {count - 1}"
            )
        pairs.add((min(ends), max(ends)))
    return np.array(sorted(pairs), np.int64).reshape(-1, 2)
