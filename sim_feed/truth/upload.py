"""The last ground upload: the first guess that the estimators start from."""

from dataclasses import replace

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.message.ephemeris import PARAMETERS, Ephemeris
from navcore.message.fitting import fit_ephemeris
from navcore.message.rounding import round_ephemeris
from navcore.message.scales import CLOCK_FIELDS
from navcore.orbits import orbit
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.draws import Draws, to_normal

UPLOAD_SPAN_NS = 2 * gst.HOUR
_FIT_STEP_NS = 2 * gst.MINUTE
_KEPLERIAN = 6
_SISA_M = 3.12  # what Galileo's ground segment broadcasts


def last_upload(truth: TabulatedOrbits, start_ns: int, error_m: float, seed: int) -> tuple[Ephemeris, ...]:
    """A fit to each satellite's first 2 h of truth, on F/NAV's bits.

    `error_m` is added to the Keplerian elements, as an RMS position error over all satellites and those 2 h.
    """
    fits, spans_ns = [], []
    for name in truth.satellites:
        times_ns = _first_hours(truth, name, start_ns)
        toe_ns = int(times_ns[len(times_ns) // 2]) // gst.MINUTE * gst.MINUTE
        fits.append(fit_ephemeris(name, times_ns, truth.states(name, times_ns)[:, :3], toe_ns))
        spans_ns.append(times_ns)
    if error_m:
        kicks = to_normal(Draws(seed, "first guess", (len(fits), _KEPLERIAN, 2)).first_row())
        squares_m2 = [
            ((_kicked(fit, kick).position(times_ns) - fit.position(times_ns)) ** 2).sum(axis=1).mean()
            for fit, kick, times_ns in zip(fits, kicks, spans_ns, strict=True)
        ]
        kicks *= error_m / np.sqrt(np.mean(squares_m2))
        fits = [_kicked(fit, kick) for fit, kick in zip(fits, kicks, strict=True)]
    upload = []
    for fit, times_ns in zip(fits, spans_ns, strict=True):
        first_s, last_s = ((times_ns[[0, -1]] - fit.toe_ns) / gst.SECOND).tolist()
        rounded = round_ephemeris(fit, span_s=(first_s, last_s))
        if truth.clocks:
            rounded = _with_clock(rounded, truth.clocks, times_ns)
        upload.append(replace(rounded, transmit_ns=start_ns, sisa_m=_SISA_M))
    return tuple(upload)


def _with_clock(ephemeris: Ephemeris, clocks: TabulatedClocks, times_ns: Ints) -> Ephemeris:
    """A line through the first and the last true value. A clock that has none then is not uploaded."""
    offsets_s = clocks.at(ephemeris.satellite, times_ns)
    if len(known := np.flatnonzero(np.isfinite(offsets_s))) < 2:
        return ephemeris
    first, last = known[[0, -1]]
    rate = (offsets_s[last] - offsets_s[first]) / ((times_ns[last] - times_ns[first]) / gst.SECOND)
    af1 = round(rate / CLOCK_FIELDS["af1"].unit) * CLOCK_FIELDS["af1"].unit
    at_toe_s = offsets_s[first] + af1 * (ephemeris.toe_ns - times_ns[first]) / gst.SECOND
    return replace(
        ephemeris, af0=round(at_toe_s / CLOCK_FIELDS["af0"].unit) * CLOCK_FIELDS["af0"].unit, af1=af1
    )


def _first_hours(truth: TabulatedOrbits, name: str, start_ns: int) -> Ints:
    """Times over the satellite's first 2 h with truth, or its last 2 h if the truth ends sooner."""
    known_ns = truth.times_ns[np.isfinite(truth.states(name, truth.times_ns)[:, 0])]
    first_ns = start_ns
    if np.isnan(truth.states(name, np.array([start_ns]))[0, 0]):
        first_ns = int(known_ns[known_ns >= start_ns][0])
    times_ns = first_ns + np.arange(-UPLOAD_SPAN_NS, UPLOAD_SPAN_NS + 1, _FIT_STEP_NS)
    times_ns = times_ns[np.isfinite(truth.states(name, times_ns)[:, 0])]
    return times_ns[times_ns >= times_ns[-1] - UPLOAD_SPAN_NS]


def _kicked(ephemeris: Ephemeris, kick_m: Floats) -> Ephemeris:
    elements = orbit.to_elements(ephemeris.parameters, ephemeris.toe_ns)
    elements[:_KEPLERIAN] += kick_m
    parameters = orbit.to_parameters(elements, ephemeris.toe_ns)
    return replace(ephemeris, **dict(zip(PARAMETERS, parameters.tolist(), strict=True)))
