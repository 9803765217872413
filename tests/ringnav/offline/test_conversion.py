from dataclasses import replace

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.navigation import read_ephemerides, read_service_data, write_ephemerides
from navcore.formats.products.sp3 import read_sp3
from navcore.message import packing
from navcore.message.inav import as_fnav, inav_twin
from ringnav.offline.conversion import convert
from tests.broadcasts import NOON, SERVICE, broadcast, whole
from tests.simulated import REAL_DAY

MESSAGES = [broadcast("E01", af0=2.0**-12), broadcast("E36", iodnav=0, health=16, sisa_m=None)]


@pytest.mark.parametrize("first", [".rnx", ".rtcm3.gz", ".FNAV"])
@pytest.mark.parametrize("second", [".rnx", ".rtcm3", ".fnav.gz"])
def test_every_bit_survives_between_any_two_message_formats(tmp_path, first, second):
    write_ephemerides(tmp_path / f"a{first}", MESSAGES)
    nameless = (tmp_path / f"a{first}").rename(tmp_path / "download")
    assert convert(nameless, tmp_path / f"b{second}") == "2 Galileo ephemerides"
    back = read_ephemerides(tmp_path / f"b{second}")
    assert [(e.toe_ns, packing.to_counts(e)) for e in back] == [
        (NOON, packing.to_counts(e)) for e in MESSAGES
    ]


def test_sp3_holds_what_a_receiver_has_and_a_gap_where_it_has_nothing(tmp_path):
    first = broadcast()
    later = (replace(first, transmit_ns=NOON + k * gst.HOUR, health=h, crs=0.0) for k, h in ((1, 16), (2, 0)))
    write_ephemerides(tmp_path / "a.rnx", messages := [first, *later])
    convert(tmp_path / "a.rnx", tmp_path / "a.sp3", interval="10m")
    orbits = read_sp3(tmp_path / "a.sp3")
    assert (tmp_path / "a.sp3").read_text()[32:39] == "      6"  # the count that Orekit insists on
    assert ((orbits.times_ns - NOON) // gst.MINUTE).tolist() == list(range(10, 121, 10))
    expected_m = np.vstack(
        [
            first.position(orbits.times_ns[:5]),
            np.full((6, 3), np.nan),
            messages[2].position(orbits.times_ns[-1]),
        ]
    )
    np.testing.assert_allclose(orbits.positions_m[:, 0], expected_m, rtol=0, atol=5.1e-4)


def test_messages_fitted_to_real_orbits_keep_to_a_centimetre(data, tmp_path):
    convert(data / REAL_DAY, tmp_path / "fitted.rnx")
    score = ringnav.score(tmp_path / "fitted.rnx", data / REAL_DAY, skip="0")
    assert score["sisre_orb_m"] < 0.01 and score["availability"] > 0.99 and score["within_3_sisa"] == 1


def test_inav_records_go_to_rinex_but_not_to_fnav_unasked(tmp_path, cli):
    write_ephemerides(tmp_path / "a.rnx", [broadcast(), broadcast("E06", source=517)])
    assert convert(tmp_path / "a.rnx", tmp_path / "b.rnx") == "2 Galileo ephemerides"
    assert convert(tmp_path / "a.rnx", tmp_path / "b.fnav", "all") == "2 Galileo ephemerides"
    done = cli("convert", tmp_path / "a.rnx", tmp_path / "b.rtcm3")
    assert "Wrote 1 Galileo ephemeris" in done.stdout and "1 records of another message type" in done.stderr


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("b.txt", "must end in one of .rnx"),
        ("b.csv", "is a RINEX file, and a range log is needed"),
        ("a.rnx", "is the input too"),
        ("b.rtcm3", "E77 .* can name only E01 to E63"),
    ],
)
def test_a_refused_conversion_writes_nothing(tmp_path, target, cause):
    write_ephemerides(tmp_path / "a.rnx", [broadcast(), broadcast("E77")])
    with pytest.raises(RingnavError, match=cause):
        convert(tmp_path / "a.rnx", tmp_path / target)
    assert [path.name for path in tmp_path.iterdir()] == ["a.rnx"]


def test_an_sp3_file_begins_with_the_first_position(tmp_path):
    late = broadcast(toe_ns=NOON + gst.HOUR)
    write_ephemerides(tmp_path / "a.rnx", [broadcast(health=16), late])
    assert convert(tmp_path / "a.rnx", tmp_path / "a.sp3") == "12 epochs of 1 satellites"
    orbits = read_sp3(tmp_path / "a.sp3")
    assert orbits.times_ns[0] == NOON + 65 * gst.MINUTE and np.isfinite(orbits.positions_m).all()
    assert orbits.clocks is None


def test_clocks_go_to_sp3_as_those_of_e1_and_e5a_and_come_back_when_asked_for(tmp_path):
    write_ephemerides(tmp_path / "a.rnx", [inav_twin(whole()), inav_twin(broadcast("E06"))])
    convert(tmp_path / "a.rnx", tmp_path / "a.sp3", "inav", "10m")
    clocks = read_sp3(tmp_path / "a.sp3").clocks
    assert clocks.offsets_s[:, 0] == pytest.approx(whole().clock(clocks.times_ns, False), abs=1e-12)
    for asked in (False, True):
        convert(tmp_path / "a.sp3", tmp_path / "b.rnx", clocks=asked)
        e05, e06 = read_ephemerides(tmp_path / "b.rnx")[:2]
        assert (e05.has_clock, e05.healthy, e06.has_clock, e06.healthy) == (asked, True, False, not asked)
    assert e05.clock(e05.transmit_ns) == pytest.approx(whole().clock(e05.transmit_ns), abs=5e-11)


def test_service_data_goes_from_rinex_to_pages_and_back(tmp_path):
    write_ephemerides(tmp_path / "a.rnx", [whole()], SERVICE)
    convert(tmp_path / "a.rnx", tmp_path / "b.fnav")
    convert(tmp_path / "b.fnav", tmp_path / "c.rnx")
    assert read_service_data(tmp_path / "c.rnx") == SERVICE


def test_inav_goes_to_rtcm_as_1046_and_to_pages_with_the_clock_of_fnav(tmp_path):
    write_ephemerides(tmp_path / "a.rnx", [whole(), inav_twin(whole(iodnav=8))])
    for name, sources in (("b.rtcm3", [258, 517]), ("b.fnav", [258, 258])):
        convert(tmp_path / "a.rnx", tmp_path / name, "all")
        back = read_ephemerides(tmp_path / name)
        assert [(e.source, as_fnav(e).af0) for e in back] == [(source, whole().af0) for source in sources]
