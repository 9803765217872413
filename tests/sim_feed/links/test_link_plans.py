"""Fixed links, TDMA, plan files and a user's function."""

import pickle
from collections import Counter, defaultdict
from dataclasses import astuple

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.tracking.contact_plans import write_contacts
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from tests.simulated import NO_ERRORS, NO_NOISE, REAL_DAY, epochs_of, log_of, simulate, table_of

TDMA = {"links.plan": "TDMA"}
PLANE = {f"E{k + 1:02d}": k // 8 for k in range(24)}


def between(simulator):
    return {key: value for key, value in table_of(simulator).items() if key[1][0] == key[2][0] == "E"}


def partners(simulator):
    """{seconds after the start: {receiver: its transmitters}}"""
    found = defaultdict(lambda: defaultdict(set))
    for second, receiver, transmitter in between(simulator):
        found[second][receiver].add(transmitter)
    return found


def nadir_angles_deg(simulator):
    angles = []
    for second, *ends in between(simulator):
        times_ns = [simulator.header.start_ns + second * gst.SECOND]
        a, b = (simulator.truth.states(name, times_ns)[0, :3] for name in ends)
        angles.append(np.degrees(np.arccos(a @ (a - b) / np.linalg.norm(a) / np.linalg.norm(a - b))))
    return angles


@pytest.mark.parametrize("slot_s", [1, 3, 7, 30])
def test_tdma_gives_each_satellite_one_new_partner_in_each_slot(slot_s):
    slots = partners(simulate(TDMA | {"links.slot": f"{slot_s}s"}, hours=0.1))
    assert len(slots) == 330 // slot_s + 1
    before = {}
    for _, now in sorted(slots.items()):
        assert len(now) == 24
        for name, (partner,) in now.items():
            assert now[partner] == {name} and before.get(name) != {partner}
        before = now


def test_a_long_slot_is_one_link_over_several_epochs():
    table = between(simulate(TDMA | {"links.slot": "90s"}, hours=0.15))
    assert set(Counter(link for _, link in table.values()).values()) == {3}


@pytest.mark.parametrize("plan", ["tdma", "ring"])
def test_partners_that_meet_again_keep_their_label_and_bias_for_the_hold(plan):
    held = {"links.plan": plan, "links.bias_hold": "30m"}
    exact, biased = (between(simulate(held | errors, hours=1)) for errors in (NO_ERRORS, NO_NOISE))
    links = defaultdict(list)
    for key, (range_m, link) in biased.items():
        links[key[0] // 1800, *key[1:]].append((link, range_m - exact[key][0]))
    assert len({link for _, link in biased.values()}) == len(links) < len(biased) / 2
    for ranges in links.values():
        assert np.ptp(ranges, axis=0) == pytest.approx([0, 0], abs=1e-7)
    biases_m = [ranges[0][1] for ranges in links.values()]
    assert (np.mean(biases_m), np.std(biases_m)) == pytest.approx((0.055, 0.026), rel=0.1)


def test_ranges_within_an_epoch_have_their_own_times_and_independent_noise():
    changes = TDMA | {"links.slot": "3s", "links.skew": "1.5s", "estimator.clocks": "estimated"}
    simulator = simulate(changes | {"errors.bias_m": [0, 0], "stations": []}, hours=0.2)
    for epoch in epochs_of(simulator):
        assert (
            epoch.time_ns - 30 * gst.SECOND
            < epoch.received_ns.min()
            <= epoch.received_ns.max()
            <= epoch.time_ns
        )
    result = ringnav.residuals(log_of(simulator), simulator.truth)
    assert result["clocks"] and result["rms_m"] == pytest.approx(0.001, rel=0.05)


def test_tdma_epochs_are_the_same_in_any_order_and_none_is_lost_between_chunks():
    changes = TDMA | {"links.slot": "1s", "links.skew": "1.5s", "interval": "5s", "stations": []}
    in_order = epochs_of(simulate(changes, hours=0.4))
    restarted = pickle.loads(pickle.dumps(simulate(changes, hours=0.4)))
    for sequence in (240, 239, 0, 287):
        np.testing.assert_equal(astuple(restarted.epoch(sequence)), astuple(in_order[sequence]))
    assert {len(epoch) for epoch in in_order[1:-1]} == {5 * 24}


@pytest.mark.parametrize("terminals", [2, 3, 4])
def test_fixed_links_join_neighbours_in_the_plane_and_then_the_planes(terminals):
    simulator = simulate({"links.plan": "fixed", "links.terminals": terminals, "interval": "5m"}, hours=15)
    first, *later = partners(simulator).values()
    assert all(now == first for now in later) and not simulator.notes
    for k, name in enumerate(PLANE):
        neighbours = {f"E{k // 8 * 8 + (k + step) % 8 + 1:02d}" for step in (-1, 1)}
        assert {other for other in first[name] if PLANE[other] == PLANE[name]} == neighbours
        assert len(first[name]) == terminals
    joined = {(PLANE[name], PLANE[other]) for name, others in first.items() for other in others}
    assert len(joined) == (3 if terminals == 2 else 9)
    assert len({link for _, link in between(simulator).values()}) == 24 * terminals


def test_the_real_constellation_has_three_planes(data):
    outage = {"start": "0", "isolated": "Plane 1"}
    simulator = simulate({"links.plan": "fixed", "outages": [outage]}, hours=0.1, orbits=[data / REAL_DAY])
    # Plane A, by the European GNSS Service Centre's table of orbital slots.
    assert simulator.outages[0].subjects == ("E01", "E02", "E21", "E24", "E25", "E27", "E30", "E31")


@pytest.mark.parametrize("plan", ["ring", "tdma", "fixed"])
def test_no_link_lies_outside_the_field_of_regard(plan):
    free, narrow = (
        simulate({"links.plan": plan, "links.field_of_regard_deg": limits}, hours=0.05)
        for limits in ([0, 180], [20, 60])
    )
    assert max(nadir_angles_deg(free)) > 65
    assert 20 <= min(nadir_angles_deg(narrow)) < max(nadir_angles_deg(narrow)) <= 60
    assert any(note.startswith("The field of regard forbids") and "E01–E0" in note for note in narrow.notes)


def test_an_isolated_plane_links_within_itself_and_not_to_the_ground():
    table = table_of(simulate(TDMA | {"outages": [{"start": "0", "isolated": ["plane 2"]}]}, hours=0.5))
    inside = Counter((PLANE.get(r) == 1) + (PLANE.get(t) == 1) for _, r, t in table)
    assert inside[1] == 0 and inside[2] == 8 * 60


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"estimator.clocks": "estimated"},
        TDMA | {"links.slot": "3s"},
        TDMA | {"links.slot": "45s"},
        {"links.plan": "fixed", "outages": [{"start": "2m", "length": "1m", "terminals": "E05"}]},
    ],
)
def test_the_flown_plan_flies_again(tmp_path, changes):
    flown = simulate(NO_ERRORS | changes, hours=0.1)
    write_contacts(
        tmp_path / "plan.txt", flown.contacts(8000), flown.header.satellites, flown.header.start_ns
    )
    again = simulate(NO_ERRORS | changes | {"links.plan": tmp_path / "plan.txt", "outages": []}, hours=0.1)
    assert {k: v[0] for k, v in table_of(again).items()} == {k: v[0] for k, v in table_of(flown).items()}
    np.testing.assert_equal(astuple(again.contacts(1)), astuple(flown.contacts(8000)))


