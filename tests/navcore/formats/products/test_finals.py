import gzip
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navcore import gst
from navcore.earth.table import EarthTable
from navcore.errors import RingnavError
from navcore.formats.products.finals import measured_history, read_finals
from tests.finals import finals_text

ARCSECOND = math.radians(1 / 3600)
# A leap second ended 2016, whose last day is MJD 57753.
ROWS = [(0.08 - 0.002 * k, -0.003 + 0.001 * k, -0.4050 - 0.001 * k + (k > 2)) for k in range(6)]
TEXT = finals_text(57751, ROWS, measured=4)
LINES = TEXT.splitlines()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("finals") / "finals.txt"

    def attempt(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_finals(path)

    return attempt


def test_rows_are_at_midnight_of_utc_and_a_leap_second_leaves_no_step(read):
    table = read(TEXT)
    assert table.first_ns == gst.from_calendar(2016, 12, 29, second=17)
    assert table.measured_until_ns == table.first_ns + 3 * gst.DAY
    np.testing.assert_allclose(table.rows[:, :2] / ARCSECOND, np.array(ROWS)[:, :2], atol=1e-9)
    np.testing.assert_allclose(table.ut1_minus_gst_s, -17.405 - 0.001 * np.arange(6), atol=1e-9)
    assert EarthTable.from_body(table.body()) == table


def test_a_prediction_from_before_a_leap_second_was_announced_has_no_step_either(read):
    unaware = finals_text(57751, [(x, y, ut1_s - (ut1_s > 0)) for x, y, ut1_s in ROWS], measured=4)
    np.testing.assert_allclose(read(unaware).rows, read(TEXT).rows, atol=1e-9)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TEXT.encode()),
        "Bulletin A, week 52\n# x 0.123456\n\n" + TEXT + "17 1 4 57757.00" + " " * 170,
        "\n".join("  " + "\t".join(line.split()) for line in LINES).lower(),
        "\n".join([*LINES[::-1], *LINES[:2]]),
    ],
    ids=["Windows", "gzip", "title and empty rows", "retyped", "reversed and repeated"],
)
def test_a_file_however_saved_gives_the_same_table(read, saved):
    assert read(saved) == read(TEXT)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("\n".join(LINES[:2] + LINES[3:]), "line 3: the days between MJD 57752 and 57754 are missing"),
        (TEXT + LINES[1].replace("0.078000", "0.078100"), "line 7: MJD 57752 has other values on line 2"),
        (TEXT.replace("0.076000", "0.760000"), "line 3: the Earth cannot move so far"),
        (TEXT.replace(".", ","), "fewer than two days"),
        ("MJD;x_pole\n57751;0.080000\n", "line 2: '57751;0.080000' is not a whole row"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(read, text, complaint):
    with pytest.raises(RingnavError, match=complaint):
        read(text)


@pytest.mark.parametrize("row", [0, 1, 2, 9, 18, 19])
@pytest.mark.parametrize(("column", "error"), [(2, 0.01), (2, -0.01), (2, 0.002), (2, 1.0), (0, 0.01)])
def test_one_row_that_the_earth_cannot_reach_is_named(read, row, column, error):
    rows = np.array([(0.1 + 0.002 * k, 0.3, 0.2 - 0.001 * k + 0.001 * math.sin(k / 2.2)) for k in range(20)])
    read(finals_text(60316, rows, measured=5))
    rows[row, column] += error
    with pytest.raises(RingnavError, match=f"line {row + 1}: the Earth cannot move .* of MJD {60316 + row} "):
        read(finals_text(60316, rows, measured=5))


def test_a_step_is_named_where_it_begins(read):
    with pytest.raises(RingnavError, match=r"line 11: .* UT1 − UTC of MJD 60326 is wrong, or two issues"):
        read(finals_text(60316, [(0.1, 0.3, 0.004 * (k >= 10)) for k in range(20)], measured=5))


@given(st.integers(0, len(TEXT)))
def test_a_cut_file_gives_only_whole_rows_or_a_refusal(read, length):
    try:
        rows = read(TEXT[:length]).rows
    except RingnavError:
        return
    assert (rows == read(TEXT).rows[: len(rows)]).all()


@settings(max_examples=150)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 9),
    st.sampled_from([b"\n", b"nan", b"9" * 30]) | st.binary(max_size=2),
)
def test_a_damaged_file_is_read_as_a_possible_earth_or_refused_in_one_line(read, start, length, piece):
    try:
        table = read(TEXT[:start].encode() + piece + TEXT[start + length :].encode())
    except RingnavError as error:
        assert str(error).isprintable() and "finals.txt" in str(error)
    else:
        assert EarthTable.from_body(table.body()) == table


def test_the_history_holds_no_prediction_and_no_leap():
    history = measured_history()
    assert history.last_ns == history.measured_until_ns > gst.from_calendar(2026, 1, 1)
    assert np.abs(np.diff(history.ut1_minus_gst_s)).max() < 0.005
    # Bulletin B has UT1 − UTC = 0.0094752 s on 2023-11-27.
    day = history.between(gst.from_calendar(2023, 11, 27), gst.from_calendar(2023, 11, 27, 1))
    assert day.ut1_minus_gst_s == pytest.approx((0.0094752 - 18,), abs=5e-5)


def test_real_issues_are_measured_up_to_the_day_of_their_name(data):
    for path in sorted(data.glob("earth/finals*")):
        table = read_finals(path)
        assert gst.isoformat(table.measured_until_ns)[:10] in path.name
        assert table.last_ns - table.measured_until_ns > 360 * gst.DAY
