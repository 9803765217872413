"""Ranges whose errors are not those that `--biases` and their σ say."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest

from estimator.filtering.misfit import Misfit, Verdict
from estimator.methods.selection import make_estimator
from navcore.measurement.header import METHODS
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import Trial, run_trial
from tests.simulated import epochs_of, simulate

DELAYS = {"errors.delay_m": 3, "errors.pair_sigma_m": 0.04, "errors.ring_sigma_m": 0.03}
TERMINAL = {"estimator.biases": "terminal"}
SMALL = {"constellation.walker.count": 12}


def trial_of(
    method, changes, hours=1, ring_claim=1.0, ground_claim=1.0, station_delays_m=(0, 0, 0, 0), from_epoch=0
):
    """Each claim is the share of its noise that a range owns up to."""
    simulator = simulate(changes, hours, method=method)
    estimator, count = make_estimator(simulator.header), len(simulator.header.initial)
    messages, events, delays_m = [], [], np.append(np.zeros(count), station_delays_m)
    for epoch in epochs_of(simulator):
        sigma_m = epoch.sigma_m * np.where(epoch.transmitter < count, ring_claim, ground_claim)
        range_m = epoch.range_m + delays_m[epoch.transmitter] * (epoch.sequence >= from_epoch)
        output = estimator.step(replace(epoch, sigma_m=sigma_m, range_m=range_m))
        messages += output.messages
        events += output.events
    return Trial(simulator, messages, events, [])


def told(trial):
    return " ".join(event.text for event in trial.events if event.kind == "misfit")


def is_honest(trial):
    return not (trial.errors.worst_user_m > 3 * trial.errors.sisa_m).any()


def assert_refused(trial, seen):
    assert is_honest(trial)
    assert seen in told(trial)
    assert "no message is healthy; try --biases uncalibrated" in told(trial)
    assert not trial.ephemerides[-1].healthy
    assert trial.messages[-1].status.reason.endswith("try --biases uncalibrated")


@pytest.mark.parametrize(
    ("method", "biases"), [*((method, {}) for method in METHODS), ("ekf", TERMINAL), ("dynamic", TERMINAL)]
)
def test_metres_of_delay_give_no_wrong_healthy_message_from_the_first_on(method, biases):
    trial = trial_of(method, DELAYS | biases, hours=0.3 if method == "batch" else 0.7)
    assert_refused(trial, "ranges between satellites miss")


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
def test_centimetres_of_pairs_are_not_taken_for_terminals(method):
    assert_refused(
        trial_of(method, TERMINAL | {"errors.bias_owner": "pair"}), "ranges between satellites miss"
    )


@pytest.mark.parametrize("method", METHODS)
def test_noise_that_is_far_larger_than_claimed_is_named(method):
    noisy = SMALL | {"errors.ground_sigma_m": 0.25}
    assert_refused(trial_of(method, noisy, ground_claim=0.2), "miss by over 4 σ")


def test_uncalibrated_does_help_with_understated_noise():
    noisy = SMALL | {"errors.ring_sigma_m": 0.03}
    assert_refused(trial_of("dynamic", noisy, ring_claim=1 / 30), "ranges between satellites miss")
    trial = trial_of("dynamic", noisy | {"estimator.biases": "uncalibrated"}, hours=5, ring_claim=1 / 30)
    assert is_honest(trial)
    assert "try" not in told(trial)
    assert trial.figures("4h").availability == 1


def test_stations_with_metres_of_delay_are_noticed_by_their_second_links():
    trial = trial_of("ekf", {"errors.first_guess_m": 300}, station_delays_m=(2, -1, 0.5, -2.5))
    assert "as if stations had unknown delays, so no message is healthy" in told(trial)
    assert trial.figures("20m").availability == 0


def test_biases_that_come_back_widen_sisa_and_cost_no_health(monkeypatch):
    changes = SMALL | {"errors.delay_m": 0.1}
    trial = trial_of("dynamic", changes, hours=6)
    assert "come back whenever its two satellites meet, so SISA is widened" in told(trial)
    assert is_honest(trial)
    assert trial.figures().availability == 1
    monkeypatch.setattr(Misfit, "verdict", lambda *_: Verdict())
    assert trial.figures().median_sisa_m > trial_of("dynamic", changes, hours=6).figures().median_sisa_m


@pytest.mark.parametrize("method", METHODS)
def test_faults_among_ranges_that_fit_change_no_message(method, monkeypatch):
    faults = [
        {"kind": "wrong-ranges", "share": 0.02},
        {"kind": "bias-jump", "start": "65m", "terminal": "NEMEA"},
        {"kind": "manoeuvre", "start": "92m", "satellite": "E05"},
    ]
    changes = SMALL | {"faults": faults}
    guarded = trial_of(method, changes, hours=2)
    monkeypatch.setattr(Misfit, "record", lambda *_: None)
    assert not told(guarded)
    assert guarded.messages == trial_of(method, changes, hours=2).messages


def test_a_checkpoint_keeps_the_evidence_and_one_without_any_opens():
    simulator = simulate(SMALL | DELAYS, 0.3, method="dynamic")
    first, second, third = (make_estimator(simulator.header) for _ in range(3))
    epochs = epochs_of(simulator)
    for epoch in epochs[:30]:
        first.step(epoch)
    second.restore(first.snapshot())
    older = msgpack.unpackb(first.snapshot())
    older["state"] = {name: value for name, value in older["state"].items() if "misfit" not in name}
    third.restore(msgpack.packb(older))
    assert third.digest() == first.digest()
    assert all("uncalibrated" in message.status.reason for message in second.step(epochs[30]).messages)


@pytest.mark.parametrize(("day", "seed"), [("COD0MGXFIN_2020177*", 0), ("COD0MGXFIN_2022280*", 4)])
def test_a_constellation_that_drifted_in_an_outage_is_no_misfit(data, day, seed):
    orbits = list((data / "orbits").glob(day))
    trial = run_trial(load_scenario(orbits=orbits, hours=11, seed=seed, outages=["4h+6h"]))
    assert told(trial) == "" and trial.figures("10h30m").availability == 1


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
def test_stations_that_first_range_late_with_unknown_delays_are_found(method):
    late = {"outages": [{"start": "0", "length": "40m"}]}
    trial = trial_of(method, late, hours=2, station_delays_m=(2, -3, 1, 2.5))
    assert "--biases uncalibrated" in told(trial) and is_honest(trial)


@pytest.mark.parametrize(
    ("method", "outages"), [("ekf", []), ("dynamic", []), ("dynamic", [{"start": "1h", "length": "1h"}])]
)
def test_the_constellation_is_not_moved_to_suit_stations_whose_delays_changed(method, outages):
    delays_m = (-1.4, -1.2, 1.9, -2.5)
    trial = trial_of(method, {"outages": outages}, hours=3, station_delays_m=delays_m, from_epoch=235)
    assert any("the ground ranges contradict" in event.text for event in trial.events)
    assert_refused(trial, "as if stations had unknown delays")
