"""A schedule: one row for each range that a link plan asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.contacts import Contacts
from navcore.measurement.header import RunHeader

NO_COLUMN = -1


@dataclass(slots=True, eq=False)
class Schedule:
    time_ns: Ints
    receiver: Ints  # index into `RunHeader.ends`
    transmitter: Ints
    opened_ns: Ints  # ranges with the same ends and the same value here are one link, with one bias
    returning: Flags  # the way back of a dual link, which the skew makes earlier
    # The ring's and the stations' random numbers lie in tables, with a row for each epoch and a column for
    # each end. Other links have `NO_COLUMN`, and their numbers follow from their ends.
    column: Ints
    since_ns: Ints  # the part of its contact that the range stands for
    until_ns: Ints
    rate_bps: Floats  # NaN unless a plan file gives it

    def __len__(self) -> int:
        return len(self.time_ns)

    def rows(self, kept: Ints | Flags) -> Self:
        return type(self)(*(getattr(self, column.name)[kept] for column in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, c.name) for part in parts]) for c in fields(cls)))

    def labels(self, header: RunHeader) -> Ints:
        """Each row's `Epoch.link`."""
        ends, ways = len(header.ends), 1 + header.settings.whole_messages
        age_ns = self.opened_ns - header.start_ns
        by_column = (age_ns // header.interval_ns * ways + self.returning) * ends + self.column
        by_ends = (age_ns // gst.SECOND * ends + self.transmitter) * ends + self.receiver
        return np.where(self.column == NO_COLUMN, by_ends, by_column)


def both_ways(start_ns: Ints, end_ns: Ints, one: Ints, other: Ints) -> Contacts:
    """The contacts of dual links, which are given in the order of their starts."""
    transmitter, receiver = np.column_stack([one, other]).ravel(), np.column_stack([other, one]).ravel()
    unknown = np.full(len(receiver), np.nan), np.zeros_like(receiver)
    return Contacts(np.repeat(start_ns, 2), np.repeat(end_ns, 2), transmitter, receiver, *unknown)


def ranges_of(
    contacts: Contacts, opened_ns: Ints, header: RunHeader, first_ns: int, last_ns: int
) -> Schedule:
    """The ranges from `first_ns` to `last_ns`, which lie within the run.

    A contact gives a range at each epoch within it. One that holds no epoch gives one at its start.
    """
    start_ns, step_ns = header.start_ns, header.interval_ns

    def next_epoch(times_ns: Ints) -> Ints:
        return -((start_ns - times_ns) // step_ns)

    brief = next_epoch(contacts.start_ns) == next_epoch(contacts.end_ns)
    first = next_epoch(np.maximum(contacts.start_ns, first_ns))
    counts = np.maximum(next_epoch(np.minimum(contacts.end_ns, last_ns + 1)) - first, 0)
    counts[brief] = ((contacts.start_ns >= first_ns) & (contacts.start_ns <= last_ns))[brief]
    source = np.repeat(np.arange(len(counts)), counts)
    sequence = first[source] + np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    own = contacts.rows(source)
    time_ns = np.where(brief[source], own.start_ns, start_ns + sequence * step_ns)
    schedule = Schedule(
        time_ns,
        own.receiver,
        own.transmitter,
        np.maximum(opened_ns[source], start_ns),
        returning=own.transmitter > own.receiver,
        column=np.full(len(source), NO_COLUMN),
        since_ns=np.where(time_ns - own.start_ns < step_ns, own.start_ns, time_ns),
        until_ns=np.minimum(own.end_ns, time_ns + step_ns),
        rate_bps=own.rate_bps,
    )
    # Contacts that overlap give one range.
    keys = ((time_ns - first_ns) // 1000 * len(header.initial) + own.receiver) * len(header.initial)
    return schedule.rows(np.unique(keys + own.transmitter, return_index=True)[1])
