import gzip
from dataclasses import replace

import pytest

from navcore import gst
from navcore.formats.files.rinex_header import header_line
from navcore.formats.messages.rinex import format_record, header_text
from navcore.formats.navigation import read_ephemerides, read_service_data, write_ephemerides
from navcore.message import fnav
from navcore.message.service import ServiceData
from ringnav.offline.conversion import convert
from tests import rtklib
from tests.broadcasts import NOON, SERVICE, broadcast, whole

RECORD = format_record(broadcast())


def service_of(tmp_path, text, time_ns=None):
    (tmp_path / "a.rnx").write_text(text)
    return read_service_data(tmp_path / "a.rnx", time_ns)


@pytest.mark.parametrize("name", ["a.rnx", "a.fnav"])
@pytest.mark.parametrize("service", [SERVICE, ServiceData(ai0=40.0, leap_s=18), None])
def test_service_data_comes_back_and_what_is_unknown_stays_so(tmp_path, name, service):
    write_ephemerides(tmp_path / name, [whole()], service)
    leap_seconds_alone = ServiceData(leap_s=18) if name == "a.fnav" else None  # page 4 cannot leave them out
    assert read_service_data(tmp_path / name) == (service or leap_seconds_alone)


def test_rtklib_decodes_the_ionosphere_and_utc_from_our_pages():
    ionosphere, utc = rtklib.read_page_service(fnav.encode_pages(whole(), replace(SERVICE, region_flags=5)))
    assert ionosphere == pytest.approx([SERVICE.ai0, SERVICE.ai1, SERVICE.ai2, 5], rel=1e-12)
    assert utc[:2] == pytest.approx([SERVICE.utc_a0_s, SERVICE.utc_a1], rel=1e-12, abs=0)
    assert utc[2:] == [6 * 86_400, 2299 % 256, 18, 2321 % 256, 1, 19]


LEAP, GPS = ("leap_s", "next_leap_s", "leap_week", "leap_day"), ("gps_hour", "gps_a0_s", "gps_a1", "gps_week")
NOT_VALID = [255, -1, -1, 63]


def page_4(service, names, toe_ns=NOON):
    counts = fnav.decode_page(fnav.encode_pages(whole(toe_ns=toe_ns), service)[3])
    return [counts[name] for name in names]


@pytest.mark.parametrize("service", [None, ServiceData(), ServiceData(ai0=40.0), ServiceData(leap_s=16)])
def test_pages_have_the_true_leap_seconds_and_no_gps_offset_that_is_unknown(service):
    assert page_4(service, LEAP + GPS) == [18, 18, 137, 7, *NOT_VALID]


@pytest.mark.parametrize(
    ("given", "time", "sent"),
    [
        ((17, 18, "2016-12-31"), "2016-12-31T23:00", [17, 18]),
        ((17, 18, "2016-12-31"), "2017-01-01T00:01", [18, 18]),
        ((17, None, None), "2017-01-02", [18, 18]),
        ((37, None, None), "2030-01-01", [18, 18]),
        ((18, 19, "2029-12-31"), "2030-01-02", [19, 19]),  # later than our own table
    ],
)
def test_leap_seconds_follow_the_time_of_the_page(given, time, sent):
    service = ServiceData(
        leap_s=given[0], next_leap_s=given[1], next_leap_ns=given[2] and gst.instant(given[2])
    )
    assert page_4(service, LEAP[:2], gst.instant(time)) == sent


def test_offsets_that_are_carried_over_expire():
    names = (*GPS, "utc_a0_s", "utc_a1")
    assert page_4(SERVICE, names, NOON + 6 * gst.DAY) == [0, 88, -10, 2300 % 64, -1, 1]
    for days in (8, 180, 64 * 7, -30):
        assert page_4(SERVICE, names, NOON + days * gst.DAY) == [*NOT_VALID, 0, 0]


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("GPGA -2.9103830457E-11-4.440892099E-16 313200 2304", "marked as not valid"),
        ("GAGP -2.9103830457E-11-4.440892099E-16 918000   63", "marked as not valid"),
        ("GAGP  0.0000000000E+00 0.000000000E+00 518400 2299", "marked as not valid"),
        ("GAGP  2.5611370802E-09-4.440892099E-15 518400 2235", "more than 7 days from its reference time"),
    ],
)
def test_a_gps_offset_that_is_not_valid_is_noted_and_stays_so(tmp_path, caplog, line, note):
    first, rest = header_text(NOON).split("\n", 1)
    service = service_of(tmp_path, f"{first}\n{header_line(line, 'TIME SYSTEM CORR')}{rest}{RECORD}")
    assert page_4(service, GPS) == NOT_VALID and note in caplog.text


def test_stale_leap_seconds_are_noted_and_mended(tmp_path, caplog):
    assert service_of(tmp_path, header_text(NOON, ServiceData(leap_s=16)) + RECORD).leap_s == 18
    assert "it gives 16 leap seconds, but 18 held" in caplog.text


def test_each_of_several_joined_days_has_its_own_header_and_pages_keep_them(tmp_path):
    days = SERVICE, replace(SERVICE, ai0=50.0)
    times_ns = NOON, NOON + gst.DAY
    texts = [
        header_text(t, day) + format_record(whole(toe_ns=t)) for t, day in zip(times_ns, days, strict=True)
    ]
    assert [service_of(tmp_path, "".join(texts), t).ai0 for t in times_ns] == [122.75, 50.0]
    convert(tmp_path / "a.rnx", tmp_path / "a.fnav")
    assert read_service_data(tmp_path / "a.fnav", NOON + gst.DAY + gst.HOUR).ai0 == 50.0


