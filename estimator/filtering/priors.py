"""Changing a filter's prior after the fact.

A prior on states that do not move is one more measurement, with the value zero. So it can be given,
or partly taken back, at any later time, and the filter ends where it would have with it from the start.
"""

import numpy as np
from scipy import linalg

from navcore.constants import Floats, Ints


def rows_of(lower: Floats, states: Ints) -> Floats:
    """Those rows of the whole covariance."""
    rows = lower[states] + lower[:, states].T
    rows[np.arange(len(states)), states] /= 2
    return rows


def pull_to_zero(state: Floats, lower: Floats, states: Ints, mix: Floats, precision: Floats) -> None:
    """Measure each row of `mix @ state[states]` as zero. A negative `precision` takes so much back."""
    cross = mix @ rows_of(lower, states)
    spread = np.eye(len(mix)) + precision[:, None] * (cross[:, states] @ mix.T)
    gain = linalg.solve(spread, np.diag(precision)) @ cross
    state -= (mix @ state[states]) @ gain
    lower -= np.tril(cross.T @ gain)


def evidence_of_zero(state: Floats, lower: Floats, states: Ints, mix: Floats, prior_variance: float) -> float:
    """The log of the odds that `mix @ state[states]` is zero, and not as free as its prior (Savage-Dickey).

    Each of `states` has that prior, and stands in one row of `mix`.
    """
    value, covariance = mix @ state[states], mix @ rows_of(lower, states)[:, states] @ mix.T
    narrowing = np.log(prior_variance * np.sum(mix**2, axis=1)).sum() - np.linalg.slogdet(covariance)[1]
    return float(narrowing - value @ np.linalg.solve(covariance, value)) / 2


def fade(state: Floats, lower: Floats, states: Ints, kept: float, prior_variance: Floats) -> None:
    """One step of a Gauss-Markov process, which keeps so much of each state's value, and its prior."""
    state[states] *= kept
    lower[states] *= kept
    lower[:, states] *= kept
    lower[states, states] += (1 - kept**2) * prior_variance
