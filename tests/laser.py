"""Simulated laser passes of Galileo, as the CRD and SINEX files that the ILRS would publish.

The light's two legs are found by plain iteration here, apart from the product's range model.
"""

import math
from typing import NamedTuple

import erfa
import numpy as np

from navcore import gst
from navcore.constants import EARTH_RATE, LIGHT_SPEED, MU
from navcore.formats.tracking.stations import station_at
from navcore.measurement import atmosphere
from navcore.measurement.antenna import body_points
from navcore.measurement.tides import suns_and_moons, tide
from navcore.numerics.jit import kernel

SITES = {  # roughly where the stations that track Galileo most are
    "7090": (-29.05, 115.35, 242.0),
    "7105": (39.02, -76.83, 19.0),
    "7237": (43.79, 125.44, 274.0),
    "7501": (-25.89, 27.69, 1407.0),
    "7825": (-35.32, 149.01, 805.0),
    "7839": (47.07, 15.49, 539.0),
    "7840": (50.87, 0.34, 75.0),
    "7941": (40.65, 16.70, 537.0),
}
VELOCITY_M_Y, ECCENTRICITY_M = np.array([-0.04, 0.01, 0.05]), np.array([-1.2, 2.5, -1.5])
FOC_REFLECTOR_M = (0.965, 0.018, 0.555)
_EPOCH_NS = gst.from_calendar(2015, 1, 1)
_WEATHER = np.array([990.0]), np.array([285.0]), np.array([60.0])


@kernel
def tide_m(station, sun, moon, time_ns):
    return tide(station, sun, moon, time_ns)


@kernel
def slant_factor(station, direction, temperature_k):
    return atmosphere.mapping(station, direction, temperature_k)


class Visit(NamedTuple):
    pad: str
    satellite: str
    returns_ns: np.ndarray
    error_m: np.ndarray


def marker_m(pad):
    return np.array(station_at(pad, *SITES[pad]).position_m)


def telescope_m(pad, time_ns):
    return marker_m(pad) + ECCENTRICITY_M + VELOCITY_M_Y * (time_ns - _EPOCH_NS) / (365.25 * gst.DAY)


def sinex(pads=SITES):
    rows = [
        f"{k:6d} {term}{axis}   {pad}  A    1 15:001:00000 {unit:4} 2 {value:21.14E} 0.10000E-02"
        for pad in pads
        for term, unit, vector in (("STA", "m", marker_m(pad)), ("VEL", "m/y", VELOCITY_M_Y))
        for k, (axis, value) in enumerate(zip("XYZ", vector, strict=True), 1)
    ]
    offset = "".join(f"{value:9.4f}" for value in ECCENTRICITY_M)
    offsets = [f" {pad}  A    1 L 90:001:00000 00:000:00000 XYZ{offset}        {pad}0101" for pad in pads]
    blocks = (("SITE/ECCENTRICITY", offsets), ("SOLUTION/ESTIMATE", rows))
    body = [line for title, content in blocks for line in (f"+{title}", *content, f"-{title}")]
    return "\n".join(
        ["%=SNX 2.02 TST 25:001:00000 TST 90:001:00000 00:000:00000 L 00006 2 S", *body, "%ENDSNX\n"]
    )


def visits(truth, start_ns, end_ns, count, seed=0, points=3, bias_m=0.015, noise_m=0.004):
    """`count` passes at random times, stations and satellites above 30°, with a point every 5 minutes."""
    random, found = np.random.default_rng(seed), []
    while len(found) < count:
        pad, satellite = random.choice(list(SITES)), random.choice(truth.satellites)
        first_ns = int(random.integers(start_ns + gst.MINUTE, end_ns - points * 5 * gst.MINUTE))
        returns_ns = first_ns + np.arange(points) * 5 * gst.MINUTE
        sights_m = truth.states(satellite, returns_ns)[:, :3] - (station_m := marker_m(pad))
        if (erfa.sepp(sights_m, station_m) < math.radians(60)).all():
            error_m = random.normal(0, bias_m) + random.normal(0, noise_m, points)
            found.append(Visit(str(pad), str(satellite), returns_ns, error_m))
    return sorted(found, key=lambda visit: visit.returns_ns[0])