def test_a_page_that_withdraws_the_gps_offset_ends_the_one_before(tmp_path):
    for name, service, toe_ns in (("a.fnav", SERVICE, NOON), ("b.fnav", None, NOON + gst.HOUR)):
        write_ephemerides(tmp_path / name, [whole(toe_ns=toe_ns)], service)
    text = (tmp_path / "a.fnav").read_text() + (tmp_path / "b.fnav").read_text()
    found = [service_of(tmp_path, text, NOON + minutes * gst.MINUTE).gps_reference_ns for minutes in (30, 90)]
    assert found == [SERVICE.gps_reference_ns, None]


def test_real_pages_are_made_again_to_the_bit_at_their_own_seconds(data, tmp_path):
    dump = data / "fnav/046r_galfnav.txt.gz"
    write_ephemerides(tmp_path / "a.fnav", read_ephemerides(dump), read_service_data(dump))
    real, ours = (
        {(line.split()[1], line.split()[2]): line.split()[5] for line in text.splitlines()}
        for text in (gzip.decompress(dump.read_bytes()).decode(), (tmp_path / "a.fnav").read_text())
    )
    shared = ours.keys() & real.keys()
    assert len(shared) > 160 and all(
        int(ours[key][:2], 16) >> 2 == int(real[key][:2], 16) >> 2 for key in shared
    )
    same = {int(ours[key][:2], 16) >> 2 for key in shared if ours[key] == real[key]}
    # A new IODnav may begin with any page, and satellites are uploaded at different times.
    assert same == {1, 2, 3, 4} and sum(ours[key] == real[key] for key in shared) > len(shared) / 2


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ESBC00DNK_R_20201770000_01D_MN", (28.25, -9.3132257462e-10, 2.357410267e-09, "2020-06-25")),
        ("KMS300DNK_R_20221591000_01H_MN", (78.5, -1.862645149231e-09, 3.201421350241e-09, "2022-06-08")),
    ],
)
def test_real_files_of_versions_3_and_4(data, name, expected):
    s = read_service_data(data / f"nav/{name}.rnx.gz")
    assert (s.ai0, s.utc_a0_s, s.gps_a0_s) == pytest.approx(expected[:3], rel=1e-9, abs=0)
    assert s.utc_reference_ns == s.gps_reference_ns == gst.instant(expected[3]) and s.leap_s == 18


@pytest.mark.parametrize(
    "changes",
    [
        {"GAGP": "GPGA"},
        {" 2299 ": " 1275 ", " 2300 ": " 1276 "},  # GST's weeks
        {" 2299 ": "  251 ", " 2300 ": "   60 ", "  2321": "    17"},  # as they were sent
        {"E+0": "D+0", "E-": "d-"},
        {"3.04": "2.12"},
    ],
)
def test_headers_as_others_write_them(tmp_path, changes):
    text = header_text(NOON, SERVICE)
    for ours, theirs in changes.items():
        assert ours in text
        text = text.replace(ours, theirs)
    assert service_of(tmp_path, text + RECORD) == SERVICE


def test_other_systems_lines_are_not_galileos(tmp_path):
    text = (
        header_text(NOON, SERVICE).replace("GAL  ", "GPSA ").replace("GAUT", "GPUT").replace("GAGP", "GLGP")
    )
    text = text.replace("     1   ", "     1BDS")
    assert service_of(tmp_path, text + RECORD) is None


def test_of_several_records_the_one_in_force_is_taken(tmp_path):
    records = "".join(
        f"> ION E01 IFNV\n    2024 02 03 {hour} 00 00{hour:19.12E}{0:19.12E}{0:19.12E}\n    {3:19.12E}\n"
        for hour in (14, 10, 12)
    )
    text = header_text(NOON).replace("3.04", "4.00") + records + "> EPH E05 FNAV\n" + RECORD
    found = [
        service_of(tmp_path, text, time_ns) for time_ns in (NOON - gst.HOUR, NOON + gst.HOUR, NOON - gst.DAY)
    ]
    assert found == [ServiceData(ai0=ai0, region_flags=3) for ai0 in (10, 12, 10)]


@pytest.mark.parametrize(("ai0", "cause"), [("9.0000E+02", "does not fit its 11 bits"), ("*" * 10, "number")])
def test_a_bad_line_is_reported_and_spoils_no_other(tmp_path, caplog, ai0, cause):
    text = header_text(NOON, SERVICE).replace("1.2275E+02", ai0)
    assert service_of(tmp_path, text + RECORD) == replace(SERVICE, ai0=0, ai1=0, ai2=0)
    assert "line 3" in caplog.text and cause in caplog.text


def test_version_2_for_galileo_alone_uses_the_labels_of_gps(tmp_path):
    lines = [
        header_line(f"{'2.11':>9}{'':11}E: GALILEO NAV DATA", "RINEX VERSION / TYPE"),
        header_line("    0.1228D+03  0.0000D+00  0.0000D+00  0.0000D+00", "ION ALPHA"),
        header_line(f"   {2.0**-30:19.12E}{0:19.12E}{518400:9d}{2299:9d}", "DELTA-UTC: A0,A1,T,W"),
        header_line("", "END OF HEADER"),
    ]
    expected = ServiceData(ai0=122.75, utc_a0_s=2.0**-30, utc_reference_ns=NOON - 12 * gst.HOUR)
    assert service_of(tmp_path, "".join(lines) + RECORD) == expected
