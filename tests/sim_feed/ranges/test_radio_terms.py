"""The troposphere and the terminals' offset: as simulated, and as `residuals` models them."""

import erfa
import numpy as np
import pyrtklib as rtk
import pytest

import ringnav
from navcore import gst
from navcore.measurement.troposphere import slant_delays
from sim_feed.plan.errors import Errors
from sim_feed.ranges.troposphere import Troposphere, niell
from tests.simulated import NO_ERRORS, log_of, simulate

DUAL = NO_ERRORS | {"estimator.clocks": "estimated", "constellation.walker.count": 12}
OFFSET_M = [0.4, -0.2, 1.1]
PLACES = [(69.66, 0.0), (37.85, 2400.0), (-17.58, 100.0), (-52.0, 800.0)]


def rtklib_delay_m(time_ns, latitude, height_m, elevation):
    """RTKLIB's hydrostatic zenith delay, and its two mappings by Niell."""
    time, place, angles, wet = rtk.gpst2time(*gst.week_and_seconds(time_ns)), *map(rtk.Arr1Ddouble, (3, 2, 1))
    place[0], place[1], place[2], angles[0], angles[1] = latitude, 0.0, height_m, 0.0, np.pi / 2
    zenith_m = rtk.tropmodel(time, place, angles, 0.0)
    angles[1] = elevation
    return zenith_m, rtk.tropmapf(time, place, angles, wet), wet[0]


@pytest.mark.parametrize(("lat_deg", "height_m"), PLACES)
@pytest.mark.parametrize("elevation", np.radians([10, 35, 90]))
def test_both_mappings_and_the_zenith_delay_agree_with_rtklib(lat_deg, height_m, elevation):
    time_ns, latitude = gst.from_calendar(2025, 7, 9), np.radians(lat_deg)
    zenith_m, hydrostatic, wet = rtklib_delay_m(time_ns, latitude, height_m, elevation)
    ours = niell(*(np.array([v]) for v in (np.sin(elevation), latitude, height_m, time_ns)))
    np.testing.assert_allclose(np.ravel(ours), [hydrostatic, wet], rtol=1e-5)

    ends = np.zeros((1, 2, 6))
    ends[0, 1, :3] = erfa.gd2gc(erfa.WGS84, 0.0, latitude, height_m)
    ends[0, 0, :3] = ends[0, 1, :3] + 2e7 * erfa.s2c(0.0, latitude + np.pi / 2 - elevation)
    (delay_m,), (chao_wet,) = slant_delays(ends, np.array([False]), np.array([True]))
    assert chao_wet == pytest.approx(wet, rel=0.01)
    nominal_m = 0.15 * np.exp(-height_m / 2000)
    assert delay_m - nominal_m * chao_wet == pytest.approx(zenith_m * hydrostatic, rel=0.003)


def test_the_wet_delays_differ_by_station_and_walk_a_centimetre_in_an_hour():
    header = simulate({"constellation.walker.count": 1}, hours=200).header
    times_ns = header.start_ns + gst.HOUR * np.arange(200)
    weather = Troposphere(Errors.model_validate({}), header, 3)
    wet_m = np.array([weather.wet_m(np.full(200, station), times_ns) for station in range(4)])
    assert 0.05 <= wet_m[:, 0].min() < wet_m[:, 0].max() - 0.02 <= 0.23 and wet_m.min() >= 0
    assert np.diff(wet_m).std() == pytest.approx(0.01, rel=0.1)


def residuals_of(changes, **options):
    simulator = simulate(DUAL | changes, hours=1)
    return simulator, ringnav.residuals(
        log_of(simulator), simulator.truth, simulator.header.stations, **options
    )


def test_the_troposphere_delays_ground_ranges_alone_and_may_be_kept_from_the_estimator():
    clean, told, untold = (
        simulate(DUAL | changes, hours=0.2)
        for changes in ({}, {"links.troposphere": "estimated"}, {"errors.troposphere": "present"})
    )
    assert (untold.header, told.header.settings.troposphere) == (clean.header, "estimated")
    log, delays_m = log_of(clean), log_of(told).range_m - log_of(clean).range_m
    ground = np.maximum(log.receiver, log.transmitter) >= 12
    assert not delays_m[~ground].any() and 2.3 < delays_m[ground].min() < delays_m[ground].max() < 15
    np.testing.assert_array_equal(log_of(untold).range_m, log_of(told).range_m)
    absent = simulate(DUAL | {"links.troposphere": "estimated", "errors.troposphere": "absent"}, hours=0.2)
    np.testing.assert_array_equal(log_of(absent).range_m, log.range_m)


@pytest.mark.parametrize("two_way", [False, True])
def test_residuals_find_the_wet_delay(two_way):
    wet = {"errors.troposphere": "present", "errors.wet_delay_m": [0.3, 0.3], "errors.wet_walk_m": 0}
    _, result = residuals_of(wet | {"links.two_way_ground": two_way}, troposphere="estimated")
    assert len(result["by_station"]) == 4
    for station in result["by_station"].values():
        assert station["wet_zenith_m"] == pytest.approx(0.3, abs=0.005) and station["rms_m"] < 0.01


@pytest.mark.parametrize("two_way", [False, True])
def test_residuals_model_the_terminals_to_a_tenth_of_a_millimetre(two_way):
    changes = {"errors.terminal_offset_m": OFFSET_M, "links.two_way_ground": two_way}
    simulator, unmodelled = residuals_of(changes)
    assert not any(simulator.header.settings.terminal_offset_m) and unmodelled["rms_m"] > 1
    assert residuals_of(changes, terminal_offset=OFFSET_M)[1]["rms_m"] < 1e-4


def test_a_terminal_that_is_nearer_the_earth_shortens_ground_ranges():
    clean, lower = (
        log_of(simulate(DUAL | {"links.terminal_offset_m": [0, 0, z]}, hours=0.2)) for z in (0, 1)
    )
    changes_m = (lower.range_m - clean.range_m)[np.maximum(clean.receiver, clean.transmitter) >= 12]
    assert -1.0001 < changes_m.min() < changes_m.max() < -np.cos(np.radians(12.5))
