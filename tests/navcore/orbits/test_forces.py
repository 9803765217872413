"""The force model against one written another way: potentials, ERFA at every step, and SciPy's DOP853."""

import math

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.special import lpmv

from navcore import gst
from navcore.earth import frames, geopotential
from navcore.formats.products.sp3 import read_sp3
from navcore.orbits import forces
from tests.simulated import REAL_DAY

START_NS = gst.instant("2024-03-20T22:30:00")  # the Sun lies in the equator, and the flight passes midnight
GM, RADIUS = 3.986004415e14, 6378136.3
BODIES = {"sun": 1.32712440041e20, "moon": 4.902800066e12}
EMPIRICAL = np.array([-110.0, 3, -2, 5, 4, -6, 2, 7, -3])
STILL = (0.0, 0.0, 0.0)
N, M, C, S = np.array(geopotential.EGM96).T
NORM = np.sqrt(
    [
        (2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m)
        for n, m, *_ in geopotential.EGM96
    ]
)


def direction(vector):
    return vector / np.linalg.norm(vector)


def sky(seconds):
    date, tt = 2444244.5 + START_NS // gst.DAY, (START_NS % gst.DAY / 1e9 + seconds + 51.184) / 86400
    rotation = erfa.c2t06a(date, tt, date, tt - 69.184 / 86400, 0, 0)
    return rotation, {
        "sun": -erfa.epv00(date, tt)[0]["p"] * erfa.DAU,
        "moon": erfa.moon98(date, tt)["p"] * erfa.DAU,
    }


def potential(position, rotation, bodies):
    """Of the harmonics and the solid tide."""
    (x, y, z), r = rotation @ position, np.linalg.norm(position)
    longitude, legendre = math.atan2(y, x), (-1) ** M * lpmv(M, N, z / r) * NORM
    total = (
        GM
        / r
        * np.sum((RADIUS / r) ** N * legendre * (C * np.cos(M * longitude) + S * np.sin(M * longitude)))
    )
    for name, body in bodies.items():
        cosine = direction(body) @ position / r
        total += 0.3 * BODIES[name] * RADIUS**5 / (np.linalg.norm(body) * r) ** 3 * (1.5 * cosine**2 - 0.5)
    return total


def sunlight(position, to_sun):
    """The share of the Sun’s disc above a straight limb."""
    height = math.acos(direction(to_sun) @ direction(-position)) - math.asin(
        RADIUS / np.linalg.norm(position)
    )
    edge = np.clip(height / (6.957e8 / np.linalg.norm(to_sun)), -1, 1)
    return 0.5 + (edge * math.sqrt(1 - edge**2) + math.asin(edge)) / math.pi


def derivative(seconds, state):
    (r, v), (rotation, bodies) = state.reshape(2, 3), sky(seconds)
    radius = np.linalg.norm(r)
    a = -GM * r / radius**3 + GM / (299792458.0**2 * radius**3) * (
        (4 * GM / radius - v @ v) * r + 4 * (r @ v) * v
    )
    a += [
        (potential(r + h, rotation, bodies) - potential(r - h, rotation, bodies)) / 200
        for h in 100 * np.eye(3)
    ]
    for name, body in bodies.items():
        a += BODIES[name] * ((body - r) / np.linalg.norm(body - r) ** 3 - body / np.linalg.norm(body) ** 3)
    to_sun, normal = bodies["sun"] - r, direction(np.cross(r, v))
    d, y = direction(to_sun), direction(np.cross(to_sun, r))
    u = math.atan2(np.cross(d, r) @ normal, d @ r)
    d0, y0, b0, bc, bs, dc, ds, radial, along = EMPIRICAL * 1e-9
    pressure = (d0 + dc * math.cos(2 * u) + ds * math.sin(2 * u)) * d
    pressure += (b0 + bc * math.cos(u) + bs * math.sin(u)) * np.cross(d, y)
    a += pressure * sunlight(r, to_sun) * (erfa.DAU / np.linalg.norm(to_sun)) ** 2
    return np.concatenate([v, a + y0 * y + radial * r / radius + along * np.cross(normal, r / radius)])


@pytest.mark.parametrize("latitude_deg", [40, 155], ids=["sunlit", "through the shadow"])
def test_two_hours_of_flight_equal_an_independent_integration(latitude_deg):
    u, tilt = math.radians(latitude_deg), np.array([1, math.cos(0.98), math.sin(0.98)])
    start = np.concatenate(
        [
            29.6e6 * tilt * [math.cos(u), math.sin(u), math.sin(u)],
            3670 * tilt * [-math.sin(u), math.cos(u), math.cos(u)],
        ]
    )
    expected = solve_ivp(derivative, (0, 7200), start, "DOP853", rtol=1e-13, atol=1e-9, max_step=120).y[:, -1]
    state = np.concatenate([start, EMPIRICAL])[None]
    earth_fixed = forces.fly(state, *frames.Sky(START_NS).at(START_NS), STILL, STILL, 30.0, 240)[0, -1]
    assert state[0, :3] == pytest.approx(expected[:3], abs=5e-4)
    # The tides turn the Earth by up to 2 ms, which is 4 m at this height.
    assert earth_fixed == pytest.approx(sky(7200)[0] @ expected[:3], abs=5)


def test_the_pole_turns_the_frame_as_erfa_does():
    view, still = np.empty((2, frames.VIEW_SIZE))
    frames.look(*frames.Sky(START_NS).at(START_NS), (1e-6, 2e-6, 0.0), view)
    frames.look(*frames.Sky(START_NS).at(START_NS), STILL, still)
    assert view[:9].reshape(3, 3) @ still[:9].reshape(3, 3).T == pytest.approx(
        erfa.pom00(1e-6, 2e-6, 0), abs=1e-13
    )


def test_the_coefficients_are_those_of_egm96(data):
    published = np.loadtxt(data / "gravity/EGM96-truncated-21x21")[:, :4]
    assert np.array_equal(geopotential.EGM96, published[(published[:, 0] >= 2) & (published[:, 0] <= 8)])


def test_the_model_follows_twelve_hours_of_a_real_orbit_to_a_centimetre(data):
    truth = read_sp3([data / REAL_DAY])
    start_ns = int(truth.times_ns[0])
    states, table = truth.states("E02", truth.times_ns[:145]), frames.Sky(start_ns).at(start_ns)
    guess = frames.to_celestial(frames.view_at(frames.Sky(start_ns), start_ns), states[:1])[0]

    def misfit(x):
        state = np.concatenate([guess + x[:6] * np.repeat([1, 1e-4], 3), x[6:15]])[None]
        flown = forces.fly(state, *table, (x[15] * 3e-8, x[16] * 3e-8, 0.0), tuple(x[17:] * 3e-13), 60.0, 720)
        return (flown[0, ::5] - states[:, :3]).ravel()

    jacobian = np.array([misfit(step) - misfit(0 * step) for step in np.eye(20)]).T
    assert (
        np.sqrt(3 * np.mean(least_squares(misfit, np.zeros(20), lambda _: jacobian, method="lm").fun ** 2))
        < 0.01
    )
