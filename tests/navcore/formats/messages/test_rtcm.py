from dataclasses import replace

import pytest
from hypothesis import given
from pyrtcm import RTCMReader

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.messages.rtcm import encode_1045, parse_rtcm
from navcore.message import packing
from tests import rtklib
from tests.broadcasts import broadcast, broadcasts


@given(broadcasts())
def test_a_frame_decodes_to_what_was_encoded(ephemeris):
    assert parse_rtcm(encode_1045(ephemeris), "x") == [replace(ephemeris, transmit_ns=None)]


@given(broadcasts())
def test_pyrtcm_reads_every_field_of_our_1045(e):
    message = RTCMReader.parse(encode_1045(e))
    week, toe_s = gst.week_and_seconds(e.toe_ns)
    assert (message.identity, message.DF252, message.DF289) == ("1045", int(e.satellite[1:]), week - 1024)
    assert (
        e.iodnav,
        toe_s,
        e.health,
    ) == (message.DF290, message.DF304, message.DF314 << 4 | message.DF315 << 3)
    semicircles = {
        "idot": 292,
        "delta_n": 298,
        "m0": 299,
        "omega0": 306,
        "i0": 308,
        "omega": 310,
        "omega_dot": 311,
    }
    plain = {"af2": 294, "af1": 295, "af0": 296, "crs": 297, "cuc": 300, "e": 301, "cus": 302, "sqrt_a": 303}
    plain |= {"cic": 305, "cis": 307, "crc": 309, "bgd_e5a_s": 312}
    for fields, unit in ((semicircles, 3.1415926535898), (plain, 1)):
        for name, number in fields.items():
            assert getattr(message, f"DF{number}") * unit == pytest.approx(getattr(e, name), rel=1e-14, abs=0)


@given(broadcasts())
def test_rtklib_gets_our_position_from_our_1045(ephemeris):
    records = rtklib.read_rtcm(encode_1045(ephemeris), ephemeris.transmit_ns)
    assert rtklib.worst_miss_m(records, [ephemeris]) < 1e-3


def test_the_real_1045_survives_a_round_trip_through_rinex(data, cli, tmp_path):
    capture = data / "rtcm/NTRIP-USCL00CHL0.rtcm3"
    with capture.open("rb") as stream:
        (real,) = (raw for raw, message in RTCMReader(stream) if message.identity == "1045")
    assert (
        "33 messages other than 1045 and 1046 are left out"
        in cli("convert", capture, tmp_path / "a.rnx").stderr
    )
    assert cli("convert", tmp_path / "a.rnx", tmp_path / "b.rtcm3").returncode == 0
    assert (tmp_path / "b.rtcm3").read_bytes() == real


def test_a_capture_may_start_and_end_inside_a_frame(caplog):
    frames = [encode_1045(broadcast(f"E0{k}")) for k in (1, 2, 3)]
    assert [e.satellite for e in parse_rtcm(b"".join(frames)[20:-9], "x")] == ["E02"]
    assert "107 such bytes are left out" in caplog.text


def test_a_1045_of_zeros_is_reported(caplog):
    frame = b"\xd3\x00\x3e" + (1045 << 484).to_bytes(62)
    assert parse_rtcm(frame + packing.crc24q(frame).to_bytes(3), "x") == []
    assert "no possible orbit" in caplog.text


def test_a_file_of_false_starts_is_refused_early():
    with pytest.raises(RingnavError, match="too many frames fail their CRC"):
        parse_rtcm(b"\xd3\x03" * 100_000, "x")
