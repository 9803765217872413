"""The terms of a range, each by what it does to the filter."""

from dataclasses import replace

import numpy as np
import pytest

from estimator.filtering.filterpy_reference import dense_jacobian
from estimator.filtering.parameters import Parameters
from estimator.filtering.rows import Rows
from estimator.methods.selection import make_estimator
from estimator.models import stations
from estimator.models.links import ISL, LASER_SIGMA_M, Links, Scatter
from estimator.models.pairs import PAIR_BIAS, Pairs
from estimator.models.term import Ranges
from estimator.models.terminals import Terminals
from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import METHODS, RunHeader, Settings, Station
from navcore.message.fitting import to_ephemeris
from navcore.orbits import orbit
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import Trial, run_trial
from tests.simulated import NO_ERRORS, REAL_DAY, epochs_of, simulate

SMALL = {"constellation.walker.count": 12}


class Bench:
    """One term, with a table of nothing else. The ends after the satellites are a radio and a laser."""

    def __init__(self, make, satellites=4):
        upload = to_ephemeris("E01", np.full(orbit.SIZE, 1e3), 0)
        sites = Station("RADIO", (0.0, 0.0, 0.0)), Station("LASER", (0.0, 0.0, 0.0), laser=True)
        initial = tuple(replace(upload, satellite=f"E{k + 1:02}") for k in range(satellites))
        self.header = RunHeader(0, 30 * gst.SECOND, 100, initial, sites, Settings(biases="uncalibrated"))
        self.term, self.table = make(self.header), Parameters(0)

    def columns(self, *rows, two_way=None):
        """Of the next epoch, whose rows are a receiver, a transmitter and a link."""
        self.table.predict(self.table.time_ns + self.header.interval_ns)
        (receiver, transmitter, link), ones = np.array(rows).T.copy(), np.ones(len(rows))
        epoch = Epoch(0, self.table.time_ns, 0 * link, receiver, transmitter, ones, ones, link, two_way)
        self.rows, high = Rows(len(rows)), np.maximum(receiver, transmitter)
        self.term.add_to(self.rows, Ranges(epoch, None, None, high, np.empty(len(rows), bool)), self.table)
        return [[column for column in row if column >= 0] for row in self.rows.tail_columns.tolist()]

    def owners(self, columns):
        return [self.table.keys(self.header.ends)[column][1] for column in columns]


def links(header):
    return Links(header, Scatter(0.03, 0.01, 200), Scatter(0.03, 0.03))


def test_a_links_bias_outlives_the_other_links_of_its_receiver():
    bench = Bench(links)
    for _ in range(2):
        turns = [bench.columns((0, partner, 10 + partner)) for partner in (1, 2, 3)]
    bench.table.shift(turns[0][0], 0.01)
    for _ in range(20):
        assert [bench.columns((0, partner, 10 + partner)) for partner in (1, 2, 3)] == turns
    assert bench.table.state[turns[0][0]] == 0.01 and len(bench.table.state) == 3


def test_links_that_give_one_range_each_come_to_have_no_parameter():
    bench = Bench(links)
    for turn in range(250):
        columns = bench.columns(*[(k, (k + 1) % 4, 4 * turn + k) for k in range(4)])
    assert columns == [[]] * 4 and bench.rows.variance == pytest.approx(bench.term.sigma_m(ISL) ** 2)
    assert bench.columns((0, 1, 4 * 249)) != [[]]


def test_a_laser_pass_has_one_narrow_parameter_which_outlasts_its_silences():
    bench = Bench(links)
    ((own,),) = bench.columns((5, 0, 1000))
    assert bench.table.lower[own, own] == LASER_SIGMA_M**2
    for turn in range(10):
        assert [own] not in bench.columns(
            *[(0, k + 1, 10 * turn + k) for k in range(3)], (1, 4, 10 * turn + 9)
        )
    assert bench.columns((5, 0, 1000)) == [[own]]


def test_a_range_has_two_terminals_a_two_way_range_their_means_and_a_laser_none():
    bench = Bench(Terminals)
    assert bench.owners(bench.columns((0, 1, 7))[0]) == ["E01 receive", "E02 transmit"]
    there, back, laser = bench.columns((0, 1, 7), (1, 0, 8), (5, 0, 9), two_way=np.ones(3, dtype=bool))
    assert there == back[::-1] and bench.owners(there) == ["E01 mean", "E02 mean"] and not laser


