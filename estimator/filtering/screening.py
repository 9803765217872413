"""Finding the wrong ranges of an epoch.

Innovations share the errors of the orbits, so one that is large by its own σ may be sound, and one
that is small may contradict its neighbours. Each is tested against what all the others predict:

    z_k = (S⁻¹ y)_k / √(S⁻¹)_kk

While an orbit is still vague, that test is blind, and one wrong range believed to the millimetre
would poison the filter. So a range that the others cannot check is given a variance in proportion
to its own surprise. The filter then closes in over tens of epochs, and stays honest on the way.
"""

import math

from navcore.constants import Flags, Floats
from navcore.numerics.jit import kernel

GATE = 5.0
FLOOR_M = 0.002  # no orbit model here follows a real satellite more closely, least of all in eclipse

_CHECKABLE_M = 0.2  # with a larger σ from the others, a range can be a metre wrong and pass
_DISTRUST, _DISTRUST_OF_SURPRISE = 0.02, 0.25


@kernel
def _inverse_cholesky(matrix: Floats, skip: Flags, out: Floats) -> bool:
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
    whitener: Floats, innovation: Floats, rejected: Flags, z: Floats, precision: Floats, weighted: Floats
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
            z[k] = weighted[k] / math.sqrt(precision[k])


@kernel
def screen(
    covariance: Floats,
    innovation: Floats,
    variance: Floats,
    whitener: Floats,
    z: Floats,
    rejected: Flags,
    spare: Floats,
) -> int:
    """Reject the worst range until all pass the gate. Returns how many went, or −1 if S is not positive.

    Raises `variance`, and S with it, for ranges that could not be checked. Fills `whitener` with L⁻¹
    of those that stay, and `z` with each range's last test value. `spare` is two rows as long as `z`,
    and the first is left with each 1/σ² of that test.
    """
    count, dropped = len(covariance), 0
    precision, weighted = spare[0], spare[1]
    rejected[:] = False
    while True:
        if not _inverse_cholesky(covariance, rejected, whitener):
            return -1
        _leave_one_out(whitener, innovation, rejected, z, precision, weighted)
        worst, largest = -1, GATE
        for k in range(count):
            if not rejected[k] and abs(z[k]) > largest:
                worst, largest = k, abs(z[k])
        if worst < 0:
            break
        rejected[worst] = True
        dropped += 1

    distrusted = False
    for k in range(count):
        unchecked = 0.0 if rejected[k] else 1 / precision[k] - variance[k] - _CHECKABLE_M**2
        if unchecked > 0:
            added = unchecked * (_DISTRUST + _DISTRUST_OF_SURPRISE * z[k] ** 2)
            variance[k] += added
            covariance[k, k] += added
            distrusted = True
    if distrusted and not _inverse_cholesky(covariance, rejected, whitener):
        return -1
    return dropped
