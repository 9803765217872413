import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.filtering.filterpy_reference import dense_jacobian, dense_transition
from estimator.filtering.rows import Rows
from estimator.filtering.screening import screen
from estimator.methods import hill
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.constants import EARTH_RATE
from navcore.orbits import orbit
from tests.orbits import elements_of, random_ephemeris
from tests.simulated import epochs_of, simulate

FILTERS = ["ekf", "dynamic"]


def run(changes, hours):
    simulator = simulate(changes, hours=hours)
    estimator = make_estimator(simulator.header)
    return estimator, [estimator.step(epoch) for epoch in epochs_of(simulator)]


def table_of(estimator):
    return estimator.method.orbits.table


def difference(one, other):
    """The largest in the state or the covariance, in units of σ."""
    one, other = table_of(one), table_of(other)
    sigmas = np.sqrt(other.lower.diagonal()) + (other.lower.diagonal() == 0)
    in_covariance = (one.lower - other.lower) / np.outer(sigmas, sigmas)
    return max(np.abs((one.state - other.state) / sigmas).max(), np.abs(in_covariance).max())


@pytest.mark.parametrize(
    ("method", "biases", "count"),
    [("ekf", "link", 24), ("ekf", "terminal", 9), ("dynamic", "link", 9), ("dynamic", "terminal", 9)],
)
def test_the_structured_update_equals_filterpy(method, biases, count):
    changes = {
        "estimator.method": method,
        "estimator.biases": biases,
        "errors.bias_owner": biases,
        "errors.first_guess_m": 300,
        "constellation.walker.count": count,
        "faults": [{"kind": "wrong-ranges"}, {"kind": "lost-ranges"}],
    }
    simulator = simulate(changes, hours=0.75)
    dense_header = simulate(changes | {"estimator.backend": "filterpy"}, hours=0.75).header
    ours = make_estimator(simulator.header)
    stepwise, free, nudged = (make_estimator(dense_header) for _ in range(3))
    assert type(table_of(free)._algebra).__module__ == "estimator.filtering.filterpy_reference"
    table_of(nudged).lower[::2] = np.nextafter(table_of(nudged).lower[::2], 0)

    events = []
    for epoch in epochs_of(simulator):
        stepwise.restore(ours.snapshot())
        events += ours.step(epoch).events
        for reference in (stepwise, free, nudged):
            reference.step(epoch)
        assert difference(ours, stepwise) < 1e-6
    assert any(event.kind == "rejected" for event in events)
    # Left to run, filterpy's dense products round enough to part it from a copy of itself that began one
    # bit away, by up to 1e-3 σ. Nothing can be asked to come closer to it than that copy does.
    assert difference(ours, free) < min(5 * difference(nudged, free), 2e-3)
    used = np.flatnonzero(table_of(ours).lower.diagonal())
    whole = table_of(ours).rows_of(used)[:, used]
    assert np.linalg.eigvalsh(whole / np.sqrt(np.outer(whole.diagonal(), whole.diagonal())))[0] > 0


def test_the_default_ekf_has_its_orbits_its_open_links_and_six_parameters_for_each_station():
    kinds = Counter(kind for kind, _ in run({}, 0.2)[0].states()[0])
    assert kinds.pop("link bias") == 28 and kinds.pop("common bias") == 2
    assert sorted(kinds.values()) == [4] * 6 + [24] * 15


@pytest.mark.parametrize("method", FILTERS)
def test_an_epoch_without_a_message_allocates_nothing_like_the_covariance_or_the_gain(method):
    simulator = simulate({"estimator.method": method}, hours=0.5)
    estimator, peaks = make_estimator(simulator.header, ["E01"]), []
    first, *later = epochs_of(simulator)
    estimator.step(first)  # compiling is slow while memory is traced
    for epoch in later:
        tracemalloc.start()
        estimator.step(epoch)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.median(peaks) < len(first) * table_of(estimator).state.nbytes / 2


def steps_for(method, estimator):
    """A change of each orbit and orientation state that moves a satellite by about a metre."""
    block = [1.0] * 15 if method == "ekf" else [1.0] * 3 + [0.03] * 3 + [1e6] * 9
    return np.concatenate([np.tile(block, 3), np.ones(6 * (method == "dynamic"))]), table_of(
        estimator
    ).state.copy()


