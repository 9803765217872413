"""From an estimate to a navigation message: toe, IODnav, bits, SISA and health."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from navcore import fields, gst
from navcore.constants import Floats
from navcore.ephemeris import UNHEALTHY, Ephemeris
from navcore.rounding import round_elements

TOE_LEAD_S = 60
"""toe lies this long before transmission: receivers skip an ephemeris whose toe is not yet past."""

_LARGEST_ERROR_M = 6.0
_LARGEST_MISFIT_M = 0.5
_LIMB_SINE = 0.216  # the user at the Earth's limb sees this much of a horizontal error, and all the radial
_MARGIN = 1.7  # the two add at worst, and errors that all satellites share come in runs


@dataclass(frozen=True)
class Outlook:
    """What a method believes at the moment of transmission."""

    positions_m: Floats  # Earth-fixed, of every satellite
    sigma_m: Floats  # radial and horizontal, of every satellite, when the next message is due
    doubts: list[str]  # for each satellite, a reason not to trust its σ, or ""
    span_s: float  # how long after transmission the message is to hold
    elements: Callable[[list[int], float], Floats]  # of some satellites, for a toe so many seconds from now

    @cached_property
    def sisa_m(self) -> list[float]:
        """The σ of the worst user's range error."""
        return (_MARGIN * np.hypot(self.sigma_m[:, 0], _LIMB_SINE * self.sigma_m[:, 1])).tolist()

    def reasons(self) -> list[str]:
        """Why each satellite's message is unhealthy, or ""."""
        too_large = f"the range error may pass {_LARGEST_ERROR_M:.0f} m"
        return [
            doubt or ("" if 3 * sisa_m <= _LARGEST_ERROR_M else too_large)
            for doubt, sisa_m in zip(self.doubts, self.sisa_m, strict=True)
        ]


def make_ephemeris(
    satellite: str, elements: Floats, time_ns: int, interval_s: int, span_s: float, sisa_m: float, reason: str
) -> tuple[Ephemeris, str]:
    """The message that leaves at `time_ns`, and why it is unhealthy if it is."""
    toe_ns = time_ns - TOE_LEAD_S * gst.SECOND
    parameters, misfit_m = round_elements(elements, toe_ns, float(TOE_LEAD_S), TOE_LEAD_S + float(span_s))
    if misfit_m > _LARGEST_MISFIT_M:
        reason = reason or "the orbit does not fit F/NAV's fields"
    index = max(fields.sisa_index((sisa_m**2 + misfit_m**2) ** 0.5), 1)
    ephemeris = Ephemeris(  # type: ignore[misc]
        satellite,
        toe_ns,
        *parameters.tolist(),
        transmit_ns=time_ns,
        iodnav=time_ns // (interval_s * gst.SECOND) % fields.IODNAV_COUNT,
        sisa_m=fields.sisa_metres(index),
        health=UNHEALTHY if reason else 0,
    )
    return ephemeris, reason
