import math

import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.tracking.catalogue import read_catalogue
from tests.ranging_files import SINEX

IN_2024 = gst.from_calendar(2024, 1, 1)  # four years of 365.25 days after the second solution's epoch
TELESCOPE_M = (-0.08 - 0.1, 6378137 + 3, 0.04 + 0.2)


@pytest.fixture
def read(tmp_path):
    def read_texts(*texts):
        for k, text in enumerate(texts):
            (tmp_path / f"{k}.txt").write_text(text)
        return read_catalogue([tmp_path / f"{k}.txt" for k in range(len(texts))])

    return read_texts


def without(block):
    return SINEX[: SINEX.index(f"+{block}")] + SINEX[SINEX.index(f"-{block}") + len(block) + 2 :]


@pytest.mark.parametrize(
    "texts",
    [
        [SINEX],
        [SINEX.lower()],
        [SINEX.replace("E+", "D+")],
        [SINEX.replace("\n ", "\n").replace("  ", " ")],
        [SINEX.replace("20:001:00000 m", "19:365:86400 m")],
        [SINEX.replace("20:001:00000 m", "2019:366:00000 m")],
        [SINEX.replace("00:000:00000", "30:000:00000")],
        [SINEX.replace("    1 L", " ---- L").replace("        7839340", "\n*")],
        [SINEX.removesuffix("%ENDSNX\n")],
        [without("SITE/ECCENTRICITY"), without("SOLUTION/ESTIMATE")],
        [without("SOLUTION/ESTIMATE").rstrip() + without("SITE/ECCENTRICITY")],
        [SINEX, SINEX],
    ],
    ids=range(12),
)
def test_a_station_has_its_solution_velocity_and_eccentricity(read, texts):
    assert read(*texts).station("7839", IN_2024, "78393402").position_m == pytest.approx(
        TELESCOPE_M, abs=1e-6
    )


def test_each_solution_and_eccentricity_holds_for_its_span(read):
    catalogue, jump_ns = read(SINEX), gst.from_calendar(2020, 1, 1)
    assert catalogue.station("7839", jump_ns - 1).position_m == (-10, 6378036, 0.5)
    assert catalogue.station("7839", jump_ns).position_m == (-10, 6378037, 0.5)
    assert catalogue.station("7839", early_ns := gst.from_calendar(1989, 1, 1)) is None
    assert catalogue.lack("7839", early_ns).endswith("that holds on 1989-01-01")


def test_two_instruments_on_one_marker_are_told_apart_by_their_occupation(read):
    catalogue = read(SINEX.replace("21:365:86399", "00:000:00000"))
    apart_m = np.subtract(*(catalogue.station("7839", IN_2024, f"7839340{k}").position_m for k in "21"))
    assert apart_m == pytest.approx((9.9, 103, -0.3), abs=1e-6)


def test_a_laser_with_no_eccentricity_is_noted(read, caplog):
    catalogue = read(without("SITE/ECCENTRICITY"))
    assert catalogue.station("7839", IN_2024, "78393402").position_m == pytest.approx((-0.08, 6378137, 0.04))
    assert "no eccentricity is given for 7839" in caplog.text


