"""Clocks from dual one-way ranges, judged as a receiver has them. Truth and ranges are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from estimator.methods.selection import make_estimator
from estimator.models.clocks.time_scale import TimeScale
from navcore import gst
from navcore.measurement.header import METHODS
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.received_errors import antennas_of, receiver_errors, time_grid
from ringnav.study.trial import run_trial
from tests.simulated import epochs_of, log_of, simulate

WHOLE = {"estimator.clocks": "estimated", "estimator.antenna": "nominal", "estimator.method": "dynamic"}
FEW = WHOLE | {"constellation.walker.count": 12}
AT = {"start": "1h32m", "satellite": "E05"}


class Flight:
    def __init__(self, simulator, header=None, epochs=None):
        self.header = header = header or simulator.header
        self.estimator = make_estimator(header)
        outputs = list(map(self.estimator.step, epochs or epochs_of(simulator)))
        self.messages = [message for output in outputs for message in output.messages]
        self.events = [event for output in outputs for event in output.events]
        times_ns = time_grid(header.start_ns, self.estimator.time_ns)
        ephemerides = [message.ephemeris for message in self.messages]
        self.errors = receiver_errors(
            ephemerides, simulator.truth, times_ns, header.satellites, antenna_m=antennas_of(header)
        )

    def after(self, text):
        return self.errors.between(self.header.start_ns + gst.parse_duration(text), self.estimator.time_ns)

    def of(self, satellite, minute):
        time_ns = self.header.start_ns + minute * gst.MINUTE
        return next(
            m
            for m in self.messages
            if (m.ephemeris.satellite, m.ephemeris.transmit_ns) == (satellite, time_ns)
        )

    def reopened(self):
        return [event.subject for event in self.events if event.kind == "clock-reopened"]


def assert_sound(flight, after="1h", clock_m=0.012):
    figures = flight.after(after).figures()
    assert figures.availability == 1 and figures.clock_m < clock_m
    assert flight.errors.figures().within_3_sisa == 1


def without_clocks(header):
    return replace(header, initial=tuple(replace(e, af0=0.0, af1=0.0) for e in header.initial))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_clocks_from_directions_that_are_seconds_apart(method):
    flight = Flight(simulate(WHOLE | {"estimator.method": method, "links.skew": "1.5s"}, hours=2.5))
    assert_sound(flight, "2h")
    figures = flight.after("2h").figures()
    assert (
        figures.time_offset_m < 0.03
        and figures.sisre_m < {"dynamic": 0.05, "ekf": 0.1, "batch": 0.22}[method]
    )
    assert not flight.reopened()


def test_a_twin_may_come_in_the_next_epoch():
    simulator = simulate(FEW | {"links.skew": "1.5s"}, hours=1.5)
    # As if each epoch had closed a second sooner: one direction of every link falls into the next.
    early = replace(simulator.header, start_ns=simulator.header.start_ns - gst.SECOND)
    parted, together = make_estimator(early), Flight(simulator).estimator.solution().clocks
    for epoch in log_of(simulator).tidy().epochs(early):
        parted.step(epoch)
    assert parted.health() == [""] * 12
    assert np.abs(parted.solution().clocks.phase_m - (together.phase_m - together.frequency_m_s)).max() < 0.01


def test_clocks_start_from_nothing():
    simulator = simulate(FEW, hours=1.5)
    flight = Flight(simulator, without_clocks(simulator.header))
    assert_sound(flight)
    assert flight.after("1h").figures().time_offset_m < 0.03


def test_from_nothing_and_with_no_ground_the_time_is_unknown_and_no_message_is_healthy_until_it_comes():
    simulator = simulate(FEW | {"outages": [{"start": "0", "length": "30m"}]}, hours=1.5)
    flight = Flight(simulator, without_clocks(simulator.header))
    before = flight.of("E01", 25)
    assert not before.ephemeris.healthy and before.status.sigma_time_m > 1e6
    assert_sound(flight)
    assert flight.of("E01", 60).status.sigma_time_m < 0.1


@pytest.mark.parametrize("wrong", ["one clock", "every clock", "the time"])
def test_an_upload_that_is_wrong_is_got_over(wrong):
    simulator = simulate(FEW, hours=1.5)
    offsets_s = {"one clock": np.eye(12)[4], "every clock": np.arange(12) - 4.5, "the time": np.ones(12)}[
        wrong
    ]
    initial = [
        replace(e, af0=e.af0 + 1e-4 * s) for e, s in zip(simulator.header.initial, offsets_s, strict=True)
    ]
    flight = Flight(simulator, replace(simulator.header, initial=tuple(initial)))
    assert_sound(flight)
    assert flight.after("1h").figures().time_offset_m < 0.03


@pytest.fixture(scope="module")
def no_ground():
    def fly(*faults):
        return Flight(simulate(WHOLE | {"outages": [{"start": "1h"}], "faults": list(faults)}, hours=2.5))

    return fly, fly()


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "clock-jump", "size_m": -1},
        {"kind": "clock-jump", "size_m": 300_000, "start": "1h34m59s"},
        {"kind": "frequency-step", "size": 1e-11},
        {"kind": "frequency-step", "size": -1e-9},
        {"kind": "lost-direction", "length": "20m"},
        {"kind": "lost-direction", "length": "20m", "direction": "transmit"},
    ],
    ids=lambda fault: " ".join(map(str, fault.values())),
)
def test_a_faulty_clock_is_flagged_by_its_next_message_recovers_and_drags_nobody(no_ground, fault):
    fly, clean = no_ground
    flight = fly(AT | fault)
    assert "clock" in flight.of("E05", 95).status.reason
    assert set(flight.reopened()) <= {"E05"}
    assert all(m.ephemeris.healthy for m in flight.messages[12 * 24 :] if m.ephemeris.satellite != "E05")
    late, usual = flight.after("2h").figures(), clean.after("2h").figures()
    assert (
        late.availability == 1 and late.sisre_m < 1.2 * usual.sisre_m and late.clock_m < 1.2 * usual.clock_m
    )
    assert abs(flight.errors.time_offset_m[-1] - clean.errors.time_offset_m[-1]) < 0.01


def test_a_step_of_frequency_that_passes_the_gate_is_found_before_it_passes_3_sisa(no_ground):
    flight = no_ground[0](AT | {"kind": "frequency-step", "size": 7e-13})
    assert flight.reopened() == ["E05"] and flight.errors.figures().within_3_sisa == 1


def test_with_no_ground_the_status_says_that_the_time_grows_uncertain(no_ground):
    clean = no_ground[1]
    sigmas_m = [clean.of("E01", minute).status.sigma_time_m for minute in (60, 100, 145)]
    assert sigmas_m == sorted(sigmas_m) and abs(clean.errors.time_offset_m[-1]) < 3 * sigmas_m[-1]


def test_setting_the_common_variance_aside_changes_no_estimate(monkeypatch):
    simulator = simulate(FEW | {"outages": [{"start": "30m", "length": "2h"}]}, hours=3)
    reduced = Flight(simulator)
    monkeypatch.setattr(TimeScale, "set_common_aside", lambda *_: None)
    plain = Flight(simulator)
    assert reduced.of("E01", 145).status.digest != plain.of("E01", 145).status.digest
    assert reduced.of("E01", 145).status.sigma_time_m == pytest.approx(
        plain.of("E01", 145).status.sigma_time_m
    )
    assert (
        np.abs(reduced.estimator.solution().clocks.phase_m - plain.estimator.solution().clocks.phase_m).max()
        < 1e-6
    )


def test_a_range_whose_twin_is_lost_is_still_used():
    losing = {"faults": [{"kind": "lost-ranges", "share": 0.2}, {"kind": "wrong-ranges", "share": 0.01}]}
    flight = Flight(simulate(FEW | losing, hours=1.5))
    used = sum(m.status.used for m in [m for m in flight.messages if not m.status.alert][-72:]) / (
        60 * (2 * 12 + 4)
    )
    assert used > 0.85  # pairs alone would be 64 %
    assert flight.errors.figures().within_3_sisa == 1 and flight.after("1h").figures().clock_m < 0.015


def test_each_clocks_noise_is_learnt():
    simulator = simulate(FEW | {"clocks.rubidium_share": 0.25, "errors.bias_m": [0, 0]}, hours=5)
    steps_s = np.diff(simulator.truth.clocks.offsets_s, 2, axis=0).std(axis=0)
    noise = Flight(simulator).estimator.method.clocks.time_scale.noise
    assert set(np.argsort(noise)[-3:]) == set(np.argsort(steps_s)[-3:])


@pytest.mark.parametrize(
    "terminals",
    [
        {"errors.bias_m": [0, 0], "errors.delay_m": 3, "estimator.biases": "uncalibrated"},
        {"errors.bias_owner": "terminal", "estimator.biases": "terminal"},
    ],
    ids=lambda terminals: terminals["estimator.biases"],
)
def test_a_delay_that_jumps_is_not_taken_for_the_clock_and_the_satellite_recovers(terminals):
    jump = {"kind": "bias-jump", "start": "1h2m", "length": "9h", "terminal": "E05"}
    flight = Flight(simulate(FEW | terminals | {"faults": [jump]}, hours=2))
    assert np.abs(flight.after("1h40m").of("E05").clock_m).max() < 0.05
    assert flight.after("1h40m").figures().availability == 1


@pytest.mark.parametrize("method", METHODS)
def test_a_restored_estimator_goes_on_to_the_bit(method):
    faults = [{"kind": "lost-ranges"}, {"kind": "clock-jump", "start": "16m", "satellite": "E05"}]
    simulator = simulate(FEW | {"estimator.method": method, "faults": faults}, hours=0.5)
    epochs, first, second = epochs_of(simulator), *(make_estimator(simulator.header) for _ in "12")
    for epoch in epochs[:34]:
        first.step(epoch)
    second.restore(first.snapshot())
    assert [first.step(epoch) for epoch in epochs[34:]] == [second.step(epoch) for epoch in epochs[34:]]
    second.method.clocks.table.state[0] += 1e-6
    assert first.digest() != second.digest()


@pytest.mark.parametrize(("method", "most_m"), [("dynamic", 0.03), ("ekf", 0.07)])
def test_real_orbits_and_clocks_from_a_real_upload(data, method, most_m):
    files = [data / "orbits/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", *(data / "clocks").iterdir()]
    upload = {
        "initial": str(data / "nav/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"),
        "estimator.antenna": str(data / "antenna/galileo.atx"),
    }
    figures = run_trial(load_scenario("navigate", orbits=files, method=method, changes=upload)).figures()
    assert figures.sisre_m < most_m and figures.clock_m < 0.01 and figures.time_offset_m < 0.03
    assert figures.availability >= 0.99 and figures.within_3_sisa >= 0.995
