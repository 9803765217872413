"""A contact plan: when one satellite can send to another, and how fast."""

from dataclasses import dataclass, fields
from typing import Self

from navcore.constants import Flags, Floats, Ints


@dataclass(frozen=True, slots=True, eq=False)
class Contacts:
    """The arrays have one entry for each contact, in the order of `start_ns`. A contact has one direction."""

    start_ns: Ints
    end_ns: Ints  # the first instant after the contact
    transmitter: Ints  # index into `RunHeader.satellites`
    receiver: Ints
    rate_bps: Floats
    light_time_ns: Ints  # the plan's own range between the two ends, or 0 where it gives none

    def __len__(self) -> int:
        return len(self.start_ns)

    def rows(self, kept: Ints | Flags | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[kept] for column in fields(self)))