def test_lists_and_sinex_are_joined_and_a_name_may_hold_a_comma(read):
    listed = 'name,x_m,y_m,z_m\n"Tromsø, Norway",6378137,0,0\n'
    assert sorted(s.name for s in read(listed, SINEX).stations(IN_2024)) == ["7839", "TROMSØ, NORWAY"]
    with pytest.raises(RingnavError, match=r"1\.txt: TROMSØ, NORWAY is in an earlier file with another"):
        read(listed, listed.replace(",0,0", ",1,0"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SINEX[: SINEX.index("     7 VELX")], "line 17: the file is cut short"),
        (SINEX.replace("VELY", "XXXX"), "line 15: 7839 has no VELY"),
        (SINEX.replace("m/y ", "mm/y"), "line 18: the unit of VELX is 'MM/Y'"),
        (SINEX.replace("0.637813700000000E+07", "0,6378137E+07"), "line 16: .* is not a value of STAY"),
        (SINEX.replace("0.637813700000000E+07", "0.637813700000000E+04"), "looks like kilometres"),
        (SINEX.replace("19:365", "19:400"), "line 4: '19:400:86399' is not a date"),
        (SINEX.replace("UNE", "NEU"), "line 9: .* is not XYZ or UNE"),
        (SINEX.replace("STAX   7839  A    2", "STAY   7839  A    2"), "line 16: STAY of 7839 is given above"),
        (without("SOLUTION/ESTIMATE"), "holds eccentricities alone"),
    ],
    ids=range(9),
)
def test_a_bad_sinex_is_refused_with_its_place(read, text, cause):
    with pytest.raises(RingnavError, match=cause):
        read(text).station("7839", IN_2024)


def issue(created, *solutions, site="TROM", comment="", terms=()):
    """Each solution is its span or None, how far out it stands in metres, and whether it has a velocity."""
    spans, rows = [], []
    for number, (span, out_m, moving) in enumerate(solutions, 1):
        spans += [f" {site}  A {number} P {span[0]}:00000 {span[1]}:00000 20:001:00000"] if span else []
        values = {"STAX": 6378137 + out_m, "STAY": 0, "STAZ": 0}
        values |= {"VELX": 0, "VELY": 0, "VELZ": 1e-9} if moving else {}
        for term, value in values.items():
            unit = "m/y" if term[0] == "V" else "m"
            rows.append(f" 1 {term} {site} A {number} 20:001:00000 {unit} 2 {value:.14E} 0")
    rows += [f" 1 {term} {site} A ---- 20:001:00000 m 2 {value:.6E} 0" for term, value in terms]
    blocks = [
        "+SOLUTION/EPOCHS",
        *spans,
        "-SOLUTION/EPOCHS",
        "+SOLUTION/ESTIMATE",
        *rows,
        "-SOLUTION/ESTIMATE",
    ]
    return "\n".join(
        [f"%=SNX 2.02 TST {created}:00000 TST 00:000:00000", f"* {comment}", *blocks, "%ENDSNX\n"]
    )


def out_m(catalogue, site="TROM"):
    return round(catalogue.station(site, IN_2024).position_m[0] - 6378137, 6)


def test_the_later_issue_holds_whatever_the_spans_and_the_order(read, caplog):
    old, new = (
        issue("20:100", (("94:243", "30:001"), 0.25, True)),
        issue("22:200", (("94:240", "00:000"), 0, True)),
    )
    assert [out_m(read(*texts)) for texts in ([old, new], [new, old], [new + old])] == [0, 0, 0]
    assert (
        caplog.text.count("0.250 m away") == caplog.text.count("the later issue, of 2022-07-19, is used") == 3
    )


@pytest.mark.parametrize("dates", [("22:200", "22:200"), ("00:000", "22:200")])
def test_issues_with_no_order_are_refused_only_for_a_station_that_is_needed(read, dates):
    catalogue = read(issue(dates[0], (None, 0.25, False)), issue(dates[1], (None, 0, False)), SINEX)
    assert [station.name for station in catalogue.stations(IN_2024)] == ["7839"]
    with pytest.raises(RingnavError, match=r"in .*1\.txt and another, 0.250 m away, in .*0\.txt"):
        catalogue.station("TROM", IN_2024)


def test_the_later_issue_of_the_eccentricities_holds(read, caplog):
    later = without("SOLUTION/ESTIMATE").replace("25:001", "25:100").replace("UNE   3.0", "UNE   2.0")
    later = later.replace("22:001:00000 00", "21:300:00000 00")
    for texts in ([SINEX, later], [later, SINEX]):
        assert read(*texts).station("7839", IN_2024, "78393402").position_m[1] == pytest.approx(6378139)
    assert "one eccentricity" in caplog.text


