from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.constants import EARTH_RATE, MU
from navcore.errors import RingnavError
from navcore.formats.products.sp3 import write_sp3
from navcore.message.scales import ORBIT_FIELDS
from ringnav.scoring.received_errors import ageing_errors, time_grid
from sim_feed.truth import realistic
from sim_feed.truth.store import load_truth, save_truth
from tests.simulated import REAL_DAY, epochs_of, rings_of, simulate

MOTION = np.sqrt(MU / 29.6e6**3)


def inertial(states):
    return states[..., :3], states[..., 3:] + np.cross([0, 0, EARTH_RATE], states[..., :3])


def upload_rms_m(simulator, hours=(0, 2)):
    header = simulator.header
    times_ns = time_grid(*(header.start_ns + hour * gst.HOUR for hour in hours))
    return np.sqrt(3 * np.nanmean(ageing_errors(header.initial, simulator.truth, times_ns).error_m ** 2))


def test_the_built_in_constellation_is_walker_24_3_1():
    simulator = simulate()
    header = simulator.header
    r, v = inertial(np.array([simulator.truth.states(n, [header.start_ns])[0] for n in header.satellites]))
    normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v), axis=1)[:, None]
    node = np.arctan2(normal[:, 0], -normal[:, 1])
    latitude = np.arctan2(r[:, 2] / np.sin(np.radians(56)), r[:, 0] * np.cos(node) + r[:, 1] * np.sin(node))
    plane, slot = np.divmod(np.arange(24), 8)
    np.testing.assert_allclose(1 / (2 / np.linalg.norm(r, axis=1) - (v**2).sum(axis=1) / MU), 29.6e6, atol=10)
    np.testing.assert_allclose(np.degrees(np.arccos(normal[:, 2])), 56, atol=1e-4)
    np.testing.assert_allclose(np.exp(1j * node), np.exp(1j * np.radians(120 * plane)), atol=1e-6)
    np.testing.assert_allclose(
        np.exp(1j * latitude), np.exp(1j * np.radians(45 * slot + 15 * plane)), atol=1e-6
    )


def test_the_upload_fits_two_hours_on_fnav_bits_and_then_ages():
    simulator = simulate(hours=8)
    assert upload_rms_m(simulator) < 0.05
    assert upload_rms_m(simulator, (7, 8)) > 20
    units = np.array([field.unit for field in ORBIT_FIELDS.values()])
    counts = np.array([ephemeris.parameters for ephemeris in simulator.header.initial]) / units
    np.testing.assert_allclose(counts, counts.round(), rtol=0, atol=1e-4)
    assert simulator.header.settings.initial_sigma_m == 1


def test_a_first_guess_error_is_the_rms_position_error_and_the_prior():
    simulator = simulate({"errors.first_guess_m": 300})
    assert upload_rms_m(simulator) == pytest.approx(300, rel=0.01)
    assert simulator.header.settings.initial_sigma_m == 300


