import gzip
import json
import os
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.messages.rinex import RinexWriter
from navcore.formats.navigation import read_ephemerides
from navcore.formats.products.sp3 import read_sp3, write_sp3
from navcore.formats.ranges import read_ranges, write_ranges
from navcore.formats.tracking.stations import read_stations, write_stations
from navcore.measurement.header import Settings
from navcore.measurement.range_model import true_ranges
from ringnav.offline.inputs import load_log
from tests import rtklib
from tests.simulated import REAL_DAY, log_of, simulate


@pytest.fixture(scope="module")
def simulator():
    return simulate(hours=2)


@pytest.fixture(scope="module")
def files(simulator, tmp_path_factory):
    """The paths of the ranges, the first guess and the stations."""
    folder = tmp_path_factory.mktemp("inputs")
    write_ranges(folder / "ranges.csv", log_of(simulator))
    write_stations(folder / "stations.csv", simulator.header.stations)
    with RinexWriter(folder / "initial.rnx") as writer:
        writer.write(*simulator.header.initial)
    return folder / "ranges.csv", folder / "initial.rnx", folder / "stations.csv"


@pytest.fixture(scope="module")
def result(files, simulator, tmp_path_factory):
    return ringnav.estimate(*files, truth=simulator.truth, out=tmp_path_factory.mktemp("run"))


def columns_of(log):
    names = np.array(log.names)
    return {
        "time": np.datetime64("1980-01-06", "ns") + log.time_ns,
        "receiver": names[log.receiver],
        "transmitter": names[log.transmitter],
        **{name: getattr(log, name) for name in ("range_m", "sigma_m", "link")},
    }


def test_another_programs_ranges_score_within_10_cm(data, cli, tmp_path):
    inputs = ("--initial", data / "ranges/initial.rnx", "--stations", data / "ranges/stations.csv")
    assert cli("estimate", data / "ranges/ranges.csv.gz", *inputs, "--out", tmp_path / "a/b").returncode == 0
    score = json.loads(
        cli("score", tmp_path / "a/b/ephemeris.rnx", "--truth", data / REAL_DAY, "--json").stdout
    )
    assert (score["scored_from"], score["scored_to"]) == ("2022-10-07T04:00:00", "2022-10-07T08:00:00")
    assert score["sisre_orb_m"] <= 0.10 and score["availability"] >= 0.99


def test_the_range_model_reproduces_another_programs_error_free_ranges(data):
    log, truth = read_ranges(data / "ranges/error-free.csv.gz"), read_sp3(data / REAL_DAY)
    stations = {s.name: (*s.position_m, 0, 0, 0) for s in read_stations(data / "ranges/stations.csv")}
    states = np.array(
        [
            np.tile(stations[name], (len(log), 1)) if name in stations else truth.states(name, log.time_ns)
            for name in log.names
        ]
    )
    rows, on_ground = np.arange(len(log)), np.isin(log.names, list(stations))
    ours_m = true_ranges(
        states[log.receiver, rows, :3], states[log.transmitter, rows], on_ground[log.transmitter], True
    )
    assert np.abs(ours_m - log.range_m).max() < 1e-3


def test_a_real_broadcast_serves_as_the_first_guess(data):
    real = simulate(hours=8, orbits=[data / "orbits/COD0MGXFIN_20201770000_01D_05M_ORB.SP3.gz"])
    initial = data / "nav/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
    result = ringnav.estimate(log_of(real), initial, real.header.stations, truth=real.truth)
    assert result.summary["sisre_orb_m"] <= 0.10 and result.summary["availability"] >= 0.99
    # The broadcast has E14 and E18 too, which no range touches.
    assert {e.satellite for e in result.ephemerides} == set(real.header.satellites)


def test_the_folder_holds_the_result_and_score_agrees_with_its_summary(result, simulator):
    assert json.loads((result.folder / "summary.json").read_text()) == result.summary
    score = ringnav.score(result.folder / "ephemeris.rnx", simulator.truth)
    # The summary goes on to the last epoch, and the score only to the last message.
    assert score["sisre_orb_m"] == pytest.approx(result.summary["sisre_orb_m"], rel=0.05)
    assert score["sisre_orb_m"] < 0.2
    with (result.folder / "run.mcap").open("rb") as file:
        topics = [channel.topic for _, channel, _ in make_reader(file).iter_messages()]
    assert (topics.count("epoch"), topics.count("ephemeris")) == (
        result.summary["epochs"],
        len(result.messages),
    )


