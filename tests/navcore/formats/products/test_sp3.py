from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.products.sp3 import parse_sp3, read_sp3, write_sp3
from navcore.orbits.tabulated import TabulatedOrbits
from tests import rtklib
from tests.broadcasts import NOON, broadcast, orbits_of


def sp3(*body, scale="GPS"):
    head = ["#dP2024  2  3 12  0  0.00000000       1 ORBIT ITRF  FIT  ABC", f"%c M  cc {scale} ccc"]
    return "\n".join([*head, *body, "EOF", ""])


EPOCH = "*  2024  2  3 12  0  0.00000000"
POSITION = "PE05 -22460.658230 -13161.332399  14082.686747   -884.022138"


@given(st.integers(1, 200), st.integers(1, 4), st.integers(0, 2**32))
def test_orbits_come_back_to_half_a_millimetre_with_their_gaps(tmp_path_factory, satellites, epochs, seed):
    random = np.random.default_rng(seed)
    positions_m = random.uniform(-4e7, 4e7, (epochs, satellites, 3))
    positions_m[random.random((epochs, satellites)) < 0.2] = np.nan
    names = tuple(f"E{'0123456789ABCDEFGHIJK'[k // 10]}{k % 10}" for k in range(1, satellites + 1))
    orbits = TabulatedOrbits(names, NOON + np.arange(epochs) * 30 * gst.SECOND, positions_m)
    write_sp3(path := tmp_path_factory.getbasetemp() / "orbits.sp3", orbits)
    back = read_sp3(path)
    assert (back.satellites, back.times_ns.tolist()) == (names, orbits.times_ns.tolist())
    np.testing.assert_allclose(back.positions_m, positions_m, rtol=0, atol=5.01e-4)


def test_rtklib_reads_our_sp3(tmp_path):
    write_sp3(tmp_path / "a.sp3", orbits_of(broadcast("E01", m0=0.0), broadcast()))
    time_ns = NOON + 1234 * gst.SECOND
    theirs = rtklib.sp3_position(tmp_path / "a.sp3", "E05", time_ns)
    assert np.linalg.norm(theirs - broadcast().position(time_ns)) < 2e-3


@pytest.mark.parametrize(
    ("scale", "offset_s"), [("GAL", 0), ("ccc", 0), ("UTC", 18), ("TAI", -19), ("BDT", 14)]
)
def test_the_headers_time_system_is_obeyed(scale, offset_s):
    assert parse_sp3(sp3(EPOCH, POSITION, scale=scale), "x").times_ns[0] == NOON + offset_s * gst.SECOND


def test_second_60_is_the_next_minute():
    assert parse_sp3(sp3("*  2024  2  3 11 59 60.00000000", POSITION), "x").times_ns[0] == NOON


def test_the_later_file_holds_at_a_shared_epoch_unless_it_has_nothing(tmp_path):
    whole = orbits_of(broadcast("E01"), broadcast("E02"))
    early = replace(whole, times_ns=whole.times_ns[:21], positions_m=whole.positions_m[:21])
    write_sp3(tmp_path / "a.sp3", early)
    write_sp3(
        tmp_path / "b.sp3", TabulatedOrbits(("E02",), whole.times_ns[20:], whole.positions_m[20:, 1:] + 1)
    )
    joined = read_sp3([tmp_path / "b.sp3", tmp_path / "a.sp3"])
    assert (joined.positions_m - whole.positions_m)[19:22, :, 0] == pytest.approx(
        np.array([[0, 0], [0, 1], [np.nan, 1]]), abs=1e-3, nan_ok=True
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sp3(EPOCH, POSITION)[:-4], "line 4: the file is cut short"),
        (sp3(EPOCH, POSITION[:40]), "line 4: the position is cut short"),
        (sp3(EPOCH, POSITION.replace("658", "6x8")), "line 4: .* is not a position"),
        (sp3(EPOCH.replace(" 2 ", "13 "), POSITION), "line 3: .* is not an epoch"),
        (sp3(EPOCH, POSITION, scale="XYZ"), "time system 'XYZ'"),
        ("time,receiver\n", "not an SP3 file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, cause):
    with pytest.raises(RingnavError, match=cause):
        parse_sp3(text, "x")


def test_version_a_is_gps_without_letters(data):
    orbits = read_sp3(data / "sp3-forms/emr08874.sp3.gz")
    assert (orbits.satellites[0], gst.isoformat(orbits.times_ns[0])) == ("G01", "1997-01-09T00:00:00")
    assert orbits.positions_m[0, 0] == pytest.approx([15216987.064, 21732838.988, 1335487.660], abs=1e-6)


def test_a_list_may_pass_100_satellites(data):
    assert read_sp3(data / "sp3-forms/Sta21114.sp3.gz").positions_m.shape == (97, 121, 3)


def test_a_gap_is_never_interpolated_across(data):
    gapped = read_sp3(data / "sp3-forms/GAP_G01_20201760000_15M.sp3.gz")
    missing = np.isnan(gapped.positions_m[:, gapped.satellites.index("G01"), 0])
    assert 0 < missing.sum() < 50
    assert np.isnan(gapped.states("G01", gapped.times_ns[missing] + gst.MINUTE)).all()
