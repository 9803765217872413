import pickle
import random
from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest

from navcore.constants import EARTH_RADIUS_M
from tests.simulated import REAL_DAY, epochs_of, log_of, rings_of, simulate, table_of


@pytest.fixture(scope="module", params=["built-in", "real"])
def simulator(request):
    return simulate(orbits=[request.getfixturevalue("data") / REAL_DAY] if request.param == "real" else None)


def positions(simulator, log, end):
    """Where one end of each range is, by asking the truth afresh."""
    header, result = simulator.header, np.empty((len(log), 3))
    for index, name in enumerate(header.satellites):
        result[end == index] = simulator.truth.states(name, log.time_ns[end == index])[:, :3]
    for index, station in enumerate(header.stations, len(header.satellites)):
        result[end == index] = station.position_m
    return result


def test_every_epoch_holds_one_closed_ring_and_a_range_from_each_station(simulator):
    for epoch in epochs_of(simulator):
        assert rings_of(epoch, 24) == [set(range(24))]
        ground = epoch.transmitter >= 24
        assert sorted(epoch.transmitter[ground]) == [24, 25, 26, 27]
        assert len(set(epoch.receiver[ground])) == 4


def test_ring_links_clear_the_earth_by_1000_km_and_no_more_is_asked(simulator):
    log = log_of(simulator)
    log = log.rows(log.transmitter < 24)
    a, b = positions(simulator, log, log.receiver), positions(simulator, log, log.transmitter)
    lowest_m = min(np.linalg.norm(a + share * (b - a), axis=1).min() for share in np.linspace(0, 1, 101))
    assert 1000e3 < lowest_m - EARTH_RADIUS_M < 1100e3


def test_stations_look_above_ten_degrees_of_geodetic_elevation(simulator):
    log = log_of(simulator)
    log = log.rows(log.transmitter >= 24)
    station = positions(simulator, log, log.transmitter)
    sight = positions(simulator, log, log.receiver) - station
    up = station / np.array([6378137.0, 6378137.0, 6356752.314]) ** 2
    sine = (sight * up).sum(axis=1) / np.linalg.norm(sight, axis=1) / np.linalg.norm(up, axis=1)
    assert 10 <= np.degrees(np.arcsin(sine.min())) < 13


def test_ring_links_last_whole_minutes_and_ground_links_quarters_of_an_hour(simulator):
    log = log_of(simulator)
    for rows, epochs in ((log.transmitter < 24, 2), (log.transmitter >= 24, 30)):
        lengths = Counter(Counter(log.link[rows].tolist()).values())
        assert lengths.most_common(1)[0][0] == epochs
        assert all(length % epochs == 0 for length in lengths)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"constellation.walker.count": 2},
        {"constellation.walker.count": 4, "links.ring_hold": "210s", "links.ground_hold": "150m"},
    ],
)
def test_a_link_number_lasts_exactly_as_long_as_its_pair(changes):
    table, seen = table_of(simulate(changes, hours=7)), set()
    for (second, *pair), (_, link) in table.items():
        if earlier := table.get((second - 30, *pair)):
            assert link == earlier[1]
        else:
            assert link not in seen
        seen.add(link)


@pytest.mark.parametrize("count", [2, 3, 24])
def test_epochs_are_the_same_in_any_order_and_after_a_restart(count):
    changes = {"constellation.walker.count": count, "links.ring_hold": "210s"}
    changes["faults"] = [{"kind": "wrong-ranges"}, {"kind": "lost-ranges"}]
    in_order = epochs_of(simulate(changes, hours=9))
    restarted = pickle.loads(pickle.dumps(simulate(changes, hours=9)))
    for sequence in [1079, 480, 0, *random.Random(1).sample(range(1080), 8)]:
        np.testing.assert_equal(astuple(restarted.epoch(sequence)), astuple(in_order[sequence]))


def test_a_longer_run_begins_as_the_shorter_one():
    assert table_of(simulate(hours=2.3)).items() <= table_of(simulate(hours=5)).items()


def test_another_seed_gives_other_links():
    one, other = (table_of(simulate(hours=1, seed=seed)).keys() for seed in (1, 2))
    assert len(one & other) < 0.1 * len(one)


@pytest.mark.parametrize(("count", "last"), [(7, "E07"), (60, "E60"), (240, "EO0")])
def test_any_constellation_has_a_closed_ring_and_names_of_three_characters(count, last):
    simulator = simulate({"constellation.walker.count": count}, hours=0.1)
    names = simulator.header.satellites
    assert names[-1] == last
    assert list(names) == sorted(set(names))
    assert {len(name) for name in names} == {3}
    assert all(rings_of(epoch, count) == [set(range(count))] for epoch in epochs_of(simulator))


def test_a_lone_satellite_has_one_station_at_a_time():
    epochs = epochs_of(simulate({"constellation.walker.count": 1}))
    assert max(map(len, epochs)) == 1
    assert all((epoch.transmitter > 0).all() for epoch in epochs)


def test_without_stations_the_ring_is_all():
    assert {len(epoch) for epoch in epochs_of(simulate({"stations": []}, hours=0.5))} == {24}