def test_rtklib_gets_our_positions_from_every_record_in_every_format(result, cli, tmp_path):
    rinex, ours = result.folder / "ephemeris.rnx", result.ephemerides
    assert rtklib.worst_miss_m(rtklib.read_rinex(rinex), ours) < 1e-3
    assert cli("convert", rinex, tmp_path / "a.rtcm3").returncode == 0
    assert (
        rtklib.worst_miss_m(rtklib.read_rtcm((tmp_path / "a.rtcm3").read_bytes(), ours[0].toe_ns), ours)
        < 1e-3
    )
    assert cli("convert", rinex, tmp_path / "a.fnav.gz").returncode == 0
    with gzip.open(tmp_path / "a.fnav.gz", "rt") as dump:
        lines = sorted((line.split() for line in dump), key=lambda fields: fields[2])
    pages = [bytes.fromhex(fields[5]) for fields in lines]
    assert (
        rtklib.worst_miss_m([rtklib.read_pages(pages[k : k + 4]) for k in range(0, len(pages), 4)], ours)
        < 1e-3
    )


@pytest.mark.parametrize("cut_s", [1800, 2085])
def test_cutting_the_log_changes_no_earlier_message_and_adds_none(files, simulator, cut_s):
    log, start_ns = read_ranges(files[0]), simulator.header.start_ns
    # One satellite joins only after the cut, and some time tags lie off the grid.
    late = log.names.index("E07")
    absent = ((log.receiver == late) | (log.transmitter == late)) & (log.time_ns < start_ns + 40 * gst.MINUTE)
    log = log.rows(~absent & (log.time_ns <= start_ns + gst.HOUR))
    early = log.time_ns == start_ns + 35 * gst.MINUTE
    log = replace(log, time_ns=log.time_ns - 15 * gst.SECOND * (early & (log.link % 2 == 0)))
    cut_ns = start_ns + cut_s * gst.SECOND
    whole = ringnav.estimate(log, *files[1:]).ephemerides
    part = ringnav.estimate(log.rows(log.time_ns <= cut_ns), *files[1:]).ephemerides
    assert part == [ephemeris for ephemeris in whole if ephemeris.transmit_ns <= cut_ns]
    assert len(part) == 7 * 23 and "E07" in {ephemeris.satellite for ephemeris in whole}


def test_arrays_in_any_order_give_the_messages_of_the_files(files, result):
    log = read_ranges(files[0])
    shuffled = columns_of(log.rows(np.random.default_rng(1).permutation(len(log))))
    stations = {s.name.title(): s.position_m for s in reversed(read_stations(files[2]))}
    again = ringnav.estimate(shuffled, read_ephemerides(files[1])[::-1], stations)
    assert again.ephemerides == result.ephemerides
    assert again.folder is None and again.summary["sisre_orb_m"] is None


def test_a_tdm_gives_the_messages_of_its_csv(files, result, tmp_path):
    write_ranges(tmp_path / "ranges.tdm", read_ranges(files[0]))
    assert ringnav.estimate(tmp_path / "ranges.tdm", *files[1:]).ephemerides == result.ephemerides


def test_ranges_off_the_grid_are_as_good(files, simulator, result):
    log = read_ranges(files[0])
    time_ns = log.time_ns + np.random.default_rng(2).integers(1, 29 * gst.SECOND, len(log))
    stations = {s.name: (*s.position_m, 0, 0, 0) for s in simulator.header.stations}

    def model_m(times_ns):
        states = np.empty((2, len(log), 6))
        for side, ends in zip(states, (log.receiver, log.transmitter), strict=True):
            for end, name in enumerate(log.names):
                side[ends == end] = stations.get(name) or simulator.truth.states(name, times_ns[ends == end])
        return true_ranges(
            states[0, :, :3].copy(), states[1], np.isin(log.names, list(stations))[log.transmitter], True
        )

    moved = replace(log, time_ns=time_ns, range_m=log.range_m - model_m(log.time_ns) + model_m(time_ns))
    summary = ringnav.estimate(
        moved.rows(np.isfinite(moved.range_m)), *files[1:], truth=simulator.truth
    ).summary
    assert summary["rejected_ranges"] == 0
    assert summary["sisre_orb_m"] < 1.3 * result.summary["sisre_orb_m"]


