"""Two-way, laser and clock-bearing ranges, and several files, on their way through `estimate`."""

from dataclasses import replace

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.navigation import write_ephemerides
from navcore.formats.ranges import write_ranges
from navcore.formats.tracking.stations import write_stations
from navcore.measurement.header import METHODS, Settings
from navcore.measurement.rangelog import RangeLog
from navcore.wire import envelope, payloads
from navcore.wire.epochs import epoch_body, read_epoch
from ringnav.offline.inputs import Beginning, load_inputs, load_log
from ringnav.offline.ranging import geometry
from ringnav.scenario.briefing import Briefing
from tests import laser
from tests.simulated import log_of, simulate

CLOCKS = Settings(clocks="estimated")


@pytest.fixture(scope="module")
def plain():
    return simulate(hours=1)


@pytest.fixture(scope="module")
def dual():
    return simulate({"estimator.clocks": "estimated", "links.skew": "1.5s"}, hours=0.2)


@pytest.fixture(scope="module")
def folder(plain, tmp_path_factory):
    """All radio ranges, those of the ring alone, and laser passes."""
    folder, log, start_ns = tmp_path_factory.mktemp("laser"), log_of(plain), plain.header.start_ns
    write_ranges(folder / "radio.csv", log)
    write_ranges(folder / "ring.csv", log.rows(log.transmitter < len(plain.header.initial)))
    write_stations(folder / "stations.csv", plain.header.stations)
    write_ephemerides(folder / "initial.rnx", plain.header.initial)
    passes = laser.visits(plain.truth, start_ns, start_ns + 50 * gst.MINUTE, 12)
    (folder / "all.np2").write_text(laser.crd(plain.truth, passes))
    (folder / "first.np2").write_text(laser.crd(plain.truth, passes[:3]))
    (folder / "slr.snx").write_text(laser.sinex())
    return folder


def last_positions_m(result):
    return np.array([each.position(each.transmit_ns) for each in result.ephemerides[-24:]])


def loaded(simulator, log, settings):
    return load_log(log, simulator.header.initial, simulator.header.stations, settings)


@pytest.mark.parametrize("method", METHODS)
def test_tides_and_round_trips_give_the_orbits_of_plain_ranges(plain, method):
    real = simulate({"links.two_way_ground": True, "links.station_tides": True}, hours=1)
    given = plain.header.initial, plain.header.stations
    expected_m = last_positions_m(ringnav.estimate(log_of(plain), *given, method=method))
    result = ringnav.estimate(log_of(real), *given, method=method, station_tides=True)
    assert np.abs(last_positions_m(result) - expected_m).max() < 0.05  # a message's last bits
    assert result.summary["rejected_ranges"] == 0


def test_an_arc_is_fitted_to_round_trips_as_to_plain_ranges(plain):
    given, middle_ns = (plain.header.initial, plain.header.stations), plain.header.start_ns + 30 * gst.MINUTE
    arcs = [
        ringnav.fit_arc(log_of(s), *given) for s in (plain, simulate({"links.two_way_ground": True}, hours=1))
    ]
    one_way_m, two_way_m = (np.array([e.position(middle_ns) for e in arc.ephemerides]) for arc in arcs)
    assert not arcs[1].reason and np.abs(two_way_m - one_way_m).max() < 0.005


@pytest.mark.parametrize("method", METHODS)
def test_laser_passes_tie_the_ring_to_the_earth(plain, folder, method):
    ranges = [folder / "ring.csv", folder / "all.np2"]
    # So few passes cannot rule out that one station is wrong, and SISA allows for that.
    result = ringnav.estimate(
        ranges, plain.header.initial, folder / "slr.snx", method=method, health_limit=18
    )
    score = ringnav.score(result.ephemerides, plain.truth, skip="45m")
    # With the ring alone, no message is healthy and the orbits stay tens of metres off.
    assert score["sisre_orb_m"] < 0.4 and score["availability"] > 0.3 and score["within_3_sisa"] == 1
    assert result.summary["rejected_ranges"] == 0


