"""SP3 files as they really come: time systems, flags, joined days and unlike sampling."""

from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.products.sp3 import parse_sp3, read_sp3, write_sp3
from navcore.orbits.tabulated import TabulatedOrbits
from tests.broadcasts import NOON, clocks_of, orbits_of, whole

MESSAGES = whole("E01"), whole("E02", m0=0.5)
STEP_NS = 5 * gst.MINUTE
ORBITS = replace(orbits_of(*MESSAGES, hours=4), clocks=clocks_of(*MESSAGES, count=61, step_ns=STEP_NS))
BETWEEN_NS = ORBITS.times_ns[:-1] + 100 * gst.SECOND


@pytest.fixture
def text_of(tmp_path):
    def text(rows=slice(None), orbits=ORBITS):
        write_sp3(
            tmp_path / "a",
            replace(orbits, times_ns=orbits.times_ns[rows], positions_m=orbits.positions_m[rows]),
        )
        return (tmp_path / "a").read_text()

    return text


def flagged(text, epoch, flags):
    """With flags from column 75 on, for E01 at one epoch."""
    end = text.index("\n", text.index("PE01", text.index(epoch)))
    return f"{text[:end]}{'':14}{flags}{text[end:]}"


def assert_whole(orbits):
    assert orbits.states("E01", BETWEEN_NS)[:, :3] == pytest.approx(
        MESSAGES[0].position(BETWEEN_NS), abs=0.01
    )


def test_the_clock_column_comes_back_to_a_picosecond(text_of):
    clocks = parse_sp3(text_of(), "x").clocks
    assert clocks.at("E02", BETWEEN_NS) == pytest.approx(MESSAGES[1].clock(BETWEEN_NS, False), abs=1e-12)


@pytest.mark.parametrize("none", [" 999999.999999", "      0.000000", "", " " * 14, "*" * 14])
def test_a_file_may_have_no_clocks(text_of, none):
    orbits = parse_sp3(text_of(orbits=replace(ORBITS, clocks=None)).replace(" 999999.999999", none), "x")
    assert orbits.clocks is None
    assert_whole(orbits)


@pytest.mark.parametrize(
    ("scale", "offset_s"), [("GLO", 18), ("UTC", 18), ("QZS", 0), ("IRN", 0), ("BDT", 14), ("tai", -19)]
)
def test_orbits_and_clocks_are_in_the_headers_time_system(text_of, caplog, scale, offset_s):
    orbits = parse_sp3(text_of().replace(" cc GPS", f" cc {scale}"), "x")
    assert orbits.times_ns[0] == orbits.clocks.times_ns[0] == ORBITS.times_ns[0] + offset_s * gst.SECOND
    assert ("GLO is read as UTC" in caplog.text) == (scale == "GLO")


@pytest.mark.parametrize("epoch", ["11 60  0.00000000", "11 59 59.99999999", "12  1-60.00000000"])
def test_an_epochs_fields_may_run_over_and_under(text_of, epoch):
    orbits = parse_sp3(text_of().replace(" 12  0  0.00000000", f" {epoch}"), "x")
    assert orbits.times_ns.tolist() == ORBITS.times_ns.tolist()


def test_a_manoeuvre_breaks_the_orbit_and_an_event_the_clock_of_that_satellite_alone(text_of):
    text = flagged(flagged(text_of(), " 3 13  0 ", "    M"), " 3 14  0 ", "E")
    for _ in range(2):  # the flags are written again
        orbits = parse_sp3(text, "x")
        assert BETWEEN_NS[np.isnan(orbits.states("E01", BETWEEN_NS)[:, 0])] // STEP_NS == NOON // STEP_NS + 11
        assert BETWEEN_NS[np.isnan(orbits.clocks.at("E01", BETWEEN_NS))] // STEP_NS == NOON // STEP_NS + 23
        assert np.isfinite(orbits.states("E02", BETWEEN_NS)[:, 0] + orbits.clocks.at("E02", BETWEEN_NS)).all()
        text = text_of(orbits=orbits)


def test_predicted_values_are_used_and_counted(text_of, caplog):
    assert_whole(parse_sp3(flagged(flagged(text_of(), " 3 13  0 ", " P   P"), " 3 14  0 ", "     P"), "x"))
    assert "2 positions and 1 clocks are flagged as predicted" in caplog.text


@pytest.mark.parametrize("step", [2, 3])
def test_files_of_unlike_sampling_keep_each_satellites_own(tmp_path, text_of, step):
    others = TabulatedOrbits(("G01", "G02"), ORBITS.times_ns + 18 * gst.SECOND, ORBITS.positions_m)
    (tmp_path / "galileo").write_text(text_of(slice(None, None, step)))
    (tmp_path / "gps").write_text(text_of(orbits=others))
    orbits = read_sp3([tmp_path / "galileo", tmp_path / "gps"])
    assert_whole(orbits)
    assert np.isfinite(orbits.clocks.at("E01", BETWEEN_NS) + orbits.states("G01", BETWEEN_NS)[:, 0]).all()


def test_two_solutions_of_one_day_are_not_interleaved(tmp_path, text_of):
    (tmp_path / "fine").write_text(text_of())
    (tmp_path / "coarse").write_text(
        text_of(slice(None, None, 3), replace(ORBITS, positions_m=ORBITS.positions_m + 1))
    )
    assert_whole(read_sp3([tmp_path / "fine", tmp_path / "coarse"]))


@pytest.mark.parametrize("joint", ["EOF\n", "EOF", ""])
@pytest.mark.parametrize("order", [1, -1])
def test_days_in_one_file_are_read_like_two_files(text_of, joint, order):
    positions_m = ORBITS.positions_m.copy()
    positions_m[30] = np.nan
    first, second = (text_of(slice(31)), text_of(slice(30, None), replace(ORBITS, positions_m=positions_m)))[
        ::order
    ]
    assert_whole(parse_sp3(first.replace("EOF\n", joint) + second, "x"))


def test_an_epoch_may_be_repeated_but_not_contradicted(text_of):
    text = text_of()
    epoch = text[text.index("*  2024  2  3 13  0") : text.index("*  2024  2  3 13  5")]
    assert_whole(parse_sp3(text.replace(epoch, 2 * epoch), "x"))
    with pytest.raises(
        RingnavError, match=r"line 99: E01 has two positions for 2024-02-03T13:00:00 .* line 96"
    ):
        parse_sp3(text.replace(" 3 13  5", " 3 13  0"), "x")


def test_a_blank_position_is_missing(text_of):
    text = text_of()
    start = text.rindex("PE01")
    orbits = parse_sp3(text[:start] + "PE01\n" + text[text.rindex("PE02") :], "x")
    assert np.isnan(orbits.positions_m[-1, :, 0]).tolist() == [True, False]


def test_without_eof_a_file_must_have_all_that_its_header_promises(text_of, caplog):
    text = text_of().removesuffix("EOF\n")
    assert_whole(parse_sp3(text, "x"))
    assert "no EOF line, but it has all 61 epochs" in caplog.text
    for cut in (text[: text.rindex("*")], text[: text.rindex("PE02")], text[:-4]):
        with pytest.raises(RingnavError, match="cut short"):
            parse_sp3(cut, "x")
