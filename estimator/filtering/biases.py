"""A filter's bias states.

Every range carries a common bias, one for all inter-satellite links and one for all ground links,
and on top of it either its link's own or those of its terminals. A satellite has a receiving and a
transmitting terminal; a ground link has its station's alone. A laser is calibrated, and has no
share in the common bias.

How widely links' own biases scatter is learnt from the links that have ended.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from estimator.filtering.covariance import forget
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.numerics.jit import kernel

COMMON_SIGMA_M = 0.10
OWN_SIGMA_M = 0.03
LASER_SIGMA_M = 0.02  # of a pass
COMMON_NAMES = ("all inter-satellite links", "all ground links")
COMMON = len(COMMON_NAMES)  # states, before the others
TERMS = 3  # of a row's tail: the common bias, and up to two more

_COMMON_WALK = 0.002**2 / 3600  # m²/s
_OWN_WALK = 0.002**2 / 3600
_LEAST_SIGMA_M = 0.01  # of a link between satellites. Ground links are too few to earn less than OWN_SIGMA_M
_LINKS_REMEMBERED = 200
_WIDEST_JUMP_M = 100.0
_LINK, _RECEIVER, _TRANSMITTER, _LAST_SEEN = range(4)


class Biases(ABC):
    """The states from `first` on, and which of them each range has."""

    STORED: ClassVar[dict[str, str]]

    def __init__(self, header: RunHeader, first: int) -> None:
        self._ends, self._satellites, self._first = header.ends, len(header.initial), first
        self._laser = laser_ends(header)

    def walks(self) -> Floats:
        """The variance that each state gains in a second, for those that there are from the start."""
        return np.zeros(0)

    @abstractmethod
    def forget(self, lower: Floats) -> None:
        """Give the states their prior, in a covariance that is zero for them."""

    @abstractmethod
    def assign(self, epoch: Epoch, state: Floats, lower: Floats, columns: Ints) -> int:
        """Write the bias states of each range into the first `TERMS` of its `columns`, and return 0.

        Or return how many states have to be added before it is called again.
        """

    def noise_m(self, epoch: Epoch) -> Floats:
        return epoch.sigma_m

    def ground_sigma_m(self) -> float:
        """How far a ground link's bias may be from what earlier links showed."""
        return OWN_SIGMA_M

    def learn(self, epoch: Epoch, columns: Ints, z: Floats, precision: Floats) -> None:  # noqa: B027
        """Take note of how far out each range was, by the σ that `precision` gives."""

    def reopen(self, satellite: int, miss_m: float, lower: Floats) -> None:  # noqa: B027
        """Take note that a satellite's ranges keep missing."""

    @abstractmethod
    def owner(self, column: int) -> str: ...

    @abstractmethod
    def estimates(self, state: Floats, lower: Floats) -> list[Bias]: ...


def laser_ends(header: RunHeader) -> Flags:
    return np.array([False] * len(header.initial) + [station.laser for station in header.stations])


