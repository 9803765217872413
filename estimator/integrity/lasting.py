"""Lasting faults of stations: estimate loosely, and broadcast constrained.

The filter carries the parameters c that may be wrong with a wide prior W. What the ranges say of them is
N = P_cc⁻¹ − W⁻¹ and d = P_cc⁻¹ x_c. Each hypothesis h has its own prior Σ_h of c, and so

    Q_h = (N + Σ_h⁻¹)⁻¹,    b_h = Q_h d,    log weight = log prior + dᵀ b_h / 2 − log det(I + Σ_h N) / 2
    x_h = x + G (b_h − x_c),    P_h = P + G (Q_h − P_cc) Gᵀ,    G = P_xc P_cc⁻¹
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from estimator.filtering import covariance as algebra
from estimator.filtering.parameters import END, KIND, PRIOR, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import inverse_cholesky
from estimator.filtering.stateful import Stateful
from estimator.integrity.hypotheses import BOUND, HYPOTHESES, POSITION, RISK, SIZES_M, Hypothesis
from estimator.models.filter import Filter
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

EVERY_STATION = -1
Cause = tuple[Hypothesis, int]  # and the station

_EXACT_M = 0.001
_NEGLIGIBLE = RISK / 100
_HARMLESS = 1  # of SIZES_M, so many are too small to keep a station from counting as sound


@functools.lru_cache(maxsize=16)
def _alternatives(keys: bytes) -> tuple[list[Cause], Ints, Floats, Floats]:
    """For these kinds and ends: the causes, and each hypothesis's cause, added variances and log prior."""
    kinds, ends = np.frombuffer(keys, np.int64).reshape(2, -1)
    stations = sorted(set(ends.tolist()))
    causes, added = [], []
    for hypothesis in HYPOTHESES:
        moved = np.isin(kinds, [kind.code for kind in hypothesis.kinds])
        if hypothesis.from_start and moved.any():
            for end in stations + [EVERY_STATION] * (len(stations) > 1):
                causes.append((hypothesis, end))
                added += [(moved & ((ends == end) | (end == EVERY_STATION))) * size**2 for size in SIZES_M]
    cause = np.arange(len(added)) // len(SIZES_M)
    priors = np.array([hypothesis.from_start for hypothesis, _ in causes])
    return causes, cause, np.array(added).reshape(len(added), len(ends)), np.log(priors)[cause]


@dataclass(frozen=True)
class Mixture:
    """The hypotheses that have any weight."""

    columns: Ints  # of c
    gains: Floats  # Gᵀ
    loose: Floats  # P_cc
    weights: Floats
    values: Floats  # each b
    covariances: Floats  # each Q
    causes: dict[Cause, tuple[float, float]]  # the weight of each, and that of its sizes that do harm

    @functools.cached_property
    def mean(self) -> Floats:
        return self.weights @ self.values

    @property
    def covariance(self) -> Floats:
        apart = self.values - self.mean
        return np.tensordot(self.weights, self.covariances, 1) + (apart.T * self.weights) @ apart

    def state(self, table: Parameters) -> Floats:
        return table.state + (self.mean - table.state[self.columns]) @ self.gains

    def constrained(self, table: Parameters) -> Parameters:
        """A copy of the table with the mixture's mean and covariance."""
        table = table.copy()
        table.shift(slice(None), self.state(table) - table.state)
        table.inflate_along(self.gains, self.covariance - self.loose)
        return table

    def spread(self, table: Parameters, rows: Rows) -> tuple[Floats, Floats]:
        """For each hypothesis and each row: how far from the mean it lies, and its variance."""
        gains = algebra.products(self.gains, *rows.sparse, rows.count)
        changes = np.einsum("hkc,kc->hk", gains @ (self.covariances - self.loose), gains)
        variances = algebra.variances(table.lower, *rows.sparse, rows.count) + changes
        return (self.values - self.mean) @ gains.T, np.abs(variances)


