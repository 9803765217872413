"""A Kalman filter's linear algebra, using the structure of a constellation.

    predict:  P ← F P Fᵀ + Q
    update:   S = H P Hᵀ + R = L Lᵀ,   V = L⁻¹ H P,   δx = Vᵀ L⁻¹ y,   P ← P − Vᵀ V

The state is one block of 15 for each satellite, then a tail of other parameters. F and Q are
block-diagonal, and a row of H touches two blocks. Only the lower triangle of P is kept, with zeros
above it, so it is symmetric by construction and half as much has to pass through the cache.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from estimator.filtering.rows import Rows
from estimator.filtering.screening import inverse_cholesky
from estimator.filtering.simd import BLOCK, ROWS, add_block, add_dots, dot_block
from navcore.constants import Floats, Ints
from navcore.numerics.jit import inline, kernel

_ONE, _TWO, _THREE, _FOUR = np.arange(1, 5, dtype=np.uint64)  # unsigned indices need no test for a sign


@dataclass(slots=True)
class Transition:
    """F and Q of one step. F is the identity but for dense rows that start each block, and for shears."""

    dense: Floats  # those rows of F − I: (satellites, 8 or 0, 15)
    shears: Ints  # pairs of states of one block, by block. The first gains a multiple of the second: (any, 2)
    shear_factors: Floats  # those multiples. No state both gains and gives
    noise_roots: Floats  # a block of Q is the sum of these rows' outer products: (satellites, any, 15)


class Algebra:
    """The steps of the filter, with room for their sums. It keeps nothing from one epoch to the next."""

    def __init__(self) -> None:
        self._cross = self._gain_root = self._innovation_covariance = self._spare = np.empty((0, 0))

    def _spare_rows(self, size: int) -> Floats:
        if self._spare.shape[1] != size:
            self._spare = np.empty((ROWS, size))
        return self._spare

    def predict(self, lower: Floats, transition: Transition) -> None:
        if transition.dense.size:
            _transform_blocks(lower, transition.dense, self._spare_rows(len(lower)))
        _shear_blocks(lower, transition.shears, transition.shear_factors)
        add_noise(lower, transition.noise_roots)

    def innovation_covariance(self, lower: Floats, rows: Rows) -> Floats:
        """S. Call it before each `update`, which goes on with this H."""
        if self._cross.shape != (rows.count, len(lower)):
            self._cross, self._gain_root = np.empty((2, rows.count, len(lower)))
            self._innovation_covariance = np.empty((rows.count, rows.count))
        _cross_covariance(lower, *rows.sparse, self._cross)
        _innovation_covariance(self._cross, *rows.sparse, rows.variance, self._innovation_covariance)
        return self._innovation_covariance

    def update(self, change: Floats, lower: Floats, rows: Rows, whitener: Floats) -> None:
        """Add δx to `change`, and correct P. `whitener` is L⁻¹, with zeros for a rejected range."""
        # BLAS reads by columns, so it is handed the transposes.
        gain_root = blas.dgemm(1.0, self._cross.T, whitener.T, 0.0, self._gain_root.T, overwrite_c=True)
        _correct(change, self._gain_root, whitener, rows.innovation)
        blas.dsyrk(-1.0, gain_root, 1.0, lower.T, overwrite_c=True)


def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, however unlike its variances are. It is zero for any other."""
    root = np.empty(matrix.shape)
    is_positive = inverse_cholesky(np.ascontiguousarray(matrix), np.zeros(len(root), np.bool_), root)
    return root.T @ root * is_positive


def add_along(lower: Floats, directions: Floats, covariance: Floats) -> None:
    """P += directionsᵀ covariance directions"""
    if len(directions):
        blas.dsyr2k(0.5, directions.T, (covariance @ directions).T, 1.0, lower.T, overwrite_c=True)


@inline
def _add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@inline
def _add_rows(target: Floats, count: int, weights: Floats, matrix: Floats, top: int) -> None:
    """target[:count] += weights · the 15 rows of `matrix` from `top`. Five at a time saves on stores."""
    for first in range(0, BLOCK, 5):
        a, b, c, d, e = (
            weights[first],
            weights[first + 1],
            weights[first + 2],
            weights[first + 3],
            weights[first + 4],
        )
        if a != 0.0 or b != 0.0 or c != 0.0 or d != 0.0 or e != 0.0:
            row = np.uint64(top + first)
            for j in range(count):
                total = a * matrix[row, j] + b * matrix[row + _ONE, j] + c * matrix[row + _TWO, j]
                target[j] += total + d * matrix[row + _THREE, j] + e * matrix[row + _FOUR, j]


