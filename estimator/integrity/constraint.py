"""Which of a filter's station parameters are loose, and what the mixture last made of those.

The mixture does not depend on their priors in the filter. But with a tight prior the filter would reject the
ranges of a faulty station, and with a loose one it cannot check those of a sound one.
"""

import numpy as np

from estimator.filtering import covariance as algebra
from estimator.filtering.parameters import PRIOR, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import inverse_cholesky
from estimator.filtering.stateful import Stateful
from estimator.integrity.hypotheses import CHECKED_PRIOR, DOUBTED_PRIOR, UNCHECKED_PRIOR
from estimator.integrity.mixture import Mixture, weigh
from estimator.models.filter import Filter
from estimator.models.stations import CLOCK, DELAY, DRIFT, EXACT_M, LASTING, ONSETS, WIDE_SIGMA_M
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

_SOUND_M = 0.05  # a smaller fault passes for a link's bias
_UNCALIBRATED_M = 1.0  # or for the delays that such a station has anyway
_STEPPED = 0.95  # the weight at which a step counts as found
_PROBATION_NS = 3 * gst.HOUR  # by then a station has ranged in enough directions to have shown any fault
_LOOSE_NS = gst.HOUR  # of that it is kept loose, or for all of it after an alarm


class Constraint(Stateful):
    def __init__(self, header: RunHeader) -> None:
        self._uncalibrated = (DELAY, DRIFT, CLOCK) * (header.settings.biases == "uncalibrated")
        self.columns, self.mean, self.covariance = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
        self.likeliest = np.zeros(0)  # the values that go with that covariance
        self.count = 0  # of the stations that were weighed
        self.probation_ns = np.zeros(len(header.ends), np.int64)  # each station's end of it, or zero
        self.priors = np.full(len(header.ends), UNCHECKED_PRIOR)  # of each station's lasting faults

    def weigh(self, of: Filter) -> Mixture:
        overdue_s = np.maximum(of.table.time_ns - self.probation_ns, 0) * (self.probation_ns > 0) / gst.SECOND
        return weigh(of.table, of.stations, self.priors, of.pull * overdue_s)

    def reopen(self, of: Filter, stations: Ints, sigma_m: float, faulty_from: int) -> None:
        """These stations may be off by any amount from now on.

        The filter also gives up what they have told it, as far back as that onset. With `len(ONSETS)` there
        was no alarm. A step is never found at its very epoch, so its own parameters would misjudge its size.
        """
        table, weighed = of.table, np.isin(of.stations.present, stations)
        if len(stations := of.stations.present[weighed]):
            faults = self.weigh(of).squares[weighed]
            priors = table.models[of.stations.columns[stations, faulty_from:], PRIOR]
            faults[:, faulty_from:] = np.maximum(priors, WIDE_SIGMA_M**2)
            of.stations.reopen(table, stations, sigma_m, faults)
            prior = DOUBTED_PRIOR if faulty_from in ONSETS else UNCHECKED_PRIOR
            self.priors[stations] = np.maximum(self.priors[stations], prior)
            self.probation_ns[stations] = table.time_ns + _PROBATION_NS

    def review(self, of: Filter) -> Mixture:
        """Weigh the hypotheses, and let the filter's priors follow."""
        table, present = of.table, of.stations.present
        table.catch_up()
        if self.count < len(present):
            self.probation_ns[present[self.probation_ns[present] == 0]] = table.time_ns + _PROBATION_NS
        self.priors[present[self.probation_ns[present] <= table.time_ns]] = CHECKED_PRIOR
        mixture = self.weigh(of)
        if np.count_nonzero(stepped := mixture.weights @ mixture.steps > _STEPPED):
            self.reopen(of, present[stepped], 0.0, LASTING + 1)
            mixture = self.weigh(of)

        columns = mixture.columns[:, LASTING]
        room_m = [
            _UNCALIBRATED_M if kind in self._uncalibrated else _SOUND_M for kind in of.stations.own_kinds
        ]
        loose = mixture.squares[:, LASTING] > np.square(room_m)
        left_ns = self.probation_ns[present] - table.time_ns
        loose[left_ns > np.where(self.priors[present] == DOUBTED_PRIOR, 0, _PROBATION_NS - _LOOSE_NS)] = True
        priors = table.models[columns, PRIOR]
        wanted = np.where(loose, np.maximum(priors, WIDE_SIGMA_M**2), EXACT_M**2)
        if np.count_nonzero(changed := wanted != priors):
            table.set_priors(columns[changed], wanted[changed])
            mixture = self.weigh(of)
        self.columns, self.count = columns[loose], len(present)
        if len(self.columns) or len(self.mean):
            self.mean = mixture.state[self.columns]
            self.likeliest, self.covariance = mixture.likeliest(self.columns)
        return mixture

    def state(self, table: Parameters) -> Floats:
        """The filter's state, given the stations as they were last weighed."""
        return self._given(table, self.mean)

    def _given(self, table: Parameters, values: Floats) -> Floats:
        if not len(values):
            return table.state
        return table.state + table.carried(_change(table.state, table.lower, self.columns, values))

    def innovations_m(self, table: Parameters, rows: Rows) -> Floats | None:
        """Those against that state, if it is not the filter's own."""
        if not len(self.columns):
            return None
        moved = self.state(table) - table.state
        return rows.innovation[: rows.count] - algebra.products(moved[None], *rows.sparse, rows.count)[:, 0]

    def likeliest_state(self, table: Parameters) -> Floats:
        return self._given(table, self.likeliest)

    def spread(self, table: Parameters, rows: Rows) -> Floats:
        """The variance of each row, by the likeliest hypothesis of that time."""
        return np.abs(algebra.variances(table.lower, *rows.sparse, rows.count) + self.changes(table, rows))

    def changes(self, table: Parameters, rows: Rows) -> Floats | float:
        """What that hypothesis adds to the variance that the filter gives each row. It is negative."""
        if not len(self.columns):
            return 0.0
        whole = table.rows_of(self.columns)
        cross = algebra.products(whole, *rows.sparse, rows.count)
        gains = cross @ algebra.inverse(whole[:, self.columns])
        return ((gains @ self.covariance - cross) * gains).sum(axis=1)


@kernel
def _change(state: Floats, lower: Floats, columns: Ints, values: Floats) -> Floats:
    size, change = len(columns), np.zeros(len(state))
    loose, root, weights = np.empty((size, size)), np.empty((size, size)), np.zeros(size)
    for i in range(size):
        for j in range(size):
            loose[i, j] = lower[max(columns[i], columns[j]), min(columns[i], columns[j])]
    if inverse_cholesky(loose, np.zeros(size, np.bool_), root):
        for i in range(size):
            white = 0.0
            for j in range(i + 1):
                white += root[i, j] * (values[j] - state[columns[j]])
            for j in range(i + 1):
                weights[j] += root[i, j] * white
    for k, column in enumerate(columns):
        row, weight = lower[column], weights[k]
        for j in range(column):
            change[j] += weight * row[j]
        for i in range(column, len(state)):
            change[i] += weight * lower[i, column]
    return change