class Constraint(Stateful):
    """What was last made of one filter's stations. It serves between messages."""

    def __init__(self, header: RunHeader) -> None:
        sigmas_m = [0.0] * len(header.initial) + [station.sigma_m for station in header.stations]
        self._listed = np.hypot(sigmas_m, _EXACT_M) ** 2
        self.columns, self.mean, self.covariance = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
        self.sound = np.zeros(len(sigmas_m), dtype=bool)

    def _sound_variances(self, table: Parameters, columns: Ints) -> Floats:
        is_coordinate = (table.entries[columns, KIND, None] == [k.code for k in POSITION.kinds]).any(axis=1)
        return np.where(is_coordinate, self._listed[table.entries[columns, END]], _EXACT_M**2)

    def weigh(self, of: Filter) -> Mixture:
        table, columns = of.table, of.stations.columns[of.stations.columns >= 0]
        rows = table.rows_of(columns)
        loose, sound = rows[:, columns], self._sound_variances(table, columns)
        inverse = _inverse(loose)
        normal, pull = inverse - np.diag(1 / table.models[columns, PRIOR]), inverse @ table.state[columns]
        causes, cause, added, log_priors = _alternatives(table.entries[columns][:, [KIND, END]].T.tobytes())
        # The largest size reaches as far as a prior that has been inflated.
        added = np.where(added == SIZES_M[-1] ** 2, np.maximum(added, table.models[columns, PRIOR]), added)
        logs, second = _log_odds(normal, pull, sound, added) + log_priors, np.arange(len(added))
        if logs.max(initial=0.0) > -math.log(_NEGLIGIBLE):  # one fault is certain, so allow for another
            first, more = int(logs.argmax()), second[cause != cause[logs.argmax()]]
            both = _log_odds(normal, pull, sound + added[first], added[more]) + log_priors[more] + logs[first]
            logs, second = np.append(logs, both), np.append(second, more)
        weights = np.exp(np.append(logs, 0.0) - logs.max(initial=0.0))
        weights /= weights.sum()

        kept, shares, priors = np.flatnonzero(weights > _NEGLIGIBLE), np.zeros((len(causes), 2)), []
        for h in kept.tolist():
            faults = [] if h == len(logs) else [second[h]] + ([first] if h >= len(added) else [])
            priors.append(sound + added[faults].sum(axis=0))
            for fault in faults:
                shares[cause[fault]] += weights[h] * np.array([1, fault % len(SIZES_M) >= _HARMLESS])
        covariances = _posteriors(normal, np.array(priors).reshape(len(kept), len(columns)))
        found = {causes[k]: (shares[k, 0], shares[k, 1]) for k in np.flatnonzero(shares[:, 0]).tolist()}
        weights = weights[kept] / weights[kept].sum()
        return Mixture(columns, inverse @ rows, loose, weights, covariances @ pull, covariances, found)

    def hold(self, mixture: Mixture, table: Parameters) -> None:
        likeliest = mixture.covariances[mixture.weights.argmax()]
        self.columns, self.mean, self.covariance = mixture.columns, mixture.mean, likeliest
        self.sound[:] = False
        self.sound[table.entries[mixture.columns, END]] = True
        for (_, end), (_, harmful) in mixture.causes.items():
            if harmful > RISK:
                self.sound[slice(None) if end == EVERY_STATION else end] = False

    def state(self, table: Parameters) -> Floats:
        """The filter's state, given the stations as they were last weighed."""
        return _given(table.state, table.lower, self.columns, self.mean)

    def spread(self, table: Parameters, rows: Rows) -> Floats:
        """The variance of each row, by the likeliest hypothesis of that time."""
        whole = table.rows_of(self.columns)
        loose = whole[:, self.columns]
        gains = algebra.products(whole, *rows.sparse, rows.count) @ _inverse(loose)
        changes = np.sum(gains @ (self.covariance - loose) * gains, axis=1)
        return np.abs(algebra.variances(table.lower, *rows.sparse, rows.count) + changes)

    def settle(self, of: Filter, station: int) -> None:
        """Before a station's parameters start anew: if it has been sound, the filter keeps what it gave."""
        if self.sound[station]:
            columns = of.stations.columns[station]
            of.table.constrain(columns, 1 / self._sound_variances(of.table, columns))
            self.sound[station] = False


