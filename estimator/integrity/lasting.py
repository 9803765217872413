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
from estimator.models.stations import CLOCK, DELAY
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

EVERY_STATION = -1
Cause = tuple[Hypothesis, int]  # and the station

_EXACT_M = 0.001
_NEGLIGIBLE = RISK / 30
_CERTAIN = -math.log(_NEGLIGIBLE)  # as log odds
_PRECISION = 1.02  # of a σ
_NO_TAIL = 4.0  # beyond so many σ, a light hypothesis adds nothing to the risk
_SOUND_M = 0.05


@functools.lru_cache(maxsize=16)
def _alternatives(entries: bytes) -> tuple[list[Cause], Floats, Floats]:
    """For these parameters: the causes, and for each of their sizes the added variances and the log prior."""
    kinds, ends = np.frombuffer(entries, np.int64).reshape(-1, END + 1).T[[KIND, END]]
    stations = sorted(set(ends.tolist()))
    causes, added = [], []
    for hypothesis in HYPOTHESES:
        moved = np.isin(kinds, [kind.code for kind in hypothesis.kinds])
        if hypothesis.from_start and moved.any():
            for end in stations + [EVERY_STATION] * (len(stations) > 1):
                causes.append((hypothesis, end))
                added += [(moved & ((ends == end) | (end == EVERY_STATION))) * size**2 for size in SIZES_M]
    priors = np.repeat([hypothesis.from_start for hypothesis, _ in causes], len(SIZES_M))
    return causes, np.array(added, float).reshape(len(added), len(ends)), np.log(priors)


@functools.lru_cache(maxsize=16)
def _singly(count: int) -> Ints:
    """Each hypothesis's two faults, with −1 for none. The last has none at all."""
    return np.column_stack([[*range(count), -1], [-1] * (count + 1)])


@dataclass(frozen=True)
class Mixture:
    """The hypotheses that have any weight."""

    columns: Ints  # of c
    gains: Floats  # Gᵀ
    loose: Floats  # P_cc
    weights: Floats
    values: Floats  # each b
    covariances: Floats  # each Q
    causes: dict[Cause, float]  # the weight of each

    @functools.cached_property
    def mean(self) -> Floats:
        return self.weights @ self.values

    @functools.cached_property
    def changes(self) -> Floats:
        """Each Q − P_cc."""
        return self.covariances - self.loose

    @property
    def covariance(self) -> Floats:
        apart = self.values - self.mean
        return np.tensordot(self.weights, self.covariances, 1) + (apart.T * self.weights) @ apart

    @property
    def squares(self) -> Floats:
        """Each hypothesis's mean square of each parameter."""
        return self.values**2 + self.covariances.diagonal(axis1=1, axis2=2)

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
        outer = (gains[:, :, None] * gains[:, None, :]).reshape(rows.count, -1)
        changes = self.changes.reshape(len(self.weights), -1) @ outer.T
        variances = algebra.variances(table.lower, *rows.sparse, rows.count) + changes
        return (self.values - self.mean) @ gains.T, np.abs(variances)


