"""Groups rows, one at a time, into the epochs that a file of them would give. It uses no clock or file."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import NO_LINK
from navcore.message.status import Event
from navcore.wire import payloads
from navcore.wire.envelope import Body
from sim_feed.publishing.live.lines import BadLine, Row
from sim_feed.publishing.live.row_checks import EXPLAINED, RowChecks
from sim_feed.publishing.live.waiting import LEAP_NS, Rows, Waiting, independent, keyed, link_of

MOST_RANGES = 10_000  # in an epoch, and waiting for later ones
MOST_NAMED = 50  # lines that are left out while one epoch is open. The others are only counted
MOST_SILENCE_NS = 7 * gst.DAY
_LINK_OUTLASTS_NS = 15 * gst.MINUTE
_LAST_GAP_NS = 30 * gst.MINUTE  # the longest that rows at the end of the input may prove by themselves
_USUAL_INTERVAL_NS = 30 * gst.SECOND  # until there is a header
BAD, LATE, REPEATED = "bad-line", "late-line", "repeated-line"

_Ends = tuple[str, str, bool]


@dataclass
class Progress:
    """All that grouping has to remember."""

    first_ns: int | None = None
    closed: int = 0  # epochs
    filled: int = 0  # those of them that hold a range
    links: int = 0
    taken: int = 0  # rows, with those that are waiting
    newest_ns: int = 0  # of the rows that have reached an epoch
    rows: Rows = field(default_factory=dict)  # of the open epoch
    waiting: Waiting = field(default_factory=Waiting)
    ahead: set[tuple[str, str]] = field(default_factory=set)  # links whose time tags have been noted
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
            "ahead": sorted(self.ahead),
            "waiting": self.waiting.body(),
        }
        return vars(self) | lists

    @classmethod
    def from_body(cls, body: Body) -> "Progress":
        if "waiting" not in body:  # version 1 kept one row back at most
            body, links = dict(body), [link_of(Row(*row)) for row in body["rows"]]
            held = [leap] if (leap := body.pop("leap")) else []
            body["waiting"] = {"unopposed": held, "doubted": (), "current": links, "before": (), "late": ()}
        made: Body = {
            "rows": keyed(body["rows"]),
            "waiting": Waiting.from_body(body["waiting"]),
            "ahead": set(body.get("ahead", ())),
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
        lack: Callable[[str], str],
        link_number: Callable[[str, int], int],
        keep: Callable[[Body], None],
    ) -> None:
        """`header_at` takes the first range's time. `keep` is given each epoch as it closes."""
        self._name, self.progress = name, progress
        self._header_at, self._lack, self._link_number, self._keep = header_at, lack, link_number, keep
        self.header: RunHeader | None = None
        if progress.first_ns is not None:
            self._set_start(progress.first_ns)

    def add(self, row: Row | BadLine) -> None:
        """A row that is later than the open epoch waits until independent links prove its time."""
        progress, waiting = self.progress, self.progress.waiting
        if isinstance(row, BadLine):
            self._leave_out(BAD, row.line, row.cause)
        elif cause := self.header and self._checks.fault(row):
            self._leave_out(BAD, row.line, cause)
        elif earlier := progress.rows.get(row[:6]) or waiting.get(row):
            if earlier[:8] == row[:8]:
                self._leave_out(REPEATED, row.line, f"it repeats line {earlier.line}")
            else:
                self._leave_out(BAD, row.line, f"line {earlier.line} has other values for the same range")
        elif not self.header or row.time_ns > self.open_until_ns():
            self._hold(row)
        elif row.time_ns <= self.open_until_ns() - self.header.interval_ns:
            self._leave_out(LATE, row.line, f"{gst.isoformat(row.time_ns)} is late: its epoch has closed")
            waiting.late.add(link_of(row))
            if independent(waiting.late):  # time has run ahead of the links, so it waits for them
                self._contradicted(waiting.doubt())
        else:
            progress.taken += self._take(row)
            waiting.current.add(link_of(row))
            self._contradicted(waiting.doubt())

    def silence_s(self, wait_s: float) -> float | None:
        """How long a silence must last before `after_silence`. None if no silence proves anything."""
        progress, waiting = self.progress, self.progress.waiting
        if not self.header:
            return wait_s if len(waiting.unopposed) > 1 else None
        if not waiting.current or (independent(waiting.late) and not waiting.fills_epoch):
            return None
        # At real time, the rest of the open epoch takes as long to come as it lasts.
        rest_ns = self.open_until_ns() - progress.newest_ns
        return wait_s + (rest_ns + (not waiting.fills_epoch) * self.header.interval_ns) / gst.SECOND

    def after_silence(self) -> None:
        if not self.header:
            self._advance(self._first_unopposed_ns())
            if self.silence_s(0) != 0:
                return
        self.close()

    def open_until_ns(self) -> int:
        assert self.header
        return self.header.start_ns + self.progress.closed * self.header.interval_ns

    def end(self) -> None:
        """As at the end of a file, an epoch that would end after the last range does is left out."""
        progress = self.progress
        waiting = progress.waiting
        # No row will come to prove those that are waiting. They count unless some clock is known to be ahead.
        while waiting.unopposed and not (waiting.doubted and self.header):
            next_ns = self._first_unopposed_ns()
            if self.header and next_ns - progress.newest_ns > _LAST_GAP_NS:
                break
            self._advance(next_ns)
        waiting.doubt()
        self._drop(
            list(waiting.doubted.values()), "is later than any time that independent links have proved"
        )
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
                "receiver": [self._checks.ends[row.receiver] for row in rows],
                "transmitter": [self._checks.ends[row.transmitter] for row in rows],
                "link": [self._link(row, self.header.interval_ns) for row in rows],
                "range_m": [row.range_m for row in rows],
                "sigma_m": [row.sigma_m for row in rows],
                **{name: value for name, value in optional.items() if value},
            }
        )
        progress.closed, progress.rows, progress.named = progress.closed + 1, {}, []
        progress.waiting.close_epoch()
        self._release()

    def note(self, text: str) -> None:
        """On standard error, and as an event of the open epoch."""
        if len(named := self.progress.named) < MOST_NAMED:
            more = "; until an epoch closes, more are only counted" * (len(named) == MOST_NAMED - 1)
            named.append(f"{self._name} {text}{more}")
            logging.getLogger(__name__).warning("%s", named[-1])

    def _hold(self, row: Row) -> None:
        progress, waiting = self.progress, self.progress.waiting
        last = next(reversed(waiting.unopposed.values()), None)
        if (
            self.header
            and row.time_ns - max(progress.newest_ns, last.time_ns if last else 0) > MOST_SILENCE_NS
        ):
            self._leave_out(
                BAD, row.line, f"{gst.isoformat(row.time_ns)} is over 7 days after the range before"
            )
            return
        if last and not self.header and abs(row.time_ns - last.time_ns) > MOST_SILENCE_NS:
            waiting.doubt()
        waiting.hold(row)
        progress.taken += 1
        if len(waiting) > MOST_RANGES:
            self._drop(list(waiting.doubted.values()), f"is among over {MOST_RANGES} ranges that are ahead")
        while waiting.unopposed:
            open_until_ns = self.open_until_ns() if self.header else 0
            time_ns = waiting.proven_ns(
                open_until_ns, self.header.interval_ns if self.header else _USUAL_INTERVAL_NS
            )
            if time_ns is None and len(waiting) <= MOST_RANGES:
                break
            self._advance(time_ns or self._first_unopposed_ns())

    def _first_unopposed_ns(self) -> int:
        return min(row.time_ns for row in self.progress.waiting.unopposed.values())

    def _advance(self, time_ns: int) -> None:
        """Close every epoch before that of `time_ns`."""
        if not self.header:
            self._begin(time_ns)
            return  # what is proved is judged again, now that bad rows are known
        while time_ns > self.open_until_ns():
            self.close()

    def _begin(self, time_ns: int) -> None:
        """The run starts with the earliest usable row. There was no header to check the rows by until now."""
        waiting = self.progress.waiting
        held = [*waiting.doubted.values(), *waiting.unopposed.values()]
        first = min(row for row in held if row.time_ns >= time_ns - MOST_SILENCE_NS)
        self._set_start(first.time_ns)
        if cause := self._checks.fault(first):
            self.header = self.progress.first_ns = None
            waiting.remove([first])
            self._leave_out(BAD, first.line, cause)
            return
        causes = {row: cause for row in held if (cause := self._checks.fault(row))}
        waiting.remove(causes)
        for row, cause in causes.items():
            self._leave_out(BAD, row.line, cause)
        far = [r for r in waiting.doubted.values() if not 0 <= r.time_ns - first.time_ns <= MOST_SILENCE_NS]
        self._drop(far + [r for r in waiting.unopposed.values() if r < first], "is far from the next range")
        self._release()

    def _set_start(self, first_ns: int) -> None:
        self.header, self.progress.first_ns = self._header_at(first_ns), first_ns
        self._checks = RowChecks(self.header, self._lack)

    def _release(self) -> None:
        due, contradicted = self.progress.waiting.release(self.open_until_ns())
        for row in due:
            self._take(row)
        self._contradicted(contradicted)

    def _take(self, row: Row) -> bool:
        progress = self.progress
        if len(progress.rows) >= MOST_RANGES:
            self._leave_out(BAD, row.line, f"its epoch has reached the limit of {MOST_RANGES} ranges")
            return False
        progress.rows[row[:6]], progress.newest_ns = row, max(progress.newest_ns, row.time_ns)
        return True

    def _contradicted(self, rows: list[Row]) -> None:
        """Rows that are only a little ahead go into the epochs of their own time tags, as in a file."""
        assert self.header
        progress, now_ns = self.progress, self.open_until_ns()
        self._drop([row for row in rows if row.time_ns - now_ns > LEAP_NS], "is far from the next range")
        for row in rows:
            if (
                self.header.interval_ns < row.time_ns - now_ns <= LEAP_NS
                and link_of(row) not in progress.ahead
            ):
                progress.ahead.add(link := link_of(row))
                self.note(
                    f"line {row.line}: the link of {' and '.join(link)} is tagged about"
                    f" {(row.time_ns - now_ns) // gst.SECOND} s ahead of the others, so its ranges are held"
                    " until that time. Check the clock that tags them"
                )

    def _drop(self, rows: list[Row], cause: str) -> None:
        self.progress.waiting.remove(rows)
        for row in rows:
            self._leave_out(BAD, row.line, f"{gst.isoformat(row.time_ns)} {cause}")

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
        self.progress.left_out[reason] += 1
        if cause != EXPLAINED:
            self.note(f"line {line} is left out: {cause[:500]}")
