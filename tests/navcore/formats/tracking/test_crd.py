import pytest

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.errors import RingnavError
from navcore.formats.files.text import read_text
from navcore.formats.tracking.crd import parse_crd
from navcore.formats.tracking.passes import distinct_passes
from tests.ranging_files import CRD

BEFORE_MIDNIGHT, AFTER_MIDNIGHT = (
    gst.instant(t) for t in ("2024-02-03T23:58:20.14Z", "2024-02-04T00:01:40.15Z")
)


def changed(*pairs):
    text = CRD
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    "text",
    [
        CRD,
        CRD.lower(),
        CRD.replace(" ", " \t "),
        changed("CRD 2", "CRD 01", " ILRS", "", " 0 na\n", " 0\n"),
        changed("86300.0 0.14 std 2", "86300.14 0.14 std 0", "100.0 0.15 std 2", "100.075 0.15 std 1"),
        changed("11 100.0", "11 86500.0"),
        changed("2024 2 4 0 2 0", "-1 -1 -1 -1 -1 -1"),
        changed("2024 2 4 0 2 0", "na na na na na na"),
        changed("2024 2 3 23 58 0", "2024 2 3 23 57 60", "2024 2 4 0 2 0", "2024 2 3 24 2 0"),
        changed("2024 2 3 23 58 0", "2024 2 4 0 0 0"),
        changed("H8\nH9\n", ""),
        changed("C0 0 532.000 std", "C0 0 532.000 other"),
        changed("H8", "20 50.0 0.00 na -1 0\n00 a comment\n95 of the station's own\n\nH8"),
        "Some normal points\n" + CRD.rstrip() + CRD,
    ],
    ids=range(14),
)
def test_forms_of_one_pass_across_midnight(text):
    [found] = distinct_passes(parse_crd(text, "x"))
    assert (found.station, found.occupation, found.target) == ("GRZL", "78393402", "galileo201")
    assert [point.time_ns for point in found.points] == [BEFORE_MIDNIGHT, AFTER_MIDNIGHT]
    assert [point.range_m for point in found.points] == [0.07 * LIGHT_SPEED, 0.075 * LIGHT_SPEED]
    assert found.points[0].sigma_m == pytest.approx(0.0009, rel=1e-3)
    assert found.weather == [(gst.instant("2024-02-03T23:56:40Z"), 970.5, 272.0, 47.0)]
    assert found.wavelengths_nm == {"STD": 532.0}


def test_a_leap_second_within_a_pass_is_counted():
    [found] = parse_crd(changed("2024 2 3", "2016 12 31", "2024 2 4", "2017 1 1"), "x")
    assert found.points[1].time_ns - found.points[0].time_ns == 201_010_000_000


def test_flags_and_colours_are_kept_and_a_later_release_holds():
    again = changed("0 0 0 0 1 0 2 0", "1 1 0 0 1 0 2 0", "0.15 std", "0.15 ir", "C0", "C0 0 1064 ir\nC0")
    for text in (CRD + again, again + CRD):
        [found] = distinct_passes(parse_crd(text, "x"))
        assert (found.atmosphere_applied, found.reflector_applied) == (True, False)
        assert found.wavelengths_nm == {"STD": 532.0, "IR": 1064.0}


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("H4 1", "H4 0", "other data than normal points"),
        ("0 2 0\n", "0 1 0\n", "ranges that are not two-way"),
        ("0 2 0\n", "0 2 2\n", "the flag for poor quality"),
        ("970.5", "na", "no weather record"),
    ],
)
def test_a_pass_that_cannot_be_used_is_counted(old, new, reason, caplog):
    assert len(parse_crd(CRD + changed(old, new), "x")) == 1 and f"1 with {reason} (line 14)" in caplog.text
    with pytest.raises(RingnavError, match=f"holds no usable normal point.*{reason}"):
        parse_crd(changed(old, new), "x")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("CRD 2", "CRD 3", "line 1: CRD version '3'"),
        ("H3 galileo201", "00", "line 4: the pass has no H2 or no H3"),
        ("2024 2 3", "2024 13 3", "line 4: '2024 13 3 23 58 0' is not a date"),
        ("0.14 std", "0,14 std", "line 7: '0,14' is not a number"),
        ("0.14 std", "140000000000 std", "line 7: .* is not the seconds of a round trip"),
        ("11 86300.0", "11 na", "line 7: .* is not seconds of the day"),
        ("0.14 std 2", "0.14 std 4", "line 7: the epoch event '4'"),
        ("532.000", "0.532", r"no C0 record that gives a wavelength of 300 to 2500 nm \(line 7\)"),
        ("11 100.0", "H8\n11 100.0", "line 9: a normal point stands outside"),
    ],
)
def test_a_bad_record_is_named(old, new, cause):
    with pytest.raises(RingnavError, match=cause):
        parse_crd(changed(old, new), "x")


