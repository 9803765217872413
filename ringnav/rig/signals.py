"""A message as it is served on each signal. One report becomes F/NAV on E5a, and I/NAV on E1 and E5b."""

import numpy as np

from navcore.constants import LIGHT_SPEED, Floats
from navcore.message.ephemeris import Ephemeris
from navcore.message.inav import E1B_SHIFT, E5A_SHIFT, E5B_SHIFT, inav_twin

USERS = ("E1 and E5a", "E1 alone", "E5a alone", "E1 and E5b", "E1 alone by I/NAV", "E5b alone")
"""Whose clocks `clock_offsets_m` gives, in its order."""

_E5A_RATIO, _E5B_RATIO = (154 / 115) ** 2, (154 / 118) ** 2  # E1's frequency over the signal's, squared


def clock_offsets_m(message: Ephemeris) -> Floats:
    """What each of `USERS` adds to F/NAV's clock, by the ICD's section on broadcast group delays."""
    e5a_s, e5b_s = message.bgd_e5a_s, message.bgd_e5b_s
    inav_s = inav_twin(message).af0 - message.af0
    offsets_s = 0, -e5a_s, -_E5A_RATIO * e5a_s, inav_s, inav_s - e5b_s, inav_s - _E5B_RATIO * e5b_s
    return LIGHT_SPEED * np.array(offsets_s)


def unwarned(message: Ephemeris, inav: bool) -> list[str]:
    """The signals whose health bits tell a receiver to use the message. `inav` is whether that is served."""
    twin = inav_twin(message).health if inav else -1
    bits = {"E5a": message.health >> E5A_SHIFT, "E1": twin >> E1B_SHIFT, "E5b": twin >> E5B_SHIFT}
    return [signal for signal, own in bits.items() if not own & 0b111]
