"""`dynamic` with uploaded EOP, on few satellites and ranges. benchmarks/ has the months."""

from dataclasses import replace

import numpy as np
import pytest

from estimator.methods.dynamic import priors as dynamic_priors
from estimator.methods.dynamic.adaptive_noise import AdaptiveNoise
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.earth.frames import SPIN_RATE
from navcore.earth.table import EarthTable
from navcore.orbits.orbit import LENGTH_M
from ringnav.results.no_ranges import coast_from
from ringnav.scenario.earth_tables import floor_m
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.received_errors import receiver_errors, time_grid
from ringnav.study.trial import run_trial
from tests.simulated import epochs_of, simulate

SPARSE = {
    "constellation.walker.count": 9,
    "interval": "10m",
    "links.ring_hold": "20m",
    "estimator.method": "dynamic",
    "estimator.message_interval": "60m",
    "estimator.clocks": "synchronised",
    "estimator.earth": "auto",
}


@pytest.fixture(scope="module")
def fortnight():
    return run_trial(load_scenario("autonomy", changes=SPARSE | {"duration": "14d"}))


def test_the_error_stays_near_the_floor_and_the_sisa_grows_with_it(fortnight):
    header, last = fortnight.simulator.header, fortnight.between("13d")
    floor = np.sqrt(np.mean(floor_m(header.earth, last.times_ns[::120]) ** 2))
    assert last.figures().sisre_orb_m < np.hypot(floor, 0.15)
    outage = fortnight.figures("1d")
    assert outage.availability == outage.within_3_sisa == 1
    assert 3 * fortnight.figures("1d", "2d").median_sisa_m < last.figures().median_sisa_m < 0.9


def test_the_baseline_starts_from_the_messages_and_then_falls_behind(fortnight):
    header, truth = fortnight.simulator.header, fortnight.simulator.truth
    lost_ns = header.start_ns + gst.DAY
    coast = coast_from(header, fortnight.ephemerides, lost_ns)

    def miss_m(coast, days):
        at_ns = np.array([lost_ns + days * gst.DAY])
        orbits = coast.orbits(at_ns[0], at_ns[0])
        assert len(orbits.times_ns) < 100
        misses_m = [
            (orbits.states(name, at_ns) - truth.states(name, at_ns))[0, :3] for name in header.satellites
        ]
        return np.sqrt(3 * np.mean(np.square(misses_m)))

    start_m, day_m, week_m = (miss_m(coast, days) for days in (0, 1, 7))
    assert start_m < 0.4 and 3 * start_m < day_m < 15 and 3 * day_m < week_m < 1000
    earlier = [each for each in fortnight.ephemerides if each.transmit_ns <= lost_ns]
    assert miss_m(coast, 1) == day_m == miss_m(coast_from(header, earlier, lost_ns), 1)


def test_the_expected_miss_of_ut1_is_that_of_real_predictions():
    table, covariance, sigmas_ms = EarthTable.of(0, 0, np.zeros((400, 3))), np.zeros((2, 2)), {}
    for hour in range(1, 24 * 180 + 1):
        variances, memory_days = dynamic_priors.table_walk(table, hour * gst.HOUR)
        step = np.array([[1, 1 / 24], [0, np.exp(-1 / 24 / memory_days)]])
        covariance = step @ covariance @ step.T + np.diag(variances[2::3]) / 24
        sigmas_ms[hour / 24] = 1e3 * covariance[0, 0] ** 0.5 / (LENGTH_M * SPIN_RATE)
    assert [sigmas_ms[days] for days in (10, 30, 180)] == pytest.approx([0.9, 3.5, 33], rel=0.1)


def test_a_replica_restored_after_it_diverged_agrees_to_the_bit():
    simulator = simulate(SPARSE, hours=60)
    peer, astray = (make_estimator(simulator.header, ["E01"]) for _ in range(2))
    for epoch in epochs_of(simulator):
        if epoch.sequence == 340:
            astray.method.orbits.motion.noise.rate = 1e-6
        if epoch.sequence == 351:
            assert astray.digest() != peer.digest()
            astray.restore(peer.snapshot())
        peer.step(epoch), astray.step(epoch)
    assert astray.snapshot() == peer.snapshot()


def test_one_long_step_moves_the_covariance_as_short_ones_do():
    simulator = simulate(SPARSE, hours=1)
    filters = [make_estimator(simulator.header).method.orbits for _ in range(2)]
    filters[1].motion._longest_step_ns = 30 * gst.SECOND
    for each in filters:
        each.predict(simulator.header.start_ns + gst.HOUR)
    long, short = (each.table for each in filters)
    short.catch_up()
    sigmas = np.sqrt(np.diag(short.lower)) + 1e-12
    assert np.abs((long.lower - short.lower) / np.outer(sigmas, sigmas)).max() < 1e-2
    np.testing.assert_allclose(long.state, short.state, rtol=0, atol=2e-3)


def test_a_table_that_is_wrong_gives_no_healthy_message_that_is():
    simulator = simulate({"constellation.walker.count": 12, "estimator.method": "dynamic"}, hours=8)
    header = replace(simulator.header, earth=simulate(SPARSE, hours=1).header.earth)  # the pole is 50 m off
    estimator = make_estimator(header)
    messages = [each.ephemeris for epoch in epochs_of(simulator) for each in estimator.step(epoch).messages]
    errors = receiver_errors(messages, simulator.truth, time_grid(header.start_ns, estimator.time_ns))
    assert errors.figures().within_3_sisa >= 0.99
    last = errors.between(header.start_ns + 7 * gst.HOUR, estimator.time_ns).figures()
    assert last.availability == 1 and last.sisre_orb_m < 0.1


@pytest.mark.parametrize("walk", [0.0, 0.002])
def test_a_livelier_truth_is_learned(walk):
    least, random = dynamic_priors.FOR_MONTHS.walk, np.random.default_rng(0)
    noise, estimates = AdaptiveNoise(least, 24, 0), np.zeros((24, 9))
    for hour in range(400):
        estimates += walk * 60 * random.normal(size=estimates.shape)
        estimates[0] += 50 * (hour % 100 == 0)
        noise.learn(hour * gst.HOUR, estimates)
    assert noise.walks() == pytest.approx(np.hypot(least, walk), rel=0.4)
