"""The cases of data/faults/README.md, each with the result that it gives as the right one."""

import logging

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.formats.navigation import read_ephemerides
from navcore.formats.products.sp3 import read_sp3
from ringnav.offline.conversion import convert
from tests.live import summary_of

GOOD = {"sisre_orb_m": 0.8088, "availability": 1, "median_sisa_m": 3.12, "within_3_sisa": 1}


@pytest.fixture
def faults(data):
    return data / "faults"


@pytest.fixture
def converted(faults, tmp_path):
    def through(name, *extensions):
        source = faults / name
        for extension in extensions or (".rnx",):
            convert(source, source := tmp_path / f"out{extension}")
        return read_ephemerides(source)

    return through


def toes(ephemerides):
    return [gst.isoformat(e.toe_ns)[5:16] for e in ephemerides]


@pytest.mark.parametrize(
    ("messages", "truth", "records", "expected", "note"),
    [
        ("good", "good", "fnav", GOOD, ""),
        ("nav-sisa-napa", "good", "fnav", {"availability": 0, "sisre_orb_m": None}, None),
        ("nav-sisa-zero", "good", "fnav", GOOD | {"median_sisa_m": None, "within_3_sisa": None}, "13 "),
        ("nav-inav-unhealthy", "good", "all", {"availability": 0}, None),
        ("nav-inav-unhealthy", "good", "fnav", GOOD, None),
        ("good", "sp3-minute-60", "fnav", GOOD, ""),
        ("good", "sp3-glo", "fnav", GOOD, "GLO is read as UTC"),
        ("good", "sp3-predicted", "fnav", GOOD, "31 positions"),
        ("good", "sp3-galileo-15min sp3-gps-5min", "fnav", GOOD, ""),
        ("good", "sp3-no-eof", "fnav", GOOD, "no EOF"),
    ],
)
def test_scores(faults, caplog, messages, truth, records, expected, note):
    truths = [faults / f"{name}.sp3.gz" for name in truth.split()]
    score = ringnav.score(faults / f"{messages}.rnx.gz", truths, skip="0", records=records)
    assert {key: score[key] for key in expected} == pytest.approx(expected, abs=2e-4)
    assert note is None or (note in caplog.text and bool(note) == bool(caplog.text))


def test_a_manoeuvre_is_not_interpolated_across(faults):
    score = ringnav.score(faults / "good.rnx.gz", faults / "sp3-manoeuvre.sp3.gz", skip="0")
    assert (score["sisre_orb_m"], score["along_m"]) == pytest.approx((0.809, 0.375), abs=0.002)
    states = read_sp3(faults / "sp3-manoeuvre.sp3.gz").states("E03", [gst.instant("2020-06-25T02:16")])
    assert np.isnan(states).all()


def test_an_epoch_with_two_positions_is_refused(faults):
    with pytest.raises(ringnav.RingnavError, match=r"line 4[78]:"):
        ringnav.score(faults / "good.rnx.gz", faults / "sp3-epoch-twice.sp3.gz", skip="0")


def test_joined_days_keep_their_shared_midnight(faults, tmp_path):
    convert(faults / "sp3-joined.sp3.gz", tmp_path / "out.sp3")
    orbits = read_sp3(tmp_path / "out.sp3")
    position_m = orbits.positions_m[
        orbits.times_ns == gst.instant("2024-02-04"), orbits.satellites.index("E03")
    ]
    assert position_m[0] == pytest.approx([-3528934.481, -16607472.502, -24249593.862], abs=1e-4)


def test_rtcm_across_the_end_of_a_week(converted):
    assert toes(converted("rtcm-week-end.rtcm3")) == ["06-27T23:40", "06-27T23:50", "06-28T00:00"]


def test_rtcm_in_chunks(converted, caplog):
    caplog.set_level(logging.INFO)
    assert toes(converted("rtcm-chunked.rtcm3")) == [f"06-25T00:{tens}0" for tens in range(6)]
    assert not caplog.text


def test_rtcm_1046(converted):
    (e,) = converted("rtcm-1046.rtcm3")
    assert (e.satellite, e.source, e.iodnav, e.sisa_m, e.health) == ("E05", 517, 22, 3.12, 0)
    assert (e.toe_ns, e.sqrt_a) == (gst.instant("2024-03-13T16:20"), pytest.approx(5440.592297, abs=1e-6))


def test_sisa_as_an_index(converted, caplog):
    assert [e.sisa_m for e in converted("nav-sisa-index.rnx", ".rtcm3", ".rnx")] == [3.12]
    assert "107 is read as an index" in caplog.text


def test_fnav_by_its_label(converted):
    (e,) = converted("nav-fnav-256.rnx", ".rtcm3")
    assert (e.satellite, toes([e]), e.iodnav, e.source) == ("E03", ["06-25T00:00"], 64, 258)


def test_a_blank_af2(converted):
    assert [e.af2 for e in converted("nav-blank-af2.rnx")] == [0, 0]


@pytest.mark.parametrize("name", ["nav-unix.rnx.Z", "nav-2.12.rnx"])
def test_older_forms(faults, converted, name):
    assert converted(name) == read_ephemerides(faults / "good.rnx.gz")[:1]


def test_minute_60(converted):
    (e,) = converted("nav-minute-60.rnx")
    assert (toes([e]), e.toc_ns) == (["06-25T01:00"], None)


@pytest.mark.parametrize("name", ["tdm-z.tdm", "tdm.xml"])
def test_tdm(faults, tmp_path, name):
    assert convert(faults / name, tmp_path / "out.csv") == "1 ranges"
    assert "2022-10-07T00:00:00,E02,E11,44479578.2463," in (tmp_path / "out.csv").read_text()


def test_an_hour_of_tdm_with_z(data, faults):
    start = data / "ranges/initial.rnx", data / "ranges/stations.csv"
    truth = next((data / "orbits").glob("COD0MGXFIN_2022280*"))
    summary = ringnav.estimate(faults / "tdm-z-1h.tdm.gz", *start, truth=truth).summary
    plain = ringnav.estimate(data / "ranges/error-free.csv.gz", *start).summary
    counts = [summary[key] for key in ("messages", "unhealthy_messages", "rejected_ranges")]
    assert counts == [312, plain["unhealthy_messages"], 0] and counts[1] <= 96  # healthy from minute 20
    assert summary["sisre_orb_m"] < 0.003


def test_a_late_satellite_does_not_spoil_the_residuals(cli, faults, tmp_path):
    how = "--method", "dynamic", "--hours", 4, "--nodes", 1, "--out", tmp_path
    assert cli("run", "--orbits", faults / "sp3-late-satellite.sp3.gz", *how).returncode == 0
    assert 0.02 < summary_of(tmp_path)["residual_rms_m"] < 0.04
