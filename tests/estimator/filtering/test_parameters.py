"""The table of parameters, against plain dense algebra."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.filtering.covariance import Transition
from estimator.filtering.filterpy_reference import dense_jacobian, dense_transition
from estimator.filtering.parameters import RATE, WALK, Parameters
from estimator.filtering.rows import Rows
from estimator.models.stations import CLOCK, DELAY
from navcore import gst

seeds = given(st.integers(0, 10**6))


def add(table, kind, *numbers, variance=1.0, **model):
    numbers = np.array(numbers)
    return table.add(kind, numbers, (numbers, numbers), variance, **model)


def whole(table):
    return table.rows_of(np.arange(len(table.state)))


def correlated(seed, size=9):
    table, random = Parameters(0), np.random.default_rng(seed)
    add(table, DELAY, *range(size))
    table.inflate_along(random.normal(size=(size, size)), np.eye(size))
    table.shift(slice(None), random.normal(size=size))
    return table, random


def test_a_key_is_a_kind_and_a_number_and_keeps_its_column():
    table = Parameters(0)
    delays, clocks = add(table, DELAY, 0, 1, 0, -1), add(table, CLOCK, 1)
    assert (delays.tolist(), clocks.tolist()) == ([0, 1, 0, -1], [2])
    assert add(table, DELAY, 1, variance=9.0).tolist() == [1] and table.lower[1, 1] == 1
    assert table.find(CLOCK, np.array([0, 1])).tolist() == [-1, 2]
    assert list(table.keys(["A", "B"]).values()) == [(DELAY.name, "A"), (DELAY.name, "B"), (CLOCK.name, "B")]


def test_a_parameter_expires_unless_it_is_used_and_its_column_comes_back_clean():
    table = Parameters(0)
    add(table, DELAY, 0, 1, lifetime_s=60)
    table.inflate_along(np.ones((1, 2)), np.eye(1))
    table.shift(1, 5.0)
    table.predict(30 * gst.SECOND)
    table.use(DELAY, np.array([0]))
    assert not len(table.expired(DELAY))
    table.predict(60 * gst.SECOND)
    assert table.expired(DELAY).tolist() == [1]
    table.retire(table.expired(DELAY))
    assert add(table, CLOCK, 7, variance=4.0).tolist() == [1]
    assert table.state[1] == 0 and whole(table).tolist() == [[2, 0], [0, 4]]


@seeds
def test_a_row_may_have_any_number_of_terms(seed):
    table, random = correlated(seed, 14)
    rows, before, state = Rows(3), whole(table), table.state.copy()
    for _ in range(12):
        rows.add(random.integers(-1, 14, 3), random.normal(size=3) / 100)
    rows.innovation[:], rows.variance[:] = random.normal(size=3) / 10, 1.0
    h, screened = dense_jacobian(rows, 14), table.screen(rows)
    table.update(rows, screened)
    gain = before @ h.T @ np.linalg.inv(h @ before @ h.T + np.diag(rows.variance))
    assert table.state == pytest.approx(state + gain @ rows.innovation)
    assert whole(table) == pytest.approx(before - gain @ h @ before)


@seeds
def test_an_integrated_random_walk_moves_as_its_equations_say(seed):
    table, _ = correlated(seed)
    table.entries[5, RATE], table.models[[5, 2], WALK] = 2, (0.3, 0.01)
    before, state, f, q = whole(table), table.state.copy(), np.eye(9), np.zeros((9, 9))
    table.predict(10 * gst.SECOND)
    f[5, 2], q[np.ix_([5, 2], [5, 2])] = 10, [[3 + 10 / 3, 0.5], [0.5, 0.1]]
    assert table.state == pytest.approx(f @ state) and whole(table) == pytest.approx(f @ before @ f.T + q)


@seeds
def test_adding_a_copy_and_fading_are_linear_maps(seed):
    table, random = correlated(seed)
    (to, origin, faded), f = random.permutation(9)[:3], np.eye(9)
    before, state = whole(table), table.state.copy()
    table.add_copy(to, origin)
    table.fade(np.array([faded]), 0.7)
    f[to, origin], f[faded, faded] = 1, 0.7
    assert table.state == pytest.approx(f @ state) and whole(table) == pytest.approx(f @ before @ f.T)


@seeds
def test_a_constraint_is_a_measurement_of_zero_and_can_be_taken_back(seed):
    table, _ = correlated(seed)
    twin, columns, precision = table.copy(), np.array([6, 1]), np.array([2.0, 0.5])
    table.constrain(columns, precision)
    information = np.linalg.inv(whole(twin))
    pull = information @ twin.state
    information[columns, columns] += precision
    assert whole(table) == pytest.approx(np.linalg.inv(information))
    assert table.state == pytest.approx(np.linalg.solve(information, pull))
    table.constrain(columns, -precision)
    assert table.state == pytest.approx(twin.state) and table.lower == pytest.approx(twin.lower)


@seeds
def test_other_priors_give_what_they_would_have_given_from_the_start(seed):
    random, wide, tight = np.random.default_rng(seed), [1.0, 900.0, 900.0], [1.0, 1e-6, 4.0]
    rows, tables = Rows(4), [Parameters(0), Parameters(0)]
    for column in range(3):
        rows.add(np.full(4, column), random.normal(size=4))
    measured = random.normal(size=4) / 100
    for table, priors in zip(tables, (wide, tight), strict=True):
        add(table, DELAY, 0, 1, 2, variance=np.array(priors))
        rows.innovation[:], rows.variance[:] = measured, 0.01
        spread = table._algebra.innovation_covariance(table.lower, rows)
        table.update(rows, SimpleNamespace(whitener=np.linalg.inv(np.linalg.cholesky(spread))))
    tables[0].set_priors(np.array([1, 2]), np.array(tight[1:]))
    assert tables[0].state == pytest.approx(tables[1].state, rel=1e-6, abs=1e-11)
    assert tables[0].lower == pytest.approx(tables[1].lower, rel=1e-6, abs=1e-13)


@seeds
def test_transitions_that_are_deferred_give_the_plain_filters_result(seed):
    random, table = np.random.default_rng(seed), Parameters(0, 2, [DELAY] * 15)
    add(table, CLOCK, 0, variance=1e-4)
    table.inflate_along(random.normal(size=(31, 31)) / 100, np.eye(31))
    state, covariance = table.state.copy(), whole(table)
    for step in range(1, 26):
        dense, roots = random.normal(size=(2, 8, 15)) / 50, random.normal(size=(2, 3, 15)) / 1000
        transition = Transition(dense, np.zeros((0, 2), np.int64), np.zeros(0), roots)
        table.predict(step * 30 * gst.SECOND, lambda _, transition=transition: transition)
        rows = Rows(2)
        rows.blocks[:], rows.partials[:] = [[0, 1], [1, -1]], random.normal(size=(2, 2, 15)) / 30
        rows.add(np.array([30, -1]))
        rows.innovation[:], rows.variance[:] = random.normal(size=2) / 10, 1.0
        table.update(rows, table.screen(rows))
        (f, q), h = dense_transition(transition, 31), dense_jacobian(rows, 31)
        covariance = f @ covariance @ f.T + q
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + np.eye(2))
        state, covariance = state + gain @ rows.innovation, covariance - gain @ h @ covariance
        assert table.state == pytest.approx(state, abs=1e-12)
    assert table.deferred_s
    table.catch_up()
    assert whole(table) == pytest.approx(covariance, abs=1e-12)