class Constraint(Stateful):
    """What was last made of one filter's stations. It serves between messages."""

    def __init__(self, header: RunHeader) -> None:
        sigmas_m = [0.0] * len(header.initial) + [station.sigma_m for station in header.stations]
        self._listed = np.hypot(sigmas_m, _EXACT_M) ** 2
        # No range can part these from the delays that such a station has anyway.
        self._uncalibrated = [DELAY.code, CLOCK.code] * (header.settings.biases == "uncalibrated")
        self._coordinates = np.array([kind.code for kind in POSITION.kinds])
        self.columns, self.mean, self.covariance = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
        self.likeliest = np.zeros(0)  # the values that go with that covariance
        self.is_settled = False  # whether the filter itself has all stations to a metre
        self.sound = np.zeros(len(sigmas_m), dtype=bool)

    def _sound_variances(self, table: Parameters, columns: Ints) -> Floats:
        return _sound_variances(table.entries, columns, self._coordinates, self._listed)

    def weigh(self, of: Filter) -> Mixture:
        table, columns = of.table, of.stations.columns[of.stations.columns >= 0]
        rows, priors = table.rows_of(columns), table.models[columns, PRIOR]
        loose, sound = rows.take(columns, axis=1), self._sound_variances(table, columns)
        inverse = _inverse(loose)
        normal, pull = inverse - np.diag(1 / priors), inverse @ table.state[columns]
        causes, added, log_priors = _alternatives(table.entries[columns, : END + 1].tobytes())
        logs, faults = _log_odds(normal, pull, sound, added, priors) + log_priors, _singly(len(added))
        if len(logs) and logs[first := logs.argmax()] > _CERTAIN:  # so allow for another fault beside it
            more = np.flatnonzero(faults[:-1, 0] // len(SIZES_M) != first // len(SIZES_M))
            both = _log_odds(normal, pull, sound + _reaching(added[first], priors), added[more], priors)
            logs = np.append(logs, both + log_priors[more] + logs[first])
            faults = np.insert(faults, -1, np.column_stack([more, np.full(len(more), first)]), axis=0)
        weights, variances, shares = _kept(logs, faults, sound, added, priors)
        covariances = _posteriors(normal, variances)
        found = {cause: share for cause, share in zip(causes, shares.tolist(), strict=True) if share}
        return Mixture(columns, inverse @ rows, loose, weights, covariances @ pull, covariances, found)

    def hold(self, mixture: Mixture, table: Parameters) -> None:
        self.columns, self.mean, h = mixture.columns, mixture.mean, mixture.weights.argmax()
        self.likeliest, self.covariance = mixture.values[h], mixture.covariances[h]
        self.is_settled = bool(len(self.columns) and mixture.loose.diagonal().max() < 1.0)
        # A station is sound once the mixture leaves it little more room than it was listed with.
        ends, squares = table.entries[self.columns, END], mixture.weights @ mixture.squares
        self.sound[:] = False
        self.sound[ends] = True
        room_m = (
            np.where(np.isin(table.entries[self.columns, KIND], self._uncalibrated), 1.0, _SOUND_M)
            if self._uncalibrated
            else _SOUND_M
        )
        self.sound[ends[squares > 9 * self._listed[ends] + room_m**2]] = False

    def state(self, table: Parameters) -> Floats:
        """The filter's state, given the stations as they were last weighed."""
        return _given(table.state, table.lower, self.columns, self.mean)

    def innovations_m(self, table: Parameters, rows: Rows) -> Floats:
        moved = self.state(table) - table.state
        return rows.innovation[: rows.count] - algebra.products(moved[None], *rows.sparse, rows.count)[:, 0]

    def likeliest_state(self, table: Parameters) -> Floats:
        return _given(table.state, table.lower, self.columns, self.likeliest)

    def spread(self, table: Parameters, rows: Rows) -> Floats:
        """The variance of each row, by the likeliest hypothesis of that time."""
        return np.abs(algebra.variances(table.lower, *rows.sparse, rows.count) + self.changes(table, rows))

    def changes(self, table: Parameters, rows: Rows) -> Floats:
        """What that hypothesis adds to the variance that the filter gives each row. It is negative."""
        whole = table.rows_of(self.columns)
        return _changes(
            algebra.products(whole, *rows.sparse, rows.count), whole, self.columns, self.covariance
        )

    def settle(self, of: Filter, station: int) -> None:
        """Before a station's parameters start anew: if it has been sound, the filter keeps what it gave."""
        if self.sound[station]:
            columns = of.stations.columns[station]
            of.table.constrain(columns, 1 / self._sound_variances(of.table, columns))
            self.sound[station] = False


@kernel
def _sound_variances(entries: Ints, columns: Ints, coordinates: Ints, listed: Floats) -> Floats:
    variances = np.full(len(columns), _EXACT_M**2)
    for k, column in enumerate(columns):
        for code in coordinates:
            if entries[column, KIND] == code:
                variances[k] = listed[entries[column, END]]
    return variances


@kernel
def _reaching(added: Floats, priors: Floats) -> Floats:
    """The largest size reaches as far as a prior that has been inflated."""
    variances = added.copy()
    for j in range(len(added)):
        if added[j] == SIZES_M[-1] ** 2:
            variances[j] = max(added[j], priors[j])
    return variances


@kernel
def _kept(
    logs: Floats, faults: Ints, sound: Floats, added: Floats, priors: Floats
) -> tuple[Floats, Floats, Floats]:
    """The weights that are not negligible with their prior variances, and each cause's weight."""
    top, total, count = 0.0, 0.0, 0
    for value in logs:
        top = max(top, value)
    weights, variances = np.empty(len(faults)), np.empty((len(faults), len(sound)))
    shares = np.zeros(len(added) // len(SIZES_M))
    for h in range(len(faults)):
        weight = math.exp((logs[h] if h < len(logs) else 0.0) - top)
        if weight > _NEGLIGIBLE:
            weights[count], total = weight, total + weight
            for j in range(len(sound)):
                variances[count, j] = sound[j]
            for fault in faults[h]:
                if fault >= 0:
                    own = _reaching(added[fault], priors)
                    for j in range(len(sound)):
                        variances[count, j] += own[j]
                    shares[fault // len(SIZES_M)] += weight
            count += 1
    return weights[:count] / total, variances[:count], shares / total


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
def _changes(cross: Floats, whole: Floats, columns: Ints, covariance: Floats) -> Floats:
    """The diagonal of G (Q − P_cc) Gᵀ, for G = `cross` P_cc⁻¹."""
    size, changes = len(columns), np.zeros(len(cross))
    loose, gain = np.empty((size, size)), np.empty(size)
    for i in range(size):
        for j in range(size):
            loose[i, j] = whole[i, columns[j]]
    inverse = _inverse(loose)
    for k in range(len(cross)):
        gain[:] = 0.0
        for i in range(size):
            for j in range(size):
                gain[j] += cross[k, i] * inverse[i, j]
        for i in range(size):
            changes[k] -= gain[i] * cross[k, i]
            for j in range(size):
                changes[k] += gain[i] * covariance[i, j] * gain[j]
    return changes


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
def _log_odds(normal: Floats, pull: Floats, base: Floats, added: Floats, priors: Floats) -> Floats:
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
        count, own = 0, _reaching(added[h], priors)
        for j in range(size):
            if own[j] > 0:
                moved[count] = j
                count += 1
        matrix, root = np.empty((count, count)), np.empty((count, count))
        for i in range(count):
            for j in range(count):
                matrix[i, j] = left[moved[i], moved[j]] + (i == j) / own[moved[i]]
        if inverse_cholesky(matrix, np.zeros(count, np.bool_), root):
            logs[h] = 0.0
            for i in range(count):
                white = 0.0
                for j in range(i + 1):
                    white += root[i, j] * rest[moved[j]]
                logs[h] += white * white / 2 + math.log(root[i, i] / math.sqrt(own[moved[i]]))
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
    out, likeliest = np.empty(offsets.shape[1]), 0
    for h in range(len(weights)):
        likeliest = h if weights[h] > weights[likeliest] else likeliest
    for k in range(len(out)):
        low, high = sigmas[likeliest, k] * min(weights[likeliest] * 2, 1.0), 0.0
        for h in range(len(weights)):
            high = max(high, sigmas[h, k] + offsets[h, k] / BOUND)
        middle = _PRECISION * low  # which mostly suffices
        while high > _PRECISION * low * 1.001 > 0:
            tails = 0.0
            for h in range(len(weights)):
                for offset in (-offsets[h, k], offsets[h, k]):
                    beyond = (BOUND * middle + offset) / sigmas[h, k]
                    if beyond < _NO_TAIL or (beyond < 2 * _NO_TAIL and weights[h] > 1e-3):
                        tails += weights[h] * math.erfc(beyond / math.sqrt(2)) / 2
            low, high = (middle, high) if tails > RISK else (low, middle)
            middle = min(math.sqrt(low * high), 1.3 * low)
        out[k] = high if math.isfinite(sigmas[0, k]) else math.inf
    return out
