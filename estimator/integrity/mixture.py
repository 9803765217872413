"""Faults of stations, weighed as a mixture of hypotheses with no second filter.

Each fault f of `models.stations` is a parameter c of the filter. Give those the variance σ² of a sound
station's, and let x and P be the solution with it. What the ranges say of f, and how f moves the solution, is

    N = (σ² I − P_cc) / σ⁴,    d = x_c / σ²,    M = P_xc / σ²

and a hypothesis h, which gives f the covariance A, has

    Q = (N + A⁻¹)⁻¹,    log weight = log prior + dᵀ Q d / 2 − log det(I + A N) / 2
    x_h = x + M Q d,    P_h = P + M Q Mᵀ
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from estimator.filtering import covariance as algebra
from estimator.filtering.parameters import PRIOR, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.integrity.hypotheses import (
    BOUND,
    DOUBTED_PRIOR,
    HYPOTHESES,
    RISK,
    SIZES_M,
    UNCHECKED_PRIOR,
    Hypothesis,
)
from estimator.models.stations import EXACT_M, LASTING, ONSETS, Stations
from navcore.constants import Flags, Floats, Ints
from navcore.numerics.jit import inline, kernel

EVERY_STATION = -1
Cause = tuple[Hypothesis, int]  # and the station

_NEGLIGIBLE = RISK / 30
_CERTAIN = -math.log(_NEGLIGIBLE)  # as log odds
_MOST_FAULTS, _ONSETS = 4, len(ONSETS)
_ROUNDING = 4e-15  # of P_cc. Beside a fault of kilometres, that could make N indefinite
_PRECISION = 1.02  # of a σ
_NO_TAIL, _TAIL_STEPS = 7.0, 32  # the reach of the table in σ, and its steps in one
_TAILS = ndtr(_NO_TAIL - np.arange(2 * _NO_TAIL * _TAIL_STEPS + 1) / _TAIL_STEPS)


@functools.lru_cache(maxsize=16)
def _single_faults(
    kinds: tuple[Kind, ...], stations: tuple[int, ...], lasting: tuple[float, ...]
) -> tuple[list[Cause], Floats, Floats]:
    """The causes. For each at each onset and of each size: the diagonal of A, and the log prior."""
    causes, moved, priors = [], [], []
    for hypothesis in HYPOTHESES:
        of_kind = [kind in hypothesis.kinds for kind in kinds]
        if hypothesis.kinds and set(hypothesis.kinds) <= set(kinds):
            for station in [*stations, *[EVERY_STATION] * (len(stations) > 1)]:
                causes.append((hypothesis, station))
                of_all = station == EVERY_STATION
                owners = np.equal(stations, station) | of_all
                for onset in ONSETS:
                    # Of a step of all stations, those in doubt now carry their part as lasting.
                    onsets = np.where(np.equal(lasting, DOUBTED_PRIOR) & of_all, LASTING, onset)
                    moved.append(np.kron((np.eye(len(ONSETS))[onsets] * owners[:, None]).ravel(), of_kind))
                    likeliest = np.sort(np.where(onsets == LASTING, lasting, UNCHECKED_PRIOR)[owners])[-2:]
                    priors.append(np.log(likeliest).mean())
    size = len(stations) * len(ONSETS) * len(kinds)
    variances = np.array(moved, float).reshape(len(moved), 1, size) * np.square(SIZES_M)[:, None]
    return causes, variances.reshape(len(moved) * len(SIZES_M), size), np.repeat(priors, len(SIZES_M))


class _Posteriors(NamedTuple):
    """Each hypothesis has a row for each parameter that it moves. Over its rows, Q = Rᵀ R."""

    firsts: Ints  # of each hypothesis's rows, and then their number
    places: Ints  # of each row's parameter in c
    roots: Floats  # R, which is lower triangular in those places
    whites: Floats  # R d


@dataclass(frozen=True)
class Mixture:
    """The hypotheses that have any weight."""

    sound: Parameters  # x and P
    columns: Ints  # of c, by station, onset and kind
    gains: Floats  # Mᵀ
    weights: Floats
    posteriors: _Posteriors
    centre: Floats  # the weights of what is broadcast
    state: Floats  # by those
    squares: Floats  # the mean square of each parameter's fault, in the shape of `columns`
    steps: Flags  # by hypothesis and station: whether it has stepped
    causes: dict[Cause, float]  # the weight of each

    def _roots(self, h: int) -> tuple[Floats, Floats]:
        """One hypothesis's R Mᵀ and R d."""
        firsts, places, roots, whites = self.posteriors
        own = slice(firsts[h], firsts[h + 1])
        return roots[own, : len(places[own])] @ self.gains[places[own]], whites[own]

    def likeliest(self, columns: Ints) -> tuple[Floats, Floats]:
        """The values and the covariance of some parameters, under the heaviest hypothesis."""
        roots, whites = self._roots(int(self.weights.argmax()))
        roots, covariance = roots[:, columns], self.sound.rows_of(columns)[:, columns]
        return self.sound.state[columns] + whites @ roots, covariance + roots.T @ roots

    def table(self) -> Parameters:
        """A table with the mixture's centre, and its covariance about that."""
        table, moved, parts = self.sound.copy(), self.state - self.sound.state, []
        for h, weight in enumerate(self.weights):
            roots, whites = self._roots(h)
            parts.append(np.vstack([roots, whites @ roots - moved]) * math.sqrt(weight))
        table.shift(slice(None), moved)
        table.inflate_along(directions := np.vstack(parts), np.eye(len(directions)))
        return table

    def spread(self, rows: Rows) -> tuple[Floats, Floats]:
        """For each hypothesis and each row: how far from the centre it lies, and its variance."""
        gains = algebra.products(self.gains, *rows.sparse, rows.count).T.copy()
        variances = algebra.variances(self.sound.lower, *rows.sparse, rows.count)
        return _spread(self.centre, *self.posteriors, gains, variances)

    def sigma_m(self, gains: Floats, variance: float) -> float:
        """The σ that covers one quantity under all hypotheses. `variance` is that with sound stations."""
        offsets_m, variances = _spread(self.centre, *self.posteriors, gains[:, None], np.array([variance]))
        return float(least_sigma(self.weights, offsets_m, np.sqrt(variances))[0])


