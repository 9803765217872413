"""What a method believes when a message is due, and the SISA and health that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from navcore.constants import Floats

LIMB_SINE = 0.216  # the user at the Earth's limb sees this much of a horizontal error, and all the radial
_SPEED_OVER_LIGHT = 1.2e-5
_MARGIN = 1.7  # the two add at worst, and errors that all satellites share come in runs


@dataclass(frozen=True)
class ClockOutlook:
    """In metres of range, for every satellite, and without the periodic relativistic term."""

    phase_m: Floats  # at the moment of transmission
    frequency_m_s: Floats
    sigma_m: Floats  # against the constellation's time, when the next message is due
    time_sigma_m: float  # of the constellation's time against GST
    doubts: list[str]


@dataclass(frozen=True)
class Outlook:
    """What a method believes at the moment of transmission."""

    positions_m: Floats  # Earth-fixed, of every satellite
    sigma_m: Floats  # radial and horizontal, of every satellite, when the next message is due
    doubts: list[str]  # for each satellite, a reason not to trust its σ, or ""
    span_s: float  # how long after transmission the message is to hold
    elements: Callable[[list[int], float], Floats]  # of some satellites, for a toe so many seconds from now
    clocks: ClockOutlook | None = None
    # The part of the horizontal σ that is the Earth's turn since the ground was last seen. Its size is known
    # from decades of predictions, so it needs no margin.
    earth_sigma_m: Floats | float = 0.0

    @cached_property
    def sisa_m(self) -> list[float]:
        """The σ of the worst user's range error."""
        horizontal_m = np.sqrt(self.sigma_m[:, 1] ** 2 - (1 - _MARGIN**-2) * self.earth_sigma_m**2)
        radial_m = self.sigma_m[:, 0]
        if self.clocks:
            # With the common time off, a receiver looks for the satellite at the wrong moment.
            radial_m = np.hypot(radial_m, self.clocks.sigma_m)
            horizontal_m = np.hypot(horizontal_m, self.clocks.time_sigma_m * _SPEED_OVER_LIGHT)
        return (_MARGIN * np.hypot(radial_m, LIMB_SINE * horizontal_m)).tolist()

    def reasons(self, limit_m: float) -> list[str]:
        """Why each satellite's message is unhealthy, or ""."""
        too_large = f"the range error may pass {limit_m:g} m"
        doubts = self.doubts
        if self.clocks:
            doubts = [orbit or clock for orbit, clock in zip(doubts, self.clocks.doubts, strict=True)]
        return [
            doubt or ("" if 3 * sisa_m <= limit_m else too_large)
            for doubt, sisa_m in zip(doubts, self.sisa_m, strict=True)
        ]
