"""The clock filter's states, in metres of range, and what is done to them apart from measuring.

First come each satellite's phase and then its frequency. Half the difference of an end's receiving and
transmitting delays looks exactly like its clock, so those follow as states: each station's, and where
terminals have biases, each satellite's and what it adds towards the ground. The open links' own come last.
"""

import numpy as np

from navcore.constants import Floats
from navcore.numerics.jit import inline, kernel

WHITE_FREQUENCY = 6e-8  # m²/s: a maser, with an Allan deviation of 8e-13/√τ
# In m²/s³, times the square of a clock's noise: one that is poor over minutes is far poorer over days.
FREQUENCY_WALK = 5e-16
WIDE_M, WIDE_M_S = 100.0, 5.0  # beside a range's σ this is no knowledge at all, and yet no digit is lost


@inline
def _add_row(covariance: Floats, to: int, factor: float, origin: int) -> None:
    target, source = covariance[to], covariance[origin]
    for j in range(len(covariance)):
        target[j] += factor * source[j]


@kernel
def predict(
    state: Floats, covariance: Floats, common: Floats, noise: Floats, walks: Floats, dt_s: float
) -> None:
    """`noise` is each clock's, as a multiple of a maser's, and `walks` that of the delays."""
    count = len(noise)
    for k in range(count):
        state[k] += dt_s * state[count + k]
        _add_row(covariance, k, dt_s, count + k)
    for i in range(len(state)):
        phases, frequencies = covariance[i, :count], covariance[i, count : 2 * count]
        for k in range(count):
            phases[k] += dt_s * frequencies[k]
    for k in range(count):
        walk = noise[k] ** 2 * FREQUENCY_WALK * dt_s
        covariance[k, k] += noise[k] * WHITE_FREQUENCY * dt_s + walk * dt_s * dt_s / 3
        covariance[k, count + k] += walk * dt_s / 2
        covariance[count + k, k] += walk * dt_s / 2
        covariance[count + k, count + k] += walk
    for k in range(len(walks)):
        covariance[2 * count + k, 2 * count + k] += walks[k] * dt_s
    common[0, 0] += dt_s * (2 * common[0, 1] + dt_s * common[1, 1])
    common[0, 1] = common[1, 0] = common[0, 1] + dt_s * common[1, 1]


def detach(covariance: Floats, state: int, variance: float) -> None:
    covariance[state], covariance[:, state] = 0.0, 0.0
    covariance[state, state] = variance


def _all_clocks(covariance: Floats, count: int) -> Floats:
    """The two changes of the states that no range between satellites can see: of time and of its rate."""
    together = np.zeros((len(covariance), 2))
    together[:count, 0] = together[count : 2 * count, 1] = 1.0
    return together


def set_common_aside(covariance: Floats, common: Floats, count: int) -> None:
    """Move the variance that all clocks share to `common`, where it can grow and cost no digits.

    This is Brown's reduction (Greenhall, Metrologia 40, S335). It changes no estimate, now or later.
    """
    covariance[:] = (covariance + covariance.T) / 2  # rounding must not part the two halves
    together = _all_clocks(covariance, count)
    shared = 0.9 * np.linalg.inv(together.T @ np.linalg.solve(covariance, together))
    shared = (shared + shared.T) / 2
    if shared[0, 0] > 0 and np.linalg.det(shared) > 0:
        covariance -= together @ shared @ together.T
        common += shared


def take_common_back(covariance: Floats, common: Floats, count: int) -> None:
    together = _all_clocks(covariance, count)
    covariance += together @ common @ together.T
    common[:] = 0.0
