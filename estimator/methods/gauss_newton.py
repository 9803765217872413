"""The paper's least-squares fit of all 15 × N parameters to an arc of ranges (its equations 3 to 6).

    Δp = (Jᵀ Q⁻¹ J + D)⁻¹ (Jᵀ Q⁻¹ Δρ + D (p₀ − p))

A row of J touches two satellites, so the normal matrix is summed block by block. Two more unknowns
are the common biases. Each link's own bias is not an unknown but a part of Q, which correlates that
link's ranges. D is a weak pull to the first guess, which holds what the ranges cannot see.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from estimator.filtering.screening import GATE
from estimator.filtering.simd import add_block
from estimator.methods.elements import fill_axis_partials
from estimator.models.common_biases import COMMON_NAMES, COMMON_SIGMA_M
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.range_model import broadcast_ranges
from navcore.numerics.jit import inline, kernel
from navcore.orbits.orbit import SIZE

COMMON = len(COMMON_NAMES)  # unknowns, after the elements

_MOST_ITERATIONS = 80
_LINEAR_STEP_M = 100.0  # what such a step leaves undone is under a millimetre
_MOST_REVISIONS = 4  # ranges at the very gate could go in and out for ever
_CLOSING_IN = 2.5
_MAD_TO_SIGMA = 1.4826


class NoFit(Exception):
    """Why a fit failed."""


@dataclass(frozen=True)
class Ranges:
    """An arc's ranges in order of time, with the σ to weigh each by."""

    dt_s: Floats  # after toe
    receiver: Ints
    transmitter: Ints
    link: Ints
    range_m: Floats
    sigma_m: Floats


