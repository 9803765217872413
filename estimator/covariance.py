"""A Kalman filter's linear algebra, using the structure of a constellation.

    predict:  P ← F P Fᵀ + Q
    update:   S = H P Hᵀ + R = L Lᵀ,   V = L⁻¹ H P,   δx = Vᵀ L⁻¹ y,   P ← P − Vᵀ V

The state is one block of 15 for each satellite, then a short tail of shared states. F and Q are
block-diagonal, and a row of H touches two blocks. Only the lower triangle of P is kept, so it is
symmetric by construction and half as much has to pass through the cache.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from navcore.constants import Floats, Ints
from navcore.jit import kernel

BLOCK = 15
TAIL_TERMS = 9


@dataclass(slots=True)
class Transition:
    """F and Q of one step."""

    first_row: int  # F − I is zero in a block, but for a few rows that start here
    change: Floats  # those rows of F − I: (satellites, rows, 15)
    noise_roots: Floats  # a block of Q is the sum of these rows' outer products: (satellites, any, 15)
    tail_noise: Floats  # the diagonal of Q for the first states of the tail
    drifts: int = 0  # so many states at the start of the tail gain `drift` times the as many after them
    drift: float = 0.0


class Rows:
    """H, the innovations y and the diagonal of R, for the first `count` of a fixed number of ranges."""

    def __init__(self, capacity: int) -> None:
        self.count = 0
        self.blocks = np.zeros((capacity, 2), dtype=np.int64)  # the two satellites; −1 for a station
        self.partials = np.zeros((capacity, 2, BLOCK))
        self.tail_columns = np.full((capacity, TAIL_TERMS), -1, dtype=np.int64)  # −1 for none
        self.tail_partials = np.ones((capacity, TAIL_TERMS))
        self.innovation = np.zeros(capacity)
        self.variance = np.zeros(capacity)


class Covariance:
    def __init__(self, size: int) -> None:
        self.lower = np.zeros((size, size))
        self._cross = np.empty((0, size))
        self._innovation_covariance = np.empty((0, 0))

    def full(self) -> Floats:
        return np.tril(self.lower) + np.tril(self.lower, -1).T

    def grow(self, states: int) -> None:
        self.lower = np.pad(self.lower, (0, states))

    def predict(self, transition: Transition) -> None:
        _transform_blocks(self.lower, transition.first_row, transition.change)
        tail = BLOCK * len(transition.change)
        if transition.drifts:
            _drift(self.lower, tail, transition.drifts, transition.drift)
        add_noise(self.lower, transition.noise_roots, transition.tail_noise)

    def innovation_covariance(self, rows: Rows) -> Floats:
        """S. Call it before each `update`."""
        if self._cross.shape != (rows.count, len(self.lower)):
            self._cross = np.empty((rows.count, len(self.lower)))
            self._innovation_covariance = np.empty((rows.count, rows.count))
        sparse = rows.blocks, rows.partials, rows.tail_columns, rows.tail_partials
        _cross_covariance(self.lower, *sparse, self._cross)
        _innovation_covariance(self._cross, *sparse, rows.variance, self._innovation_covariance)
        return self._innovation_covariance

    def update(self, rows: Rows, whitener: Floats, state: Floats) -> None:
        """Correct `state` and P in place. `whitener` is L⁻¹, with a zero row and column for a rejected range."""
        # BLAS reads by columns, so it is handed the transposes.
        gain_root = blas.dtrmm(1.0, whitener.T, self._cross.T, side=1, overwrite_b=True)
        blas.dgemv(1.0, gain_root, whitener @ rows.innovation[: rows.count], 1.0, state, overwrite_y=True)
        blas.dsyrk(-1.0, gain_root, 1.0, self.lower.T, overwrite_c=True)


@kernel
def _add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@kernel
def _dot_block(matrix: Floats, row: int, first: int, vector: Floats) -> float:
    total, start = 0.0, np.uint64(first)
    for j in range(BLOCK):
        total += matrix[np.uint64(row), start + np.uint64(j)] * vector[j]
    return total


@kernel
def _transform_blocks(lower: Floats, first_row: int, change: Floats) -> None:
    satellites, moving = change.shape[0], change.shape[1]
    gained, block = np.empty((moving, len(lower))), np.empty((BLOCK, BLOCK))
    for satellite in range(satellites):
        start, rows = satellite * BLOCK, change[satellite]
        # Left of the diagonal block, F mixes rows.
        for i in range(moving):
            gained[i, :start] = 0.0
            for j in range(BLOCK):
                if rows[i, j] != 0.0:
                    _add_scaled(gained[i], rows[i, j], lower[start + j], start)
        for i in range(moving):
            _add_scaled(lower[start + first_row + i], 1.0, gained[i], start)
        # Below it, Fᵀ mixes columns.
        _mix_columns(lower, start + BLOCK, start, first_row, rows, gained)
        # On it, both do: mix the columns of the whole block, and then those of its transpose.
        for i in range(BLOCK):
            for j in range(i + 1):
                block[i, j] = block[j, i] = lower[start + i, start + j]
        _mix_columns(block, 0, 0, first_row, rows, gained)
        for i in range(BLOCK):
            for j in range(i):
                block[i, j], block[j, i] = block[j, i], block[i, j]
        _mix_columns(block, 0, 0, first_row, rows, gained)
        for i in range(BLOCK):
            for j in range(i + 1):
                lower[start + i, start + j] = block[i, j]


@kernel
def _mix_columns(matrix: Floats, top: int, start: int, first_row: int, rows: Floats, gained: Floats) -> None:
    """Multiply a block of columns, from row `top` down, by Fᵀ."""
    for i in range(len(rows)):
        mix, out = rows[i], gained[i]
        for k in range(len(matrix) - top):
            out[k] = _dot_block(matrix, top + k, start, mix)
    for k in range(len(matrix) - top):
        for i in range(len(rows)):
            matrix[np.uint64(top + k), np.uint64(start + first_row + i)] += gained[i, k]


@kernel
def _drift(lower: Floats, first: int, count: int, factor: float) -> None:
    for value in range(first, first + count):
        rate = value + count
        lower[value, value] += factor * (2 * lower[rate, value] + factor * lower[rate, rate])
        for other in range(len(lower)):
            if other != value:
                lower[max(value, other), min(value, other)] += (
                    factor * lower[max(rate, other), min(rate, other)]
                )


@kernel
def add_noise(lower: Floats, roots: Floats, tail_noise: Floats) -> None:
    block = np.empty((BLOCK, BLOCK))
    for satellite in range(len(roots)):
        block[:] = 0.0
        for k in range(roots.shape[1]):
            for i in range(BLOCK):
                weight = roots[satellite, k, i]
                if weight != 0.0:
                    for j in range(BLOCK):
                        block[i, j] += weight * roots[satellite, k, j]
        for i in range(BLOCK):
            _add_scaled(lower[satellite * BLOCK + i, satellite * BLOCK :], 1.0, block[i], i + 1)
    for k in range(len(tail_noise)):
        lower[len(roots) * BLOCK + k, len(roots) * BLOCK + k] += tail_noise[k]


@kernel
def _cross_covariance(
    lower: Floats, blocks: Ints, partials: Floats, tail_columns: Ints, tail_partials: Floats, cross: Floats
) -> None:
    """cross = H P"""
    size = len(lower)
    cross[:] = 0.0
    for k in range(len(cross)):
        out = cross[k]
        for end in range(2):
            if blocks[k, end] < 0:
                continue
            start, row = blocks[k, end] * BLOCK, partials[k, end]
            for j in range(BLOCK):
                if row[j] != 0.0:
                    _add_scaled(out, row[j], lower[start + j], start + j + 1)
                    for i in range(j + 1, BLOCK):
                        out[start + i] += row[j] * lower[start + i, start + j]
            below = out[start + BLOCK :]
            for i in range(len(below)):
                below[i] += _dot_block(lower, start + BLOCK + i, start, row)
        for term in range(TAIL_TERMS):
            column = tail_columns[k, term]
            if column >= 0:
                _add_scaled(out, tail_partials[k, term], lower[column], column)
                for i in range(column, size):
                    out[i] += tail_partials[k, term] * lower[i, column]


@kernel
def _innovation_covariance(
    cross: Floats,
    blocks: Ints,
    partials: Floats,
    tail_columns: Ints,
    tail_partials: Floats,
    variance: Floats,
    out: Floats,
) -> None:
    """out = (H P) Hᵀ + R"""
    for k in range(len(cross)):
        out[k, : k + 1] = 0.0
        for end in range(2):
            if blocks[k, end] >= 0:
                row = partials[k, end]
                for i in range(k + 1):
                    out[k, i] += _dot_block(cross, i, blocks[k, end] * BLOCK, row)
        for term in range(TAIL_TERMS):
            if tail_columns[k, term] >= 0:
                for i in range(k + 1):
                    out[k, i] += tail_partials[k, term] * cross[i, tail_columns[k, term]]
        for i in range(k):
            out[i, k] = out[k, i]
        out[k, k] += variance[k]


@kernel
def block_variance(lower: Floats, satellite: int, row: Floats) -> float:
    """row P rowᵀ, over one satellite's block."""
    start, total = satellite * BLOCK, 0.0
    for i in range(BLOCK):
        inner = 0.5 * row[i] * lower[start + i, start + i]
        for j in range(i):
            inner += row[j] * lower[np.uint64(start + i), np.uint64(start + j)]
        total += row[i] * inner
    return 2 * total


@kernel
def forget(lower: Floats, state: int, sigma: float) -> None:
    """Make one state independent of all others, with the given σ."""
    lower[state, :state] = 0.0
    lower[state:, state] = 0.0
    lower[state, state] = math.pow(sigma, 2)
