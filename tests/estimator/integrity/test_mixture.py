"""The mixture of station faults, against one plain least-squares solution for each hypothesis."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from estimator.filtering.parameters import PRIOR, Parameters
from estimator.filtering.rows import Rows
from estimator.integrity import hypotheses
from estimator.integrity.constraint import Constraint
from estimator.integrity.hypotheses import BOUND, CHECKED_PRIOR, RISK, SIZES_M, UNCHECKED_PRIOR
from estimator.integrity.mixture import least_sigma, weigh
from estimator.models.pairs import PAIR_BIAS
from estimator.models.stations import DELAY, EXACT_M, LASTING, Stations
from estimator.models.term import SIDES, SIGNATURE
from navcore import gst
from navcore.measurement.header import RunHeader, Station

NOISE_M, STATIONS, ERAS = 0.1, 3, 3
# By onset and era: how much of that parameter's fault a range holds, after two merges.
PROFILES = np.array([[1, 1, 1], [0.7, 1, 1], [0, 0, 1]])


class Problem:
    """Two unknowns, and six ranges in each era. The first of three stations has a delay in each."""

    pull = 0.0

    def __init__(self, seed, delays_m):
        random, ends = np.random.default_rng(seed), np.arange(STATIONS)
        header = RunHeader(0, 1, 1, (), tuple(Station(str(k), (0.0, 0.0, 0.0)) for k in ends))
        self.table, self.stations, self.constraint = (
            Parameters(0),
            Stations(header, DELAY),
            Constraint(header),
        )
        self.table.add(PAIR_BIAS, ends[:2], (ends, ends), 1.0)
        self.owners, self.h = np.tile(ends, 2 * ERAS), random.normal(size=(6 * ERAS, 2))
        self.y = self.h @ random.normal(size=2) + NOISE_M * random.normal(size=6 * ERAS)
        self.y += np.repeat(delays_m, 6) * (self.owners == 0)
        for k in range(len(self.y)):
            if k and k % 6 == 0:
                self.stations.age(self.table, ends)
            self.measure(k)

    def measure(self, k):
        rows, owner = Rows(1), self.owners[k : k + 1]
        for column in range(2):
            rows.add(np.array([column]), self.h[k, column])
        signatures = np.ones((1, SIDES, SIGNATURE))
        ranges = SimpleNamespace(epoch=SimpleNamespace(receiver=owner), high=owner, signatures=signatures)
        self.stations.add_to(rows, ranges, self.table)
        used = slice(rows.terms)
        modelled = rows.tail_partials[0, used] @ self.table.state[rows.tail_columns[0, used]]
        rows.innovation[0], rows.variance[0] = self.y[k] - modelled, NOISE_M**2
        self.table.screen(rows)
        spread = rows.tail_partials[0, used] @ self.table.rows_of(rows.tail_columns[0, used])
        variance = spread[rows.tail_columns[0, used]] @ rows.tail_partials[0, used] + NOISE_M**2
        self.table.update(rows, SimpleNamespace(whitener=np.array([[variance**-0.5]])))

    def least_squares(self):
        """The weight, the solution and the first unknown's variance under each hypothesis."""
        faults = [(1.0, np.zeros((len(self.y), 1)))] + [
            (UNCHECKED_PRIOR, size * np.repeat(profile, 6)[:, None] * (self.owners[:, None] == owners))
            for owners in (*np.arange(STATIONS)[:, None], np.arange(STATIONS))
            for profile in PROFILES
            for size in SIZES_M
        ]
        logs, means, variances = [], [], []
        for prior, signature in faults:
            spread = self.h @ self.h.T + signature @ signature.T + NOISE_M**2 * np.eye(len(self.y))
            weighted = np.linalg.solve(spread, self.y)
            logs.append(np.log(prior) - (self.y @ weighted + np.linalg.slogdet(spread)[1]) / 2)
            means.append(self.h.T @ weighted)
            variances.append(1 - self.h[:, 0] @ np.linalg.solve(spread, self.h[:, 0]))
        return np.array(logs) - logs[0], np.array(means), np.array(variances)