def test_a_later_pass_changes_no_earlier_message(plain, folder):
    few, many = (
        ringnav.estimate(
            [folder / name, folder / "radio.csv"],
            plain.header.initial,
            [folder / "slr.snx", folder / "stations.csv"],
        )
        for name in ("first.np2", "all.np2")
    )
    fourth_ns = laser.visits(plain.truth, plain.header.start_ns, plain.header.start_ns + 50 * gst.MINUTE, 12)[
        3
    ].returns_ns[0]
    count = sum(each.transmit_ns < fourth_ns for each in few.ephemerides)
    assert (
        count >= 48
        and few.ephemerides[:count] == many.ephemerides[:count]
        and few.ephemerides != many.ephemerides
    )


def test_laser_and_two_way_columns_cross_the_wire_and_are_checked(plain, folder):
    ranges, stations = [folder / "ring.csv", folder / "all.np2"], folder / "slr.snx"
    header, log, _ = load_inputs(ranges, plain.header.initial, stations, Briefing())
    epochs = log.epochs(header)
    run = payloads.read_run(
        envelope.unpack(envelope.pack("header", payloads.run_body(payloads.Run("r", header))))[1]
    )
    assert run.header.stations == header.stations and all(station.laser for station in header.stations)
    with_laser = []
    for epoch in epochs:
        body = envelope.unpack(envelope.pack("epoch", epoch_body("r", epoch, [], None)))[1]
        back = read_epoch(body, run)
        assert ("laser" in body) == ("two_way" in body) == (epoch.receiver >= len(header.initial)).any()
        assert np.array_equal(back.laser, epoch.laser) and np.array_equal(back.two_way, epoch.two_way)
        with_laser += [body] if "laser" in body else []
    good, count = with_laser[0], len(with_laser[0]["range_m"])
    for name, column in (
        ("two_way", [1] * count),
        ("two_way", [True]),
        ("laser", [[1.0] * 8] * count),
        ("laser", "x"),
    ):
        with pytest.raises(envelope.Dropped, match="malformed"):
            read_epoch(good | {name: column}, run)


def test_an_antex_names_the_targets_and_others_are_left_out(plain, folder, tmp_path, caplog):
    text = (folder / "all.np2").read_text()
    svn = text.split("galileo")[1][:3]
    (tmp_path / "a.np2").write_text(text)
    rows = (
        ("     1.4            M", "ANTEX VERSION / SYST"),
        ("", "START OF ANTENNA"),
        (f"{'GALILEO-2':20}{'E' + svn[1:]:20}E{svn}", "TYPE / SERIAL NO"),
        ("", "END OF ANTENNA"),
    )
    (tmp_path / "a.atx").write_text("".join(f"{content:60}{label}\n" for content, label in rows))
    ranges = [folder / "ring.csv", tmp_path / "a.np2"]
    named = Briefing({"antenna": tmp_path / "a.atx"})
    _, log = load_log(ranges, plain.header.initial, folder / "slr.snx", Settings(), named)
    assert log.is_laser.sum() == 36 and f"galileo{svn} is E" not in caplog.text

    others = [each for each in plain.header.initial if each.satellite != f"E{svn[1:]}"]
    _, log = load_log(tmp_path / "a.np2", others, folder / "slr.snx", Settings())
    assert len(log) == 36 - 3 * text.count(f"galileo{svn}")
    assert f"no orbit in the first guess for galileo{svn}" in caplog.text
    with pytest.raises(
        RingnavError, match="no normal point can be used, with no position in --stations for 7"
    ):
        load_log(ranges, plain.header.initial, None, Settings())


