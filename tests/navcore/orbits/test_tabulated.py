import numpy as np
import pytest

from navcore import gst
from navcore.orbits.tabulated import TabulatedOrbits
from tests.orbits import TOE_NS, random_ephemeris

EXACT = random_ephemeris(3)
KNOTS_NS = TOE_NS + np.arange(60) * 5 * gst.MINUTE


def test_interpolation_gives_position_and_velocity_between_the_rows():
    times_ns = KNOTS_NS[:-1] + 77 * gst.SECOND
    states = TabulatedOrbits(("E01",), KNOTS_NS, EXACT.position(KNOTS_NS)[:, None]).states("E01", times_ns)
    assert states[:, :3] == pytest.approx(EXACT.position(times_ns), abs=1e-5)
    assert states[:, 3:] == pytest.approx(EXACT.velocity(times_ns), abs=1e-6)


@pytest.mark.parametrize("rows_missing", [False, True], ids=["blank positions", "absent epochs"])
def test_nothing_is_interpolated_across_a_gap_or_past_the_ends(rows_missing):
    positions_m = EXACT.position(KNOTS_NS)[:, None]
    positions_m[30] = np.nan
    kept = np.arange(60) != 30 if rows_missing else slice(None)
    times_ns = KNOTS_NS[[0, 28, 29, 30, 31, 59]] + np.array([-1, 1, 1, 1, 1, 1]) * gst.MINUTE
    states = TabulatedOrbits(("E01",), KNOTS_NS[kept], positions_m[kept]).states("E01", times_ns)
    assert np.isfinite(states[:, 0]).tolist() == [False, True, False, False, True, False]


def test_a_lone_epoch_between_two_gaps_bridges_neither():
    kept = np.r_[:20, 30, 40:60]
    orbits = TabulatedOrbits(("E01",), KNOTS_NS[kept], EXACT.position(KNOTS_NS[kept])[:, None])
    known = np.isfinite(orbits.states("E01", KNOTS_NS[[18, 25, 35, 41]])[:, 0])
    assert known.tolist() == [True, False, False, True]


def test_a_satellite_that_skips_rows_evenly_has_its_own_sampling_and_its_own_gaps():
    positions_m = EXACT.position(KNOTS_NS)[:, None]
    positions_m[1::2] = positions_m[30] = np.nan
    states = TabulatedOrbits(("E01",), KNOTS_NS, positions_m).states("E01", KNOTS_NS[[13, 29, 31, 45]])
    assert states[[0, 3], :3] == pytest.approx(EXACT.position(KNOTS_NS[[13, 45]]), abs=1e-4)
    assert np.isnan(states[1:3]).all()
