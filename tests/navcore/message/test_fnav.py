import gzip
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from navcore import gst
from navcore.constants import SEMICIRCLE
from navcore.errors import RingnavError
from navcore.formats.navigation import read_ephemerides, write_ephemerides
from navcore.message import fnav, packing
from tests import rtklib
from tests.broadcasts import NOON, broadcast, broadcasts

DUMP = "fnav/046r_galfnav.txt.gz"
SUBFRAME_START = NOON + 100 * gst.SECOND


def assembled(pages, step_ns=fnav.PAGE_NS):
    assembler = fnav.Assembler()
    results = (assembler.add(fnav.decode_page(page), k * step_ns) for k, page in enumerate(pages))
    return [ephemeris for ephemeris in results if ephemeris]


def test_the_crc_has_its_published_check_value():
    assert packing.crc24q(b"123456789") == 0xCDE703


@given(broadcasts())
def test_pages_decode_to_what_was_encoded(ephemeris):
    (back,) = assembled(fnav.encode_pages(ephemeris))
    assert back == replace(ephemeris, transmit_ns=back.transmit_ns)
    assert 0 <= back.transmit_ns - ephemeris.transmit_ns < 50 * gst.SECOND
    assert back.transmit_ns % (50 * gst.SECOND) == 0


@given(broadcasts())
def test_rtklib_gets_our_position_from_our_pages(ephemeris):
    assert rtklib.worst_miss_m([rtklib.read_pages(fnav.encode_pages(ephemeris))], [ephemeris]) < 1e-3


@given(st.integers(0, 3), st.integers(0, 237))
def test_any_wrong_bit_fails_the_crc(page, bit):
    damaged = int.from_bytes(fnav.encode_pages(broadcast())[page]) ^ 1 << (247 - bit)
    assert fnav.decode_page(damaged.to_bytes(31)) is None


def test_pages_of_different_iodnav_are_never_combined():
    old, new = broadcast(iodnav=1023), broadcast(iodnav=0, crc=0.0, transmit_ns=SUBFRAME_START)
    old_pages, new_pages = fnav.encode_pages(old), fnav.encode_pages(new)
    assert assembled(old_pages[:2] + new_pages[2:]) == []
    assert assembled(old_pages[:2] + new_pages[2:] + new_pages[:2]) == [new]


def test_pages_do_not_wait_for_their_iodnav_to_come_round_again():
    assert assembled(fnav.encode_pages(broadcast()), step_ns=2 * gst.HOUR) == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"crc": 1024.0}, "crc = 1024 does not fit its 16 bits"),
        ({"satellite": "E64"}, "only E01 to E63"),
        ({"toe_ns": NOON + gst.SECOND}, "toe is not a whole minute"),
        ({"iodnav": 1024}, "IODnav 1024"),
    ],
)
def test_a_value_that_does_not_fit_is_refused_and_never_wraps(changes, cause):
    with pytest.raises(RingnavError, match=cause):
        fnav.encode_pages(replace(broadcast(), **changes))


def test_an_angle_of_half_a_turn_is_the_same_angle():
    assert assembled(fnav.encode_pages(broadcast(m0=SEMICIRCLE)))[0].m0 == -SEMICIRCLE


def test_trouble_on_another_signal_stays_unhealthy():
    assert not assembled(fnav.encode_pages(broadcast(health=0b110, source=517)))[0].healthy


def test_a_real_dump_gives_the_receivers_44_records(data, cli, tmp_path):
    assert cli("convert", data / DUMP, tmp_path / "out.rnx").returncode == 0
    ours = read_ephemerides(tmp_path / "out.rnx")
    # The receiver logs when it had all the pages, and we when the first began.
    theirs = {replace(e, transmit_ns=None) for e in read_ephemerides(data / "fnav/046r_rnx.nav.gz")}
    assert len(ours) == 44
    for ephemeris in ours:
        (match,) = (
            e
            for e in theirs
            if (e.satellite, e.iodnav, e.source) == (ephemeris.satellite, ephemeris.iodnav, 258)
        )
        assert packing.to_counts(ephemeris) == packing.to_counts(match)
        assert (ephemeris.toe_ns, ephemeris.toc_ns) == (match.toe_ns, match.toc_ns)
        assert ephemeris.parameters == pytest.approx(match.parameters, rel=1e-12, abs=0)


def test_real_ephemerides_encode_to_the_bits_that_the_satellites_sent(data, tmp_path):
    def ephemeris_bits(line):
        """A page's data without its time of sending, and without what is not the ephemeris."""
        fields = line.split()
        bits = f"{int(fields[5], 16):0256b}"
        kept = {1: bits[:102] + bits[143:155] + bits[187:214], 2: bits[:182], 3: bits[:174] + bits[206:214]}
        return fields[2], kept.get(int(bits[:6], 2), bits[:48] + bits[209:214])

    write_ephemerides(tmp_path / "again.fnav", read_ephemerides(data / DUMP))
    ours = set(map(ephemeris_bits, (tmp_path / "again.fnav").read_text().splitlines()))
    with gzip.open(data / DUMP, "rt") as real:
        assert len(ours) == 4 * 44
        assert ours <= set(map(ephemeris_bits, real))


def test_a_dump_reports_a_damaged_page_and_keeps_the_rest(tmp_path, caplog):
    write_ephemerides(path := tmp_path / "pages.fnav", [broadcast("E01"), broadcast("E02")])
    lines = path.read_text().splitlines()
    lines[2] = lines[2][:-30] + "0" * 30
    path.write_text("\n".join(reversed(lines)))
    assert read_ephemerides(path) == [broadcast("E02", transmit_ns=SUBFRAME_START)]
    assert "line 6: the page fails its CRC" in caplog.text
