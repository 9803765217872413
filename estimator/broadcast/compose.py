"""A satellite's message from its estimate: toe, IODnav, the antenna, the clock, bits, SISA and health."""

import math
from typing import Any

import numpy as np

from estimator.broadcast.clock_terms import clock_counts
from estimator.broadcast.phase_centre import sample_times_s, to_phase_centre
from estimator.integrity.solution import Solution
from navcore import gst
from navcore.constants import Floats
from navcore.measurement.antenna import sun_positions
from navcore.measurement.header import RunHeader
from navcore.message import scales
from navcore.message.ephemeris import UNHEALTHY, Ephemeris
from navcore.message.rounding import round_elements

TOE_LEAD_S = 60
"""toe lies this long before transmission: receivers skip an ephemeris whose toe is not yet past."""

_LARGEST_MISSED_M = 0.5
_RADIAL_SHARE = 0.98  # of a radial error, in the mean user's range


class Composer:
    """Of the messages that leave at `time_ns`. They are alerts if the last regular ones left before that.

    A receiver ignores a message whose IODnav it holds, and uses the one with the nearest toe. So an alert's
    toe lies between those of the regular messages, and its IODnav is half way round from theirs.
    """

    def __init__(self, header: RunHeader, solution: Solution, time_ns: int, regular_ns: int) -> None:
        self._header, self._solution, self._time_ns = header, solution, time_ns
        self._interval_s, self._alerts = header.settings.message_interval_s, time_ns > regular_ns
        self._toe_ns = regular_ns if self._alerts else time_ns - TOE_LEAD_S * gst.SECOND
        self._iodnav = regular_ns // (self._interval_s * gst.SECOND) + self._alerts * scales.IODNAV_COUNT // 2
        self.lead_s = (time_ns - self._toe_ns) / gst.SECOND
        if header.antenna_m or solution.clocks:
            times_s = sample_times_s(self._interval_s)
            self._samples = (
                self.lead_s + times_s,
                sun_positions(time_ns + (times_s * gst.SECOND).astype(np.int64)),
            )

    def message(self, satellite: int, elements: Floats, reason: str) -> tuple[Ephemeris, str]:
        """The ephemeris, and why it is unhealthy if it is. `elements` are the centre of mass's."""
        solution, upload = self._solution, self._header.initial[satellite]
        x, y, z = self._header.antenna_m[satellite] if self._header.antenna_m else (0.0, 0.0, 0.0)
        first_s, sisa_m, clock = self.lead_s, float(solution.sisa_m[satellite]), dict[str, Any]()
        if clocks := solution.clocks:
            estimate = clocks.phase_m[satellite], clocks.frequency_m_s[satellite]
            af0, af1, error_m = clock_counts(elements, *estimate, first_s, first_s + self._interval_s)
            clock = {
                "af0": af0 * scales.CLOCK_FIELDS["af0"].unit,
                "af1": af1 * scales.CLOCK_FIELDS["af1"].unit,
            }
            for name in ("bgd_e5a_s", "bgd_e5b_s"):
                clock[name] = _on_bits(getattr(upload, name), scales.CLOCK_FIELDS["bgd_e5a_s"])
            if abs(error_m) > _LARGEST_MISSED_M:
                reason = reason or "the clock does not fit F/NAV's fields"
            else:  # af0's last bit is 1.75 cm, which a radial shift hides from the user
                z -= error_m / _RADIAL_SHARE
        if self._header.antenna_m or clocks:
            elements, missed_m = to_phase_centre(elements, *self._samples, (float(x), float(y), float(z)))
            sisa_m = math.hypot(sisa_m, missed_m)

        toe_ns = self._toe_ns
        parameters, missed_m = round_elements(elements, toe_ns, first_s, first_s + float(solution.span_s))
        if missed_m > _LARGEST_MISSED_M:
            reason = reason or "the orbit does not fit F/NAV's fields"
        index = max(scales.sisa_index((sisa_m**2 + missed_m**2) ** 0.5), 1)
        if index == scales.NO_SISA:
            reason = reason or "the range error may pass what SISA can say"
        ephemeris = Ephemeris(  # type: ignore[misc]
            upload.satellite,
            toe_ns,
            *parameters.tolist(),
            transmit_ns=self._time_ns,
            iodnav=self._iodnav % scales.IODNAV_COUNT,
            sisa_m=None if self._alerts else scales.sisa_metres(index),
            health=UNHEALTHY if reason else 0,
            **clock,
        )
        return ephemeris, reason


def _on_bits(value: float, field: scales.Field) -> float:
    return min(max(round(value / field.unit), field.lowest), field.highest) * field.unit
