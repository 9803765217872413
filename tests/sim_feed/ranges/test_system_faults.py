"""Faults of time tags, stations, terminals and names, each against its clean twin."""

from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import Notice
from ringnav.scenario.loading import load_scenario
from ringnav.scenario.model import Scenario
from tests.simulated import NO_ERRORS, simulate, table_of

DUAL = NO_ERRORS | {"estimator.clocks": "estimated", "constellation.walker.count": 12}
STATIONS = ("TROMSO", "NEMEA", "TENERIFE", "PAPEETE")
ONSET_S = 600


def faulty(fault, **changes):
    return simulate(DUAL | {"faults": [{"start": "10m"} | fault]} | changes, hours=0.5)


@pytest.fixture(scope="module")
def twin():
    return simulate(DUAL, hours=0.5)


@pytest.fixture(scope="module")
def clean(twin):
    return {key: range_m for key, (range_m, _) in table_of(twin).items()}


def added_m(simulator, clean):
    found = {key: range_m - clean[key] for key, (range_m, _) in table_of(simulator).items() if key in clean}
    assert len(found) > 0.99 * len(clean)
    assert not any(change_m for key, change_m in found.items() if key[0] < ONSET_S)
    return {key: change_m for key, change_m in found.items() if key[0] >= ONSET_S}


@pytest.mark.parametrize(
    ("fault", "victims", "expected_m"),
    [
        (
            {"kind": "terminal-delay", "satellite": "e5", "size_m": 14},
            ("E05",),
            lambda hours, r, t: 14 * ("E05" in (r, t) and r not in STATIONS and t not in STATIONS),
        ),
        (
            {"kind": "terminal-delay", "satellite": "E05", "side": "receive", "rate_m_h": 3, "ground": True},
            ("E05",),
            lambda hours, r, t: 3 * hours * (r == "E05"),
        ),
        (
            {"kind": "terminal-delay", "satellite": "E05", "side": "transmit", "size_m": -1, "length": "6m"},
            ("E05",),
            lambda hours, r, t: -1.0 * (t == "E05" and r not in STATIONS and hours < 0.1),
        ),
        (
            {"kind": "station-delay", "size_m": 0.3},
            STATIONS,
            lambda hours, r, t: 0.3 * (r in STATIONS or t in STATIONS),
        ),
        (
            {"kind": "station-clock", "station": "nemea", "size_m": 3, "rate_m_h": 2},
            ("NEMEA",),
            lambda hours, r, t: (3 + 2 * hours) * ((r == "NEMEA") - (t == "NEMEA")),
        ),
    ],
)
def test_a_step_or_a_ramp_is_on_its_own_ranges_alone(twin, clean, fault, victims, expected_m):
    simulator = faulty(fault)
    found = added_m(simulator, clean)
    assert any(found.values())
    assert found == pytest.approx({k: expected_m((k[0] - ONSET_S) / 3600, *k[1:]) for k in found}, abs=1e-7)
    (incident,) = simulator.faults
    assert (incident.start_ns - twin.header.start_ns, incident.subjects) == (10 * gst.MINUTE, victims)
    assert simulator.header == twin.header


def test_a_spread_gives_each_station_a_delay_of_its_own(clean):
    found = added_m(faulty({"kind": "station-delay", "size_m": 1, "spread_m": 0.5}), clean)
    by_station = [{round(m, 6) for key, m in found.items() if name in key} for name in STATIONS]
    assert [len(delays_m) for delays_m in by_station] == [1] * 4
    delays_m = set.union(*by_station)
    assert len(delays_m) == 4 and 0.5 < min(delays_m) < max(delays_m) < 1.5


@pytest.mark.parametrize(("keys", "late_s"), [({}, 18), ({"size_s": -1, "station": "NEMEA"}, 1)])
def test_wrong_tags_carry_the_ranges_of_another_moment(keys, late_s):
    by_second = {"interval": "1s", "links.ring_hold": "30m", "links.ground_hold": "30m"}
    true = table_of(simulate(DUAL | by_second, hours=0.19))
    fault = {"kind": "time-tags", "start": "10m"} | keys
    tagged, moved = table_of(simulate(DUAL | by_second | {"faults": [fault]}, hours=0.18)), 0
    for (second, *ends), (range_m, _) in tagged.items():
        wrong = second >= ONSET_S and ("station" not in keys or "NEMEA" in ends)
        assert range_m == true[second + wrong * late_s, *ends][0]
        moved += wrong
    assert moved >= 96