def test_several_files_give_the_epochs_of_one_in_any_order(plain, folder, tmp_path):
    log = log_of(plain)
    early, ground = log.time_ns < plain.header.start_ns + 1000 * gst.SECOND, log.transmitter >= 24
    write_ranges(tmp_path / "a.csv", log.rows(early & ~ground))
    write_ranges(tmp_path / "b.tdm", log.rows(~early & ~ground))
    # This file counts its links as the ring's does, and they are still other links.
    labels = np.unique(log.link[~ground])[np.unique(log.link[ground], return_inverse=True)[1]]
    write_ranges(tmp_path / "c.csv", replace(log.rows(ground), link=labels))

    def as_estimated(ranges):
        header, log, _ = load_inputs(ranges, plain.header.initial, folder / "stations.csv", Briefing())
        return RangeLog.from_epochs(header, log.epochs(header))

    whole = as_estimated(folder / "radio.csv")
    for names in (["a.csv", "b.tdm", "c.csv"], ["c.csv", "b.tdm", "a.csv", "b.tdm"]):
        joined = as_estimated([tmp_path / name for name in names])
        assert all(
            np.array_equal(getattr(joined, c), getattr(whole, c)) for c in ("time_ns", "range_m", "link")
        )
    with pytest.raises(RingnavError, match=r"c\.csv line 2: \w+ is no Galileo satellite"):
        load_log([tmp_path / "a.csv", tmp_path / "c.csv"], plain.header.initial, None, Settings())


def test_a_whole_round_trip_is_refused(plain):
    log = log_of(plain)
    with pytest.raises(RingnavError, match="twice the distance: give half the round trip"):
        loaded(plain, replace(log, range_m=2 * log.range_m, two_way=np.ones(len(log), bool)), Settings())


def test_ranges_that_carry_clocks_ask_for_the_option(dual):
    log, bare = log_of(dual), [replace(each, af0=0.0, af1=0.0) for each in dual.header.initial]
    one_direction = log.rows(log.time_ns % gst.SECOND == 0)
    for ranges, initial in ((log, bare), (one_direction, dual.header.initial)):
        with pytest.raises(RingnavError, match=r"the ranges carry clock offsets.*add --clocks estimated"):
            load_log(ranges, initial, dual.header.stations, Settings())


def test_a_bad_first_guess_and_terminal_delays_are_not_taken_for_clocks(dual):
    log = log_of(dual)
    places = {station.name: station.position_m for station in dual.header.stations}
    ends = geometry.ends_of(
        log, lambda n, t: geometry.standing(places[n], len(t)) if n in places else dual.truth.states(n, t)
    )
    free_m = geometry.modelled_ranges(log, ends, np.isin(log.names, list(places)), Settings())
    delayed = replace(log, range_m=free_m + np.random.default_rng(0).uniform(-6, 6, len(log)))
    astray = [replace(each, m0=each.m0 + k * 5e-5) for k, each in enumerate(dual.header.initial)]
    assert len(load_log(delayed, astray, dual.header.stations, Settings())[1]) == len(log)


def test_estimated_clocks_need_a_return_direction_for_most_one_way_ranges(dual):
    log = log_of(dual)
    assert loaded(dual, log.rows(np.random.default_rng(0).random(len(log)) > 0.2), CLOCKS)
    one_direction = log.rows(log.time_ns % gst.SECOND == 0)
    assert loaded(
        dual,
        replace(
            one_direction, two_way=np.ones(len(one_direction), bool), range_m=np.abs(one_direction.range_m)
        ),
        CLOCKS,
    )
    with pytest.raises(RingnavError, match="has no return direction, like 100 % of the one-way ranges"):
        loaded(dual, one_direction, CLOCKS)


def test_a_clock_can_make_a_range_negative(dual):
    log = log_of(dual)
    ahead_m = 0.062 * 299_792_458 * (np.sign(log.receiver % 2 - 0.5) - np.sign(log.transmitter % 2 - 0.5))
    log = replace(log, range_m=log.range_m + ahead_m)
    assert loaded(dual, log, CLOCKS)[1].range_m.min() < 0
    with pytest.raises(RingnavError, match="unless it carries clocks and --clocks estimated is given"):
        loaded(dual, log, Settings())


def test_whole_messages_carry_over_the_uploads_service_data(data):
    path, start_ns = data / "nav/ESBC00DNK_R_20201770000_01D_MN.rnx.gz", gst.from_calendar(2020, 6, 25, 6)
    whole, bare = (Beginning(start_ns, path, None, settings).header() for settings in (CLOCKS, Settings()))
    assert whole.service.ai0 > 0 and whole.service.leap_s == 18 and bare.service is None
