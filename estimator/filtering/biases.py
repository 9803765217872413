"""A filter's bias states.

Every range carries a common bias, one for all inter-satellite links and one for all ground links,
and on top of it either its link's own or those of its terminals. A satellite has a receiving and a
transmitting terminal; a ground link has its station's alone.

How widely links' own biases scatter is learnt from the links that have ended.
"""

from typing import ClassVar

import numpy as np

from estimator.filtering.covariance import forget
from navcore.constants import Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.message.status import Bias
from navcore.numerics.jit import kernel

COMMON_SIGMA_M = 0.10
OWN_SIGMA_M = 0.03
COMMON_NAMES = ("all inter-satellite links", "all ground links")
COMMON = len(COMMON_NAMES)  # states, before the others
TERMS = 3  # of a row's tail: the common bias, and up to two more

_COMMON_WALK = 0.002**2 / 3600  # m²/s
_OWN_WALK = 0.002**2 / 3600
_LEAST_SIGMA_M = 0.01  # of a link between satellites. Ground links are too few to earn less than OWN_SIGMA_M
_LINKS_REMEMBERED = 200
_LINK, _RECEIVER, _TRANSMITTER, _LAST_SEEN = range(4)


class LinkBiases:
    """One state for each open link. A new link takes over the state of one that has ended."""

    STORED: ClassVar = {"_biases.slots": "slots", "_biases.scatter": "scatter"}

    def __init__(self, ends: tuple[str, ...], satellites: int, first: int) -> None:
        self._ends, self._satellites, self._first = ends, satellites, first
        self.slots = np.full((len(ends), 4), -1, dtype=np.int64)
        self.scatter = np.array([OWN_SIGMA_M**2])

    def sigmas_m(self) -> Floats:
        return np.array([COMMON_SIGMA_M] * COMMON + [OWN_SIGMA_M] * len(self.slots))

    def walks(self) -> Floats:
        """The variance that each state gains in a second."""
        return np.array([_COMMON_WALK] * COMMON + [_OWN_WALK] * len(self.slots))

    def shortfall(self, epoch: Epoch) -> int:
        """Make room for every link of `epoch`, and return how many states that adds."""
        missing = len(set(epoch.link.tolist())) - len(self.slots) if len(epoch) > len(self.slots) else 0
        if missing > 0:
            self.slots = np.pad(self.slots, ((0, missing), (0, 0)), constant_values=-1)
        return max(missing, 0)

    def assign(self, epoch: Epoch, state: Floats, lower: Floats, columns: Ints) -> None:
        """Write the bias states of each range into the first `TERMS` of its `columns`."""
        ends = epoch.link, epoch.receiver, epoch.transmitter
        memory = self.slots, self.scatter, self._first
        _assign_links(*ends, epoch.sequence, self._satellites, *memory, state, lower, columns)

    def owner(self, column: int) -> str:
        _, receiver, transmitter, _ = self.slots[column - self._first - COMMON]
        return f"{self._ends[receiver]}<{self._ends[transmitter]}"

    def _shares(self) -> list[tuple[int, int, float]]:
        """For each bias to report: its state, its common state, and its share of that."""
        return [
            (k, int(max(slot[_RECEIVER], slot[_TRANSMITTER]) >= self._satellites), 1.0)
            for k, slot in enumerate(self.slots)
            if slot[_LINK] >= 0
        ]

    def estimates(self, state: Floats, lower: Floats) -> list[Bias]:
        found = [
            Bias(name, float(state[k]), float(lower[k, k] ** 0.5))
            for k, name in enumerate(COMMON_NAMES, self._first)
        ]
        for index, kind, share in self._shares():
            own, common = self._first + COMMON + index, self._first + kind
            variance = lower[own, own] + 2 * share * lower[own, common] + share**2 * lower[common, common]
            found.append(
                Bias(self.owner(own), float(state[own] + share * state[common]), float(variance**0.5))
            )
        return found


class TerminalBiases(LinkBiases):
    """Two states for each satellite, then one for each station."""

    def __init__(self, ends: tuple[str, ...], satellites: int, first: int) -> None:
        super().__init__(ends, satellites, first)
        self.slots = np.zeros((len(ends) + satellites, 0), dtype=np.int64)

    def shortfall(self, epoch: Epoch) -> int:
        return 0

    def assign(self, epoch: Epoch, state: Floats, lower: Floats, columns: Ints) -> None:
        _assign_terminals(epoch.receiver, epoch.transmitter, self._satellites, self._first, columns)

    def owner(self, column: int) -> str:
        index = column - self._first - COMMON
        if index >= 2 * self._satellites:
            return self._ends[index - self._satellites]
        return f"{self._ends[index // 2]} {'transmit' if index % 2 else 'receive'}"

    def _shares(self) -> list[tuple[int, int, float]]:
        return [(k, 0, 0.5) if k < 2 * self._satellites else (k, 1, 1.0) for k in range(len(self.slots))]


@kernel
def _assign_terminals(receiver: Ints, transmitter: Ints, satellites: int, first: int, columns: Ints) -> None:
    for k in range(len(receiver)):
        last, own = max(receiver[k], transmitter[k]), first + COMMON
        if last >= satellites:
            columns[k, 0], columns[k, 1], columns[k, 2] = first + 1, own + satellites + last, -1
        else:
            columns[k, 0], columns[k, 1], columns[k, 2] = (
                first,
                own + 2 * receiver[k],
                own + 2 * transmitter[k] + 1,
            )


@kernel
def _find_link(slots: Ints, link: int) -> int:
    for slot in range(len(slots)):
        if slots[slot, _LINK] == link:
            return slot
    return -1


@kernel
def _assign_links(
    link: Ints,
    receiver: Ints,
    transmitter: Ints,
    sequence: int,
    satellites: int,
    slots: Ints,
    scatter: Floats,
    first: int,
    state: Floats,
    lower: Floats,
    columns: Ints,
) -> None:
    for k in range(len(link)):
        slot = _find_link(slots, link[k])
        if slot >= 0:
            slots[slot, _LAST_SEEN] = sequence
    for k in range(len(link)):
        station = max(receiver[k], transmitter[k], satellites - 1)
        slot = _find_link(slots, link[k])
        if slot < 0:
            # A link that merely lost a range must keep its state. So take that of the link which
            # this receiver or station had before, or else the one that has been silent longest.
            rank = sequence
            for other in range(len(slots)):
                held_by = max(slots[other, _RECEIVER], slots[other, _TRANSMITTER], satellites - 1)
                replaced = held_by == station and (
                    station >= satellites or slots[other, _RECEIVER] == receiver[k]
                )
                seen = slots[other, _LAST_SEEN]
                if seen < sequence and (-2 if replaced else seen) < rank:
                    slot, rank = other, -2 if replaced else seen
            own = first + COMMON + slot
            if slots[slot, _LINK] >= 0:
                square = min(state[own] ** 2 + lower[own, own], 16 * scatter[0])
                scatter[0] = max(scatter[0] + (square - scatter[0]) / _LINKS_REMEMBERED, _LEAST_SIGMA_M**2)
            slots[slot, _LINK], slots[slot, _LAST_SEEN] = link[k], sequence
            slots[slot, _RECEIVER], slots[slot, _TRANSMITTER] = receiver[k], transmitter[k]
            state[own] = 0.0
            forget(lower, own, max(scatter[0], OWN_SIGMA_M**2 if station >= satellites else 0.0))
        columns[k, 0], columns[k, 1], columns[k, 2] = (
            first + (station >= satellites),
            first + COMMON + slot,
            -1,
        )
