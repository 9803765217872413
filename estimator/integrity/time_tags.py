"""Finding time tags that are all shifted.

They give a solution that fits its ranges and is kilometres wrong. Only the filter's own past, or the upload,
can show it.
"""

import numpy as np

from estimator.filtering.screening import screen
from estimator.integrity.hypotheses import threshold
from estimator.models.filter import Tested
from estimator.models.motion import first_guess
from estimator.models.term import OFFSET, WHOLE
from navcore.constants import Floats
from navcore.measurement.header import RunHeader
from navcore.orbits import orbit

_LEAST_EXPLAINED = 3  # rejections, which together outweigh the hypothesis's prior
_RANGE_ACCELERATION = 1.0  # m/s², at most
_MAD_TO_SIGMA, _MEDIAN_OVER_MEAN = 1.4826, 1.2533  # of a normal variable's σ
_SHARE_UNKNOWN = 0.2  # of a first estimate


def shift_s(tested: Tested) -> float:
    """The shift that explains most of the epoch's rejections, or zero.

    Every range then misses by its rate times one number.
    """
    rows, rejections = tested.rows.part(slice(None)), tested.screened.rejections
    rates = tested.ranges.signatures[:, WHOLE, OFFSET]
    if rejections < _LEAST_EXPLAINED or not rates.any():
        return 0.0
    shifts_s = rows.innovation / np.where(rates, rates, np.inf)
    order = np.argsort(shifts_s)
    weights = np.cumsum(np.abs(rates[order]))
    median_s = float(shifts_s[order[np.searchsorted(weights, weights[-1] / 2)]])

    rows.innovation -= rates * median_s
    curvature = np.eye(rows.count) * (_RANGE_ACCELERATION * median_s**2 / 2) ** 2
    doubt = np.outer(rates, rates) * (_SHARE_UNKNOWN * min(abs(median_s), 0.01)) ** 2
    again = screen(tested.screened.covariance + curvature + doubt, rows)
    explains = again and again.rejections <= min(rejections - _LEAST_EXPLAINED, rejections / 3)
    # The curvature of a shift of minutes would excuse anything, so the shift itself has to do the work.
    left, whole = (np.median(np.abs(y)) for y in (rows.innovation, tested.rows.innovation[: rows.count]))
    return median_s if explains and (abs(median_s) < 1 or left < whole / 3) else 0.0


def shift_from_upload_s(header: RunHeader, time_ns: int, positions_m: Floats) -> float:
    """The shift by which every orbit seems moved along its track from the upload's, or zero."""
    elements, sigmas_m = first_guess(header, time_ns)
    uploaded = np.array([orbit.trajectory(row, np.zeros(1))[0] for row in elements])
    squares = np.sum(uploaded[:, 3:] ** 2, axis=1)
    shifts_s = np.sum((uploaded[:, :3] - positions_m) * uploaded[:, 3:], axis=1) / squares
    median_s = float(np.median(shifts_s))
    # An upload that is worse than it claims shows that by its scatter.
    scatter_s = max(
        np.median(sigmas_m / np.sqrt(squares)), _MAD_TO_SIGMA * np.median(np.abs(shifts_s - median_s))
    )
    variance = (_MEDIAN_OVER_MEAN * scatter_s) ** 2 / len(shifts_s)
    return (
        median_s if median_s**2 > threshold(1, 3600 / header.settings.message_interval_s) * variance else 0.0
    )
