"""What the monitor keeps of one filter, and of each satellite's standing."""

from collections.abc import Sequence

import numpy as np

from estimator.filtering.stateful import Stateful
from estimator.integrity.alarms import SETTLING_RANGES, WHOLE_ALARMS, Alarm
from estimator.integrity.constraint import Constraint
from estimator.integrity.rejections import Rejections
from estimator.integrity.scores import Scores
from estimator.models.filter import Filter, Tested
from estimator.models.stations import OLDER
from navcore import gst
from navcore.constants import Flags, Floats
from navcore.measurement.header import RunHeader

MARGIN = 5.0  # a parameter is inflated by so many times what the ranges have seen of its fault
WIDEST_M = 30_000.0  # beyond this a range is no longer linear in an orbit

_SAME_FAULT_S, _RELATED_S, _REPEATED_S = 90.0, 600.0, 7200.0  # between two alarms
_REASONS = (
    "the orbit has not settled yet",
    "its ranges have contradicted its orbit",
    "its ranges have contradicted its clock",
    "its ranges fit no fault that is known, so it is excluded",
)
STARTING, BY_ORBIT, BY_CLOCK, EXCLUDED = range(len(_REASONS))


def inflated_m(size_m: float) -> float:
    return min(MARGIN * abs(size_m), WIDEST_M)


class Guard(Stateful):
    def __init__(self, header: RunHeader, of_clocks: bool) -> None:
        self.rejections, self.scores = Rejections(header), Scores(header, of_clocks)
        self.constraint = Constraint(header)
        # For each end, and then for the alarms that concern no single one.
        self.alarmed_ns = np.full(len(header.ends) + WHOLE_ALARMS, header.start_ns - gst.DAY)
        self.walks = np.zeros(len(self.alarmed_ns))

    def record(self, tested: Tested, link_variances: Floats) -> list[Alarm]:
        """The alarms that these ranges raise. A gross fault explains whatever else they show."""
        gross = self.rejections.record(tested)
        gradual = self.scores.record(tested, link_variances, self.rejections.variance_factor)
        for alarm in gross:
            self.scores.forget(alarm.end if alarm.end >= 0 else slice(None))
        return gross or gradual

    def forget(self, ends: int | slice) -> None:
        self.rejections.forget(ends)
        self.scores.forget(ends)

    def lately(self, time_ns: int) -> Flags:
        """Which have had an alarm that may have the same cause as one now."""
        return time_ns - self.alarmed_ns < _RELATED_S * gst.SECOND

    def note(self, alarm: Alarm, time_ns: int) -> float:
        """If this alarm repeats the end's previous one, raise its walk and return the time between them."""
        gap_s = (time_ns - int(self.alarmed_ns[alarm.end])) / gst.SECOND
        self.alarmed_ns[alarm.end] = time_ns
        if not _SAME_FAULT_S < gap_s < max(_REPEATED_S, 2 * alarm.span_s):
            return 0.0
        walk = max(4 * self.walks[alarm.end], alarm.size_m**2 / gap_s)
        self.walks[alarm.end] = min(walk, WIDEST_M**2 / _REPEATED_S)
        return gap_s

    def reopen_stations(
        self, of: Filter, stations: Sequence[int], size_m: float, faulty_from: int = OLDER
    ) -> None:
        """The filter takes their ranges again, and the mixture then tells what is at fault."""
        self.constraint.reopen(of, np.array(stations), inflated_m(size_m), faulty_from)
        for station in stations:
            self.forget(station)


class Standing(Stateful):
    """A satellite is unhealthy until some of its ranges have passed, at the start and after a fault."""

    def __init__(self, satellites: int) -> None:
        self.settling, self.reasons = np.full(satellites, SETTLING_RANGES), np.full(satellites, STARTING)
        self.bounds_m = np.zeros(satellites)  # of the messages on the air
        self.suspended = np.zeros(satellites, dtype=bool)  # by a fault that has not been named yet

    def suspend(self, satellite: int, sigma_m: float, reason: int) -> None:
        """Unless the fault is too small to have broken its message's promise."""
        if sigma_m > self.bounds_m[satellite]:
            # A clock has two parameters to find again, and an orbit many.
            needed = 2 * SETTLING_RANGES // 3 if reason == BY_CLOCK else SETTLING_RANGES
            if not self.is_excluded(satellite):
                self.reasons[satellite] = reason
            self.settling[satellite] = max(self.settling[satellite], needed)
            self.suspended[satellite] = True

    def is_excluded(self, satellite: int) -> bool:
        return bool(self.reasons[satellite] == EXCLUDED and self.settling[satellite])

    def doubts(self) -> list[str]:
        pairs = zip(self.reasons.tolist(), self.settling.tolist(), strict=True)
        return [_REASONS[reason] if left else "" for reason, left in pairs]
