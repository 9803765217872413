"""Finding the wrong ranges of an epoch.

Innovations share the errors of the orbits, so one that is large by its own σ may be sound, and one
that is small may contradict its neighbours. Each is tested against what all the others predict, by
Baarda's w-test:

    w_k = (S⁻¹ y)_k / √(S⁻¹)_kk

While an orbit is still vague, that test is blind, and one wrong range believed to the millimetre
would poison the filter. So a range that the others cannot check is given a variance in proportion
to its own w². The filter then closes in over tens of epochs, and stays honest on the way.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.filtering.rows import Rows
from navcore.constants import Flags, Floats
from navcore.numerics.jit import kernel

GATE = 5.0  # rejects 6 sound ranges in ten million
FLOOR_M = 0.002  # no orbit model here follows a real satellite more closely, least of all in eclipse

_CHECKABLE_M = 0.2  # with a larger σ from the others, a range can be a metre wrong and pass
_DISTRUST, _DISTRUST_OF_W = 0.02, 0.25


class Screened(NamedTuple):
    whitener: Floats  # L⁻¹ of S = L Lᵀ, with zeros for the rejected rows
    w: Floats  # each row's last test value
    precision: Floats  # the 1/σ² of that test
    rejected: Flags
    rejections: int
    covariance: Floats  # S
    sigma_m: Floats  # of each innovation


def screen(covariance: Floats, rows: Rows) -> Screened | None:
    """None if S is not positive definite."""
    count = rows.count
    whitener, w, rejected = np.empty((count, count)), np.empty(count), np.empty(count, np.bool_)
    spare = np.empty((3, count))
    rejections = _screen(covariance, rows.innovation, rows.variance, whitener, w, rejected, spare)
    return (
        Screened(whitener, w, spare[0], rejected, rejections, covariance, spare[2])
        if rejections >= 0
        else None
    )


@kernel
def inverse_cholesky(matrix: Floats, skip: Flags, out: Floats) -> bool:
    """out = L⁻¹ for matrix = L Lᵀ, without the rows and columns to skip. False if it has no such L."""
    out[:] = 0.0
    for k in range(len(matrix)):
        if skip[k]:
            continue
        row, given, pivot = out[k], matrix[k], matrix[k, k]
        for i in range(k):
            earlier, factor = out[i], 0.0  # L[k, i]
            for j in range(i + 1):
                factor += earlier[j] * given[j]
            pivot -= factor * factor
            for j in range(i + 1):
                row[j] -= factor * earlier[j]
        if not pivot > 0.0:
            return False
        row[k], scale = 1.0, 1 / math.sqrt(pivot)
        for j in range(k + 1):
            row[j] *= scale
    return True


@kernel
def _leave_one_out(
    whitener: Floats, innovation: Floats, rejected: Flags, w: Floats, precision: Floats, weighted: Floats
) -> None:
    precision[:], weighted[:] = 0.0, 0.0
    for k in range(len(whitener)):
        row, white = whitener[k], 0.0
        for j in range(k + 1):
            white += row[j] * innovation[j]
        for j in range(k + 1):
            weighted[j] += row[j] * white
            precision[j] += row[j] * row[j]
    for k in range(len(whitener)):
        if not rejected[k]:
            w[k] = weighted[k] / math.sqrt(precision[k])


@kernel
def _screen(
    covariance: Floats,
    innovation: Floats,
    variance: Floats,
    whitener: Floats,
    w: Floats,
    rejected: Flags,
    spare: Floats,
) -> int:
    """Reject the worst range until all pass the gate. Returns how many went, or −1 if S is not positive.

    Raises `variance`, and S with it, for ranges that could not be checked. Fills `whitener` with L⁻¹
    of those that stay, and `w` with each range's last test value. `spare` is three rows as long as `w`.
    The first is left with each 1/σ² of that test, and the last with each innovation's σ.
    """
    count, dropped = len(covariance), 0
    precision, weighted = spare[0], spare[1]
    rejected[:] = False
    while True:
        if not inverse_cholesky(covariance, rejected, whitener):
            return -1
        _leave_one_out(whitener, innovation, rejected, w, precision, weighted)
        worst, largest = -1, GATE
        for k in range(count):
            if not rejected[k] and abs(w[k]) > largest:
                worst, largest = k, abs(w[k])
        if worst < 0:
            break
        rejected[worst] = True
        dropped += 1

    distrusted = False
    for k in range(count):
        unchecked = 0.0 if rejected[k] else 1 / precision[k] - variance[k] - _CHECKABLE_M**2
        if unchecked > 0:
            added = unchecked * (_DISTRUST + _DISTRUST_OF_W * w[k] ** 2)
            variance[k] += added
            covariance[k, k] += added
            distrusted = True
    for k in range(count):
        spare[2, k] = math.sqrt(covariance[k, k])
    if distrusted and not inverse_cholesky(covariance, rejected, whitener):
        return -1
    return dropped
