"""`--biases uncalibrated`, over a small constellation."""

import functools

import numpy as np
import pytest

from estimator.methods.selection import make_estimator
from estimator.models.links import ISL
from navcore.measurement.header import METHODS
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
from sim_feed.ranges.delays import Delays
from tests.simulated import REAL_DAY, epochs_of

SMALL = {"constellation.walker.count": 12, "errors.delay_jump_m": 0}


def scenario_of(method, hours, **changes):
    return load_scenario("uncalibrated", hours=hours, method=method, changes=SMALL | changes)


@functools.cache
def trial_of(method, hours=4, **changes):
    """A trial, its estimates by owner, and the true delays at its end."""
    scenario = scenario_of(method, hours, **changes)
    trial = run_trial(scenario)
    delays = Delays(scenario.errors, trial.simulator.header, scenario.seed)
    return trial, {bias.owner: bias for bias in trial.biases}, delays.at_m(trial.errors.times_ns[-1:])[0]


def assert_found(found, owners, true_m):
    values_m, sigmas_m = np.array([(found[owner].value_m, found[owner].sigma_m) for owner in owners]).T
    assert (np.abs(values_m - true_m) < 4 * sigmas_m).all()
    assert sigmas_m.max() < 0.15


@pytest.mark.parametrize(("method", "most_m"), [("dynamic", 0.1), ("ekf", 0.25), ("batch", 0.3)])
def test_metres_of_delay_are_found_and_every_healthy_message_is_honest(method, most_m):
    trial, found, (receiving_m, transmitting_m) = trial_of(method)
    assert trial.figures("0s").within_3_sisa == 1
    assert trial.figures("3h").availability == 1
    assert trial.figures("3h").sisre_orb_m < most_m
    assert not [event for event in trial.events if event.kind == "misfit"]

    header, datum_m = trial.simulator.header, np.mean(receiving_m[:12] - transmitting_m[:12]) / 2
    assert_found(found, [f"{name} receive" for name in header.satellites], receiving_m[:12] - datum_m)
    senders = [f"{name} transmit" for name in header.satellites] + list(header.ends[12:])
    assert_found(found, senders, transmitting_m + datum_m)


def test_the_scatter_of_pairs_is_told_from_that_of_links():
    found = trial_of("dynamic")[1]
    assert found["scatter of pairs"].value_m == pytest.approx(0.04, abs=0.012)
    assert found["scatter of links"].value_m < 0.02
    found = trial_of("dynamic", **{"errors.pair_sigma_m": 0, "errors.bias_m": (0, 0.25)})[1]
    assert found["scatter of pairs"].value_m < 0.025
    assert found["scatter of links"].value_m == pytest.approx(0.25 / 12**0.5, abs=0.012)


@pytest.mark.parametrize("ground_delay", ["own", "none"])
def test_satellites_may_have_other_delays_towards_the_ground_or_none(ground_delay):
    trial, found, (receiving_m, _) = trial_of("dynamic", 6, **{"errors.ground_delay": ground_delay})
    assert trial.figures("0s").within_3_sisa == 1
    assert trial.figures("5h").sisre_orb_m < 0.1
    owners = [f"{name} ground" for name in trial.simulator.header.satellites]
    if ground_delay == "own":
        assert_found(found, owners, receiving_m[16:] - receiving_m[16:].mean())
    else:
        assert not found.keys() & owners


@pytest.mark.parametrize(
    "errors",
    [{"errors.delay_jump_m": 1, "errors.delay_jump_every": "1h"}, {"errors.delay_drift_m": 0.1}],
    ids=["jumps", "fast drift"],
)
def test_delays_that_move_are_followed(errors):
    trial, found, (receiving_m, transmitting_m) = trial_of("dynamic", 6, **errors)
    assert trial.figures("0s").within_3_sisa == 1
    assert trial.figures("3h").availability > 0.97
    assert trial.figures("4h").sisre_orb_m < 0.12
    # The sum of a satellite's two delays shares its orbit's error. Their difference does not.
    names = trial.simulator.header.satellites
    apart_m = [found[f"{name} receive"].value_m - found[f"{name} transmit"].value_m for name in names]
    assert np.std(apart_m - (receiving_m - transmitting_m)[:12]) < 0.02


def test_with_clocks_the_mean_of_each_ends_delays_is_found():
    trial, found, delays_m = trial_of("dynamic", **{"estimator.clocks": "estimated"})
    header = trial.simulator.header
    owners = [f"{name} mean" for name in header.satellites] + list(header.ends[12:])
    assert_found(found, owners, delays_m.mean(axis=0))
    assert trial.figures("0s").within_3_sisa == 1
    assert trial.figures("3h").sisre_m < 0.1


@pytest.mark.parametrize("biases", ["link", "terminal"])
def test_with_clocks_calibrated_links_keep_their_states_and_scatter(biases):
    changes = {"constellation.walker.count": 12, "errors.bias_owner": biases, "estimator.biases": biases}
    simulator = build_simulator(load_scenario("navigate", hours=3, changes=changes))
    estimator = make_estimator(simulator.header)
    sizes = set()
    for epoch in epochs_of(simulator):
        assert {event.kind for event in estimator.step(epoch).events} <= {"healthy"}
        sizes |= {len(estimator.method.orbits.table.state)} if epoch.sequence > 60 else set()
    assert max(sizes) - min(sizes) <= 4  # a station's last link may linger
    if biases == "link":  # half the sum of two biases, each uniform over 9 cm
        assert estimator.method.orbits.links.sigma_m(ISL) == pytest.approx(0.09 / 24**0.5, rel=0.2)
    else:
        means_m = [bias.value_m for bias in estimator.biases() if bias.owner.endswith(" mean")]
        assert len(means_m) == 12
        assert 0 < min(means_m) < max(means_m) < 0.055


@pytest.mark.parametrize("method", METHODS)
def test_a_restored_calibration_goes_on_to_the_bit(method):
    simulator = build_simulator(scenario_of(method, 1.2))
    first, second, epochs = *(make_estimator(simulator.header) for _ in range(2)), epochs_of(simulator)
    for epoch in epochs[:45]:
        first.step(epoch)
    second.restore(first.snapshot())
    assert all(first.step(epoch) == second.step(epoch) for epoch in epochs[45:])
    assert first.snapshot() == second.snapshot()


def test_real_orbits_are_followed_to_centimetres(data):
    trial = run_trial(load_scenario("uncalibrated", orbits=[data / REAL_DAY], hours=8.5))
    late = trial.between("8h")
    assert late.figures().sisre_orb_m < 0.04
    assert late.figures().availability > 0.99
    assert trial.figures("0s").within_3_sisa == 1


def test_with_no_range_yet_nothing_is_calibrated():
    assert make_estimator(build_simulator(scenario_of("ekf", 0.1)).header).biases() == []
