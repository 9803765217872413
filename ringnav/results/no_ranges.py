"""The fair baseline for an outage: the force model, from what the satellites knew as the ground was lost."""

from collections.abc import Iterable

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.earth.frames import Sky
from navcore.measurement.antenna import body_points, sun_positions
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.orbits import orbit
from navcore.orbits.coasting import STEP_NS, Coast

ARC_NS = 2 * gst.DAY
"""Messages from longer than this before the loss are not used."""
_SETTLING_NS = (
    4 * gst.HOUR
)  # a filter's first messages are poorer, and are left out if there are enough others
_FRESH_NS = gst.HOUR
_UPLOAD_NS = gst.HOUR  # an upload holds for this long either side of its toe
_LEAST_ROWS = 12


def coast_from(header: RunHeader, ephemerides: Iterable[Ephemeris], lost_ns: int) -> Coast:
    """Centres of mass with no range after `lost_ns`, fitted to the healthy messages sent up to then.

    A satellite with under an hour of those has the last upload to go by. The Earth turns as `header` has it.
    """
    first_ns = max(
        lost_ns - ARC_NS, min(header.start_ns + _SETTLING_NS, lost_ns - _SETTLING_NS), header.start_ns
    )
    last_ns = max(lost_ns, header.start_ns + 2 * _UPLOAD_NS)
    times_ns = np.arange(first_ns, last_ns + 1, STEP_NS)
    sent: dict[str, list[tuple[int, Ephemeris]]] = {name: [] for name in header.satellites}
    for each in ephemerides:
        if (
            each.satellite in sent
            and first_ns - _FRESH_NS <= (at_ns := each.transmit_ns or each.toe_ns) <= lost_ns
        ):
            sent[each.satellite].append((at_ns, each))

    arc_m, start = np.empty((len(times_ns), len(sent), 3)), np.empty((len(sent), 6))
    suns_m = sun_positions(times_ns)
    for k, upload in enumerate(header.initial):
        messages = sorted(sent[upload.satellite], key=lambda pair: pair[0])
        arc_m[:, k] = _broadcast_positions(messages, times_ns)
        arc_m[times_ns > lost_ns, k] = np.nan
        if header.antenna_m:
            arc_m[:, k] -= body_points(arc_m[:, k].copy(), suns_m, header.antenna_m[k]) - arc_m[:, k]
        guess = next((each for _, each in messages if each.healthy), upload)
        if np.isfinite(arc_m[:, k, 0]).sum() < _LEAST_ROWS:
            nearest_ns = np.clip(upload.toe_ns, first_ns + _UPLOAD_NS, last_ns - _UPLOAD_NS)
            guess, near = upload, np.abs(times_ns - nearest_ns) <= _UPLOAD_NS
            arc_m[:, k] = np.where(near[:, None], upload.position(times_ns), np.nan)
        since_s = np.array([(first_ns - guess.toe_ns) / gst.SECOND])
        start[k] = orbit.trajectory(orbit.to_elements(guess.parameters, guess.toe_ns), since_s)[0]
    return Coast(Sky(header.start_ns, header.earth), header.satellites, first_ns, arc_m, start)


def _broadcast_positions(messages: list[tuple[int, Ephemeris]], times_ns: Ints) -> Floats:
    """At each time, by the newest message if that is fresh and healthy, and else NaN."""
    positions_m = np.full((len(times_ns), 3), np.nan)
    newest = np.searchsorted([at_ns for at_ns, _ in messages], times_ns, "right") - 1
    for row in np.flatnonzero(newest >= 0).tolist():
        at_ns, message = messages[newest[row]]
        if message.healthy and times_ns[row] - at_ns <= _FRESH_NS:
            positions_m[row] = message.position(times_ns[row : row + 1])[0]
    return positions_m
