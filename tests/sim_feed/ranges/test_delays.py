"""The delays of uncalibrated terminals and pairs, read back from the ranges."""

import numpy as np
import pytest
from scipy import stats

from navcore import gst
from navcore.errors import RingnavError
from ringnav.scenario.loading import load_scenario
from sim_feed.plan.errors import Errors
from sim_feed.ranges.delays import RECEIVING, TRANSMITTING, Delays
from tests.simulated import NO_ERRORS, log_of, simulate


@pytest.fixture(scope="module")
def simulator():
    return simulate(NO_ERRORS, hours=2)


@pytest.fixture(scope="module")
def exact(simulator):
    return log_of(simulator)


def errors_m(exact, **errors):
    changes = NO_ERRORS | {f"errors.{key}": value for key, value in errors.items()}
    return log_of(simulate(changes, hours=2)).range_m - exact.range_m


def delays_m(simulator, **errors):
    header = simulator.header
    times_ns = header.start_ns + np.arange(header.epoch_count) * header.interval_ns
    return Delays(Errors.model_validate(errors), header, 0).at_m(times_ns)


@pytest.mark.parametrize("ground_delay", ["shared", "own", "none"])
def test_a_range_has_its_receivers_and_its_transmitters_delay(simulator, exact, ground_delay):
    true_m = delays_m(simulator, delay_m=3, ground_delay=ground_delay)[0]
    assert stats.kstest(true_m.ravel(), "uniform", (-3, 6)).pvalue > 0.01
    received_m = (
        errors_m(exact, delay_m=3, ground_delay=ground_delay) - true_m[TRANSMITTING, exact.transmitter]
    )
    ring = exact.transmitter < 24
    np.testing.assert_allclose(received_m[ring], true_m[RECEIVING, exact.receiver[ring]], atol=1e-7)
    from_ground_m = {"shared": true_m[RECEIVING], "own": true_m[RECEIVING, 28:], "none": np.zeros(24)}
    np.testing.assert_allclose(
        received_m[~ring], from_ground_m[ground_delay][exact.receiver[~ring]], atol=1e-7
    )


def test_the_way_back_passes_through_the_other_two_terminals_of_a_station_too(simulator):
    dual = NO_ERRORS | {"estimator.clocks": "estimated"}
    clean, delayed = (simulate(dual | {"errors.delay_m": size}, hours=0.1).epoch(0) for size in (0, 3))
    true_m, found_m = delays_m(simulator, delay_m=3)[0], delayed.range_m - clean.range_m
    assert (clean.receiver >= 24).sum() == 4
    expected_m = true_m[RECEIVING, clean.receiver] + true_m[TRANSMITTING, clean.transmitter]
    np.testing.assert_allclose(found_m, expected_m, atol=1e-7)
    assert np.abs(found_m[:28] - found_m[28:]).min() > 0.001


def test_a_pair_keeps_one_gaussian_bias_in_both_directions(exact):
    table_m, found_m = np.full((28, 28), np.nan), errors_m(exact, pair_sigma_m=0.04)
    pairs = tuple(np.sort([exact.receiver, exact.transmitter], axis=0))
    table_m[pairs] = found_m
    np.testing.assert_allclose(table_m[pairs], found_m, atol=1e-7)
    assert stats.kstest(table_m[np.isfinite(table_m)], "norm", (0, 0.04)).pvalue > 0.01


def test_each_delay_swings_by_the_drift(simulator):
    drift_m = delays_m(simulator, delay_drift_m=0.02, bias_drift_period="1h")
    np.testing.assert_allclose(np.ptp(drift_m, axis=0), 0.04, atol=1e-4)
    assert drift_m[0].std() > 0.01


def test_one_delay_jumps_for_good_in_each_period_whatever_times_are_asked_for(simulator):
    jumps = {"delay_jump_m": 1, "delay_jump_every": "20m"}
    whole_m = delays_m(simulator, **jumps)
    epochs, *_ = np.nonzero(steps_m := np.diff(whole_m, axis=0))
    assert (epochs // 40).tolist() == list(range(6))
    assert 0.5 <= np.abs(steps_m[steps_m != 0]).min() < np.abs(steps_m).max() <= 1
    late_ns = np.array([simulator.header.start_ns + 100 * gst.MINUTE])
    late_m = Delays(Errors.model_validate(jumps), simulator.header, 0).at_m(late_ns)
    np.testing.assert_allclose(late_m[0], whole_m[200])


def test_jumps_cannot_come_faster_than_a_run_can_list_them():
    with pytest.raises(RingnavError, match="delay_jump_every is at least 1m"):
        load_scenario(changes={"errors.delay_jump_every": "1s"})
