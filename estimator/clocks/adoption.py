"""Setting a clock, or the common time, that is not known at all from the first pair that shows it.

A clock may be 2,000 km off. As a variance beside one of a millimetre, that would cost every digit.
"""

import numpy as np

from estimator.clocks.dual_links import EXCESS, RECEIVED_S, RECEIVER, SENT_S, TRANSMITTER
from estimator.clocks.states import WIDE_M, take_common_back
from navcore.constants import Flags, Floats, Ints

ANY_TIME_M = 1e7  # about what af0 can hold


def adopt(
    whole: Ints,
    compared: Floats,
    twins: Ints,
    state: Floats,
    covariance: Floats,
    common: Floats,
    unknown: Flags,
) -> None:
    """Changes the last four in place. Where there is a ground pair, the common variance is taken back."""
    count, rows = len(unknown), np.flatnonzero((twins >= 0) & (whole[RECEIVER] < whole[TRANSMITTER]))
    if not (len(rows) and (unknown.any() or whole[TRANSMITTER, rows].max() >= count)):
        return
    pairs = list(zip(rows.tolist(), *whole[RECEIVER : TRANSMITTER + 1, rows].tolist(), strict=True))

    def miss_m(k: int, low: int, high: int) -> float:
        twin = twins[k]
        low_s, high_s = (compared[RECEIVED_S, [k, twin]] + compared[SENT_S, [twin, k]]) / 2
        expected_m = state[low] + state[count + low] * low_s
        if high < count:
            expected_m -= state[high] + state[count + high] * high_s
        return (compared[EXCESS, k] - compared[EXCESS, twin]) / 2 - expected_m

    def spread() -> None:
        while tied := [(k, a, b) for k, a, b in pairs if b < count and unknown[a] != unknown[b]]:
            k, low, high = tied[0]
            new, known, sign = (high, low, -1) if unknown[high] else (low, high, 1)
            state[new], unknown[new] = state[new] + sign * miss_m(k, low, high), False
            covariance[new] = covariance[known]
            covariance[:, new] = covariance[:, known]
            covariance[new, new] += WIDE_M**2

    if unknown.all():
        unknown[pairs[0][1]], common[0, 0] = False, ANY_TIME_M**2
    spread()
    grounded = [pair for pair in pairs if pair[2] >= count]
    if common[0, 0] > WIDE_M**2 and (
        misses_m := [miss_m(*pair) for pair in grounded if not unknown[pair[1]]]
    ):
        state[:count] += np.median(misses_m)
        common[:] = np.diag([WIDE_M**2, common[1, 1]])
    if grounded and common[0, 0] <= WIDE_M**2:
        take_common_back(covariance, common, count)
        for k, low, high in grounded:
            if unknown[low]:
                state[low], unknown[low] = state[low] + miss_m(k, low, high), False
                spread()