@inline
def _mix_columns(matrix: Floats, row: int, first: int, change: Floats, satellite: int) -> None:
    """Multiply the 15 values of `row` from `first` by one satellite's Fᵀ."""
    offset = row * matrix.shape[1] + first
    add_dots(matrix, offset, change, satellite * ROWS * BLOCK, BLOCK, matrix, offset)


@kernel
def _transform_blocks(lower: Floats, change: Floats, gained: Floats) -> None:
    satellites, block = len(change), np.empty((BLOCK, BLOCK))
    for satellite in range(satellites + 1):
        start = satellite * BLOCK
        # Left of the diagonal block, each earlier satellite's Fᵀ mixes columns.
        for row in range(start, start + BLOCK if satellite < satellites else len(lower)):
            for earlier in range(satellite):
                _mix_columns(lower, row, earlier * BLOCK, change, earlier)
        if satellite == satellites:
            break
        # And this satellite's F mixes rows.
        for i in range(ROWS):
            gained[i, :start] = 0.0
            _add_rows(gained[i], start, change[satellite, i], lower, start)
        for i in range(ROWS):
            _add_scaled(lower[start + i], 1.0, gained[i], start)
        # The diagonal block B becomes (B Fᵀ)ᵀ Fᵀ.
        for i in range(BLOCK):
            for j in range(i + 1):
                block[i, j] = block[j, i] = lower[start + i, start + j]
        for _ in range(2):
            for i in range(BLOCK):
                _mix_columns(block, i, 0, change, satellite)
            for i in range(BLOCK):
                for j in range(i):
                    block[i, j], block[j, i] = block[j, i], block[i, j]
        for i in range(BLOCK):
            for j in range(i + 1):
                lower[start + i, start + j] = block[i, j]


@kernel
def _shear_blocks(lower: Floats, pairs: Ints, factors: Floats) -> None:
    done = 0
    for top in range(0, len(lower), BLOCK):
        bottom = min(top + BLOCK, len(lower))
        # Left of the diagonal block, the earlier blocks' shears mix columns.
        for k in range(done):
            gains, gives, factor = np.uint64(pairs[k, 0]), np.uint64(pairs[k, 1]), factors[k]
            for row in range(np.uint64(top), np.uint64(bottom)):
                lower[row, gains] += factor * lower[row, gives]
        # And this block's mix rows, and both within it.
        while done < len(factors) and pairs[done, 0] < bottom:
            to, origin, factor = pairs[done, 0], pairs[done, 1], factors[done]
            shared = lower[max(to, origin), min(to, origin)]
            lower[to, to] += factor * (2 * shared + factor * lower[origin, origin])
            _add_scaled(lower[to], factor, lower[origin], top)
            for j in range(top, bottom):
                if j != to:
                    lower[max(to, j), min(to, j)] += factor * lower[max(origin, j), min(origin, j)]
            done += 1


@kernel
def add_noise(lower: Floats, roots: Floats) -> None:
    row = np.empty(BLOCK)
    for satellite in range(len(roots)):
        for i in range(BLOCK):
            row[:] = 0.0
            for k in range(roots.shape[1]):
                if roots[satellite, k, i] != 0.0:
                    add_block(row, 0, roots[satellite, k], 0, roots[satellite, k, i])
            _add_scaled(lower[satellite * BLOCK + i, satellite * BLOCK :], 1.0, row, i + 1)