@pytest.mark.parametrize("first_m", [-0.2, 0.2])
def test_of_solutions_with_no_epochs_the_last_holds_with_a_note(read, caplog, first_m):
    assert out_m(read(issue("24:001", (None, first_m, True), (None, 0, True)))) == 0
    assert "no epochs say which holds: that of solution A2 is used" in caplog.text


@pytest.mark.parametrize(
    ("span", "moving", "note"),
    [
        (("23:354", "23:361"), False, "ends 5 days before 2024-01-01"),
        (("24:003", "24:010"), False, "begins 2 days after 2024-01-01"),
        (("95:001", "21:001"), True, "ends 1095 days before"),
    ],
)
def test_a_solution_is_carried_past_its_span_with_a_note(read, caplog, span, moving, note):
    catalogue = read(issue("24:020", (span, 1, moving)), issue("24:021", (("20:001", "20:008"), 2, False)))
    assert len(catalogue.stations(IN_2024)) == 1 and not caplog.text
    assert out_m(catalogue) == 1 and note in caplog.text


def test_a_solution_that_is_carried_on_keeps_its_eccentricity(read):
    ended = SINEX.replace("00:000:00000", "23:360:00000")
    assert read(ended).station("7839", IN_2024).position_m == pytest.approx(TELESCOPE_M, abs=1e-6)


@pytest.mark.parametrize(
    "solutions",
    [
        [(("20:001", "20:008"), 0, False)],
        [(("20:001", "23:360"), 0, True), (("24:005", "00:000"), 1, True)],
    ],
    ids=["years old with no velocity", "across a jump"],
)
def test_a_solution_is_not_carried_where_the_marker_may_be_elsewhere(read, solutions):
    assert read(issue("24:020", *solutions)).station("TROM", IN_2024) is None


def test_a_position_of_zeros_is_missing(read):
    assert "TROM" not in read(SINEX, SINEX + issue("24:001", (None, -6378137, False)))


@pytest.mark.parametrize(
    ("site", "comment", "moving", "noted"),
    [
        ("7403", "", True, True),
        ("7839", "ITRF2020", True, False),
        ("AREQ", "ITRF2020", True, True),
        ("AREQ", "a week in IGS20", False, False),
        ("AREQ", "ITRF2008", True, False),
    ],
)
def test_post_seismic_deformation_that_is_not_applied_is_noted(read, caplog, site, comment, moving, noted):
    assert out_m(read(issue("24:001", (None, 0, moving), site=site, comment=comment)), site) == 0
    assert (f"{site} may have post-seismic deformation" in caplog.text) == noted


def test_post_seismic_terms_are_applied_once(read, caplog):
    terms = [
        ("ALOG_E", -0.1),
        ("TLOG_E", 8),
        ("ALOG_E", 0.02),
        ("TLOG_E", 1),
        ("AEXP_U", 0.05),
        ("TEXP_U", 2),
    ]
    frame, model = issue("24:001", (None, 0, True), site="7403"), issue("21:231", site="7403", terms=terms)
    catalogue = read(model, frame, model)
    expected_m = 6378137 + 0.05 * (1 - math.exp(-2)), -0.1 * math.log(1.5) + 0.02 * math.log(5), 0
    assert catalogue.station("7403", IN_2024).position_m == pytest.approx(expected_m, abs=1e-6)
    assert "are applied" in caplog.text and "may have" not in caplog.text
    assert catalogue.station("7403", gst.from_calendar(2019, 1, 1)).position_m[:2] == (6378137, 0)
    with pytest.raises(RingnavError, match="AEXP_U of 7403 has no TEXP_U"):
        read(frame, issue("21:231", site="7403", terms=terms[:-1]))


def test_of_the_real_frame_arequipa_is_noted_and_graz_is_not(data, caplog):
    catalogue = read_catalogue([data / "laser/SLRF2020_POS+VEL_2025.05.13.snx.gz"])
    assert catalogue.station("7839", IN_2024) and not caplog.text
    assert catalogue.station("7403", IN_2024) and "7403 may have post-seismic" in caplog.text
