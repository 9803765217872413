"""Which satellites share an orbital plane."""

import math
from collections.abc import Sequence

from navcore import gst
from navcore.constants import EARTH_RATE, MU
from navcore.message.ephemeris import Ephemeris

_SAME_PLANE_COSINE = math.cos(math.radians(5))  # the orbits of one of Galileo's planes differ by up to 3°


def orbital_planes(records: Sequence[Ephemeris]) -> list[list[int]]:
    """The indices of each plane's satellites, in the order of flight. The first record's plane is first."""
    time_ns = records[0].toe_ns
    normals = [_normal(record, time_ns) for record in records]
    planes: list[list[int]] = []
    for index, normal in enumerate(normals):
        for plane in planes:
            if sum(a * b for a, b in zip(normals[plane[0]], normal, strict=True)) > _SAME_PLANE_COSINE:
                plane.append(index)
                break
        else:
            planes.append([index])
    return [sorted(plane, key=lambda index: _mean_latitude(records[index], time_ns)) for plane in planes]


def _normal(record: Ephemeris, time_ns: int) -> tuple[float, float, float]:
    week_start_ns = record.toe_ns // gst.WEEK * gst.WEEK
    node = record.omega0 - EARTH_RATE * (time_ns - week_start_ns) / gst.SECOND
    return math.sin(record.i0) * math.sin(node), -math.sin(record.i0) * math.cos(node), math.cos(record.i0)


def _mean_latitude(record: Ephemeris, time_ns: int) -> float:
    """The mean argument of latitude."""
    motion = math.sqrt(MU) / record.sqrt_a**3
    return (record.omega + record.m0 + motion * (time_ns - record.toe_ns) / gst.SECOND) % math.tau