@pytest.mark.parametrize("method", FILTERS)
def test_the_transition_matches_finite_differences(method):
    estimator, _ = run({"estimator.method": method, "constellation.walker.count": 3}, 0.1)
    steps, start = steps_for(method, estimator)

    def advanced(change):
        state = start + change
        return estimator.method.orbits.motion.move(state, estimator.time_ns, 30.0), state[: len(steps)]

    analytic = dense_transition(advanced(0.0)[0], len(start))[0][: len(steps), : len(steps)]
    for k, step in enumerate(steps):
        change = np.eye(len(start))[k] * step
        # F takes an empirical force at mid-step, though it turns by up to 0.007 rad over the step.
        numeric = (advanced(change)[1] - advanced(-change)[1]) / 2
        assert analytic[:, k] * step / steps == pytest.approx(
            numeric / steps, abs=1e-3 if step == 1e6 else 2e-7
        )


@pytest.mark.parametrize("method", FILTERS)
def test_the_measurement_partials_match_finite_differences_off_the_grid(method):
    simulator = simulate({"estimator.method": method, "constellation.walker.count": 3}, hours=0.1)
    estimator, epoch = make_estimator(simulator.header), simulator.epoch(0)
    epoch.received_ns[::2] -= 17 * gst.SECOND
    steps, start = steps_for(method, estimator)

    def modelled(change):
        orbits.table.state[: len(start)] = start + change
        rows = Rows(len(epoch))
        orbits.motion.model(orbits.table, epoch, (epoch.received_ns - epoch.time_ns) / gst.SECOND, rows)
        return rows.innovation

    orbits = estimator.method.orbits
    rows = orbits.linearise(epoch, orbits.motion.locate(start, epoch.time_ns))[1]
    analytic = dense_jacobian(rows, len(orbits.table.state))
    assert epoch.transmitter.max() >= 3, "a ground range must be among them"
    for k, step in enumerate(steps):
        if step < 1e6:  # over part of an epoch, the empirical forces are left out of H
            change = np.eye(len(start))[k] * step
            orientation_rate = k >= 48
            numeric = (modelled(change) - modelled(-change)) / 2
            assert analytic[:, k] * step == pytest.approx(numeric, abs=1e-4 if orientation_rate else 1e-5)


@given(st.integers(0, 10**6), st.integers(0, 14))
def test_a_kick_moves_the_satellite_as_hill_says(seed, kick):
    elements, change = elements_of(random_ephemeris(seed)), np.empty((1, 1, 15))
    hill.element_changes(elements[None], hill.KICKS[kick : kick + 1], np.ones(1), change)
    dt_s = np.array([0.0, 1000.0, 6000.0])
    before, after = (orbit.trajectory(row, dt_s) for row in (elements, elements + change[0, 0]))
    for k, (r, v) in enumerate(before.reshape(-1, 2, 3)):
        normal = np.cross(r, v + np.cross([0, 0, EARTH_RATE], r))
        axes = np.array([axis / np.linalg.norm(axis) for axis in (r, np.cross(normal, r), normal)])
        expected = hill.response(hill.KICKS[kick], 1.23971e-4 * dt_s[k])
        assert axes @ (after[k, :3] - r) == pytest.approx(expected, abs=5e-3)
    assert hill.response(hill.KICKS[kick], 0.0) == pytest.approx(np.eye(15)[kick, :3], abs=1e-12)


def test_a_range_is_judged_against_the_others_and_not_by_its_own_size():
    # All share an error of 1 m, so the odd one out is the one with no innovation at all.
    covariance, rows = 1 + 1e-4 * np.eye(5), Rows(5)
    rows.innovation[:], rows.variance[:] = [1.0, 1.0, 0.0, 1.0, 1.0], 1e-4
    whitener, _, _, rejected, rejections, *_ = screen(covariance.copy(), rows)
    assert rejections == 1
    assert rejected.tolist() == [False, False, True, False, False]
    kept = np.ix_(~rejected, ~rejected)
    assert whitener[kept] == pytest.approx(np.linalg.inv(np.linalg.cholesky(covariance[kept])))