def test_an_sp3_file_serves_as_the_first_guess(files, simulator, tmp_path):
    write_sp3(tmp_path / "orbits.sp3", simulator.truth)
    header, _ = load_log(files[0], tmp_path / "orbits.sp3", files[2], Settings())
    assert header.satellites == simulator.header.satellites
    for record in header.initial:
        true_m = simulator.truth.states(record.satellite, [header.start_ns])[0, :3]
        assert np.linalg.norm(record.position(header.start_ns) - true_m) < 0.1


def test_one_arc_is_fitted_from_python(files, simulator):
    arc = ringnav.fit_arc(*files)
    middle_ns = simulator.header.start_ns + gst.HOUR
    misses_m = [
        e.position(middle_ns) - simulator.truth.states(e.satellite, [middle_ns])[0, :3]
        for e in arc.ephemerides
    ]
    assert arc.reason == "" and len(misses_m) == 24
    assert np.sqrt(np.mean(np.square(misses_m))) < 1


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{time},E41,E01,4.1000000001e7,0.001,", r"line 3: E41 is not in .*initial\.rnx"),
        ("{time},E01,Tromsø,24000000.1,0.05,", r"line 3: TROMSØ is not in .*stations\.csv, which has TROMSO"),
        ("{time},NEMEA,TROMSO,3000000.1,0.05,", "line 3: both ends of the range are stations"),
        ("2099-01-01T00:00:00,E02,E01,41000000.1,0.001,", "line 3: 2099-01-01T00:00:00 is over 7 days from"),
        ("{time},E01,E02,22654.9,0.001,", "line 3: a range of 22654.9 m looks like kilometres"),
    ],
)
def test_a_row_that_the_other_files_contradict_is_refused_before_anything_is_written(
    files, simulator, tmp_path, row, cause
):
    lines = files[0].read_text().splitlines()[:60]
    lines.insert(2, row.format(time=gst.isoformat(simulator.header.start_ns + gst.SECOND)))
    (tmp_path / "ranges.csv").write_text("\n".join(lines), "utf-8")
    with pytest.raises(RingnavError, match=cause):
        ringnav.estimate(tmp_path / "ranges.csv", *files[1:], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_first_guess_of_another_month_is_refused(files, simulator):
    stale = [replace(e, toe_ns=e.toe_ns - 30 * gst.DAY) for e in simulator.header.initial]
    with pytest.raises(RingnavError, match="more than 7 days from the first range"):
        ringnav.estimate(files[0], stale, files[2])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sigma_m": [0.1, 0.2]}, r"sigma_m has shape \(2,\)"),
        ({"time": [1.7e9]}, "is not a time"),
        ({"time": [1_700_000_000]}, "row 0: an integer time must be nanoseconds"),
        ({"range_m": [np.nan]}, "row 0: range_m is nan"),
    ],
)
def test_bad_arrays_are_refused(files, changes, cause):
    good = {
        "time": ["2024-01-01"],
        "receiver": ["E01"],
        "transmitter": ["E02"],
        "range_m": [4e7],
        "sigma_m": 0.1,
    }
    with pytest.raises(RingnavError, match=cause):
        ringnav.estimate(good | changes, *files[1:])


def test_the_command_refuses_an_earlier_run_in_one_line(files, result, cli):
    before = (result.folder / "ephemeris.rnx").read_bytes()
    done = cli("estimate", files[0], "--initial", files[1], "--stations", files[2], "--out", result.folder)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "--force" in done.stderr
    assert (result.folder / "ephemeris.rnx").read_bytes() == before


def test_the_summary_names_every_file_even_if_the_name_is_not_utf8(files, simulator, tmp_path):
    ranges, truth = (tmp_path / os.fsdecode(name) for name in (b"Troms\xf8.csv", b"truth.sp3"))
    ranges.write_bytes(files[0].read_bytes())
    write_sp3(truth, simulator.truth)
    summary = ringnav.estimate(ranges, *files[1:], truth=iter([truth]), out=tmp_path / "out").summary
    assert summary["inputs"]["ranges"] == str(tmp_path / "Troms?.csv")
    assert summary["truth_files"] == [str(truth)]
    assert f"--truth {truth}" in (tmp_path / "out/report.html").read_text()
