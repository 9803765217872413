import gzip
import resource
from dataclasses import replace

import pytest
from hypothesis import given

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.messages.rinex import RinexWriter, format_record, header_text, parse_rinex, read_rinex
from navcore.formats.navigation import read_service_data
from navcore.measurement.header import RunHeader, Settings
from navcore.message import packing
from navcore.message.inav import inav_twin
from tests import rtklib
from tests.broadcasts import NOON, SERVICE, broadcast, broadcasts, whole

HEADER = header_text(NOON)
RECORD = format_record(broadcast())
CLEAN = parse_rinex(HEADER + RECORD, "x")
GLONASS = (
    "R01 2024 02 03 12 15 00" + " 1.000000000000E+00" * 3 + ("\n    " + " 1.000000000000E+00" * 4) * 3 + "\n"
)


@given(broadcasts())
def test_a_record_keeps_every_bit_and_time(ephemeris):
    (back,) = parse_rinex(HEADER + format_record(ephemeris), "x")
    assert packing.to_counts(back) == packing.to_counts(ephemeris)
    assert (back.toe_ns, back.toc_ns, back.transmit_ns) == (
        ephemeris.toe_ns,
        ephemeris.toc_ns,
        ephemeris.transmit_ns,
    )


def test_rtklib_reads_our_records_across_the_end_of_a_week(tmp_path):
    sunday = gst.from_calendar(2024, 2, 4)
    messages = [broadcast(toe_ns=sunday + k * gst.MINUTE, iodnav=k % 1024) for k in range(-2, 3)]
    with RinexWriter(tmp_path / "a.rnx") as writer:
        writer.write(*messages)
    assert rtklib.worst_miss_m(rtklib.read_rinex(tmp_path / "a.rnx"), messages) < 1e-3
    assert "6.048000000000E+05" in format_record(messages[1])  # sent in the week after its toe


