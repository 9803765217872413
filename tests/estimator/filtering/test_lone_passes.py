import numpy as np
import pytest

from estimator.filtering.covariance import Rows
from estimator.filtering.lone_passes import doubt_passes


@pytest.mark.parametrize(
    ("miss_m", "spread_m", "is_laser", "sigma_m"),
    [
        (-0.6, 0.2, True, 0.2),
        (300.0, 300.0, True, 0.3),
        (0.03, 0.2, True, 0.02),  # no surprise
        (3.0, 0.2, True, 0.02),  # the gate rejects it
        (0.6, 0.2, False, 0.02),
    ],
)
def test_a_pass_is_doubted_by_a_third_of_its_surprise(miss_m, spread_m, is_laser, sigma_m):
    rows, lower = Rows(1), np.eye(3) * 0.02**2
    rows.innovation[0], rows.tail_columns[0, :3] = miss_m, (-1, 2, -1)
    changed = doubt_passes(np.array([is_laser]), rows, np.array([spread_m**2]), lower)
    assert np.sqrt(lower.diagonal()) == pytest.approx([0.02, 0.02, sigma_m]) and changed == (sigma_m > 0.02)
