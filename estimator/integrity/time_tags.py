"""Finding time tags that are all shifted.

They give a solution that fits its ranges and is kilometres wrong. Only the filter's own past, or the upload,
can show it.
"""

import math
from collections.abc import Callable

import numpy as np

from estimator.filtering.screening import screen
from estimator.filtering.stateful import Stateful
from estimator.integrity.findings import Findings, Log, tags_text
from estimator.integrity.guard import MARGIN
from estimator.integrity.hypotheses import threshold
from estimator.models.filter import Tested
from estimator.models.motion import first_guess
from estimator.models.orbits import OrbitFilter
from estimator.models.term import OFFSET, WHOLE
from estimator.models.time_tags import TIME_TAGS
from navcore import gst
from navcore.constants import Floats
from navcore.measurement.header import RunHeader
from navcore.orbits import orbit

_LARGEST_OFFSET_S = 1e-3  # with a larger one, a message may use ranges from after its own time
_UPLOAD_HOLDS_NS = 3 * gst.HOUR
_LEAST_EXPLAINED = 3  # rejections, which together outweigh the hypothesis's prior
_RANGE_ACCELERATION = 1.0  # m/s², at most
_MAD_TO_SIGMA, _MEDIAN_OVER_MEAN = 1.4826, 1.2533  # of a normal variable's σ
_SHARE_UNKNOWN = 0.2  # of a first estimate


class Tags(Stateful):
    def __init__(self, header: RunHeader) -> None:
        self._header = header
        self.absorbed_s = 0.0  # a shift that the orbits had taken up before it was found

    def move(self, orbits: OrbitFilter, shift_s: float, sigma_s: float) -> None:
        orbits.inflate(TIME_TAGS, -1, sigma_s)
        orbits.table.shift(orbits.time_tags.column, shift_s)

    def have_stepped(self, tested: Tested, orbits: OrbitFilter, findings: Findings, log: Log) -> bool:
        """If so, the epoch's ranges are of no use, and later tags are corrected."""
        if not (shift_s := _step_s(tested)):
            return False
        self.move(orbits, shift_s, min(abs(shift_s), max(0.01 * abs(shift_s), 0.01), 0.05))
        findings.tell_tags(log, orbits.time_tags.offset_s(orbits.table))
        return True

    def answer(self, size_s: float, orbits: OrbitFilter) -> None:
        """A shift that passed the gate."""
        self.move(orbits, 0.0, MARGIN * size_s)
        self.absorbed_s += math.copysign(size_s, self.absorbed_s)

    def review(
        self, positions_m: Callable[[], Floats], orbits: OrbitFilter, findings: Findings, log: Log
    ) -> None:
        """At each message."""
        offset_s, column = orbits.time_tags.offset_s(orbits.table), orbits.time_tags.column
        is_fresh = log.time_ns < self._header.start_ns + _UPLOAD_HOLDS_NS
        if is_fresh and (shift_s := _from_upload_s(self._header, log.time_ns, positions_m())):
            self.absorbed_s = max(self.absorbed_s, shift_s, key=abs)
            findings.tell_tags(log, shift_s + offset_s)
        elif column >= 0 and offset_s**2 > max(
            25 * orbits.table.lower[column, column], self.absorbed_s**2 / 4
        ):
            findings.tell_tags(log, offset_s)

    def doubt(self, orbits: OrbitFilter) -> str:
        offset_s = max(orbits.time_tags.offset_s(orbits.table), self.absorbed_s, key=abs)
        return tags_text(offset_s, orbits.table.time_ns) if abs(offset_s) > _LARGEST_OFFSET_S else ""


def _step_s(tested: Tested) -> float:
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


def _from_upload_s(header: RunHeader, time_ns: int, positions_m: Floats) -> float:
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
