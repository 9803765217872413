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
    catalogue.note_markers()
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