@pytest.mark.parametrize(
    "name", ["ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "BRUX00BEL_R_20240920000_01D_EN.rnx.gz"]
)
def test_positions_equal_rtklibs_on_real_broadcasts(data, tmp_path, name):
    (plain := tmp_path / "real.rnx").write_bytes(gzip.decompress((data / "nav" / name).read_bytes()))
    ours = read_rinex(data / "nav" / name)
    assert len(ours) > 1500
    assert rtklib.worst_miss_m(rtklib.read_rinex(plain), ours) < 1e-3


def test_version_4_gives_every_galileo_ephemeris_and_nothing_else(data):
    path = data / "nav/KMS300DNK_R_20221591000_01H_MN.rnx.gz"
    marks = [line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    listed = [
        (mark[2], mark[3] == "FNAV") for mark in marks if mark[:2] == [">", "EPH"] and mark[2][0] == "E"
    ]
    assert [(e.satellite, e.source == 258) for e in read_rinex(path)] == listed


@pytest.mark.parametrize(
    "body",
    [
        RECORD.replace("E+", "D+").replace("E-", "d-"),
        GLONASS + RECORD + GLONASS,
        RECORD + RECORD,
        RECORD.replace("E05", "E 5"),
        RECORD.replace("\n", "   \n\n"),
        RECORD.replace("2.299000000000E+03", "1.275000000000E+03"),  # GST's own week
        RECORD + HEADER + RECORD,
        "> STO E   IFNV\n    2024 02 03 00 00 00 GAUT\n     1.0\n> EPH E05 FNAV\n" + RECORD,
    ],
)
def test_forms_that_receivers_write_give_the_same_record(body):
    assert body != RECORD
    assert parse_rinex(HEADER + body, "x") == CLEAN


@pytest.mark.parametrize("unknown", [" 9.999000000000E+08", " 0.000000000000E+00"])
def test_a_transmission_time_may_be_unknown(unknown):
    (ephemeris,) = parse_rinex(HEADER + RECORD[:-20] + unknown + "\n", "x")
    assert ephemeris == replace(CLEAN[0], transmit_ns=None)


def test_a_blank_last_line_is_an_unknown_transmission_time():
    blank = RECORD[:-20] + "\n"
    assert [e.transmit_ns for e in parse_rinex(HEADER + blank + RECORD, "x")] == [None, NOON + gst.MINUTE]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + RECORD[:-3], "line 11: a number is cut short"),
        (HEADER + RECORD[:243], "line 4: the record is cut short, at 3 of 8 lines"),
        (HEADER + RECORD + GLONASS[:-5], "line 15: the file is cut short"),
        (HEADER[:162], "no END OF HEADER"),
        (HEADER + RECORD.replace("7.0000", "7.O000"), "line 5: iodnav '7.O0"),
        (HEADER.replace("3.04", "1.00"), "RINEX 1.00"),
        (HEADER.replace("N: GNSS NAV DATA", "OBSERVATION DATA"), "type 'O'"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, cause):
    with pytest.raises(RingnavError, match=cause):
        parse_rinex(text, "x")


@pytest.mark.parametrize("lost", [0, 1, 30, len(RECORD) - 1, 2 * len(RECORD) + 100])
def test_appending_goes_on_after_the_last_whole_record(tmp_path, lost):
    full = HEADER + RECORD + RECORD.replace("E05", "E06")
    (path := tmp_path / "a.rnx").write_text(full[: len(full) - lost])
    with RinexWriter(path, append=True) as writer:
        writer.write(broadcast("E07"))
    kept = ["E05", "E06"][: max(0, 2 + -lost // len(RECORD))]
    assert [e.satellite for e in read_rinex(path)] == [*kept, "E07"]


def test_appending_leaves_somebody_elses_file_alone(tmp_path):
    (path := tmp_path / "a.rnx").write_text("my notes\n")
    with pytest.raises(RingnavError, match="not a RINEX file that ringnav wrote"):
        RinexWriter(path, append=True)
    assert path.read_text() == "my notes\n"


def run_header(clocks):
    return RunHeader(NOON, gst.MINUTE, 1, (whole(),), (), Settings(clocks=clocks), service=SERVICE)


def test_whole_messages_are_followed_by_their_twins_and_rtklib_keeps_both(tmp_path):
    for satellite in ("E01", "E02"):
        with RinexWriter(path := tmp_path / "a.rnx", append=True, header=run_header("estimated")) as writer:
            writer.write(whole(satellite))
    assert [(e.satellite, e.source) for e in read_rinex(path)] == [
        (satellite, source) for satellite in ("E01", "E02") for source in (258, 517)
    ]
    assert read_service_data(path) == SERVICE
    theirs = [record.f0 for record in rtklib.read_rinex(path) if record.code == 517]
    assert theirs == pytest.approx([inav_twin(whole()).af0] * 2, rel=1e-12, abs=0)


@pytest.mark.parametrize("header", [None, run_header("synchronised")])
def test_the_headers_date_is_that_of_the_data(tmp_path, header):
    with RinexWriter(tmp_path / "a.rnx", header=header) as writer:
        writer.write(broadcast())
        writer.write(broadcast(toe_ns=NOON + gst.HOUR))
    assert (tmp_path / "a.rnx").read_text().splitlines()[1][40:] == "20240203 115942 UTC PGM / RUN BY / DATE "
    assert len(read_rinex(tmp_path / "a.rnx")) == 2


def test_a_full_disk_leaves_whole_records_and_writing_can_go_on(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with RinexWriter(path := tmp_path / "a.rnx") as writer:
        writer.write(broadcast("E01"))
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + len(RECORD) + 100, limits[1]))
        try:
            with pytest.raises(OSError, match=r"a\.rnx"):
                writer.write(broadcast("E02"), broadcast("E03"))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert [e.satellite for e in read_rinex(path)] == ["E01"]
        writer.write(broadcast("E04"))
    assert [e.satellite for e in read_rinex(path)] == ["E01", "E04"]


def test_equal_messages_give_equal_bytes():
    assert format_record(broadcast(cic=-0.0)) == format_record(broadcast(cic=0.0))
