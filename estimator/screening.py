"""Finding the wrong ranges of an epoch.

Innovations share the errors of the orbits, so one that is large by its own σ may be sound, and one
that is small may contradict its neighbours. Each is tested against what all the others predict:

    z_k = (S⁻¹ y)_k / √(S⁻¹)_kk
"""

import math

import numpy as np

from navcore.constants import Flags, Floats
from navcore.jit import kernel

GATE = 5.0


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
def screen(covariance: Floats, innovation: Floats, whitener: Floats, z: Floats, rejected: Flags) -> int:
    """Reject the worst range until all pass the gate. Returns how many went, or −1 if S is not positive.

    Fills `whitener` with L⁻¹ of those that stay, and `z` with each range's last test value.
    """
    count = len(covariance)
    weighted, precision = np.empty(count), np.empty(count)
    rejected[:] = False
    for dropped in range(count + 1):
        if not _inverse_cholesky(covariance, rejected, whitener):
            return -1
        weighted[:], precision[:] = 0.0, 0.0
        for k in range(count):
            row, white = whitener[k], 0.0
            for j in range(k + 1):
                white += row[j] * innovation[j]
            for j in range(k + 1):
                weighted[j] += row[j] * white
                precision[j] += row[j] * row[j]
        worst, largest = -1, GATE
        for k in range(count):
            if not rejected[k]:
                z[k] = weighted[k] / math.sqrt(precision[k])
                if abs(z[k]) > largest:
                    worst, largest = k, abs(z[k])
        if worst < 0:
            return dropped
        rejected[worst] = True
    return count