FIRST_POINT, SECOND_POINT = (f"{line}\n" for line in CRD.splitlines() if line.startswith("11"))
RELEASE_1 = "0 0 0 0 0 1 0 2 0", "0 1 0 0 0 1 0 2 0"


def flights_s(*texts):
    """Of each pass. The result must be the same for the files in either order, and for them joined."""
    results = [
        [
            [round(2 * point.range_m / LIGHT_SPEED, 9) for point in each.points]
            for each in distinct_passes(
                p for k, text in enumerate(files) for p in parse_crd(text, f"{k}.np2")
            )
        ]
        for files in (texts, texts[::-1], ["".join(texts)])
    ]
    assert results[0] == results[1] == results[2]
    return results[0]


def test_a_later_release_replaces_a_pass_whatever_its_start_and_end(caplog):
    mended = changed(*RELEASE_1, "2024 2 3 23 58 0", "2024 2 4 0 1 40", FIRST_POINT, "", "0.15 ", "0.151 ")
    next_day = changed("2024 2 4", "2024 2 5", "2024 2 3", "2024 2 4")
    assert flights_s(CRD, mended, next_day) == [[0.151], [0.14, 0.15]]
    assert "0.np2 line 4: a later release at 1.np2 line 4 replaces the pass" in caplog.text


def test_a_later_release_that_is_flagged_as_poor_withdraws_the_pass():
    other_station = changed("7839", "7840")
    assert len(flights_s(CRD, changed(*RELEASE_1, "0 2 0\n", "0 2 2\n") + other_station)) == 1


@pytest.mark.parametrize("second", [changed(FIRST_POINT, ""), CRD], ids=["the rest", "the whole"])
def test_blocks_of_one_pass_are_joined(second, caplog):
    assert flights_s(changed(SECOND_POINT, ""), second) == [[0.14, 0.15]] and not caplog.text


def test_another_colour_is_a_pass_of_its_own():
    assert flights_s(CRD, changed(*RELEASE_1, "532.0", "1064.0", "0.14 ", "0.141 ")) == [
        [0.14, 0.15],
        [0.141, 0.15],
    ]


@pytest.mark.parametrize(
    "change",
    [("0.15 ", "0.151 "), ("11 100.0", "11 100.5"), ("970.5", "980.5"), ("0 0 0 0 1 0 2", "0 1 0 0 1 0 2")],
)
def test_unlike_copies_of_one_release_are_both_left_out(change, caplog):
    assert len(flights_s(CRD, changed(*change), changed("7839", "7840"))) == 1
    assert "the pass has other values, and the same release number" in caplog.text
    with pytest.raises(RingnavError, match=r"no normal point can be used: .* the same release number"):
        flights_s(CRD, changed(*change))


def test_the_real_sample_of_version_1(data):
    passes = parse_crd(read_text(data / "laser/lageos1-version1.npt"), "x")
    assert [(each.pad, len(each.points)) for each in passes] == [("1893", 4), ("7839", 7), ("1893", 3)]
    assert gst.isoformat(passes[1].points[3].time_ns) == "2021-03-07T00:01:59.356300417"
