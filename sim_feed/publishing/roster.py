"""Who follows the feed, how far each has come, and how long the feed waits for them."""

import logging
from collections.abc import Collection, Iterable, Sequence

from navcore.wire.keys import RELAY
from navcore.wire.transport import Deadline

PATIENCE_S = 30.0
_PATIENCE_AMONG_PEERS_S = 5.0


class Roster:
    """A follower that holds the feed up and shows no progress is left behind, to catch up by backfill."""

    def __init__(
        self, satellites: Sequence[str], external: Collection[str], wait_s: float | None, supervised: bool
    ) -> None:
        """`wait_s` is for all to join. If our own processes are `supervised`, the feed always waits."""
        self._external, self._supervised = external, supervised
        self._missing = dict.fromkeys((*satellites, RELAY))
        self._speaks_for: dict[str, Sequence[str]] = {}
        self._next: dict[str, int] = {}
        self._left_behind: set[str] = set()  # but waited for at the end
        self._given_up: set[str] = set()
        self._joining = Deadline(wait_s)
        self.note_progress()

    def greet(self, node: str, satellites: Sequence[str]) -> None:
        self._speaks_for[node] = satellites

    def acknowledge(self, node: str, sequence: int) -> None:
        if node in self._speaks_for and self._next.get(node) != sequence:
            self._next[node] = sequence
            self._left_behind.discard(node)
            self._given_up.discard(node)
            self.note_progress()
            for name in (node, *self._speaks_for[node]):
                self._missing.pop(name, None)

    def note_progress(self) -> None:
        self._patience, self._among_peers = Deadline(PATIENCE_S), Deadline(_PATIENCE_AMONG_PEERS_S)

    def slowest(self, needed: int) -> int | None:
        """The epoch that the slowest follower is at, or None while some have yet to join.

        The caller cannot go on until it reaches `needed`. With no follower, the result is `needed`.
        """
        if not self._joined():
            return None
        following = {n: at for n, at in self._next.items() if n not in self._left_behind | self._given_up}
        late = [node for node, at in following.items() if at < needed]
        if self._patience.passed:
            self._given_up.update(self._give_up_on(late))
        estimators = following.keys() - {RELAY, *self._external}
        if self._among_peers.passed and estimators.difference(late):
            self._left_behind |= estimators.intersection(late)
        gone = self._left_behind | self._given_up
        return min((at for node, at in following.items() if node not in gone), default=needed)

    def all_done(self, count: int, closing: bool) -> bool:
        """Whether all have acknowledged `count` epochs, and our own the `closing` of an open-ended run."""
        late = [
            node
            for node, at in self._next.items()
            if node not in self._given_up and at < count + (closing and node not in self._external)
        ]
        if self._patience.passed:
            self._given_up.update(self._give_up_on(late))
        return self._joined() and self._given_up.issuperset(late)

    def _joined(self) -> bool:
        if self._missing and self._joining.passed:
            for name in self._give_up_on(self._missing):
                del self._missing[name]
        return not self._missing

    def _give_up_on(self, names: Iterable[str]) -> list[str]:
        if unsure := [name for name in names if name in self._external or not self._supervised]:
            logging.getLogger(__name__).warning("the feed goes on without %s", ", ".join(unsure))
        return unsure
