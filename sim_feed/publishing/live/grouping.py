"""From rows, one at a time, to the epochs that a whole log of them would give. No clock and no file."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import KILOMETRES_BELOW, MAX_RANGE_M, NO_LINK, is_satellite
from navcore.message.status import Event
from navcore.wire import payloads
from navcore.wire.envelope import Body
from sim_feed.publishing.live.lines import BadLine, Row

MOST_RANGES = 10_000  # in an epoch
MOST_NAMED = 50  # lines that are left out while one epoch is open. The others are only counted
LEAP_NS = 10 * gst.MINUTE
MOST_SILENCE_NS = 7 * gst.DAY
_LINK_OUTLASTS_NS = 15 * gst.MINUTE
_MOST_SIGMA_M = 1e6
BAD, LATE, REPEATED = "bad-line", "late-line", "repeated-line"

_Ends = tuple[str, str, bool]


@dataclass
class Progress:
    """All that grouping has to remember."""

    first_ns: int | None = None
    closed: int = 0  # epochs
    filled: int = 0  # those of them that hold a range
    links: int = 0
    taken: int = 0  # rows
    newest_ns: int = 0
    rows: dict[tuple[Any, ...], Row] = field(
        default_factory=dict
    )  # of the open epoch, by what may not repeat
    leap: Row | None = None  # far ahead of the others, and waiting for the next row to bear it out
    unlabelled: dict[_Ends, tuple[int, int, int]] = field(default_factory=dict)  # time, `filled` and link
    ranged: set[str] = field(default_factory=set)
    left_out: Counter[str] = field(default_factory=Counter)
    named: list[str] = field(default_factory=list)

    @property
    def old(self) -> int:
        return self.left_out[LATE] + self.left_out[REPEATED]

    def body(self) -> Body:
        lists = {
            "rows": list(self.rows.values()),
            "unlabelled": list(self.unlabelled.items()),
            "ranged": sorted(self.ranged),
        }
        return vars(self) | lists

    @classmethod
    def from_body(cls, body: Body) -> "Progress":
        made: Body = {
            "rows": {row[:6]: Row(*row) for row in body["rows"]},
            "leap": body["leap"] and Row(*body["leap"]),
            "unlabelled": dict(body["unlabelled"]),
            "ranged": set(body["ranged"]),
            "left_out": Counter(body["left_out"]),
            "named": list(body["named"]),
        }
        return cls(**body | made)


class Grouper:
    def __init__(
        self,
        name: str,
        progress: Progress,
        header_at: Callable[[int], RunHeader],
        link_number: Callable[[str, int], int],
        keep: Callable[[Body], None],
    ) -> None:
        """`header_at` takes the first range's time. `keep` is given each epoch as it closes."""
        self._name, self.progress = name, progress
        self._header_at, self._link_number, self._keep = header_at, link_number, keep
        self.header: RunHeader | None = None
        self._ends: dict[str, int] = {}
        if progress.first_ns is not None:
            self._begin(progress.first_ns)

    def add(self, row: Row | BadLine) -> None:
        """One mistyped time must not close every epoch up to it, and so make all that follows late."""
        progress = self.progress
        if isinstance(row, BadLine):
            return self._leave_out(BAD, row.line, row.cause)
        if cause := self.header and self._misfit(row, self.header):
            return self._leave_out(BAD, row.line, cause)
        if leap := progress.leap:
            progress.leap = None
            if -gst.MINUTE <= row.time_ns - leap.time_ns <= MOST_SILENCE_NS:
                self._take(leap)
            else:
                self._leave_out(BAD, leap.line, f"{gst.isoformat(leap.time_ns)} is far from the next range")
        if self.header and row.time_ns - progress.newest_ns > MOST_SILENCE_NS:
            cause = f"{gst.isoformat(row.time_ns)} is over 7 days after the range before"
            self._leave_out(BAD, row.line, cause)
        elif row.time_ns - progress.newest_ns > LEAP_NS:
            progress.leap = row
        else:
            self._take(row)
        return None

    def open_until_ns(self) -> int:
        assert self.header
        return self.header.start_ns + self.progress.closed * self.header.interval_ns

    def end(self) -> None:
        """As at the end of a file, an epoch that would end after the last range does is left out."""
        progress = self.progress
        if leap := progress.leap:
            progress.leap = None
            self._take(leap)
        if progress.rows and progress.newest_ns == self.open_until_ns():
            self.close()
        elif progress.rows and progress.closed:
            text = "%s: the %d ranges after the last whole epoch are in no message"
            logging.getLogger(__name__).warning(text, self._name, len(progress.rows))

    def close(self) -> None:
        progress, time_ns = self.progress, self.open_until_ns()
        assert self.header
        rows = sorted(progress.rows.values())
        progress.filled += bool(rows)
        progress.ranged.update(end for row in rows for end in (row.receiver, row.transmitter))
        optional = {
            "two_way": [row.two_way for row in rows] if any(row.two_way for row in rows) else None,
            "silent": [satellite for satellite in self.header.satellites if satellite not in progress.ranged],
            "events": [payloads.record_body(Event(time_ns, "line", "", text)) for text in progress.named],
        }
        self._keep(
            {
                "sequence": progress.closed,
                "time_ns": time_ns,
                "received_ns": [row.time_ns for row in rows],
                "receiver": [self._ends[row.receiver] for row in rows],
                "transmitter": [self._ends[row.transmitter] for row in rows],
                "link": [self._link(row, self.header.interval_ns) for row in rows],
                "range_m": [row.range_m for row in rows],
                "sigma_m": [row.sigma_m for row in rows],
                **{name: value for name, value in optional.items() if value},
            }
        )
        progress.closed, progress.rows, progress.named = progress.closed + 1, {}, []

    def _begin(self, first_ns: int) -> RunHeader:
        header = self.header = self._header_at(first_ns)
        self._ends = {name: k for k, name in enumerate(header.ends)}
        self.progress.first_ns = first_ns
        return header

    def _take(self, row: Row) -> None:
        progress, header = self.progress, self.header or self._begin(row.time_ns)
        # The first rows came with no header to check them by, and a bad one must not set the start.
        if progress.taken < 2 and (cause := self._misfit(row, header)):
            if not progress.taken:
                self.header = progress.first_ns = None
            return self._leave_out(BAD, row.line, cause)
        if row.time_ns <= self.open_until_ns() - header.interval_ns:
            return self._leave_out(
                LATE, row.line, f"{gst.isoformat(row.time_ns)} is late: its epoch has closed"
            )
        while row.time_ns > self.open_until_ns():
            self.close()
        if earlier := progress.rows.get(row[:6]):
            if earlier[:8] == row[:8]:
                return self._leave_out(REPEATED, row.line, f"it repeats line {earlier.line}")
            return self._leave_out(BAD, row.line, f"line {earlier.line} has other values for the same range")
        if len(progress.rows) >= MOST_RANGES:
            return self._leave_out(BAD, row.line, f"its epoch has reached the limit of {MOST_RANGES} ranges")
        progress.rows[row[:6]] = row
        progress.taken, progress.newest_ns = progress.taken + 1, max(progress.newest_ns, row.time_ns)
        return None

    def _misfit(self, row: Row, header: RunHeader) -> str:
        if cause := _unusable(row, header.settings.whole_messages):
            return cause
        for name in (row.receiver, row.transmitter):
            if name not in self._ends:
                if is_satellite(name):
                    return f"{name} has no record in --initial within 7 days of the first range"
                return f"{name} is no Galileo satellite, and is not in --stations"
        ends, count = (self._ends[row.receiver], self._ends[row.transmitter]), len(header.initial)
        if min(ends) >= count:
            return "both ends of the range are stations"
        if 0 < row.range_m < KILOMETRES_BELOW:  # two satellites can pass that close
            a, b = (
                header.initial[k].position(row.time_ns)
                if k < count
                else header.stations[k - count].position_m
                for k in ends
            )
            if abs(np.linalg.norm(np.subtract(a, b)) / (1000 * row.range_m) - 1) < 0.1:
                return f"a range of {row.range_m:.12g} m looks like kilometres: name the column range_km"
        return ""

    def _link(self, row: Row, interval_ns: int) -> int:
        """As `RangeLog.link_numbers` has it."""
        progress, number = self.progress, self.progress.links
        if row.link != NO_LINK:
            number = self._link_number(f"{row.link} {row.label}", number)
        else:
            ends = row.receiver, row.transmitter, row.two_way
            if last := progress.unlabelled.get(ends):
                gap_ns, steps = row.time_ns - last[0], progress.filled - last[1]
                if (steps <= 1 and gap_ns <= _LINK_OUTLASTS_NS) or gap_ns <= 1.5 * interval_ns:
                    number = last[2]
            progress.unlabelled[ends] = row.time_ns, progress.filled, number
        progress.links += number == progress.links
        return number

    def _leave_out(self, reason: str, line: int, cause: str) -> None:
        progress = self.progress
        progress.left_out[reason] += 1
        if len(progress.named) < MOST_NAMED:
            more = "; until an epoch closes, more are only counted" * (len(progress.named) == MOST_NAMED - 1)
            progress.named.append(f"{self._name} line {line} is left out: {cause[:500]}{more}")
            logging.getLogger(__name__).warning("%s", progress.named[-1])


def _unusable(row: Row, clocks: bool) -> str:
    if row.receiver == row.transmitter:
        return f"{row.receiver} is at both ends of the range"
    range_m = abs(row.range_m) if clocks and not row.two_way else row.range_m  # clocks can outweigh it
    if not 0 < range_m <= MAX_RANGE_M:
        return f"range_m is {row.range_m:.12g}, but must be metres, above 0 and at most {MAX_RANGE_M:,.0f}"
    if not 0 < row.sigma_m <= _MOST_SIGMA_M:
        return f"sigma_m is {row.sigma_m:.12g}, but must be metres, above 0 and at most {_MOST_SIGMA_M:,.0f}"
    return ""
