"""RINEX CLK, and how it is joined with SP3."""

from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.rinex_header import header_line
from navcore.formats.products.clk import clk_products, write_clk
from navcore.formats.products.sp3 import write_sp3
from navcore.formats.truth import read_truth
from tests.broadcasts import NOON, clocks_of, orbits_of, whole

MESSAGES = whole("E01"), whole("E02", af0=2.0**-8)
CLOCKS = clocks_of(*MESSAGES)
ROW = "AS E01  2024  2  3 12  0  0.000000  2   -0.884707516318E-03  0.337986288247E-10"
STEP_NS = 30 * gst.SECOND


def clk(*rows, version="3.00", scale="GPS"):
    first = header_line(f"{version:>9}{'':11}CLOCK DATA", "RINEX VERSION / TYPE")
    if version == "3.04":
        first = f"{'3.04':21}{'C':21}{'M':23}RINEX VERSION / TYPE\n"
    return "".join(
        [
            first,
            header_line(scale, "TIME SYSTEM ID"),
            header_line("", "END OF HEADER"),
            *(f"{row}\n" for row in rows),
        ]
    )


@pytest.fixture
def truth_with(tmp_path):
    """Reads some tables of clocks as CLK files, with an SP3 file whose own clocks are a microsecond off."""
    column = replace(CLOCKS, offsets_s=CLOCKS.offsets_s + 1e-6)
    write_sp3(tmp_path / "orbits", replace(orbits_of(*MESSAGES, hours=2), clocks=column))

    def read(*tables, **options):
        for k, table in enumerate(tables):
            write_clk(tmp_path / str(k), table)
        return read_truth([*(tmp_path / str(k) for k in range(len(tables))), tmp_path / "orbits"], **options)

    return read


def part(rows, shift_s=0.0):
    return replace(CLOCKS, times_ns=CLOCKS.times_ns[rows], offsets_s=CLOCKS.offsets_s[rows] + shift_s)


