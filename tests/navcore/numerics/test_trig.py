import math

import numpy as np
import pytest

from navcore.numerics.trig import SMALL_TURN, cos_sin, turned

RANDOM = np.random.default_rng(0)
EIGHTHS = np.arange(-40, 41) * math.pi / 4  # where the quadrant changes, and where a value is zero


@pytest.mark.parametrize(
    "angles",
    [EIGHTHS, np.nextafter(EIGHTHS, 0), RANDOM.uniform(-7, 7, 20_000), RANDOM.uniform(-1e6, 1e6, 20_000)],
)
def test_cosine_and_sine_equal_the_c_librarys(angles):
    expected = [(math.cos(angle), math.sin(angle)) for angle in angles]
    assert np.abs(np.array([cos_sin(angle) for angle in angles]) - expected).max() < 3e-16


@pytest.mark.parametrize("angle", [1e7, -3e9, 1e12])
def test_a_huge_angle_errs_by_no_more_than_its_own_rounding(angle):
    assert cos_sin(angle) == pytest.approx((math.cos(angle), math.sin(angle)), abs=math.ulp(angle))


@pytest.mark.parametrize("angle", [math.nan, math.inf])
def test_what_is_no_angle_has_no_cosine(angle):
    assert np.isnan(cos_sin(angle)).all()


@pytest.mark.parametrize("step", [0.0, 2**-20, SMALL_TURN, -SMALL_TURN])
def test_a_small_turn_is_exact(step):
    for angle in np.arange(-4.0, 4.0, 0.25):
        expected = math.cos(angle + step), math.sin(angle + step)
        assert turned(math.cos(angle), math.sin(angle), step) == pytest.approx(expected, abs=3e-16, rel=0)