class GaussNewton:
    def __init__(
        self,
        points: Floats,
        satellites: int,
        light_time: bool,
        damping_m: float,
        link_sigma_m: float,
        laser: Flags | None = None,
    ) -> None:
        """`link_sigma_m` is the σ of a link's own bias. At zero, no bias is estimated at all.

        The ends that are `laser` have no share in the common bias.
        """
        self._common_share = np.ones(len(points))
        if laser is not None:
            self._common_share[laser] = 0.0
        self._points, self._satellites, self._light_time = points, satellites, light_time
        self.link_variance = link_sigma_m**2
        common_m = COMMON_SIGMA_M if link_sigma_m else 1e-9
        self._damping = np.array([damping_m] * (satellites * SIZE) + [common_m] * COMMON) ** -2.0
        self._normal = np.zeros((len(self._damping), len(self._damping)))
        self._partials = np.zeros((0, 2, SIZE))
        self.residual_m = np.zeros(0)
        self.iterations, self._wants_residuals = 0, True

    def _linearise(self, unknowns: Floats, ranges: Ranges) -> None:
        if len(ranges.dt_s) > len(self._partials):
            self._partials = np.zeros((len(ranges.dt_s), 2, SIZE))
        elements, modelled_m = unknowns[:-COMMON].reshape(-1, SIZE), np.empty(len(ranges.dt_s))
        ends = ranges.receiver, ranges.transmitter
        broadcast_ranges(
            elements, ranges.dt_s, *ends, self._light_time, self._points, modelled_m, self._partials
        )
        common_m = self._common_share * unknowns[-1]
        common_m[: self._satellites] = unknowns[-2]
        self.residual_m = ranges.range_m - modelled_m - common_m[np.maximum(*ends)]

    def normalised(self, ranges: Ranges) -> Floats:
        return self.residual_m / np.sqrt(ranges.sigma_m**2 + self.link_variance)

    def _passing(self, ranges: Ranges, misses: Floats) -> Flags:
        """The gate widens where most ranges of a satellite or of the ground miss: then the fit is wrong."""
        if misses.max(initial=0.0) <= GATE:
            return misses <= GATE
        ends = np.minimum([ranges.receiver, ranges.transmitter], self._satellites)
        scales = np.ones(self._satellites + 1)
        missing, every = (np.bincount(e.ravel(), minlength=len(scales)) for e in (ends[:, misses > 1], ends))
        for end in np.flatnonzero(2 * missing > every):
            scales[end] = _MAD_TO_SIGMA * np.median(misses[(ends == end).any(axis=0)])
        return misses <= GATE * scales[ends].max(axis=0)

    def _step(self, unknowns: Floats, ranges: Ranges, sigma_m: Floats, used: Flags, tolerance: float) -> bool:
        """One iteration. True if it was so small that another would change nothing."""
        gradient = self._damping * (self._anchor - unknowns)
        _accumulate(
            ranges.receiver,
            ranges.transmitter,
            ranges.link,
            sigma_m,
            used,
            self._partials,
            self.residual_m,
            self.link_variance,
            self._common_share,
            self._damping,
            self._normal,
            gradient,
        )
        # LAPACK reads by columns, so our lower triangle is its upper one.
        if lapack.dpotrf(self._normal.T, overwrite_a=True, clean=False)[1]:
            raise NoFit("the normal equations are singular")
        step = lapack.dpotrs(self._normal.T, gradient)[0]
        unknowns += step
        self.iterations += 1
        converged = np.abs(step).max() < _LINEAR_STEP_M or step @ gradient < tolerance
        if self._wants_residuals or not converged:
            self._linearise(unknowns, ranges)
        if self.iterations > _MOST_ITERATIONS or not np.isfinite(step.sum() + self.residual_m.sum()):
            raise NoFit("the fit did not converge")
        return converged

    def fit(
        self, unknowns: Floats, ranges: Ranges, used: Flags, tolerance: float, reject: bool = True
    ) -> None:
        """Iterate on `unknowns` in place, until a step is linear or gains less χ² than `tolerance`.

        `used` is the first choice of ranges, and is revised in place.
        """
        self.iterations, self._anchor = 0, np.append(unknowns[:-COMMON], np.zeros(COMMON))
        self._linearise(unknowns, ranges)
        first_guess, revisions = unknowns.copy(), _MOST_REVISIONS if reject else 0
        while True:
            converged = self._step(unknowns, ranges, ranges.sigma_m, used, tolerance)
            if revisions:
                if wrong := np.abs(self.normalised(ranges))[used].max(initial=0.0) > GATE:
                    unknowns[:] = first_guess
                    self._close_in(unknowns, ranges, used)
                passing = self._passing(ranges, np.abs(self.normalised(ranges)))
                if wrong or not np.array_equal(passing, used):
                    used[:], revisions = passing, revisions - 1
                    continue
            if converged:
                return

    def refine(self, unknowns: Floats, ranges: Ranges, tolerance: float) -> None:
        """As `fit`, for ranges that are all sound. `residual_m` is left as it was before the last step."""
        self._wants_residuals = False
        try:
            self.fit(unknowns, ranges, np.ones(len(ranges.dt_s), dtype=bool), tolerance, reject=False)
        finally:
            self._wants_residuals = True

    def _close_in(self, unknowns: Floats, ranges: Ranges, used: Flags) -> None:
        """A fit that wrong ranges cannot drag, so that they stand out from the good ones.

        Every σ starts as wide as the largest miss, and narrows by steps. A range that stays far out
        loses its weight smoothly, before it is heavy enough to be swallowed by a weak geometry.
        """
        self._linearise(unknowns, ranges)
        sigma_m, misses = np.sqrt(ranges.sigma_m**2 + self.link_variance), np.abs(self.normalised(ranges))
        scale = max(misses[used].max(), _CLOSING_IN * GATE)
        while scale > GATE:
            widened_m = sigma_m * scale / (_CLOSING_IN * GATE) * (1 + (_CLOSING_IN * misses / scale) ** 2)
            self._step(unknowns, ranges, widened_m, used, 0.0)
            misses = np.abs(self.normalised(ranges))
            scale = min(scale / _CLOSING_IN, misses[used].max())

    def variances(self, unknowns: Floats, dt_s: float) -> Floats:
        """Each satellite's radial and horizontal variance `dt_s` after toe, after a `fit` that succeeded."""
        partials, each = np.empty((3 * self._satellites, 1, SIZE)), np.arange(3 * self._satellites)
        fill_axis_partials(unknowns[:-COMMON].reshape(-1, SIZE), dt_s, partials)
        rows = np.zeros((len(each), len(unknowns)))
        rows[each[:, None], each[:, None] // 3 * SIZE + np.arange(SIZE)] = partials[:, 0]
        roots = blas.dtrsm(1.0, self._normal.T, rows.T, trans_a=True, overwrite_b=True)
        radial, along, cross = np.einsum("ik,ik->k", roots, roots).reshape(-1, 3).T
        return np.column_stack([radial, along + cross])


@inline
def _add_outer(
    normal: Floats, top: int, left: int, weight: float, row: Floats, down: int, across: int
) -> None:
    """Add to one block the outer product of the 15 values of `row` from `down` and the 15 from `across`."""
    for i in range(SIZE):
        add_block(normal, (top * SIZE + i) * len(normal) + left * SIZE, row, across, weight * row[down + i])


@kernel
def _accumulate(
    receiver: Ints,
    transmitter: Ints,
    link: Ints,
    sigma_m: Floats,
    used: Flags,
    partials: Floats,
    residual_m: Floats,
    link_variance: float,
    common_share: Floats,
    damping: Floats,
    normal: Floats,
    gradient: Floats,
) -> None:
    """Sum the lower triangle of the normal matrix, and add to its right-hand side.

    Taking from each row what its link's earlier rows say of their bias makes the rows independent.
    """
    satellites, ends = (len(gradient) - COMMON) // SIZE, len(common_share)
    normal[:] = 0.0
    for j in range(len(damping)):
        normal[j, j] = damping[j]
    # A row is the partials of both ends, that of the common bias, and the residual.
    width = 2 * SIZE + 2
    row, explained = np.empty(width), np.empty((ends, ends, width))
    open_link, bias_variance = np.full((ends, ends), -1), np.empty((ends, ends))
    for k in range(len(link)):
        if not used[k]:
            continue
        to, origin = receiver[k], transmitter[k]
        known = explained[to, origin]
        if open_link[to, origin] != link[k]:
            open_link[to, origin], bias_variance[to, origin], known[:] = link[k], link_variance, 0.0
        for j in range(SIZE):
            row[j], row[SIZE + j] = partials[k, 0, j] - known[j], partials[k, 1, j] - known[SIZE + j]
        row[-2], row[-1] = common_share[max(to, origin)] - known[-2], residual_m[k] - known[-1]
        weight = 1 / (sigma_m[k] ** 2 + bias_variance[to, origin])
        gain = bias_variance[to, origin] * weight
        bias_variance[to, origin] *= 1 - gain
        for j in range(width):
            known[j] += gain * row[j]

        common = satellites * SIZE + (max(to, origin) >= satellites)
        normal[common, common] += weight * row[-2] ** 2
        gradient[common] += weight * row[-2] * row[-1]
        for side, end in enumerate((to, origin)):
            if end < satellites:
                _add_outer(normal, end, end, weight, row, side * SIZE, side * SIZE)
                add_block(normal, common * len(normal) + end * SIZE, row, side * SIZE, weight * row[-2])
                add_block(gradient, end * SIZE, row, side * SIZE, weight * row[-1])
        if origin < to < satellites:
            _add_outer(normal, to, origin, weight, row, 0, SIZE)
        elif to < origin < satellites:
            _add_outer(normal, origin, to, weight, row, SIZE, 0)