@pytest.mark.parametrize(
    "text",
    [
        clk(ROW, version="2.00"),
        clk(ROW.replace("E01 ", "E01      "), version="3.04"),
        clk(ROW.replace("E-", "D-").replace("E01", "E 1")),
        clk(ROW.replace("  0.33", "-0.33")),
        clk(
            "AR BRUX 2024  2  3 12  0  0.000000  1    0.1E-06",
            ROW.replace("  2   -", "  4   -"),
            "-0.1E-10  0.1E-12",
        ),
        clk(
            ROW, ROW, "", ROW.replace("12  0", "12  5")[:39], ROW.replace("E01", "E02")[:40] + "999999.999999"
        ),
        clk(ROW.replace("12  0  0.0", "11 59 60.0")),
        clk(ROW.replace("12  0  0.0", "11 60  0.0")),
        clk(ROW.replace("12  0  0.0", "11 59 42.0"), scale="UTC"),
        clk(ROW.replace("12  0  0.0", "11 59 42.0"), scale="GLO"),
        clk(ROW.replace("12  0  0.0", "11 59 46.0"), scale="BDT"),
        clk(ROW.replace("12  0  0.0", "12  0 19.0"), scale="TAI"),
        clk(ROW)[:-1],
    ],
    ids=lambda _: "",
)
def test_each_form_gives_the_same_clock(text):
    (product,) = clk_products(text, "x")
    assert (product.satellites, product.times_ns.tolist()) == (("E01",), [NOON])
    assert product.values.item() == -0.884707516318e-03


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (clk(ROW, ROW[:50])[:-1], "line 5: the file is cut short"),
        (clk(ROW, ROW[:58])[:-1], "line 5: the file is cut short"),
        (clk(ROW.replace("8847", "88x7")), "line 4: the clock .* is not a number"),
        (clk(ROW.replace(" 3 12", "33 12")), "line 4: .* is not an epoch"),
        (clk(ROW, ROW.replace("8847", "8848")), "line 5: E01 has two clocks .* line 4"),
        (clk(ROW, scale="XYZ"), "time system 'XYZ'"),
        (clk(ROW.replace("AS E01 ", "AR BRUX")), "holds no satellite's clock"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused_with_its_line(text, cause):
    with pytest.raises(RingnavError, match=cause):
        clk_products(text, "x")


def test_clk_wins_over_the_column_and_is_never_mixed_with_it(truth_with, caplog):
    assert truth_with().clocks.at("E01", [NOON]) == pytest.approx(MESSAGES[0].af0 + 1e-6, abs=1e-12)
    clocks = truth_with(clocks_of(MESSAGES[0])).clocks
    assert clocks.at("E01", [NOON]) == pytest.approx(MESSAGES[0].af0, abs=1e-16)
    assert np.isnan(clocks.at("E02", [NOON])) and "has no clock of E02" in caplog.text


@pytest.mark.parametrize("mark", ["0.000000000000E+00", "-0.0", "0.999999999999E-01", "9.999999999999E-04"])
def test_a_mark_for_a_missing_clock_is_no_value(mark, caplog):
    (product,) = clk_products(
        clk(ROW, ROW.replace("12  0", "12  5").replace("-0.884707516318E-03", mark)), "x"
    )
    assert product.times_ns.tolist() == [NOON] and "line 5: the clock is zero, nines or blank" in caplog.text


def test_of_two_solutions_for_one_span_the_order_does_not_choose(truth_with, tmp_path, caplog):
    truth_with(CLOCKS, CLOCKS)
    assert not caplog.text
    first = truth_with(CLOCKS, part(slice(None), 3e-9)).clocks.offsets_s
    assert (read_truth([tmp_path / name for name in ("orbits", "1", "0")]).clocks.offsets_s == first).all()
    assert caplog.text.count("give different clocks from the same start") == 2


def test_a_gap_is_not_bridged(truth_with):
    offsets_s = CLOCKS.offsets_s.copy()
    offsets_s[100, 0] = np.nan
    clocks = truth_with(replace(CLOCKS, offsets_s=offsets_s)).clocks
    times_ns = CLOCKS.times_ns[98:102] + 10 * gst.SECOND
    assert np.isnan(clocks.at("E01", times_ns)).tolist() == [False, True, True, False]
    assert np.isfinite(clocks.at("E02", times_ns)).all()


@pytest.mark.parametrize("end", [120, 121])
def test_the_jump_between_two_files_is_not_smeared_and_can_be_taken_out(truth_with, end):
    files = part(slice(120, None), 3e-9), part(slice(end))
    times_ns = NOON + np.array([-40, -29, -15, -1, 0, 10]) * gst.SECOND
    true_s = MESSAGES[0].clock(times_ns, relativity=False)
    jumps_s = truth_with(*files).clocks.at("E01", times_ns) - true_s
    assert jumps_s == pytest.approx([0, 0, np.nan, 3e-9, 3e-9, 3e-9], abs=1e-14, nan_ok=True)
    assert truth_with(*files, continuous=True).clocks.at("E01", times_ns) == pytest.approx(true_s, abs=1e-14)


def test_a_jump_is_still_a_break_when_it_has_been_written(truth_with):
    clocks = truth_with(replace(CLOCKS, breaks={"E01": (NOON,)})).clocks
    assert np.isnan(clocks.at("E01", [NOON - STEP_NS // 2])) and np.isfinite(clocks.at("E02", [NOON]))


def test_clocks_need_orbits_of_their_own_time(truth_with, tmp_path):
    with pytest.raises(RingnavError, match="no time in common with the orbits"):
        truth_with(clocks_of(*MESSAGES, first_ns=NOON + gst.DAY))
    with pytest.raises(RingnavError, match="holds clocks alone: give the SP3 file too"):
        read_truth(tmp_path / "0")


def test_real_clocks_agree_with_the_column_of_their_own_orbits(data):
    orbits = data / "orbits/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"
    clocks = read_truth([data / "clocks/GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz", orbits]).clocks
    column = read_truth(orbits).clocks
    assert clocks.offsets_s.shape == (2880, 24)
    for satellite in clocks.satellites:
        times_ns = column.times_ns
        assert clocks.at(satellite, times_ns) == pytest.approx(column.at(satellite, times_ns), abs=1e-12)