def test_both_directions_share_a_pair_and_a_large_constellation_keeps_only_its_latest():
    bench = Bench(Pairs, satellites=48)
    assert bench.columns((0, 1, 7)) == bench.columns((1, 0, 8))
    for step in range(1, 24):
        bench.columns(*[(k, (k + step) % 48, 48 * step + k) for k in range(48)])
    assert len(bench.table.of_kind(PAIR_BIAS)) <= 20 * 50 + 48
    assert bench.table.find(PAIR_BIAS, np.array([1, 23])).clip(-1, 0).tolist() == [-1, 0]


@pytest.mark.parametrize(
    ("fault", "kinds", "values"),
    [
        ({"kind": "station-position", "offset_m": [3, -2, 1]}, stations.COORDINATES, [1, 3, -2]),
        ({"kind": "station-delay", "size_m": 2}, [stations.DELAY], [2]),
        ({"kind": "time-tags", "size_s": 0.004}, [stations.TAGS], [0.004 * stations.TAG_RATE_M_S]),
    ],
    ids=lambda each: each.get("kind") if isinstance(each, dict) else "",
)
def test_a_stations_partials_match_what_its_fault_does_to_the_simulated_ranges(fault, kinds, values):
    sound, faulty = (simulate(NO_ERRORS | {"faults": f}, 0.1) for f in ([], [fault | {"station": "NEMEA"}]))
    estimator, epoch = make_estimator(sound.header), sound.epoch(4)
    orbits = estimator.method.orbits
    orbits.predict(epoch.time_ns)
    rows = orbits.linearise(epoch, orbits.motion.locate(orbits.table.state, epoch.time_ns))[1]
    columns = [orbits.table.find(kind, np.array([sound.header.ends.index("NEMEA")]))[0] for kind in kinds]
    change_m = faulty.epoch(4).range_m - epoch.range_m
    assert np.abs(change_m).max() > 0.1
    assert dense_jacobian(rows, len(orbits.table.state))[:, columns] @ values == pytest.approx(
        change_m, abs=0.01
    )


def test_two_rings_that_take_turns_keep_their_biases(data):
    changes = {"links.ring_hold": "30m"}
    rings = [simulate(changes, 5, orbits=[data / REAL_DAY], method="dynamic", seed=seed) for seed in (0, 1)]
    estimator, messages = make_estimator(rings[0].header), []
    for sequence in range(rings[0].header.epoch_count):
        epoch = rings[sequence % 2].epoch(sequence)
        messages += estimator.step(replace(epoch, link=2 * epoch.link + sequence % 2)).messages
    figures = Trial(rings[0], messages, [], []).figures()
    assert figures.availability >= 0.99 and figures.sisre_orb_m < 0.04 and figures.within_3_sisa == 1


@pytest.mark.parametrize("method", METHODS)
def test_the_troposphere_and_the_terminals_offset_are_modelled_by_every_method_with_clocks(method):
    def trial_of(changes):
        return run_trial(load_scenario("navigate", hours=3, method=method, changes=SMALL | changes))

    plain = trial_of({}).figures("2h")
    offset = trial_of({"links.terminal_offset_m": [0.5, -0.3, 0.8]}).figures("2h")
    assert offset.sisre_m < 1.1 * plain.sisre_m and offset.availability == 1
    wet = trial_of({"links.troposphere": "estimated"})
    assert wet.figures("2h").sisre_m < 3 * plain.sisre_m and wet.figures("2h").availability == 1
    assert wet.figures("0s").within_3_sisa == 1 and not [e for e in wet.events if e.kind == "finding"]


@pytest.mark.parametrize(("method", "most_m"), [("dynamic", 0.04), ("ekf", 0.11)])
def test_a_wet_troposphere_over_real_orbits(data, method, most_m):
    changes = {"links.troposphere": "estimated"}
    figures = run_trial(
        load_scenario(orbits=[data / REAL_DAY], hours=8, method=method, changes=changes)
    ).figures()
    assert figures.sisre_orb_m < most_m and figures.availability >= 0.99 and figures.within_3_sisa == 1


def test_an_epoch_in_parts_gives_what_it_gives_whole(monkeypatch):
    simulator = simulate(SMALL | {"estimator.clocks": "estimated"}, 0.6, method="dynamic")
    first, epochs, solutions = make_estimator(simulator.header), epochs_of(simulator), []
    for epoch in epochs[:-3]:
        first.update(epoch)
    for most_rows in (64, 5):
        monkeypatch.setattr("estimator.models.filter._MOST_ROWS", most_rows)
        estimator = first.copy()
        for epoch in epochs[-3:]:
            estimator.update(epoch)
        solutions.append(estimator.solution())
    assert solutions[0].positions_m == pytest.approx(solutions[1].positions_m, abs=0.01)
    assert solutions[0].clocks.phase_m == pytest.approx(solutions[1].clocks.phase_m, abs=0.002)