def test_a_station_stands_east_north_and_up_of_its_coordinates(twin, clean):
    # At 0° N, 0° E, east is y, north is z, and up is x.
    def at(*position_m):
        return {"stations": [{"name": "NULL", "position_m": position_m}]}

    fault = {"kind": "station-position", "start": "0", "station": "NULL", "offset_m": [3, 20, -7]}
    listed, moved = faulty(fault, **at(6378137, 0, 0)), simulate(DUAL | at(6378130, 3, 20), hours=0.5)
    assert listed.header.stations[0].position_m == (6378137, 0, 0)
    np.testing.assert_allclose(listed.epoch(7).range_m, moved.epoch(7).range_m, rtol=0, atol=1e-7)
    stepped = added_m(faulty({"kind": "station-position", "station": "NEMEA"}), clean)
    assert {key for key, m in stepped.items() if m} == {key for key in stepped if "NEMEA" in key}


def test_random_errors_of_coordinates_have_their_sigma_and_are_not_told():
    sites = [{"name": f"S{k}", "lat_deg": 7 * (k % 20) - 66, "lon_deg": 9 * k} for k in range(40)]
    exact, off = (
        simulate(NO_ERRORS | {"stations": sites, "errors.station_sigma_m": sigma_m}, hours=1)
        for sigma_m in (0, 0.1)
    )
    assert off.header == exact.header
    true = table_of(exact)
    errors_m = [range_m - true[key][0] for key, (range_m, _) in table_of(off).items() if key[2][0] == "S"]
    assert np.sqrt(np.mean(np.square(errors_m))) == pytest.approx(0.1, rel=0.25)


def test_swapped_names_leave_the_values_as_they_were(clean):
    other = {"E02": "E09", "E09": "E02"}
    table = table_of(faulty({"kind": "swapped-names", "satellites": ["E02", "E09"]}))
    assert {key: range_m for key, (range_m, _) in table.items()} == {
        (second, *(other.get(end, end) if second >= ONSET_S else end for end in ends)): range_m
        for (second, *ends), range_m in clean.items()
    }


def test_a_clock_may_jump_while_its_satellite_is_silent(clean):
    table = table_of(faulty({"kind": "clock-jump", "satellite": "E05", "size_m": 25, "dropout": "10m"}))
    assert clean.keys() - table.keys() == {key for key in clean if "E05" in key and 540 <= key[0] < 1140}
    jumps_m = [m - clean[key] for key, (m, _) in table.items() if key[1] == "E05" and key[0] > ONSET_S]
    assert jumps_m and jumps_m == pytest.approx([25] * len(jumps_m), abs=1e-6)


@pytest.mark.parametrize(("length", "expected_m"), [("1h", 1e-5 * 600**2 / 2), ("5m", 1e-5 * 300 * 450)])
@pytest.mark.parametrize("axis", range(3))
def test_a_thrust_moves_its_satellite_by_half_a_t_squared(twin, axis, length, expected_m):
    thrust = {"kind": "thrust", "satellite": "E05", "acceleration_m_s2": list(1e-5 * np.eye(3)[axis])}
    times_ns = twin.header.start_ns + np.array([10, 20]) * gst.MINUTE
    before, after = twin.truth.states("E05", times_ns)
    moved_m = faulty(thrust | {"length": length}).truth.states("E05", times_ns)[:, :3] - [
        before[:3],
        after[:3],
    ]
    normal = np.cross(after[:3], after[3:] + np.cross([0, 0, 7.2921151467e-5], after[:3]))
    direction = [after[:3], np.cross(normal, after[:3]), normal][axis]
    assert not moved_m[0].any()
    assert moved_m[1] @ direction / np.linalg.norm(direction) == pytest.approx(expected_m, rel=0.01)


def test_only_a_manoeuvre_that_is_announced_is_in_the_header(twin):
    burn, start_ns = {"kind": "manoeuvre", "satellite": "E05"}, twin.header.start_ns
    assert faulty(burn).header == twin.header
    notice = Notice("E05", start_ns + 6 * gst.MINUTE, start_ns + 14 * gst.MINUTE)
    assert faulty(burn | {"announced": "4m"}).header == replace(twin.header, notices=(notice,))


def test_a_scenario_with_these_faults_reads_back_as_it_was_written():
    faults = [
        {"kind": "time-tags", "size_s": "UTC"},
        {"kind": "station-delay", "rate_m_h": 1},
        {"kind": "clock-jump", "start": "1h", "satellite": "E05", "dropout": "1h", "dropout_lead": "0"},
        {"kind": "manoeuvre", "start": "1h", "satellite": "E05", "announced": "1h"},
    ]
    scenario = load_scenario(changes=DUAL | {"faults": faults})
    assert Scenario.model_validate(scenario.model_dump(mode="json")).faults == scenario.faults


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "station-clock", "station": "NEMA", "size_m": 1}, "no station 'NEMA'; did you mean NEMEA"),
        ({"kind": "station-delay"}, "give size_m for a step"),
        ({"kind": "time-tags", "size_s": "tai"}, "size_s: 'tai' is neither"),
        ({"kind": "swapped-names", "satellites": ["E01", "e1"]}, "two different"),
    ],
)
def test_a_mistake_in_a_fault_is_named(fault, message):
    with pytest.raises(RingnavError, match=message):
        faulty(fault)
