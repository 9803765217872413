"""RINEX navigation files as archives and receivers really have them."""

import gzip
from dataclasses import replace

import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files import text as text_module
from navcore.formats.files.rinex_header import header_line
from navcore.formats.messages.rinex import format_record, header_text, parse_rinex
from navcore.formats.navigation import read_ephemerides, stream_ephemerides
from tests.broadcasts import NOON, whole

HEADER, RECORD = header_text(NOON), format_record(whole())
(CLEAN,) = parse_rinex(HEADER + RECORD, "x")
DATE = "2024 02 03 12 00 00"


def blanked(line, column):
    lines = RECORD.splitlines()
    start = 4 + 19 * column
    lines[line] = (lines[line][:start] + " " * 19 + lines[line][start + 19 :]).rstrip()
    return "\n".join(lines) + "\n"


def version_2(title, start, indent, record=RECORD):
    first, *rest = record.replace("E+", "D+").replace("E-", "D-").splitlines(keepends=True)
    header = header_line(f"     {title}", "RINEX VERSION / TYPE") + header_line("", "END OF HEADER")
    return header + start + first[23:] + "".join(line[4 - indent :] for line in rest)


@pytest.mark.parametrize(
    ("title", "start", "indent"),
    [
        ("2.12           N: GNSS NAV DATA    E: GALILEO", f"E05 {DATE}", 4),
        ("2.12           N: GNSS NAV DATA    E: GALILEO", "E05 24  2  3 12  0  0.0", 4),
        ("2.12           N: GNSS NAV DATA    M: MIXED", "E 5 24  2  3 12  0  0.0", 3),
        ("2.12           N: GNSS NAV DATA    E", " 5 24  2  3 12  0  0.0", 3),
        ("2.11           E: GALILEO NAV DATA", " 5 24 02 03 12 00 00.0", 3),
        ("2.11           L", "05 24  2  3 12  0  0.0", 3),
        ("2.10           GALILEO NAV DATA", " 5 24  2  3 12  0  0.0", 3),
        ("2              NAVIGATION DATA", " 5 24  2  3 12  0  0.0", 3),
    ],
)
def test_version_2_in_each_of_its_layouts(title, start, indent):
    assert parse_rinex(version_2(title, start, indent), "x") == [CLEAN]


def test_a_version_2_file_of_gps_is_not_taken_for_galileos():
    gps = format_record(whole(sqrt_a=5153.6))
    assert (
        parse_rinex(version_2("2.11           N: GPS NAV DATA", " 5 24  2  3 12  0  0.0", 3, gps), "x") == []
    )
    with pytest.raises(RingnavError, match="type 'G'"):
        parse_rinex(version_2("2.11           G: GLONASS NAV DATA", " 5 24  2  3 12  0  0.0", 3), "x")


@pytest.mark.parametrize(
    "date", ["2024 02 03 11 60 00", "2024 02 03 11 59 60", "2024 02 04-12 00 00", "2024  2  3 12  1-60"]
)
def test_date_fields_may_run_over_and_under(date):
    assert parse_rinex(HEADER + RECORD.replace(DATE, date), "x") == [CLEAN]


@pytest.mark.parametrize("date", ["2024 02 03 24 00 00", "2024 02 03 23 60 00"])
@pytest.mark.parametrize("toe_s", [0, 604_800])
def test_the_end_of_a_week_may_be_written_in_either_week(date, toe_s):
    record = RECORD.replace(DATE, date).replace(" 5.616000000000E+05", f"{toe_s:19.12E}")
    (ephemeris,) = parse_rinex(HEADER + record.replace(" 5.616600000000E+05", f"{-30:19.12E}"), "x")
    sunday_ns = NOON + 12 * gst.HOUR
    assert ephemeris == replace(CLEAN, toe_ns=sunday_ns, transmit_ns=sunday_ns - 30 * gst.SECOND)


