"""The reference back end: the same filter through filterpy's ExtendedKalmanFilter, on dense matrices."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import block_diag

from estimator.filtering.covariance import BLOCK, Covariance, Rows, Transition
from navcore.constants import Floats


def dense_transition(transition: Transition, size: int) -> tuple[Floats, Floats]:
    """F and Q."""
    satellites, moving, _ = transition.dense.shape
    tail = satellites * BLOCK
    blocks = np.pad(transition.dense, ((0, 0), (0, BLOCK - moving), (0, 0)))
    f = np.eye(size) + block_diag(*blocks, np.zeros((size - tail, size - tail)))
    f[tuple(transition.shears.T)] = transition.shear_factors
    tail_noise = np.pad(transition.tail_noise, (0, size - tail - len(transition.tail_noise)))
    return f, block_diag(*(roots.T @ roots for roots in transition.noise_roots), np.diag(tail_noise))


def dense_jacobian(rows: Rows, size: int) -> Floats:
    """H."""
    h = np.zeros((rows.count, size))
    for k, row in enumerate(h):
        for block, partials in zip(rows.blocks[k], rows.partials[k], strict=True):
            if block >= 0:
                row[block * BLOCK : (block + 1) * BLOCK] += partials
        present = rows.tail_columns[k] >= 0
        row[rows.tail_columns[k, present]] += rows.tail_partials[k, present]
    return h


class FilterpyCovariance(Covariance):
    """filterpy's state is the correction to ours, which the method itself carries through time."""

    filter_class = ExtendedKalmanFilter

    def _filter(self, measurements: int) -> ExtendedKalmanFilter:
        ekf = self.filter_class(dim_x=len(self.lower), dim_z=measurements)
        ekf.P = self.full()
        return ekf

    def _take(self, ekf: ExtendedKalmanFilter) -> None:
        # One triangle would not do: P's halves err in opposite ways, by more than its least eigenvalue.
        self.lower = np.tril(ekf.P + ekf.P.T) / 2

    def predict(self, transition: Transition) -> None:
        ekf = self._filter(1)
        ekf.F, ekf.Q = dense_transition(transition, len(self.lower))
        ekf.predict()
        self._take(ekf)

    def innovation_covariance(self, rows: Rows) -> Floats:
        h = dense_jacobian(rows, len(self.lower))
        return h @ self.full() @ h.T + np.diag(rows.variance[: rows.count])

    def update(self, rows: Rows, whitener: Floats, state: Floats) -> None:
        kept = np.flatnonzero(np.diag(whitener))
        if len(kept):
            h, ekf = dense_jacobian(rows, len(self.lower))[kept], self._filter(len(kept))
            ekf.update(
                rows.innovation[kept, None], lambda _: h, lambda x: h @ x, R=np.diag(rows.variance[kept])
            )
            state += ekf.x[:, 0]
            self._take(ekf)
