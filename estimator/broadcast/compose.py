"""A satellite's message from its elements: toe, IODnav, bits, SISA and health."""

from navcore import gst
from navcore.constants import Floats
from navcore.message import scales
from navcore.message.ephemeris import UNHEALTHY, Ephemeris
from navcore.message.rounding import round_elements

TOE_LEAD_S = 60
"""toe lies this long before transmission: receivers skip an ephemeris whose toe is not yet past."""


_LARGEST_MISFIT_M = 0.5


def make_ephemeris(
    satellite: str, elements: Floats, time_ns: int, interval_s: int, span_s: float, sisa_m: float, reason: str
) -> tuple[Ephemeris, str]:
    """The message that leaves at `time_ns`, and why it is unhealthy if it is."""
    toe_ns = time_ns - TOE_LEAD_S * gst.SECOND
    parameters, misfit_m = round_elements(elements, toe_ns, float(TOE_LEAD_S), TOE_LEAD_S + float(span_s))
    if misfit_m > _LARGEST_MISFIT_M:
        reason = reason or "the orbit does not fit F/NAV's fields"
    index = max(scales.sisa_index((sisa_m**2 + misfit_m**2) ** 0.5), 1)
    ephemeris = Ephemeris(  # type: ignore[misc]
        satellite,
        toe_ns,
        *parameters.tolist(),
        transmit_ns=time_ns,
        iodnav=time_ns // (interval_s * gst.SECOND) % scales.IODNAV_COUNT,
        sisa_m=scales.sisa_metres(index),
        health=UNHEALTHY if reason else 0,
    )
    return ephemeris, reason