def _turned(position_m, lag_s):
    """An Earth-fixed point of `lag_s` ago, along the Earth's present axes."""
    return erfa.rz(EARTH_RATE * lag_s, np.eye(3)) @ position_m


def _leg_m(a_m, b_m):
    distance_m, radii_m = math.dist(a_m, b_m), math.hypot(*a_m) + math.hypot(*b_m)
    return distance_m + 2 * MU / LIGHT_SPEED**2 * math.log((radii_m + distance_m) / (radii_m - distance_m))


def round_trip_m(truth, satellite, station_m, return_ns, on_body=lambda position_m: position_m):
    down_m = up_m = 0.0
    for _ in range(4):
        bounce_ns = return_ns - round(down_m / LIGHT_SPEED * gst.SECOND)
        bounce_m = _turned(on_body(truth.states(satellite, [bounce_ns])[0, :3]), down_m / LIGHT_SPEED)
        down_m = _leg_m(station_m, bounce_m)
        up_m = _leg_m(bounce_m, _turned(station_m, (down_m + up_m) / LIGHT_SPEED))
    return down_m + up_m


def _flight_s(truth, visit, return_ns, with_atmosphere, with_reflector):
    sun_m, moon_m = suns_and_moons(np.array([return_ns])).reshape(2, 3)
    station_m = telescope_m(visit.pad, return_ns)
    station_m += tide_m(tuple(station_m), tuple(sun_m), tuple(moon_m), return_ns)
    offset_m = FOC_REFLECTOR_M if with_reflector else (0.0, 0.0, 0.0)
    path_m = round_trip_m(
        truth, visit.satellite, station_m, return_ns, lambda r: body_points(r[None], sun_m[None], offset_m)[0]
    )
    if with_atmosphere:
        latitude_deg, _, height_m = SITES[visit.pad]
        air = _WEATHER[0], atmosphere.vapour_pressure_hpa(*_WEATHER), 532.0
        direction = erfa.pn(truth.states(visit.satellite, [return_ns])[0, :3] - station_m)[1]
        slant = slant_factor(tuple(station_m), tuple(direction), _WEATHER[1][0])
        path_m += 2 * slant * atmosphere.zenith_delay_m(math.radians(latitude_deg), height_m, *air)[0]
    return path_m / LIGHT_SPEED


def crd(truth, passes, atmosphere_applied=False, reflector_applied=False):
    """Version 2, tagged at transmission. E07 is the target galileo207."""
    lines = []
    for visit in passes:
        leap_ns = gst.leap_seconds(visit.returns_ns[0]) * gst.SECOND
        span = (f"{gst.to_datetime(t - leap_ns):%Y %m %d %H %M %S}" for t in visit.returns_ns[[0, -1]])
        lines += [
            "H1 CRD 2 2025 1 1 0",
            f"H2 S{visit.pad} {visit.pad} 1 1 4 ILRS",
            f"H3 galileo2{visit.satellite[1:]} 1405001 7201 40128 0 1 1",
            f"H4 1 {' '.join(span)} 0 {atmosphere_applied:d} {reflector_applied:d} 0 1 0 2 0",
            "C0 0 532.000 std",
            f"20 {(visit.returns_ns[0] - leap_ns) % gst.DAY // gst.SECOND} 990.00 285.00 60 0",
        ]
        for return_ns, error_m in zip(visit.returns_ns.tolist(), visit.error_m, strict=True):
            flight_s = _flight_s(truth, visit, return_ns, not atmosphere_applied, not reflector_applied)
            seconds = ((return_ns - leap_ns) % gst.DAY / gst.SECOND - flight_s) % 86_400
            measured_s = flight_s + 2 * error_m / LIGHT_SPEED
            lines.append(f"11 {seconds:.9f} {measured_s:.12f} std 2 300.0 100 60.0 na na na na 0 na")
        lines.append("H8")
    return "\n".join([*lines, "H9\n"])
