"""Dual one-way ranges and their true clocks."""

from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.errors import RingnavError
from navcore.formats.messages.rinex import RinexWriter
from navcore.formats.products.clk import write_clk
from navcore.formats.products.sp3 import write_sp3
from navcore.measurement.range_model import true_ranges
from sim_feed.truth.clocks import built_in_clocks
from sim_feed.truth.store import load_truth, save_truth
from tests.simulated import NO_ERRORS, REAL_DAY, log_of, simulate, table_of

DUAL = {"estimator.clocks": "estimated", "constellation.walker.count": 8}


def assert_ranges_hold_both_clocks(simulator):
    """Against the definition, with each end evaluated at its own instant."""
    truth, header, epoch = simulator.truth, simulator.header, simulator.epoch(7)
    stations = {station.name: np.array([[*station.position_m, 0, 0, 0]]) for station in header.stations}

    def state(name, time_ns):
        return stations[name] if name in stations else truth.states(name, np.array([time_ns]))

    def reading_m(name, time_ns):
        if name in stations:
            return 0.0
        r, v = state(name, time_ns).reshape(2, 3)
        return LIGHT_SPEED * truth.clocks.at(name, np.array([time_ns]))[0] - 2 * r @ v / LIGHT_SPEED

    for k, time_ns in enumerate(epoch.received_ns.tolist()):
        to, origin = header.ends[epoch.receiver[k]], header.ends[epoch.transmitter[k]]
        ends = state(to, time_ns)[:, :3].copy(), state(origin, time_ns), np.array([origin in stations])
        plain_m = true_ranges(*ends, True)[0]
        sent_ns = time_ns - round(plain_m / LIGHT_SPEED * gst.SECOND)
        expected_m = plain_m + reading_m(to, time_ns) - reading_m(origin, sent_ns)
        assert epoch.range_m[k] == pytest.approx(expected_m, abs=1e-4)


def test_a_range_holds_both_clocks_and_the_periodic_term():
    assert_ranges_hold_both_clocks(simulate(DUAL | NO_ERRORS | {"links.skew": "1.5s"}, hours=0.1))


def test_so_does_one_of_the_eccentric_satellites_with_their_real_clocks(data):
    changes = NO_ERRORS | {"estimator.clocks": "estimated", "constellation.eccentric": True}
    assert_ranges_hold_both_clocks(simulate(changes, hours=0.1, orbits=[data / REAL_DAY]))


def test_every_link_has_a_way_back_with_its_own_time_number_and_bias():
    simulator = simulate(DUAL | {"links.skew": "1s", "errors.ring_sigma_m": 0}, hours=0.2)
    rows = {key: value for key, value in table_of(simulator).items() if key[0] > 0}
    ahead = {key for key in rows if key[0] % 30 == 0}
    assert {(second - 1, b, a) for second, a, b in ahead} == rows.keys() - ahead
    assert not {rows[key][1] for key in ahead} & {rows[key][1] for key in rows.keys() - ahead}


def test_an_outage_and_a_lost_direction_take_just_their_ranges():
    lost = {"kind": "lost-direction", "satellite": "E05", "direction": "transmit"}
    clean = table_of(simulate(DUAL, hours=0.2))
    spoilt = table_of(
        simulate(DUAL | {"faults": [lost], "outages": [{"start": "0", "stations": "NEMEA"}]}, 0.2)
    )
    assert spoilt == {key: value for key, value in clean.items() if key[2] != "E05" and "NEMEA" not in key}


def test_built_in_masers_have_their_allan_deviation_and_a_longer_run_only_adds_rows():
    names = [f"E{k:02d}" for k in range(1, 25)]
    short, long = (built_in_clocks(names, 0, days * gst.DAY, 0.125, 3) for days in (1, 10))
    assert np.array_equal(short.offsets_s, long.offsets_s[: len(short.times_ns)])
    allan = np.sort(np.sqrt(np.mean(np.diff(long.offsets_s, 2, axis=0) ** 2, axis=0) / 2) / 300) * 300**0.5
    assert allan[:21] == pytest.approx(8e-13, rel=0.1) and allan[21:] == pytest.approx(2e-12, rel=0.1)


def test_clocks_and_their_faults_are_stored_with_the_truth(tmp_path):
    faults = [{"kind": kind, "start": "5m", "satellite": "E05"} for kind in ("clock-jump", "frequency-step")]
    simulator, clean = simulate(DUAL | {"faults": faults}, hours=0.2), simulate(DUAL, hours=0.2)
    save_truth(tmp_path / "truth.npz", simulator.truth)
    times_ns = simulator.header.start_ns + np.array([300, 400]) * gst.SECOND
    change_s = load_truth(tmp_path / "truth.npz").clocks.at("E05", times_ns) - clean.truth.clocks.at(
        "E05", times_ns
    )
    assert change_s == pytest.approx([0, 1 / LIGHT_SPEED + 1e-9], abs=1e-15)


def test_what_the_clocks_or_the_upload_lack_is_named_and_no_gap_is_bridged(tmp_path):
    made = simulate(DUAL, hours=1)
    offsets_s = made.truth.clocks.offsets_s.copy()
    offsets_s[:, 1], offsets_s[4, 2] = np.nan, np.nan
    write_sp3(tmp_path / "a.sp3", replace(made.truth, clocks=None))
    write_clk(tmp_path / "a.clk", replace(made.truth.clocks, offsets_s=offsets_s))
    with RinexWriter(tmp_path / "a.rnx") as rinex:
        rinex.write(*made.header.initial[1:])
    changes = {"estimator.clocks": "estimated", "initial": str(tmp_path / "a.rnx")}
    simulator = simulate(changes, hours=1, orbits=[tmp_path / "a.sp3", tmp_path / "a.clk"])
    assert simulator.header.satellites == made.header.satellites[2:]
    gap, clock, upload = simulator.notes
    assert "E03 for 570s from 2025-01-01T00:10:30" in gap and "E02" in clock and "E01" in upload
    log = log_of(simulator)
    minutes = (log.time_ns[(log.receiver == 0) | (log.transmitter == 0)] - made.header.start_ns) / gst.MINUTE
    assert not ((minutes > 10) & (minutes < 20)).any() and {10, 20} <= set(minutes)


def test_a_fault_of_clocks_needs_clocks():
    with pytest.raises(RingnavError, match='clock-jump needs clocks = "estimated"'):
        simulate({"faults": [{"kind": "clock-jump", "start": "5m", "satellite": "E05"}]})
