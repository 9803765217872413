"""The cost function of our Gauss-Newton fit, with our range model and Jacobian, for SciPy to minimise."""

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from estimator.methods.gauss_newton import COMMON, Ranges
from estimator.models.common_biases import COMMON_SIGMA_M
from estimator.models.links import LINK_SIGMA_M
from navcore.constants import Floats
from navcore.measurement.range_model import broadcast_ranges
from navcore.orbits.orbit import SIZE


def _whitener(ranges: Ranges) -> sparse.csr_array:
    """L⁻¹ for the ranges' covariance L Lᵀ, in which those of one link share a bias."""
    order = np.argsort(ranges.link, kind="stable")
    links = np.split(order, np.flatnonzero(np.diff(ranges.link[order])) + 1)
    roots = (np.linalg.cholesky(np.diag(ranges.sigma_m[rows] ** 2) + LINK_SIGMA_M**2) for rows in links)
    return sparse.csr_array(sparse.block_diag(list(map(np.linalg.inv, roots))))[:, np.argsort(order)]


class ScipyFit:
    """What does not depend on the unknowns is prepared here, and is not timed."""

    def __init__(self, points: Floats, first_guess: Floats, ranges: Ranges, damping_m: float) -> None:
        self._points, self._first_guess, self._ranges = points, first_guess, ranges
        satellites, count = len(first_guess) // SIZE, len(ranges.dt_s)
        self._pull = 1 / np.array([damping_m] * (satellites * SIZE) + [COMMON_SIGMA_M] * COMMON)
        self._whitener = _whitener(ranges)
        ends = np.column_stack([ranges.receiver, ranges.transmitter])
        self._common = satellites * SIZE + (ends.max(axis=1) >= satellites)
        # A station's partials stay zero, so any columns will do for them.
        columns = (ends[..., None] % satellites * SIZE + np.arange(SIZE)).reshape(count, -1)
        self._pattern = (
            np.column_stack([columns, self._common]).ravel(),
            np.arange(count + 1) * (2 * SIZE + 1),
        )
        self._modelled_m, self._partials = np.empty(count), np.zeros((count, 2, SIZE))

    def _residuals(self, change: Floats) -> Floats:
        unknowns, ranges = self._first_guess + change, self._ranges
        links = ranges.dt_s, ranges.receiver, ranges.transmitter, True, self._points
        broadcast_ranges(unknowns[:-COMMON].reshape(-1, SIZE), *links, self._modelled_m, self._partials)
        misfit_m = self._modelled_m + unknowns[self._common] - ranges.range_m
        return np.append(self._whitener @ misfit_m, self._pull * change)

    def _jacobian(self, _: Floats) -> Floats:
        """SciPy asks for it where it last asked for the residuals."""
        count = len(self._partials)
        values = np.column_stack([self._partials.reshape(count, -1), np.ones(count)]).ravel()
        design = sparse.csr_array((values, *self._pattern), shape=(count, len(self._pull)))
        return sparse.vstack([self._whitener @ design, sparse.diags_array(self._pull)]).toarray()

    def __call__(self, method: str) -> Floats:
        # With the default scale, the first trust region would be a metre wide and take many steps to grow.
        options = {"method": method, "x_scale": 1e3 / self._pull, "ftol": 1e-4}
        found = least_squares(self._residuals, np.zeros(len(self._pull)), self._jacobian, **options)
        return self._first_guess + found.x
