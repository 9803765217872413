"""The monitor, by its findings and by what a receiver is left with. Truth and ranges are simulated."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from estimator.integrity.hypotheses import BOUND
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.measurement.header import METHODS
from navcore.message.ephemeris import UNHEALTHY
from navcore.message.status import FINDING
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import Trial, run_trial
from tests.simulated import epochs_of

ONSET = "2h0m20s"  # just after a message
SMALL = {"constellation.walker.count": 12}
E05, NEMEA = {"satellite": "E05"}, {"station": "NEMEA"}


def scenario_of(method="dynamic", hours=3.5, name="navigate", **changes):
    return load_scenario(name, hours=hours, method=method, changes=SMALL | changes)


@functools.cache
def before_onset(method):
    simulator = build_simulator(scenario_of(method))
    estimator = make_estimator(simulator.header)
    return estimator, [m for k in range(240) for m in estimator.step(simulator.epoch(k)).messages]


def with_fault(*faults, method="dynamic", hours=3.5, **changes):
    """All runs share their first two hours."""
    faults = [{"start": ONSET} | fault for fault in faults]
    simulator = build_simulator(scenario_of(method, hours, faults=faults, **changes))
    estimator, messages = before_onset(method)
    outputs = list(map(estimator.copy().step, epochs_of(simulator)[240:]))
    later = [message for output in outputs for message in output.messages]
    return Trial(simulator, messages + later, [event for output in outputs for event in output.events], [])


def findings(trial):
    """The last size of each."""
    return {(event.fault, event.subject): event.size for event in trial.events if event.kind == FINDING}


def alerts(trial):
    start_ns = trial.simulator.header.start_ns
    sent = [message.ephemeris for message in trial.messages if message.status.alert]
    return [(each.satellite, (each.transmit_ns - start_ns) // gst.SECOND) for each in sent]


def assert_sound(trial, but=()):
    assert trial.integrity.entries()["misleading"] == 0
    late = trial.between("3h")
    others = [k for k, name in enumerate(late.satellites) if name not in but]
    assert np.isfinite(late.sisre_m[:, others]).all()


@pytest.mark.parametrize("method", METHODS)
def test_sound_ranges_give_no_finding_and_no_alert(method):
    trial = with_fault(method=method)
    assert not trial.events and not alerts(trial)
    assert_sound(trial)


@pytest.mark.parametrize(
    ("fault", "name", "size"),
    [
        ({"kind": "station-position", "offset_m": [0.3, 0.6, -0.6]}, "station-position", 0.9),
        ({"kind": "station-position", "offset_m": [0, 18, 24]}, "station-position", 30),
        ({"kind": "station-delay", "size_m": -2}, "station-delay", -2),
        ({"kind": "station-clock", "size_m": 3}, "station-clock", 3),
        ({"kind": "time-tags", "size_s": 0.01}, "station-tags", 0.01),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
@pytest.mark.parametrize("start", ["0s", ONSET])
def test_a_faulty_station_is_named_with_its_size_and_drags_nobody(fault, name, size, start):
    fault = fault | NEMEA | {"start": start}
    trial = with_fault(fault) if start == ONSET else run_trial(scenario_of(faults=[fault]))
    assert list(findings(trial))[-1] == (name, "NEMEA")
    assert findings(trial)[name, "NEMEA"] == pytest.approx(size, rel=0.35)
    assert_sound(trial)
    late = trial.between("3h")
    assert late.figures().sisre_m < 0.08
    assert np.abs(late.time_offset_m).max() < 3 * trial.messages[-1].status.sigma_time_m < 0.3


@pytest.mark.parametrize("method", METHODS)
def test_delays_at_every_station_are_found_by_every_method(method):
    trial = run_trial(scenario_of(method, faults=[{"kind": "station-delay", "size_m": 1, "spread_m": 0.9}]))
    assert ("station-delay", "") in findings(trial)
    assert_sound(trial)


@pytest.mark.parametrize(
    ("fault", "name", "method"),
    [
        ({"kind": "clock-jump", "size_m": 25}, "clock", "dynamic"),
        ({"kind": "terminal-delay", "side": "both", "size_m": 0.5}, "terminal-delay", "dynamic"),
        *(
            ({"kind": "terminal-delay", "side": "receive", "size_m": 14}, "terminal-delay", m)
            for m in METHODS
        ),
        *(({"kind": "manoeuvre", "delta_v_m_s": [0.1, 0.1, 0]}, "orbit", method) for method in METHODS),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_satellites_sudden_fault_is_alerted_at_once_named_and_got_over(fault, name, method):
    trial = with_fault(fault | E05, method=method)
    assert ("E05", 7230) in alerts(trial) and set(findings(trial)) == {(name, "E05")}
    assert_sound(trial)


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
@pytest.mark.parametrize(
    ("fault", "name"),
    [
        ({"kind": "orbit-jump", "offset_m": [50, -40, 40]}, "orbit"),
        ({"kind": "terminal-delay", "side": "transmit", "size_m": 90}, "terminal-delay"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_fault_is_named_although_it_leaves_its_satellites_sisa_wide(fault, name, method):
    assert set(findings(with_fault(fault | E05, method=method))) == {(name, "E05")}


@pytest.mark.parametrize(
    ("method", "day", "hour", "seed", "fault"),
    [
        ("dynamic", "COD0OPSFIN_20240350000", "2024-02-04T13", 4009, {"start": "1230s", "size_m": -0.193}),
        (
            "ekf",
            "COD0MGXFIN_20201770000",
            "2020-06-25T08",
            104,
            {"start": "18150s", "offset_m": [0.059, 1.162, 0.122]},
        ),
    ],
    ids=["a delay in the first hour", "a shift that turns the frame"],
)
def test_a_stations_step_that_passes_the_gate_does_not_pass_into_the_frame(
    data, method, day, hour, seed, fault
):
    """PAPEETE alone holds the rotation about Europe, so its ranges hardly show these."""
    kind = "station-delay" if "size_m" in fault else "station-position"
    changes = {"start": f"{hour}:00:00", "faults": [fault | {"kind": kind, "station": "PAPEETE"}]}
    orbits, hours = [data / f"orbits/{day}_01D_05M_ORB.SP3.gz"], 2 if method == "dynamic" else 6.5
    trial = run_trial(
        load_scenario("navigate", orbits=orbits, hours=hours, seed=seed, method=method, changes=changes)
    )
    assert trial.integrity.worst_ratio < 3 and trial.figures("1h").availability == 1
    assert list(findings(trial)) == [(kind, "PAPEETE")]


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
@pytest.mark.parametrize("station", [{"station": "PAPEETE"}, {}], ids=["one", "all"])
def test_a_delay_that_drifts_is_followed(method, station):
    trial = with_fault(
        {"kind": "station-delay", "size_m": 0, "rate_m_h": 0.6} | station, method=method, hours=6
    )
    assert list(findings(trial))[-1] == ("station-delay", station.get("station", ""))
    assert list(findings(trial).values())[-1] == pytest.approx(2.4, rel=0.35)
    assert trial.integrity.beyond_bound == 0 and trial.figures("5h").sisre_m < 0.15


@pytest.mark.parametrize("error_m", [0.0, 0.2])
def test_days_of_what_ekf_misses_do_not_move_the_frame(data, error_m):
    """Those errors fit a shift of all stations, and once gave half a metre."""
    orbits = [data / f"orbits/GRG0MGXFIN_2020{day}0000_01D_15M_ORB.SP3.gz" for day in (176, 177)]
    changes = {"errors.station_sigma_m": error_m, "interval": "60s", "links.ring_hold": "2m"}
    trial = run_trial(load_scenario(orbits=orbits, hours=47, seed=3, method="ekf", changes=changes))
    assert set(findings(trial)) <= ({("station-position", "")} if error_m else set())
    assert trial.figures("40h").sisre_orb_m < 0.1 + 2 * error_m and trial.figures("40h").availability == 1


def test_a_station_that_is_repaired_counts_as_sound_again():
    trial = with_fault({"kind": "station-position", "offset_m": [9, 9, 9], "length": "40m"} | NEMEA, hours=7)
    before, after = (trial.between(*span).figures().median_sisa_m for span in (("1h30m", "2h"), ("6h",)))
    assert findings(trial)["station-position", "NEMEA"] == pytest.approx(15.6, rel=0.35) and after <= before
    assert_sound(trial)


def test_an_alert_is_unhealthy_and_falls_between_the_regular_messages():
    trial = with_fault({"kind": "clock-jump", "size_m": 25} | E05, hours=2.2)
    before, alert, after = [each for each in trial.ephemerides if each.satellite == "E05"][24:27]
    assert before.healthy and (alert.health, alert.sisa_m) == (UNHEALTHY, None)
    assert before.toe_ns < alert.toe_ns < after.toe_ns and alert.toe_ns < alert.transmit_ns
    assert alert.iodnav not in (before.iodnav, after.iodnav) and len(alerts(trial)) == 1


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "terminal-delay", "side": "transmit", "size_m": 0, "rate_m_h": 0.25},
        {"kind": "terminal-delay", "side": "receive", "size_m": 0, "rate_m_h": 5},
        {"kind": "terminal-delay", "side": "transmit", "size_m": 0, "rate_m_h": 17},
        {"kind": "thrust", "acceleration_m_s2": [0, 0, 1e-6]},
        {"kind": "thrust", "acceleration_m_s2": [1e-5, 1e-5, 0]},
    ],
    ids=["slow ramp", "fast ramp", "steep ramp", "weak thrust", "strong thrust"],
)
def test_a_fault_that_goes_on_growing_never_flaps_back_to_a_wrong_message(fault):
    trial = with_fault(fault | E05, hours=5)
    assert "E05" in {event.subject for event in trial.events if event.kind == "reopened"}
    assert_sound(trial, but=["E05"])


@pytest.mark.parametrize("size_m", [0.8, -5.5])
def test_a_delay_that_was_wrong_from_the_start_is_not_left_in_the_clock(size_m):
    fault = {"kind": "terminal-delay", "side": "receive", "size_m": size_m}
    trial = run_trial(scenario_of(faults=[fault | E05], **{"estimator.initial_clock_sigma_m": 10}))
    assert findings(trial)["terminal-delay", "E05"] == pytest.approx(size_m / 2, rel=0.3)
    assert trial.between("1h").figures().within_3_sisa == 1


def test_a_terminal_that_keeps_drifting_is_taken_out_before_it_spoils_the_others():
    trial = with_fault({"kind": "terminal-delay", "side": "receive", "size_m": 0, "rate_m_h": 2.5} | E05)
    late = trial.between("3h")
    assert late.of("E05").figures().availability == 0 and late.figures().sisre_m < 0.05
    assert_sound(trial, but=["E05"])


def test_one_rejected_range_is_enough_for_an_alert_if_the_orbit_may_be_five_times_as_far_off():
    estimator = before_onset("dynamic")[0].copy()
    simulator = build_simulator(scenario_of())
    estimator.step(simulator.epoch(240))
    epoch, bound_m = simulator.epoch(241), BOUND * estimator.on_air.sisa_m[4]
    partner = epoch.transmitter[(epoch.receiver == 4) & (epoch.transmitter < 12)][0]
    wrong = np.isin(epoch.receiver, [4, partner]) & np.isin(epoch.transmitter, [4, partner])
    output = estimator.step(replace(epoch, range_m=epoch.range_m + wrong * bound_m / 3))
    assert "E05" in [message.ephemeris.satellite for message in output.messages if message.status.alert]


def test_a_clock_that_jumps_as_its_satellite_burns_is_not_left_as_a_delay():
    burn, jump = {"kind": "manoeuvre", "delta_v_m_s": [0.1, 0, 0]}, {"kind": "clock-jump", "size_m": 5}
    trial = with_fault(burn | E05, jump | E05)
    assert findings(trial)["clock", "E05"] == pytest.approx(5, abs=0.1)
    assert_sound(trial)


def test_two_satellites_with_each_others_names_are_excluded_and_return():
    swap = {"kind": "swapped-names", "satellites": ["E02", "E07"]}
    lasting, passing = with_fault(swap), with_fault(swap | {"length": "20m"})
    assert {subject for _, subject in findings(lasting)} == {"E02", "E07"}
    assert_sound(lasting, but=["E02", "E07"])
    assert_sound(passing)


@pytest.mark.parametrize(("start", "size_s"), [("0s", -18), ("0s", 0.01), (ONSET, 1), (ONSET, -0.003)])
def test_shifted_tags_are_named_and_never_healthy(start, size_s):
    fault = {"kind": "time-tags", "start": start, "size_s": size_s}
    trial = with_fault(fault) if start == ONSET else run_trial(scenario_of(faults=[fault]))
    assert findings(trial)["time-tags", ""] == pytest.approx(size_s, rel=0.3)
    assert trial.integrity.entries()["misleading"] == 0 and trial.figures("2h1m").availability == 0
    assert trial.messages[-1].status.reason.endswith("UTC?") == (size_s == -18)


def test_service_returns_with_the_right_tags():
    assert_sound(with_fault({"kind": "time-tags", "size_s": 1, "length": "20m"}))


def test_a_satellite_with_no_range_is_withdrawn_when_it_counts_as_unmonitored():
    silence = [{"kind": "dropout", "start": "31m10s"} | E05]
    limited, endless = (
        run_trial(scenario_of(hours=1, faults=silence, **{"estimator.unmonitored": limit}))
        for limit in ("10m", "never")
    )
    assert (
        alerts(limited) == [("E05", 41 * 60)] and limited.between("42m").of("E05").figures().availability == 0
    )
    assert endless.between("42m").figures().availability == 1


def test_an_announced_manoeuvre_is_unhealthy_beforehand():
    burn = {"kind": "manoeuvre", "start": "48m", "announced": "6m", "delta_v_m_s": [0, 1, 0]}
    trial = run_trial(scenario_of(hours=1.5, faults=[burn | E05]))
    healthy = [each.healthy for each in trial.ephemerides if each.satellite == "E05"]
    assert healthy[7:11] == [True, False, False, False] and healthy[-1] and ("E05", 2910) not in alerts(trial)


@pytest.mark.parametrize("ignored", [False, True])
def test_a_satellite_that_the_upload_marks_is_unhealthy_unless_that_is_overridden(ignored):
    simulator = build_simulator(scenario_of(hours=0.6, **{"estimator.ignore_upload_health": ignored}))
    first, *others = simulator.header.initial
    estimator = make_estimator(replace(simulator.header, initial=(replace(first, health=UNHEALTHY), *others)))
    for epoch in epochs_of(simulator):
        estimator.update(epoch)
    assert [bool(reason) for reason in estimator.health()] == [not ignored] + [False] * 11


@pytest.mark.parametrize(
    ("method", "name", "changes"),
    [
        *((method, "default", {"errors.delay_m": 3, "errors.ring_sigma_m": 0.03}) for method in METHODS),
        ("dynamic", "navigate", {"errors.delay_m": 0.3}),
        ("dynamic", "default", {"errors.bias_owner": "pair", "estimator.biases": "terminal"}),
    ],
)
def test_biases_that_the_model_lacks_are_told_of_and_mislead_nobody(method, name, changes):
    trial = run_trial(load_scenario(name, hours=1.5, method=method, changes=changes))
    assert any(event.kind == "misfit" and "--biases uncalibrated" in event.text for event in trial.events)
    assert trial.integrity.entries()["misleading"] == 0


@pytest.mark.parametrize(("method", "to_ground"), [("dynamic", False), ("dynamic", True), ("ekf", True)])
def test_noise_that_is_far_larger_than_claimed_is_learnt(method, to_ground):
    noisy = {"errors.ground_sigma_m": 0.25} if to_ground else {"errors.ring_sigma_m": 0.03}
    simulator = build_simulator(scenario_of(method, 5, "default", **noisy))
    estimator, messages = make_estimator(simulator.header), []
    for epoch in epochs_of(simulator):
        claims = np.where(epoch.transmitter >= 12, 0.2 if to_ground else 1, 1 if to_ground else 1 / 30)
        messages += estimator.step(replace(epoch, sigma_m=epoch.sigma_m * claims)).messages
    trial = Trial(simulator, messages, [], [])
    assert trial.integrity.entries()["misleading"] == 0 and trial.figures("4h").availability > 0.99


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
def test_stations_whose_delays_changed_while_they_were_away_do_not_move_the_constellation(method):
    fault = {"kind": "station-delay", "start": "2h30m", "size_m": -3, "spread_m": 1.5}
    trial = with_fault(fault, method=method, hours=5, outages=[{"start": ONSET, "length": "90m"}])
    assert ("station-delay", "") in findings(trial) and trial.integrity.entries()["misleading"] == 0
    assert trial.figures("4h45m").availability == 1
    stated_m = max(message.status.sigma_time_m for message in trial.messages[25 * 12 :])
    assert np.nanmax(np.abs(trial.between("2h5m").time_offset_m)) < 3 * stated_m


def test_links_that_cannot_hold_the_shape_are_given_as_the_reason():
    trial = run_trial(load_scenario(hours=1, changes={"links.plan": "fixed", "links.terminals": 2}))
    assert "cannot hold the constellation's shape" in trial.messages[-1].status.reason
    assert not trial.integrity.entries()["misleading"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size_m", [0.12, 0.2])
def test_a_small_step_at_all_stations_is_answered_in_proportion(size_m):
    trial = with_fault({"kind": "station-delay", "size_m": size_m, "spread_m": size_m / 2})
    assert "" in {event.subject for event in trial.events if event.kind == "reopened"}
    assert max(message.status.sigma_horizontal_m for message in trial.messages[24 * 12 :]) < 20
    assert_sound(trial)
