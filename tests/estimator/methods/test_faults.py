"""Outages and faults of ranges and orbits, over the built-in constellation."""

import functools

import numpy as np
import pytest

from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.measurement.header import METHODS
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import Trial, run_trial
from tests.simulated import REAL_DAY, epochs_of, simulate

every_method = pytest.mark.parametrize("method", METHODS)
BAD_RANGES = [
    {"kind": "wrong-ranges", "share": 0.02, "size_m": [1, 1000]},
    {"kind": "lost-ranges", "share": 0.05},
    {"kind": "silence", "start": "4h30m", "length": "4m"},
]


def trial_of(method, faults=(), hours=6, **changes):
    changes = {"faults": list(faults), "errors.first_guess_m": 300} | changes
    return run_trial(load_scenario(hours=hours, method=method, changes=changes))


@functools.cache
def clean(method):
    return trial_of(method)


def events(trial, kind):
    return [event for event in trial.events if event.kind == kind]


def worst_ratio(errors):
    return np.nanmax(errors.worst_user_m / errors.sisa_m)


@every_method
def test_a_clean_run_rejects_nothing_and_its_sisa_is_honest(method):
    trial, figures = clean(method), clean(method).figures("0s")
    assert not events(trial, "rejected")
    assert figures.within_3_sisa >= 0.99
    assert figures.median_sisa_m <= 5 * figures.worst_user_m


@every_method
def test_wrong_and_lost_ranges_from_the_very_start_cost_little_and_are_counted(method):
    trial = trial_of(method, BAD_RANGES)
    assert trial.figures().sisre_orb_m <= 1.25 * clean(method).figures().sisre_orb_m
    assert trial.figures().availability > 0.98
    assert trial.figures("0s").within_3_sisa >= 0.99
    injected = 0.02 * 0.95 * 28 * 720
    assert 0.8 * injected < len(events(trial, "rejected")) < 1.2 * injected
    assert 1.5 * injected < sum(message.status.rejected for message in trial.messages) < 2.3 * injected


def test_wrong_ranges_in_the_first_short_windows_do_not_carry_batch_away(data):
    changes = {"faults": BAD_RANGES[:2]}
    trial = run_trial(
        load_scenario(orbits=[data / REAL_DAY], hours=2, method="batch", seed=1, changes=changes)
    )
    assert not events(trial, "reopened")
    assert trial.figures("1h").availability > 0.98
    assert worst_ratio(trial.errors) < 3


@every_method
def test_a_new_ground_links_first_range_cannot_move_the_constellation(method):
    simulator = simulate(method=method, hours=4)
    estimator, messages = make_estimator(simulator.header), []
    for epoch in epochs_of(simulator):
        if epoch.sequence > 120 and epoch.sequence % 30 == 0:  # new ground links, and a message is due
            epoch.range_m[-1 - epoch.sequence // 30 % 4] += 1.0
        messages += estimator.step(epoch).messages
    errors = Trial(simulator, messages, [], []).between("1h")
    assert worst_ratio(errors) < 3
    assert errors.figures().availability > 0.98


@every_method
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "manoeuvre", "delta_v_m_s": [0, 0.01, 0]},
        {"kind": "manoeuvre", "delta_v_m_s": [0, 0, 0.01]},
        {"kind": "orbit-jump", "offset_m": [1, 0, 0]},
    ],
    ids=["along-track burn", "cross-track burn", "radial jump"],
)
def test_a_changed_orbit_is_flagged_by_its_next_message_and_recovers(method, fault):
    trial = trial_of(method, [fault | {"start": "4h2m", "satellite": "E05"}])
    next_ns = trial.simulator.header.start_ns + gst.parse_duration("4h5m")
    assert not next(e for e in trial.ephemerides if (e.satellite, e.transmit_ns) == ("E05", next_ns)).healthy
    assert [event.subject for event in events(trial, "reopened")] == ["E05"]
    assert worst_ratio(trial.between("4h5m")) < 3
    assert trial.between("5h").of("E05").figures().availability == 1

    def others_m(run):
        return np.sqrt(np.nanmean(np.delete(run.between("4h").sisre_m, 4, axis=1) ** 2))

    assert others_m(trial) <= 1.5 * others_m(clean(method))


@every_method
def test_a_satellite_returns_after_hours_and_a_bias_jump_misleads_nobody(method):
    faults = [
        {"kind": "dropout", "start": "1h", "length": "3h", "satellite": "E05"},
        {"kind": "bias-jump", "start": "4h35m", "terminal": "NEMEA", "size_m": 1},
    ]
    trial = trial_of(method, faults)
    assert worst_ratio(trial.errors) < 3
    assert trial.figures("5h").availability == 1
    assert events(trial, "rejected")
    assert len(events(trial, "bias-reset")) == 1


def test_a_terminal_whose_bias_jumps_for_good_is_not_locked_out():
    jump = {"kind": "bias-jump", "start": "3h", "length": "3h", "terminal": "E05", "size_m": 1}
    trial = trial_of("dynamic", [jump], **{"errors.bias_owner": "terminal", "estimator.biases": "terminal"})
    assert 1 <= len(events(trial, "rejected")) < 20
    assert next(bias.value_m for bias in trial.biases if bias.owner == "E05 receive") == pytest.approx(
        1.03, abs=0.06
    )
    assert worst_ratio(trial.errors) < 3


@every_method
def test_sisa_tells_of_a_total_outage_and_the_ground_heals_it(method):
    trial = trial_of(method, hours=11, outages=[{"start": "3h", "length": "6h"}])
    during, after = trial.figures("3h", "9h"), trial.figures("10h")
    assert during.within_3_sisa >= 0.99
    assert during.median_sisa_m <= 5 * during.worst_user_m
    assert trial.figures("7h", "8h55m").availability == (method == "dynamic")
    assert (after.availability, after.within_3_sisa) == (1, 1)
    assert after.sisre_orb_m < 0.15


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
@pytest.mark.parametrize(
    "trouble",
    [
        {"errors.first_guess_m": 3000, "estimator.initial_sigma_m": 1},
        {
            "faults": [
                {"kind": "wrong-ranges", "share": 1, "size_m": [1e4, 1e6], "start": "1h", "length": "30m"}
            ]
        },
    ],
    ids=["a first guess far worse than claimed", "half an hour of nonsense"],
)
def test_a_filter_or_ranges_that_are_wholly_wrong_are_got_over(method, trouble):
    trial = trial_of(method, **trouble)
    assert "" in {event.subject for event in events(trial, "reopened")}
    assert worst_ratio(trial.errors) < 3
    assert trial.figures("5h").availability == 1


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
def test_biases_that_scatter_more_than_expected_are_learnt(method):
    trial = trial_of(method, **{"errors.bias_signed": True})
    assert not [event for event in events(trial, "rejected") if event.time_ns > trial.errors.times_ns[120]]
    assert trial.figures().within_3_sisa >= 0.99
