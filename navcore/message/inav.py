"""One message as F/NAV and as I/NAV. F/NAV's clock is that of the E1/E5a pair, and I/NAV's of E1/E5b."""

from dataclasses import replace

from navcore import gst
from navcore.message.ephemeris import FNAV_SOURCE, Ephemeris

INAV_SOURCE = 517
"""RINEX's data-source word for an I/NAV record from E1-B and E5b."""

E1B_SHIFT, E5A_SHIFT, E5B_SHIFT = 0, 3, 6
"""Where a signal's three bits begin in RINEX's health word: validity, and then two of health."""

_OUT_OF_SERVICE = 0b010
_E5A_CLOCK, _E5B_CLOCK, _FROM_E5A = 1 << 8, 1 << 9, 1 << 1


def is_inav(ephemeris: Ephemeris) -> bool:
    """By the clock that the data-source word names, or else by its signal."""
    source = ephemeris.source
    return not source & (_E5A_CLOCK if source & (_E5A_CLOCK | _E5B_CLOCK) else _FROM_E5A)


def signal_health(ephemeris: Ephemeris, shift: int) -> int:
    """One signal's three bits. A fault that is flagged only on the other message's signals is kept."""
    word = ephemeris.health
    own = 0b111 << E5A_SHIFT if shift == E5A_SHIFT else 0b111 << E1B_SHIFT | 0b111 << E5B_SHIFT
    if not word or word & own:
        return word >> shift & 0b111
    return max(word >> other & 0b111 for other in (E1B_SHIFT, E5A_SHIFT, E5B_SHIFT)) or _OUT_OF_SERVICE


def inav_twin(ephemeris: Ephemeris) -> Ephemeris:
    """The same message as I/NAV.

    It is sent a second later, as RTKLIB keeps only the first of the records that share IODnav and time.
    """
    if is_inav(ephemeris):
        return ephemeris
    e = ephemeris
    return replace(
        e,
        source=INAV_SOURCE,
        af0=e.af0 - e.bgd_e5a_s + e.bgd_e5b_s if e.has_clock else 0.0,
        health=signal_health(e, E1B_SHIFT) << E1B_SHIFT | signal_health(e, E5B_SHIFT) << E5B_SHIFT,
        transmit_ns=None if e.transmit_ns is None else e.transmit_ns + gst.SECOND,
    )


def as_fnav(ephemeris: Ephemeris) -> Ephemeris:
    """A message with the clock and the health word of F/NAV."""
    if not is_inav(ephemeris):
        return ephemeris
    e = ephemeris
    return replace(
        e,
        source=FNAV_SOURCE,
        af0=e.af0 + e.bgd_e5a_s - e.bgd_e5b_s if e.has_clock else 0.0,
        health=signal_health(e, E5A_SHIFT) << E5A_SHIFT,
    )
