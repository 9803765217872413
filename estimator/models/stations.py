"""What may be wrong with a station: its coordinates, its delay and its drift, its clock and its time tags.

Each is the sum of one parameter for each onset: a lasting fault, an older step and the newest step. With a
prior of 0.2 mm, such a parameter leaves the filter as it is, and yet records what its fault would have
done to it. `integrity.mixture` weighs the faults from that. A lasting fault begins with a wide prior, so that
a wrong station never drags the filter.
"""

import math

import numpy as np

from estimator.filtering.parameters import PRIOR, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import OFFSET, WHOLE, Ranges, Term
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

# The true place less the listed one.
COORDINATES = Kind("station up"), Kind("station east"), Kind("station north")
DELAY = Kind("station delay")
DRIFT = Kind("station delay rate")  # in metres an hour
CLOCK = Kind("station clock")
TAGS = Kind("station tag offset")  # in metres, at a range rate of TAG_RATE_M_S
TAG_RATE_M_S = 500.0

WIDE_SIGMA_M = 30.0

LASTING, OLDER, NEWEST = ONSETS = range(3)

EXACT_M = 0.0002  # at a millimetre, these parameters would cost some per cent of accuracy
ERA_NS = 10 * gst.MINUTE  # so often the newest steps begin anew

_KEPT = 0.7  # of the older step, when the newest is merged into it
# Over days, what `ekf` misses of the forces would add up to a case against all stations' coordinates.
_LASTING_KEPT = math.exp(-ERA_NS / (6 * gst.HOUR))


