"""Who follows the feed, how far each has come, and how long the feed waits for them."""

import logging
from collections.abc import Collection, Iterable, Sequence

from navcore.wire.keys import RELAY
from navcore.wire.transport import Deadline

PATIENCE_S = 30.0


class Roster:
    """A follower that holds the feed up and shows no progress is left behind, to catch up by backfill."""

    def __init__(self, satellites: Sequence[str], wait_s: float | None, sure: Collection[str]) -> None:
        """`wait_s` is for all to join. Those that are `sure` are waited for however long they take."""
        self._sure = sure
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
        if self._missing and self._joining.passed:
            for name in self._give_up_on(self._missing):
                del self._missing[name]
        if self._missing:
            return -1
        following = {node: at for node, at in self._next.items() if node not in self._left_behind}
        if self._patience.passed:
            self._left_behind.update(self._give_up_on(node for node, at in following.items() if at < needed))
        return min((at for node, at in following.items() if node not in self._left_behind), default=last)

    def _give_up_on(self, names: Iterable[str]) -> list[str]:
        if unsure := [name for name in names if name not in self._sure]:
            logging.getLogger(__name__).warning("the feed goes on without %s", ", ".join(unsure))
        return unsure
