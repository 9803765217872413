"""A month of orbits and ranges from a second simulator, which shares only the geopotential with ours.

It has its own integrator, frames, radiation pressure, schedule and light time, and no tides in the Earth's
rotation. The ground ranges for the first day alone.
"""

from collections.abc import Iterator
from pathlib import Path

import erfa
import numba
import numpy as np
from astropy_iers_data import IERS_A_FILE
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from navcore import gst
from navcore.constants import Floats
from navcore.earth.geopotential import harmonics
from navcore.formats.products.sp3 import write_sp3
from navcore.orbits.tabulated import TabulatedOrbits

_GM, _LIGHT, _EARTH_M, _SPIN = 3.986004415e14, 299_792_458.0, 6_378_137.0, 7.292115e-5
_STEP_S, _STEPS_AN_EPOCH, _STEPS = 60.0, 5, 31 * 1440 + 20
_SATELLITES = tuple(f"E{k + 1:02d}" for k in range(24))
_SITES = {"NORTH": (69.7, 18.9), "EAST": (37.9, 22.6), "WEST": (28.3, -16.5), "SOUTH": (-17.6, -149.6)}
# D₀, Y₀, B₀, B cos u, B sin u and D cos 2u in nm/s²: the mean, the satellites' scatter, and the wander.
_PUSH = np.array([[-105, 0.3, 0, 2, 0, -3], [5, 0.4, 0.5, 1, 0.5, 1], [1, 0.2, 0.3, 0.3, 0.3, 0.3]])
_WANDER_S = 5 * 86_400


def _sky(start_ns: int) -> tuple[Floats, Floats]:
    """At each half step: the turn to Earth-fixed axes, and the Sun and the Moon."""
    mjd, seconds = 44_244 + start_ns // gst.DAY, np.arange(2 * _STEPS + 1) * _STEP_S / 2
    lines = (line for line in Path(IERS_A_FILE).read_text().splitlines() if line[58:68].strip())
    days, *measured = np.array([(s[7:15], s[18:27], s[37:46], s[58:68]) for s in lines], float).T
    utc = (seconds - gst.leap_seconds(start_ns)) / 86_400
    x, y, ut1_s = (np.interp(mjd + utc, days, values) for values in measured)
    date, knots_s = erfa.DJM0 + mjd, np.arange(-4 * 3600, seconds[-1] + 4 * 3600, 3600)
    tt = (knots_s + 51.184) / 86_400
    bodies = erfa.DAU * np.stack([-erfa.epv00(date, tt)[0]["p"], erfa.moon98(date, tt)["p"]], axis=1)
    precession, bodies = (CubicSpline(knots_s, each)(seconds) for each in (erfa.c2i06a(date, tt), bodies))
    pole = erfa.pom00(x * erfa.DAS2R, y * erfa.DAS2R, 0)
    return erfa.c2tcio(precession, erfa.era00(date, utc + ut1_s / 86_400), pole), bodies


@numba.njit
def _acceleration(r: Floats, v: Floats, turn: Floats, bodies: Floats, push: Floats, whole: bool) -> Floats:
    radius, fixed = np.linalg.norm(r), turn @ r
    total = turn.T @ np.array(harmonics((fixed[0], fixed[1], fixed[2]))) - _GM * r / radius**3
    for body, gm in ((bodies[0], 1.32712440018e20), (bodies[1], 4.9028e12)):
        far = np.linalg.norm(body)
        total += gm * ((body - r) / np.linalg.norm(body - r) ** 3 - body / far**3)
        if whole:
            cosine, bulge = r @ body / (radius * far), 0.15 * gm * _EARTH_M**5 / (far**3 * radius**4)
            total += bulge * ((3 - 15 * cosine**2) * r / radius + 6 * cosine * body / far)
    if whole:
        total += _GM / (_LIGHT**2 * radius**3) * ((4 * _GM / radius - v @ v) * r + 4 * (r @ v) * v)
    sun_m = np.linalg.norm(bodies[0] - r)
    d = (bodies[0] - r) / sun_m
    y, normal = np.cross(d, r), np.cross(r, v)
    aside_m, u = np.linalg.norm(y), np.arctan2(-np.cross(normal, r) @ d / np.linalg.norm(normal), r @ d)
    y /= aside_m
    lit = 1.0 if r @ d > 0 else min(max((aside_m - _EARTH_M) / 2.7e5 + 0.5, 0.0), 1.0)
    along_b = push[2] + push[3] * np.cos(u) + push[4] * np.sin(u)
    light = (push[0] + push[5] * np.cos(2 * u)) * d + push[1] * y + along_b * np.cross(d, y)
    return total + 1e-9 * lit * (1.496e11 / sun_m) ** 2 * light