@given(st.integers(0, 10**6), st.floats(-0.2, 0.2), st.sampled_from([[1, 1, 1], [0, 1, 1], [0, 0, 1]]))
def test_the_mixture_equals_a_filter_for_each_hypothesis(seed, delay_m, eras):
    problem = Problem(seed, delay_m * np.array(eras))
    logs, means, variances = problem.least_squares()
    assume(logs.max() < 13)  # or a second fault is weighed too
    weights, mixture, rows = special.softmax(logs), problem.constraint.weigh(problem), Rows(1)
    assume(abs(weights[0] - 0.5) > 0.01)
    centre = means[0] if weights[0] > 0.5 else weights @ means
    assert mixture.state[:2] == pytest.approx(centre, abs=1e-4)
    rows.add(np.array([0]))
    offsets, spread = (each[:, 0] for each in mixture.spread(rows))
    variance = weights @ (variances + (means - centre)[:, 0] ** 2)
    assert mixture.weights @ (spread + offsets**2) == pytest.approx(variance, rel=2e-3)
    assert mixture.table().lower[0, 0] == pytest.approx(variance, rel=2e-3)


@pytest.mark.parametrize("delay_m", [2.0, -100.0])
@pytest.mark.parametrize("eras", [[1, 1, 1], [0, 0, 1]])
def test_the_heaviest_hypothesis_names_the_station_its_delay_and_whether_it_stepped(delay_m, eras):
    problem = Problem(1, delay_m * np.array(eras))
    mixture = problem.constraint.weigh(problem)
    (fault, station), weight = max(mixture.causes.items(), key=lambda item: item[1])
    assert (fault.name, station) == ("station-delay", 0) and weight > 0.99
    assert problem.stations.totals(problem.table, mixture.state)[:, 0] == pytest.approx(
        [delay_m, 0, 0], abs=0.2
    )
    assert mixture.weights @ mixture.steps == pytest.approx([1 - eras[0], 0, 0], abs=0.1)


@pytest.mark.parametrize("delay_m", [0.0, 3.0])
def test_after_its_probation_only_a_faulty_station_is_loose_and_the_mixture_is_the_same(delay_m):
    problem = Problem(2, np.full(ERAS, delay_m))
    problem.constraint.review(problem)
    assert len(problem.constraint.columns) == STATIONS
    problem.table.predict(4 * gst.HOUR)
    before = weigh(
        problem.table, problem.stations, np.full(STATIONS, CHECKED_PRIOR), np.zeros(STATIONS)
    ).state
    assert problem.constraint.review(problem).state == pytest.approx(before, abs=1e-6)
    priors = problem.table.models[problem.stations.columns[:, LASTING, 0], PRIOR]
    assert (priors > 1).tolist() == [delay_m > 0, False, False]


def test_a_step_that_is_found_leaves_nothing_of_itself_in_the_solution():
    sound, stepped = Problem(3, np.zeros(ERAS)), Problem(3, np.array([0, 0, 5.0]))
    assert np.abs(stepped.table.state[:2] - sound.table.state[:2]).max() > 0.1
    assert stepped.constraint.review(stepped).state[:2] == pytest.approx(sound.table.state[:2], abs=0.05)
    assert (stepped.constraint.priors > UNCHECKED_PRIOR).tolist() == [True, False, False]


@pytest.mark.parametrize("rounding", [1e-15, 1e-3])
def test_an_alarm_of_kilometres_is_weighed_although_rounding_outweighs_its_prior(rounding):
    problem = Problem(4, np.zeros(ERAS))
    problem.constraint.reopen(problem, np.arange(STATIONS), 30_000.0, LASTING)
    steps = problem.stations.columns[:, LASTING + 1 :].ravel()
    noise = np.random.default_rng(0).normal(size=(len(steps), len(steps)))
    problem.table.lower[np.ix_(steps, steps)] += np.tril(noise) * rounding * EXACT_M**2
    mixture = problem.constraint.weigh(problem)
    assert mixture.weights.sum() == pytest.approx(1) and np.isfinite(mixture.state).all()


@given(st.floats(1e-6, 0.4), st.floats(0, 20), st.floats(1, 30))
def test_sisa_is_the_least_that_keeps_the_tails_within_the_risk(weight, offset, sigma):
    weights, offsets, sigmas = np.array([1 - weight, weight]), np.array([0, offset]), np.array([1, sigma])

    def excess(sisa):
        tails = stats.norm.sf(BOUND * sisa, offsets, sigmas) + stats.norm.cdf(-BOUND * sisa, offsets, sigmas)
        return weights @ tails - RISK

    least = optimize.brentq(excess, 0.1, 100)
    assert 0.999 * least <= least_sigma(weights, offsets[:, None], sigmas[:, None])[0] <= 1.025 * least


def test_thresholds_spend_the_budget_of_false_alarms():
    assert stats.chi2.sf(hypotheses.threshold(3, 5000), 3) * 5000 == pytest.approx(hypotheses.FALSE_ALARMS)
    assert pytest.approx(3e-5, rel=0.02) == RISK