def weigh(table: Parameters, stations: Stations, lasting: Floats, pulled: Floats) -> Mixture:
    """The mixture may share `table`, so use it before that changes.

    By end, `lasting` is the prior of a lasting fault, and `pulled` the σ of what the model's own errors have
    added to d. That counts for loose parameters alone, as the evidence on the others fades.
    """
    present = stations.present
    by_station = stations.columns[present]
    columns, sound = by_station.ravel(), EXACT_M**2
    priors = table.models[columns, PRIOR]
    if np.count_nonzero(loose := priors != sound) or table.deferred_s:
        table = table.copy()
        table.set_priors(columns[loose], np.full(np.count_nonzero(loose), sound))
    gains = table.rows_of(columns)
    normal, pull = _evidence(gains, columns, sound), table.state[columns] / sound
    if len(present) and np.count_nonzero(errors := loose * pulled[present].repeat(by_station[0].size)):
        trusted = normal @ algebra.inverse(normal + np.diag(errors**2 + SIZES_M[-1] ** -2))
        normal, pull = trusted @ normal, trusted @ pull
    causes, added, log_priors = _single_faults(
        stations.own_kinds, tuple(present.tolist()), tuple(lasting[present].tolist())
    )
    if priors.max(initial=0.0) > SIZES_M[-1] ** 2:  # the largest size reaches as far as an alarm did
        added = np.where(added == SIZES_M[-1] ** 2, np.maximum(added, priors), added)
    weights, variances, shares = _likely(normal, pull, added, log_priors)
    found = {cause: share for cause, share in zip(causes, shares.tolist(), strict=True) if share}
    posteriors, (mean, squares), steps = _posteriors(
        normal, pull, weights, variances, len(stations.own_kinds)
    )
    # The priors are set for the tails, far above how often stations fail. So they move no sound solution.
    is_sound = weights[0] > 0.5 and not variances[0].any()
    centre = np.eye(1, len(weights))[0] if is_sound else weights
    state, squares = table.state + (0.0 if is_sound else mean @ gains), squares.reshape(by_station.shape)
    return Mixture(
        table, by_station, gains, weights, _Posteriors(*posteriors), centre, state, squares, steps, found
    )


