from dataclasses import replace

import pytest
from hypothesis import given
from pyrtcm import RTCMReader

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.messages.rtcm import encode_1045, encode_1046, parse_rtcm
from navcore.message import packing
from navcore.message.inav import inav_twin
from tests import rtklib
from tests.broadcasts import NOON, broadcast, broadcasts, whole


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


@pytest.mark.parametrize("health", [0, 16, 8])
def test_a_1046_is_the_twin_for_us_for_pyrtcm_and_for_rtklib(health):
    message = whole(health=health)
    frame, twin = encode_1046(message), inav_twin(message)
    assert parse_rtcm(frame, "x") == [replace(twin, transmit_ns=None)]
    theirs = RTCMReader.parse(frame)
    assert (theirs.identity, theirs.DF296, theirs.DF312, theirs.DF313) == (
        *("1046", twin.af0),
        *(twin.bgd_e5a_s, twin.bgd_e5b_s),
    )
    (record,) = rtklib.read_rtcm(frame, NOON)
    assert (record.svh, record.f0) == (twin.health, pytest.approx(twin.af0, rel=1e-12))
    assert rtklib.worst_miss_m([record], [twin]) < 1e-3


def test_the_real_1046_is_encoded_again_to_the_bit(data):
    capture = data / "rtcm/NTRIP-USCL00CHL0.rtcm3"
    with capture.open("rb") as stream:
        (real,) = (raw for raw, message in RTCMReader(stream) if message.identity == "1046")
    assert [encode_1046(e) for e in parse_rtcm(capture.read_bytes(), "x") if e.source == 517] == [real]


@pytest.mark.parametrize("encode", [encode_1045, encode_1046])
@pytest.mark.parametrize(
    "stream",
    [
        [(-20, 0), (-10, 1), (0, 0)],
        [(-10, 1), (0, 0)],
        [(-20, 0), (-10, 1), (-180, 1), (-30, 1)],
        [(-20, 0), (0, -1), (-10, 0), (10, 0)],
        [(-10, 0), (-10, 1), (10, 0)],
        [(minutes, 0) for minutes in (0, 5000, 10_070, 10, 5010, 10_060)],  # a week, a satellite at a time
        [(minutes, 0) for minutes in (-10, 0, 5000, 10_070, 10_080)],
    ],
)
def test_neighbours_settle_whether_the_week_is_that_of_toe_or_of_sending(caplog, encode, stream):
    """`stream` has each toe in minutes from a week's start, and by how much its week field is off."""
    toes_ns = [2300 * gst.WEEK + minutes * gst.MINUTE for minutes, _ in stream]
    frames = (
        encode(broadcast(toe_ns=t + off * gst.WEEK)) for t, (_, off) in zip(toes_ns, stream, strict=True)
    )
    assert [e.toe_ns for e in parse_rtcm(b"".join(frames), "x")] == list(dict.fromkeys(toes_ns))
    assert ("dated by their neighbours" in caplog.text) == any(off for _, off in stream)
