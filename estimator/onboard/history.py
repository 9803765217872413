"""An estimator's earlier states, from which it goes forward again when older ranges arrive.

A state is named by the ranges that went into it. So the satellites of one process share every state for
which they have heard the same, and a state that later arrivals have overtaken is simply never found again.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator.methods.epoch_cycle import Estimator
from estimator.onboard.range_store import RangeStore
from navcore.constants import Ints
from navcore.message.status import Event


class Basis(NamedTuple):
    """Names the ranges behind a state. States with one basis are equal to the bit."""

    epochs: int  # that the state has been through
    missed: int  # a checksum of the batches that expired before they were heard
    heard: bytes  # how many of those epochs' batches of each satellite it had

    def name(self) -> str:
        return f"{self.epochs}-{hashlib.sha256(self.missed.to_bytes(8) + self.heard).hexdigest()[:12]}"


@dataclass(slots=True)
class Knowledge:
    """What one satellite has heard."""

    heard: Ints  # its row of `Hearing.heard`
    missed: int = 0

    def basis(self, epochs: int) -> Basis:
        return Basis(epochs, self.missed, np.minimum(self.heard, epochs).astype("<i8").tobytes())


class State(NamedTuple):
    estimator: Estimator
    events: list[tuple[int, Event]]  # those on the way here that may still have to be told, by epoch


class History:
    def __init__(self, store: RangeStore, states: dict[Basis, State]) -> None:
        self._store, self.states = store, states

    def forward(self, knowledge: Knowledge, epochs: int) -> State:
        """A new state of so many epochs, made from the latest that is kept and still holds."""
        kept = sorted({basis.epochs for basis in self.states if basis.epochs <= epochs}, reverse=True)
        start = next(self.states[basis] for basis in map(knowledge.basis, kept) if basis in self.states)
        estimator, events = start.estimator.copy(), list(start.events)
        for sequence in range(estimator.next_sequence, epochs):
            epoch = self._store.epoch(sequence, knowledge.heard)
            events += ((sequence, event) for event in estimator.update(epoch))
        return State(estimator, events)

    def keep(self, wanted: Iterable[tuple[Knowledge, int]], events_from: int) -> None:
        """Have these states and no others. Each may build on those before it."""
        bases = set()
        for knowledge, epochs in sorted(wanted, key=lambda pair: pair[1]):
            bases.add(basis := knowledge.basis(epochs))
            if basis not in self.states:
                self.states[basis] = self.forward(knowledge, epochs)
        self.states = {basis: state for basis, state in self.states.items() if basis in bases}
        for state in self.states.values():
            state.events[:] = [pair for pair in state.events if pair[0] >= events_from]

    def hear(self, knowledge: Knowledge, heard: Ints, oldest: int) -> None:
        """Move `knowledge` on. A state of `oldest` epochs must be kept if it has heard less than that."""
        skipped = np.flatnonzero((knowledge.heard < oldest) & (heard > knowledge.heard)) if oldest else ()
        state = self.states[knowledge.basis(oldest)] if len(skipped) else None
        for owner in skipped:
            gap = hashlib.sha256(f"{owner} {knowledge.heard[owner]} {oldest}".encode()).digest()
            knowledge.missed = (knowledge.missed + int.from_bytes(gap[:8])) % 2**64
        knowledge.heard = heard
        if state:
            self.states[knowledge.basis(oldest)] = state