@pytest.mark.parametrize(
    ("line", "column", "changes", "noted"),
    [
        (0, 3, {}, False),
        (0, 2, {"af1": 0.0}, True),
        (3, 0, {}, False),
        (3, 3, {"cis": 0.0}, True),
        (5, 2, {}, False),
        (6, 0, {"sisa_m": 0.0}, False),
        (6, 3, {"bgd_e5b_s": 0.0}, False),
    ],
)
def test_a_blank_field_is_zero_with_a_note_where_that_matters(caplog, line, column, changes, noted):
    assert parse_rinex(HEADER + blanked(line, column), "x") == [replace(CLEAN, **changes)]
    assert ("is blank" in caplog.text) == noted


def test_a_record_with_a_blank_element_is_left_out_and_the_others_are_kept(caplog):
    assert parse_rinex(HEADER + blanked(1, 3) + RECORD, "x") == [CLEAN]
    assert "line 4: the record is no possible orbit" in caplog.text


@pytest.mark.parametrize("lost", range(1, 8))
@pytest.mark.parametrize("after", ["", RECORD])
def test_a_record_may_lack_its_last_line_and_no_other(lost, after):
    lines = RECORD.splitlines(keepends=True)
    text = HEADER + "".join(lines[:lost] + lines[lost + 1 :]) + after
    if lost == 7:
        assert parse_rinex(text, "x")[0] == replace(CLEAN, transmit_ns=None)
    else:
        with pytest.raises(RingnavError, match="line 4: the record is cut short"):
            parse_rinex(text, "x")


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ((-1, 0, 255, 8192), (None, 0, None, None)),
        ((107, 49, 3, 200), (3.12, 0.49, 0.03, None)),
        ((107, 3.12, 2, 6), (3.12, 3.12, 2, 6)),
        ((1, 2, 6), (1, 2, 6)),
    ],
)
def test_sisa_is_an_index_only_where_it_cannot_be_metres(caplog, written, read):
    records = (format_record(whole(iodnav=k, sisa_m=sisa)) for k, sisa in enumerate(written))
    assert tuple(e.sisa_m for e in parse_rinex(HEADER + "".join(records), "x")) == read
    assert ("SISA 107 is read as an index" in caplog.text) == (107 in written)


@pytest.mark.parametrize(
    ("label", "word", "source"),
    [
        *(("FNAV", word, 258) for word in (0, 256, 258, 517)),
        *(("INAV", word, 517) for word in (0, 512, 258)),
        *(("INAV", 513, 513), ("", 256, 258), ("", 512, 517), ("", 2, 2), ("", 516, 516)),
    ],
)
def test_the_kind_of_message_comes_from_the_label_or_else_from_any_bit(label, word, source):
    title = f"> EPH E05 {label}\n" if label else ""
    assert parse_rinex(HEADER + title + format_record(whole(source=word)), "x")[0].source == source


@pytest.mark.parametrize("saved", [bytes, gzip.compress, lambda raw: raw.replace(b"\n", b"\r\n")])
def test_a_stream_has_the_same_records_and_line_numbers(tmp_path, monkeypatch, saved):
    monkeypatch.setattr(text_module, "_BLOCK", 163)
    text = HEADER + "".join(format_record(whole(iodnav=k)) for k in range(30))
    (path := tmp_path / "a.rnx").write_bytes(saved(text.encode()))
    assert list(stream_ephemerides(path)) == read_ephemerides(path) != []
    path.write_bytes(saved(text.encode()[:-4]))
    with pytest.raises(RingnavError, match="line 243: a number is cut short"):
        list(stream_ephemerides(path))


def test_a_stream_keeps_the_limits_on_a_line_and_on_packing(tmp_path):
    (path := tmp_path / "a.rnx").write_bytes(HEADER.encode() + b"x" * 3_000_000)
    with pytest.raises(RingnavError, match="line 4: longer than the limit"):
        list(stream_ephemerides(path))
    path.write_bytes(gzip.compress(HEADER.encode()) + gzip.compress((b" " * 9999 + b"\n") * 100) * 100)
    with pytest.raises(RingnavError, match="limit of 200 times"):
        list(stream_ephemerides(path))
