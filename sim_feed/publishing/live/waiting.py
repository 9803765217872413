"""Live rows that are later than the open epoch, and when they prove that time has passed.

A closed epoch cannot be opened again, so one wrong clock must never close one. The two directions of a link
count as one link, and links that share an end are not independent, since that end may tag them all.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from navcore import gst
from navcore.wire.envelope import Body
from sim_feed.publishing.live.lines import Row

LEAP_NS = 10 * gst.MINUTE
"""A row that is further ahead than this is left out as soon as another row contradicts it."""

Link = tuple[str, str]
Rows = dict[tuple[Any, ...], Row]
"""In the order of arrival, by the fields that may not repeat."""


def link_of(row: Row) -> Link:
    return min(row.receiver, row.transmitter), max(row.receiver, row.transmitter)


def independent(links: Collection[Link], known: Collection[Link] = ()) -> bool:
    """Whether no one end can have tagged all `links`, unless every `known` link has that end too."""
    if not links:
        return False
    shared = set.intersection(*map(set, links))
    return not shared or (bool(known) and all(shared <= set(link) for link in known))


@dataclass
class Waiting:
    """A row is *unopposed* until a row of an earlier epoch arrives after it, and is then *doubted*."""

    unopposed: Rows = field(default_factory=dict)
    doubted: Rows = field(default_factory=dict)
    current: set[Link] = field(default_factory=set)  # with a row in the open epoch that was never doubted
    before: set[Link] = field(default_factory=set)  # the same, of the last closed epoch that had any
    late: set[Link] = field(default_factory=set)  # with a late row since an epoch last closed
    _times_ns: dict[Link, set[int]] = field(default_factory=dict)  # of `unopposed`

    def __len__(self) -> int:
        return len(self.unopposed) + len(self.doubted)

    def get(self, row: Row) -> Row | None:
        return self.unopposed.get(row[:6]) or self.doubted.get(row[:6])

    def hold(self, row: Row) -> None:
        self.unopposed[row[:6]] = row
        self._times_ns.setdefault(link_of(row), set()).add(row.time_ns)

    def remove(self, rows: Collection[Row]) -> None:
        for row in rows:
            del (self.doubted if row[:6] in self.doubted else self.unopposed)[row[:6]]
        if rows:
            self._times_ns = {}
            for row in list(self.unopposed.values()):
                self.hold(row)

    def doubt(self) -> list[Row]:
        """All the unopposed rows are contradicted. Returns them."""
        rows = list(self.unopposed.values())
        self.doubted |= self.unopposed
        self.unopposed, self._times_ns = {}, {}
        return rows

    def release(self, until_ns: int) -> tuple[list[Row], list[Row]]:
        """Take out the rows up to a time. Also returns the later rows that those contradict."""
        due = [self.doubted.pop(key) for key, row in list(self.doubted.items()) if row.time_ns <= until_ns]
        rows, contradicted = list(self.unopposed.values()), []
        self.unopposed, self._times_ns = {}, {}
        for row in rows:
            if row.time_ns <= until_ns:
                due.append(row)
                self.current.add(link_of(row))
                contradicted += self.doubt()
            else:
                self.hold(row)
        return due, contradicted

    def close_epoch(self) -> None:
        self.before, self.current, self.late = self.current or self.before, set(), set()

    @property
    def fills_epoch(self) -> bool:
        """Whether the open epoch's rows are more than one wrong clock could have sent ahead of the others."""
        known = self.before | self.late
        return independent(self.current, known) or len(self.current) >= len(known)

    def proven_ns(self, open_until_ns: int, interval_ns: int) -> int | None:
        """A time after the open epoch that the unopposed rows prove, or None."""
        known, times_ns = self.before | self.current | self.late, self._times_ns
        following = [link for link, its in times_ns.items() if min(its) <= open_until_ns + interval_ns]
        if independent(following, known):
            return open_until_ns + interval_ns
        # To skip epochs takes most of the links. An end that all links share is trusted for a short step.
        newest = sorted(times_ns, key=lambda link: -max(times_ns[link]))
        for count in range(len(self.before or self.current) // 2 + 1, len(newest) + 1):
            time_ns = max(times_ns[newest[count - 1]])
            if independent(newest[:count], known if time_ns - open_until_ns <= LEAP_NS else ()):
                return time_ns
        # The other links may have ended. That is taken to be so once they have let several epochs pass.
        ends_ns = sorted({t + -t % interval_ns for its in times_ns.values() for t in its})
        if not known or independent(newest, known):
            return min(map(min, times_ns.values())) if len(ends_ns) > 1 else None
        if len(ends_ns) > 2 and ends_ns[-1] - ends_ns[0] >= min(ends_ns[0] - open_until_ns, LEAP_NS):
            return min(map(min, times_ns.values()))
        return None

    def body(self) -> Body:
        rows = {"unopposed": list(self.unopposed.values()), "doubted": list(self.doubted.values())}
        return rows | {name: sorted(getattr(self, name)) for name in ("current", "before", "late")}

    @classmethod
    def from_body(cls, body: Body) -> Self:
        made = cls({}, keyed(body["doubted"]), set(body["current"]), set(body["before"]), set(body["late"]))
        for row in keyed(body["unopposed"]).values():
            made.hold(row)
        return made


def keyed(rows: Iterable[tuple[Any, ...]]) -> Rows:
    return {row[:6]: Row(*row) for row in rows}
