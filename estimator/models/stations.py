"""What may be wrong with a station for good: its coordinates, its delay, its clock and its time tags.

These parameters have a wide prior, so that a wrong station never drags the filter. `integrity.lasting` then
ties them to zero for each message, as far as the ranges allow.
"""

import numpy as np

from estimator.filtering.parameters import WALK, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import OFFSET, WHOLE, Ranges, Term
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

# The true place less the listed one.
COORDINATES = Kind("station up"), Kind("station east"), Kind("station north")
DELAY = Kind("station delay")
CLOCK = Kind("station clock")
TAGS = Kind("station tag offset")  # in metres, at a range rate of TAG_RATE_M_S
TAG_RATE_M_S = 500.0

WIDE_SIGMA_M = 30.0


class Stations(Term):
    kinds = (*COORDINATES, DELAY, CLOCK, TAGS)

    def __init__(self, header: RunHeader, *kinds: Kind) -> None:
        """Every station that ranges gets a parameter of each of `kinds`."""
        super().__init__(header)
        self._kinds = kinds
        self._axes = np.array(
            [COORDINATES.index(k) if k in COORDINATES else OFFSET + (k is TAGS) for k in kinds]
        )
        self.columns = np.full((len(self._ends), len(kinds)), -1)
        self.count = 0

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        first = rows.reserve(len(self._kinds))
        given = ranges.epoch.receiver, ranges.high, ranges.signatures, self._axes, self._satellites
        while (new := _fill(*given, self.columns, first, rows.tail_columns, rows.tail_partials)) >= 0:
            key = np.array([new])
            self.columns[new] = [table.add(kind, key, (key, key), WIDE_SIGMA_M**2)[0] for kind in self._kinds]
            self.count += len(self._kinds)

    def inflate(self, table: Parameters, kind: Kind, end: int, sigma_m: float, walk: float) -> None:
        """The parameter starts anew, with no tie to its past."""
        if kind in self._kinds and (column := self.columns[end, self._kinds.index(kind)]) >= 0:
            value_m = table.state[column]
            table.reset(np.array([column]), max(WIDE_SIGMA_M, sigma_m + abs(value_m)) ** 2)
            table.shift(column, -value_m)
            table.models[column, WALK] = walk


@kernel
def _fill(
    receiver: Ints,
    high: Ints,
    signatures: Floats,
    axes: Ints,
    satellites: int,
    columns: Ints,
    first: int,
    tail_columns: Ints,
    tail_partials: Floats,
) -> int:
    """Returns a station that has no parameters yet, or −1."""
    for k in range(len(high)):
        if high[k] >= satellites:
            if columns[high[k], 0] < 0:
                return high[k]
            side = 0 if receiver[k] == high[k] else 1
            for j in range(len(axes)):
                tail_columns[k, first + j] = columns[high[k], j]
                tail_partials[k, first + j] = (
                    signatures[k, side, axes[j]]
                    if axes[j] <= OFFSET
                    else signatures[k, WHOLE, OFFSET] / TAG_RATE_M_S
                )
    return -1
