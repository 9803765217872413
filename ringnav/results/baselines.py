"""Baselines for a run that has lost the ground: orbits that are only propagated, and the EOP error."""

import logging
from collections.abc import Mapping

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from ringnav.scoring.figures import OrbitErrors
from ringnav.scoring.message_rows import from_rows
from ringnav.scoring.received_errors import Reference
from ringnav.scoring.spool import Spool

LONG_LOSS_NS = 3 * gst.HOUR

Losses = dict[int | None, int]
"""For each long time with no ground: its last range, if any, and the last message without one."""


def has_real_earth(scenario: Mapping[str, object] | None) -> bool:
    """Whether the truth turns with the real Earth, as precise orbits and the realistic built-in truth do."""
    constellation = (scenario or {}).get("constellation")
    if not isinstance(constellation, Mapping):
        return True
    return bool(constellation.get("orbits")) or constellation.get("truth", "ideal") != "ideal"


def long_losses(header: RunHeader, losses: Losses, end_ns: int) -> list[tuple[int, int]]:
    """From the last ground range to the last message before the next, wherever that is 3 h or more."""
    interval_ns, spans = header.settings.message_interval_s * gst.SECOND, []
    for lost_ns, last_ns in losses.items():
        first_ns = header.start_ns if lost_ns is None else lost_ns
        spans.append((first_ns, end_ns if last_ns + interval_ns > end_ns else last_ns))
    return sorted(span for span in spans if span[1] - span[0] >= LONG_LOSS_NS)


class WithoutGround:
    """From the first long loss of the ground to the end of the last."""

    def __init__(
        self, header: RunHeader, messages: Spool, losses: list[tuple[int, int]], real_earth: bool
    ) -> None:
        from ringnav.results.no_ranges import ARC_NS, coast_from  # with the force model's kernels

        self._losses, self._earth = losses, header.earth if real_earth else None
        self.first_ns, self.last_ns = losses[0][0], max(last_ns for _, last_ns in losses)
        days = range((self.first_ns - ARC_NS - gst.HOUR) // gst.DAY, self.first_ns // gst.DAY + 1)
        before = (ephemeris for day in days for ephemeris in from_rows(messages.day(day)))
        self._coast = None
        try:
            self._coast = coast_from(header, before, self.first_ns)
        except (RingnavError, ArithmeticError, np.linalg.LinAlgError) as error:
            logging.getLogger(__name__).warning("the orbits with no ranges are left out: %s", error)

    def coasting(self, reference: Reference) -> OrbitErrors | None:
        """The errors of the force model, with no range since the first loss."""
        inside = (reference.times_ns >= self.first_ns) & (reference.times_ns <= self.last_ns)
        if self._coast is None or not inside.any():
            return None
        times_ns, errors_m = reference.times_ns[inside], np.full((*reference.states.shape[:2], 3), np.nan)
        orbits = self._coast.orbits(int(times_ns[0]), int(times_ns[-1]))
        for column, satellite in enumerate(reference.satellites):
            errors_m[inside, column] = (
                orbits.states(satellite, times_ns) - reference.states[inside, column]
            )[:, :3]
        return reference.displaced(errors_m)

    def eop_error_m(self, times_ns: Ints) -> Floats:
        """The SiSRE_orb that an uploaded Earth orientation alone costs while the ground is lost, or NaN."""
        from ringnav.scenario.earth_tables import floor_m

        values_m = np.full(len(times_ns), np.nan)
        for first_ns, last_ns in self._losses:
            if self._earth and first_ns <= times_ns[-1] and times_ns[0] <= last_ns:
                inside = (times_ns >= first_ns) & (times_ns <= last_ns)
                values_m[inside] = floor_m(self._earth, times_ns[inside], first_ns)
        return values_m
