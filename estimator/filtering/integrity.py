"""Telling wrong ranges from a wrong filter.

A gate alone would lock a satellite out for good after a manoeuvre. Wrong ranges come singly, but a
wrong state fails again and again, and the pattern shows what is wrong:

- with several partners of one satellite: its orbit;
- with several stations, or with many satellites: the place of the whole constellation;
- on one link or terminal alone: its bias.
"""

from typing import ClassVar

import numpy as np

from estimator.filtering.biases import TERMS
from estimator.filtering.screening import GATE
from estimator.filtering.tally import NORMALISED_SQUARES, REJECTED, SQUARES, USED
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.numerics.jit import kernel

SETTLING_RANGES = 30
"""A satellite is unhealthy until so many of its ranges have passed, at the start and after a reopening."""

_MEMORY = 12  # ranges remembered for each satellite, and for the ground as a whole
_RECENT = 4  # ranges: two epochs of the ring
_RARE = 0.004
_PASSED = -1
_BIAS_STREAK, _LONE_BIAS_STREAK = 4, 40
_EPIDEMIC_NS, _PROBATION_NS = 30 * gst.MINUTE, gst.HOUR
_CONSISTENCY_RANGES = 2000


class Watch:
    STORED: ClassVar = {
        "_watch.partners": "partners",
        "_watch.misses_m": "misses_m",
        "_watch.streaks": "streaks",
        "_watch.settling": "settling",
        "_watch.consistency": "consistency",
        "_watch.reopenings": "reopenings",
        "_watch.last_start": "last_start",
    }

    def __init__(self, satellites: int, states: int) -> None:
        # Newest first, the partner in each rejected range, or _PASSED. The ground's row is the last.
        self.partners = np.full((satellites + 1, _MEMORY), _PASSED, dtype=np.int64)
        self.misses_m = np.zeros((satellites + 1, _MEMORY))
        self.streaks = np.zeros(states, dtype=np.int64)  # of rejections, for each bias state
        self.settling = np.full(satellites, SETTLING_RANGES, dtype=np.int64)
        self.consistency = np.array([1.0, 0.0])  # running means: of z², and of the share rejected
        self.reopenings = np.zeros(max(satellites // 3, 3), dtype=np.int64)  # the latest times, oldest first
        self.last_start = np.zeros(
            2, dtype=np.int64
        )  # the time and the metres of the last start from scratch

    def record(
        self,
        receiver: Ints,
        transmitter: Ints,
        columns: Ints,
        innovation: Floats,
        z: Floats,
        rejected: Flags,
        tally: Floats,
    ) -> bool:
        """Take in an epoch's verdicts. True if a ground range passed."""
        memory = self.partners, self.misses_m, self.streaks, self.settling, self.consistency
        return _record(receiver, transmitter, columns, innovation, z, rejected, tally, *memory)

    def _failing(self, row: int, latest: int, least: int) -> bool:
        partners = [partner for partner in self.partners[row, :latest].tolist() if partner != _PASSED]
        return len(partners) >= least and len(set(partners)) >= 2

    def is_lost(self, satellite: int) -> bool:
        return self._failing(satellite, 6, 4) or self._failing(satellite, _MEMORY, 7)

    def ground_disagrees(self) -> bool:
        return self._failing(-1, _MEMORY, _MEMORY // 2)

    def is_epidemic(self, time_ns: int) -> bool:
        """Count one more reopening. True if there are too many of late for each to have its own cause."""
        self.reopenings[:] = *self.reopenings[1:], time_ns
        return time_ns - int(self.reopenings[0]) < _EPIDEMIC_NS

    def on_probation(self, time_ns: int) -> bool:
        return time_ns - int(self.last_start[0]) < _PROBATION_NS

    def widen(self, time_ns: int, miss_m: float) -> float:
        """How far off to take the constellation in a start from scratch: further, if the last one failed."""
        miss_m = min(max(miss_m, 3.0 * self.last_start[1] if self.on_probation(time_ns) else 10.0), 1e6)
        self.reopenings[:], self.last_start[:] = 0, (time_ns, int(miss_m))
        return miss_m

    def has_jumped(self, column: int, to_ground: bool) -> bool:
        # A ground link's bias is to blame only if other ground links vouch for the orbits.
        alone = to_ground and np.count_nonzero(self.partners[-1] == _PASSED) < _MEMORY // 2
        return bool(self.streaks[column] >= (_LONE_BIAS_STREAK if alone else _BIAS_STREAK))

    def miss_m(self, row: int) -> float:
        """The usual size of the recent rejections of a satellite, or of the ground for −1."""
        return float(np.median(self.misses_m[row, self.partners[row] != _PASSED]))

    def start_over(self, satellite: int, settling: int = SETTLING_RANGES) -> None:
        """Forget the rejections that a satellite caused, once its orbit has been reopened."""
        self.partners[satellite] = _PASSED
        self.partners[self.partners == satellite] = _PASSED
        self.settling[satellite] = settling

    def doubts(self) -> list[str]:
        """For each satellite, why it is not to be trusted, or ""."""
        doubts = ["the orbit has not settled yet" if left else "" for left in self.settling.tolist()]
        recent = self.partners[:-1, :_RECENT]
        suspects = np.flatnonzero((recent != _PASSED).any(axis=1)).tolist()
        contradicted = {satellite for satellite in suspects if self._failing(satellite, _RECENT, 2)}
        # Where wrong ranges are rare, one may be the first sign of a manoeuvre at either of its ends.
        if self.consistency[1] < _RARE:
            explained = {_PASSED, *contradicted}
            contradicted |= {k for k in suspects if not explained.issuperset(recent[k].tolist())}
        for satellite in contradicted:
            doubts[satellite] = "its latest ranges contradict its orbit"
        return doubts

    def inflation(self) -> float:
        """By how much the innovations show the covariance to be too small."""
        return max(float(self.consistency[0]), 1.0) ** 0.5


@kernel
def _remember(partners: Ints, misses_m: Floats, row: int, partner: int, miss_m: float) -> None:
    for age in range(_MEMORY - 1, 0, -1):
        partners[row, age], misses_m[row, age] = partners[row, age - 1], misses_m[row, age - 1]
    partners[row, 0], misses_m[row, 0] = partner, miss_m


@kernel
def _record(
    receiver: Ints,
    transmitter: Ints,
    columns: Ints,
    innovation: Floats,
    z: Floats,
    rejected: Flags,
    tally: Floats,
    partners: Ints,
    misses_m: Floats,
    streaks: Ints,
    settling: Ints,
    consistency: Floats,
) -> bool:
    satellites, grounded = len(settling), False
    for k in range(len(receiver)):
        for end, partner in ((receiver[k], transmitter[k]), (transmitter[k], receiver[k])):
            if rejected[k]:
                # A partner that is still settling is the likelier culprit, and must not drag others down.
                settled = end >= satellites or settling[end] == 0
                telling = not (settled and partner < satellites and settling[partner] > 0)
            else:
                # A ground range is all but radial, so its passing says little for the satellite.
                telling = partner < satellites
            if telling:
                verdict = partner if rejected[k] else _PASSED
                _remember(partners, misses_m, min(end, satellites), verdict, abs(innovation[k]))
            if end >= satellites:
                grounded |= not rejected[k]
            elif rejected[k]:
                tally[end, REJECTED] += 1
            else:
                settling[end] = max(settling[end] - 1, 0)
                tally[end, USED] += 1
                tally[end, SQUARES] += innovation[k] ** 2
                tally[end, NORMALISED_SQUARES] += z[k] ** 2
        for term in range(1, TERMS):
            if columns[k, term] >= 0:
                streaks[columns[k, term]] = streaks[columns[k, term]] + 1 if rejected[k] else 0
        consistency[1] += (rejected[k] - consistency[1]) / _CONSISTENCY_RANGES
        if not rejected[k]:
            consistency[0] += (min(z[k] ** 2, GATE**2) - consistency[0]) / _CONSISTENCY_RANGES
    return grounded
