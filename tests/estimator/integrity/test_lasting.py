"""The mixture of station faults, against one plain least-squares solution for each hypothesis."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from estimator.filtering.parameters import Parameters
from estimator.filtering.rows import Rows
from estimator.integrity import hypotheses
from estimator.integrity.hypotheses import BOUND, RISK, SIZES_M
from estimator.integrity.lasting import Constraint, least_sigma
from estimator.models.pairs import PAIR_BIAS
from estimator.models.stations import DELAY, WIDE_SIGMA_M
from navcore.measurement.header import RunHeader, Station

NOISE_M, STATIONS = 0.1, 3


def problem(seed, delay_m):
    """Two unknowns, and twelve ranges from three stations, of which the first has a delay."""
    random, table, ends = np.random.default_rng(seed), Parameters(0), np.arange(STATIONS)
    table.add(PAIR_BIAS, ends[:2], (ends, ends), 1.0)
    columns = table.add(DELAY, ends, (ends, ends), WIDE_SIGMA_M**2)
    h = np.hstack([random.normal(size=(12, 2)), np.tile(np.eye(STATIONS), (4, 1))])
    y = h @ [*random.normal(size=2), delay_m, 0, 0] + NOISE_M * random.normal(size=12)
    normal = h.T @ h / NOISE_M**2 + np.linalg.inv(table.lower)
    table.inflate_along(np.eye(5), np.linalg.inv(normal) - table.lower)
    table.shift(slice(None), np.linalg.solve(normal, h.T @ y / NOISE_M**2))
    header = RunHeader(0, 1, 1, (), tuple(Station(str(k), (0.0, 0.0, 0.0)) for k in ends))
    of = SimpleNamespace(table=table, stations=SimpleNamespace(columns=columns[:, None]))
    return Constraint(header).weigh(of), table, h, y


@given(st.integers(0, 10**6), st.floats(-0.25, 0.25))
def test_the_mixture_equals_a_filter_for_each_hypothesis(seed, delay_m):
    mixture, table, h, y = problem(seed, delay_m)
    faults = [size**2 * moved for moved in (*np.eye(STATIONS), np.ones(STATIONS)) for size in SIZES_M]
    logs, means, variances = [], [], []
    for prior, added in [(1.0, np.zeros(STATIONS)), *((1e-3, added) for added in faults)]:
        before = np.diag([1, 1, *(added + 1e-6)])
        spread = h @ before @ h.T + NOISE_M**2 * np.eye(len(y))
        logs.append(np.log(prior) - (y @ np.linalg.solve(spread, y) + np.linalg.slogdet(spread)[1]) / 2)
        means.append(before @ h.T @ np.linalg.solve(spread, y))
        variances.append((before - before @ h.T @ np.linalg.solve(spread, h @ before))[0, 0])
    if max(logs) - logs[0] > 13:
        return  # a second fault is then weighed too
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    assert mixture.state(table) == pytest.approx(weights @ means, abs=1e-4)
    rows = Rows(1)
    rows.add(np.array([0]))
    offsets, spread = (each[:, 0] for each in mixture.spread(table, rows))
    apart = np.array(means)[:, 0] - (weights @ means)[0]
    assert mixture.weights @ (spread + offsets**2) == pytest.approx(
        weights @ (variances + apart**2), rel=1e-3
    )


@pytest.mark.parametrize("delay_m", [2.0, -100.0])
def test_the_heaviest_hypothesis_names_the_station_and_its_delay(delay_m):
    mixture = problem(1, delay_m)[0]
    (fault, station), weight = max(mixture.causes.items(), key=lambda item: item[1])
    assert (fault.name, station) == ("station-delay", 0) and weight > 0.99
    assert mixture.mean == pytest.approx([delay_m, 0, 0], abs=0.2)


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
