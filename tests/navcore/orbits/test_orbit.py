import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from navcore import gst
from navcore.constants import EARTH_RATE, LIGHT_SPEED, MU
from navcore.measurement.range_model import broadcast_ranges, make_points, true_ranges
from navcore.message.fitting import to_ephemeris
from navcore.orbits import orbit
from tests.orbits import TOE_NS, elements_of, random_ephemeris

STATION_M = np.array([4654964.8, 1939581.6, 3892482.6])
seeds, eccentricities = st.integers(0, 10**6), st.sampled_from([0.0, 2e-4, 0.16])


def icd_position(p, dt_s):
    """Table 1b of the paper, line by line."""
    a = p.sqrt_a**2
    mean = p.m0 + (np.sqrt(MU / a**3) + p.delta_n) * dt_s
    eccentric = brentq(lambda x: x - p.e * np.sin(x) - mean, mean - 1, mean + 1, xtol=1e-15)
    phi = np.arctan2(np.sqrt(1 - p.e**2) * np.sin(eccentric), np.cos(eccentric) - p.e) + p.omega
    node = p.omega0 + (p.omega_dot - EARTH_RATE) * dt_s - EARTH_RATE * gst.week_and_seconds(p.toe_ns)[1]
    u = phi + p.cus * np.sin(2 * phi) + p.cuc * np.cos(2 * phi)
    r = a * (1 - p.e * np.cos(eccentric)) + p.crs * np.sin(2 * phi) + p.crc * np.cos(2 * phi)
    i = p.i0 + p.idot * dt_s + p.cis * np.sin(2 * phi) + p.cic * np.cos(2 * phi)
    x, y = r * np.cos(u), r * np.sin(u)
    return np.array(
        [
            x * np.cos(node) - y * np.cos(i) * np.sin(node),
            x * np.sin(node) + y * np.cos(i) * np.cos(node),
            y * np.sin(i),
        ]
    )


@given(seeds, eccentricities, st.integers(-14_400, 14_400))
def test_position_and_velocity_follow_the_user_algorithm(seed, e, dt_s):
    ephemeris, time_ns = random_ephemeris(seed, e), TOE_NS + dt_s * gst.SECOND
    assert ephemeris.position(time_ns) == pytest.approx(icd_position(ephemeris, dt_s), abs=1e-5)
    difference = icd_position(ephemeris, dt_s + 0.5) - icd_position(ephemeris, dt_s - 0.5)
    assert ephemeris.velocity(time_ns) == pytest.approx(difference, abs=2e-5)


@given(seeds, st.floats(0.2, 0.95))
def test_keplers_equation_is_solved_far_from_a_circle(seed, e):
    ephemeris = random_ephemeris(seed, e)
    assert ephemeris.position(TOE_NS) == pytest.approx(icd_position(ephemeris, 0), abs=1e-5)


@given(seeds, eccentricities)
def test_moving_toe_into_the_next_week_leaves_the_orbit_alone(seed, e):
    before = random_ephemeris(seed, e, toe_ns=2301 * gst.WEEK - gst.HOUR)
    elements = elements_of(before)
    orbit.move_toe(elements, 3600.0)
    after = to_ephemeris("E01", elements, 2301 * gst.WEEK)
    times_ns = before.toe_ns + np.arange(4) * gst.HOUR
    assert after.position(times_ns) == pytest.approx(before.position(times_ns), abs=1e-5)


def model(elements, dt_s, light_time=True):
    """Satellite 0 hears satellite 1, the station hears satellite 1, and satellite 0 hears the station."""
    ranges_m, partials = np.empty(3), np.zeros((3, 2, 15))
    ends = np.array([0, 2, 0]), np.array([1, 1, 2])
    broadcast_ranges(
        elements, np.full(3, dt_s), *ends, light_time, make_points(2, STATION_M[None]), ranges_m, partials
    )
    return ranges_m, partials


