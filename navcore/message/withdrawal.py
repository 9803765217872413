"""The message that takes a satellite out of service, for receivers that hold its last healthy one."""

import math
from dataclasses import replace

from navcore import gst
from navcore.constants import EARTH_RATE, MU
from navcore.message.ephemeris import UNHEALTHY, Ephemeris
from navcore.message.scales import IODNAV_COUNT


def withdrawal(last: Ephemeris) -> Ephemeris:
    """The same orbit and clock, unhealthy and with no SISA.

    A receiver ignores a message whose IODnav it holds, and of those that it holds it uses the one with
    the nearest toe. So toe moves on by its last bit, so that every later message still has a nearer toe.
    IODnav moves half way round, clear of the messages that may follow.
    """
    toe_ns, step_s = last.toe_ns + gst.MINUTE, gst.MINUTE / gst.SECOND
    motion = math.sqrt(MU) / last.sqrt_a**3 + last.delta_n if last.sqrt_a else 0.0
    week_s = (toe_ns // gst.WEEK - last.toe_ns // gst.WEEK) * gst.WEEK / gst.SECOND
    return replace(
        last,
        toe_ns=toe_ns,
        toc_ns=last.toe_ns if last.toc_ns is None else last.toc_ns,
        m0=math.remainder(last.m0 + motion * step_s, math.tau),
        omega0=math.remainder(last.omega0 + last.omega_dot * step_s - EARTH_RATE * week_s, math.tau),
        i0=last.i0 + last.idot * step_s,
        iodnav=(last.iodnav + IODNAV_COUNT // 2) % IODNAV_COUNT,
        sisa_m=None,
        health=UNHEALTHY,
    )
