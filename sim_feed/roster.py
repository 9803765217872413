"""Who follows the feed, how far each has come, and how long the feed waits for them."""

import logging
from collections.abc import Sequence

from navcore.keys import RELAY
from navcore.transport import Deadline

PATIENCE_S = 30.0


class Roster:
    """A follower that holds the feed up and shows no progress is left behind, to catch up by backfill."""

    def __init__(self, satellites: Sequence[str], wait_s: float | None) -> None:
        self._missing = dict.fromkeys((*satellites, RELAY))
        self._speaks_for: dict[str, Sequence[str]] = {}
        self._next: dict[str, int] = {}
        self._left_behind: set[str] = set()
        self._joining, self._patience = Deadline(wait_s), Deadline(PATIENCE_S)

    def greet(self, node: str, satellites: Sequence[str]) -> None:
        self._speaks_for[node] = satellites

    def acknowledge(self, node: str, sequence: int) -> None:
        if node in self._speaks_for and self._next.get(node) != sequence:
            self._next[node] = sequence
            self._left_behind.discard(node)
            self._patience = Deadline(PATIENCE_S)
            for name in (node, *self._speaks_for[node]):
                self._missing.pop(name, None)

    def note_publishing(self) -> None:
        self._patience = Deadline(PATIENCE_S)

    def slowest(self, needed: int, last: int) -> int:
        """The epoch that the slowest follower is at, or -1 while some have yet to join.

        The caller cannot go on until that is `needed`. It is `last` if nobody follows.
        """
        if self._missing and not self._joining.passed:
            return -1
        behind = [n for n, at in self._next.items() if at < needed and n not in self._left_behind]
        if self._missing or (behind and self._patience.passed):
            logging.getLogger(__name__).warning("going on without %s", ", ".join(self._missing or behind))
            self._left_behind.update(() if self._missing else behind)
            self._missing.clear()
        return min((at for node, at in self._next.items() if node not in self._left_behind), default=last)
