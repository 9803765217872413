from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from navcore.formats.ranges import read_ranges
from tests.simulated import NO_ERRORS, NO_NOISE, REAL_DAY, log_of, simulate


@pytest.fixture(scope="module")
def exact():
    return log_of(simulate(NO_ERRORS, hours=6))


def errors_m(changes, exact):
    return log_of(simulate(changes, hours=6)).range_m - exact.range_m


def grouped(keys, values):
    """The one value of each key."""
    groups = defaultdict(list)
    for key, value in zip(keys, values, strict=True):
        groups[key].append(value)
    assert max(map(np.ptp, groups.values())) < 1e-7
    return np.array([group[0] for group in groups.values()])


def test_error_free_ranges_equal_those_of_another_program(data):
    theirs = read_ranges(data / "ranges/error-free.csv.gz")
    stations = {"stations": str(data / "ranges/stations.csv")}
    ours = log_of(simulate(NO_ERRORS | stations, hours=1, orbits=[data / REAL_DAY]))

    def by_link(log):
        columns = zip(log.time_ns, log.receiver, log.transmitter, log.range_m, strict=True)
        return {(time, log.names[r], log.names[t]): range_m for time, r, t, range_m in columns}

    theirs, ours = by_link(theirs), by_link(ours)
    common = theirs.keys() & ours.keys()
    assert len(common) > 100
    assert any(transmitter == "TROMSO" for *_, transmitter in common)
    assert max(abs(theirs[key] - ours[key]) for key in common) < 1e-3


def test_instantaneous_ranges_are_plain_distances():
    simulator = simulate(NO_ERRORS | {"links.range_model": "instantaneous"}, hours=0.1)
    epoch, header = simulator.epoch(7), simulator.header
    at_m = [simulator.truth.states(name, [epoch.time_ns])[0, :3] for name in header.satellites]
    at_m = np.array(at_m + [station.position_m for station in header.stations])
    distances_m = np.linalg.norm(at_m[epoch.receiver] - at_m[epoch.transmitter], axis=1)
    np.testing.assert_allclose(epoch.range_m, distances_m, rtol=0, atol=1e-6)
    assert header.settings.range_model == "instantaneous"


def test_noise_is_white_and_gaussian_with_the_sigma_that_is_sent(exact):
    log = log_of(simulate({"errors.bias_m": [0, 0]}, hours=6))
    assert (log.sigma_m == np.where(log.transmitter < 24, 0.001, 0.05)).all()
    normalised = ((log.range_m - exact.range_m) / log.sigma_m).reshape(-1, 28)
    assert stats.kstest(normalised[:, :24].ravel(), "norm").pvalue > 0.01
    assert stats.kstest(normalised[:, 24:].ravel(), "norm").pvalue > 0.01
    for lag in (1, 240):
        assert abs(np.mean(normalised[lag:] * normalised[:-lag])) < 0.03


def test_ranges_without_noise_still_have_a_sigma(exact):
    assert (exact.sigma_m > 0).all()


def test_each_link_has_one_bias_uniform_in_1_to_10_cm(exact):
    biases_m = grouped(exact.link, errors_m(NO_NOISE, exact))
    assert stats.kstest(biases_m, "uniform", (0.01, 0.09)).pvalue > 0.01


def test_signed_biases_keep_their_size(exact):
    signed_m = errors_m(NO_NOISE | {"errors.bias_signed": True}, exact)
    np.testing.assert_allclose(abs(signed_m), errors_m(NO_NOISE, exact), atol=1e-7)
    assert np.mean(signed_m < 0) == pytest.approx(0.5, abs=0.03)


def test_a_pair_has_the_same_bias_whenever_it_meets_in_either_direction(exact):
    pairs = map(frozenset, zip(exact.receiver, exact.transmitter, strict=True))
    biases_m = grouped(pairs, errors_m(NO_NOISE | {"errors.bias_owner": "pair"}, exact))
    assert stats.kstest(biases_m, "uniform", (0.01, 0.09)).pvalue > 0.01


def test_terminal_biases_add_up_in_the_ring_and_stand_alone_on_the_ground(exact):
    biases_m = errors_m(NO_NOISE | {"errors.bias_owner": "terminal"}, exact)
    ring = exact.transmitter < 24
    terminals = np.hstack([np.eye(24)[exact.receiver[ring]], np.eye(24)[exact.transmitter[ring]]])
    terminals_m = np.linalg.lstsq(terminals, biases_m[ring])[0]
    np.testing.assert_allclose(terminals @ terminals_m, biases_m[ring], atol=1e-7)
    assert 0.03 < np.ptp(terminals_m[:24]) <= 0.045
    assert abs(np.corrcoef(terminals_m[:24], terminals_m[24:])[0, 1]) < 0.6
    assert 0.01 <= biases_m.min() < biases_m.max() <= 0.10
    assert len(set(grouped(exact.transmitter[~ring], biases_m[~ring]))) == 4


def test_a_drifting_bias_swings_by_its_amplitude_over_its_period(exact):
    steady = NO_NOISE | {"errors.bias_owner": "terminal"}
    drifting = steady | {"errors.bias_drift_m": 0.02, "errors.bias_drift_period": "3h"}
    drift_m = (errors_m(drifting, exact) - errors_m(steady, exact))[exact.transmitter == 25]
    assert (drift_m.min(), drift_m.max()) == pytest.approx((-0.02, 0.02), abs=1e-5)
    np.testing.assert_allclose(drift_m[:360], drift_m[360:], atol=1e-7)