@kernel
def _cross_covariance(
    lower: Floats, blocks: Ints, partials: Floats, tail_columns: Ints, tail_partials: Floats, cross: Floats
) -> None:
    """cross = H P, with P = lower + lowerᵀ − its diagonal."""
    size = len(lower)
    cross[:] = 0.0
    # One pass over P, 16 rows at a time, keeps them in the nearest cache. The rows that do not divide
    # come first, where they are shortest. A dot product that starts above the diagonal meets zeros.
    odd = size % (2 * ROWS)
    for bottom in range(odd, size + 1, 2 * ROWS):
        top = max(bottom - 2 * ROWS, 0)
        for k in range(len(cross)):
            for end in range(2):
                first, own = blocks[k, end] * BLOCK, (2 * k + end) * BLOCK
                if not 0 <= first < bottom:
                    continue
                if bottom == odd:
                    for row in range(odd):
                        cross[k, row] += dot_block(lower, row * size + first, partials, own)
                else:
                    for row in (top, top + ROWS):
                        add_dots(cross, k * size + row, lower, row * size + first, size, partials, own)
                if first >= top:
                    _add_rows(cross[k], first + BLOCK, partials[k, end], lower, first)
                    for j in range(BLOCK):
                        cross[k, first + j] -= partials[k, end, j] * lower[first + j, first + j]
    for k in range(len(cross)):
        out = cross[k]
        for term in range(tail_columns.shape[1]):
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
                for i in range(k + 1):
                    first = i * cross.shape[1] + blocks[k, end] * BLOCK
                    out[k, i] += dot_block(cross, first, partials, (2 * k + end) * BLOCK)
        for term in range(tail_columns.shape[1]):
            if tail_columns[k, term] >= 0:
                for i in range(k + 1):
                    out[k, i] += tail_partials[k, term] * cross[i, tail_columns[k, term]]
        for i in range(k):
            out[i, k] = out[k, i]
        out[k, k] += variance[k]


@kernel
def _correct(change: Floats, gain_root: Floats, whitener: Floats, innovation: Floats) -> None:
    """change += Vᵀ L⁻¹ y"""
    for k in range(len(whitener)):
        white = 0.0
        for j in range(k + 1):
            white += whitener[k, j] * innovation[j]
        _add_scaled(change, white, gain_root[k], len(change))


@inline
def block_variance(lower: Floats, satellite: int, row: Floats) -> float:
    """row P rowᵀ, over one satellite's block."""
    start, total = satellite * BLOCK, 0.0
    for i in range(BLOCK):
        inner = dot_block(lower, (start + i) * len(lower) + start, row, 0)
        total += row[i] * (2 * inner - row[i] * lower[start + i, start + i])
    return total


@inline
def shear(lower: Floats, to: int, origin: int, factor: float) -> None:
    """The state `to` gains `factor` times the state `origin`."""
    lower[to, to] += factor * (2 * lower[max(to, origin), min(to, origin)] + factor * lower[origin, origin])
    for j in range(len(lower)):
        if j != to:
            lower[max(to, j), min(to, j)] += factor * lower[max(origin, j), min(origin, j)]


@kernel
def whole_rows(lower: Floats, columns: Ints) -> Floats:
    rows = np.empty((len(columns), len(lower)))
    for k, column in enumerate(columns):
        for j in range(column):
            rows[k, j] = lower[column, j]
        for i in range(column, len(lower)):
            rows[k, i] = lower[i, column]
    return rows


@kernel
def products(
    vectors: Floats, blocks: Ints, partials: Floats, tail_columns: Ints, tail_partials: Floats, count: int
) -> Floats:
    """The first `count` rows of H times each of `vectors`, which are like the state: (count, vectors)."""
    out = np.zeros((count, len(vectors)))
    for k in range(count):
        for i in range(len(vectors)):
            for end in range(2):
                if blocks[k, end] >= 0:
                    first = i * vectors.shape[1] + blocks[k, end] * BLOCK
                    out[k, i] += dot_block(vectors, first, partials, (2 * k + end) * BLOCK)
            for term in range(tail_columns.shape[1]):
                if tail_columns[k, term] >= 0:
                    out[k, i] += tail_partials[k, term] * vectors[i, tail_columns[k, term]]
    return out


@kernel
def variances(
    lower: Floats, blocks: Ints, partials: Floats, tail_columns: Ints, tail_partials: Floats, count: int
) -> Floats:
    """The diagonal of H P Hᵀ, for rows that touch one satellite at most."""
    out = np.zeros(count)
    for k in range(count):
        satellite = blocks[k, 0]
        if satellite >= 0:
            out[k] = block_variance(lower, satellite, partials[k, 0])
        for term in range(tail_columns.shape[1]):
            a = tail_columns[k, term]
            if a >= 0:
                inner = 0.0
                if satellite >= 0:
                    inner = 2 * dot_block(lower, a * len(lower) + satellite * BLOCK, partials, 2 * k * BLOCK)
                for other in range(tail_columns.shape[1]):
                    b = tail_columns[k, other]
                    if b >= 0:
                        inner += tail_partials[k, other] * lower[max(a, b), min(a, b)]
                out[k] += tail_partials[k, term] * inner
    return out