class Stations(Term):
    def __init__(self, header: RunHeader, *kinds: Kind) -> None:
        """Every station that ranges gets parameters of each of `kinds`."""
        super().__init__(header)
        self._kinds = kinds
        self._axes = np.array(
            [COORDINATES.index(k) if k in COORDINATES else OFFSET + (k is TAGS) for k in kinds]
        )
        self.columns = np.full((len(self._ends), len(ONSETS), len(kinds)), -1)
        self._drift = kinds.index(DRIFT) if DRIFT in kinds else -1
        self.onsets_h = np.zeros((len(self._ends), len(ONSETS)))  # from the run's start, of each drift
        self.count = 0  # of the stations that have any
        listed_m = [0.0] * self._satellites + [station.sigma_m for station in header.stations]
        self._listed = np.outer(np.square(listed_m), [kind in COORDINATES for kind in kinds])
        # What a station's stated σ allows for is no fault, and has parameters of its own.
        self.listed = np.full((len(self._ends), int(self._listed.any()), len(kinds)), -1)

    @property
    def own_kinds(self) -> tuple[Kind, ...]:
        return self._kinds

    @property
    def present(self) -> Ints:
        return (self.columns[:, 0, 0] >= 0).nonzero()[0]

    def _hours(self, table: Parameters) -> float:
        return (table.time_ns - self._header.start_ns) / gst.HOUR

    def totals(self, table: Parameters, state: Floats) -> Floats:
        """By end and kind, of a state like the table's. A delay includes what it has drifted."""
        columns = np.hstack([self.columns, self.listed])
        values = state[columns] * (columns >= 0)
        if self._drift >= 0:
            drifted_m = values[:, : len(ONSETS), self._drift] * (self._hours(table) - self.onsets_h)
            values[:, : len(ONSETS), self._kinds.index(DELAY)] += drifted_m
        return values.sum(axis=1)

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        given = ranges.epoch.receiver, ranges.high, ranges.signatures, self._axes, self._satellites
        drift = self._drift, self._hours(table), self.onsets_h
        first = rows.reserve(self.columns[0].size)
        while (new := _fill(*given, *drift, self.columns, first, rows.tail_columns, rows.tail_partials)) >= 0:
            self._add_station(table, new)
        if self.listed.size:
            first = rows.reserve(len(self._kinds))
            _fill(*given, *drift, self.listed, first, rows.tail_columns, rows.tail_partials)

    def _add_station(self, table: Parameters, end: int) -> None:
        numbers, owners = end + len(self._ends) * np.arange(len(ONSETS) + 1), np.full(len(ONSETS) + 1, end)
        for k, kind in enumerate(self._kinds):
            variances = np.array([WIDE_SIGMA_M**2, EXACT_M**2, EXACT_M**2, self._listed[end, k]])
            columns = table.add(kind, np.where(variances, numbers, -1), (owners, owners), variances)
            self.columns[end, :, k], self.listed[end, :, k] = columns[:-1], columns[-1]
        self.count, self.onsets_h[end] = self.count + 1, self._hours(table)

    def age(self, table: Parameters, stations: Ints) -> None:
        """An era is over. These stations' newest steps are merged into the older ones, and begin anew.

        The weighted mean of two steps stands for one at some time between theirs.
        """
        lasting, older, newest = (self.columns[stations, onset].ravel() for onset in ONSETS)
        table.fade(tight := lasting[table.models[lasting, PRIOR] == EXACT_M**2], _LASTING_KEPT)
        table.models[tight, PRIOR] *= _LASTING_KEPT**2
        table.merge(older, newest, _KEPT, 1 - _KEPT)
        faded = np.concatenate([tight, older, newest])
        table.inflate(faded, EXACT_M**2 - table.models[faded, PRIOR])
        table.models[faded, PRIOR] = EXACT_M**2
        onsets_h, now_h = self.onsets_h[stations], self._hours(table)
        fading = table.models[self.columns[stations, LASTING, self._drift], PRIOR] == EXACT_M**2
        onsets_h[fading, LASTING] += (1 - _LASTING_KEPT) * (now_h - onsets_h[fading, LASTING])
        onsets_h[:, OLDER] += (1 - _KEPT) * (onsets_h[:, NEWEST] - onsets_h[:, OLDER])
        onsets_h[:, NEWEST] = now_h
        self.onsets_h[stations] = onsets_h

    def reopen(self, table: Parameters, stations: Ints, sigma_m: float, faults: Floats) -> None:
        """Their parameters begin anew. The filter keeps their past ranges, as having had faults so large."""
        columns = self.columns[stations]
        values_m = np.abs(self.totals(table, table.state)[stations])
        table.set_priors(columns.ravel(), faults.ravel() + EXACT_M**2)
        table.reset(columns.ravel(), EXACT_M**2)
        table.shift(columns, -table.state[columns])
        table.inflate(columns[:, LASTING], np.maximum(WIDE_SIGMA_M, sigma_m + values_m) ** 2)
        self.onsets_h[stations] = self._hours(table)

    def totalled(self, table: Parameters) -> Parameters:
        """Leave `table`, which is a copy, one parameter of each kind for each station."""
        for end in self.present if self._drift >= 0 else ():
            for columns, onset_h in zip(self.columns[end], self.onsets_h[end], strict=True):
                delay, rate = columns[self._kinds.index(DELAY)], columns[self._drift]
                table.add_copy(delay, rate, self._hours(table) - onset_h)
        lasting, *others = np.hstack([self.columns, self.listed]).transpose(1, 0, 2)
        for other in others:
            table.merge(lasting[other >= 0], other[other >= 0], 1.0, 1.0)
            table.retire(other[other >= 0])
        return table


@kernel
def _fill(
    receiver: Ints,
    high: Ints,
    signatures: Floats,
    axes: Ints,
    satellites: int,
    drift: int,
    now_h: float,
    onsets_h: Floats,
    columns: Ints,
    first: int,
    tail_columns: Ints,
    tail_partials: Floats,
) -> int:
    """Returns the first station that has no parameters, or −1."""
    lacking = -1
    for k in range(len(high) - 1, -1, -1):
        if high[k] >= satellites:
            if columns[high[k], 0, 0] < 0:
                lacking = high[k]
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
                    if j == drift:
                        tail_partials[k, place] *= now_h - onsets_h[high[k], onset]
    return lacking
