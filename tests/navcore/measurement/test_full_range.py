"""Each term of the range on its own, against the IERS's published test cases or plain geometry."""

import math

import numpy as np
import pytest

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.formats.tracking.stations import station_at
from navcore.measurement.atmosphere import vapour_pressure_hpa, zenith_delay_m
from navcore.measurement.epoch import LASER_SIZE, REFLECTOR, TELESCOPE, TEMPERATURE, ZENITH_DELAY, Epoch
from navcore.measurement.full_range import as_points, full_ranges
from navcore.measurement.header import Settings
from navcore.measurement.reflector import galileo_svn, reflector_m
from navcore.measurement.tides import suns_and_moons
from tests.broadcasts import NOON, broadcast, orbits_of
from tests.laser import round_trip_m, slant_factor, tide_m

MCDONALD_DEG = 30.67166667
# The test cases of the IERS's routine DEHANTTIDEINEL: day, station, Sun, Moon and displacement.
TIDES = [
    (
        (2009, 4, 13),
        (4075578.385, 931852.890, 4801570.154),
        (137859926952.015, 54228127881.4350, 23509422341.6960),
        (-179996231.920342, -312468450.131567, -169288918.592160),
        (0.0770042, 0.0630406, 0.0551657),
    ),
    (
        (2012, 7, 13),
        (1112189.660, -4842955.026, 3985352.284),
        (-54537460436.2357, 130244288385.279, 56463429031.5996),
        (300396716.912, 243238281.451, 120548075.939),
        (-0.0203683, 0.0565825, -0.0759768),
    ),
    (
        (2015, 7, 15),
        (1112200.5696, -4842957.8511, 3985345.9122),
        (100210282451.6279, 103055630398.3160, 56855096480.4475),
        (369817604.4348, 1897917.5258, 120804980.8284),
        (0.0050957, 0.0828663, -0.0636635),
    ),
]


@pytest.mark.parametrize(("day", "station", "sun", "moon", "expected_m"), TIDES)
def test_the_tide_is_that_of_the_iers(day, station, sun, moon, expected_m):
    assert math.dist(tide_m(station, sun, moon, gst.from_calendar(*day)), expected_m) < 0.0015


def test_the_moon_hides_the_sun_over_the_eclipse_of_2024():
    # Its greatest phase was at 18:17:20 UTC, seen from 25.29° N and 104.14° W.
    bodies_m = suns_and_moons(np.array([NOON, gst.instant("2024-04-08T18:17:20Z")]))[1].reshape(2, 3)
    sun, moon = (v / np.linalg.norm(v) for v in bodies_m - station_at("", 25.29, -104.14, 0).position_m)
    assert math.degrees(math.dist(sun, moon)) < 0.02


def test_the_zenith_delay_is_that_of_the_iers():  # FCUL_ZD_HPA
    site = math.radians(MCDONALD_DEG), 2010.344, 798.4188
    assert zenith_delay_m(*site, 14.322, 532.0) == pytest.approx(1.935225925, abs=1e-5)
    assert zenith_delay_m(*site, 0.0, 532.0) == pytest.approx(1.932992177, abs=1e-5)


def test_the_mapping_function_is_that_of_the_iers():  # FCUL_A
    northwards = math.radians(MCDONALD_DEG + 90 - 15)
    direction = math.cos(northwards), 0.0, math.sin(northwards)
    factor = slant_factor(station_at("", MCDONALD_DEG, 0, 2075).position_m, direction, 300.15)
    assert factor == pytest.approx(3.800243667, abs=3e-5)


def test_water_at_20_degrees_has_its_tabulated_vapour_pressure():
    assert vapour_pressure_hpa(1013.25, 293.15, 50) == pytest.approx(23.39 * 1.004 / 2, abs=0.01)


def test_galileos_reflector_goes_by_its_block():
    assert galileo_svn("galileo201") == "E201" and galileo_svn("etalon1") is reflector_m("etalon1") is None
    assert (reflector_m("galileo103"), reflector_m("galileo211")) == (
        (-1.092, 0.034, 0.621),
        (0.965, 0.018, 0.555),
    )


class Sight:
    """A station some 40° from the point beneath a satellite."""

    def __init__(self):
        self.truth = orbits_of(broadcast("E01"), hours=2)
        self.time_ns = int(self.truth.times_ns[12])
        self.state = self.truth.states("E01", [self.time_ns])[0]
        x, y, z = self.state[:3]
        beneath_deg = np.degrees([math.atan2(z, math.hypot(x, y)), math.atan2(y, x)])
        self.station_m = np.array(station_at("", 0.5 * beneath_deg[0], beneath_deg[1] + 35, 100).position_m)
        self.direction = (self.state[:3] - self.station_m) / math.dist(self.state[:3], self.station_m)

    def range_m(self, laser=None, **settings):
        row = None if laser is None else np.zeros((1, LASER_SIZE))
        for first, values in ({TEMPERATURE: [290.0]} | laser if laser is not None else {}).items():
            row[0, first : first + len(values)] = values
        one, zero = np.ones(1, np.int64), np.zeros(1, np.int64)
        epoch = Epoch(0, 0, one * self.time_ns, one, zero, np.ones(1), np.ones(1), zero, one > 0, row)
        ends = as_points(np.array([[[*self.station_m, 0, 0, 0], self.state]]))
        return sum(full_ranges(epoch, ends, 1, Settings(**settings)))[0]


@pytest.fixture(scope="module")
def sight():
    return Sight()


def test_a_two_way_range_is_half_the_light_path_found_by_iteration(sight):
    path_m = round_trip_m(sight.truth, "E01", sight.station_m, sight.time_ns)
    assert sight.range_m() == pytest.approx(path_m / 2, abs=1e-5)
    distance_m = math.dist(sight.state[:3], sight.station_m)
    assert sight.range_m(range_model="instantaneous") == pytest.approx(distance_m, abs=1e-6)
    assert 1 < abs(path_m / 2 - distance_m) < 1000 * distance_m / LIGHT_SPEED


def test_a_laser_always_has_the_tide_and_a_radio_station_only_if_asked(sight):
    sun, moon = map(tuple, suns_and_moons(np.array([sight.time_ns])).reshape(2, 3))
    nearer_m = np.dot(tide_m(tuple(sight.station_m), sun, moon, sight.time_ns), sight.direction)
    assert abs(nearer_m) > 0.01
    for moved_m in (sight.range_m(station_tides=True), sight.range_m({})):
        assert sight.range_m() - moved_m == pytest.approx(nearer_m, abs=1e-5)


def test_each_laser_term_has_its_size_and_sign(sight):
    bare_m, down = sight.range_m({}), -sight.state[:3] / np.linalg.norm(sight.state[:3])
    slant = slant_factor(tuple(sight.station_m), tuple(sight.direction), 290.0)
    assert sight.range_m({ZENITH_DELAY: [2.4]}) - bare_m == pytest.approx(2.4 * slant, abs=1e-5)
    assert sight.range_m({TELESCOPE: 3 * sight.direction}) - bare_m == pytest.approx(-3, abs=1e-4)
    sun_m = suns_and_moons(np.array([sight.time_ns]))[0, :3] - sight.state[:3]
    sunward = sun_m - down * (sun_m @ down)
    sunward /= np.linalg.norm(sunward)
    for offset, axis in zip(np.eye(3), (sunward, np.cross(down, sunward), down), strict=True):
        assert sight.range_m({REFLECTOR: offset}) - bare_m == pytest.approx(axis @ sight.direction, abs=1e-4)