@kernel
def _evidence(rows: Floats, columns: Ints, sound: float) -> Floats:
    """Turn the rows P_cx into Mᵀ, and return N."""
    normal, scale = np.empty((len(rows), len(rows))), 1 / sound
    for i in range(len(rows)):
        for j in range(len(rows)):
            normal[i, j] = ((i == j) * sound - rows[i, columns[j]]) * scale**2
        normal[i, i] += _ROUNDING * scale
        for j in range(rows.shape[1]):
            rows[i, j] *= scale
    return normal


@kernel
def _likely(normal: Floats, pull: Floats, added: Floats, log_priors: Floats) -> tuple[Floats, Floats, Floats]:
    """The weights that are not negligible with the diagonals of their A, and each cause's weight.

    The hypotheses are no fault and every single one. Beside each that is certain, one more is allowed for.
    """
    (count, size), sizes = added.shape, len(SIZES_M)
    room, variances = (np.empty(size, np.int64), np.empty((size, size)), np.empty(size)), np.empty(size)
    logs, certain = np.full((_MOST_FAULTS, count), -np.inf), np.full(_MOST_FAULTS, -sizes)
    bases, log_prior, top = np.zeros((_MOST_FAULTS + 1, size)), 0.0, 0.0
    for depth in range(_MOST_FAULTS):
        before, best = top, -1
        for h in range(count):
            is_new = True
            for fault in certain:
                is_new &= h // sizes != fault // sizes
            if is_new:
                for j in range(size):
                    variances[j] = bases[depth, j] + added[h, j]
                odds = _solve(normal, pull, variances, *room)[1]
                logs[depth, h] = log_prior + log_priors[h] + odds if math.isfinite(odds) else -math.inf
                if logs[depth, h] > top:
                    top, best = logs[depth, h], h
        if top < before + _CERTAIN:
            break
        certain[depth], log_prior = best, log_prior + log_priors[best]
        for j in range(size):
            bases[depth + 1, j] = bases[depth, j] + added[best, j]

    most, per_cause = (depth + 1) * count + 1, sizes * _ONSETS
    weights, kept, shares = np.empty(most), np.empty((most, size)), np.zeros(count // per_cause)
    weights[0], kept[0], counted = math.exp(-top), 0.0, np.full(len(shares), -1)
    k = int(weights[0] > _NEGLIGIBLE)
    for depth in range(_MOST_FAULTS):
        for h in range(count):
            if logs[depth, h] - top > -_CERTAIN:
                weights[k] = math.exp(logs[depth, h] - top)
                for j in range(size):
                    kept[k, j] = bases[depth, j] + added[h, j]
                for place in range(depth + 1):
                    cause = (h if place == depth else certain[place]) // per_cause
                    shares[cause] += weights[k] * (counted[cause] != k)
                    counted[cause] = k
                k += 1
    total = weights[:k].sum()
    return weights[:k] / total, kept[:k], shares / total


@inline
def _solve(
    normal: Floats, pull: Floats, variances: Floats, places: Ints, root: Floats, whites: Floats
) -> tuple[int, float]:
    """Fill in one hypothesis's rows of `_Posteriors`. Returns their number and its log odds.

    R is the inverse of the Cholesky factor of N + A⁻¹, and gains a row with each parameter.
    """
    k, odds = 0, 0.0
    for place in range(len(pull)):
        if variances[place] > 0:
            places[k], pivot, white = place, normal[place, place] + 1 / variances[place], pull[place]
            for j in range(k):
                root[k, j] = 0.0
            for i in range(k):
                factor = 0.0
                for j in range(i + 1):
                    factor += root[i, j] * normal[place, places[j]]
                pivot, white = pivot - factor * factor, white - factor * whites[i]
                for j in range(i + 1):
                    root[k, j] -= factor * root[i, j]
            root[k, k] = 1 / math.sqrt(max(pivot, 1 / variances[place]))
            for j in range(k):
                root[k, j] *= root[k, k]
            whites[k] = white * root[k, k]
            odds += (whites[k] ** 2 + math.log(root[k, k] ** 2 / variances[place])) / 2
            k += 1
    return k, odds


@kernel
def _posteriors(
    normal: Floats, pull: Floats, weights: Floats, variances: Floats, kinds: int
) -> tuple[tuple[Ints, Ints, Floats, Floats], Floats, Flags]:
    """`_Posteriors`, the mean and the mean square of each parameter's fault, and `Mixture.steps`."""
    firsts, widest = np.zeros(len(weights) + 1, np.int64), 0
    for h in range(len(weights)):
        count = 0
        for variance in variances[h]:
            count += variance > 0
        firsts[h + 1], widest = firsts[h] + count, max(widest, count)
    places, roots, whites = (
        np.empty(firsts[-1], np.int64),
        np.zeros((firsts[-1], widest)),
        np.empty(firsts[-1]),
    )
    moments, steps = (
        np.zeros((2, len(pull))),
        np.zeros((len(weights), len(pull) // (kinds * _ONSETS)), np.bool_),
    )
    for h, weight in enumerate(weights):
        first = firsts[h]
        count = _solve(normal, pull, variances[h], places[first:], roots[first:], whites[first:])[0]
        for j in range(count):
            fault, variance, place = 0.0, 0.0, places[first + j]
            for i in range(first + j, first + count):
                fault, variance = fault + roots[i, j] * whites[i], variance + roots[i, j] ** 2
            moments[0, place] += weight * fault
            moments[1, place] += weight * (fault**2 + variance)
            station, onset = divmod(place // kinds, _ONSETS)
            steps[h, station] |= onset != LASTING
    return (firsts, places, roots, whites), moments, steps


@kernel
def _spread(
    weights: Floats, firsts: Ints, places: Ints, roots: Floats, whites: Floats, gains: Floats, sound: Floats
) -> tuple[Floats, Floats]:
    """`gains` are those of some quantities by parameter, and `sound` their variances with no fault."""
    count = len(sound)
    offsets, variances = np.zeros((len(weights), count)), np.empty((len(weights), count))
    mean, seen = np.zeros(count), np.empty(count)
    for h in range(len(weights)):
        for k in range(count):
            variances[h, k] = abs(sound[k])
        for i in range(firsts[h], firsts[h + 1]):
            seen[:] = 0.0
            for j in range(i - firsts[h] + 1):
                factor, place = roots[i, j], np.uint64(places[firsts[h] + j])
                for k in range(count):
                    seen[k] += factor * gains[place, k]
            white = whites[i]
            for k in range(count):
                offsets[h, k] += white * seen[k]
                variances[h, k] += seen[k] ** 2
        for k in range(count):
            mean[k] += weights[h] * offsets[h, k]
    for h in range(len(weights)):
        for k in range(count):
            offsets[h, k] = abs(offsets[h, k] - mean[k])
    return offsets, variances


@inline
def _tail(sigmas: float) -> float:
    """The normal distribution's, by a table that errs on the high side."""
    place = (sigmas + _NO_TAIL) * _TAIL_STEPS
    if not 0 <= place < len(_TAILS) - 1:
        return 0.0 if sigmas > 0 else 1.0
    below = np.uint64(place)
    return _TAILS[below] + (place - below) * (_TAILS[below + np.uint64(1)] - _TAILS[below])


@kernel
def least_sigma(weights: Floats, offsets: Floats, sigmas: Floats) -> Floats:
    """For each column, the least σ for which the mixture's tails beyond BOUND σ are within the risk."""
    out, likeliest, inverses = np.empty(offsets.shape[1]), 0, np.empty(len(weights))
    for h in range(len(weights)):
        likeliest = h if weights[h] > weights[likeliest] else likeliest
    for k in range(len(out)):
        low, high = sigmas[likeliest, k] * min(weights[likeliest] * 2, 1.0), 0.0
        for h in range(len(weights)):
            high, inverses[h] = max(high, sigmas[h, k] + offsets[h, k] / BOUND), 1 / sigmas[h, k]
        middle = _PRECISION * low  # which mostly suffices
        while high > _PRECISION * low * 1.001 > 0:
            tails, bound = 0.0, BOUND * middle
            for h in range(len(weights)):
                near, far = (bound - offsets[h, k]) * inverses[h], (bound + offsets[h, k]) * inverses[h]
                tails += weights[h] * (_tail(near) + _tail(far))
            low, high = (middle, high) if tails > RISK else (low, middle)
            middle = min(math.sqrt(low * high), _PRECISION * low * max(low / sigmas[likeliest, k], 1.0))
        out[k] = high if math.isfinite(sigmas[0, k]) else math.inf
    return out