def test_a_plan_file_gives_its_own_directions_and_its_blocked_links_are_counted(tmp_path):
    lines = ["+0 +90 1 2", "+60 +120 1 2", "+40 +43 3 2", "+0 +3600 1 5", "+0 +60 5 1", "+9000 +9001 4 3"]
    (tmp_path / "plan.txt").write_text("".join(f"a contact {line} 1000\n" for line in lines))
    (tmp_path / "a.toml").write_text('links.plan = "plan.txt"\nconstellation.satellites = [1, 2, 3, 4, 5]')
    simulator = build_simulator(load_scenario(tmp_path / "a.toml", hours=0.1))
    table = between(simulator)
    assert table.keys() == {(40, "E02", "E03"), *((second, "E02", "E01") for second in (0, 30, 60, 90))}
    assert len({link for _, link in table.values()}) == 2
    assert simulator.notes == [
        "The Earth blocks 14 of the link plan's 19 ranges: E01–E05 (14).",
        "The link plan gives no inter-satellite range during the run to E04, E05.",
    ]


def test_a_function_is_asked_once_for_each_slot_and_sees_the_geometry():
    asked = []

    def nearest_to_the_first(time_ns, positions_m, visible):
        asked.append(time_ns)
        assert positions_m.shape == (24, 3) and visible[0, 1] and not visible[0, 4] and not visible[0, 0]
        return np.array([[0, 1], [1, 0], [2, 3] if len(asked) % 2 else [3, 4]])

    simulator = build_simulator(load_scenario(hours=0.05), schedule=nearest_to_the_first)
    table = between(simulator)
    assert asked == [epoch.time_ns for epoch in epochs_of(simulator)]
    assert len(table) == 4 * 6 and (30, "E04", "E05") in table and (30, "E04", "E03") not in table
    assert len({link for _, link in table.values()}) == 2 + 2 * 6


@pytest.mark.parametrize("answer", [None, [(0, 24)], [(3, 3)], [("E01", "E02")], [1, 2], [(0, -1)]])
def test_a_wrong_answer_of_a_function_is_named(answer):
    with pytest.raises(RingnavError, match="schedule function, at 2025-01-01T00:00:00, returned"):
        build_simulator(load_scenario(hours=0.05), schedule=lambda *_: answer)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links.plan": "tmda"}, "tmda is no file.*did you mean tdma"),
        ({"links.slot": "0.5s"}, "at least 1s"),
        ({"links.terminals": 5}, "links.terminals"),
        ({"links.field_of_regard_deg": [60, 20]}, "in that order"),
        ({"outages": [{"start": "0", "split": "plane 4"}]}, "no plane 4"),
    ],
)
def test_a_mistake_in_a_plan_is_named(changes, message):
    with pytest.raises(RingnavError, match=message):
        simulate(changes, hours=0.05)


def test_a_hold_that_is_rounded_gets_a_note_and_more_stations_are_built_in():
    simulator = simulate({"links.ring_hold": "3s", "stations": ["Kourou", "Réunion", "nouméa"]}, hours=0.05)
    assert simulator.notes == ["links.ring_hold is rounded up to whole epochs: 30s."]
    assert simulator.header.ends[24:] == ("KOUROU", "REUNION", "NOUMEA")


def test_a_key_of_another_plan_gets_a_note():
    notes = simulate({"links.slot": "3s"}, hours=0.05).notes
    assert notes == ['links.slot changes nothing here: it is for plan = "tdma".']
