"""What a term of the range model is, and what it is shown of an epoch."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import Screened
from estimator.filtering.stateful import Stateful
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.numerics.jit import kernel
from navcore.numerics.vector import dot, orbit_axes, plus, put, take, times
from navcore.orbits.nearby import move_point

SIGNATURE = 4
"""What a range sees of a fault at one end: a shift up, forwards and to the left, and a plain offset."""
OFFSET = 3
SIDES = 4
RECEIVER, TRANSMITTER, WHOLE, ALL_STATIONS = range(SIDES)
"""Whose fault it is. The last two have only an offset."""


@dataclass(slots=True)
class Ranges:
    """The ranges that a filter is about to take in."""

    epoch: Epoch
    points: Floats  # every end at the epoch's time, as `range_model.one_way` takes it
    signatures: Floats  # (ranges, SIDES, SIGNATURE)
    high: Ints  # the end with the higher index, which is the station if there is one
    repeated: Flags  # whether the range's link has given one before, so that the range tells of the noise

    def part(self, rows: slice) -> "Ranges":
        return Ranges(
            self.epoch.rows(rows), self.points, self.signatures[rows], self.high[rows], self.repeated[rows]
        )


class Term(Stateful):
    """A piece of the range model. It does nothing wherever it does not override a method."""

    kinds: ClassVar[tuple[Kind, ...]] = ()  # that it can `inflate`
    lasting: ClassVar = True  # False if `batch` has this term in its own fit

    def __init__(self, header: RunHeader) -> None:
        self._header, self._ends, self._satellites = header, header.ends, len(header.initial)
        self._laser = laser_ends(header)

    def corrected(self, epoch: Epoch, table: Parameters, points: Floats) -> Epoch:
        """The epoch without what is known of this term. `points` holds every end at the epoch's time."""
        return epoch

    def review(self, table: Parameters) -> None:
        """Before an epoch's rows are made: change priors, and retire parameters, by what has been learnt."""

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        """Give the rows this term's parameters, and add to the table those that are new."""

    def learn(self, rows: Rows, ranges: Ranges, screened: Screened, table: Parameters) -> None:
        """Take note of how some of the rows fitted."""

    def inflate(self, table: Parameters, kind: Kind, end: int, sigma_m: float, walk: float) -> None:
        """Let an end's parameters of `kind` have moved by `sigma_m`, and go on with at least that `walk`."""

    def biases(self, table: Parameters) -> list[Bias]:
        return []


class Terms(Stateful):
    """A filter's terms by name. Those that are not `lasting` come first."""

    def __init__(self, **terms: Term | None) -> None:
        present = {name: term for name, term in terms.items() if term}
        self._names = {
            hook: [name for name, term in present.items() if getattr(type(term), hook) is not plain]
            for hook, plain in vars(Term).items()
            if callable(plain)
        }
        vars(self).update(present)

    def that(self, hook: str) -> Iterator[Term]:
        """Those that override a method of `Term`."""
        return map(vars(self).__getitem__, self._names[hook])


def laser_ends(header: RunHeader) -> Flags:
    return np.array([False] * len(header.initial) + [station.laser for station in header.stations])


def both_ends(ends: Sequence[str], receiver: int, transmitter: int) -> str:
    return f"{ends[receiver]}<{ends[transmitter]}"


def sums_as_biases(table: Parameters, owners: Sequence[str], mix: Floats) -> list[Bias]:
    """Each row of `mix` times the state, with its σ."""
    used = np.flatnonzero(mix.any(axis=0))
    mix = mix[:, used]
    variances = np.einsum("ki,ij,kj->k", mix, table.rows_of(used)[:, used], mix)
    found = zip(owners, (mix @ table.state[used]).tolist(), np.sqrt(np.abs(variances)).tolist(), strict=True)
    return [Bias(*each) for each in found]


def ends_then(epoch: Epoch, points: Floats, satellites: int) -> Floats:
    """The receiver and the transmitter of each range at its time tag: (ranges, 2, 6)."""
    return _ends_then(points, satellites, epoch.time_ns, epoch.received_ns, epoch.receiver, epoch.transmitter)


@kernel
def _ends_then(
    points: Floats, satellites: int, now_ns: int, received_ns: Ints, receiver: Ints, transmitter: Ints
) -> Floats:
    ends = np.empty((len(received_ns), 2, 6))
    for k in range(len(received_ns)):
        for side, end in enumerate((receiver[k], transmitter[k])):
            move_point(points[end], (received_ns[k] - now_ns) / gst.SECOND, end >= satellites, ends[k, side])
    return ends


@kernel
def signatures_of(ends: Floats, high: Ints, satellites: int) -> Floats:
    """A station's axes are up, east and north. The whole system's offset is a second of the time tags."""
    signatures = np.zeros((len(ends), SIDES, SIGNATURE))
    for k in range(len(ends)):
        apart = plus(take(ends[k, 0], 0), -1.0, take(ends[k, 1], 0))
        direction = times(1 / math.sqrt(dot(apart, apart)), apart)
        for side in range(2):
            up, along, left = orbit_axes(take(ends[k, side], 0), take(ends[k, side], 3))
            seen = dot(up, direction), dot(along, direction), dot(left, direction)
            put(signatures[k, side], 0, times(1.0 - 2 * side, seen))
            signatures[k, side, OFFSET] = 1.0
        signatures[k, WHOLE, OFFSET] = -dot(plus(take(ends[k, 0], 3), -1.0, take(ends[k, 1], 3)), direction)
        signatures[k, ALL_STATIONS, OFFSET] = high[k] >= satellites
    return signatures