def departure_m(fault, seconds):
    """The fault's effect on E05 in its own radial, along-track and cross-track axes."""
    clean = simulate(hours=12)
    moved = simulate({"faults": [fault | {"start": "62m", "satellite": "E05"}]}, hours=12)
    assert moved.header.initial == clean.header.initial
    times_ns = clean.header.start_ns + (3720 + seconds) * gst.SECOND
    r, v = inertial(clean.truth.states("E05", times_ns))
    axes = np.stack([r, np.cross(np.cross(r, v), r), np.cross(r, v)], axis=1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    return np.einsum("tij,tj->ti", axes, moved.truth.states("E05", times_ns)[:, :3] - r)


def test_a_manoeuvre_follows_clohessy_wiltshire_from_its_very_moment():
    seconds = np.array([-300, -1, 0, 1, 30, 200, 3600, 36_000])
    turn, (radial, along, cross) = MOTION * np.maximum(seconds, 0), np.array([0.004, 0.01, -0.007]) / MOTION
    expected_m = [
        radial * np.sin(turn) + 2 * along * (1 - np.cos(turn)),
        -2 * radial * (1 - np.cos(turn)) + along * (4 * np.sin(turn) - 3 * turn),
        cross * np.sin(turn),
    ]
    actual_m = departure_m({"kind": "manoeuvre", "delta_v_m_s": [0.004, 0.01, -0.007]}, seconds)
    # Their equations know neither eccentricity nor the Earth's flattening.
    np.testing.assert_allclose(actual_m, np.transpose(expected_m), rtol=3e-3, atol=1e-5)


def test_a_radial_jump_is_a_clean_step_and_then_drifts_back():
    seconds = np.array([-1, 0, 1, 30, 25_000])
    turn = MOTION * seconds
    expected_m = (
        np.transpose([2 - np.cos(turn), 2 * np.sin(turn) - 3 * turn, 0 * turn]) * (seconds > 0)[:, None]
    )
    actual_m = departure_m({"kind": "orbit-jump", "offset_m": [1, 0, 0]}, seconds)
    np.testing.assert_allclose(actual_m, expected_m, rtol=3e-3, atol=2e-3)


def test_stored_truth_is_exact_through_manoeuvres(tmp_path):
    faults = [{"kind": kind, "start": "1h", "satellite": "E05"} for kind in ("manoeuvre", "orbit-jump")]
    for simulator in (simulate(), simulate({"faults": faults})):
        save_truth(tmp_path / "truth.npz", simulator.truth)
        times_ns = simulator.header.start_ns + np.arange(0, 3 * gst.HOUR, 17 * gst.SECOND)
        stored = load_truth(tmp_path / "truth.npz")
        np.testing.assert_array_equal(stored.states("E05", times_ns), simulator.truth.states("E05", times_ns))


def test_a_cut_or_newer_truth_file_is_refused(tmp_path):
    save_truth(path := tmp_path / "truth.npz", simulate().truth)
    content = path.read_bytes()
    for length in (0, 1, 100, len(content) - 30):
        path.write_bytes(content[:length])
        with pytest.raises(RingnavError, match=r"truth\.npz is damaged"):
            load_truth(path)
    np.savez(path, version=3)
    with pytest.raises(RingnavError, match="version 3 is newer"):
        load_truth(path)


def test_satellites_without_truth_have_no_ranges_and_the_ring_closes_without_them(tmp_path):
    truth = simulate({"constellation.walker.count": 12}, hours=6).truth
    positions_m = truth.positions_m.copy()
    positions_m[:36, 0] = positions_m[24:48, 1] = positions_m[13:, 2] = positions_m[:, 3] = np.nan
    write_sp3(tmp_path / "gaps.sp3", replace(truth, positions_m=positions_m))
    simulator = simulate(hours=6, orbits=[tmp_path / "gaps.sp3"])
    assert simulator.header.satellites[:4] == ("E01", "E02", "E03", "E05")
    epochs = epochs_of(simulator)
    assert all(np.isfinite(epoch.range_m).all() for epoch in epochs)
    for hour, absent in ((0.5, {0}), (2.5, {0, 1, 2}), (3.5, {1, 2}), (5, {2})):
        epoch = epochs[round(hour * 120)]
        assert rings_of(epoch, 11) == [set(range(11)) - absent]
        assert not absent & set(epoch.receiver)
    late, time_ns = simulator.header.initial[0], epochs[360].time_ns
    assert np.linalg.norm(late.position(time_ns) - truth.states("E01", [time_ns])[0, :3]) < 0.2


def test_real_orbits_give_their_galileo_satellites_but_the_eccentric_two(data):
    orbits = [data / REAL_DAY]
    usual = simulate(orbits=orbits).header
    assert gst.isoformat(usual.start_ns) == "2022-10-07T00:00:00"
    every = simulate({"constellation.eccentric": True}, orbits=orbits).header
    assert (len(usual.satellites), set(every.satellites) - set(usual.satellites)) == (24, {"E14", "E18"})
    some = simulate({"constellation.satellites": ["e18", "E1", 5]}, orbits=orbits).header
    assert some.satellites == ("E01", "E05", "E18")


def test_a_day_that_ends_at_2345_is_a_day_and_no_more(data):
    orbits = [data / "orbits/GRG0MGXFIN_20201760000_01D_15M_ORB.SP3.gz"]
    simulator = simulate(orbits=orbits, hours=24)
    last = simulator.epoch(simulator.header.epoch_count - 1)
    assert (gst.isoformat(last.time_ns), len(last)) == ("2020-06-24T23:45:00", 26)
    assert "23:45" in simulator.notes[0]
    with pytest.raises(RingnavError, match=r"GRG0MGXFIN_2020176.*25h.*cover 2020-06-24T00:00:00 to .*23:45"):
        simulate(orbits=orbits, hours=25)


def test_ranges_go_on_through_midnight_between_files(data):
    orbits = sorted(data.glob("orbits/COD0OPSFIN_202403[45]*"), reverse=True)
    simulator = simulate({"start": "2024-02-03T23:00:10"}, hours=2, orbits=orbits)
    assert gst.isoformat(simulator.header.start_ns) == "2024-02-03T23:00:30"
    assert {len(epoch) for epoch in epochs_of(simulator)} == {27}


def test_the_realistic_truth_depends_on_its_seed_and_not_on_the_runs_length():
    def positions_m(truth, hours=6, seed=0):
        changes = {"constellation.truth": truth, "constellation.walker.count": 3}
        return simulate(changes, hours=hours, seed=seed).truth.positions_m[:72]

    realistic_m = positions_m("realistic")
    assert (positions_m("realistic", hours=30) == realistic_m).all()
    assert 0.05 < np.abs(positions_m("realistic", seed=1) - realistic_m).max() < 5
    # The real pole is some 50 m from the ideal one at the satellites' height, and turns with the Earth.
    assert 20 < np.abs(positions_m("ideal") - realistic_m).max() < 200


def test_the_realistic_satellite_is_pushed_about_as_real_ones_are():
    u = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    d, b, radial = np.array([realistic.push(realistic._BUILD, -cosine) for cosine in np.cos(u)]).T
    terms = d.mean(), 2 * np.mean(b * np.cos(u)), 2 * np.mean(d * np.cos(2 * u)), radial.mean()
    # As estimated over CODE's orbits of 2024-035 and 036, in the plane that the Sun was nearest to.
    assert terms == pytest.approx((-113.6, 4.9, -8.2, 2.35), abs=1.5)
