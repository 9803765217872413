"""The reference back end: the same filter through filterpy's ExtendedKalmanFilter, on dense matrices."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import block_diag

from estimator.filtering.covariance import BLOCK, Algebra, Transition
from estimator.filtering.rows import Rows
from navcore.constants import Floats


def dense_transition(transition: Transition, size: int) -> tuple[Floats, Floats]:
    """F and Q."""
    satellites, moving, _ = transition.dense.shape
    tail = np.zeros((size - satellites * BLOCK,) * 2)
    f = np.eye(size) + block_diag(*np.pad(transition.dense, ((0, 0), (0, BLOCK - moving), (0, 0))), tail)
    f[tuple(transition.shears.T)] = transition.shear_factors
    return f, block_diag(*(roots.T @ roots for roots in transition.noise_roots), tail)


def dense_jacobian(rows: Rows, size: int) -> Floats:
    """H."""
    h = np.zeros((rows.count, size))
    for k, row in enumerate(h):
        for block, partials in zip(rows.blocks[k], rows.partials[k], strict=True):
            if block >= 0:
                row[block * BLOCK : (block + 1) * BLOCK] += partials
        present = rows.tail_columns[k] >= 0
        np.add.at(row, rows.tail_columns[k, present], rows.tail_partials[k, present])
    return h


class FilterpyAlgebra(Algebra):
    """filterpy's state is the correction to ours, which the method itself carries through time."""

    filter_class = ExtendedKalmanFilter

    def _filter(self, lower: Floats, measurements: int) -> ExtendedKalmanFilter:
        ekf = self.filter_class(dim_x=len(lower), dim_z=measurements)
        ekf.P = _whole(lower)
        return ekf

    def predict(self, lower: Floats, transition: Transition) -> None:
        ekf = self._filter(lower, 1)
        ekf.F, ekf.Q = dense_transition(transition, len(lower))
        ekf.predict()
        lower[:] = _lower(ekf.P)

    def innovation_covariance(self, lower: Floats, rows: Rows) -> Floats:
        self._jacobian = h = dense_jacobian(rows, len(lower))
        return h @ _whole(lower) @ h.T + np.diag(rows.variance[: rows.count])

    def update(self, change: Floats, lower: Floats, rows: Rows, whitener: Floats) -> None:
        kept = np.flatnonzero(np.diag(whitener))
        if len(kept):
            h, ekf = self._jacobian[kept], self._filter(lower, len(kept))
            ekf.update(
                rows.innovation[kept, None], lambda _: h, lambda x: h @ x, R=np.diag(rows.variance[kept])
            )
            change += ekf.x[:, 0]
            lower[:] = _lower(ekf.P)


def _whole(lower: Floats) -> Floats:
    return lower + np.tril(lower, -1).T


def _lower(whole: Floats) -> Floats:
    # One triangle would not do: P's halves err in opposite ways, by more than its least eigenvalue.
    return np.tril(whole + whole.T) / 2