@numba.njit
def _fly(r: Floats, v: Floats, pushes: Floats, turns: Floats, bodies: Floats, whole: bool) -> Floats:
    states, h = np.empty((_STEPS, 2, 3)), _STEP_S
    for k in range(_STEPS):
        states[k, 0], states[k, 1], j = r, v, 2 * k
        a = _acceleration(r, v, turns[j], bodies[j], pushes[k], whole)
        middle = r + h / 2 * v + h * h / 8 * a
        b = _acceleration(middle, v + h / 2 * a, turns[j + 1], bodies[j + 1], pushes[k], whole)
        c = _acceleration(r + h * (v + h / 2 * b), v + h * b, turns[j + 2], bodies[j + 2], pushes[k], whole)
        r, v = r + h * (v + h / 6 * (a + 2 * b)), v + h / 6 * (a + 4 * b + c)
    return states


def _orbits(turns: Floats, bodies: Floats, crude: bool, random: np.random.Generator) -> Iterator[Floats]:
    kept, axis_m = np.exp(-_STEP_S / _WANDER_S), 29.6e6
    for k in range(len(_SATELLITES)):
        node, tilt, place = np.radians([120 * (k // 8) + 20, 56, 45 * (k % 8) + 15 * (k // 8)])
        up, ahead, _ = erfa.rz(place, erfa.rx(tilt, erfa.rz(node, np.eye(3))))
        wander = lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=(_STEPS, 6)), axis=0)
        pushes = _PUSH[0] + _PUSH[1] * random.normal(size=6) + _PUSH[2] * wander * (3 if crude else 1)
        yield _fly(axis_m * up, np.sqrt(_GM / axis_m) * ahead, pushes, turns, bodies, not crude)


def _rows(
    start_ns: int, states: Floats, turns: Floats, sites_m: Floats, random: np.random.Generator
) -> Iterator[str]:
    names, count = (*_SATELLITES, *_SITES), len(_SATELLITES)
    for k, (state, turn) in enumerate(zip(states[:-4], turns, strict=False)):
        time_ns = start_ns + k * _STEPS_AN_EPOCH * gst.MINUTE
        ground_m, spin = sites_m @ turn, _SPIN * turn[2]
        r, v = np.vstack([state[:, 0], ground_m]), np.vstack([state[:, 1], np.cross(spin, ground_m)])
        a = -_GM * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
        a[count:] = np.cross(spin, v[count:])
        if k % 2 == 0:
            origin = np.roll(to := random.permutation(count), 1)
            for site, place_m in enumerate(ground_m if time_ns < start_ns + gst.DAY else (), count):
                sights_m = r[:count] - place_m
                high = sights_m @ place_m > 0.25 * _EARTH_M * np.linalg.norm(sights_m, axis=1)
                to, origin = np.append(to, random.choice(np.flatnonzero(high))), np.append(origin, site)
            bias_m, sigma_m = random.uniform(0.01, 0.1, len(to)), np.where(origin < count, 0.001, 0.05)
        path_m = np.zeros(len(to))
        for _ in range(4):
            tau = path_m[:, None] / _LIGHT
            sent_m = r[origin] - tau * (v[origin] - tau / 2 * a[origin])
            path_m = np.linalg.norm(r[to] - sent_m, axis=1)
        radii_m = np.linalg.norm(r[to], axis=1) + np.linalg.norm(sent_m, axis=1)
        for j in np.flatnonzero(path_m < 57e6):  # the Earth hides the rest
            delay_m = 2 * _GM / _LIGHT**2 * np.log((radii_m[j] + path_m[j]) / (radii_m[j] - path_m[j]))
            range_m = path_m[j] + delay_m + random.normal(bias_m[j], sigma_m[j])
            ends = f"{names[to[j]]},{names[origin[j]]}"
            yield f"{gst.isoformat(time_ns)},{ends},{range_m:.4f},{sigma_m[j]},{k // 2}-{j}\n"


def write_world(folder: Path, start_ns: int, crude: bool) -> None:
    """Writes truth.sp3, stations.csv and ranges.csv, from a midnight with no leap second ahead.

    A `crude` world has no solid tide or relativity in its forces, and wanders three times as much.
    """
    random, (turns, bodies) = np.random.default_rng(5), _sky(start_ns)
    states = np.stack(list(_orbits(turns, bodies, crude, random)), axis=1)[::_STEPS_AN_EPOCH]
    turns = turns[:: 2 * _STEPS_AN_EPOCH][: len(states)]
    times_ns = start_ns + np.arange(len(states)) * _STEPS_AN_EPOCH * gst.MINUTE
    fixed_m = np.einsum("tij,tsj->tsi", turns, states[:, :, 0])
    write_sp3(folder / "truth.sp3", TabulatedOrbits(_SATELLITES, times_ns, fixed_m))
    sites = "".join(f"{name},{lat},{lon},0\n" for name, (lat, lon) in _SITES.items())
    (folder / "stations.csv").write_text("name,lat_deg,lon_deg,height_m\n" + sites)
    latitudes, longitudes = np.radians(list(_SITES.values())).T
    with (folder / "ranges.csv").open("w") as file:
        file.write("time,receiver,transmitter,range_m,sigma_m,link\n")
        file.writelines(_rows(start_ns, states, turns, erfa.gd2gc(1, longitudes, latitudes, 0), random))
