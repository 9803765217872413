"""Telling time tags that are all shifted from many satellites that have failed at once."""

import numpy as np

from estimator.filtering.screening import screen
from estimator.models.filter import Tested
from estimator.models.term import OFFSET, WHOLE

_LEAST_EXPLAINED = 3  # rejections, which together outweigh the hypothesis's prior
_RANGE_ACCELERATION = 1.0  # m/s², at most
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