@kernel
def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix. It is zero for any other."""
    size = len(matrix)
    root, inverse = np.empty((size, size)), np.zeros((size, size))
    if inverse_cholesky(matrix, np.zeros(size, np.bool_), root):
        for k in range(size):
            for i in range(k + 1):
                for j in range(k + 1):
                    inverse[i, j] += root[k, i] * root[k, j]
    return inverse


@kernel
def _posteriors(normal: Floats, priors: Floats) -> Floats:
    out = np.empty((len(priors), len(normal), len(normal)))
    for h in range(len(priors)):
        matrix = normal.copy()
        for j in range(len(normal)):
            matrix[j, j] += 1 / priors[h, j]
        inverse = _inverse(matrix)
        for i in range(len(normal)):
            for j in range(len(normal)):
                out[h, i, j] = inverse[i, j]
    return out


@kernel
def _log_odds(normal: Floats, pull: Floats, base: Floats, added: Floats) -> Floats:
    """Of each prior `base + added[h]` against `base`. Each adds to a few parameters, so it costs little."""
    size, logs = len(pull), np.full(len(added), -np.inf)
    posterior = _posteriors(normal, base.reshape(1, size))[0]
    left, rest = np.zeros((size, size)), np.zeros(size)  # what N and d still say, given the base
    for i in range(size):
        for j in range(size):
            share = posterior[i, j] / base[i]
            rest[i] += share * pull[j]
            for k in range(size):
                left[i, k] += share * normal[j, k]
    moved = np.empty(size, np.int64)
    for h in range(len(added)):
        count = 0
        for j in range(size):
            if added[h, j] > 0:
                moved[count] = j
                count += 1
        matrix, root = np.empty((count, count)), np.empty((count, count))
        for i in range(count):
            for j in range(count):
                matrix[i, j] = left[moved[i], moved[j]] + (i == j) / added[h, moved[i]]
        if inverse_cholesky(matrix, np.zeros(count, np.bool_), root):
            logs[h] = 0.0
            for i in range(count):
                white = 0.0
                for j in range(i + 1):
                    white += root[i, j] * rest[moved[j]]
                logs[h] += white * white / 2 + math.log(root[i, i] / math.sqrt(added[h, moved[i]]))
    return logs


@kernel
def _given(state: Floats, lower: Floats, columns: Ints, values: Floats) -> Floats:
    size, given = len(columns), state.copy()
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
            given[j] += weight * row[j]
        for i in range(column, len(state)):
            given[i] += weight * lower[i, column]
    return given


@kernel
def least_sigma(weights: Floats, offsets: Floats, sigmas: Floats) -> Floats:
    """For each column, the least σ for which the mixture's tails beyond BOUND σ are within the risk."""
    out = np.empty(offsets.shape[1])
    for k in range(len(out)):
        low, high = 0.0, 0.0
        for h in range(len(weights)):
            high = max(high, sigmas[h, k] + offsets[h, k] / BOUND)
            low = max(low, sigmas[h, k] * min(weights[h], 1.0) * 0.9)
        while high > 1.01 * low > 0:
            middle, tails = math.sqrt(low * high), 0.0
            for h in range(len(weights)):
                for offset in (-offsets[h, k], offsets[h, k]):
                    beyond = (BOUND * middle + offset) / sigmas[h, k]
                    if beyond < 6:
                        tails += weights[h] * math.erfc(beyond / math.sqrt(2)) / 2
            low, high = (middle, high) if tails > RISK else (low, middle)
        out[k] = high if math.isfinite(sigmas[0, k]) else math.inf
    return out
