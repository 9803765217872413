"""The true orbits of a run: Galileo's, out of precise orbits, or an integrated Walker constellation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from navcore import gst
from navcore.constants import EARTH_RATE, MU, Floats
from navcore.errors import RingnavError
from navcore.orbits.forces import propagate
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.plan.constellation import Walker
from sim_feed.plan.timeline import resolve
from sim_feed.truth.upload import UPLOAD_SPAN_NS

ECCENTRIC = ("E14", "E18")
STEP_NS = 5 * gst.MINUTE
"""Between the rows of an integrated table."""

_ECCENTRICITY = 2e-4  # as Galileo's

Physics = Callable[[int, Floats, float, int], Floats]
"""What makes positions from first states, as `forces.propagate` does."""


def satellite_name(number: int) -> str:
    """E01 to E99, then EA0 for 100 up to EZ9: always the three columns that RINEX and SP3 allow."""
    return f"E{np.base_repr(number // 10, 36)}{number % 10}"


def integrate(
    start_ns: int, end_ns: int, satellites: Sequence[str], states: Floats, physics: Physics = propagate
) -> TabulatedOrbits:
    """Orbits from Earth-fixed `states`, far enough past `end_ns` for an upload and for interpolation."""
    count = (end_ns - start_ns + UPLOAD_SPAN_NS) // STEP_NS + 2
    positions_m = physics(start_ns, states, STEP_NS / gst.SECOND, count)
    return TabulatedOrbits(tuple(satellites), start_ns + STEP_NS * np.arange(count), positions_m)


def walker_orbits(
    walker: Walker, start_ns: int, end_ns: int, physics: Physics = propagate
) -> TabulatedOrbits:
    planes = np.array_split(np.arange(walker.count), min(walker.planes, walker.count))
    states = np.empty((walker.count, 6))
    inclination = math.radians(walker.inclination_deg)
    for plane, members in enumerate(planes):
        node = math.tau * plane / len(planes)
        to_node = np.array([math.cos(node), math.sin(node), 0.0])
        to_apex = np.array([-to_node[1], to_node[0], 0.0]) * math.cos(inclination)
        to_apex[2] = math.sin(inclination)
        turns = np.arange(len(members)) / len(members) + walker.phasing * plane / walker.count
        cos_u, sin_u = np.cos(math.tau * turns)[:, None], np.sin(math.tau * turns)[:, None]
        # Each satellite starts at its perigee.
        radius_m = walker.semi_major_axis_m * (1 - _ECCENTRICITY)
        states[members, :3] = radius_m * (cos_u * to_node + sin_u * to_apex)
        speed_m_s = math.sqrt(MU * (1 + _ECCENTRICITY) / radius_m)
        states[members, 3:] = speed_m_s * (cos_u * to_apex - sin_u * to_node)
    states[:, 3:] -= np.cross([0.0, 0.0, EARTH_RATE], states[:, :3])
    return integrate(start_ns, end_ns, [satellite_name(k + 1) for k in range(walker.count)], states, physics)


def select_satellites(
    orbits: TabulatedOrbits,
    start_ns: int,
    end_ns: int,
    only: Sequence[str],
    leave_out: Sequence[str],
) -> TabulatedOrbits:
    """The Galileo satellites that have truth at some time of the run: those of `only`, or all but some."""
    within = (orbits.times_ns >= start_ns) & (orbits.times_ns < end_ns)
    times_ns = np.append(start_ns, orbits.times_ns[within])
    covered = [
        name
        for name in sorted(orbits.satellites)
        if name.startswith("E") and np.isfinite(orbits.states(name, times_ns)).any()
    ]
    if not covered:
        raise RingnavError(
            f"the orbits hold no Galileo satellite from {gst.isoformat(start_ns)} to {gst.isoformat(end_ns)}"
        )
    chosen = sorted(resolve(only, covered, "satellite")) or [n for n in covered if n not in leave_out]
    if not chosen:
        raise RingnavError(f"no satellite is left: the orbits hold only {', '.join(covered)}")
    columns = [orbits.satellites.index(name) for name in chosen]
    return replace(orbits, satellites=tuple(chosen), positions_m=orbits.positions_m[:, columns])


def count_epochs(orbits: TabulatedOrbits, start_ns: int, duration_ns: int, interval_ns: int) -> int:
    """The epochs of a run. A day's file may stop one row before midnight, and still counts as a day."""
    first_ns, last_ns = int(orbits.times_ns[0]), int(orbits.times_ns[-1])
    step_ns = last_ns - int(orbits.times_ns[-2])
    if start_ns < first_ns or start_ns + duration_ns > last_ns + step_ns:
        raise RingnavError(
            f"the run of {gst.format_duration(duration_ns)} from {gst.isoformat(start_ns)} is not within "
            f"its orbits, which cover {gst.isoformat(first_ns)} to {gst.isoformat(last_ns)}: "
            "shorten it, or give more files"
        )
    return min(math.ceil(duration_ns / interval_ns), (last_ns - start_ns) // interval_ns + 1)