def iterated_range(receiver_m, transmitter_at):
    tau = 0.0
    for _ in range(6):
        c, s = np.cos(EARTH_RATE * tau), np.sin(EARTH_RATE * tau)
        sent_m = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]) @ transmitter_at(-tau)
        distance = np.linalg.norm(receiver_m - sent_m)
        tau = distance / LIGHT_SPEED
    radii = np.linalg.norm(receiver_m) + np.linalg.norm(sent_m)
    return distance + 2 * MU / LIGHT_SPEED**2 * np.log((radii + distance) / (radii - distance))


@given(seeds, eccentricities)
def test_ranges_equal_an_iterated_light_time_solution(seed, e):
    first, second = random_ephemeris(seed, e), random_ephemeris(seed + 1, e)
    expected = [
        iterated_range(icd_position(first, 900), lambda lag: icd_position(second, 900 + lag)),
        iterated_range(STATION_M, lambda lag: icd_position(second, 900 + lag)),
        iterated_range(icd_position(first, 900), lambda lag: STATION_M),
    ]
    elements = np.array([elements_of(first), elements_of(second)])
    assert model(elements, 900.0)[0] == pytest.approx(expected, abs=2e-5)

    one, two = (orbit.trajectory(row, np.array([900.0]))[0] for row in elements)
    receivers, transmitters = (
        np.array([one[:3], STATION_M, one[:3]]),
        np.array([two, two, [*STATION_M, 0, 0, 0]]),
    )
    simulated = true_ranges(receivers, transmitters, np.array([False, False, True]), True)
    assert simulated == pytest.approx(expected, abs=2e-5)
    plain = np.linalg.norm(receivers - transmitters[:, :3], axis=1)
    assert model(elements, 900.0, light_time=False)[0] == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("count", [0, 1, 15, 16, 17, 100])
def test_a_range_does_not_depend_on_those_modelled_with_it(count):
    random = np.random.default_rng(count)
    elements = np.array([elements_of(random_ephemeris(k, e)) for k, e in enumerate([0.0, 2e-4, 0.16])])
    ends = np.array([random.permutation(4)[:2] for _ in range(count)], np.int64).reshape(-1, 2)
    links = random.uniform(-3600, 3600, count), *ends.T.copy()

    def modelled(part):
        dt_s, receiver, transmitter = (column[part] for column in links)
        ranges_m, partials = np.full(len(dt_s) + 1, np.nan), np.full((len(dt_s) + 1, 2, 15), np.nan)
        points = make_points(3, STATION_M[None])
        broadcast_ranges(elements, dt_s, receiver, transmitter, True, points, ranges_m, partials)
        assert np.isnan([ranges_m[-1], *partials[-1].ravel()]).all()
        return ranges_m[:-1], partials[:-1]

    ranges_m, partials = modelled(slice(None))
    assert np.array_equal(np.isnan(partials).any(axis=2), ends == 3)
    for k in range(count):
        alone_m, alone_partials = modelled(slice(k, k + 1))
        assert ranges_m[k] == pytest.approx(alone_m[0], abs=1e-6)
        assert partials[k] == pytest.approx(alone_partials[0], abs=1e-12, nan_ok=True)


@given(seeds, eccentricities, st.booleans(), st.floats(-3600, 3600))
def test_every_partial_matches_a_finite_difference(seed, e, light_time, dt_s):
    elements = np.array([elements_of(random_ephemeris(seed + k, e)) for k in range(2)])
    _, partials = model(elements, dt_s, light_time)
    analytic, numeric = np.zeros((2, 3, 2, 15))
    analytic[[0, 2], 0], analytic[[0, 1], 1] = partials[[0, 2], 0], partials[[0, 1], 1]
    for index in np.ndindex(2, 15):
        step = np.zeros((2, 15))
        step[index] = 10.0
        numeric[:, *index] = (
            model(elements + step, dt_s, light_time)[0] - model(elements - step, dt_s, light_time)[0]
        ) / 20
    # Leaving out the light time would cost 3e-5.
    assert analytic == pytest.approx(numeric, abs=2e-7 + 1e-4 * e * light_time)
