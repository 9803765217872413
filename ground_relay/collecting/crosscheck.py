"""Comparing the replicas. Each estimates the whole constellation, so each one checks the others."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from navcore.constants import Floats
from navcore.wire.envelope import Body

TOLERANCE_M = 0.01
"""How far apart replicas on different processors may put a satellite. Others must agree to the bit."""

IDENTICAL, CLOSE, UNCHECKED, DIVERGED, DISPUTED = "identical", "close", "unchecked", "diverged", "disputed"
WITHHOLDING = (DIVERGED, DISPUTED)

_Ballot = tuple[str, str]  # digest and platform


@dataclass
class Round:
    """The states that the replicas report for one epoch.

    Over a data network each names the ranges behind its state, its basis, and is compared within it.
    """

    ballots: dict[str, _Ballot] = field(default_factory=dict)  # by node
    _positions_m: dict[str, Floats] = field(default_factory=dict)  # by digest
    _bases: dict[str, str | None] = field(default_factory=dict)  # by node

    def add(self, node: str, replica: Body) -> bool:
        """Returns whether this is the first report to give the satellites' positions for that state."""
        digest = replica["digest"]
        self.ballots[node] = digest, replica["platform"]
        self._bases[node] = replica.get("basis")
        new = digest not in self._positions_m and replica["constellation_m"] is not None
        if new:
            self._positions_m[digest] = np.array(replica["constellation_m"], float)
        return new

    def verdict(self, node: str) -> str:
        alike = [ballot for other, ballot in self.ballots.items() if self._bases[other] == self._bases[node]]
        if len(alike) == 1:
            return UNCHECKED
        own, votes, half = self.ballots[node], Counter(alike), len(alike) / 2
        if sum(count for (digest, _), count in votes.items() if digest == own[0]) > half:
            return IDENTICAL
        carried = [a for a in votes if sum(count for b, count in votes.items() if self._agree(a, b)) > half]
        if own in carried and not self._outvoted_by_its_like(own, votes):
            return CLOSE
        return DIVERGED if carried else DISPUTED

    def _agree(self, a: _Ballot, b: _Ballot) -> bool:
        if a[0] == b[0] or a[1] == b[1]:
            return a[0] == b[0]
        first, second = self._positions_m.get(a[0]), self._positions_m.get(b[0])
        if first is None or second is None or first.shape != second.shape or first.size % 3:
            return False
        return bool((np.linalg.norm((first - second).reshape(-1, 3), axis=1) <= TOLERANCE_M).all())

    @staticmethod
    def _outvoted_by_its_like(own: _Ballot, votes: Counter[_Ballot]) -> bool:
        return any(platform == own[1] and count > votes[own] for (_, platform), count in votes.items())
