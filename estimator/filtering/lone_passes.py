"""Doubting a laser pass that surprises.

After hours with no ground, a filter cannot tell a pass that is decimetres wrong from a constellation that
has turned. So the pass's own bias is widened until, if the pass is wholly wrong, the orbits that follow
it are still within three σ. The next pass settles it.
"""

import numpy as np

from estimator.filtering.biases import TERMS
from estimator.filtering.covariance import Rows
from estimator.filtering.screening import GATE
from navcore.constants import Flags, Floats

_SHARE = 1 / 3
_MOST_SIGMA_M = 0.3  # or a first guess that is hundreds of metres off would take many more passes to mend


def doubt_passes(is_laser: Flags, rows: Rows, spreads: Floats, lower: Floats) -> bool:
    """`spreads` is the variance of each innovation. True if `lower` has changed."""
    changed = False
    for k in np.flatnonzero(is_laser).tolist():
        miss_m, own = abs(rows.innovation[k]), int(rows.tail_columns[k, :TERMS].max())
        variance = min(_SHARE * miss_m, _MOST_SIGMA_M) ** 2
        if variance > lower[own, own] and miss_m**2 < GATE**2 * spreads[k]:
            lower[own, own], changed = variance, True
    return changed
