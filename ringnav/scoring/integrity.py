"""Whether healthy messages kept the promise of their SISA.

A message is beyond its bound while its worst user's error passes 4.17 SISA. It is misleading if it is
still healthy and beyond its bound when the time to alert has run out. That time runs on from one
message of a satellite to the next, so replacing a wrong message by another wrong one gains nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats, Ints
from ringnav.scoring.figures import BOUND_SISAS as BOUND_SISAS
from ringnav.scoring.figures import OrbitErrors
from ringnav.scoring.received_errors import STEP_NS

EPOCHS_TO_ALERT = 2
HEADLINE = ("misleading", "worst_m", "worst_ratio")

_STEPS_A_DECADE, _FIRST_DECADE, _LAST_DECADE = 10, -3, 5
STANFORD_EDGES_M = np.logspace(
    _FIRST_DECADE, _LAST_DECADE, (_LAST_DECADE - _FIRST_DECADE) * _STEPS_A_DECADE + 1
)
"""Of the cells of the Stanford diagram, on both axes. What lies outside counts in the nearest cell."""


@dataclass(slots=True)
class Exceedance:
    """An unbroken time in which a satellite's healthy messages were beyond their bound."""

    satellite: str
    start_ns: int
    end_ns: int  # the first moment that was not
    worst_m: float = 0.0
    worst_ratio: float = 0.0
    misleading: int = 0  # messages

    @property
    def length_s(self) -> float:
        return (self.end_ns - self.start_ns) / gst.SECOND


class Integrity:
    """Add the errors of a span piece by piece, in order of time and at every multiple of `step_ns`."""

    def __init__(self, satellites: Sequence[str], interval_ns: int = STEP_NS) -> None:
        """`interval_ns` is the time between the run's epochs."""
        self.satellites = tuple(satellites)
        self.step_ns = interval_ns if interval_ns < STEP_NS else math.gcd(interval_ns, STEP_NS)
        self.limit_ns = EPOCHS_TO_ALERT * interval_ns
        self.first_ns: int | None = None
        self.last_ns: int | None = None
        self.healthy_messages = self.beyond_bound = 0
        self.worst_m: float | None = None
        self.worst_ratio: float | None = None
        self.exceedances: list[Exceedance] = []
        self.losses: list[tuple[int, str]] = []
        """Each time at which a satellite that had a usable message no longer had one."""
        self.stanford = np.zeros((len(STANFORD_EDGES_M) - 1,) * 2, np.int64)
        """The moments in each cell, by SISA and then by the worst user's error."""
        self._had_truth = self._had_usable = False
        self._open: dict[int, Exceedance] = {}
        self._usable = np.zeros(len(satellites), bool)
        # The last message of each satellite that was counted, as it may stay in use in the next piece.
        self._counted, self._beyond, self._misleading = np.full((3, len(satellites)), -1)

    @property
    def misleading(self) -> int:
        return sum(exceedance.misleading for exceedance in self.exceedances)

    @property
    def longest_s(self) -> float:
        """The longest that any satellite was healthy and beyond its bound."""
        return max((exceedance.length_s for exceedance in self.exceedances), default=0.0)

    def add(self, errors: OrbitErrors) -> None:
        if not len(times_ns := errors.times_ns):
            return
        self.first_ns = int(times_ns[0]) if self.first_ns is None else self.first_ns
        self.last_ns = int(times_ns[-1])
        self._add_losses(errors)
        self._had_truth |= bool(errors.has_truth.any())
        self._had_usable |= bool((errors.message >= 0).any())
        if not (promised := errors.sisa_m > 0).any():  # a SISA of zero promises nothing
            return
        messages = errors.by_message
        self.healthy_messages += int((messages.number != self._counted[messages.column]).sum())
        self._counted[messages.column] = messages.number
        error_m, ratios = errors.worst_user_m, errors.worst_user_m / np.where(promised, errors.sisa_m, np.nan)
        self.worst_m = max(self.worst_m or 0.0, float(error_m[promised].max()))
        self.worst_ratio = max(self.worst_ratio or 0.0, float(ratios[promised].max()))
        cells = _cells(errors.sisa_m[promised]) * len(self.stanford) + _cells(error_m[promised])
        self.stanford += np.bincount(cells, minlength=self.stanford.size).reshape(self.stanford.shape)
        beyond = ratios > BOUND_SISAS
        for column in np.flatnonzero(beyond.any(axis=0)).tolist():
            rows = np.flatnonzero(beyond[:, column])
            for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
                numbers = errors.message[run, column]
                self._add_run(column, times_ns[run], numbers, error_m[run, column], ratios[run, column])

    def _add_losses(self, errors: OrbitErrors) -> None:
        usable: Flags = errors.message >= 0
        lost = np.vstack([self._usable, usable[:-1]]) & ~usable & errors.has_truth
        self.losses += [(int(errors.times_ns[k]), self.satellites[c]) for k, c in np.argwhere(lost).tolist()]
        self._usable = usable[-1]

    def _add_run(self, column: int, times_ns: Ints, numbers: Ints, error_m: Floats, ratios: Floats) -> None:
        own = self._open.get(column)
        if own is None or own.end_ns != times_ns[0]:
            own = self._open[column] = Exceedance(self.satellites[column], int(times_ns[0]), 0)
            self.exceedances.append(own)
        own.end_ns = int(times_ns[-1]) + self.step_ns
        own.worst_m = max(own.worst_m, float(error_m.max()))
        own.worst_ratio = max(own.worst_ratio, float(ratios.max()))
        self.beyond_bound += _count_new(numbers, self._beyond, column)
        overdue = times_ns - own.start_ns >= self.limit_ns
        own.misleading += _count_new(numbers[overdue], self._misleading, column)

    def headline(self) -> dict[str, Any]:
        """None stands for what could not be judged. With no healthy message at all, none has misled."""
        is_counted = self.healthy_messages or (self._had_truth and not self._had_usable)
        values = self.misleading if is_counted else None, self.worst_m, self.worst_ratio
        return dict(zip(HEADLINE, values, strict=True))

    def entries(self) -> dict[str, Any]:
        """For JSON."""
        return self.headline() | {
            "judged_from": None if self.first_ns is None else gst.isoformat(self.first_ns),
            "healthy_messages": self.healthy_messages,
            "beyond_bound": self.beyond_bound,
            "longest_beyond_s": self.longest_s,
            "time_to_alert_limit_s": self.limit_ns / gst.SECOND,
        }


def _count_new(numbers: Ints, last: Ints, column: int) -> int:
    """How many messages these are, without the one that `last` has for the satellite, which is moved on."""
    count = int(np.count_nonzero(np.diff(numbers, prepend=last[column])))
    if count:
        last[column] = numbers[-1]
    return count


def _cells(lengths_m: Floats) -> Ints:
    return np.searchsorted(STANFORD_EDGES_M[1:-1], lengths_m, "right")
