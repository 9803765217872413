"""Ephemerides for tests: one that looks like Galileo's, and a strategy over all that F/NAV can carry."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from navcore import gst
from navcore.message.ephemeris import PARAMETERS, Ephemeris
from navcore.message.scales import ORBIT_FIELDS, sisa_metres
from navcore.message.service import ServiceData
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.tabulated import TabulatedOrbits

NOON = gst.from_calendar(2024, 2, 3, 12)
_TYPICAL = (5440.61, 3e-4, 0.977, 1.2, -0.7, 2.1, 3e-9, -5.5e-9, 2e-10, 1e-6, 8e-6, 170.0, 21.0, 3e-8, -4e-8)


def broadcast(satellite="E05", toe_ns=NOON, **changes):
    """A healthy message on F/NAV's bits, sent a minute after its toe."""
    values = {
        name: round(value / ORBIT_FIELDS[name].unit) * ORBIT_FIELDS[name].unit
        for name, value in zip(PARAMETERS, _TYPICAL, strict=True)
    }
    usual = Ephemeris(satellite, toe_ns, **values, transmit_ns=toe_ns + gst.MINUTE, iodnav=7, sisa_m=0.25)
    return replace(usual, **changes)


def orbits_of(*ephemerides, hours=8):
    """Where some ephemerides put their satellites, every 5 minutes from an hour before noon."""
    times_ns = NOON + np.arange(-12, 12 * hours + 1) * 5 * gst.MINUTE
    positions_m = np.stack([ephemeris.position(times_ns) for ephemeris in ephemerides], axis=1)
    return TabulatedOrbits(tuple(e.satellite for e in ephemerides), times_ns, positions_m)


@st.composite
def broadcasts(draw):
    """Every field anywhere in its range, as far as that is an orbit; toe is often at the end of a week."""
    limits = {name: (field.lowest, field.highest) for name, field in ORBIT_FIELDS.items()}
    limits |= {"sqrt_a": (5000 << 19, 6000 << 19), "e": (0, 2**31)}
    values = {name: draw(st.integers(*limits[name])) * ORBIT_FIELDS[name].unit for name in PARAMETERS}
    minutes = draw(st.sampled_from([0, 10_079]) | st.integers(0, 10_079))
    toe_ns = draw(st.integers(1900, 2500)) * gst.WEEK + minutes * gst.MINUTE
    return Ephemeris(
        f"E{draw(st.integers(1, 36)):02d}",
        toe_ns,
        **values,
        transmit_ns=toe_ns + draw(st.integers(-600, 3600)) * gst.SECOND,
        iodnav=draw(st.integers(0, 1023)),
        sisa_m=sisa_metres(draw(st.integers(1, 126))),
        health=draw(st.integers(0, 7)) << 3,
        toc_ns=draw(st.sampled_from([None, toe_ns - gst.MINUTE, toe_ns + gst.MINUTE])),
        af0=draw(st.integers(-(2**30), 2**30 - 1)) * 2.0**-34,
        af1=draw(st.integers(-(2**20), 2**20 - 1)) * 2.0**-46,
        af2=draw(st.integers(-32, 31)) * 2.0**-59,
        bgd_e5a_s=draw(st.integers(-512, 511)) * 2.0**-32,
    )


SERVICE = ServiceData(
    *(122.75, -0.01953125, 661 * 2.0**-15, 0),
    *(-(2.0**-30), 2.0**-50, NOON - 12 * gst.HOUR),
    *(18, 19, gst.from_calendar(2024, 6, 30)),
    *(88 * 2.0**-35, -10 * 2.0**-51, NOON + 12 * gst.HOUR),
)
"""On F/NAV's bits, with a leap second announced."""


def whole(satellite="E05", **changes):
    """`broadcast` with a clock and both group delays."""
    clock = {"af0": -5_385_867 * 2.0**-34, "af1": -292 * 2.0**-46}
    return broadcast(
        satellite, **clock | {"bgd_e5a_s": -19 * 2.0**-32, "bgd_e5b_s": -25 * 2.0**-32} | changes
    )


def clocks_of(*ephemerides, first_ns=NOON - gst.HOUR, count=240, step_ns=30 * gst.SECOND):
    """The clocks of some ephemerides, as the IGS would tabulate them."""
    times_ns = first_ns + np.arange(count) * step_ns
    offsets_s = np.stack([e.clock(times_ns, relativity=False) for e in ephemerides], axis=1)
    return TabulatedClocks(tuple(e.satellite for e in ephemerides), times_ns, offsets_s)
