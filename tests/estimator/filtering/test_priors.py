"""A prior that is changed afterwards, against least squares that had it from the start."""

import numpy as np
import pytest
from scipy import stats

from estimator.filtering.priors import evidence_of_zero, fade, pull_to_zero

RANDOM = np.random.default_rng(0)
H = RANDOM.normal(size=(9, 6))
Z = H @ [0.3, 2.0, 2.0, -1.0, 0.0, 0.5] + RANDOM.normal(size=9)


def posterior(prior_variances):
    covariance = np.linalg.inv(H.T @ H + np.diag(1 / np.array(prior_variances)))
    return covariance @ H.T @ Z, np.tril(covariance)


def test_a_prior_can_be_narrowed_and_widened_after_the_ranges():
    state, lower = posterior([1, 4, 1, 1, 4, 1])
    pull_to_zero(state, lower, np.array([4, 1]), np.eye(2), np.array([1 / 0.1 - 1 / 4, 1 / 50 - 1 / 4]))
    for found, expected in zip((state, lower), posterior([1, 50, 1, 1, 0.1, 1]), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_evidence_is_the_ratio_of_the_two_models_likelihoods():
    def likelihood(prior):
        return stats.multivariate_normal(cov=H @ prior @ H.T + np.eye(9)).logpdf(Z)

    free, without, tied = np.eye(6) * 4, np.diag([4.0, 4, 4, 4, 0, 4]), np.eye(6) * 4
    tied[1:3, 1:3] = 2
    found = posterior([4] * 6)
    assert evidence_of_zero(*found, np.array([4]), np.eye(1), 4) == pytest.approx(
        likelihood(without) - likelihood(free)
    )
    assert evidence_of_zero(*found, np.array([2, 1]), np.array([[1, -1]]), 4) == pytest.approx(
        likelihood(tied) - likelihood(free)
    )


def test_fading_is_a_step_of_a_gauss_markov_process():
    state, lower = posterior([4] * 6)
    f = np.diag([1, 0.9, 1, 0.9, 1, 1])
    expected = f @ state, np.tril(f @ (lower + np.tril(lower, -1).T) @ f + 4 * (np.eye(6) - f @ f))
    fade(state, lower, np.array([1, 3]), 0.9, np.full(2, 4.0))
    np.testing.assert_allclose(state, expected[0])
    np.testing.assert_allclose(lower, expected[1])
