"""What may be wrong with a station: its coordinates, its delay, its clock and its time tags.

Each is the sum of one parameter for each onset: a lasting fault, an older step and the newest step. With a
prior of a millimetre, such a parameter leaves the filter as it is, and yet records what its fault would have
done to it. `integrity.mixture` weighs the faults from that. A lasting fault begins with a wide prior, so that
a wrong station never drags the filter.
"""

import numpy as np

from estimator.filtering.parameters import PRIOR, Kind, Parameters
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

LASTING, OLDER, NEWEST = ONSETS = range(3)

_EXACT_M = 0.001
_KEPT = 0.7  # of the older step, when the newest is merged into it


class Stations(Term):
    def __init__(self, header: RunHeader, *kinds: Kind) -> None:
        """Every station that ranges gets parameters of each of `kinds`."""
        super().__init__(header)
        self._kinds = kinds
        self._axes = np.array(
            [COORDINATES.index(k) if k in COORDINATES else OFFSET + (k is TAGS) for k in kinds]
        )
        self.columns = np.full((len(self._ends), len(ONSETS), len(kinds)), -1)
        self.count = 0  # of the stations that have any
        listed_m = [0.0] * self._satellites + [station.sigma_m for station in header.stations]
        self._sound = np.full(self.columns.shape, _EXACT_M**2)
        self._sound[:, LASTING] += np.outer(np.square(listed_m), [kind in COORDINATES for kind in kinds])

    @property
    def own_kinds(self) -> tuple[Kind, ...]:
        return self._kinds

    @property
    def present(self) -> Ints:
        return (self.columns[:, 0, 0] >= 0).nonzero()[0]

    @property
    def sound(self) -> Floats:
        """The prior variances of stations that are as they were listed, in the shape of `columns`."""
        return self._sound

    def totals(self, state: Floats) -> Floats:
        """By end and kind."""
        return (state[self.columns] * (self.columns >= 0)).sum(axis=1)

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        first = rows.reserve(self.columns[0].size)
        given = ranges.epoch.receiver, ranges.high, ranges.signatures, self._axes, self._satellites
        while (new := _fill(*given, self.columns, first, rows.tail_columns, rows.tail_partials)) >= 0:
            numbers, owners = new + len(self._ends) * np.array(ONSETS), np.full(len(ONSETS), new)
            for k, kind in enumerate(self._kinds):
                variances = self._sound[new, :, k].copy()
                self.columns[new, :, k] = table.add(kind, numbers, (owners, owners), variances)
            table.inflate(self.columns[new, LASTING], WIDE_SIGMA_M**2)
            self.count += 1

    def age(self, table: Parameters, stations: Ints) -> None:
        """Merge these stations' newest steps into the older ones, and let new steps begin now.

        The weighted mean of two steps stands for one at some time between theirs.
        """
        older, newest = (self.columns[stations, onset].ravel() for onset in (OLDER, NEWEST))
        table.merge(older, newest, _KEPT, 1 - _KEPT)
        both = np.append(older, newest)
        table.inflate(both, _EXACT_M**2 - table.models[both, PRIOR])
        table.models[both, PRIOR] = _EXACT_M**2

    def reopen(self, table: Parameters, stations: Ints, sigma_m: float, faults: Floats) -> None:
        """Their parameters begin anew. The filter keeps their past ranges, as having had faults so large."""
        columns, sound = self.columns[stations], self._sound[stations]
        values_m = np.abs(self.totals(table.state)[stations])
        table.set_priors(columns.ravel(), (sound + faults).ravel())
        table.reset(columns.ravel(), sound.ravel())
        table.shift(columns, -table.state[columns])
        table.inflate(columns[:, LASTING], np.maximum(WIDE_SIGMA_M, sigma_m + values_m) ** 2)

    def totalled(self, table: Parameters) -> Parameters:
        """Leave `table`, which is a copy, one parameter of each kind for each station."""
        columns = self.columns[self.present]
        for onset in (OLDER, NEWEST):
            table.merge(columns[:, LASTING].ravel(), columns[:, onset].ravel(), 1.0, 1.0)
            table.retire(columns[:, onset].ravel())
        return table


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
            if columns[high[k], 0, 0] < 0:
                return high[k]
            side = 0 if receiver[k] == high[k] else 1
            for j in range(len(axes)):
                partial = (
                    signatures[k, side, axes[j]]
                    if axes[j] <= OFFSET
                    else signatures[k, WHOLE, OFFSET] / TAG_RATE_M_S
                )
                for onset in range(columns.shape[1]):
                    place = first + onset * len(axes) + j
                    tail_columns[k, place], tail_partials[k, place] = columns[high[k], onset, j], partial
    return -1
