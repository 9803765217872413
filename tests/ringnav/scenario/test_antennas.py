import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.products.antex import read_antex
from ringnav.scenario.antennas import NOMINAL_OFFSET, antenna_offsets
from tests.antennas import ANTEX_HEADER, antenna

FILE = ANTEX_HEADER + "".join(
    [
        antenna("E01", "E225", (2024, 2, 4), z_mm=(700, 700)),
        antenna("E01", "E210", (2016, 5, 24), (2024, 2, 3)),
        antenna("E22", "E210", (2024, 2, 4)),
        antenna("E02", "E211", (2016, 5, 24), frequencies=("E01", "E07")),
        antenna("G01", "G063", (2011, 7, 16), block="BLOCK IIF", frequencies=("G01", "G02")),
        antenna("E03", "", None, block="TRM59800.00     NONE"),
    ]
)
MIDNIGHT = gst.from_calendar(2024, 2, 4)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.atx").write_text(FILE)
    return tmp_path / "a.atx"


def test_the_offset_is_the_ionosphere_free_one_of_whoever_had_the_prn_then(path):
    before, after = (antenna_offsets(path, ["E01"], t)[0] for t in (MIDNIGHT - gst.SECOND, MIDNIGHT))
    assert before == pytest.approx((0.12, -0.01, 2.2606 * 0.730 - 1.2606 * 0.606), abs=1e-5)
    assert after == pytest.approx((0.12, -0.01, 0.7))


def test_an_svn_has_the_prn_of_the_day(path):
    antex = read_antex(path)
    assert [antex.prn("E210", t) for t in (0, MIDNIGHT - gst.DAY, MIDNIGHT)] == [None, "E01", "E22"]


def test_a_satellite_that_the_file_lacks_is_named(path):
    with pytest.raises(RingnavError, match="no antenna with E1 and E5a for E02, E03, E22 on 2024-02-03"):
        antenna_offsets(path, ["E01", "E02", "E03", "E22"], MIDNIGHT - gst.HOUR)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FILE[:1000], "line 3: the antenna is cut short"),
        (FILE.replace("700.00", "7o0.00"), "line 7: .* is not an offset"),
        (FILE.replace("     5    24", "    15    24"), "line 21: .* is not a date"),
        (FILE[81:], "is not an ANTEX file"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_file_is_refused_with_its_line(path, text, cause):
    path.write_text(text)
    with pytest.raises(RingnavError, match=cause):
        read_antex(path)


def test_the_nominal_offset_is_the_mean_of_the_real_foc_satellites(data):
    antennas = read_antex(data / "antenna/galileo.atx").antennas
    offsets_m = [antenna.ionosphere_free_m for antenna in antennas if antenna.svn > "E202"]
    assert np.mean(offsets_m, axis=0) == pytest.approx(NOMINAL_OFFSET, abs=0.005)


def test_the_igs_file_gives_its_satellites_and_not_its_receivers(data):
    antennas = read_antex(data / "antenna/igs14_small.atx.gz").antennas
    assert [(a.prn, a.svn) for a in antennas] == [("G01", "G032"), ("G01", "G037"), ("E04", "E213")]
    assert antennas[2].offsets_m["E05"] == pytest.approx((0.12313, -0.00959, 0.60415))