class LinkBiases(Biases):
    """One state for each open link. A new link takes over the state of one that has ended."""

    STORED: ClassVar = {"_biases.slots": "slots", "_biases.scatter": "scatter"}

    def __init__(self, header: RunHeader, first: int) -> None:
        super().__init__(header, first)
        self.slots = np.full((len(self._ends), 4), -1, dtype=np.int64)
        self.scatter = np.array([OWN_SIGMA_M**2])

    def forget(self, lower: Floats) -> None:
        sigmas_m = np.array([COMMON_SIGMA_M] * COMMON + [OWN_SIGMA_M] * len(self.slots))
        np.fill_diagonal(lower[self._first :, self._first :], sigmas_m**2)

    def walks(self) -> Floats:
        return np.array([_COMMON_WALK] * COMMON + [_OWN_WALK] * len(self.slots))

    def assign(self, epoch: Epoch, state: Floats, lower: Floats, columns: Ints) -> int:
        missing = len(set(epoch.link.tolist())) - len(self.slots) if len(epoch) > len(self.slots) else 0
        if missing > 0:
            self.slots = np.pad(self.slots, ((0, missing), (0, 0)), constant_values=-1)
            return missing
        ends = epoch.link, epoch.receiver, epoch.transmitter
        memory = self.slots, self.scatter, self._first
        _assign_links(*ends, epoch.sequence, self._satellites, self._laser, *memory, state, lower, columns)
        return 0

    def ground_sigma_m(self) -> float:
        return max(float(self.scatter[0]) ** 0.5, OWN_SIGMA_M)

    def owner(self, column: int) -> str:
        _, receiver, transmitter, _ = self.slots[column - self._first - COMMON]
        return f"{self._ends[receiver]}<{self._ends[transmitter]}"

    def _shares(self) -> list[tuple[int, int, float]]:
        """For each bias to report: its state, its common state, and its share of that."""
        last = self.slots[:, _RECEIVER:_LAST_SEEN].max(axis=1).tolist()
        return [
            (k, int(end >= self._satellites), float(not self._laser[end]))
            for k, end in enumerate(last)
            if end >= 0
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
    """Two states for each satellite, then one for each station.

    Dual links see only the mean of a satellite's two delays, so with clocks it has one state.
    """

    def __init__(self, header: RunHeader, first: int) -> None:
        super().__init__(header, first)
        self._sides = ("mean",) if header.settings.clocks == "estimated" else ("receive", "transmit")
        self._in_ring = len(self._sides) * self._satellites
        self.slots = np.zeros((self._in_ring + len(header.stations), 0), dtype=np.int64)

    def assign(self, epoch: Epoch, state: Floats, lower: Floats, columns: Ints) -> int:
        layout = self._satellites, len(self._sides), self._laser, self._first
        _assign_terminals(epoch.receiver, epoch.transmitter, *layout, columns)
        return 0

    def reopen(self, satellite: int, miss_m: float, lower: Floats) -> None:
        """Over dual links, a delay that jumps shows in all of a satellite's ranges, as its orbit would."""
        if len(self._sides) == 1:
            own = self._first + COMMON + satellite
            lower[own, own] += min(3 * miss_m, _WIDEST_JUMP_M) ** 2

    def owner(self, column: int) -> str:
        index = column - self._first - COMMON
        if index >= self._in_ring:
            return self._ends[index - self._in_ring + self._satellites]
        satellite, side = divmod(index, len(self._sides))
        return f"{self._ends[satellite]} {self._sides[side]}"

    def _shares(self) -> list[tuple[int, int, float]]:
        stations = enumerate(self._laser[self._satellites :].tolist(), self._in_ring)
        return [(k, 0, 0.5) for k in range(self._in_ring)] + [(k, 1, 1.0 - laser) for k, laser in stations]


@kernel
def _assign_terminals(
    receiver: Ints, transmitter: Ints, satellites: int, sides: int, laser: Flags, first: int, columns: Ints
) -> None:
    for k in range(len(receiver)):
        last, own = max(receiver[k], transmitter[k]), first + COMMON
        if last >= satellites:
            columns[k, 0] = -1 if laser[last] else first + 1
            columns[k, 1], columns[k, 2] = own + (sides - 1) * satellites + last, -1
        else:
            columns[k, 0] = first
            columns[k, 1], columns[k, 2] = own + sides * receiver[k], own + sides * (transmitter[k] + 1) - 1


@kernel
def find_link(slots: Ints, link: int) -> int:
    """The row that has `link` in its first column, or −1."""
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
    laser: Flags,
    slots: Ints,
    scatter: Floats,
    first: int,
    state: Floats,
    lower: Floats,
    columns: Ints,
) -> None:
    for k in range(len(link)):
        slot = find_link(slots, link[k])
        if slot >= 0:
            slots[slot, _LAST_SEEN] = sequence
    for k in range(len(link)):
        station = max(receiver[k], transmitter[k], satellites - 1)
        slot = find_link(slots, link[k])
        if slot < 0:
            # A link that merely lost a range must keep its state. So take that of the link which
            # this receiver or station had before, or else the one that has been silent longest.
            rank = sequence + 1
            for other in range(len(slots)):
                held_by = max(slots[other, _RECEIVER], slots[other, _TRANSMITTER], satellites - 1)
                replaced = held_by == station and (
                    station >= satellites or slots[other, _RECEIVER] == receiver[k]
                )
                seen = slots[other, _LAST_SEEN]
                # A laser is silent for minutes within its pass.
                turn = -2 if replaced else sequence if laser[held_by] else seen
                if seen < sequence and turn < rank:
                    slot, rank = other, turn
            own = first + COMMON + slot
            if slots[slot, _LINK] >= 0 and not laser[max(slots[slot, _RECEIVER], slots[slot, _TRANSMITTER])]:
                square = min(state[own] ** 2 + lower[own, own], 16 * scatter[0])
                scatter[0] = max(scatter[0] + (square - scatter[0]) / _LINKS_REMEMBERED, _LEAST_SIGMA_M**2)
            slots[slot, _LINK], slots[slot, _LAST_SEEN] = link[k], sequence
            slots[slot, _RECEIVER], slots[slot, _TRANSMITTER] = receiver[k], transmitter[k]
            state[own] = 0.0
            variance = max(scatter[0], OWN_SIGMA_M**2 if station >= satellites else 0.0)
            forget(lower, own, LASER_SIGMA_M**2 if laser[station] else variance)
        columns[k, 0], columns[k, 1], columns[k, 2] = (
            -1 if laser[station] else first + (station >= satellites),
            first + COMMON + slot,
            -1,
        )
