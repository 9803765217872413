"""What a method believes at one epoch, and the health that follows from it."""

from dataclasses import dataclass

import numpy as np

from estimator.models.motion import Elements
from navcore.constants import Floats

LIMB_SINE = 0.216  # the user at the Earth's limb sees this much of a horizontal error, and all the radial
MARGIN = 1.7  # the two add at worst, and errors that all satellites share come in runs


def sisa_m(radial_m: Floats, horizontal_m: Floats) -> Floats:
    """The σ of the worst user's range error. A clock's σ counts as radial."""
    return MARGIN * np.sqrt(radial_m**2 + (LIMB_SINE * horizontal_m) ** 2)


@dataclass(frozen=True)
class ClockSolution:
    """In metres of range, for every satellite, and without the periodic relativistic term."""

    phase_m: Floats  # now
    frequency_m_s: Floats
    sigma_m: Floats  # against the constellation's time, one message interval from now
    time_sigma_m: float | None  # of the time that a receiver finds, against GST; a user's method states none


@dataclass(frozen=True)
class Solution:
    """Of every satellite. The σ are those of one message interval from now."""

    positions_m: Floats  # Earth-fixed, now
    sigma_m: Floats  # radial and horizontal
    sisa_m: Floats
    doubts: list[str]  # for each satellite, a reason not to trust its σ, or ""
    span_s: float  # how long after transmission a message is to hold
    elements: Elements
    clocks: ClockSolution | None = None
    weakness: str = ""  # what may explain a SISA that is too wide

    def reasons(self, limit_m: float) -> list[str]:
        """Why each satellite's message is unhealthy, or ""."""
        too_large = f"the range error may pass {limit_m:g} m" + (self.weakness and f": {self.weakness}")
        return [
            doubt or ("" if 3 * sisa_m <= limit_m else too_large)
            for doubt, sisa_m in zip(self.doubts, self.sisa_m.tolist(), strict=True)
        ]
